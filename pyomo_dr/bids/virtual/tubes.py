"""Loads with one state, in the one unit in which different kinds of load can be compared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.packed import BOUNDED, FINAL, FINAL_MAX, FIXED_COST, INITIAL

NO_LEAK = 1e-12  # a decay this near 1 is rounding


class Tubes(NamedTuple):
    """Loads whose state is the energy that they have taken and kept, in kWh. From 0, it follows

        s[t] = decay * s[t-1] + taken - given + inflow,     floor <= s <= ceiling,
        0 <= taken <= most_in,     0 <= given <= most_out.

    In a period a load draws `least + taken - round_trip * given` kWh, at a cost of
    `cost_in * taken + cost_out * given`. Every array is (loads, periods).
    """

    decay: Floats
    inflow: Floats
    most_in: Floats
    most_out: Floats
    floor: Floats
    ceiling: Floats
    least: Floats
    round_trip: Floats
    cost_in: Floats
    cost_out: Floats

    @classmethod
    def joined(cls, parts: Sequence[Tubes]) -> Tubes:
        """Put the loads of some tubes end to end."""
        return cls._make(map(np.vstack, zip(*parts, strict=True)))

    def take(self, which: Any) -> Tubes:
        """Return the entries that a NumPy index picks from each array."""
        return Tubes._make(array[which] for array in self)

    def tightened(self) -> Tubes:
        """Return the tubes with only the states that lie on some feasible path.

        A limit that a load cannot reach is moved to the nearest state that it can.
        """
        from pyomo_dr.bids.virtual.kernels import tighten

        floor, ceiling = tighten(self.packed())
        return self._replace(floor=floor, ceiling=ceiling)

    def packed(self) -> Tubes:
        """Return the arrays in the one layout for which the kernels are compiled."""
        return Tubes._make(np.require(array, float, ["C", "W"]) for array in self)

    def path(self, net: Floats) -> Floats:
        """Return the states that follow from `taken - given` in each period."""
        from pyomo_dr.bids.virtual.kernels import path

        return path(self.packed(), net)

    @property
    def stays(self) -> Ints:
        """A number from 1 for each run of periods in which a load can act, and 0 elsewhere."""
        present = self.most_in + self.most_out > 0
        return present * np.cumsum(present & ~before(present)).reshape(present.shape)

    @property
    def leaks(self) -> Bools:
        """Whether each load's state decays in some period."""
        return (self.decay != 1).any(axis=1)

    @property
    def gives(self) -> Bools:
        """Whether each load can give energy back in some period."""
        return self.most_out.any(axis=1)


def before(states: Any) -> Any:
    """Return the value at each period's start, from those at the periods' ends. The first is 0."""
    return np.pad(states[:, :-1], ((0, 0), (1, 0)))


def tubes_of(chain: Chain) -> tuple[Tubes, Floats]:
    """Return a chain's loads as tightened tubes, and the cost in $ that each has on top.

    A soft band becomes a hard one that takes in the states of the load's baseline. So no path
    costs more in discomfort than the baseline does.
    """
    arrays, hours = chain.arrays, chain.arrays.steps
    initial, final, final_max, bounded = (
        arrays.scalars[:, [column]] for column in (INITIAL, FINAL, FINAL_MAX, BOUNDED)
    )
    periods, (first, stop) = np.arange(chain.periods), arrays.stay.T[:, :, None]
    staying, present = (first <= periods) & (periods < stop), chain.table(chain.presence())
    kwh = np.where(bounded > 0, chain.spread(hours / arrays.gain_in), 1.0)  # in a unit of state
    decay = arrays.decay * kwh / np.hstack([kwh[:, :1], kwh[:, :-1]])
    least, round_trip = staying * hours * arrays.low, chain.spread(arrays.gain_in / arrays.gain_out)
    cost_in, cost_out = (chain.table(cost) / hours for cost in chain.cell_costs())
    floor = np.maximum(arrays.floor, np.where(periods == stop - 1, final, -np.inf))
    ceiling = np.minimum(arrays.ceiling, np.where(periods == stop - 1, final_max, np.inf))
    tubes = Tubes(
        decay=np.where(staying & (np.abs(decay - 1) > NO_LEAK), decay, 1.0),
        inflow=least + (staying & (periods == first)) * arrays.decay * initial * kwh,
        most_in=(present * hours * arrays.high - least).clip(min=0.0),
        most_out=present * hours * arrays.out / round_trip,
        floor=np.where(staying, floor * kwh, -np.inf),
        ceiling=np.where(staying, ceiling * kwh, np.inf),
        least=least,
        round_trip=round_trip,
        cost_in=cost_in,
        cost_out=cost_out * round_trip,
    )
    costs = arrays.scalars[:, FIXED_COST] + (cost_in * least).sum(axis=1)
    if chain.band is not None:
        taken, given = (hours * chain.table(flow) for flow in chain.baseline_and_peaks()[0].T)
        states, price = tubes.path(taken - least + given / round_trip), staying * chain.band.cost
        low = np.where(price > 0, chain.band.low * kwh, -np.inf)
        high = np.where(price > 0, chain.band.high * kwh, np.inf)
        costs = costs + (price / kwh * np.abs(states - states.clip(low, high))).sum(axis=1)
        tubes = tubes._replace(
            floor=np.maximum(tubes.floor, np.minimum(low, states)),
            ceiling=np.minimum(tubes.ceiling, np.maximum(high, states)),
        )
    return tubes.tightened(), costs
