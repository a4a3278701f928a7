"""Warning of a dispatch that needs storage to charge and discharge at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.dispatch.schedule import Schedule
from pyomo_dr.dispatch.search import Found
from pyomo_dr.fleet.fleet import Fleet, oracle_of

Parts = Iterable[tuple[Ints, Floats]]  # some loads' positions in their fleet, and their kW


def waste_warnings(found: Found, devices: Mapping[str, Schedule]) -> list[str]:
    """Return a warning for each tied fleet, and each one at device level, that wastes energy."""
    suspects = [(name, schedule.fleet, _whole(schedule)) for name, schedule in devices.items()]
    dispatch = found.outcome.dispatch
    for link, deliveries in zip(found.master.links, dispatch.deliveries, strict=True):
        if not link.socket.has_prices(dispatch.answer.duals):
            parts = (part for delivery in deliveries for part in delivery.schedules())
            suspects.append((link.port.name, link.port.real_fleet or link.port.fleet, parts))
    warnings = (
        _warning(name, fleet, parts)
        for name, fleet, parts in suspects
        if any(member.can_waste and member.convex for member in fleet.members)
    )
    return [text for text in warnings if text]


def _whole(schedule: Schedule) -> Parts:
    distinct = np.flatnonzero(oracle_of(schedule.fleet).layout.counts)
    yield distinct, schedule.power[distinct]


def _warning(name: str, fleet: Fleet, parts: Parts) -> str | None:
    layout = oracle_of(fleet).layout
    loads = energy = 0.0
    for positions, power in parts:
        owners = np.searchsorted(layout.starts, positions, "right") - 1
        for owner in np.unique(owners):
            own = positions[owners == owner]
            lost = layout.members[owner].wasted(own - layout.starts[owner], power[owners == owner])
            loads += layout.counts[own] @ (lost > 0)
            energy += layout.counts[own] @ lost
    if not loads:
        return None
    return (
        f"in {name}, {loads:,.0f} load(s) charge and discharge at once, to waste {energy:.4g} kWh; "
        "a real device cannot. Schedule.simultaneous shows where"
    )
