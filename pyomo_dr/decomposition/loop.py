"""Column generation: the loop of a stabilised Dantzig-Wolfe decomposition.

A *round* solves the restricted master, prices the loads at its duals for a Lagrangian bound, and
has them offer new columns at smoothed prices. Every solution on the way is deliverable.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

from pyomo_dr.arrays import Floats
from pyomo_dr.decomposition.bound import LagrangianBound
from pyomo_dr.decomposition.master import Dispatch, Master
from pyomo_dr.decomposition.stopping import RULES, Rule
from pyomo_dr.errors import LimitError
from pyomo_dr.fleet.runners import progress
from pyomo_dr.lp.engine import OPTIMAL, STOPPED, UNBOUNDED, Answer
from pyomo_dr.problem.log import Round
from pyomo_dr.problem.reasons import GAP, PRECISION
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import Tolerance


@dataclass(frozen=True)
class Outcome:
    """The best dispatch of a search, a bound below any other, and the `reason` that it ended.

    `duals` are those that prove most about the dispatch: its own if they close the gap, and
    otherwise those of the bound.
    """

    dispatch: Dispatch
    bound: float
    duals: Floats
    reason: str


class Phase:
    """What differs between minimising the objective and seeking a first feasible dispatch."""

    def __init__(self, master: Master, settings: Settings, tolerance: Tolerance) -> None:
        self.master, self.settings, self.tolerance = master, settings, tolerance
        self.rules: Sequence[Rule] = RULES

    def entry(self, best: Dispatch, bound: float) -> Round:
        """Return the log's entry for a round."""
        problem = self.master.problem
        return Round(self.settings.phase, best.objective, bound, problem.unit, problem.least_size)

    def slow_to_fit(self, rounds: Sequence[Round]) -> bool:
        """Tell whether this is the search for a feasible dispatch, and it has slowed down."""
        return False

    def recover(self) -> Answer | None:
        """Return a solution of a master that has lost its feasibility to rounding, or None."""
        return None


def generate_columns(phase: Phase, answer: Answer) -> Outcome:
    """Improve on a solution of the master, round by round, until a rule or a limit says to stop."""
    master, tolerance, log = phase.master, phase.tolerance, phase.settings.log
    bound = LagrangianBound(master)
    rounds: list[Round] = []  # this search's part of the log
    best: Dispatch | None = None
    for _ in count() if log.printed else progress(count(), None, "dispatching"):
        latest = master.read(answer)
        if not tolerance.closed(latest.objective, tolerance.least):
            with suppress(LimitError):  # the old bound stands, and the time limit ends the loop
                bound.update(latest)
                if not master.problem.convex and _is_outdated(bound, latest, tolerance):
                    bound = LagrangianBound(master)
                    bound.update(latest)
        lower = max(bound.value, tolerance.least)
        if (
            not best
            or latest.objective < best.objective
            or tolerance.closed(latest.objective, lower)
        ):
            best, own_duals_prove = latest, tolerance.closed(latest.objective, bound.at_latest)
        imprecise = master.tangents.mispriced(answer.values, tolerance.gap)
        entry = replace(phase.entry(best, lower), unproven=master.take_unproven())
        rounds.append(replace(entry, imprecise_prices=bool(imprecise.any())))
        log.add(rounds[-1])

        step = _reason_to_stop(phase, rounds) or _next_solution(phase, answer, bound, rounds)
        if isinstance(step, str):
            break
        answer = step

    assert best is not None and isinstance(step, str)
    duals = best.answer.duals if own_duals_prove or bound.centre is None else bound.centre
    reason = GAP if tolerance.acceptable(best.objective, lower) else step
    return Outcome(best, min(lower, best.objective), duals, reason)


def _is_outdated(bound: LagrangianBound, latest: Dispatch, tolerance: Tolerance) -> bool:
    """Tell whether a bound would end the search, though it rests on solutions that were worse.

    Without convexity, a bound holds only near the solutions that it comes from.
    """
    would_end = tolerance.acceptable(latest.objective, bound.value)
    return would_end and not tolerance.acceptable(bound.first_objective, latest.objective)


def _reason_to_stop(phase: Phase, rounds: Sequence[Round]) -> str | None:
    reasons = (rule(rounds, phase.tolerance) for rule in phase.rules)
    return next(filter(None, reasons), None) or phase.settings.limit_reached()


def _next_solution(
    phase: Phase, answer: Answer, bound: LagrangianBound, rounds: Sequence[Round]
) -> Answer | str:
    """Add columns and tangents to the master, and solve it; or return why that cannot be done."""
    master, tolerance, last = phase.master, phase.tolerance, rounds[-1]
    centre = answer.duals if bound.centre is None else bound.centre
    try:
        added = last.gap > 0 and master.generate(
            answer, centre, last.gap, phase.slow_to_fit(rounds)
        )
    except LimitError as error:
        return error.reason
    added |= master.tangents.refine(answer, tolerance.allowed(last.objective), tolerance.gap)
    if not added:
        return PRECISION
    master.latest = None
    answer = master.solve(phase.settings.seconds_left)
    if answer.status in STOPPED:
        return answer.status
    if answer.status in (OPTIMAL, UNBOUNDED):
        return answer.require("the model")
    return phase.recover() or PRECISION
