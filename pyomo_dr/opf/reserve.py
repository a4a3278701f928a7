"""Reserve in the DC-OPF, from fleets and generators together."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.opf import network as mp
from pyomo_dr.opf.islands import islands
from pyomo_dr.opf.series import series

WAYS = {"up": 1.0, "down": -1.0}  # the sign with which a call moves a generator's output


def define_reserve(model: BlockData, needs: dict[str, Any], shortfall_cost: float | None) -> None:
    """Add reserve for each way and period, with any shortfall at its cost in the objective.

        sum(reserve[way, g, t]) + sum(the fleets' up or down) + reserve_shortfall = the need
        Pmin <= generation + the reserve that way <= Pmax

    A generator with a ramp limit must also get there from its output in the period before, and
    holds no more than it can ramp in one period.
    """
    model.ways, model.needed = pyo.Set(initialize=list(WAYS)), {}
    for way, given in needs.items():
        need = series(f"reserve_{way}", 0.0 if given is None else given, model.horizon)
        for t in np.flatnonzero(need < 0):
            raise InputError(f"reserve_{way} must be 0 or more; got {need[t]:g} in period {t}")
        model.needed[way] = need.tolist()
    _define_headroom(model)
    _leave_out_idle_islands(model)
    most = 0.0 if shortfall_cost is None else None
    model.reserve_shortfall = pyo.Var(model.ways, model.T, bounds=(0, most))
    model.reserve_need = pyo.Constraint(model.ways, model.T)
    holders = [block for block in model.demand_response.values() if block.calls is not None]
    for (way, t), lacking in model.reserve_shortfall.items():
        held = [model.reserve[way, g, t] for g in model.generators]
        held += [block.component(way)[t] for block in holders]
        model.reserve_need[way, t] = (pyo.quicksum(held) + lacking, model.needed[way][t])
    if shortfall_cost is not None:
        price = as_positive("reserve_shortfall_cost", shortfall_cost, or_zero=True)
        costs = (price * model.horizon.steps).tolist()
        model.cost.expr += pyo.quicksum(
            costs[t] * s for (_, t), s in model.reserve_shortfall.items()
        )


def _leave_out_idle_islands(model: BlockData) -> None:
    """Let an island with no load or fleet hold no reserve, and warn if several others share it."""
    parts, served = islands(model.grid, dclines=True), []
    for island in parts:
        if any(any(model.demand[bus]) or bus in model.demand_response for bus in island):
            served.append(island)
    buses = {bus for island in served or parts for bus in island}
    for g, row in model.grid.in_service("gen").items():
        if row[mp.GEN_BUS] not in buses:
            model.reserve[:, g, :].setub(0.0)
    if len(served) > 1:
        firsts = listing(island[0] for island in served)
        warnings.warn(
            f"one need for reserve spans the islands of bus {firsts}, though none can help another",
            PyomoDRWarning,
            stacklevel=4,
        )


def _define_headroom(model: BlockData) -> None:
    index, hours = (model.ways, model.generators, model.T), model.horizon.steps.tolist()
    model.reserve = pyo.Var(*index, bounds=(0, None))
    model.headroom, model.reserve_ramp = pyo.Constraint(*index), pyo.Constraint(*index)
    for (way, g, t), reserve in model.reserve.items():
        sign, output, rate = WAYS[way], model.generation[g, t], model.ramp_rate[g]
        if (limit := output.ub if sign > 0 else output.lb) is not None:
            model.headroom[way, g, t] = (None, sign * output + reserve, sign * limit)
        if rate < math.inf:
            reserve.setub(rate * hours[t])
            if t > 0:
                change = sign * (output - model.generation[g, t - 1]) + reserve
                model.reserve_ramp[way, g, t] = (None, change, rate * (hours[t - 1] + hours[t]) / 2)
