"""A shard's loads as one sparse LP, with variables only inside each load's stay."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Cells, Linear
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.projection import Projection
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.packed import BOUNDED, FINAL, FINAL_MAX, FIXED_COST, INITIAL


@dataclass(frozen=True)
class Statement:
    """The loads' profiles are `rows @ z + offset`, for `z` in `program`.

    Row `j` is entry `entries[j]` of the profile of load `loads[j]`, and an entry without a row is
    0. Load `i` stands for `counts[i]` loads.
    """

    program: Program
    rows: sparse.csr_array
    offset: Floats
    loads: Ints
    entries: Ints
    counts: Floats
    coordinates: Coordinates

    def total(self) -> sparse.csc_array:
        """Return the matrix of the sum of the profiles, but for the offset."""
        row = np.repeat(np.arange(len(self.loads)), np.diff(self.rows.indptr))
        entries = (
            self.counts[self.loads[row]] * self.rows.data,
            (self.entries[row], self.rows.indices),
        )
        return sparse.csc_array(entries, shape=(self.coordinates.size, self.rows.shape[1]))

    def total_offset(self) -> Floats:
        """Return the offset of that sum."""
        weighted = self.counts[self.loads] * self.offset
        return np.bincount(self.entries, weighted, self.coordinates.size).astype(float)

    def schedules(self, values: Floats) -> Floats:
        """Return each load's kW at a solution, (loads, periods)."""
        table = np.zeros((len(self.counts), self.coordinates.size))
        table[self.loads, self.entries] = self.rows @ values + self.offset
        return table[:, self.coordinates.power]

    @cached_property
    def power(self) -> Statement:
        """The same, with only the rows of power."""
        at = np.flatnonzero(self.entries < self.coordinates.periods)
        parts = {name: getattr(self, name)[at] for name in ("rows", "offset", "loads", "entries")}
        return replace(self, **parts)


def state_lps(lp: Projection, counts: Floats, at: Coordinates) -> Statement:
    """State loads that stand side by side in an LP already."""
    used = lp.powered()
    loads, entries = np.divmod(used, at.size)
    return Statement(lp.program, lp.power[used], lp.offset[used], loads, entries, counts, at)


def state_chain(chain: Chain, counts: Floats, units: Floats) -> Statement:
    """State a chain's equations. Each load's inputs are in a unit of `units` kW.

    The first rows of the result are the power in each of the chain's cells.
    """
    arrays, equations, at = chain.arrays, Equations(), Coordinates(chain.periods)
    cells = Cells((len(chain), chain.periods), *chain.cells())
    unit, share = cells.of(units), chain.presence()
    gain_in, gain_out = cells.of(arrays.gain_in), cells.of(arrays.gain_out)
    cost_in, cost_out = chain.cell_costs()
    low, high, out = (
        cells.of(arrays.low),
        share * cells.of(arrays.high),
        share * cells.of(arrays.out),
    )
    one_input = (gain_in == gain_out) & (cost_in == -cost_out)  # which then serves both ways
    low = np.where(one_input, low - out, low)
    u = equations.variables("u", cells, low / unit, high / unit) * unit
    v = equations.variables("v", cells, 0.0, out / unit, ~one_input & (out > 0)) * unit
    cost = u * cost_in + v * cost_out
    if arrays.scalars[:, BOUNDED].any():
        inflow = u * gain_in - v * gain_out
        cost = cost + _state_limits(chain, equations, cells, inflow, unit * gain_in)

    profile = Linear.joined([u - v, cells.total(cost) + arrays.scalars[:, FIXED_COST]])
    loads = np.concatenate([cells.loads, np.arange(len(chain))])
    entries = np.concatenate([cells.periods, np.full(len(chain), at.cost)])
    program = equations.program()
    rows = profile.matrix(len(program.lower))
    return Statement(program, rows, profile.constant, loads, entries, counts, at)


def _state_limits(
    chain: Chain, equations: Equations, cells: Cells, inflow: Linear, unit: Floats
) -> Linear:
    """Keep the states, in a unit of so much, within their limits. Return each one's cost."""
    arrays, cost = chain.arrays, Linear.of(np.zeros(len(cells)))
    floor = np.maximum(cells.of(arrays.floor), cells.at_end(arrays.scalars[:, FINAL], -np.inf))
    ceiling = np.minimum(
        cells.of(arrays.ceiling), cells.at_end(arrays.scalars[:, FINAL_MAX], np.inf)
    )
    floor, ceiling = floor / unit, np.maximum(floor, ceiling) / unit
    if chain.only_fills():
        last = cells.last
        filled = inflow + cells.first * cells.of(arrays.scalars[:, INITIAL])
        end = filled.moved(np.cumsum(cells.first) - 1, int(last.sum())) * (1 / unit[last])
        equations.rows("end", cells.where(last), floor[last], end, ceiling[last])
        return cost
    level = equations.variables("state", cells, floor, ceiling)
    before = cells.before(level * unit, arrays.scalars[:, INITIAL])
    equations.equal(
        "balance", cells, level, (before * cells.of(arrays.decay) + inflow) * (1 / unit)
    )
    if chain.band is None:
        return cost
    low, high, price = map(cells.of, chain.band)
    low, high = np.where(price > 0, low / unit, -np.inf), np.where(price > 0, high / unit, np.inf)
    return equations.outside("band", cells, low, level, high) * (price * unit)
