"""Each load's multiples of the prototypes and its fixed path, by one small LP a load."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.bids.virtual.prototypes import Prototypes
from pyomo_dr.bids.virtual.tubes import Tubes, before, tubes_of
from pyomo_dr.fleet.shards import ChainShard
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Cells, Linear
from pyomo_dr.lp.small_lps import LANE_CELLS, LEAST_FOR_LANES
from pyomo_dr.sweep.chain import Chain

MOST_HELD = 12  # batteries in which one load takes part


class Sums(NamedTuple):
    """What some loads add to a bid.

    `multiples` is (batteries, periods). `weighted` has four such tables, in which each load's
    multiple is weighted by its decay, round trip, cost_in and cost_out, and a fifth for its decay
    times cost_in. `energy` and `cost` are the kWh and the $ of the fixed paths.
    """

    multiples: Floats
    weighted: Floats
    energy: Floats
    cost: float

    def plus(self, other: Sums) -> Sums:
        """Return the sums of both sets of loads."""
        pairs: Any = zip(self, other, strict=True)
        return Sums._make(ours + theirs for ours, theirs in pairs)


@dataclass(frozen=True)
class Design:
    """The batteries of a bid: battery `k` is shaped like prototype `turns[k, t]` in period `t`.

    `shapes` has those shapes as tubes, with a row for each battery. A battery has no room in the
    periods between two prototypes.
    """

    prototypes: Prototypes
    turns: Ints
    shapes: Tubes

    @classmethod
    def of(cls, candidates: Prototypes, batteries: list[Ints]) -> Design:
        """Lay out batteries, of which each is given by the numbers of its prototypes."""
        prototypes, periods = candidates.take(np.concatenate(batteries)), len(candidates.prices)
        turns, q = np.empty((len(batteries), periods), dtype=np.int64), 0
        for row, battery in zip(turns, batteries, strict=True):
            row[:] = q + np.searchsorted(
                candidates.spans[battery[1:], 0], np.arange(periods), side="right"
            )
            q += len(battery)
        return cls(prototypes, turns, prototypes.tubes.take((turns, np.arange(periods))))

    def sums(self, shard: ChainShard) -> Sums:
        """Share a shard's loads out among the batteries."""
        loads, size = np.arange(len(shard.counts)), LANE_CELLS // shard.chain.periods
        batches = np.array_split(loads, max(1, len(loads) // max(size, LEAST_FOR_LANES)))
        parts = (self._sums(shard.chain.take(some), shard.counts[some]) for some in batches)
        return reduce(Sums.plus, parts)

    def _sums(self, chain: Chain, counts: Floats) -> Sums:
        (tubes, costs), loads = tubes_of(chain), np.arange(len(chain))
        most, gains = self.prototypes.fits(tubes)
        by_battery = np.add.reduceat(gains, self.turns[:, 0], axis=1)
        slots = min(MOST_HELD, np.count_nonzero(by_battery, axis=1).max())
        held = np.argsort(-by_battery, axis=1, kind="stable")[:, :slots].T
        cells = Cells((len(chain), chain.periods), *chain.cells())
        multiples, taken, given = self._solved(tubes, cells, held, np.where(gains > 0, most, 0.0))

        weights = [tubes.decay, tubes.round_trip, tubes.cost_in, tubes.cost_out]
        weights = [np.ones(taken.shape), *weights, tubes.decay * tubes.cost_in]
        totals = np.zeros((len(weights), *self.turns.shape))
        for batteries in held:
            summing = sparse.csr_array((counts, (batteries, loads)), (len(self.turns), len(loads)))
            table = multiples[loads[:, None], self.turns[batteries]]
            totals += [summing @ (table * weight) for weight in weights]
        energy = tubes.least + taken - tubes.round_trip * given
        costs = costs + (tubes.cost_in * taken + tubes.cost_out * given).sum(axis=1)
        fixed = np.einsum("n,nt->t", counts, energy), float((counts * costs).sum())
        return Sums(totals[0], totals[1:], *fixed)

    def _solved(
        self, tubes: Tubes, cells: Cells, held: Ints, most: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the multiples, (loads, prototypes), and what the fixed paths take and give.

        They have the least expected cost. `held` has a row for each battery that a load may join.
        """
        equations, by_cell = Equations(), tubes.take((cells.loads, cells.periods))
        size = (tubes.most_in + tubes.most_out).max(axis=1)  # the unit of a load's variables
        unit = cells.of(np.where(size > 0, size, 1.0))
        taken = equations.variables("taken", cells, 0.0, by_cell.most_in / unit)
        given = equations.variables("given", cells, 0.0, by_cell.most_out / unit)
        state = equations.variables("state", cells, by_cell.floor / unit, by_cell.ceiling / unit)
        price = self.prototypes.prices[cells.periods]
        cost = taken * (price + by_cell.cost_in) + given * (
            by_cell.cost_out - price * by_cell.round_trip
        )
        costs = self.prototypes.costs(tubes, self.prototypes.responding)

        # What the fixed path and the multiples need between them, at worst.
        least_in, most_in, most_out, highest = taken, taken, given, state
        inflow, widths, found = Linear.of(by_cell.inflow / unit), before(self.shapes.ceiling), []
        for number, batteries in enumerate(held):
            at = batteries[cells.loads], cells.periods
            shape, turn = self.shapes.take(at), self.turns[at]
            first, stop = self.prototypes.spans[turn].T
            largest = most[cells.loads, turn] * ((first <= cells.periods) & (cells.periods < stop))
            # A variable for each period, all of them equal, keeps the LP banded.
            share = equations.variables(f"share_{number}", cells, 0.0, 1.0, largest > 0)
            goes_on = (largest > 0) & (cells.periods > first)
            change = (share - cells.before(share, np.zeros(len(size)))).where(goes_on)
            equations.rows(f"steady_{number}", cells.where(goes_on), 0.0, change, 0.0)
            multiple, begins = share * (largest / unit), (largest > 0) & ~goes_on
            margin = (shape.decay - by_cell.decay) * widths[at]
            least_in += multiple * margin.clip(max=0.0)
            most_in += multiple * (shape.most_in + margin.clip(min=0.0))
            most_out += multiple * shape.most_out
            highest += multiple * shape.ceiling
            inflow -= multiple * shape.inflow
            cost += multiple * (begins * costs[cells.loads, turn])
            found.append((cells.loads[begins], turn[begins], (share * largest).where(begins)))

        reached = cells.before(state, np.zeros(len(size))) * by_cell.decay + taken - given + inflow
        equations.equal("balance", cells, state, reached)
        equations.rows(
            "least_in", cells, np.where(by_cell.decay != 1, 0.0, -np.inf), least_in, np.inf
        )
        for name, need, room in (
            ("most_in", most_in, by_cell.most_in),
            ("most_out", most_out, np.where(by_cell.most_out > 0, by_cell.most_out, np.inf)),
            ("ceiling", highest, by_cell.ceiling),
        ):
            equations.rows(name, cells, -np.inf, need, room / unit)
        values = equations.minimise("virtual_batteries: a load's LP", len(size), [cost])
        multiples = np.zeros(most.shape)
        for loads, turns, multiple in found:
            multiples[loads, turns] = multiple.value(values).clip(min=0.0)
        kwh_in, kwh_out = (cells.array(unit * flow.value(values)) for flow in (taken, given))
        return multiples, kwh_in, kwh_out
