"""Phase one: finding a first deliverable dispatch, where the loads' baseline does not fit.

The master's artificial columns let each fleet's power depart from what its loads do. Their sum,
the *shortfall*, is minimised alone, by the same loop as the objective. If it cannot vanish, the
duals prove the problem infeasible. So there is no penalty to tune.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.decomposition.loop import Phase, generate_columns
from pyomo_dr.decomposition.master import Dispatch, Master
from pyomo_dr.decomposition.stopping import RULES, is_slow
from pyomo_dr.errors import InfeasibleError, LimitError, UnsolvedError, listing
from pyomo_dr.lp.engine import INFEASIBLE, OPTIMAL, STOPPED, UNBOUNDED, Answer
from pyomo_dr.problem.log import Round
from pyomo_dr.problem.reasons import GAP, PRECISION
from pyomo_dr.problem.result import FleetsInfeasibleError
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import Tolerance

PHASE = "feasibility"
# A shortfall is a share of the fleet's size, summed over the periods and the fleets.
SOUGHT, NEGLIGIBLE = 1e-9, 1e-7  # what is aimed at, and what will do
WEIGHT = 1e4  # the objective for a shortfall of 1, which lifts it above the solver's tolerances
SLOW_ROUNDS = 5  # if the gap has not halved in so many, the loads go by their prices' history
BLAMED = 0.02  # a fleet is named if it lacks this share of what the worst one does


@dataclass(frozen=True)
class Shortfall:
    """The least shortfall that was found, and the `reason` that the search ended.

    `artificial` has the values of the master's artificial columns. If the shortfall cannot vanish,
    `proof` has the duals that show it.
    """

    amount: float
    artificial: Floats
    proof: Floats | None
    reason: str


def first_solution(master: Master, settings: Settings) -> Answer:
    """Solve the master, after generating columns until it is feasible, if need be."""
    answer = master.solve()
    if answer.status == INFEASIBLE and not master.links:
        raise InfeasibleError("the model is infeasible")
    # A solver can fail on an infeasible LP without a verdict. The search then reaches one.
    if master.links and answer.status not in (OPTIMAL, UNBOUNDED, *STOPPED):
        settings.log.add(Round(PHASE))
        shortfall = least_shortfall(master, settings.with_grace())
        if shortfall.amount > NEGLIGIBLE:
            raise _failure(master, shortfall)
        left = shortfall.artificial.clip(min=0.0)
        master.engine.set_bounds(master.artificial, np.zeros(len(left)), left)
        answer = master.solve()
    return answer.require("the model")


def least_shortfall(master: Master, settings: Settings, sought: float = SOUGHT) -> Shortfall:
    """Minimise the shortfall until it is `sought`, or is proven to within `shortfall_gap`."""
    tolerance = Tolerance(sought, NEGLIGIBLE, least_size=WEIGHT, least=0.0)
    with _minimising_shortfall(master):
        answer = master.solve()
        if answer.status == INFEASIBLE:
            raise InfeasibleError("the model is infeasible, whatever its fleets do")
        answer.require("the search for a feasible dispatch")
        outcome = generate_columns(_PhaseOne(master, settings, tolerance), answer)
        found = master.latest or outcome.dispatch
    proof = outcome.duals if outcome.bound > 0 else None
    artificial = found.answer.values[master.artificial]
    return Shortfall(found.objective / WEIGHT, artificial, proof, outcome.reason)


class _PhaseOne(Phase):
    def __init__(self, master: Master, settings: Settings, tolerance: Tolerance) -> None:
        super().__init__(master, settings, tolerance)
        self.rules, self._has_been_slow = (*RULES, self._proven_infeasible), False

    def entry(self, best: Dispatch, bound: float) -> Round:
        lacking = _by_fleet(self.master, best.answer.values[self.master.artificial])
        pairs = zip(self.master.links, lacking, strict=True)
        kilowatts = sum(link.block.kilowatts * float(misses.sum()) for link, misses in pairs)
        return Round(PHASE, best.objective, bound, shortfall=kilowatts)

    def slow_to_fit(self, rounds: Sequence[Round]) -> bool:
        self._has_been_slow |= is_slow(rounds, SLOW_ROUNDS)
        return self._has_been_slow and rounds[-1].bound <= WEIGHT * NEGLIGIBLE

    def _proven_infeasible(self, rounds: Sequence[Round], tolerance: Tolerance) -> str | None:
        last = rounds[-1]
        precise = last.gap <= self.settings.shortfall_gap * last.objective
        return GAP if precise and last.bound > WEIGHT * NEGLIGIBLE else None


@contextmanager
def _minimising_shortfall(master: Master) -> Iterator[None]:
    problem, artificial = master.problem, master.artificial
    master.restate(problem.with_costs(np.zeros(problem.width)))
    weights = [np.full(len(link.rows), WEIGHT / link.block.size) for link in master.links]
    zeros = np.zeros(len(artificial))
    master.engine.set_costs(artificial, np.tile(np.concatenate(weights), 2))
    master.engine.set_bounds(artificial, zeros, zeros + np.inf)
    try:
        yield
    finally:
        master.engine.set_costs(artificial, zeros)
        master.restate(problem)


def _by_fleet(master: Master, artificial: Floats) -> list[Floats]:
    """Return by how much each of each fleet's linking rows is missed, either way."""
    ends = np.cumsum([len(link.rows) for link in master.links])
    return np.split(artificial.reshape(2, -1).sum(axis=0), ends[:-1])


def _failure(master: Master, shortfall: Shortfall) -> Exception:
    """Return the error for a shortfall that is more than rounding."""
    if shortfall.proof is None:
        if shortfall.reason not in (GAP, PRECISION):
            return LimitError(shortfall.reason)
        return UnsolvedError("the solver's precision ran out before it could settle feasibility")
    lacking = dict(zip(master.problem.fleets, _by_fleet(master, shortfall.artificial), strict=True))
    shares = {block: misses.sum() / block.size for block, misses in lacking.items()}
    blamed = [block for block, share in shares.items() if share > BLAMED * max(shares.values())]
    amounts = listing(
        f"{block.name} by {lacking[block].sum() * block.kilowatts:.4g} kW" for block in blamed
    )
    first = blamed[0]
    worst = first.coordinates.describe(first.entries[lacking[first].argmax()])
    return FleetsInfeasibleError(
        f"the model is infeasible: it needs more than the loads can do, of {amounts} "
        f"(summed over the periods; most in {worst})",
        [block.name for block in blamed],
        master.directions(shortfall.proof),
    )
