"""A user's model as matrices. The search works on these, so the model itself is never changed."""

from __future__ import annotations

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.activity import Activity
from pyomo_dr.dispatch.host import Host, Port
from pyomo_dr.dispatch.parts import ModelParts
from pyomo_dr.dispatch.squares import as_squares
from pyomo_dr.errors import InputError
from pyomo_dr.limits import LARGE_NUMBER
from pyomo_dr.lp.program import Compiler, expand
from pyomo_dr.modeling.block import DemandResponseData


class CompiledModel(ModelParts):
    """A model's `host`, which minimises, with a port for each tied block.

    `untied` has a fault for each other fleet whose power the model uses.
    """

    def __init__(self, model: BlockData, *, tie: bool = True) -> None:
        super().__init__(model, tie=tie)
        name = f"the objective {self.objective.name}"
        terms = expand(self.objective.expr, name, quadratic=True)
        numbers = np.array([*terms.linear_coefs, *terms.quadratic_coefs], dtype=float)
        if not (np.abs(numbers) < LARGE_NUMBER**2).all() or not np.isfinite(terms.constant):
            raise InputError(f"{name} has a coefficient that is NaN, infinite or huge")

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
        costs = np.zeros(len(self.variables))
        costs[linear] = self.sense * numbers[: len(linear)]
        slopes = {j: costs[j] for j in (*linear, *pairs.ravel().tolist())}
        self.untied = self.inspect(self.variables, program.matrix, slopes)
        weights = self.sense * numbers[len(linear) :]
        forms, curvature = as_squares(pairs.astype(np.int64), weights, self.variables, name)
        ports = [
            Port(b.name, b.loads, power[id(b)], b.kilowatts, b.own_rows, cost.get(id(b)))
            for b in self.tied
        ]
        constant, integers = self.sense * float(terms.constant), compiler.integers()
        self.host = Host(program, costs, constant, forms, curvature, integers, ports, activity)

    def load_values(self, values: Floats) -> None:
        """Give the model's variables the values of the host's columns."""
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def load(self, values: Floats, duals: Floats, directions: dict[str, Floats]) -> ComponentMap:
        """Put a solution into the model and its `dual` and `rc` suffixes; return the duals.

        `directions` has what each port's loads maximise, by its name.
        """
        self.load_values(values)
        if (suffix := self.emptied_suffix("rc")) is not None:
            reduced = self.host.gradient(values) - self.host.program.matrix.T @ duals
            for port in self.host.ports:  # the rows that tie its loads in have duals too
                reduced[port.coordinates] += directions[port.name][: len(port.units)] * port.units
            suffix.update(zip(self.variables, (self.sense * reduced).tolist(), strict=True))
        return self.load_duals((self.sense * duals * self.row_scale).tolist())


def _device_activity(compiler: Compiler, blocks: list[DemandResponseData]) -> Activity | None:
    """Measure the loads of blocks at device level: by their power, and by what they discharge."""
    flows, rests = [], []
    for block in blocks:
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
