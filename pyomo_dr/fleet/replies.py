"""An LP shard's best profiles in round after round, each solve starting where the last ended."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.shards import LpShard
from pyomo_dr.lp.highs_engine import Basis


@dataclass(frozen=True)
class Reply:
    """What a shard's loads last answered, as (questions, loads, their kW and then their cost).

    Every question returns a new reply, so that Dask can replay a lost one.
    """

    shard: LpShard
    profiles: Floats
    basis: Basis | None = None
    unproven: int = 0

    @classmethod
    def left_alone(cls, shard: LpShard) -> Reply:
        """Start from the baseline."""
        return cls(shard, shard.resting[None])

    def best_along(self, directions: Floats) -> Reply:
        """Maximise directions, laid out like `profiles`. One for all loads will also do."""
        return Reply(self.shard, *self.shard.best_from(self.basis, directions))
