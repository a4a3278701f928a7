"""The default engine: HiGHS through highspy, with warm starts."""

from __future__ import annotations

import os
import sys
from typing import Any

import numpy as np
from pyomo.common.dependencies import attempt_import

from pyomo_dr import clock
from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import SolverError
from pyomo_dr.lp.engine import (
    INFEASIBLE,
    MISSES_ROWS,
    OPTIMAL,
    SOLVER_LIMIT,
    STOPPED,
    TIME_LIMIT,
    UNBOUNDED,
    UNDECIDED,
    Answer,
    Engine,
)
from pyomo_dr.lp.interior_point import PIVOT_THRESHOLD, start_at_an_optimum
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.residuals import checked_values, matrix_in

highspy = attempt_import("highspy", defer_import=True)[0]

PRICING, AUTOMATIC, DEVEX = "simplex_dual_edge_weight_strategy", -1, 1  # an option, and its values
SECOND_OPINION = 10.0  # the most seconds for checking presolve's verdict of infeasible
GONE = -1  # the place of a retired column


class Basis:
    """Where a solve ended, for another engine with the same program. Unlike HiGHS's, it pickles."""

    def __init__(self, native: Any) -> None:
        self.native = native

    def __getstate__(self) -> list[bytes]:
        return [bytes(map(int, part)) for part in (self.native.col_status, self.native.row_status)]

    def __setstate__(self, state: list[bytes]) -> None:
        native = self.native = highspy.HighsBasis()
        statuses = [list(map(highspy.HighsBasisStatus, part)) for part in state]
        native.col_status, native.row_status = statuses
        native.valid, native.alien = True, False


class HighsEngine(Engine):
    """HiGHS through highspy, keeping its basis between solves.

    HiGHS renumbers its columns when some are deleted, so `_places` holds its number for each.
    """

    def __init__(self, program: Program, **options: Any) -> None:
        super().__init__(0, 0)
        self.highs, self._chosen = highspy.Highs(), options
        self.set_options(**{"output_flag": False, "small_matrix_value": 1e-12, **options})
        self.suggest(factor_pivot_threshold=PIVOT_THRESHOLD)
        if not {"solver", "parallel"} & options.keys():
            self.suggest(threads=1)  # the simplex method uses no more, and each run starts a pool
        self._gap = np.inf
        self._places: Ints = np.empty(0, dtype=np.int64)
        self._retired: Ints = np.empty(0, dtype=np.int64)  # places that are yet to be deleted
        self._basic: Ints | None = None  # places in the basis, if any were retired since its solve
        self._matrix: Any = None  # a copy of HiGHS's, until rows or columns are added or deleted
        self._mip, self._well_scaled, self._interior_point = False, True, False
        count = len(program.lower)
        self.add_columns(None, np.zeros(count), program.lower, program.upper)
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def set_options(self, **options: Any) -> None:
        """Set HiGHS options by name."""
        for name, value in options.items():
            try:
                refused = self.highs.setOptionValue(name, value).name == "kError"
            except TypeError:
                refused = True
            if refused:
                raise SolverError(f"HiGHS has no option {name}, or it cannot be {value!r}")

    def suggest(self, **options: Any) -> None:
        """Set HiGHS options, except for those that were given to the constructor."""
        self.set_options(**{k: v for k, v in options.items() if k not in self._chosen})

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self.costs[columns] = costs
        places = self._places[columns]
        if len(self._unused):
            places, costs = places[places != GONE], costs[places != GONE]
        _accepted(self.highs.changeColsCost(len(places), places, costs), "the costs")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        places = self._places[columns]
        _accepted(self.highs.changeColsBounds(len(places), places, lower, upper), "the bounds")

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        _accepted(self.highs.changeRowsBounds(len(rows), rows, lower, upper), "the rows' bounds")

    def set_integers(self, columns: Ints, gap: float) -> None:
        self._mip = True
        self.suggest(mip_rel_gap=gap, threads=0)  # which is as many as HiGHS likes
        places, kinds = self._places[columns], np.ones(len(columns), dtype=np.uint8)
        _accepted(self.highs.changeColsIntegrality(len(places), places, kinds), "the integers")

    def add_columns(self, matrix: Any, costs: Floats, lower: Floats, upper: Floats) -> Ints:
        self._reshaped, self._matrix, first = True, None, self.highs.getNumCol()
        entries: Any = (0, [], [], [])
        if matrix is not None:
            matrix = matrix.tocsc()
            entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        _accepted(self.highs.addCols(len(costs), costs, lower, upper, *entries), "the columns")
        columns = self._count_columns(costs)
        self._places = np.pad(self._places, (0, len(self.costs) - len(self._places)))
        self._places[columns] = first + np.arange(len(columns))
        return columns

    def retire(self, columns: Ints) -> None:
        super().retire(columns)
        if self._well_scaled:  # scaling each round's columns anew would take a fifth of the time
            self.suggest(simplex_scale_strategy=0)
        if self._basic is None:  # ask now: after new columns, HiGHS would factorise to answer
            self._basic = self._basic_places()
        self._retired = np.concatenate([self._retired, self._places[columns]])
        self._places[columns] = GONE

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> Ints:
        matrix, self._matrix = matrix.tocsr(), None
        self._well_scaled &= bool(
            (np.abs(np.log2(np.abs(matrix.data[matrix.data != 0]))) < 12).all()
        )
        entries = matrix.nnz, matrix.indptr[:-1], self._places[matrix.indices], matrix.data
        _accepted(self.highs.addRows(len(lower), lower, upper, *entries), "the rows")
        return self._count_rows(len(lower))

    def run(self, *, seconds: float = np.inf) -> Answer:
        # While HiGHS's pool of threads exists, it refuses any other number, to us and to the user.
        _stop_threads()
        try:
            return self._solved(seconds)
        finally:
            _stop_threads()

    def _solved(self, seconds: float) -> Answer:
        """Run HiGHS within `seconds`, from its last basis, and afresh if that fails numerically."""
        highs = self.highs
        if self._basic is not None:
            self._delete_retired(self._basic)
            self._basic = self._matrix = None
        if self._reshaped:
            # Exact steepest-edge weights take far longer to rebuild than the few pivots they save.
            self.suggest(**{PRICING: DEVEX if highs.getBasis().valid else AUTOMATIC})
            self._reshaped = False
        seconds = min(seconds, float(self._chosen.get("time_limit", np.inf)))
        if self._interior_point and not (self._mip or highs.getBasis().valid):
            with clock.deadline(seconds):
                start_at_an_optimum(highs)
                seconds = clock.seconds_left()
        if seconds < np.inf:  # the LP clock runs on across solves; the MIP clock does not
            used = 0.0 if self._mip else highs.getRunTime()
            self.set_options(time_limit=used + max(seconds, 0.0))
        presolves = not highs.getBasis().valid
        status = self._run()
        if status is None:  # a numerical failure, as a rule from a poor basis
            highs.clearSolver()
            self.suggest(**{PRICING: AUTOMATIC})
            status = self._run() or self._run_interior_point()
        if status == INFEASIBLE and presolves and self._presolve_erred(seconds):
            status = OPTIMAL
        if seconds < np.inf:
            self.set_options(time_limit=np.inf)
        if status is None:
            return Answer(highs.modelStatusToString(highs.getModelStatus()))
        solution = highs.getSolution()
        if self._mip and status in (OPTIMAL, *STOPPED):
            info = highs.getInfo()
            found = info.primal_solution_status == highspy.kSolutionStatusFeasible
            values = self._by_column(solution.col_value) if found else np.empty(0)
            return Answer(status, values, bound=info.mip_dual_bound)
        if status != OPTIMAL:
            return Answer(status)
        if self._matrix is None:
            self._matrix = matrix_in(highs)
        if (checked := checked_values(highs, self._matrix, solution)) is None:
            return Answer(MISSES_ROWS)
        return Answer(status, self._by_column(checked), np.array(solution.row_dual))

    def basis(self) -> Basis:
        """Return the basis of the latest solve."""
        return Basis(self.highs.getBasis())

    def start_from(self, basis: Basis) -> None:
        """Have the next solve start from another engine's basis."""
        _accepted(self.highs.setBasis(basis.native), "the basis")

    def prefer_interior_point(self) -> None:
        self._interior_point = not {"solver", "presolve"} & self._chosen.keys()

    def limit_nodes(self, nodes: int) -> None:
        self.suggest(mip_max_nodes=nodes)

    def narrow_gap(self, absolute: float) -> bool:
        if absolute >= self._gap / 2 or {"mip_rel_gap", "mip_abs_gap"} & self._chosen.keys():
            return False
        self._gap = absolute
        self.set_options(mip_rel_gap=0.0, mip_abs_gap=absolute)
        return True

    def _sensitivities(self, answer: Answer) -> tuple[Floats, Floats]:
        solution = self.highs.getSolution()
        return self._by_column(solution.col_dual), np.array(solution.row_value)

    def _forget(self) -> None:
        self.highs.clearSolver()

    def _by_column(self, by_place: list[float] | Floats) -> Floats:
        return np.append(by_place, 0.0)[self._places]  # GONE picks the 0

    def _basic_places(self) -> Ints:
        if not self.highs.getBasis().valid:
            return np.empty(0, dtype=np.int64)
        status, places = self.highs.getBasicVariables()
        _accepted(status, "to give its basis")
        return np.asarray(places[places >= 0])

    def _delete_retired(self, basic_places: Ints) -> None:
        """Delete the retired columns. Those in the basis stay, held at 0, so that it survives."""
        basic = np.zeros(self.highs.getNumCol(), dtype=bool)
        basic[basic_places] = True
        kept, gone = self._retired[basic[self._retired]], self._retired[~basic[self._retired]]
        zeros = np.zeros(len(kept))
        _accepted(self.highs.changeColsBounds(len(kept), kept, zeros, zeros), "the bounds")
        _accepted(self.highs.deleteCols(len(gone), np.sort(gone)), "to delete columns")
        stays = np.ones(len(basic), dtype=bool)
        stays[gone] = False
        moved = np.append(np.cumsum(stays) - 1, GONE)
        self._places, self._retired = moved[self._places], moved[kept]

    def _run(self) -> str | None:
        self.highs.run()
        return _HIGHS_STATUS.get(self.highs.getModelStatus().name)

    def _presolve_erred(self, seconds: float) -> bool:
        """Solve again without presolve, and tell whether that finds an optimum after all.

        Presolve can call an LP with no interior infeasible.
        """
        if self._mip or "presolve" in self._chosen:
            return False
        seconds = max(min(seconds, clock.seconds_left(), SECOND_OPINION), 0.0)
        patience = self.highs.getRunTime() + seconds
        self.set_options(presolve="off", time_limit=patience)
        status = self._run()
        self.set_options(presolve="choose", time_limit=np.inf)
        return status == OPTIMAL

    def _run_interior_point(self) -> str | None:
        self.set_options(solver="ipm")
        status = self._run()
        self.set_options(solver=self._chosen.get("solver", "choose"))
        return status


_HIGHS_STATUS = {
    "kOptimal": OPTIMAL,
    "kInfeasible": INFEASIBLE,
    "kUnbounded": UNBOUNDED,
    "kUnboundedOrInfeasible": UNDECIDED,
    "kTimeLimit": TIME_LIMIT,
    **dict.fromkeys(("kIterationLimit", "kSolutionLimit", "kMemoryLimit"), SOLVER_LIMIT),
    **dict.fromkeys(("kObjectiveBound", "kObjectiveTarget"), SOLVER_LIMIT),
}


def _stop_threads() -> None:
    """End HiGHS's pool of threads. It starts again when needed, and does not survive a fork."""
    if "highspy" in sys.modules:
        highspy.Highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_threads)


def _accepted(status: Any, what: str) -> None:
    if status.name == "kError":
        raise SolverError(f"HiGHS refused {what}; look for huge or infinite numbers in the model")
