"""Minimising over a `Program` that grows and changes, and doing so warm in highspy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.dependencies import attempt_import

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import SolverError
from pyomo_dr.lp.program import Program

highspy = attempt_import("highspy", defer_import=True)[0]

OPTIMAL, INFEASIBLE, UNBOUNDED = "optimal", "infeasible", "unbounded"
UNDECIDED, TIME_LIMIT = "infeasible or unbounded", "time limit"


PRICING, DEVEX = "simplex_dual_edge_weight_strategy", 1


@dataclass(frozen=True)
class Answer:
    """A solver's verdict. `values` is empty without a feasible point, `duals` for a MIP."""

    status: str
    values: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))
    bound: float = -np.inf  # of a MIP

    def require(self, what: str) -> Answer:
        """Return the answer if it is optimal."""
        if self.status != OPTIMAL:
            raise SolverError(f"{what} was not solved to optimality: the status is '{self.status}'")
        return self


class Engine(ABC):
    """A program with costs, which can be changed and solved again."""

    costs: Floats
    rows: int

    @abstractmethod
    def set_costs(self, columns: Ints, costs: Floats) -> None:
        """Change some columns' costs."""

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change some columns' bounds."""

    @abstractmethod
    def set_integers(self, columns: Ints) -> None:
        """Make these columns integer."""

    @abstractmethod
    def add_columns(self, matrix: Any, costs: Floats, lower: Floats, upper: Floats) -> Ints:
        """Append the columns of a sparse matrix, and return their numbers."""

    @abstractmethod
    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> Ints:
        """Append the rows of a sparse matrix, and return their numbers."""

    @abstractmethod
    def run(self, *, cold: bool = False, seconds: float = np.inf) -> Answer:
        """Minimise. A `cold` solve does not depend on earlier ones."""

    def solve(self, *, cold: bool = False, seconds: float = np.inf) -> Answer:
        """Minimise, and tell infeasible from unbounded where the solver does not."""
        answer = self.run(cold=cold, seconds=seconds)
        if answer.status != UNDECIDED:
            return answer
        costs, columns = self.costs.copy(), np.arange(len(self.costs))
        self.set_costs(columns, np.zeros_like(costs))
        status = self.run().status
        self.set_costs(columns, costs)
        return Answer({OPTIMAL: UNBOUNDED, UNDECIDED: INFEASIBLE}.get(status, status))

    def _count_columns(self, costs: Floats) -> Ints:
        self.costs = np.concatenate([self.costs, costs])
        return np.arange(len(self.costs) - len(costs), len(self.costs))

    def _count_rows(self, count: int) -> Ints:
        self.rows += count
        return np.arange(self.rows - count, self.rows)


class HighsEngine(Engine):
    """HiGHS through highspy, keeping its basis between solves."""

    def __init__(self, program: Program, **options: Any) -> None:
        self.highs = highspy.Highs()
        self.set_options(output_flag=False, small_matrix_value=1e-12, **options)
        self.costs, self.rows, self._mip = np.empty(0), 0, False
        count = len(program.lower)
        self.add_columns(None, np.zeros(count), program.lower, program.upper)
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def set_options(self, **options: Any) -> None:
        """Set HiGHS options by name."""
        for name, value in options.items():
            _accepted(self.highs.setOptionValue(name, value), f"the option {name}={value!r}")

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self.costs[columns] = costs
        _accepted(self.highs.changeColsCost(len(columns), columns, costs), "the costs")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        _accepted(self.highs.changeColsBounds(len(columns), columns, lower, upper), "the bounds")

    def set_integers(self, columns: Ints) -> None:
        self._mip = True
        kinds = np.ones(len(columns), dtype=np.uint8)
        _accepted(self.highs.changeColsIntegrality(len(columns), columns, kinds), "the integers")

    def add_columns(self, matrix: Any, costs: Floats, lower: Floats, upper: Floats) -> Ints:
        self._reshaped = True
        entries = (0, [], [], []) if matrix is None else _entries(matrix.tocsc())
        _accepted(self.highs.addCols(len(costs), costs, lower, upper, *entries), "the columns")
        return self._count_columns(costs)

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> Ints:
        entries = _entries(matrix.tocsr())
        _accepted(self.highs.addRows(len(lower), lower, upper, *entries), "the rows")
        return self._count_rows(len(lower))

    def run(self, *, cold: bool = False, seconds: float = np.inf) -> Answer:
        highs = self.highs
        if cold:
            highs.clearSolver()
        if self._reshaped:
            # Exact steepest-edge weights take far longer to rebuild than the few pivots they save.
            self.set_options(**{PRICING: DEVEX if highs.getBasis().valid else -1})
            self._reshaped = False
        if seconds < np.inf:  # the LP clock runs on across solves; the MIP clock does not
            self.set_options(time_limit=max(seconds, 0.0) + (not self._mip) * highs.getRunTime())
        status = self._run()
        if status is None:  # a numerical failure, as a rule from a poor basis
            highs.clearSolver()
            self.set_options(**{PRICING: -1})
            status = self._run() or self._run_interior_point()
        if seconds < np.inf:
            self.set_options(time_limit=np.inf)
        if status is None:
            return Answer(highs.modelStatusToString(highs.getModelStatus()))
        solution = highs.getSolution()
        if self._mip and status in (OPTIMAL, TIME_LIMIT):
            info = highs.getInfo()
            found = info.primal_solution_status == highspy.kSolutionStatusFeasible
            values = np.array(solution.col_value if found else [])
            return Answer(status, values, bound=info.mip_dual_bound)
        if status != OPTIMAL:
            return Answer(status)
        return Answer(status, np.array(solution.col_value), np.array(solution.row_dual))

    def _run(self) -> str | None:
        self.highs.run()
        return _HIGHS_STATUS.get(self.highs.getModelStatus().name)

    def _run_interior_point(self) -> str | None:
        self.set_options(solver="ipm")
        status = self._run()
        self.set_options(solver="choose")
        return status


_HIGHS_STATUS = {
    "kOptimal": OPTIMAL,
    "kInfeasible": INFEASIBLE,
    "kUnbounded": UNBOUNDED,
    "kUnboundedOrInfeasible": UNDECIDED,
    "kTimeLimit": TIME_LIMIT,
}


def _entries(matrix: Any) -> tuple[int, Ints, Ints, Floats]:
    return matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data


def _accepted(status: Any, what: str) -> None:
    if status.name == "kError":
        raise SolverError(f"HiGHS refused {what}; look for huge or infinite numbers in the model")
