"""Minimising over a `Program` with any Pyomo solver."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import legacy_termination_condition_map
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.errors import SolverError
from pyomo_dr.lp.engine import INFEASIBLE, OPTIMAL, STOPPED, UNDECIDED, Answer, Engine
from pyomo_dr.lp.program import Program


class PyomoEngine(Engine):
    """Any Pyomo solver, on a scratch model that is rebuilt when more than the costs change."""

    def __init__(self, program: Program, solver: Any, *, duals: bool = True) -> None:
        super().__init__(len(program.lower), len(program.row_lower))
        self.solver, self._program, self._duals = solver, program, duals
        self._integers: Ints = np.empty(0, dtype=np.int64)
        self._model: Any = None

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

    def set_integers(self, columns: Ints) -> None:
        self._integers = columns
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
        status, bound = self._call(model)
        if status != OPTIMAL:
            return Answer(status)
        # A variable that appears nowhere gets no value from the solver.
        values = np.array([v.value or 0.0 for v in z], dtype=float)
        values = np.clip(values, program.lower, program.upper)
        if len(self._integers) or not self._duals:
            return Answer(status, values, bound=bound)
        if len(model.dual) == 0 and not empty.all():
            raise SolverError(f"the solver {solver_name(self.solver)} gave no duals")
        duals = np.zeros(self.rows)
        for i, row in model.rows.items():
            duals[i] = model.dual.get(row, 0.0)
        return Answer(status, values, duals)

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

    def _call(self, model: Any) -> tuple[str, float]:
        """Solve, load an optimal solution, and return the status and the best bound."""
        solver = self.solver
        if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
            results = solver.solve(
                model, load_solutions=False, raise_exception_on_nonoptimal_result=False
            )
            condition = legacy_termination_condition_map[results.termination_condition]
            bound = results.objective_bound
            if condition in _PYOMO_OPTIMAL:
                results.solution_loader.load_vars()
                if model.component("dual") is not None:
                    model.dual.update(results.solution_loader.get_duals())
        else:
            if isinstance(solver, PersistentSolver):
                solver.set_instance(model)
            results = solver.solve(model, load_solutions=False)
            condition, bound = results.solver.termination_condition, results.problem.lower_bound
            if condition in _PYOMO_OPTIMAL:
                model.solutions.load_from(results)
        if condition in _PYOMO_OPTIMAL:
            return OPTIMAL, -np.inf if bound is None else float(bound)
        return _PYOMO_STATUS.get(condition, str(condition)), -np.inf


_PYOMO_OPTIMAL = (
    pyo.TerminationCondition.optimal,
    pyo.TerminationCondition.locallyOptimal,
    pyo.TerminationCondition.globallyOptimal,
)
_PYOMO_STATUS = {
    pyo.TerminationCondition.infeasible: INFEASIBLE,
    pyo.TerminationCondition.unbounded: UNDECIDED,
    pyo.TerminationCondition.infeasibleOrUnbounded: UNDECIDED,
    pyo.TerminationCondition.other: UNDECIDED,  # GLPK's presolve says no more than this
    pyo.TerminationCondition.maxTimeLimit: STOPPED,
}


def solver_name(solver: Any) -> str:
    """Name a solver for a message."""
    return repr(getattr(solver, "name", None) or type(solver).__name__)


def find_solver(solver: Any) -> Any:
    """Return a Pyomo solver that is ready to run, from itself or its name. None stays None."""
    if solver is None:
        return None
    name = repr(solver) if isinstance(solver, str) else solver_name(solver)
    with LoggingIntercept(module="pyomo"):  # Pyomo logs a traceback for an unknown name
        found = pyo.SolverFactory(solver) if isinstance(solver, str) else solver
        try:
            available = bool(found.available()) if hasattr(found, "available") else True
        except Exception:  # each interface has its own way to say no
            available = False
    if not available or not hasattr(found, "solve"):
        raise SolverError(
            f"the solver {name} is not available to Pyomo; install it, or leave out solver= "
            "to use HiGHS"
        )
    return found
