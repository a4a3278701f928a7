"""A user's model as matrices. The search works on these, so the model itself is never changed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.host import Host, Port
from pyomo_dr.dispatch.squares import as_squares
from pyomo_dr.errors import InputError, listing
from pyomo_dr.fleet.fleet import as_fleet
from pyomo_dr.limits import LARGE_NUMBER
from pyomo_dr.lp.program import Compiler, active_constraints, expand
from pyomo_dr.modeling.block import demand_response_blocks


class CompiledModel:
    """A model's `host`, which minimises: its objective is the user's times `sense`.

    Each block that aggregates a fleet is a port. Its outer rows are left out, since the ties hold
    the loads themselves.
    """

    def __init__(self, model: Any) -> None:
        if not isinstance(model, BlockData) or not model.is_constructed():
            raise InputError("solve needs a ConcreteModel, or an instance of an AbstractModel")
        self.model = model
        self.blocks = demand_response_blocks(model)
        self.tied = [b for b in self.blocks if b.fleet is not None and not b.device_level]
        self.constraints = active_constraints(model, {id(block.limits) for block in self.tied})

        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            names = f" ({listing(objectives)})" * bool(objectives)
            raise InputError(
                f"the model must have one active objective, not {len(objectives)}{names}"
            )
        name = f"the objective {objectives[0].name}"
        terms = expand(objectives[0].expr, name, quadratic=True)
        numbers = np.array([*terms.linear_coefs, *terms.quadratic_coefs], dtype=float)
        if not (np.abs(numbers) < LARGE_NUMBER).all() or not np.isfinite(terms.constant):
            raise InputError(f"{name} has a coefficient that is NaN, infinite or huge")
        self.sense = int(objectives[0].sense)

        compiler = self._compiler = Compiler()
        power = {id(b): np.array(compiler.columns(b.power.values())) for b in self.blocks}
        linear = compiler.columns(terms.linear_vars)
        pairs = np.reshape([compiler.columns(pair) for pair in terms.quadratic_vars], (-1, 2))
        program = compiler.program(self.constraints)
        self.variables = compiler.variables
        costs = np.zeros(len(self.variables))
        costs[linear] = self.sense * numbers[: len(linear)]
        weights = self.sense * numbers[len(linear) :]
        self.host = Host(
            program,
            costs,
            self.sense * float(terms.constant),
            *as_squares(pairs.astype(np.int64), weights, self.variables, name),
            compiler.integers(),
            [
                Port(b.name, as_fleet(b.fleet), power[id(b)], b.kilowatts, b.own_rows)
                for b in self.tied
            ],
        )

    def load(self, values: Floats, duals: Floats) -> ComponentMap:
        """Put a solution into the model and its `dual` and `rc` suffixes; return the duals."""
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        unscaled = self.sense * duals * self._compiler.row_scale
        prices = ComponentMap(zip(self.constraints, unscaled.tolist(), strict=True))
        prices.update(
            (row, 0.0) for b in self.tied if b.limits.is_built for row in b.limits.values()
        )
        if (suffix := self._emptied_suffix("dual")) is not None:
            suffix.update(prices)
        if (suffix := self._emptied_suffix("rc")) is not None:
            reduced = self.sense * (self.host.gradient(values) - self.host.program.matrix.T @ duals)
            suffix.update(zip(self.variables, reduced.tolist(), strict=True))
        return prices

    def _emptied_suffix(self, name: str) -> Any:
        suffix = self.model.component(name)
        if not isinstance(suffix, pyo.Suffix) or not suffix.import_enabled():
            return None
        suffix.clear()
        return suffix
