"""Loads that are a leaky state fed by bounded inputs, whose LP has an exact sweep.

The kernels are imported where they are called, since Numba takes a while to load.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, Ints, ranges
from pyomo_dr.horizon import Horizon
from pyomo_dr.sweep.packed import (
    BOUNDED,
    DELAY_COST,
    FIRST_SHARE,
    FIXED_COST,
    LAST_SHARE,
    SINCE,
    Band,
    Extras,
    Packed,
)
from pyomo_dr.sweep.runs import MIN_RATE, Query
from pyomo_dr.sweep.windows import Windows


class Reach(NamedTuple):
    """What a call on reserve can ask of a load, in each cell.

    `least` and `most` are the kW to which it can be called, and `holds_down` tells whether it holds
    down reserve. From a state between `floor` and `ceiling` at the cell's end, the load can do all
    that it must.
    """

    least: Floats
    most: Floats
    floor: Floats
    ceiling: Floats
    holds_down: Bools


@dataclass(frozen=True)
class Chain:
    """Many loads with power `x = u - v`, each of the form

        s[t] = decay * s[t-1] + gain_in * u[t] - gain_out * v[t],   from s = initial,
        low <= u <= high,   0 <= v <= out,   floor <= s <= ceiling,

    ending between `final` and `final_max`. A load's cost, for periods of `h` hours, is
    `fixed_cost + sum(h * (cost_in * u + cost_out * v))`. With `waiting=(rate, since)`, `cost_in`
    grows by `rate` an hour from the hour `since`. A `band` adds a cost of the states.

    The loads must be feasible, with `gain_in <= gain_out` and `cost_in + cost_out >= 0`.

    A load exists only during its `stay`, and has x = 0 outside it. It has just `shares` of `high`
    and `out` in the stay's first and last period. Left alone, it draws power only to bring s up
    to `target`, at no more than the share `pace` of `high`.
    """

    periods: int
    arrays: Packed
    band: Band | None = None
    reserve: bool = False  # whether the loads answer for reserve, with calls of one period

    @classmethod
    def build(
        cls,
        loads: int,
        horizon: Horizon,
        *,
        high: ArrayLike,
        low: ArrayLike = 0.0,
        out: ArrayLike = 0.0,
        floor: ArrayLike = -np.inf,
        ceiling: ArrayLike = np.inf,
        target: ArrayLike = -np.inf,
        decay: ArrayLike = 1.0,
        gain_in: ArrayLike = 1.0,
        gain_out: ArrayLike | None = None,
        cost_in: ArrayLike = 0.0,
        cost_out: ArrayLike = 0.0,
        initial: ArrayLike = 0.0,
        final: ArrayLike = -np.inf,
        final_max: ArrayLike = np.inf,
        pace: ArrayLike = 1.0,
        fixed_cost: ArrayLike = 0.0,
        waiting: tuple[ArrayLike, ArrayLike] = (0.0, 0.0),
        stay: tuple[Ints, Ints] | None = None,
        shares: tuple[ArrayLike, ArrayLike] = (1.0, 1.0),
        band: Band | None = None,
    ) -> Chain:
        """Pack the parameters, without spreading what loads or periods share.

        Each is a number, one value a load, or, if it varies by period, (loads or 1, periods).
        """
        bounded = any(np.isfinite(limit).any() for limit in (floor, ceiling, final, final_max))
        bounded, periods = bounded or band is not None, horizon.periods
        scalars, span = np.empty((loads, 10)), np.empty((loads, 2), dtype=np.int64)
        for column, value in enumerate(
            (initial, final, final_max, *shares, pace, bounded, fixed_cost, *waiting)
        ):
            scalars[:, column] = value
        span[:, 0], span[:, 1] = stay or (0, periods)
        gain_out = gain_in if gain_out is None else gain_out
        timed = [low, high, out, floor, ceiling, target, np.maximum(decay, MIN_RATE)]
        timed += [gain_in, gain_out, cost_in, cost_out, horizon.steps[None], horizon.middles[None]]
        return cls(periods, Packed(scalars, span, *map(_two_dimensional, timed)), band)

    @classmethod
    def joined(cls, chains: Sequence[Chain]) -> Chain:
        """Put the loads of chains of one `form` end to end."""
        first, stacked = chains[0], partial(_stacked, [len(chain) for chain in chains])
        scalars, stays, *timed = zip(*(chain.arrays for chain in chains), strict=True)
        arrays = Packed(np.vstack(scalars), np.vstack(stays), *map(stacked, timed))
        bands = [chain.band for chain in chains if chain.band]
        band = first.band and Band(*map(stacked, zip(*bands, strict=True)))
        return replace(first, arrays=arrays, band=band)

    def form(self) -> Hashable:
        """Return what chains share if they have the same periods and the same equations."""
        bounded, steps = bool(self.arrays.scalars[:, BOUNDED].any()), self.arrays.steps.tobytes()
        return steps, bounded, self.only_fills(), self.band is None, self.reserve

    def __len__(self) -> int:
        return len(self.arrays.stay)

    @property
    def lengths(self) -> Ints:
        """The number of periods in each load's stay."""
        return self.arrays.stay[:, 1] - self.arrays.stay[:, 0]

    @property
    def has_worth(self) -> bool:
        """Whether a profile depends on the loads' states, and not only on their flows."""
        return self.reserve or self.band is not None

    def cells(self) -> tuple[Ints, Ints]:
        """Return the load and the period of every cell: each period of each stay, in order."""
        lengths = self.lengths
        return np.repeat(np.arange(len(self)), lengths), ranges(self.arrays.stay[:, 0], lengths)

    def presence(self) -> Floats:
        """Return the share of each cell for which its load is plugged in."""
        lengths, scalars = self.lengths, self.arrays.scalars
        shares, ends, staying = np.ones(lengths.sum()), np.cumsum(lengths), lengths > 0
        shares[(ends - lengths)[staying]] = scalars[staying, FIRST_SHARE]
        shares[ends[staying] - 1] *= scalars[staying, LAST_SHARE]
        return shares

    def cell_costs(self) -> tuple[Floats, Floats]:
        """Return the $ that a kW of `u`, and one of `v`, costs in each cell."""
        a, (loads, periods) = self.arrays, self.cells()
        waits = np.maximum(a.middles[0, periods] - a.scalars[loads, SINCE], 0.0)
        cost_in = self.spread(a.cost_in)[loads, periods] + a.scalars[loads, DELAY_COST] * waits
        hours = a.steps[0, periods]
        return hours * cost_in, hours * self.spread(a.cost_out)[loads, periods]

    def fixed_cost(self, counts: Floats) -> float:
        """Return the loads' summed cost if all their inputs were 0."""
        return float(counts @ self.arrays.scalars[:, FIXED_COST])

    def only_fills(self) -> bool:
        """Whether the states never fall, under fixed ceilings: then only the last ones matter."""
        a = self.arrays
        rising = (a.decay == 1).all() and (a.low >= 0).all() and not a.out.any()
        return bool(rising and np.isinf(a.floor).all() and a.ceiling.shape[1] == 1)

    def take(self, which: Ints) -> Chain:
        """Return some of the loads, by ascending position. A run of them shares memory."""
        rows = slice(which[0], which[-1] + 1) if which[-1] - which[0] + 1 == len(which) else which
        arrays = Packed._make(a if len(a) == 1 else a[rows] for a in self.arrays)
        band = self.band and Band._make(a if len(a) == 1 else a[rows] for a in self.band)
        return replace(self, arrays=arrays, band=band)

    def packed(self) -> Packed:
        """Return the arrays, ready for a kernel."""
        return Packed(*map(plain, self.arrays))

    def extras(self) -> Extras | None:
        """Return the soft band and the reserve flag for a kernel, or None if there is neither."""
        if not self.has_worth:
            return None
        return Extras(Band(*map(plain, self.band or np.zeros((3, 1, 1)))), self.reserve)

    def support(self, query: Query, counts: Floats) -> Floats:
        """Return the support of the loads' sum, with each load counted `counts` times."""
        from pyomo_dr.sweep.kernels import run_supports

        discounts = query.rates[:, None] ** np.arange(self.periods + 1)
        runs, discounts = _swept(query.runs), _swept(discounts)
        tables = run_supports(self.packed(), plain(counts), runs, discounts, plain(query.stops))
        return np.vstack(tables)[query.run, query.last] * query.scale

    def window_support(self, windows: Windows, counts: Floats) -> Floats:
        """Return the support of the loads' sum along short rows of a long horizon."""
        from pyomo_dr.sweep.kernels import window_supports

        return window_supports(
            self.packed(), plain(counts), self.periods, plain(windows.starts), plain(windows.rows)
        )

    def vertices(self, directions: Floats, counts: Floats) -> Floats:
        """Return the sum of the loads' maximizers, in the shape of `directions`.

        Directions have a column a period, and may go on with the loads' own cost and reserve.
        """
        from pyomo_dr.sweep.kernels import vertices

        width = directions.shape[1]
        padded = np.zeros(
            (len(directions), max(width, (3 if self.reserve else 1) * self.periods + 1))
        )
        padded[:, :width] = directions
        found = vertices(self.packed(), self.extras(), _swept(padded), plain(counts))
        found[:, self.periods] += self.fixed_cost(counts)
        return found[:, :width]

    def baseline_and_peaks(self) -> tuple[Floats, Floats]:
        """Return the baseline's `u` and `-v` in each cell, and each load's greatest kW."""
        from pyomo_dr.sweep.kernels import baseline_and_peaks

        flows, peaks = baseline_and_peaks(self.packed(), self.periods)
        return flows.reshape(-1, 2), peaks

    def table(self, power: Floats) -> Floats:
        """Lay out one value a cell as (loads, periods)."""
        if len(power) == len(self) * self.periods:
            return power.reshape(len(self), self.periods)
        table = np.zeros((len(self), self.periods))
        table[self.cells()] = power
        return table

    def baselines(self) -> Floats:
        """Return each load's baseline in kW, (loads, periods)."""
        flows = self.baseline_and_peaks()[0]
        return self.table(flows[:, 0] + flows[:, 1])

    def total(self, flows: Floats, counts: Floats) -> Floats:
        """Sum the cells' `u` and `-v`, with each load counted `counts` times.

        The result has the kW of each period, and then the cost, but for that of the states.
        """
        a, (loads, periods) = self.arrays, self.cells()
        power = np.bincount(periods, counts[loads] * (flows[:, 0] + flows[:, 1]), self.periods)
        cost = self.fixed_cost(counts)
        if a.cost_in.any() or a.cost_out.any() or a.scalars[:, DELAY_COST].any():
            cost_in, cost_out = self.cell_costs()
            cost += float(
                np.einsum("c,c", counts[loads], cost_in * flows[:, 0] - cost_out * flows[:, 1])
            )
        return np.append(power, cost)

    def state_total(self, flows: Floats, copies: Ints, counts: Floats, size: int) -> Floats:
        """Return the part of the loads' summed profile that depends on their states.

        That is the cost of any band, and any reserve, in a vector of length `size`. `flows` has
        `copies[i]` schedules of load `i`, which each stand for an equal part of it.
        """
        total = np.zeros(size)
        if (extras := self.extras()) is not None:
            from pyomo_dr.sweep.extras import add_state_totals

            add_state_totals(self.packed(), extras, copies, plain(counts), _swept(flows), total)
        return total

    def reach(self) -> Reach:
        """Return the limits on power and on the state that a call on reserve must keep."""
        from pyomo_dr.sweep.reserve import reaches

        least, most, floor, ceiling, holds_down = reaches(self.packed())
        return Reach(least, most, floor, ceiling, holds_down > 0)

    def reserves(self, flows: Floats) -> Floats:
        """Return the most up and down reserve of each cell, (2, cells), from its two flows."""
        if not self.reserve:
            return np.zeros((2, len(flows)))
        from pyomo_dr.sweep.reserve import reserves

        return reserves(self.packed(), _swept(flows.ravel()))

    def misses(self, power: Floats) -> Floats:
        """Return by how many kW a schedule breaks each load's limits, (loads, periods)."""
        from pyomo_dr.sweep.kernels import misses

        return misses(self.packed(), plain(power))

    def best_powers(self, direction: Floats) -> Floats:
        """Return each load's best kW along a direction that ends with the weight of the cost."""
        from pyomo_dr.sweep.kernels import best_powers

        return best_powers(self.packed(), _swept(direction))

    def best_states(self, directions: Floats) -> Floats:
        """Return the states along each maximizer, (directions, loads, periods); 0 when away."""
        from pyomo_dr.sweep.kernels import best_states

        return best_states(self.packed(), _swept(directions))

    def pinned(self, states: Floats, ends: list[int]) -> Chain:
        """Return the loads with their states held to feasible ones at the end of some periods."""
        floor, ceiling = (
            np.array(self.spread(a)) for a in (self.arrays.floor, self.arrays.ceiling)
        )
        held = np.isin(np.arange(self.periods), ends) & (self.arrays.scalars[:, [BOUNDED]] > 0)
        floor[held] = ceiling[held] = states[held]
        return replace(self, arrays=self.arrays._replace(floor=floor, ceiling=ceiling))

    def within(self, floor: Floats, ceiling: Floats) -> Chain:
        """Return the loads with further limits on their states."""
        floor, ceiling = (
            np.maximum(self.arrays.floor, floor),
            np.minimum(self.arrays.ceiling, ceiling),
        )
        return replace(self, arrays=self.arrays._replace(floor=floor, ceiling=ceiling))

    def spread(self, array: Floats) -> Floats:
        """View one of the timed arrays as (loads, periods)."""
        return np.broadcast_to(array, (len(self), self.periods))


def plain(array: np.ndarray) -> np.ndarray:
    """Give every array one layout, so that each kernel is compiled once."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _swept(array: Floats) -> Floats:
    """Give an array the one writable layout in which a kernel may pass it on to `sweep`.

    Other kernels pass `sweep` arrays of their own, which are writable. Numba would compile it anew
    for each mix of writable and read-only arrays.
    """
    return np.require(array, float, ["C_CONTIGUOUS", "WRITEABLE"])


def _stacked(loads: Sequence[int], arrays: Sequence[Floats]) -> Floats:
    """Join one timed array of several chains, whose lengths are `loads`. A shared row stays one."""
    if all(len(array) == 1 and np.array_equal(array, arrays[0]) for array in arrays):
        return arrays[0]
    stacked = np.empty((sum(loads), max(array.shape[1] for array in arrays)))
    for rows, array in zip(np.split(stacked, np.cumsum(loads)[:-1]), arrays, strict=True):
        rows[:] = array
    return stacked


def _two_dimensional(value: ArrayLike) -> Floats:
    array = np.asarray(value, dtype=float)
    return array if array.ndim == 2 else array.reshape(-1, 1)
