"""Finding the stores that cannot keep their limits, and limits that they can keep."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.loads.store import Store


def ease(store: Store, room: Floats) -> tuple[dict[int, str], Store]:
    """Return why some units miss their limits by over `room` kWh, and limits that all can keep."""
    faults: dict[int, str] = {}
    eased = _eased_on_the_way(store, room, faults) if _is_limited(store) else store
    lowest, highest = end_range(eased)
    final, final_max = store.final, store.final_max
    for i in np.flatnonzero(final > np.minimum(highest, final_max) + room).tolist():
        cause = (
            "max_charge and capacity allow" if highest[i] <= final_max[i] else "final_max allows"
        )
        faults.setdefault(
            i,
            f"it must end with final {final[i]:.6g} kWh, but its {cause} at most "
            f"{min(highest[i], final_max[i]):.6g} kWh",
        )
    for i in np.flatnonzero(final_max < lowest - room).tolist():
        faults.setdefault(
            i,
            f"its final_max is {final_max[i]:.6g} kWh, but it cannot get below {lowest[i]:.6g} kWh",
        )
    final_max = np.maximum(final_max, lowest)
    final = np.minimum(final, np.minimum(highest, final_max))
    return faults, replace(eased, final=final, final_max=final_max)


def end_range(store: Store) -> tuple[Floats, Floats]:
    """Return the least and the most kWh with which each unit can end. Only its stay costs time."""
    shape = len(store.initial), store.periods
    arrays = store.decay, store.gain_in * store.charge, store.gain_out * store.discharge
    timed = [
        np.broadcast_to(a, shape) for a in (*arrays, store.outflow, store.floor, store.ceiling)
    ]
    lowest, highest, i = store.initial.copy(), store.initial.copy(), np.arange(shape[0])
    # Once such a unit can be full, it can stay so, and how empty it can be does not matter.
    settles = np.isinf(store.final_max) & (store.decay == 1).all(axis=1) & (not _is_limited(store))
    for step in range((store.stop - store.first).max()):
        i = i[store.first[i] + step < store.stop[i]]
        t = store.first[i] + step
        k, rise, fall, outflow, floor, ceiling = (a[i, t] for a in timed)
        share = np.minimum(store.end[i], t + 1) - np.maximum(store.start[i], t)
        highest[i] = np.minimum(ceiling, k * highest[i] + share * rise - outflow)
        lowest[i] = np.maximum(floor, k * lowest[i] - share * fall - outflow)
        i = i[~(settles[i] & (highest[i] == ceiling))]
        if len(i) == 0:
            break
    return lowest, highest


def _is_limited(store: Store) -> bool:
    """Whether anything but the end can make a unit infeasible."""
    lowered = store.ceiling.shape[1] > 1 or (store.ceiling[:, 0] < store.initial).any()
    return bool(lowered or store.floor.any() or store.outflow.any())


def _eased_on_the_way(store: Store, room: Floats, faults: dict[int, str]) -> Store:
    """Follow the range of energies, and move each limit that it misses."""
    shape = len(store.initial), store.periods
    limits = store.floor, store.ceiling, store.outflow
    floor, ceiling, outflow = (np.array(np.broadcast_to(a, shape)) for a in limits)
    lowest = highest = store.initial
    for t in range(store.periods):
        p, present = store.period(t, ends_matter=False), store.present(t)
        lowest = p.decay * lowest + p.inflow(-p.discharge)
        highest = p.decay * highest + p.inflow(p.charge)
        stuck = np.maximum(p.floor, lowest) > np.minimum(p.ceiling, highest) + room
        for i in np.flatnonzero(stuck).tolist():
            faults.setdefault(i, _fault(t, p.floor[i], p.ceiling[i], lowest[i], highest[i]))
        # An empty store cannot be drained, nor a full one filled.
        spared = np.maximum(-highest, 0.0) - np.maximum(lowest - store.size, 0.0)
        lowest, highest, outflow[:, t] = lowest + spared, highest + spared, outflow[:, t] - spared
        top = np.maximum(p.ceiling, lowest)
        bottom = np.minimum(p.floor, np.minimum(highest, top))
        floor[present, t], ceiling[present, t] = bottom[present], top[present]
        lowest, highest = np.maximum(lowest, bottom), np.minimum(highest, top)
    eased = {"floor": floor, "ceiling": ceiling, "outflow": outflow}
    changed: dict[str, Any] = {
        name: a for name, a in eased.items() if (a != getattr(store, name)).any()
    }
    return replace(store, **changed)


def _fault(t: int, floor: float, ceiling: float, lowest: float, highest: float) -> str:
    if floor > ceiling:
        return f"min_energy {floor:.6g} kWh is above its ceiling of {ceiling:.6g} kWh in period {t}"
    if highest < 0:
        return f"its drain, such as a trip, takes {-highest:.6g} kWh more than it has in period {t}"
    if highest < floor:
        return f"it has at most {highest:.6g} kWh in period {t}, below min_energy {floor:.6g} kWh"
    return f"it has at least {lowest:.6g} kWh in period {t}, above its ceiling of {ceiling:.6g} kWh"
