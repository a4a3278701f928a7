"""The step that deals with stores which charge and discharge at once.

A lossy store can waste energy in that way, which a real device cannot. Breaking ties ends it
wherever the fleet may simply take less. Where the model holds the fleet's power, another load must
take more instead, so the power is shared out anew with the least discharge. Waste that remains, as
when a negative price pays for it, gets a warning.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import SolverError
from pyomo_dr.lp.engine import NO_PRICE
from pyomo_dr.problem.one_fleet import NAME, cheapest_at, one_fleet
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.schedule import Schedule
from pyomo_dr.problem.settings import Settings

PAID = 1e-4  # a price that is so far below 0, in a scaled problem, pays for waste
ROUNDS = 100  # for sharing a fleet's power out anew
BATCH = 4096  # loads that are looked at together, which keeps the memory small


def mind_waste(problem: Problem, settings: Settings, solve: Solve) -> Result:
    """Solve, repair the waste that nothing pays for, and warn of the rest."""
    result = solve(problem, settings)
    if not settings.mind_waste:
        return result
    schedules, warnings = dict(result.schedules), list(result.warnings)
    own_fleets = {own.name: own for own in problem.fleets}
    for name, schedule in result.schedules.items():  # a firm fleet's scenarios are among them
        own = own_fleets.get(name)
        direction, at = result.directions[name], schedule.coordinates
        prices = -direction[at.power]
        if at.reserve:  # more power is also more up reserve, and less down
            prices -= np.subtract(*direction[at.reserves].reshape(2, -1))
        least_price = prices.min() * (own.kilowatts if own else 1.0)
        if least_price > NO_PRICE or not (found := list(waste_warning(name, schedule))):
            continue
        repairs = (
            own
            and not at.reserve
            and schedule.enrolled == 1
            and least_price >= -PAID
            and not settings.limit_reached()
        )
        if repairs and (repaired := _with_least_discharge(schedule, settings, solve)):
            schedules[name], found = repaired, list(waste_warning(name, repaired))
        warnings += found
    return replace(result, schedules=schedules, warnings=tuple(warnings))


def waste_warning(name: str, schedule: Schedule) -> Iterator[str]:
    """Yield a warning if some of the loads must waste energy to follow their schedules."""
    fleet = schedule.fleet
    if not any(member.can_waste and member.convex for member in fleet.members):
        return
    lost: list[Floats] = []
    for member, (_, power) in zip(
        schedule.members, fleet.split(schedule.unchecked_power()), strict=True
    ):
        batches = np.split(np.arange(len(member)), range(BATCH, len(member), BATCH))
        lost += [member.wasted(which, power[which]) for which in batches]
    energy = np.concatenate(lost)
    if energy.any() and schedule.enrolled:
        yield (
            f"in {name}, {np.count_nonzero(energy):,} load(s) charge and discharge at once, or "
            f"heat and cool, to waste {schedule.enrolled * fleet.counts @ energy:.4g} kWh; "
            "a real device cannot. Schedule.simultaneous shows where"
        )


def _with_least_discharge(old: Schedule, settings: Settings, solve: Solve) -> Schedule | None:
    """Return schedules with the same sum, or None if there are none to be had."""
    fleet = old.fleet
    if fleet.priced or fleet.uncertain or not fleet.convex:  # new schedules might cost more
        return None
    worn = fleet.of([member.with_wear() for member in fleet.members])
    own_settings = Settings(max_rounds=ROUNDS, time_limit=settings.seconds_left).without_grace()
    try:
        result = solve(cheapest_at(one_fleet(worn, priced=True), old.delivered), own_settings)
    except SolverError:
        return None
    new = result.schedules[NAME]
    return Schedule(fleet, old.requested, new.delivered, new.unchecked_power)
