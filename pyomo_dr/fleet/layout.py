"""Cutting a fleet into shards. The cut depends on the loads alone, never on the machine."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from pyomo_dr.arrays import Ints, ranges
from pyomo_dr.fleet.shards import ChainShard, LpShard, Shard
from pyomo_dr.fleet.uncertain import UncertainLoad
from pyomo_dr.loads.base import BATCH_LOADS, Loads

SHARDS = 8  # about so many to a fleet, within these limits
LEAST_CHAIN_CELLS, MOST_CHAIN_CELLS = 2_000, 1_000_000  # periods of all the stays in a shard
MOST_CHAIN_LOADS = 4096

Kind = TypeVar("Kind", bound=Shard)


@dataclass
class Shards(Generic[Kind]):
    """Shards of one kind, and for each the positions of its loads in the fleet."""

    shards: list[Kind] = field(default_factory=list)
    positions: list[Ints] = field(default_factory=list)

    def add(self, shard: Kind, positions: Ints) -> None:
        """Append a shard."""
        self.shards.append(shard)
        self.positions.append(positions)


class Layout:
    """A fleet's distinct loads, as shards of `chains`, of `lps`, and of `uncertain` loads.

    `twins` gives for each load of the fleet the position of the first identical one, and `counts`
    how many loads each stands for.
    """

    def __init__(self, members: Sequence[Loads], merge: bool = True) -> None:
        self.members = members
        self.starts = np.cumsum([0, *map(len, members)])
        self.twins = self._find_twins() if merge else np.arange(self.starts[-1])
        self.counts = np.bincount(self.twins, minlength=len(self.twins)).astype(float)
        self.chains: Shards[ChainShard] = Shards()
        self.lps: Shards[LpShard] = Shards()
        self.uncertain: Shards[Shard] = Shards()
        self._share = math.ceil(np.count_nonzero(self.counts) / SHARDS)
        slow: list[Ints] = []
        for member, start in zip(members, self.starts[:-1], strict=True):
            if isinstance(member, UncertainLoad):
                self.uncertain.add(member.shard(), np.array([start]))
                continue
            distinct, sweeps = self.counts[start : start + len(member)] > 0, member.sweeps()
            if len(which := np.flatnonzero(distinct & sweeps)):
                self._add_chains(member, which, start)
            slow.append(start + np.flatnonzero(distinct & ~sweeps))
        self._add_lps(np.concatenate([np.empty(0, dtype=np.int64), *slow]))

    def _add_chains(self, member: Loads, which: Ints, start: int) -> None:
        chain = member.chain()
        cells = int(chain.lengths[which].sum())
        shards = max(
            min(len(which) / self._share, cells / LEAST_CHAIN_CELLS),
            len(which) / MOST_CHAIN_LOADS,
            cells / MOST_CHAIN_CELLS,
        )
        for part in np.array_split(which, min(len(which), math.ceil(shards))):
            self.chains.add(ChainShard(chain.take(part), self.counts[start + part]), start + part)

    def _add_lps(self, every: Ints) -> None:
        step = min(self._share, BATCH_LOADS)
        for first in range(0, len(every), step):
            positions = every[first : first + step]
            numbers = np.searchsorted(self.starts, positions, "right") - 1
            members = [
                self.members[n].take(positions[numbers == n] - self.starts[n])
                for n in np.unique(numbers)
            ]
            self.lps.add(LpShard(members, self.counts[positions]), positions)

    def _find_twins(self) -> Ints:
        families = defaultdict(list)
        for number, member in enumerate(self.members):
            families[member.family()].append(number)
        twins = np.empty(self.starts[-1], dtype=np.int64)
        for numbers in families.values():
            family = [self.members[number] for number in numbers]
            positions = ranges(self.starts[numbers], np.diff(self.starts)[numbers])
            twins[positions] = positions[family[0].twins(family)]
        return twins
