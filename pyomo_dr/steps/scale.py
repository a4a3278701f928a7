"""The step that restates a problem in units that suit a solver, whose tolerances are absolute.

Every factor is a power of two, so no number is rounded. A model in ordinary units keeps most of
its own.
"""

from __future__ import annotations

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_dr.arrays import Bools, Floats, sparse, sparse_row_sizes
from pyomo_dr.lp.implied import with_implied_bounds
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.problem import TYPICAL_PRICE, FleetColumns, Problem
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import NEAR_ZERO

# The ranges into which typical numbers are brought
VALUES = 32.0, 1e6  # of the model's own variables
SLOPES = 32.0, 1e5  # of the objective
COEFFICIENTS = 1 / 16, 1e6  # the largest in each row
LEAST_POWER = 256.0  # a fleet's size
STEEPEST = 1e9  # the objective's largest slope

_scalings: WeakKeyDictionary[Problem, Scaling] = WeakKeyDictionary()


def scale(problem: Problem, settings: Settings, solve: Solve) -> Result:
    """Solve a problem in a solver's units, and return the result in its own."""
    if problem.scaled:
        return solve(problem, settings)
    scaling = scaling_of(problem)
    return scaling.invert(solve(_with_free_columns_bounded(scaling.problem), settings))


def scaling_of(problem: Problem) -> Scaling:
    """Return a problem's scaling. A host also needs it, to judge what counts as small."""
    if problem not in _scalings:
        _scalings[problem] = Scaling(problem)
    return _scalings[problem]


def least_size_of(problem: Problem) -> float:
    """Return the least objective that a gap is relative to, in the problem's own unit."""
    if problem.scaled:
        return problem.least_size
    scaling = scaling_of(problem)
    return scaling.problem.least_size / scaling.objective


class Scaling:
    """A problem in units that suit a solver, as `problem`, and the factors that lead there.

    Each new column is the old one over its entry of `columns`. The new rows are the old ones times
    `rows`, and the new objective is the old one times `objective`.
    """

    def __init__(self, problem: Problem) -> None:
        program = problem.program
        continuous = np.ones(problem.width, dtype=bool)
        continuous[problem.integers] = False
        self.columns, sizes = _column_factors(problem, continuous)
        matrix = program.matrix @ sparse.diags_array(self.columns)
        self.rows = _row_factors(matrix, continuous)
        forms = problem.forms @ sparse.diags_array(self.columns)
        widths = _power_of_two(sparse_row_sizes(forms))
        forms, curvature = sparse.diags_array(1 / widths) @ forms, problem.curvature * widths**2

        costs, sizes = problem.costs * self.columns, sizes / self.columns
        slopes = np.abs(costs) + abs(forms).T @ (curvature * (abs(forms) @ sizes))
        self.objective = _objective_factor(slopes, continuous)
        terms = (self.objective * slopes * sizes)[slopes > 0]
        # About what the objective would be if none of its terms cancelled
        magnitude = float(len(terms) * np.quantile(terms, 0.25)) if len(terms) else 1.0
        activity = problem.activity
        if activity is not None:
            activity = replace(activity, matrix=activity.matrix @ sparse.diags_array(self.columns))
        self.problem = Problem(
            program=Program(
                sparse.csr_array(sparse.diags_array(self.rows) @ matrix),
                self.rows * program.row_lower,
                self.rows * program.row_upper,
                program.lower / self.columns,
                program.upper / self.columns,
            ),
            costs=self.objective * costs,
            constant=self.objective * problem.constant,
            forms=sparse.csr_array(forms),
            curvature=self.objective * curvature,
            integers=problem.integers,
            fleets=[self._scaled(fleet) for fleet in problem.fleets],
            activity=activity,
            unit=problem.unit / self.objective,
            scaled=True,
            least_size=NEAR_ZERO * magnitude,
            least=self.objective * problem.least,
            lazy=problem.lazy and replace(problem.lazy, units=problem.lazy.units * self.columns),
        )

    def invert(self, result: Result) -> Result:
        """Return a result of the scaled problem as one of the given problem."""
        values = self.columns * result.answer.values[: len(self.columns)]
        duals = self.rows * result.answer.duals[: len(self.rows)] / self.objective
        # Make a plain Result, since a copy of a subclass would keep its solver in memory.
        return Result(
            answer=replace(result.answer, values=values, duals=duals),
            objective=result.objective / self.objective,
            bound=result.bound / self.objective,
            dual_gap=result.dual_gap / self.objective,
            reason=result.reason,
            schedules=result.schedules,
            directions={
                name: direction / self.objective for name, direction in result.directions.items()
            },
            lazy_duals=result.lazy_duals / self.objective,
            warnings=result.warnings,
        )

    def _scaled(self, block: FleetColumns) -> FleetColumns:
        kilowatts = block.kilowatts * float(self.columns[block.power[0]])
        dollars = block.dollars * (1.0 if block.cost is None else float(self.columns[block.cost]))
        enrolment = block.enrolment
        if enrolment is not None:
            whole = enrolment.whole / float(self.columns[enrolment.column])
            enrolment = replace(enrolment, whole=whole)
        return replace(block, kilowatts=kilowatts, dollars=dollars, enrolment=enrolment)


def _with_free_columns_bounded(problem: Problem) -> Problem:
    is_own = np.ones(problem.width, dtype=bool)
    for block in problem.fleets:
        is_own[block.columns] = False
    return replace(problem, program=with_implied_bounds(problem.program, is_own))


def _column_factors(problem: Problem, continuous: Bools) -> tuple[Floats, Floats]:
    """Return each column's new unit, and its typical size in the old one.

    The model's own continuous variables share one factor, which keeps their rows as they are. A
    fleet's power has a known size, and so a factor of its own. An enrolled share is brought to
    that size.
    """
    sizes, is_own = np.where(continuous, 0.0, 1.0), continuous.copy()
    sizes[problem.shares], is_own[problem.shares] = 1.0, False
    for fleet in problem.fleets:
        sizes[fleet.in_kilowatts], is_own[fleet.in_kilowatts] = fleet.size, False
        if fleet.cost is not None:
            sizes[fleet.cost] = TYPICAL_PRICE * fleet.oracle.size * len(fleet.power) / fleet.dollars
            is_own[fleet.cost] = False
    least, most = _typical_value(problem, is_own, sizes)
    # Too small a unit does little harm, so each way of scaling goes by the cautious estimate.
    shared = float(_power_of_two(min(1.0, most / VALUES[0]) * max(1.0, least / VALUES[1])))
    factors = np.where(is_own, shared, 1.0)
    for fleet in problem.fleets:
        size = float(sizes[fleet.power[0]])
        if continuous[fleet.in_kilowatts].all():
            factors[fleet.in_kilowatts] = _power_of_two(min(max(1.0, shared), size / LEAST_POWER))
        if fleet.cost is not None:
            kilowatts = fleet.kilowatts * factors[fleet.power[0]]
            factors[fleet.cost] = _power_of_two(TYPICAL_PRICE * kilowatts / fleet.dollars)
        if fleet.enrolment is not None and continuous[fleet.enrolment.column]:
            factors[fleet.enrolment.column] = _power_of_two(factors[fleet.power[0]] / size)
    reach = np.maximum(np.abs(problem.program.lower), np.abs(problem.program.upper))
    return factors, np.where(is_own, np.minimum(least or most, reach), sizes)


def _typical_value(problem: Problem, is_own: Bools, sizes: Floats) -> tuple[float, float]:
    """Estimate the size of the model's own continuous variables, from below and from above.

    Their rows tell most: by the constants, and by the terms of known size. Failing those, the
    squares of the objective do, and then the bounds.
    """
    program, entries = problem.program, abs(problem.program.matrix)
    largest = _largest(entries, is_own)
    sides = np.abs([program.row_lower, program.row_upper])
    constants = np.where(np.isfinite(sides), sides, 0.0).max(axis=0)[largest > 0]
    known = np.maximum(constants, (entries @ sizes)[largest > 0])
    constants, known = constants / largest[largest > 0], known / largest[largest > 0]
    bends = problem.bends()[is_own]
    bottoms = np.abs(problem.costs[is_own][bends > 0]) / bends[bends > 0]
    bounds = np.abs([program.lower[is_own], program.upper[is_own]]).ravel()
    most = _median(known) or _median(bottoms) or _median(bounds) or VALUES[0]
    return min(most, _median(constants)), most


def _row_factors(matrix: sparse.csr_array, continuous: Bools) -> Floats:
    entries = abs(matrix)
    largest = _largest(entries, continuous)
    largest = np.where(largest > 0, largest, sparse_row_sizes(entries))
    usual = (COEFFICIENTS[0] <= largest) & (largest <= COEFFICIENTS[1])
    return np.where(usual, 1.0, 1 / _power_of_two(largest))


def _objective_factor(slopes: Floats, continuous: Bools) -> float:
    typical = _median(slopes[continuous]) or _median(slopes)
    if not typical:
        return 1.0
    wanted = min(max(typical, SLOPES[0]), SLOPES[1]) / typical
    return float(_power_of_two(min(wanted, STEEPEST / slopes.max())))


def _largest(entries: sparse.csr_array, columns: Bools) -> Floats:
    """Return each row's largest entry among some columns, or 0."""
    part = sparse.csr_array(entries[:, np.flatnonzero(columns)])
    part.eliminate_zeros()
    return np.where(np.diff(part.indptr) > 0, sparse_row_sizes(part), 0.0)


def _median(values: Floats) -> float:
    """Return the median of the finite values above 0, or 0 if there are none."""
    telling = values[(values > 0) & (values < np.inf)]
    return float(np.median(telling)) if len(telling) else 0.0


def _power_of_two(value: Floats | float) -> Floats:
    return np.asarray(2.0 ** np.round(np.log2(value)))
