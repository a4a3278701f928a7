"""Blocks at device level, whose loads are part of the model itself."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.hosts.pyomo.parts import ModelParts
from pyomo_dr.limits import NO_SHARE
from pyomo_dr.lp.program import Compiler
from pyomo_dr.modeling.block import DemandResponseData
from pyomo_dr.modeling.device_level import device_cost
from pyomo_dr.problem.activity import Activity
from pyomo_dr.problem.reserve import HeldReserve
from pyomo_dr.problem.schedule import Schedule


def device_activity(parts: ModelParts, compiler: Compiler) -> Activity | None:
    """Return how far the loads at device level are from their baseline, or None if there are none.

    It counts their power, and what they discharge.
    """
    powers: list[Any] = []
    discharges: list[Any] = []
    for block in _blocks(parts):
        members = block.loads.members
        baselines = (row for m in members if len(m) for row in m._guess_baseline().power)
        for device, baseline in zip(block.device.values(), baselines, strict=True):
            share = 1.0 if block.enrolled is None else block.enrolled
            powers += [
                x - share * rest
                for x, rest in zip(device.power.values(), baseline.tolist(), strict=True)
            ]
            for variable in device.component_objects(pyo.Var, descend_into=False):
                if variable.local_name == "v" or variable.local_name.endswith("discharge"):
                    discharges += variable.values()
    if not (flows := powers + discharges):
        return None
    matrix, constants = compiler.rows(flows, flows)
    return Activity(matrix, -constants, np.ones(len(flows)), len(powers))


def device_schedules(parts: ModelParts) -> dict[str, Schedule]:
    """Read the schedule of each block at device level off the model, by the block's name."""
    return {block.name: _schedule(block) for block in _blocks(parts)}


def device_directions(parts: ModelParts) -> dict[str, Floats]:
    """Return what the loads of each block at device level maximise, by the block's name.

    It is read from the duals of the rows that add the loads up.
    """
    found, duals = {}, parts.duals
    for block in _blocks(parts):
        of_power = [duals.get(row, 0.0) for row in block.total.values()]
        of_cost = duals.get(block.total_cost, 0.0) if block.priced else 0.0
        rows = [*block.total_up.values(), *block.total_down.values()] if block.calls else []
        at, of_reserve = Coordinates(len(of_power), bool(rows)), [duals.get(r, 0.0) for r in rows]
        found[block.name] = -parts.sense * at.vector(of_power, of_cost, of_reserve)
    return found


def _blocks(parts: ModelParts) -> list[DemandResponseData]:
    return [block for block in parts.blocks if block.device_level]


def _schedule(block: DemandResponseData) -> Schedule:
    """Read one block's schedule off its devices.

    With an enrolled share, the devices' expressions are that share of an enrolled load's.
    """
    fleet, share = block.loads, 1.0 if block.enrolled is None else pyo.value(block.enrolled)
    share = float(np.clip(share, 0.0, 1.0))
    power, of_one = _table(block, "power"), 1 / max(share, NO_SHARE)
    delivered = fleet.counts @ power + ((1 - share) * fleet.baseline() if share < 1 else 0.0)
    power = of_one * power if share >= NO_SHARE else fleet.baselines()
    schedule = Schedule(fleet, block.profile(), delivered, partial(np.array, power))
    schedule.total_cost, schedule.enrolled = pyo.value(device_cost(block)), share
    if block.calls is not None:
        offers = np.hstack([_table(block, "up"), _table(block, "down")])
        sold = block.kilowatts * np.array(
            [variable.value or 0.0 for variable in block.reserves()]
        ).clip(0.0)
        build, weights = partial(np.hstack, [power, of_one * offers]), share * fleet.counts
        schedule.reserve = HeldReserve(block.calls, sold, fleet.counts @ offers, build, weights)
    return schedule


def _table(block: DemandResponseData, name: str) -> Floats:
    """Return the values of each device's expressions of this name, or 0 where it has none."""
    table = np.zeros((len(block.device), len(block.power)))
    for i, device in enumerate(block.device.values()):
        if (expressions := device.component(name)) is not None:
            table[i] = [pyo.value(x, exception=False) or 0.0 for x in expressions.values()]
    return table
