"""A firm fleet as one load, which answers by a search of its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats, row_sizes
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.firm.check import Check
from pyomo_dr.dispatch.firm.devices import define_scenarios
from pyomo_dr.dispatch.firm.scenarios import Scenarios
from pyomo_dr.dispatch.firm.search import FirmSearch
from pyomo_dr.dispatch.goal import Goal
from pyomo_dr.dispatch.host import OWN_PORT, Host
from pyomo_dr.dispatch.nearest import Request, nearest_schedule
from pyomo_dr.dispatch.strategy import Limits, find_dispatch
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.fleet.runners import progress
from pyomo_dr.fleet.shards import Extent, Shard
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.sweep.runs import Query
from pyomo_dr.sweep.windows import Windows

SLOPE = 64.0  # of the objective along a direction's largest entry, which suits the solver


@dataclass(frozen=True)
class Extreme:
    """The best `profile` found along a direction, with its cost, and what it is worth at `most`.

    `kept` are the numbers of the scenarios that it was made for.
    """

    profile: Floats
    most: float
    kept: list[int]


class FirmLoad(Scenarios):
    """The one member of a FirmFleet."""

    def __repr__(self) -> str:
        return f"<FirmFleet: {self.needed} of {len(self.fleets)} scenarios>"

    def shard(self) -> Shard:
        return FirmShard(self)

    def define(self, block: BlockData, i: int) -> list[Any]:
        return define_scenarios(block, self)

    def serving(self, profile: Floats) -> list[Any]:
        shift, pairs = profile - self.mean[:-1], zip(self.names, self.fleets, strict=True)
        return [name for name, fleet in pairs if not Check(fleet).miss(shift).kilowatts]

    def costs(self, power: Floats) -> Floats:
        added = []
        for fleet, baseline in zip(self.fleets, self.baselines, strict=True):
            request = Request((baseline - self.mean)[:-1] + power[0], AUDIT)
            schedule = nearest_schedule(fleet, request, Budget(np.inf, np.inf))
            added.append(schedule.total_cost - baseline[-1] if schedule.met else np.inf)
        return np.array([self.mean[-1] + sorted(added)[self.needed - 1]])

    def narrowed(self, direction: Floats) -> Scenarios:
        if self.needed == len(self.fleets):
            return self
        return self.only(next(self.extremes(direction[None])).kept)

    def extremes(self, directions: Floats) -> Iterator[Extreme]:
        """Yield the best profile along each direction, which may end with the loads' cost."""
        has_cost = directions.shape[1] > self.periods
        host = Host.of_fleet(Fleet(self), priced=has_cost and self.priced)
        units, goal = host.ports[0].units, Goal.of_fleet(self.periods, SLOPE)
        limits = Limits(goal, goal, 1, Budget(np.inf, np.inf))
        search = partial(find_dispatch, make_engine=HighsEngine)
        firm = FirmSearch(host, search, limits)
        for direction in progress(directions, len(directions), "firm profiles"):
            slopes = direction[: len(units)] * units
            factor = SLOPE / float(row_sizes(slopes))
            firm.host = replace(host, costs=-factor * slopes)
            found = firm.run()
            schedule, kept = found.schedules[OWN_PORT], firm.shifts[OWN_PORT][0].kept
            profile = np.append(schedule.delivered, schedule.total_cost)
            yield Extreme(profile, -found.outcome.bound / factor, np.flatnonzero(kept).tolist())


@dataclass(frozen=True)
class FirmShard(Shard):
    """Its limits come from each scenario alone. That is quick, but they need not touch."""

    load: FirmLoad

    def support(self, query: Query) -> Floats:
        most = [oracle.limits(query) for oracle in self.load.oracles]
        return self._limits(most, query.directions)

    def limits(self, directions: Floats) -> Floats:
        return self._limits([oracle.worth(directions) for oracle in self.load.oracles], directions)

    def envelope(self, steps: Floats, cumulative: bool) -> Floats:
        def along_the_rows(baseline: Floats) -> Floats:
            values = (steps * baseline[:-1]).cumsum() if cumulative else baseline[:-1]
            return np.concatenate([values, -values])

        load = self.load
        most = np.array([oracle.envelope(steps, cumulative) for oracle in load.oracles])
        reach = most - [along_the_rows(baseline) for baseline in load.baselines]
        return along_the_rows(load.mean) + load.common(reach)

    def window_support(self, windows: Windows) -> Floats:
        most = [oracle.total(lambda s: s.window_support(windows)) for oracle in self.load.oracles]
        return self._limits(most, windows.matrix(self.load.periods))

    def worth(self, directions: Floats) -> Floats:
        return np.array([extreme.most for extreme in self.load.extremes(directions)])

    def vertices(self, directions: Floats) -> Floats:
        profiles = [extreme.profile for extreme in self.load.extremes(directions)]
        return np.reshape(profiles, (-1, len(self.load.mean)))[:, : directions.shape[1]]

    def baseline(self) -> Floats:
        return self.load.mean

    def baselines(self) -> Floats:
        return self.load.mean[None, :-1]

    @property
    def extent(self) -> Extent:
        return Extent(self.load.size, self.load.size)

    def _limits(self, most: list[Floats], directions: Any) -> Floats:
        load = self.load
        at_mean = directions @ load.mean[: directions.shape[1]]
        return at_mean + load.common(load.beyond_baselines(most, directions))
