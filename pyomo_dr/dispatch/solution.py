"""What a solve found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.parts import ModelParts
from pyomo_dr.dispatch.schedule import Schedule
from pyomo_dr.errors import InputError
from pyomo_dr.modeling.block import DemandResponseData


@dataclass(frozen=True)
class Solution:
    """What `solve` found.

    objective, bound: the true optimum lies between them.
    status: "optimal" (the gap is closed), "limit" (rounds or time ran out first) or "stalled" (the
        solver's precision did). A nonlinear model has "locally optimal" in place of the first,
        and an infinite bound.
    certified: whether the answer passed its audit, and every block's dispatch is deliverable. One
        made from a bare Polytope is not; any other cause comes with a warning.
    rounds, round_seconds: how often the solver ran, and the time that each round took.
    duals: each constraint's dual, with any integer variables held fixed.
    schedules: a Schedule for each block that has loads, by the block's name.
    least_size: a thousandth of what the objective's terms would come to if none cancelled. It
        gives the gap a meaning where the optimum is near zero.
    faults: what the audit found wrong.
    directions: by block name, the gain in the objective for each kW in each period, and then for
        each $ of the loads' cost. `prices` gives that in $/kWh.
    """

    objective: float
    bound: float
    status: str
    certified: bool
    rounds: int
    round_seconds: tuple[float, ...] = field(repr=False)
    duals: Mapping[Any, float] = field(repr=False)
    schedules: Mapping[str, Schedule] = field(repr=False)
    least_size: float = field(default=0.0, repr=False)
    faults: tuple[str, ...] = field(default=(), repr=False)
    directions: Mapping[str, Floats] = field(default_factory=dict, repr=False)

    @property
    def gap(self) -> float:
        """`|objective - bound|`, relative to the objective, or to `least_size` if that is more."""
        return abs(self.objective - self.bound) / (max(abs(self.objective), self.least_size) or 1.0)

    def schedule(self, block: DemandResponseData) -> Schedule:
        """Return the schedules of one block's loads."""
        if not isinstance(block, DemandResponseData):
            raise InputError(f"schedule needs one DemandResponse block; got {block!s:.60}")
        if block.fleet is None:
            raise InputError(
                f"{block.name} was made from a bid, which has no loads; whoever has them can call "
                "disaggregate(fleet, block.profile())"
            )
        found = self.schedules.get(block.name)
        if found is None or found.fleet is not block.fleet:
            raise InputError(f"{block.name} was not an active block of the solved model")
        return found

    def prices(self, block: DemandResponseData) -> Floats:
        """Return the price that a block's loads face in each period, in $/kWh.

        Where the objective weights the loads' own cost, the prices are per unit of that weight.
        """
        steps, direction = self.schedule(block).fleet.time.steps, self.directions[block.name]
        return -direction[:-1] / steps / (-direction[-1] or 1.0)

    def served(self, block: DemandResponseData) -> list[Any]:
        """Return the names of the scenarios that can deliver the shift of a block's FirmFleet."""
        return self.schedule(block).served


def device_schedules(parts: ModelParts) -> dict[str, Schedule]:
    """Read the schedules of the blocks at device level off the model."""
    return {b.name: _device_schedule(b) for b in parts.blocks if b.device_level}


def device_directions(parts: ModelParts, duals: Mapping[Any, float]) -> dict[str, Floats]:
    """Return `Solution.directions` for the blocks at device level."""
    found = {}
    for block in (block for block in parts.blocks if block.device_level):
        rows = [*block.total.values(), block.component("total_cost")]
        prices = [0.0 if row is None else duals.get(row, 0.0) for row in rows]
        found[block.name] = -parts.sense * np.array(prices)
    return found


def _device_schedule(block: DemandResponseData) -> Schedule:
    power = np.array(
        [
            [pyo.value(x, exception=False) or 0.0 for x in d.power.values()]
            for d in block.device.values()
        ]
    )
    fleet = block.loads
    schedule = Schedule(fleet, block.profile(), power.sum(axis=0), partial(np.array, power))
    schedule.total_cost = pyo.value(block.device_cost())
    return schedule
