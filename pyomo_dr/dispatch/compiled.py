"""A user's model as matrices. The search works on these, so the model itself is never changed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats, sparse
from pyomo_dr.errors import InputError, listing
from pyomo_dr.limits import LARGE_NUMBER, ROUNDING
from pyomo_dr.lp.engine import Engine, HighsEngine
from pyomo_dr.lp.program import Compiler, active_constraints, expand
from pyomo_dr.lp.pyomo_engine import PyomoEngine
from pyomo_dr.modeling.block import DemandResponseData, demand_response_blocks


class CompiledModel:
    """Minimise `costs @ z + constant + curvature @ (forms @ z)**2` over `program`.

    That is the user's objective times `scale`, which is negative if it is maximised. The outer rows
    of the blocks in `fleet_blocks` are left out: their fleets speak for them.
    """

    def __init__(self, model: Any) -> None:
        if not isinstance(model, BlockData) or not model.is_constructed():
            raise InputError("solve needs a ConcreteModel, or an instance of an AbstractModel")
        self.model = model
        self.blocks = demand_response_blocks(model)
        self.fleet_blocks = [b for b in self.blocks if b.fleet is not None and b.bid is not None]
        outer = {id(block.limits) for block in self.fleet_blocks}
        self.constraints: list[Any] = []
        self._left_out: list[Any] = []
        for row in active_constraints(model):
            (self._left_out if id(row.parent_component()) in outer else self.constraints).append(
                row
            )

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
        # Tolerances are absolute, so small costs are scaled up.
        self.scale = int(objectives[0].sense) / min(
            1.0, float(np.abs(numbers).max(initial=0.0)) or 1.0
        )

        compiler = self._compiler = Compiler()
        for block in self.blocks:
            compiler.columns(block.power.values())
        linear = compiler.columns(terms.linear_vars)
        pairs = np.reshape([compiler.columns(pair) for pair in terms.quadratic_vars], (-1, 2))
        self.program = compiler.program(self.constraints)
        self.variables, self.integers = compiler.variables, compiler.integers()
        self.costs = np.zeros(len(self.variables))
        self.costs[linear] = self.scale * numbers[: len(linear)]
        self.constant = self.scale * float(terms.constant)
        self.forms, self.curvature = _squares(
            pairs.astype(np.int64), self.scale * numbers[len(linear) :], self.variables, name
        )

    def power_columns(self, block: DemandResponseData) -> list[int]:
        """Return the columns of a block's power."""
        return self._compiler.columns(block.power.values())

    def power_rows(self, block: DemandResponseData, rows: Floats, width: int) -> Any:
        """Return `rows @ block.power` as a sparse matrix with `width` columns."""
        entries = sparse.csr_array(rows)
        columns = np.array(self.power_columns(block))[entries.indices]
        return sparse.csr_array((entries.data, columns, entries.indptr), shape=(len(rows), width))

    def engine(self, solver: Any, options: dict[str, Any]) -> Engine:
        """Load the linear part into a solver: HiGHS with `options`, or the given Pyomo one."""
        engine: Engine = (
            HighsEngine(self.program, **options)
            if solver is None
            else PyomoEngine(self.program, solver)
        )
        engine.set_costs(np.arange(len(self.costs)), self.costs)
        return engine

    def objective(self, values: Floats) -> float:
        """Return the scaled objective."""
        z = values[: len(self.costs)]
        return float(self.costs @ z + self.constant + self.curvature @ (self.forms @ z) ** 2)

    def load(self, values: Floats, duals: Floats) -> ComponentMap:
        """Put a solution into the model and its `dual` and `rc` suffixes; return the duals."""
        z, y = values[: len(self.costs)], duals[: len(self.constraints)]
        for variable, value in zip(self.variables, z.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        unscaled = y * self._compiler.row_scale / self.scale
        prices = ComponentMap(zip(self.constraints, unscaled.tolist(), strict=True))
        prices.update((row, 0.0) for row in self._left_out)
        if (suffix := self._emptied_suffix("dual")) is not None:
            suffix.update(prices)
        if (suffix := self._emptied_suffix("rc")) is not None:
            gradient = self.costs + self.forms.T @ (2 * self.curvature * (self.forms @ z))
            reduced = (gradient - self.program.matrix.T @ y) / self.scale
            suffix.update(zip(self.variables, reduced.tolist(), strict=True))
        return prices

    def _emptied_suffix(self, name: str) -> Any:
        suffix = self.model.component(name)
        if not isinstance(suffix, pyo.Suffix) or not suffix.import_enabled():
            return None
        suffix.clear()
        return suffix


def _squares(
    pairs: Any, weights: Floats, variables: Sequence[Any], name: str
) -> tuple[Any, Floats]:
    """Write a sum of products of variables as a positive sum of squares of linear forms."""
    size = len(variables)
    if len(weights) == 0:
        return sparse.csr_array((0, size)), weights
    from scipy.sparse.csgraph import connected_components

    half = sparse.csr_array((weights / 2, tuple(pairs.T)), shape=(size, size))
    matrix = sparse.csr_array(half + half.T)
    labels = connected_components(matrix, directed=False)[1]
    members = np.bincount(labels)
    alone = np.flatnonzero((members[labels] == 1) & (matrix.diagonal() != 0))
    forms = [sparse.eye_array(size, format="csr")[alone]]
    curvatures, owners = [matrix.diagonal()[alone]], [alone]
    for label in np.flatnonzero(members > 1):
        columns = np.flatnonzero(labels == label)
        values, vectors = np.linalg.eigh(matrix[columns][:, columns].toarray())
        keep = np.abs(values) > 1e-3 * ROUNDING * np.abs(values).max()
        vectors = np.where(np.abs(vectors) > 1e-12, vectors, 0.0)[:, keep]
        forms.append(sparse.csr_array(vectors.T) @ sparse.eye_array(size, format="csr")[columns])
        curvatures.append(values[keep])
        owners.append(columns[np.abs(vectors).argmax(axis=0)])
    curvature = np.concatenate(curvatures)
    if (curvature < 0).any():
        culprit = variables[np.concatenate(owners)[curvature.argmin()]]
        raise InputError(
            f"{name} is not convex (concave, if maximised) in {culprit.name}, so no optimum can "
            "be proven"
        )
    return sparse.vstack(forms, format="csr"), curvature
