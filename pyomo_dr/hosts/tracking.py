"""Finding the schedules whose sum is nearest to a profile, and the cheapest of those."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dr.arrays import Floats, row_sizes, sparse
from pyomo_dr.errors import SolverError
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.loads.base import Loads
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.one_fleet import NAME, UNITS, cheapest_at, one_fleet
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.result import FleetsInfeasibleError, Result
from pyomo_dr.problem.schedule import Cut, Schedule
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import LOOSE_GAP
from pyomo_dr.steps.firm.scenarios import Scenarios
from pyomo_dr.steps.firm.shift import Shift
from pyomo_dr.steps.pipeline import pipeline

GAP = 1e-9
STEEPEST = 1e6  # the objective's slope at a large residual, so that a tiny one's is still seen
SHORTFALL_GAP = 0.9  # it is enough to know that a profile cannot be met, not by how much


@dataclass(frozen=True)
class Request:
    """A `target` in kW, and the `tolerance` and `gap` of `disaggregate`."""

    target: Floats
    tolerance: float
    gap: float = GAP

    def peak(self, fleet: Fleet) -> float:
        """Return about the most kW that matter. A fleet's ratings may be far too generous."""
        size = oracle_of(fleet).size
        return min(size, 1e3 * np.abs(self.target).max()) or size

    def answered(self, fleet: Fleet, schedule: Schedule, directions: list[Floats]) -> Schedule:
        """Return schedules as a fleet's answer, with a cut if any of `directions` gives one."""
        room = self.tolerance * max(self.peak(fleet), np.abs(self.target).max())
        answer = Schedule(fleet, self.target, schedule.delivered, schedule.unchecked_power)
        answer.total_cost = schedule.total_cost
        answer.met = bool(np.abs(answer.shortfall).max() <= room)
        if not answer.met:
            normals = (direction[oracle_of(fleet).coordinates.power] for direction in directions)
            cuts = (_cut(fleet, normal) for normal in normals)
            answer.cut = next((cut for cut in cuts if cut.a @ self.target > cut.b), None)
        return answer


def nearest_schedule(fleet: Fleet, request: Request, settings: Settings) -> Schedule:
    """Return the schedules whose sum is nearest to a request, and the cheapest of those.

    The profile is first tried as it is, which as a rule is quick. If that fails, the squared
    distance to it is minimised, and last the loads' cost at that distance. The three problems share
    their rows, so each search goes on from where the last ended.
    """
    settings = replace(settings, acceptable_gap=LOOSE_GAP, shortfall_gap=SHORTFALL_GAP)
    shift = request.target - fleet.baseline() if fleet.uncertain else None
    tried = fleet if shift is None else fleet.of([_nearest_part(m, shift) for m in fleet.members])
    nearest, solve, proofs = _least_squares(tried, request), pipeline(), []
    try:
        result = solve(cheapest_at(nearest, request.target), settings.without_grace())
        if (answer := request.answered(fleet, result.schedules[NAME], [])).met:
            return answer
    except FleetsInfeasibleError as error:
        proofs = list(error.directions.values())
    except SolverError:
        pass  # the search for the nearest profile cannot fail in these ways
    result = solve(nearest, replace(settings, gap=2 * request.gap))  # as the distance is squared
    schedule = result.schedules[NAME]
    if fleet.priced and not settings.limit_reached():
        with suppress(SolverError):
            schedule = solve(_cheapest(nearest, result), settings).schedules[NAME]
    return request.answered(fleet, schedule, [result.directions[NAME], *proofs])


def _least_squares(fleet: Fleet, request: Request) -> Problem:
    """Return the problem of minimising `sum(residual**2)`, with `power + residual = target`."""
    bare, periods = one_fleet(fleet, priced=True, peak=request.peak(fleet)), fleet.periods
    block, unit = bare.fleets[0], sparse.eye_array(bare.width + periods, format="csr")
    residuals, sides, free = (
        unit[bare.width :],
        request.target / block.kilowatts,
        np.full(periods, np.inf),
    )
    problem = bare.extended(Program(unit[block.power] + residuals, sides, sides, -free, free))
    curvature = STEEPEST / max(UNITS, np.abs(sides).max())
    negligible = curvature * (0.01 * request.tolerance * UNITS) ** 2
    return replace(
        problem,
        forms=residuals,
        curvature=np.full(periods, curvature),
        least=0.0,
        least_size=negligible / (2 * request.gap),
    )


def _cheapest(nearest: Problem, result: Result) -> Problem:
    """Return the problem of delivering a result's power at the least cost to the loads."""
    block, schedule = nearest.fleets[0], result.schedules[NAME]
    if not block.fleet.convex:  # other patterns might not reach that power
        held = replace(block, fleet=block.fleet.restricted(schedule.unchecked_power()))
        nearest = replace(nearest, fleets=[held])
    return cheapest_at(nearest, schedule.delivered)


def _nearest_part(member: Loads, power: Floats) -> Loads:
    """Hold a firm fleet to the scenarios that come nearest to a shift of so many kW."""
    if not isinstance(member, Scenarios) or member.needed == len(member.fleets):
        return member
    shift = Shift(member, priced=False)
    shift.keep_nearest(member.coordinates.vector(power))
    return member.only(np.flatnonzero(shift.kept))


def _cut(fleet: Fleet, normal: Floats) -> Cut:
    normal = normal / row_sizes(normal)
    return Cut(normal, float(fleet.support(normal)))
