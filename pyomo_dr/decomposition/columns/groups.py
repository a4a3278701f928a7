"""Groups of LP loads whose best profiles are mixed as one, and the vertices that they have."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.decomposition.linking import Link

DIGITS = 10  # vertices that agree to so many digits of their group's size count as one


@dataclass
class Vertex:
    """A best profile for each load of a group. Its column is `weight * the group's size`.

    A column of bare weights would have reduced costs so large that their rounding exceeds the
    solver's tolerance, and the solver might never finish.
    """

    group: int
    steps: Floats  # each load's profile less its baseline
    total: Floats  # the sum of those
    move: Floats  # the profile of a value of 1
    activity: float  # the change of power that a value of 1 makes, in the fleet's unit of power
    column: int = -1
    idle: int = 0  # rounds since a solution used it

    @property
    def key(self) -> tuple[int, bytes]:
        """What only the same vertex shares."""
        return self.group, self.move.tobytes()


class Groups:
    """A fleet's distinct LP loads, cut into up to `most` groups of neighbouring positions."""

    def __init__(self, link: Link, most: int) -> None:
        shards, self._kilowatts = link.oracle.layout.lps.shards, link.block.kilowatts
        self._power = link.block.coordinates.power
        self.counts = np.concatenate([shard.counts for shard in shards])  # of identical loads
        loads = len(self.counts)
        self.count = min(loads, most)
        self.of_load = np.arange(loads) * self.count // loads
        starts = np.searchsorted(self.of_load, np.arange(self.count + 1)).tolist()
        self.members = [slice(first, stop) for first, stop in pairwise(starts)]
        peaks = self.counts * np.concatenate([shard.peaks for shard in shards])
        sizes = np.bincount(self.of_load, peaks) / self._kilowatts
        self.sizes: Floats = np.where(sizes > 0, sizes, 1.0)  # in the fleet's unit of power

    def vertices(self, profiles: Floats, baselines: Floats) -> Iterator[Vertex]:
        """Yield the vertex of each group that these profiles take away from its baseline."""
        for group, members in enumerate(self.members):
            steps, counts = profiles[members] - baselines[members], self.counts[members]
            total, size = counts @ steps, self.sizes[group] * self._kilowatts
            move = (total / size).round(DIGITS) * self._kilowatts + 0.0  # which makes -0 into 0
            if move.any():
                activity = counts @ np.abs(steps[:, self._power]).sum(axis=1) / size
                yield Vertex(group, steps, total, move, float(activity))
