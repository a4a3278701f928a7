"""An LP shard's best profiles in round after round, each solve starting where the last ended."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.shards import LpShard
from pyomo_dr.lp.highs_engine import Basis


@dataclass(frozen=True)
class Reply:
    """The best profiles that a shard's loads last gave, as (questions, loads, entries).

    Every question returns a new reply, so that Dask can replay a lost one.
    """

    shard: LpShard
    profiles: Floats
    basis: Basis | None = None
    unproven: int = 0

    @classmethod
    def at_baseline(cls, shard: LpShard) -> Reply:
        """Return a first reply, which has the loads' baselines."""
        return cls(shard, shard.baseline_profiles[None])

    def best_along(self, directions: Floats) -> Reply:
        """Return the reply to some directions, given as (questions, loads or 1, entries)."""
        return Reply(self.shard, *self.shard.best_from(self.basis, directions))
