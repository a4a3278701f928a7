"""Cutting a fleet into shards. The cut depends on the loads alone, never on the machine."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import itemgetter
from typing import Generic, TypeVar

import numpy as np

from pyomo_dr.arrays import Ints, ranges
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.shards import ChainShard, LaneShard, LpShard, SelfAnsweringShard, Shard
from pyomo_dr.fleet.uncertain import UncertainLoad
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.reserve import Calls, Holding
from pyomo_dr.lp.small_lps import HIGHS_LPS, batches
from pyomo_dr.sweep.chain import Chain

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
    """A fleet's distinct loads, cut into shards.

    `chains` has the shards for the sweep, `lps` those that need LPs, and `uncertain` the firm
    fleets. For each load of the fleet, `twins` has the position of the first identical one, and
    `counts` how many loads it answers for, which is 0 for a repeat. With `calls`, the loads answer
    for their reserve too.
    """

    def __init__(
        self, members: Sequence[Loads], calls: Calls | None = None, merge: bool = True
    ) -> None:
        self.members, self._calls = members, calls
        self.coordinates = Coordinates(members[0].periods, calls is not None)
        self.starts = np.cumsum([0, *map(len, members)])
        self.twins = self._find_twins() if merge else np.arange(self.starts[-1])
        own_counts = np.concatenate([member.count for member in members])
        self.counts = np.bincount(self.twins, own_counts, len(self.twins)).astype(float)
        self.chains: Shards[ChainShard] = Shards()
        self.lps: Shards[LpShard] = Shards()
        self.uncertain: Shards[Shard] = Shards()
        self._share = max(1, math.ceil(np.count_nonzero(self.counts) / SHARDS))
        for number, member in enumerate(members):
            if isinstance(member, UncertainLoad):
                self.uncertain.add(member.shard(), self.starts[[number]])
        slow = [
            self._add_member(n) for n, m in enumerate(members) if not isinstance(m, UncertainLoad)
        ]
        self._add_lps([piece for pieces in slow for piece in pieces])
        if len(self.twins) == 0:  # one shard with no loads answers 0 to every question
            none = Chain.build(0, Horizon(self.coordinates.periods), high=0.0)
            self.chains.add(ChainShard(none, self.counts, self.coordinates), self.twins)

    def _holds(self, number: int) -> bool:
        return self._calls is not None and self._calls.holders[number]

    def _add_member(self, number: int) -> list[tuple[Loads, Ints, int]]:
        """Add the shards of a member's chain loads, and return the loads that need an LP.

        Each result is a loads object, the positions of those loads in it, and where the member
        starts in the fleet.
        """
        member, start, calls = self.members[number], self.starts[number], self._calls
        distinct = self.counts[start : start + len(member)] > 0
        swept, others = (
            np.flatnonzero(distinct & s) for s in (member._sweeps(), ~member._sweeps())
        )
        if calls is not None and self._holds(number) and not calls.are_short:
            return [(Holding(member, calls), swept, start), (member, others, start)]
        if member._answers_itself:
            for part in np.split(others, range(0, len(others), MOST_CHAIN_LOADS))[1:]:
                contents = [member._take(part)], self.counts[start + part], self.coordinates
                self.lps.add(SelfAnsweringShard(*contents), start + part)
            return []
        if len(swept):
            self._add_chains(replace(member._chain(), reserve=self._holds(number)), swept, start)
        return [(member, others, start)]

    def _add_chains(self, chain: Chain, which: Ints, start: int) -> None:
        cells = int(chain.lengths[which].sum())
        shards = max(
            min(len(which) / self._share, cells / LEAST_CHAIN_CELLS),
            len(which) / MOST_CHAIN_LOADS,
            cells / MOST_CHAIN_CELLS,
        )
        for part in np.array_split(which, min(len(which), math.ceil(shards))):
            self.chains.add(
                ChainShard(chain.take(part), self.counts[start + part], self.coordinates),
                start + part,
            )

    def _add_lps(self, pieces: list[tuple[Loads, Ints, int]]) -> None:
        """Add many loads of one shape for the lanes, and any others a few at a time for HiGHS."""
        loads = []
        for number, (form, which, start) in enumerate(pieces):
            *alike, others = form._by_shape(which) if len(which) else [which]
            for part in (part for of_shape in alike for part in batches(of_shape, form.periods)):
                shard = LaneShard([form._take(part)], self.counts[start + part], self.coordinates)
                self.lps.add(shard, start + part)
            loads += [(number, i) for i in others.tolist()]
        step = min(self._share, HIGHS_LPS)
        for first in range(0, len(loads), step):
            members, at = [], []
            for number, of_piece in groupby(loads[first : first + step], key=itemgetter(0)):
                (form, _, start), which = pieces[number], np.array([i for _, i in of_piece])
                members.append(form._take(which))
                at.append(start + which)
            positions = np.concatenate(at)
            self.lps.add(LpShard(members, self.counts[positions], self.coordinates), positions)

    def _find_twins(self) -> Ints:
        families = defaultdict(list)
        for number, member in enumerate(self.members):
            if len(member):
                families[member._family(), self._holds(number)].append(number)
        twins = np.empty(self.starts[-1], dtype=np.int64)
        for numbers in families.values():
            family = [self.members[number] for number in numbers]
            positions = ranges(self.starts[numbers], np.diff(self.starts)[numbers])
            twins[positions] = positions[family[0]._twins(family)]
        return twins
