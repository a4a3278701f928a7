"""The step for integer variables. A *commitment* is one set of values for them.

The search opens with the best commitment for the loads left alone, on which they can only improve.
It goes on among mixtures of profiles that are known to be deliverable, for as long as that helps.

Then a relaxation proposes a commitment, and gives a bound. With the commitment fixed the problem is
continuous, and is dispatched. The prices of that dispatch give cuts with which the relaxation
values this commitment truly, or rules it out, so none needs to be tried twice.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from pyomo_dr import clock
from pyomo_dr.arrays import Floats
from pyomo_dr.decomposition.solver import MasterResult
from pyomo_dr.errors import InfeasibleError, LimitError, UnsolvedError
from pyomo_dr.lp.engine import INFEASIBLE, SOLVER_LIMIT, STOPPED
from pyomo_dr.lp.solver_options import solver_name
from pyomo_dr.problem.log import Round
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.reasons import GAP, MAX_COMMITMENTS, PRECISION
from pyomo_dr.problem.result import FleetsInfeasibleError, Result, Solve
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import Tolerance
from pyomo_dr.steps.known_profiles import KnownProfiles
from pyomo_dr.steps.relaxation import Relaxation


def commit(problem: Problem, settings: Settings, solve: Solve) -> Result:
    """Return the best dispatch among the commitments that the limits allow to be tried."""
    if len(problem.integers) == 0:
        return solve(problem, settings)
    search = _Search(problem, settings, solve)
    if problem.fleets:
        search.open()
    while not (reason := search.reason_to_stop()):
        commitment = search.propose()
        if commitment is not None and not search.closed:
            search.dispatch(commitment)
    best = search.best_once_more() if settings.break_ties else search.best
    assert best is not None
    bound, warnings = min(search.bound, best.objective), (*best.warnings, *search.warnings)
    return replace(best, bound=bound, reason=reason, warnings=warnings)


class _Search:
    """The commitments tried so far, their `best` dispatch, and the relaxation's `bound`."""

    def __init__(self, problem: Problem, settings: Settings, solve: Solve) -> None:
        self._problem, self._settings, self._solve = problem, settings, solve
        self._first_limits = settings.with_grace()
        self._tolerance = Tolerance.with_integers(problem, settings)
        self._known = KnownProfiles(problem)
        self._unseen: list[Result] = []  # dispatches from which the relaxation has yet to learn
        self.best: Result | None = None
        self.bound = -math.inf
        self.warnings: list[str] = []
        self._proposals = 0
        self._tried: set[bytes] = set()
        self._ended: str | None = None  # why there can be no further proposal
        self._failure: InfeasibleError | None = None  # of the latest commitment that had one

    @property
    def closed(self) -> bool:
        """Whether the best dispatch is within the gap of the bound."""
        return self.best is not None and self._tolerance.closed(self.best.objective, self.bound)

    @cached_property
    def _relaxation(self) -> Relaxation:
        return self._milp(self._problem)

    def _milp(self, problem: Problem) -> Relaxation:
        return Relaxation(problem, self._settings.make_engine, self._tolerance.gap / 2)

    def _untried(self, values: Floats) -> Floats | None:
        """Return the commitment in a MILP's values, unless it was returned before."""
        commitment = values[self._problem.integers].round() + 0.0
        if commitment.tobytes() in self._tried:
            return None
        self._tried.add(commitment.tobytes())
        return commitment

    def open(self) -> None:
        """Try the commitments that need no relaxation of the fleets."""
        if not self._try_known_profiles("left alone") or self._settings.limit_reached():
            return
        with suppress(LimitError):
            settings = replace(self._settings.without_grace(), phase="continuous")
            continuous = self._solve(self._problem.relaxed(), settings)
            self.bound = continuous.bound
            self._learn_from(continuous)
        while not self.reason_to_stop() and self._try_known_profiles("known profiles"):
            pass

    def _try_known_profiles(self, phase: str) -> bool:
        """Dispatch the best commitment for mixtures of the known profiles.

        Tell whether it gains more than the gap.
        """
        mixtures = self._milp(self._known.problem())
        answer, before = mixtures.solve(self._seconds() / 2), self.best
        self._log(phase)
        if answer.status == INFEASIBLE or len(answer.values) == 0:
            return False
        if (commitment := self._untried(answer.values)) is not None:
            self.dispatch(commitment)
        if before is None or self.best is None:
            return self.best is not None
        return not self._tolerance.closed(before.objective, self.best.objective)

    def _seconds(self) -> float:
        """Return the time for a MILP. Of any grace, half is left for the dispatch."""
        seconds = self._settings.seconds_left
        return seconds if self.best else max(seconds, clock.seconds_left() / 2)

    def _log(self, phase: str) -> None:
        objective, problem = math.nan if self.best is None else self.best.objective, self._problem
        self._settings.log.add(
            Round(phase, objective, self.bound, problem.unit, problem.least_size)
        )

    def _learn_from(self, result: Result) -> None:
        self._known.add(result.answer.values)
        self._unseen.append(result)

    def reason_to_stop(self) -> str | None:
        """Return why the search is over, if it is. Raise if it is over without a dispatch."""
        if self.best is not None:
            out_of_tries = self._proposals >= self._settings.max_commitments
            limit = self._settings.limit_reached() or (MAX_COMMITMENTS if out_of_tries else None)
            if self.closed:
                return GAP
            return self._ended if self._ended in STOPPED else limit or self._ended
        if self._ended == PRECISION:
            message = "the solver's precision cannot rule out a commitment that fails"
            raise UnsolvedError(message) from self._failure
        if limit := self._ended or self._first_limits.limit_reached():
            raise LimitError(limit)
        return None

    def propose(self) -> Floats | None:
        """Solve the relaxation, and return its commitment if that is new."""
        problem = self._problem
        with suppress(LimitError):
            while self._unseen:
                result = self._unseen.pop()
                self._relaxation.tangents.touch(result.answer.values)
                self._relaxation.add_cuts(result.directions)
        answer = self._relaxation.solve(self._seconds())
        self._proposals += 1
        self.bound = max(self.bound, answer.bound + problem.constant)
        self._log("commitment")
        if answer.status == INFEASIBLE and self.best is None:
            raise self._failure or self._why_infeasible()
        if answer.status in (INFEASIBLE, *STOPPED):
            self._ended = PRECISION if answer.status == INFEASIBLE else answer.status
        if len(answer.values) == 0:
            return None
        refined = self._relaxation.tangents.touch(answer.values)
        if (commitment := self._untried(answer.values)) is not None:
            return commitment
        if self.best is None:
            self._ended = self._ended or PRECISION
        elif not (self._ended or refined or self._narrow_the_solvers_gap(self.best)):
            solver_closed_it = self._tolerance.closed(problem.objective(answer.values), self.bound)
            self._ended = PRECISION if solver_closed_it else SOLVER_LIMIT
            if not solver_closed_it and self._settings.solver is not None:
                self._blame_the_solver(answer.bound)
        return None

    def dispatch(self, commitment: Floats) -> None:
        """Find a commitment's best dispatch, or else the cuts that rule it out."""
        try:
            result = self._dispatched(commitment)
            if self.best is None or result.objective < self.best.objective:
                self.best = result
            self._learn_from(result)
        except LimitError as error:
            self._ended = error.reason
        except InfeasibleError as error:
            self._failure = error
            if isinstance(error, FleetsInfeasibleError):
                with suppress(LimitError):
                    self._relaxation.add_cuts(error.directions)

    def best_once_more(self) -> Result | None:
        """Return the best result, solved again for the tie-break if the master has moved on."""
        best = self.best
        if isinstance(best, MasterResult) and not (
            best.is_latest or self._settings.limit_reached()
        ):
            with suppress(LimitError):
                again = self._dispatched(best.answer.values[self._problem.integers].round())
                return again if again.reason == GAP else best
        return best

    def _dispatched(self, commitment: Floats) -> Result:
        settings = self._settings if self.best is None else self._settings.without_grace()
        fixed = self._problem.with_fixed(self._problem.integers, commitment).relaxed()
        return self._solve(fixed, replace(settings, phase="committed"))

    def _narrow_the_solvers_gap(self, best: Result) -> bool:
        """Ask the MILP solver for a smaller gap, and tell whether that is more than it had.

        Its own gap is relative to an objective without the constant, and so may be too wide.
        """
        return self._relaxation.engine.narrow_gap(self._tolerance.allowed(best.objective) / 2)

    def _blame_the_solver(self, its_bound: float) -> None:
        """Explain why a named solver that calls its answer optimal has not closed the gap."""
        cause = "states no bound" if its_bound == -math.inf else "stops at a gap of its own"
        name = solver_name(self._settings.solver)
        self.warnings.append(f"the integer search ends short of mip_gap: the solver {name} {cause}")

    def _why_infeasible(self) -> InfeasibleError:
        """Return the error to raise.

        It blames the fleets if they fail with the integers relaxed.
        """
        problem = self._problem.relaxed().with_costs(0 * self._problem.costs)
        try:
            self._solve(problem, self._settings)
        except InfeasibleError as error:
            return error
        return InfeasibleError("the model is infeasible: no choice of its integer variables fits")
