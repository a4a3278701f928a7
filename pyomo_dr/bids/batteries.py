"""Generalized batteries for thermostatic fleets, after Hao, Sanandaji, Poolla and Vincent (2015).

A room's distance from its setpoint, counted in kW x periods, is a leaky state

    w[t] = k * w[t-1] + x[t] - hold[t],    |w| <= width,

where `hold` is the power that keeps it at the setpoint. A battery is one such state for the whole
fleet, with the mean `k`. The bounds are derived for these discrete dynamics, so the inclusions hold
at any step; docs/paper.md relates them to the continuous formulas.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats, sparse
from pyomo_dr.bids.rows import banded_rows, cumulative_rows
from pyomo_dr.errors import InputError
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.limits import LONG_HORIZON, ROUNDING
from pyomo_dr.loads.bid_rows import both_signs, signed_rows
from pyomo_dr.loads.kinds.thermostatic import ThermostaticLoads
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.runs import Query


def _battery_rows(rate: float, periods: int) -> tuple[Any, Any]:
    """Return the rows of the leaky state, and all of a battery's. On a long horizon, sparse."""
    if periods <= LONG_HORIZON:
        dense = cumulative_rows(rate, periods)
        return dense, both_signs(np.vstack([np.eye(periods), dense]))
    banded = banded_rows(rate, periods)
    return banded, signed_rows(sparse.vstack([sparse.eye_array(periods), banded], format="csr"))


class _Rooms:
    """Checked rooms in the terms of this file: `hold`, `width`, `start` and the `mean` leak."""

    def __init__(self, rooms: ThermostaticLoads) -> None:
        if not isinstance(rooms, ThermostaticLoads) or len(rooms) == 0:
            raise InputError(f"a generalized battery needs ThermostaticLoads; got {rooms!r:.60}")
        if rooms.gain.ndim > 1 or rooms.gains.any() or np.isfinite(rooms.final).any():
            raise InputError(
                "a generalized battery needs even steps and a constant cop, with no gains or final"
            )
        self.rooms, shape = rooms, (len(rooms), rooms.periods)
        setpoint, deadband, self.rated = (
            np.broadcast_to(a, shape) for a in (rooms.setpoint, rooms.deadband, rooms.rated_power)
        )
        self.refuse(np.ptp(setpoint, axis=1) + np.ptp(deadband, axis=1) > 0, "a band that varies")
        push, sign = rooms.resistance * rooms.cop, 1 if rooms.mode == "heating" else -1
        self.hold = sign * (setpoint - rooms.ambient) / push[:, None]
        self.refuse(
            ((self.hold < 0) | (self.hold > self.rated)).any(axis=1),
            "a setpoint that it cannot hold in every period",
        )
        self.width = deadband[:, 0] / rooms.gain
        self.start = sign * (rooms.initial - setpoint[:, 0]) / rooms.gain
        self.refuse(np.abs(self.start) > self.width * (1 + ROUNDING), "a start outside its band")
        self.refuse(np.broadcast_to(rooms.overshoot, shape).any(axis=1), "a clipped band")
        self.refuse(np.isfinite(rooms.discomfort_cost), "a soft band")
        mean = np.average(rooms.decay, weights=rooms.count)
        self.mean = float(np.clip(mean, rooms.decay.min(), rooms.decay.max()))
        self.mismatch = np.abs(rooms.decay - self.mean)
        self.leak, self.rows = _battery_rows(self.mean, rooms.periods)

    def refuse(self, bad: Bools, fault: str) -> None:
        if bad.any():
            name = self.rooms.ids[int(bad.argmax())]
            raise InputError(f"no generalized battery: load {name!r} has {fault}")

    def widened(self) -> tuple[Floats, Floats]:
        """Return the centre and half-width of `leak @ x` that each room's own band implies."""
        faded = self.start[:, None] * self.mean ** np.arange(1, self.rooms.periods + 1)
        half = self.width * (1 + self.mismatch / (1 - self.mean))
        return self.hold @ self.leak.T - faded, half[:, None]

    def battery(self, low: Floats, high: Floats, centre: Floats, capacity: Floats) -> Polytope:
        sides = np.concatenate([high, centre + capacity, -low, capacity - centre])
        return Polytope(self.rows, sides, self.rooms.horizon)


def necessary_battery(rooms: ThermostaticLoads) -> Polytope:
    """Return a generalized battery that contains everything some rooms can do.

    It is an outer bid, after Hao, Sanandaji, Poolla and Vincent (2015).

    Parameters
    ----------
    rooms : ThermostaticLoads
        Rooms on even steps, with a hard band and a `cop` that do not vary, and no `gains` or
        `final`. Each must start inside its band, and be able to hold its setpoint.

    Returns
    -------
    Polytope
        Limits on the power, and on one leaky state, in each period.

    Raises
    ------
    InputError
        If a room does not meet those conditions.

    Examples
    --------
    >>> rooms = dr.examples.coolers(dr.Horizon(4), 10)
    >>> dr.necessary_battery(rooms).contains(dr.Fleet(rooms).baseline())
    True
    """
    terms = _Rooms(rooms)
    centre, half = terms.widened()
    high = rooms.count @ terms.rated
    battery = terms.battery(np.zeros_like(high), high, rooms.count @ centre, rooms.count @ half)
    return battery.as_outer()


def sufficient_battery(rooms: ThermostaticLoads) -> Polytope:
    """Return a generalized battery of which some rooms can deliver every profile.

    It is an inner bid, after Hao, Sanandaji, Poolla and Vincent (2015). Each room takes a fixed
    share of the fleet's deviation from a reference. In the reference, a room that starts off its
    setpoint heads for it with half of its spare power. Until it gets there, the battery's limits
    shrink by what that uses up.

    Parameters
    ----------
    rooms : ThermostaticLoads
        Rooms that `necessary_battery` takes, and that have power to spare and no ramp limit.

    Returns
    -------
    Polytope
        Limits on the power, and on one leaky state, in each period.

    Raises
    ------
    InputError
        If a room does not meet those conditions.

    Examples
    --------
    >>> rooms = dr.examples.coolers(dr.Horizon(4), 10)
    >>> dr.disaggregate(rooms, dr.sufficient_battery(rooms).extreme_profiles([1, -1, 1, -1])).met
    True
    """
    terms = _Rooms(rooms)
    terms.refuse(np.isfinite(rooms.ramp), "a ramp limit")
    reference, margin = np.empty_like(terms.hold), np.empty_like(terms.hold)
    state = terms.start
    for t, (hold, rated) in enumerate(zip(terms.hold.T, terms.rated.T, strict=True)):
        steer = np.clip(-rooms.decay * state, -hold / 2, (rated - hold) / 2)
        state = rooms.decay * state + steer
        reference[:, t], margin[:, t] = hold + steer, np.maximum(terms.width - np.abs(state), 0.0)
    headroom = (terms.rated - terms.hold).mean(axis=1)
    terms.refuse(headroom <= 0, "no power to spare")
    share = (headroom / (rooms.count @ headroom))[:, None]
    capacity = margin / (1 + terms.mismatch / (1 - rooms.decay))[:, None]
    total = rooms.count @ reference
    low = total - (reference / share).min(axis=0)
    high = total + ((terms.rated - reference) / share).min(axis=0)
    return terms.battery(low, high, terms.leak @ total, (capacity / share).min(axis=0))


def mean_leak_aggregate(rooms: ThermostaticLoads) -> Polytope:
    """Return Barot and Taylor's outer polytope for rooms.

    Each room is first widened to one with the fleet's mean leak, so that all share their rows.

    Parameters
    ----------
    rooms : ThermostaticLoads
        Rooms that `necessary_battery` takes.

    Returns
    -------
    Polytope
        An outer bid, with four rows a period.

    Raises
    ------
    InputError
        If a room does not meet that function's conditions.

    Examples
    --------
    >>> dr.mean_leak_aggregate(dr.examples.coolers(dr.Horizon(4), 10))
    <Polytope: 16 rows over 4 periods of 1 h, kW>
    """
    terms = _Rooms(rooms)
    centre, half = terms.widened()
    chain = Chain.build(
        len(rooms),
        rooms.horizon,
        high=terms.rated,
        decay=terms.mean,
        floor=centre - half,
        ceiling=centre + half,
    )
    ones, counts = np.ones(rooms.periods), rooms.count
    high, minus_low = np.split(chain.support(Query.envelope(ones, False), counts), 2)
    top, minus_bottom = np.split(chain.support(Query.envelope(ones, True, terms.mean), counts), 2)
    sides = np.concatenate([high, top, minus_low, minus_bottom])
    return Polytope(terms.rows, sides, rooms.horizon).as_outer()
