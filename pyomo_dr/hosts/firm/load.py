"""A firm fleet as one load, which answers by a search of its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats, row_sizes
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.fleet.runners import progress
from pyomo_dr.fleet.shards import Extent, Shard
from pyomo_dr.hosts.firm.devices import define_scenarios
from pyomo_dr.hosts.tracking import Request, nearest_schedule
from pyomo_dr.limits import AUDIT
from pyomo_dr.problem.one_fleet import NAME, SLOPE, minimising, one_fleet
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import LOOSE_GAP
from pyomo_dr.steps.firm.check import Check
from pyomo_dr.steps.firm.scenarios import Scenarios
from pyomo_dr.steps.pipeline import pipeline
from pyomo_dr.sweep.runs import Query
from pyomo_dr.sweep.windows import Windows


@dataclass(frozen=True)
class Extreme:
    """A firm fleet's best `profile` along a direction, which ends with its cost.

    `most` is a proven bound on `direction @ profile`, and `served` has the names of the scenarios
    that can deliver the profile.
    """

    profile: Floats
    most: float
    served: list[Any]


class FirmLoad(Scenarios):
    """The one member of a FirmFleet."""

    def __repr__(self) -> str:
        return f"<FirmFleet: {self.needed} of {len(self.fleets)} scenarios>"

    def shard(self) -> Shard:
        return FirmShard(self)

    def _define(self, block: BlockData, i: int) -> list[Any]:
        return define_scenarios(block, self)

    def serving(self, profile: Floats) -> list[Any]:
        shift = self.coordinates.vector(profile - self.mean_power)
        pairs = zip(self.names, self.fleets, strict=True)
        return [name for name, fleet in pairs if not Check(fleet).miss(shift).kilowatts]

    def costs(self, power: Floats) -> Floats:
        at, added = self.coordinates, []
        for fleet, baseline in zip(self.fleets, self.baselines, strict=True):
            request = Request((baseline - self.mean)[at.power] + power[0], AUDIT)
            schedule = nearest_schedule(fleet, request, Settings())
            added.append(schedule.total_cost - baseline[at.cost] if schedule.met else np.inf)
        return np.array([self.mean[at.cost] + sorted(added)[self.needed - 1]])

    def narrowed(self, direction: Floats) -> Scenarios:
        if self.needed == len(self.fleets):
            return self
        served = next(self.extremes(direction[None])).served
        return self.only(self.names.index(name) for name in served[: self.needed])

    def extremes(self, directions: Floats) -> Iterator[Extreme]:
        """Yield the best profile along each direction, which may leave out the loads' cost."""
        problem = one_fleet(Fleet(self), priced=directions.shape[1] > self.periods)
        block, solve = problem.fleets[0], pipeline()
        for direction in progress(directions, len(directions), "firm profiles"):
            slopes = direction[block.entries] * block.units
            factor = SLOPE / float(row_sizes(slopes))
            settings = Settings(acceptable_gap=LOOSE_GAP, break_ties=True)
            result = solve(minimising(problem, -factor * slopes), settings)
            schedule = result.schedules[NAME]
            profile = self.coordinates.vector(schedule.delivered, schedule.total_cost)
            yield Extreme(profile, -result.bound / factor, schedule.served)


@dataclass(frozen=True)
class FirmShard(Shard):
    """The shard that answers a fleet's questions for a firm fleet.

    The sides of its outer rows come from each scenario alone. That is quick, but they need not
    touch the firm fleet's set.
    """

    load: FirmLoad

    def support(self, query: Query) -> Floats:
        most = [oracle.limits(query) for oracle in self.load.oracles]
        return self._limits(most, query.directions)

    def limits(self, directions: Floats) -> Floats:
        return self._limits([oracle.worth(directions) for oracle in self.load.oracles], directions)

    def envelope(self, steps: Floats, cumulative: bool) -> Floats:
        def along_the_rows(baseline: Floats) -> Floats:
            power = baseline[self.load.coordinates.power]
            values = (steps * power).cumsum() if cumulative else power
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
        return self.load.mean_power[None]

    @property
    def extent(self) -> Extent:
        return Extent(self.load.size, self.load.size)

    def _limits(self, most: list[Floats], directions: Any) -> Floats:
        load = self.load
        at_mean = directions @ load.mean[: directions.shape[1]]
        return at_mean + load.common(load.beyond_baselines(most, directions))
