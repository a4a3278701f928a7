"""A linopy model as a problem, and a result back into it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_dr.arrays import Ints, sparse
from pyomo_dr.errors import InputError
from pyomo_dr.hosts.conflicts import Terms
from pyomo_dr.lp.duals import excesses
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.problem import FleetColumns, Problem
from pyomo_dr.problem.result import Result
from pyomo_dr.steps.scale import scaling_of


class LinopyModel:
    """A linopy model's matrices. Its objective times `sense` is to be minimised."""

    def __init__(self, model: Any) -> None:
        model.constraints.sanitize_zeros()
        self._model, self._matrices = model, model.matrices
        self.sense = -1.0 if model.objective.sense == "max" else 1.0
        scaled = model.objective.scaling != 1 or (self._matrices.var_scaling != 1).any()
        unsupported = {
            "semi-continuous variables": len(model.semi_continuous),
            "special ordered sets, as of a piecewise curve that is not convex": len(
                model.variables.sos
            ),
            "indicator constraints": len(model.indicator_constraints),
            "linopy's scaling of variables or of the objective": scaled,
        }
        for what in (what for what, found in unsupported.items() if found):
            raise InputError(f"solve_pypsa cannot take {what}")

    def columns(self, labels: Any) -> Ints:
        """Return the columns of some variables, from their labels."""
        return np.asarray(self._model.variables.label_index.label_to_pos[labels], dtype=np.int64)

    def problem(self, fleets: list[FleetColumns]) -> Problem:
        """Return the model, with some fleets at their columns."""
        m, width = self._matrices, len(self._matrices.lb)
        lower, upper = np.where(m.sense == "<", -np.inf, m.b), np.where(m.sense == ">", np.inf, m.b)
        program = Program(sparse.csr_array(m.A), lower, upper, m.lb, m.ub)
        hessian = self.sense * sparse.csr_array((width, width) if m.Q is None else m.Q)
        bends = hessian.diagonal()
        if (bends < 0).any() or hessian.count_nonzero() > np.count_nonzero(bends):
            raise InputError(
                "solve_pypsa takes only quadratic costs that are convex, of one variable each"
            )
        squared, integers = np.flatnonzero(bends), np.flatnonzero(m.vtypes != "C")
        forms = sparse.eye_array(width, format="csr")[squared]
        fixed = m.lb == m.ub  # among them PyPSA's `objective_constant`
        costs, constant = np.where(fixed, 0.0, m.c), float(m.c[fixed] @ m.lb[fixed])
        objective = self.sense * costs, self.sense * constant, forms, bends[squared] / 2
        return Problem(program, *objective, integers, fleets, unit=self.sense)

    def name(self, limit: int) -> str:
        """Return the name of a limit.

        Limits are numbered through the rows, and then the columns.
        """
        rows, m = len(self._matrices.clabels), self._matrices
        if limit < rows:
            name, place = self._model.constraints.get_label_position(int(m.clabels[limit]))
        else:
            name, place = self._model.variables.get_label_position(int(m.vlabels[limit - rows]))
        return f"{name}[{', '.join(map(str, place.values()))}]" if place else str(name)

    def broken_rows(self, problem: Problem, result: Result) -> Iterator[str]:
        """Yield a fault for each constraint and bound that a result breaks."""
        scaling = scaling_of(problem)
        rows, columns = excesses(scaling.problem.program, result.answer.values / scaling.columns)
        yield from (f"{self.name(i)} is broken" for i in rows)
        for j in columns:
            yield f"{self.name(len(scaling.rows) + j)} is outside its bounds"

    def assign(self, result: Result, is_optimal: bool) -> None:
        """Give the model a result's values and duals, as its own solvers do."""
        from linopy import constants

        model, m = self._model, self._matrices
        values = np.full(max(variable.range[1] for _, variable in model.variables.items()), np.nan)
        duals = np.full(
            max(constraint.range[1] for _, constraint in model.constraints.items()), np.nan
        )
        values[m.vlabels], duals[m.clabels] = result.answer.values, self.sense * result.answer.duals
        status = constants.Status.process("ok", "optimal" if is_optimal else "suboptimal")
        solution = constants.Solution(values, duals, self.sense * result.objective)
        model.assign_result(constants.Result(status, solution))


class LinopyTerms(Terms):
    """The limits of a linopy model's problem, by their names and coordinates."""

    def __init__(self, model: LinopyModel, problem: Problem) -> None:
        super().__init__(problem)
        self._model = model

    def name(self, limit: int) -> str:
        return self._model.name(limit)
