"""The step that repairs the schedules of stores which charge and discharge at once.

A lossy store can waste energy in that way, which a real device cannot. Breaking ties ends it
wherever the fleet may simply take less. Where the model holds the fleet's power, another load must
take more instead, so the power is shared out anew with the least discharge. Waste that a negative
price pays for remains.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.errors import SolverError
from pyomo_dr.lp.engine import NO_PRICE
from pyomo_dr.problem.one_fleet import NAME, cheapest_at, one_fleet
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.reasons import GAP
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.schedule import Schedule
from pyomo_dr.problem.settings import Settings

PAID = 1e-4  # a price that is so far below 0, in a scaled problem, pays for waste
ROUNDS = 100  # for sharing a fleet's power out anew


def repair_waste(problem: Problem, settings: Settings, solve: Solve) -> Result:
    """Solve, and repair the waste that nothing pays for."""
    result = solve(problem, settings)
    if not settings.repair_waste:
        return result
    schedules = dict(result.schedules)
    for block in problem.fleets:
        schedule, direction, at = (
            schedules[block.name],
            result.directions[block.name],
            block.coordinates,
        )
        prices = -direction[at.power]
        if at.reserve:  # more power is also more up reserve, and less down
            prices -= np.subtract(*direction[at.reserves].reshape(2, -1))
        least_price = prices.min() * block.kilowatts
        if least_price > NO_PRICE and result.reason == GAP:
            schedule.wasted = np.zeros(len(block.fleet))  # since the optimum buys no kWh to waste
        elif least_price >= -PAID and not settings.limit_reached():
            schedules[block.name] = with_least_waste(schedule, settings.seconds_left, solve)
    return replace(result, schedules=schedules)


def with_least_waste(old: Schedule, seconds: float, solve: Solve) -> Schedule:
    """Return schedules with the same sum and the least discharge, if the given ones waste energy.

    The given ones are returned where new ones might cost more or hold less reserve, and if none are
    found within `seconds`.
    """
    fleet = old.fleet
    only_power_counts = not (fleet.priced or fleet.uncertain or old.reserve) and old.enrolled == 1
    if not (only_power_counts and fleet.convex and old.wasted.any()):
        return old
    worn = fleet.of([member._with_wear() for member in fleet.members])
    settings = Settings(max_rounds=ROUNDS, time_limit=seconds).without_grace()
    try:
        result = solve(cheapest_at(one_fleet(worn, priced=True), old.delivered), settings)
    except SolverError:
        return old
    new = result.schedules[NAME]
    repaired = Schedule(fleet, old.requested, new.delivered, new.unchecked_power, old.cut)
    repaired.met = old.met
    return repaired
