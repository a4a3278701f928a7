"""Minimising over a `Program` with any Pyomo solver."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.errors import SolverError
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.duals import FLOOR, excesses, gains_at_duals
from pyomo_dr.lp.engine import INFEASIBLE, MISSES_ROWS, OPTIMAL, Answer, Engine
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.solver_options import solver_name, unset_gap
from pyomo_dr.lp.solvers import call_solver


class PyomoEngine(Engine):
    """Any Pyomo solver, on a scratch model that is rebuilt when more than the costs change."""

    def __init__(self, program: Program, solver: Any, *, duals: bool = True) -> None:
        super().__init__(len(program.lower), len(program.row_lower))
        self.solver, self._program, self._duals = solver, program, duals
        self._integers: Ints = np.empty(0, dtype=np.int64)
        self._model: Any = None
        self._gap: float | None = None  # relative, for integer solves
        self._objective = 0.0  # of the latest integer solve

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self.costs[columns] = costs

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        all_lower, all_upper = self._program.lower.copy(), self._program.upper.copy()
        all_lower[columns], all_upper[columns] = lower, upper
        self._change(lower=all_lower, upper=all_upper)

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        all_lower, all_upper = self._program.row_lower.copy(), self._program.row_upper.copy()
        all_lower[rows], all_upper[rows] = lower, upper
        self._change(row_lower=all_lower, row_upper=all_upper)

    def set_integers(self, columns: Ints, gap: float) -> None:
        self._integers, self._gap = columns, gap
        self._change()

    def add_columns(self, matrix: Any, costs: Floats, lower: Floats, upper: Floats) -> Ints:
        old, columns = self._program, self._count_columns(costs)
        source = np.arange(len(self.costs))  # of each column, among the old and then the new ones
        source[columns] = len(old.lower) + np.arange(len(columns))
        self._change(
            matrix=sparse.hstack([old.matrix, matrix], format="csr")[:, source],
            lower=np.concatenate([old.lower, lower])[source],
            upper=np.concatenate([old.upper, upper])[source],
        )
        return columns

    def retire(self, columns: Ints) -> None:
        super().retire(columns)
        self.set_bounds(columns, np.zeros(len(columns)), np.zeros(len(columns)))

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> Ints:
        old = self._program
        self._change(
            matrix=sparse.vstack([old.matrix, matrix], format="csr"),
            row_lower=np.concatenate([old.row_lower, lower]),
            row_upper=np.concatenate([old.row_upper, upper]),
        )
        return self._count_rows(len(lower))

    def run(self, *, seconds: float = np.inf) -> Answer:
        program = self._program
        empty = abs(program.matrix).sum(axis=1) == 0
        impossible = empty & ((program.row_lower > 1e-9) | (program.row_upper < -1e-9))
        if impossible.any() or (program.lower > program.upper).any():
            return Answer(INFEASIBLE)  # file writers and some solvers raise on these
        if self._model is None:
            self._model = self._build(empty)
        model = self._model
        z = list(model.z.values())
        model.costs.store_values(dict(enumerate(self.costs.tolist())), check=False)
        status, found, bound = call_solver(self.solver, model, seconds, self._gap)
        if not found or (status != OPTIMAL and not len(self._integers)):
            return Answer(status)
        # A variable that appears nowhere gets no value from the solver.
        values = np.array([v.value or 0.0 for v in z], dtype=float)
        values = np.clip(values, program.lower, program.upper)
        if any(excesses(program, values, 10 * AUDIT)):  # files carry few digits
            return Answer(MISSES_ROWS if status == OPTIMAL else status)
        if len(self._integers) or not self._duals:
            self._objective = float(self.costs @ values)
            return Answer(status, values, bound=bound)
        if len(model.dual) == 0 and not empty.all():
            raise SolverError(f"the solver {solver_name(self.solver)} gave no duals")
        duals = np.zeros(self.rows)
        for i, row in model.rows.items():
            duals[i] = model.dual.get(row, 0.0)
        self._check_duals(values, duals)
        return Answer(status, values, duals)

    def narrow_gap(self, absolute: float) -> bool:
        relative = absolute / max(abs(self._objective), absolute)
        if not (unset_gap(self.solver) and self._gap and relative < self._gap / 2):
            return False
        self._gap = relative
        return True

    def _check_duals(self, values: Floats, duals: Floats) -> None:
        """Refuse duals that do not prove the values optimal, as with a wrong sign or scale."""
        gains = np.concatenate(gains_at_duals(self._program, self.costs, values, duals))
        size = float(np.abs(self.costs) @ np.maximum(np.abs(values), FLOOR))
        if not (gains <= 10 * AUDIT * max(size, FLOOR)).all():
            raise SolverError(
                f"the solver {solver_name(self.solver)} gave duals that do not fit its solution"
            )

    def _change(self, **parts: Any) -> None:
        self._program, self._model = replace(self._program, **parts), None

    def _build(self, empty: Any) -> Any:
        model = pyo.ConcreteModel()
        z = self._program.define(model)
        for i, row in model.rows.items():
            if empty[i]:
                row.deactivate()
        for column in self._integers:
            z[column].domain = pyo.Integers
        model.costs = pyo.Param(range(len(z)), initialize=0.0, mutable=True)
        model.cost = pyo.Objective(expr=pyo.quicksum(model.costs[j] * v for j, v in enumerate(z)))
        if self._duals and not len(self._integers):
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return model

    def _sensitivities(self, answer: Answer) -> tuple[Floats, Floats]:
        """Return the latest solution's reduced costs, and the level of each row.

        Solution files carry few digits, so a reduced cost that rounding can explain counts as 0.
        """
        matrix = self._program.matrix
        reduced = self.costs - matrix.T @ answer.duals
        noise = 1e-7 * (np.abs(self.costs) + abs(matrix).T @ np.abs(answer.duals))
        levels = np.clip(matrix @ answer.values, self._program.row_lower, self._program.row_upper)
        return np.where(np.abs(reduced) > noise, reduced, 0.0), levels

    def _forget(self) -> None:
        self._model = None
