"""The pieces of a fleet's work. They depend on the loads alone, never on the machine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.single import SingleLoad
from pyomo_dr.lp.projection import Projection
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.runs import Query

# Groups mix their vertices apart, which takes far fewer rounds. Shards are cut to give about this
# many; a fleet with more shards gathers them into at most twice as many groups.
GROUPS = 8
CHAIN_SHARD, LP_SHARD = 4096, 16  # most distinct loads in one shard


@dataclass(frozen=True)
class ChainShard:
    """Distinct loads that the sweep answers for, each standing for `counts` identical ones."""

    chain: Chain
    counts: Floats

    def support(self, query: Query) -> Floats:
        """Return the sum of the loads' supports."""
        return self.chain.support(query, self.counts)

    def vertices(self, directions: Floats, repeatable: bool) -> Floats:
        """Return the sum of the loads' maximizers. `mix` can rebuild those that are repeatable."""
        return self.chain.vertices(directions, self.counts)

    def baseline(self) -> Floats:
        """Return the sum of what the loads do when left alone."""
        return self.chain.total(self.chain.baseline(), self.counts)

    def mix(self, directions: Floats, weights: Floats, rest: float) -> Floats:
        """Return each load's mix of its maximizers and, with weight `rest`, its baseline."""
        power = self.chain.mix(directions, weights)
        return power + rest * self.chain.table(self.chain.baseline()) if rest else power

    def state_spread(self, centre: Floats, directions: Floats) -> Floats:
        """Return, by period, how far the directions move the states from those of `centre`."""
        states = self.chain.best_states(np.vstack([centre, directions]))
        moved = sum(np.abs(other - states[0]) for other in states[1:])
        return np.einsum("n,nt->t", self.counts, moved / self.chain.arrays.gain_in)

    def pinned_vertices(self, centre: Floats, directions: Floats, ends: list[int]) -> Floats:
        """Like `vertices`, but with the states of `centre` at the end of some periods."""
        pinned = self.chain.pinned(self.chain.best_states(centre[None])[0], ends)
        return pinned.vertices(directions, self.counts)


@dataclass(frozen=True)
class LpShard:
    """The same, for loads that need LP sub-solves.

    They are solved as one LP, which spreads HiGHS's fixed cost and keeps the GIL free for longer.
    """

    loads: Sequence[Projection]
    counts: Floats
    preferred: Floats

    def support(self, query: Query) -> Floats:
        return np.einsum("mt,mt->m", query.directions, self.vertices(query.directions, False))

    def vertices(self, directions: Floats, repeatable: bool) -> Floats:
        return np.einsum("n,mnt->mt", self.counts, self._maximizers(directions, repeatable))

    def baseline(self) -> Floats:
        return np.einsum("n,nt->t", self.counts, self._baselines)

    def mix(self, directions: Floats, weights: Floats, rest: float) -> Floats:
        power = np.einsum("m,mnt->nt", weights, self._maximizers(directions, True))
        return power + rest * self._baselines if rest else power

    def state_spread(self, centre: Floats, directions: Floats) -> Floats:
        return np.zeros(len(centre))

    def pinned_vertices(self, centre: Floats, directions: Floats, ends: list[int]) -> Floats:
        """These loads have no known state to hold, so they keep to one profile throughout."""
        return np.tile(self.vertices(centre[None], False), (len(directions), 1))

    @cached_property
    def _baselines(self) -> Floats:
        return np.array(
            [load.nearest(p) for load, p in zip(self.loads, self.preferred, strict=True)]
        )

    @cached_property
    def _stack(self) -> Projection:
        return Projection.stack(self.loads)

    def _maximizers(self, directions: Floats, cold: bool) -> Floats:
        found = self._stack.maximizers(np.tile(directions, len(self.loads)), cold=cold)
        return found.reshape(len(directions), len(self.loads), directions.shape[1])


Shard = ChainShard | LpShard


class Layout:
    """A fleet's distinct loads, cut into shards, and the shards gathered into groups.

    `twins` gives for each load of the fleet the position of the first identical one, and
    `positions[s]` the loads that shard `s` holds.
    """

    def __init__(self, members: Sequence[Loads]) -> None:
        self.members = members
        self.starts = np.cumsum([0, *map(len, members)])
        self.twins = self._find_twins()
        self.counts = np.bincount(self.twins, minlength=len(self.twins)).astype(float)
        self.shards: list[Shard] = []
        self.positions: list[Ints] = []
        size = math.ceil(np.count_nonzero(self.counts) / GROUPS)
        slow: list[tuple[int, Projection, Floats]] = []
        for member, start in zip(members, self.starts[:-1], strict=True):
            distinct, sweeps = self.counts[start : start + len(member)] > 0, member.sweeps()
            if len(which := np.flatnonzero(distinct & sweeps)):
                chain = member.chain()
                for part in np.array_split(which, math.ceil(len(which) / min(size, CHAIN_SHARD))):
                    self._add(ChainShard(chain.take(part), self.counts[start + part]), start + part)
            if len(which := np.flatnonzero(distinct & ~sweeps)):
                loads = map(member.projection, which.tolist())
                slow += zip(start + which, loads, member.preferred(which), strict=True)
        step = min(size, LP_SHARD)
        for first in range(0, len(slow), step):
            at, projections, preferred = zip(*slow[first : first + step], strict=True)
            self._add(
                LpShard(projections, self.counts[list(at)], np.array(preferred)), np.array(at)
            )
        self.groups = min(len(self.shards), 2 * GROUPS)
        self.group = np.arange(len(self.shards)) * self.groups // len(self.shards)

    def _add(self, shard: Shard, positions: Ints) -> None:
        self.shards.append(shard)
        self.positions.append(positions)

    def _find_twins(self) -> Ints:
        first: dict[object, Ints] = {}
        twins = []
        for member, start in zip(self.members, self.starts[:-1], strict=True):
            key: object = id(member)
            if isinstance(member, SingleLoad):
                key = member.projection(0).key(), member.preferred(np.arange(1)).tobytes()
            if key not in first:
                first[key] = start + member.twins()
            twins.append(first[key])
        return np.concatenate(twins)
