"""Finding an optimal basis of a large LP with PIQP's interior-point method.

Where an LP holds thousands of loads, the simplex method takes a pivot or more for each of their
variables, while an interior-point method takes some tens of sparse factorisations. HiGHS presolves
the LP, PIQP solves what is left, and HiGHS's crossover moves that solution to a vertex.

The result is only a start. HiGHS's simplex method runs from it and has the last word, so PIQP can
cost time but never give a wrong answer or status.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.common.dependencies import attempt_import

from pyomo_dr import clock
from pyomo_dr.arrays import Floats, sparse
from pyomo_dr.lp.program import Program

highspy = attempt_import("highspy", defer_import=True)[0]
piqp = attempt_import("piqp", defer_import=True)[0]

LEAST_COLUMNS = 5_000  # after presolve; the simplex method is as quick for fewer
# PIQP's regularisation is absolute. It converges soonest with the largest cost near LARGEST_COST,
# and with variables in a unit of which a load's power is about 1.
LARGEST_COST, UNIT = 100.0, 64.0
MOST_ITERATIONS = 150  # it takes 20 to 70 where there is an optimum
# HiGHS's presolve rules that look for dependent equations and for parallel rows and columns. The
# first can take minutes, and PIQP minds neither.
RULES_OFF = 1 << 10 | 1 << 13
# The least size of a pivot, beside the largest in its column. At HiGHS's own 0.1, the factors of a
# building's equations grow from period to period, until the simplex method loses its way.
PIVOT_THRESHOLD = 0.5


def start_at_an_optimum(highs: Any) -> None:
    """Give HiGHS an optimal basis of its LP, or leave it without one. This obeys the deadline."""
    _limit_time(highs)
    highs.setOptionValue("presolve_rule_off", RULES_OFF)
    highs.presolve()
    if highs.getModelPresolveStatus().name not in ("kReduced", "kNotReduced"):
        return
    lp = highs.getPresolvedLp()
    if lp.num_col_ < LEAST_COLUMNS:
        return
    program, costs = program_of(lp), np.array(lp.col_cost_)
    if (found := interior_optimum(program, costs)) is None:
        return
    reduced = highspy.Highs()
    reduced.setOptionValue("output_flag", False)
    reduced.setOptionValue("factor_pivot_threshold", PIVOT_THRESHOLD)
    reduced.passModel(lp)
    _limit_time(reduced)
    reduced.crossover(_complementary(program, costs, *found))
    if reduced.getBasis().valid:
        reduced.run()
        if reduced.getModelStatus().name == "kOptimal":
            _limit_time(highs)
            highs.postsolve(reduced.getSolution(), reduced.getBasis())


def _limit_time(highs: Any) -> None:
    highs.setOptionValue("time_limit", highs.getRunTime() + max(clock.seconds_left(), 0.0))


def program_of(lp: Any) -> Program:
    """Return the constraints of one of HiGHS's LPs."""
    stored = lp.a_matrix_
    kind = sparse.csc_array if stored.format_.name == "kColwise" else sparse.csr_array
    matrix = kind((stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_))
    limits = lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_
    return Program(sparse.csr_array(matrix), *map(np.array, limits))


def interior_optimum(program: Program, costs: Floats) -> tuple[Floats, Floats] | None:
    """Return PIQP's values and the rows' duals, in HiGHS's signs; or None if it finds none."""
    equal, solver = program.row_lower == program.row_upper, piqp.SparseSolver()
    cost_unit = _cost_unit(costs)
    solver.setup(
        P=sparse.csc_matrix((len(costs), len(costs))),
        c=costs / cost_unit,
        A=sparse.csc_matrix(program.matrix[equal]),
        b=program.row_lower[equal] / UNIT,
        G=sparse.csc_matrix(program.matrix[~equal]),
        h_l=program.row_lower[~equal] / UNIT,
        h_u=program.row_upper[~equal] / UNIT,
        x_l=program.lower / UNIT,
        x_u=program.upper / UNIT,
    )
    solver.settings.max_iter = _iterations_in_time(solver)
    if solver.settings.max_iter < 1 or solver.solve() != piqp.PIQP_SOLVED:
        return None
    result, duals = solver.result, np.empty(len(equal))
    duals[equal], duals[~equal] = -result.y, result.z_l - result.z_u
    return UNIT * result.x, cost_unit * duals


def _cost_unit(costs: Floats) -> float:
    return float(np.abs(costs).max()) / LARGEST_COST or 1.0


def _iterations_in_time(solver: Any) -> int:
    """Return how many iterations fit before the deadline. PIQP has no time limit of its own."""
    if not 0 < clock.seconds_left() < np.inf:
        return MOST_ITERATIONS if clock.seconds_left() > 0 else 0
    solver.settings.max_iter, start = 1, clock.now()
    solver.solve()
    each = (clock.now() - start) / 2  # the starting point takes a factorisation too
    return int(min(MOST_ITERATIONS, clock.seconds_left() / max(each, 1e-9)))


def _complementary(program: Program, costs: Floats, values: Floats, duals: Floats) -> Any:
    """Return a solution as crossover needs it: whatever has a dual is exactly at its limit."""
    solution, rate = highspy.HighsSolution(), _cost_unit(costs) / UNIT
    reduced_costs, levels = costs - program.matrix.T @ duals, program.matrix @ values
    solution.col_value, solution.col_dual = _snapped(
        values, reduced_costs, program.lower, program.upper, rate
    )
    solution.row_value, solution.row_dual = _snapped(
        levels, duals, program.row_lower, program.row_upper, rate
    )
    solution.value_valid = solution.dual_valid = True
    return solution


def _snapped(
    values: Floats, duals: Floats, lower: Floats, upper: Floats, rate: float
) -> tuple[Floats, Floats]:
    """Make the smaller of each dual and its value's distance to the limit exactly 0.

    `rate` is the dual that counts for as much as a distance of 1.
    """
    values = values.clip(lower, upper)
    at_lower, at_upper = duals > rate * (values - lower), -duals > rate * (upper - values)
    snapped = np.where(at_lower, lower, np.where(at_upper, upper, values))
    return snapped, np.where(at_lower | at_upper, duals, 0.0)
