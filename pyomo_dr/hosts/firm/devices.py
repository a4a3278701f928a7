"""A firm fleet at device level: every load of every scenario."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.loads.bid_rows import both_signs
from pyomo_dr.modeling.component import DemandResponse
from pyomo_dr.steps.firm.scenarios import Scenarios


def define_scenarios(block: BlockData, scenarios: Scenarios) -> list[Any]:
    """Write every scenario of a firm fleet on a block, and return the fleet's kW in each period.

    Where scenarios may be left out, the binary variables `left_out` choose them, which is exact.
    """
    periods, fleets = range(scenarios.periods), dict(enumerate(scenarios.fleets))
    at = scenarios.coordinates
    spare, mean = len(fleets) - scenarios.needed, scenarios.mean.tolist()
    block.scenario = DemandResponse(list(fleets), loads=fleets, unit="kW", device_level=True)
    block.shift, block.rules = pyo.Var(periods), pyo.ConstraintList()
    block.left_out = pyo.Var(list(fleets) if spare else [], domain=pyo.Binary)
    if spare:
        block.rules.add(pyo.quicksum(block.left_out.values()) <= spare)
    if scenarios._priced:
        block.added_cost = pyo.Var()
        block.cost = pyo.Expression(expr=mean[at.cost] + block.added_cost)

    # A scenario that is left out can keep to its baseline, which is within these of any shift.
    each_period = at.vector(power=both_signs(np.eye(at.periods)))
    most_power = scenarios.reach(each_period).reshape(-1, at.periods).max(axis=0).tolist()
    most_cost = float(scenarios.reach(at.vector(cost=-1.0)[None]).max())
    for s, baseline in enumerate(scenarios.baselines.tolist()):
        scenario, free = block.scenario[s], block.left_out[s] if spare else 0
        for t in periods:
            miss = scenario.power[t] - baseline[t] - block.shift[t]
            block.rules.add(miss <= most_power[t] * free)
            block.rules.add(miss >= -most_power[t] * free)
        if scenarios._priced:
            block.rules.add(
                scenario.cost - baseline[at.cost] - block.added_cost <= most_cost * free
            )
    return [mean[t] + block.shift[t] for t in periods]
