"""A sample of a problem's loads that stands for them all, whose prices are a place to start.

From the baseline, most of a search's rounds go into finding the level of the prices. A sample finds
it at a fraction of the work. A large sample starts from a sample of its own.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.loads.array_loads import ArrayLoads
from pyomo_dr.loads.base import Loads
from pyomo_dr.problem.problem import Problem

ONE_IN = 8  # a sample has one in so many loads
LEAST_LOADS = 64  # a sample is worth solving if so many of its loads need an LP


def sampled(problem: Problem) -> Problem | None:
    """Return the problem with a sample of its loads, if enough of those need an LP."""
    shards = [shard for block in problem.fleets for shard in block.oracle.layout.lps.shards]
    if sum(len(shard.counts) for shard in shards) < ONE_IN * LEAST_LOADS or not problem.convex:
        return None
    samples = [
        Fleet(list(map(_some_of, block.fleet.members)), client=block.fleet._client)
        for block in problem.fleets
    ]
    if 2 * sum(map(len, samples)) > sum(len(block.fleet) for block in problem.fleets):
        return None  # as of many tiny fleets, or of loads that are no arrays
    pairs = zip(problem.fleets, samples, strict=True)
    return replace(problem, fleets=[replace(block, fleet=sample) for block, sample in pairs])


def _some_of(loads: Loads) -> Loads:
    """Return a seeded sample of some loads, with counts that add up to those of all."""
    if not isinstance(loads, ArrayLoads) or len(loads) == 0:
        return loads
    drawn = np.random.default_rng(0).choice(
        len(loads), math.ceil(len(loads) / ONE_IN), replace=False
    )
    some = loads._take(np.sort(drawn))
    return some._changed(count=some.count * (loads.count.sum() / some.count.sum()))
