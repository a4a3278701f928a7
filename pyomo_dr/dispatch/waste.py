"""Warning of a dispatch that needs storage to charge and discharge at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.dispatch.master import Dispatch, Master
from pyomo_dr.dispatch.schedule import Schedule
from pyomo_dr.fleet.fleet import Fleet, oracle_of

Parts = Iterable[tuple[Ints, Floats]]  # some loads' positions in their fleet, and their kW


def waste_warnings(
    master: Master, dispatch: Dispatch, schedules: Mapping[str, Schedule]
) -> list[str]:
    """Return a warning for each fleet whose schedules waste energy."""
    parts: dict[str, Parts] = {name: _whole(schedule) for name, schedule in schedules.items()}
    for link, deliveries in zip(master.links, dispatch.deliveries, strict=True):
        parts[link.port.name] = (part for delivery in deliveries for part in delivery.schedules())
        if link.socket.has_prices(dispatch.answer.duals):
            del parts[link.port.name]
    lossy = (
        name
        for name in parts
        if any(m.can_waste and m.convex for m in schedules[name].fleet.members)
    )
    return [text for name in lossy if (text := _warning(name, schedules[name].fleet, parts[name]))]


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
