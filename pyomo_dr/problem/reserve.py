"""Each load's share of a fleet's reserve, and the check that it can deliver that."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import SolverError
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.limits import AUDIT, ROUNDING
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.reserve import Calls
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.packed import INITIAL

BATCH_CELLS = 500_000  # loads times periods checked at once, which keeps the memory small


@dataclass(frozen=True)
class HeldReserve:
    """The reserve that a model has `sold`, and that which its loads have `offered`.

    Both are in kW, up in each period and then down. `build` returns a row for each load, with its
    power and then its offers. `weights` is how many enrolled loads each stands for.
    """

    calls: Calls
    sold: Floats
    offered: Floats
    build: Callable[[], Floats]
    weights: Floats

    def power(self) -> Floats:
        """Return each load's planned kW."""
        return self._tables[0]

    @cached_property
    def shares(self) -> Floats:
        """Each load's up and down reserve, (2, loads, periods).

        All sell one share of their offers.
        """
        offers = self._tables[1:].clip(min=0.0) * (self.weights > 0)[:, None]
        sums, sold = (self.weights @ offers)[:, None], self.sold.reshape(2, 1, -1)
        return offers * np.divide(sold, sums, out=np.ones(sums.shape), where=sums > sold)

    def planned(self, fleet: Fleet) -> list[Loads]:
        """Return the members, with stores held to the room that their down reserve needs.

        A store's power alone does not show whether the plan makes that room by waste.
        """
        members = list(fleet.members)
        for number, member in enumerate(members):
            if member._can_waste and self.calls.holders[number]:
                ceiling = np.full((len(member), fleet.periods), np.inf)
                for which, rows, chain in self._batches(fleet, number):
                    ceiling[which, :-1] = self._needed(chain, rows, ROUNDING)[1][:, 1:]
                members[number] = member._kept_below(ceiling)
        return members

    def check(self, fleet: Fleet) -> None:
        """Raise SolverError unless the shares add up, and every load can meet every call."""
        lacking, size = (
            self.sold.reshape(2, -1) - self.weights @ self.shares,
            (self.weights @ np.abs(self._tables)).max(),
        )
        if not lacking.max() <= 10 * AUDIT * max(1.0, size):
            raise SolverError(f"the loads' reserves miss the fleet's by {lacking.max():g} kW")
        for number in np.flatnonzero(self.calls.holders).tolist():
            for _, rows, chain in self._batches(fleet, number):
                for i, t in np.argwhere(self._fails(chain, rows)):
                    raise SolverError(
                        f"load {fleet.ids[rows[i]]!r} cannot deliver its reserve in period {t}"
                    )

    @cached_property
    def _tables(self) -> Floats:
        return np.array(np.split(self.build(), 3, axis=1))

    def _batches(self, fleet: Fleet, number: int) -> Iterator[tuple[Ints, Ints, Chain]]:
        """Yield batches of a member's chain loads, with their positions in it and in the fleet."""
        member, start = fleet.members[number], sum(map(len, fleet.members[:number]))
        chain, swept = member._chain(), np.flatnonzero(member._sweeps())
        for which in np.array_split(
            swept, min(len(swept), 1 + len(swept) * fleet.periods // BATCH_CELLS)
        ):
            yield which, start + which, chain.take(which)

    def _fails(self, chain: Chain, rows: Ints) -> Bools:
        """Tell in which periods the loads' shares cannot be delivered."""
        power, (up, down), reach = self.power()[rows], self.shares[:, rows], chain.reach()
        room = _room(chain, 10 * AUDIT)
        fails = (up > room) & (power - up < chain.table(reach.least) - room)
        fails |= (down > room) & (power + down > chain.table(reach.most) + room)
        floor, ceiling = self._needed(chain, rows, 10 * AUDIT)
        first, initial = chain.arrays.stay[:, :1], chain.arrays.scalars[:, [INITIAL]]
        fails |= (np.arange(chain.periods) == first) & ((initial < floor) | (initial > ceiling))
        floor[:, 0], ceiling[:, 0] = -np.inf, np.inf
        held = chain.within(np.roll(floor, -1, axis=1), np.roll(ceiling, -1, axis=1))
        fails[:, 1:] |= (held.misses(power) > room)[:, :-1]
        return fails

    def _needed(self, chain: Chain, rows: Ints, tolerance: float) -> tuple[Floats, Floats]:
        """Return the least and the most state from which a call can begin, in each period.

        Each call is played out in full, without waste, for each length that it may have.
        """
        arrays, reach, periods = chain.arrays, chain.reach(), np.arange(chain.periods)
        present, power = chain.table(np.ones(len(reach.least))) > 0, self.power()[rows]
        decay, slack = chain.spread(arrays.decay), _room(chain, tolerance) * arrays.gain_in
        limits = []
        for way, share, end in zip(
            (-1, 1), self.shares[:, rows], (reach.floor, reach.ceiling), strict=True
        ):
            called = power + way * share
            inflow = np.minimum(arrays.gain_in * called, arrays.gain_out * called)
            asks = np.where(present & (share > 0), way * chain.table(end) + slack, np.inf)
            most = np.full(power.shape, np.inf)
            for length in range((periods - self.calls.starts).max() + 1):
                # `asks[:, t]` bounds the start of period `t - length`, for a call that ends in `t`.
                ends = periods[length:][
                    self.calls.starts[length:] <= periods[: chain.periods - length]
                ]
                with np.errstate(over="ignore"):
                    asks[:, ends] = (asks[:, ends] - way * inflow[:, ends - length]) / decay[
                        :, ends - length
                    ]
                most[:, ends - length] = np.minimum(most[:, ends - length], asks[:, ends])
            limits.append(way * np.where(present, most, np.inf))
        return limits[0], limits[1]


def _room(chain: Chain, tolerance: float) -> Floats:
    """Return a share of each load's peak power, as a column."""
    return tolerance * np.maximum(chain.baseline_and_peaks()[1], 0.1)[:, None]
