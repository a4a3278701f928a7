"""Blocks at device level, whose loads are part of the model itself."""

from __future__ import annotations

from functools import partial

import numpy as np
import pyomo.environ as pyo

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.hosts.pyomo.parts import ModelParts
from pyomo_dr.lp.program import Compiler
from pyomo_dr.modeling.block import DemandResponseData
from pyomo_dr.problem.activity import Activity
from pyomo_dr.problem.schedule import Schedule


def device_activity(parts: ModelParts, compiler: Compiler) -> Activity | None:
    """Measure how far such loads are from their baseline: in power, and in what they discharge."""
    flows, rests = [], []
    for block in _blocks(parts):
        members = block.loads.members
        baselines = np.vstack([member.preferred(np.arange(len(member))) for member in members])
        for device, baseline in zip(block.device.values(), baselines, strict=True):
            flows += device.power.values()
            rests.append(baseline)
            if (discharge := device.component("discharge")) is not None:
                flows += discharge.values()
                rests.append(np.zeros(len(discharge)))
    if not flows:
        return None
    matrix, constants = compiler.rows(flows, flows)
    return Activity(matrix, np.concatenate(rests) - constants, np.ones(len(flows)))


def device_schedules(parts: ModelParts) -> dict[str, Schedule]:
    """Read their schedules off the model, by each block's name."""
    return {block.name: _schedule(block) for block in _blocks(parts)}


def device_directions(parts: ModelParts) -> dict[str, Floats]:
    """Return what their loads maximise, from the duals of the rows that add them up."""
    found, duals = {}, parts.duals
    for block in _blocks(parts):
        of_power = [duals.get(row, 0.0) for row in block.total.values()]
        of_cost = duals.get(block.total_cost, 0.0) if block.priced else 0.0
        found[block.name] = -parts.sense * Coordinates(len(of_power)).vector(of_power, of_cost)
    return found


def _blocks(parts: ModelParts) -> list[DemandResponseData]:
    return [block for block in parts.blocks if block.device_level]


def _schedule(block: DemandResponseData) -> Schedule:
    power = np.array(
        [
            [pyo.value(x, exception=False) or 0.0 for x in device.power.values()]
            for device in block.device.values()
        ]
    )
    schedule = Schedule(block.loads, block.profile(), power.sum(axis=0), partial(np.array, power))
    schedule.total_cost = pyo.value(block.device_cost())
    return schedule
