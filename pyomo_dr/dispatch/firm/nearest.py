"""The nearest schedules to a profile, for a fleet that holds a firm one."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.firm.scenarios import Scenarios
from pyomo_dr.dispatch.firm.search import find_firm_dispatch
from pyomo_dr.dispatch.firm.shift import Shift
from pyomo_dr.dispatch.goal import Goal
from pyomo_dr.dispatch.host import OWN_PORT, UNITS, Host
from pyomo_dr.dispatch.nearest import Request, cost_alone
from pyomo_dr.dispatch.schedule import Schedule
from pyomo_dr.dispatch.search import Found
from pyomo_dr.dispatch.strategy import Limits, find_dispatch
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.loads.base import Loads
from pyomo_dr.lp.highs_engine import HighsEngine


def nearest_firm_schedule(fleet: Fleet, request: Request, budget: Budget) -> Schedule:
    """Like `nearest_schedule`, with the scenarios that come nearest to the whole shift."""
    shift = request.target - fleet.baseline()
    convex = fleet.of([_nearest_part(member, shift) for member in fleet.members])
    host = request.host(convex, priced=False)
    found = _search(host, request.goal(host), budget)
    schedule, direction = found.schedules[OWN_PORT], found.directions[OWN_PORT]
    if fleet.priced:
        schedule = _cheapest(convex, schedule.delivered, budget)
    whole = Schedule(fleet, request.target, schedule.delivered, schedule.unchecked_power)
    whole.total_cost = schedule.total_cost
    return request.answered(whole, direction)


def _nearest_part(member: Loads, value: Floats) -> Loads:
    if not isinstance(member, Scenarios) or member.needed == len(member.fleets):
        return member
    shift = Shift(member, priced=False)
    shift.keep_nearest(value)
    return member.only(np.flatnonzero(shift.kept))


def _cheapest(fleet: Fleet, profile: Floats, budget: Budget) -> Schedule:
    host = cost_alone(Host.of_fleet(fleet, priced=True))
    power = profile / host.ports[0].kilowatts
    held = replace(host.program, lower=np.append(power, -np.inf), upper=np.append(power, np.inf))
    goal = Goal.of_fleet(fleet.periods, UNITS)
    return _search(replace(host, program=held), goal, budget).schedules[OWN_PORT]


def _search(host: Host, goal: Goal, budget: Budget) -> Found:
    limits = Limits(goal, goal, 1, budget)
    search = partial(find_dispatch, make_engine=HighsEngine)
    return find_firm_dispatch(host, search, limits)
