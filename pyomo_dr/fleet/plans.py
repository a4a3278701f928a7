"""A shard's feasible schedules, which rounds of transfers improve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pyomo_dr.arrays import Floats, Ints, ranges
from pyomo_dr.fleet.shards import ChainShard
from pyomo_dr.sweep.chain import plain
from pyomo_dr.sweep.spread import Spread

if TYPE_CHECKING:
    from pyomo_dr.sweep.transfers import Offer, Transfers


@dataclass(frozen=True)
class Plan:
    """The schedules of a shard's loads, and the transfers that they have on offer.

    Few loads would give too few transfers, so load `i` is split into `copies[i]` equal fractions
    with a schedule each. Every step returns a new plan, so that Dask can replay a lost one.
    """

    shard: ChainShard
    copies: Ints
    flows: Floats  # the kW taken and given back in each cell of each fraction, as one flat array
    offer: tuple[Transfers, Offer] | None = None

    @classmethod
    def at_baseline(cls, shard: ChainShard) -> Plan:
        """Return the plan in which every load is at its baseline."""
        whole = np.ones(len(shard.chain), dtype=np.int64)
        return cls(shard, whole, shard.baseline_flows.ravel())

    def split(self, fraction: float) -> Plan:
        """Return the plan with large fractions split, to about `fraction` kW of peak each."""
        shard = self.shard
        parts = (
            (shard.counts * shard.peaks / self.copies / fraction).round().clip(min=1).astype(int)
        )
        if (parts == 1).all():
            return self
        cells = _cells(np.repeat(shard.chain.lengths, self.copies), np.repeat(parts, self.copies))
        return Plan(shard, self.copies * parts, self.flows.reshape(-1, 2)[cells].ravel())

    def after(self, weights: Floats) -> Plan:
        """Carry out the transfers on offer, each to the share that `weights` gives its pool."""
        from pyomo_dr.sweep.transfers import carry_out

        if self.offer is None:
            return self
        return replace(self, flows=carry_out(self.flows, self.offer[0], plain(weights)), offer=None)

    def offering(self, spread: Spread, seed: int) -> Plan:
        """Offer the transfers towards each fraction's best answer, at prices from `spread`."""
        return self._offering(spread, seed, np.empty(0))

    def returning(self, spread: Spread) -> Plan:
        """Offer the transfers back to the baseline, graded at the centre of `spread`.

        Each load's fractions are joined first, so that they cannot work against each other unseen.
        """
        return self._joined()._offering(spread, 0, self.shard.baseline_flows.ravel())

    def _joined(self) -> Plan:
        return Plan(self.shard, np.ones_like(self.copies), self.load_flows().ravel())

    def _offering(self, spread: Spread, seed: int, aim: Floats) -> Plan:
        from pyomo_dr.sweep.transfers import Room, propose

        chain, room = self.shard.chain, Room.of(self.flows, self.shard.chain.reserve)
        loads = self.copies, plain(self.shard.counts), self.shard.peaks, self.flows
        spread = Spread(*map(plain, spread))
        count = propose(chain.packed(), chain.extras(), *loads, spread, seed, aim, room)
        return replace(self, offer=room.offer(count, chain.periods))

    def pools(self) -> Offer:
        """Return the transfers on offer, pooled into columns for the master."""
        assert self.offer is not None
        return self.offer[1]

    def load_flows(self) -> Floats:
        """Return the kW taken and given back in each cell, as the mean of its load's fractions."""
        flows = self.flows.reshape(-1, 2)
        if (self.copies == 1).all():
            return flows
        lengths = self.shard.chain.lengths
        cells = _cells(lengths, self.copies)
        sums = [np.bincount(cells, side, lengths.sum()) for side in flows.T]
        return np.stack(sums, axis=1) / np.repeat(self.copies, lengths)[:, None]

    def total(self) -> Floats:
        """Return the loads' summed profile."""
        return self.shard.total(self.load_flows(), self.flows, self.copies)

    def schedules(self) -> Floats:
        """Return a row for each load: its kW in each period, and then any up and down reserve."""
        chain, flows = self.shard.chain, self.load_flows()
        power = chain.table(flows[:, 0] + flows[:, 1])
        if not self.shard.coordinates.reserve:
            return power
        return np.hstack([power, *map(chain.table, chain.reserves(flows))])


def _cells(lengths: Ints, copies: Ints) -> Ints:
    """Return the cells of some stays, with each stay repeated so many times."""
    starts = np.cumsum(lengths) - lengths
    return ranges(np.repeat(starts, copies), np.repeat(lengths, copies))
