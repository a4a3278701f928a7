"""A user's model as matrices. The search works on these, so the model itself is never changed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.activity import Activity
from pyomo_dr.dispatch.host import Host, Port
from pyomo_dr.dispatch.inspection import check_cost_is_used, refuse_shared_variables, untied_fleets
from pyomo_dr.dispatch.squares import as_squares
from pyomo_dr.errors import InputError, listing
from pyomo_dr.fleet.fleet import as_fleet
from pyomo_dr.limits import LARGE_NUMBER
from pyomo_dr.lp.program import Compiler, active_constraints, expand
from pyomo_dr.modeling.block import DemandResponseData, demand_response_blocks
from pyomo_dr.modeling.lazy import LazyRows


class CompiledModel:
    """A model's `host`, which minimises: its objective is the user's times `sense`.

    Each block that aggregates a fleet is a port. Its outer rows are left out, since the ties hold
    the loads themselves; but a row that the user has edited counts. `untied` has a fault for each
    other fleet whose power the model uses.
    """

    def __init__(self, model: Any) -> None:
        if not isinstance(model, BlockData) or not model.is_constructed():
            raise InputError("solve needs a ConcreteModel, or an instance of an AbstractModel")
        self.model = model
        self.blocks = demand_response_blocks(model)
        for block in self.blocks:
            block.check_intact()
        self.tied = [b for b in self.blocks if b.fleet is not None and not b.device_level]
        outer = [b.limits for b in self.tied if isinstance(b.component("limits"), LazyRows)]
        self.constraints = active_constraints(model, set(map(id, outer)))
        self.constraints += [row for rows in outer for row in rows.edited() if row.active]

        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            names = f" ({listing(objectives)})" * bool(objectives)
            raise InputError(
                f"the model must have one active objective, not {len(objectives)}{names}"
            )
        self.objective = objectives[0]
        name = f"the objective {objectives[0].name}"
        terms = expand(objectives[0].expr, name, quadratic=True)
        numbers = np.array([*terms.linear_coefs, *terms.quadratic_coefs], dtype=float)
        if not (np.abs(numbers) < LARGE_NUMBER**2).all() or not np.isfinite(terms.constant):
            raise InputError(f"{name} has a coefficient that is NaN, infinite or huge")
        self.sense = int(objectives[0].sense)

        compiler = Compiler()
        power = {id(b): np.array(compiler.columns(b.power.values())) for b in self.blocks}
        cost = {id(b): compiler.columns([b.cost])[0] for b in self.blocks if b.priced}
        linear = compiler.columns(terms.linear_vars)
        pairs = np.reshape([compiler.columns(pair) for pair in terms.quadratic_vars], (-1, 2))
        activity = _device_activity(compiler, [b for b in self.blocks if b.device_level])
        program = compiler.program(self.constraints)
        if activity is not None:
            activity.matrix.resize((len(activity.rest), len(program.lower)))
        self.variables, self.row_scale = compiler.variables, compiler.row_scale
        components = list(
            {id(c): c for c in (v.parent_component() for v in self.variables)}.values()
        )
        self.untied = list(untied_fleets(components, self.blocks))
        priced = {*linear, *pairs.ravel().tolist()}
        refuse_shared_variables(
            self.blocks, components, self.variables, self.constraints, program.matrix, priced
        )
        costs = np.zeros(len(self.variables))
        costs[linear] = self.sense * numbers[: len(linear)]
        for block in self.blocks:
            if block.priced:
                j = cost[id(block)]
                rows = program.matrix[:, [j]].tocoo().row
                check_cost_is_used(
                    block, costs[j], j in priced, [self.constraints[i] for i in rows]
                )
        weights = self.sense * numbers[len(linear) :]
        self.host = Host(
            program,
            costs,
            self.sense * float(terms.constant),
            *as_squares(pairs.astype(np.int64), weights, self.variables, name),
            compiler.integers(),
            [
                Port(
                    b.name,
                    as_fleet(b.fleet),
                    power[id(b)],
                    b.kilowatts,
                    b.own_rows,
                    cost.get(id(b)),
                )
                for b in self.tied
            ],
            activity,
        )

    def load(self, values: Floats, duals: Floats, tie_duals: Floats) -> ComponentMap:
        """Put a solution into the model and its `dual` and `rc` suffixes; return the duals.

        `tie_duals` has for each column the dual of the row that ties it to a fleet.
        """
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        unscaled = self.sense * duals * self.row_scale
        prices = ComponentMap(
            (row, 0.0) for b in self.tied if b.has_rows for row in b.limits.values()
        )
        prices.update(zip(self.constraints, unscaled.tolist(), strict=True))
        if (suffix := self._emptied_suffix("dual")) is not None:
            suffix.update(prices)
        if (suffix := self._emptied_suffix("rc")) is not None:
            reduced = self.sense * (
                self.host.gradient(values) - self.host.program.matrix.T @ duals - tie_duals
            )
            suffix.update(zip(self.variables, reduced.tolist(), strict=True))
        return prices

    def _emptied_suffix(self, name: str) -> Any:
        suffix = self.model.component(name)
        if not isinstance(suffix, pyo.Suffix) or not suffix.import_enabled():
            return None
        suffix.clear()
        return suffix


def _device_activity(compiler: Compiler, blocks: list[DemandResponseData]) -> Activity | None:
    """Measure the loads of blocks at device level: by their power, and by what they discharge."""
    flows, rests = [], []
    for block in blocks:
        members = as_fleet(block.fleet).members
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
