"""A shard's loads as one sparse LP, with variables only inside each load's stay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.projection import Projection
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.packed import BOUNDED, FINAL, FINAL_MAX, INITIAL


@dataclass(frozen=True)
class Statement:
    """The loads' kW in each cell is `power @ z + offset`, for `z` in `program`.

    Cell `j` is period `periods[j]` of load `loads[j]`, which stands for `counts[loads[j]]` loads.
    The cost of them all is `cost @ z + fixed_cost`.
    """

    program: Program
    power: sparse.csr_array
    offset: Floats
    loads: Ints
    periods: Ints
    counts: Floats
    horizon: int  # its number of periods
    cost: Floats
    fixed_cost: float

    def total(self) -> sparse.csc_array:
        """Return the matrix of the loads' kW in each period and their cost, but for the offset."""
        at, costly = Coordinates(self.horizon), np.flatnonzero(self.cost)
        cells = np.repeat(np.arange(len(self.loads)), np.diff(self.power.indptr))
        data = np.concatenate([self.counts[self.loads[cells]] * self.power.data, self.cost[costly]])
        rows = np.concatenate([self.periods[cells], np.full(len(costly), at.cost)])
        columns = np.concatenate([self.power.indices, costly])
        return sparse.csc_array((data, (rows, columns)), shape=(at.size, len(self.cost)))

    def total_offset(self) -> Floats:
        """Return the offset of those."""
        weighted = self.counts[self.loads] * self.offset
        power = np.bincount(self.periods, weighted, self.horizon)
        return Coordinates(self.horizon).vector(power, self.fixed_cost)

    def schedules(self, values: Floats) -> Floats:
        """Return each load's kW at a solution, (loads, periods)."""
        table = np.zeros((len(self.counts), self.horizon))
        table[self.loads, self.periods] = self.power @ values + self.offset
        return table


def state_lps(lps: Sequence[Projection], stack: Projection, counts: Floats) -> Statement:
    """State loads that are LPs already, and stand side by side in `stack`."""
    costs = [
        np.zeros(lp.power.shape[1]) if lp.cost is None else n * lp.cost
        for n, lp in zip(counts, lps, strict=True)
    ]
    cost = np.concatenate(costs), float(counts @ [lp.fixed_cost for lp in lps])
    horizon = len(stack.offset) // len(counts)
    cells = stack.powered()
    loads, periods = np.divmod(cells, horizon)
    power, offset = stack.power[cells], stack.offset[cells]
    return Statement(stack.program, power, offset, loads, periods, counts, horizon, *cost)


def state_chain(chain: Chain, counts: Floats, units: Floats) -> Statement:
    """State a chain's equations. Each load's inputs are in a unit of `units` kW.

    The columns are every cell's `u`, then `v` where it differs from `-u`, then the states.
    """
    arrays, (loads, periods) = chain.arrays, chain.cells()
    unit = units[loads]

    def by_cell(array: Floats) -> Floats:
        return chain.spread(array)[loads, periods]

    gain_in, gain_out, share = by_cell(arrays.gain_in), by_cell(arrays.gain_out), chain.presence()
    low, high, out = by_cell(arrays.low), share * by_cell(arrays.high), share * by_cell(arrays.out)
    cost_in, cost_out = chain.cell_costs()
    one_input = (gain_in == gain_out) & (cost_in == -cost_out)
    low = np.where(one_input, low - out, low)
    giving = np.flatnonzero(~one_input & (out > 0))
    cells = np.concatenate([np.arange(len(loads)), giving])  # of each input
    signs = np.where(np.arange(len(cells)) < len(loads), 1.0, -1.0)
    lower = np.concatenate([low, np.zeros(len(giving))]) / unit[cells]
    upper = np.concatenate([high, out[giving]]) / unit[cells]

    # Each row ends in a state, and covers the cells since the state before.
    last = periods == arrays.stay[loads, 1] - 1
    ends = np.flatnonzero(last if chain.only_fills() else np.ones(len(loads), dtype=bool))
    ends = ends[arrays.scalars[loads[ends], BOUNDED] > 0]
    state_unit = (unit * gain_in)[ends]
    floor, decay = by_cell(arrays.floor), by_cell(arrays.decay)[ends]
    floor = np.where(last, np.maximum(floor, arrays.scalars[loads, FINAL]), floor)
    ceiling = np.minimum(
        by_cell(arrays.ceiling), np.where(last, arrays.scalars[loads, FINAL_MAX], np.inf)
    )
    opens = np.diff(loads[ends], prepend=-1) != 0
    sides = np.where(opens, decay * arrays.scalars[loads[ends], INITIAL], 0.0) / state_unit
    follows = np.flatnonzero(~opens)
    kept = decay[follows] * state_unit[follows - 1] / state_unit[follows]
    feeding = np.arange(len(cells) if len(ends) else 0)  # the inputs, if there is a state to feed
    fed = np.searchsorted(ends, cells[feeding])
    gains = (signs * np.concatenate([gain_in, gain_out[giving]]) * unit[cells])[feeding]
    own = np.arange(len(ends))
    data = np.concatenate([-gains / state_unit[fed], np.ones(len(ends)), -kept])
    rows = np.concatenate([fed, own, follows])
    columns = np.concatenate([feeding, len(cells) + own, len(cells) + follows - 1])

    program = Program(
        sparse.csr_array((data, (rows, columns)), shape=(len(ends), len(cells) + len(ends))),
        sides,
        sides,
        np.concatenate([lower, floor[ends] / state_unit]),
        np.concatenate([upper, np.maximum(floor, ceiling)[ends] / state_unit]),
    )
    entries = signs * unit[cells], (cells, np.arange(len(cells)))
    power = sparse.csr_array(entries, shape=(len(loads), len(program.lower)))
    cost = np.concatenate([cost_in, cost_out[giving]]) * (unit * counts[loads])[cells]
    costs = np.pad(cost, (0, len(ends))), chain.fixed_cost(counts)
    return Statement(
        program, power, np.zeros(len(loads)), loads, periods, counts, chain.periods, *costs
    )
