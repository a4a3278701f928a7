"""Storage that charges and discharges at once: ending that where it is needless, or warning."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.master import Link
from pyomo_dr.dispatch.nearest import Request, nearest_schedule
from pyomo_dr.dispatch.schedule import Schedule
from pyomo_dr.dispatch.search import Found
from pyomo_dr.dispatch.ties.base import Delivery, Parts, parts_of
from pyomo_dr.errors import SolverError
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.limits import FEASIBILITY

PAID = 1e-4  # a price that is so far below 0, in a scaled program, pays for waste
ROUNDS = 100  # for sharing a fleet's power out anew


def without_needless_waste(found: Found, budget: Budget) -> Found:
    """Where a large fleet wastes energy unpaid, share its power out with the least discharge.

    That happens where the model holds the fleet's power. A store can then stop wasting only if
    another load takes more, which `tidy` never offers.
    """
    dispatch, schedules = found.outcome.dispatch, dict(found.schedules)
    deliveries = list(dispatch.deliveries)
    for number, link in enumerate(found.master.links):
        old = schedules.get(link.port.name)
        if budget.spent or old is None or old.fleet is not link.port.fleet:
            continue
        if not _wastes_unpaid(link, deliveries[number], dispatch.answer.duals):
            continue
        if new := _least_discharge(old, budget):
            schedules[link.port.name] = new
            deliveries[number] = [Delivery(np.append(new.delivered, 0.0), partial(_whole, new))]
    outcome = replace(found.outcome, dispatch=replace(dispatch, deliveries=deliveries))
    return replace(found, outcome=outcome, schedules=schedules)


def waste_warnings(found: Found, devices: Mapping[str, Schedule]) -> list[str]:
    """Return a warning for each tied fleet, and each one at device level, that wastes energy."""
    suspects = [(name, schedule.fleet, _whole(schedule)) for name, schedule in devices.items()]
    dispatch = found.outcome.dispatch
    for link, deliveries in zip(found.master.links, dispatch.deliveries, strict=True):
        if not link.socket.has_prices(dispatch.answer.duals):
            fleet = link.port.real_fleet or link.port.fleet
            suspects.append((link.port.name, fleet, parts_of(deliveries)))
    wastes = ((name, *_waste(fleet, parts)) for name, fleet, parts in suspects)
    return [
        f"in {name}, {loads:,.0f} load(s) charge and discharge at once, to waste {energy:.4g} kWh; "
        "a real device cannot. Schedule.simultaneous shows where"
        for name, loads, energy in wastes
        if loads
    ]


def _wastes_unpaid(link: Link, deliveries: list[Delivery], duals: Floats) -> bool:
    fleet = link.port.fleet
    if link.is_exact or fleet.priced or not fleet.convex or link.socket.has_prices(duals):
        return False
    paid = link.socket.direction(duals)[:-1].max() * link.port.kilowatts > PAID
    return not paid and _waste(fleet, parts_of(deliveries))[0] > 0


def _least_discharge(old: Schedule, budget: Budget) -> Schedule | None:
    """Return schedules with the same sum; or None if the search finds none, and the old ones do."""
    worn = old.fleet.of([member.with_wear() for member in old.fleet.members])
    own_budget = Budget(ROUNDS, budget.time_left, patient=False)
    try:
        new = nearest_schedule(worn, Request(old.delivered, FEASIBILITY), own_budget)
    except SolverError:
        return None
    if not new.met:
        return None
    return Schedule(old.fleet, old.requested, new.delivered, new.unchecked_power)


def _whole(schedule: Schedule) -> Parts:
    distinct = np.flatnonzero(oracle_of(schedule.fleet).layout.counts)
    yield distinct, schedule.power[distinct]


def _waste(fleet: Fleet, parts: Parts) -> tuple[float, float]:
    """Return how many loads waste energy, and how many kWh."""
    if not any(member.can_waste and member.convex for member in fleet.members):
        return 0.0, 0.0
    layout = oracle_of(fleet).layout
    loads = energy = 0.0
    for positions, power in parts:
        owners = np.searchsorted(layout.starts, positions, "right") - 1
        for owner in np.unique(owners):
            own = positions[owners == owner]
            lost = layout.members[owner].wasted(own - layout.starts[owner], power[owners == owner])
            loads += layout.counts[own] @ (lost > 0)
            energy += layout.counts[own] @ lost
    return loads, energy
