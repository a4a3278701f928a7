"""Linear constraints as matrices, and the way to and from Pyomo."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.errors import InputError, NonlinearError
from pyomo_dr.limits import FEASIBILITY, LARGE_NUMBER


class Reduced(NamedTuple):
    """A smaller `program`, and the `rows` and `columns` of a larger one that it has kept.

    `fixed` has the values of all the larger one's variables, with those columns at 0.
    """

    program: Program
    rows: Ints
    columns: Ints
    fixed: Floats


@dataclass(frozen=True)
class Program:
    """The set `row_lower <= matrix @ z <= row_upper`, `lower <= z <= upper`."""

    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def stack(cls, programs: Sequence[Program]) -> Program:
        """Put programs side by side, with nothing in common."""
        sides = zip(*((p.row_lower, p.row_upper, p.lower, p.upper) for p in programs), strict=True)
        matrix = sparse.block_diag([p.matrix for p in programs], format="csr")
        return cls(matrix, *map(np.concatenate, sides))

    def reduced(self) -> Reduced:
        """Return the same set with no variable that cannot move, and no row that it can spare."""
        boxed, kept_rows = self._boxed()
        smaller, rows, columns, fixed = boxed._without_fixed()
        return Reduced(smaller, kept_rows[rows], columns, fixed)

    def boxed(self) -> Program:
        """Return the same set, with each row that has only one variable turned into its bounds."""
        return self._boxed()[0]

    def _boxed(self) -> tuple[Program, Ints]:
        """Turn the rows with one variable into bounds.

        Return the result, and the rows that it keeps.
        """
        matrix, lower, upper = self.matrix.copy(), self.lower.copy(), self.upper.copy()
        matrix.eliminate_zeros()
        single = np.flatnonzero(np.diff(matrix.indptr) == 1)
        columns, factors = matrix[single].indices, matrix[single].data
        ends = np.array([self.row_lower[single], self.row_upper[single]]) / factors
        least, most = np.where(factors > 0, ends, ends[::-1])
        np.maximum.at(lower, columns, least)
        np.minimum.at(upper, columns, most)
        crossed = lower > upper  # keep these as rows, in which solvers forgive rounding
        lower[crossed], upper[crossed] = self.lower[crossed], self.upper[crossed]
        rest = np.delete(np.arange(matrix.shape[0]), single[~crossed[columns]])
        return Program(matrix[rest], self.row_lower[rest], self.row_upper[rest], lower, upper), rest

    def _without_fixed(self) -> Reduced:
        """Take out the variables that cannot move, and the rows that hold without the others."""
        kept = np.flatnonzero(self.lower != self.upper)
        kept = kept if len(kept) else np.arange(1)  # solvers refuse a program with no variable
        fixed = self.lower.copy()
        fixed[kept] = 0.0
        matrix, level = self.matrix[:, kept], self.matrix @ fixed
        lower, upper = self.row_lower - level, self.row_upper - level
        broken = np.maximum(lower, -upper) > FEASIBILITY * np.maximum(np.abs(level), 1.0)
        rows = np.flatnonzero((np.diff(matrix.indptr) > 0) | broken)
        smaller = Program(
            matrix[rows], lower[rows], upper[rows], self.lower[kept], self.upper[kept]
        )
        return Reduced(smaller, rows, kept, fixed)

    def times_a_share(self, whole: float = 1.0) -> Program:
        """Return the set of `(share * z, share * whole)`, for any share from 0 to 1.

        Each side and bound becomes a row with the share in it, unless it is 0 or infinite.
        """
        rows = sparse.vstack([self.matrix, sparse.eye_array(len(self.lower))], format="csr")
        lower, upper = np.append(self.row_lower, self.lower), np.append(self.row_upper, self.upper)
        is_row = np.arange(len(lower)) < len(self.row_lower)
        parts, least, most = [], [], []
        for sides, wanted, ends in (
            (lower, lower == upper, (0.0, 0.0)),
            (lower, lower != upper, (0.0, np.inf)),
            (upper, lower != upper, (-np.inf, 0.0)),
        ):
            at = np.flatnonzero(wanted & np.isfinite(sides) & (is_row | (sides != 0)))
            parts.append(
                sparse.hstack([rows[at], sparse.csr_array(-sides[at, None] / whole)], format="csr")
            )
            least.append(np.full(len(at), ends[0]))
            most.append(np.full(len(at), ends[1]))
        bounds = (
            np.append(self.lower.clip(max=0.0), 0.0),
            np.append(self.upper.clip(min=0.0), whole),
        )
        return Program(
            sparse.vstack(parts, format="csr"), np.concatenate(least), np.concatenate(most), *bounds
        )

    def define(self, block: BlockData) -> list[Any]:
        """Write the set on a Pyomo block as the variables `z` and the constraint `rows`.

        Return `z`.
        """
        bounds = zip(finite_or_none(self.lower), finite_or_none(self.upper), strict=True)
        block.z = pyo.Var(range(len(self.lower)), bounds=dict(enumerate(bounds)))
        z = list(block.z.values())
        block.rows = pyo.Constraint(range(len(self.row_lower)))
        sides = zip(finite_or_none(self.row_lower), finite_or_none(self.row_upper), strict=True)
        for i, (body, (low, high)) in enumerate(zip(products(self.matrix, z), sides, strict=True)):
            if low is not None or high is not None:
                block.rows[i] = relation(low, body, high)
        return z


def relation(low: float | None, body: Any, high: float | None) -> tuple[Any, ...]:
    """Return `low <= body <= high` as Pyomo takes it, and as an equality if it is one."""
    return (body, low) if low == high else (low, body, high)


def indexed_rows(relations: Mapping[int, Any]) -> Any:
    """Return a Constraint with these relations by index. It holds no function, so it pickles."""
    return pyo.Constraint(list(relations), rule=relations) if relations else pyo.ConstraintList()


def products(matrix: Any, z: Sequence[Any]) -> list[Any]:
    """Return `matrix @ z` as Pyomo expressions. An empty row is 0 times a variable."""
    rows = sparse.csr_array(matrix)
    terms = [
        MonomialTermExpression((value, z[j]))
        for value, j in zip(rows.data.tolist(), rows.indices.tolist(), strict=True)
    ]
    return [
        LinearExpression(terms[start:stop] or [MonomialTermExpression((0.0, z[0]))])
        for start, stop in zip(rows.indptr[:-1], rows.indptr[1:], strict=True)
    ]


def value_range(matrix: Any, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most of each row of `matrix @ z` for `lower <= z <= upper`."""
    plus, minus = sparse.csr_array(matrix, copy=True), sparse.csr_array(matrix, copy=True)
    plus.data, minus.data = plus.data.clip(min=0.0), minus.data.clip(max=0.0)
    plus.eliminate_zeros()  # a stored 0 times an infinite bound would be NaN
    minus.eliminate_zeros()
    return plus @ lower + minus @ upper, plus @ upper + minus @ lower


def finite_or_none(values: Floats) -> list[float | None]:
    """Return bounds as Pyomo takes them."""
    return [None if abs(value) == np.inf else value for value in values.tolist()]


def active_constraints(block: BlockData, leave_out: Collection[int] = ()) -> list[Any]:
    """List a block's constraints; refuse active components that matrices cannot hold.

    Components whose `id` is in `leave_out` are left out. A constraint is listed once, however many
    references to it there are.
    """
    rows = {}
    for component in block.component_objects(active=True):
        ctype = component.ctype
        if ctype is pyo.Constraint:
            if id(component) not in leave_out:
                for row in component.values():
                    if row.active and id(row.parent_component()) not in leave_out:
                        rows[id(row)] = row
        elif ctype not in (pyo.Block, pyo.Objective, pyo.Suffix) and issubclass(
            ctype, ActiveComponent
        ):
            for part in component.values():
                if part.active:
                    raise InputError(
                        f"{part.name} is a {ctype.__name__}; only linear constraints are "
                        "supported, so transform or restate it first"
                    )
    return list(rows.values())


class Compiler:
    """Turns Pyomo expressions into sparse rows, numbering the variables as they appear."""

    def __init__(self) -> None:
        self.variables: list[VarData] = []
        self.row_scale: Floats = np.empty(0)
        self._columns: dict[int, int] = {}

    def columns(self, variables: Iterable[VarData]) -> list[int]:
        """Return the variables' column numbers."""
        found = []
        for variable in variables:
            column = self._columns.get(id(variable))
            if column is None:
                column = self._columns[id(variable)] = len(self.variables)
                self.variables.append(variable)
            found.append(column)
        return found

    def rows(self, expressions: Sequence[Any], names: Sequence[Any]) -> tuple[Any, Floats]:
        """Return linear expressions as a matrix, as wide as the variables so far, and constants."""
        values: list[float] = []
        columns: list[int] = []
        starts, constants = [0], []
        for expression, name in zip(expressions, names, strict=True):
            terms = expand(expression, name, quadratic=False)
            values.extend(terms.linear_coefs)
            columns.extend(self.columns(terms.linear_vars))
            starts.append(len(values))
            constants.append(terms.constant)
        shape = (len(constants), len(self.variables))
        matrix = sparse.csr_array((np.array(values, dtype=float), columns, starts), shape=shape)
        offsets = np.array(constants, dtype=float)
        for bad in np.flatnonzero(~(np.abs(matrix.data) < LARGE_NUMBER)).tolist():
            raise InputError(
                f"{names[bisect_right(starts, bad) - 1]} has the coefficient "
                f"{matrix.data[bad]:g}; it must be a number below {LARGE_NUMBER:g} in size"
            )
        for bad in np.flatnonzero(~np.isfinite(offsets)).tolist():
            raise InputError(f"{names[bad]} has the constant {offsets[bad]}; it must be finite")
        return matrix, offsets

    def program(self, constraints: Sequence[ConstraintData]) -> Program:
        """Compile constraints over all the variables that this compiler has met.

        Solvers drop tiny coefficients, so a row that has no others is multiplied by `row_scale`.
        """
        parts = [_sides(constraint) for constraint in constraints]
        matrix, constants = self.rows([body for _, body, _ in parts], constraints)
        row_lower, row_upper = _limits([(low, high) for low, _, high in parts], constraints)
        lower, upper = _limits([_range(v) for v in self.variables], self.variables)
        largest = np.zeros(len(constraints))
        owner = np.repeat(np.arange(len(constraints)), np.diff(matrix.indptr))
        np.maximum.at(largest, owner, np.abs(matrix.data))
        scale = self.row_scale = 1 / np.where((largest > 0) & (largest < 1e-3), largest, 1.0)
        matrix.data *= scale[owner]
        return Program(
            matrix, scale * (row_lower - constants), scale * (row_upper - constants), lower, upper
        )

    def integers(self) -> Ints:
        """Return the columns of the integer variables."""
        columns = np.flatnonzero([not (v.fixed or v.is_continuous()) for v in self.variables])
        for variable in (self.variables[j] for j in columns):
            if not variable.is_integer():
                raise InputError(
                    f"the domain of {variable.name} is neither an interval nor integers"
                )
        return columns


def expand(expression: Any, name: object, *, quadratic: bool) -> Any:
    """Return Pyomo's standard representation of an expression of at most the allowed degree."""
    try:
        terms = generate_standard_repn(expression, quadratic=quadratic)
    except (ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{name} cannot be evaluated: {error}") from error
    if terms.nonlinear_expr is not None:
        allowed = "linear or convex quadratic" if quadratic else "linear"
        raise NonlinearError(
            f"{name} is nonlinear ({terms.nonlinear_expr!s:.80}); it must be {allowed}"
        )
    return terms


def _sides(constraint: ConstraintData) -> tuple[Any, Any, Any]:
    try:
        return constraint.to_bounded_expression(evaluate_bounds=True)
    except ValueError as error:
        raise InputError(f"{constraint.name} has an unusable bound: {error}") from error


def _range(variable: VarData) -> tuple[Any, Any]:
    if variable.fixed:
        return (np.nan, np.nan) if variable.value is None else (variable.value, variable.value)
    try:
        return variable.bounds
    except ValueError as error:
        raise InputError(f"{variable.name} has an unusable bound: {error}") from error


def _limits(pairs: Sequence[tuple[Any, Any]], names: Sequence[Any]) -> tuple[Floats, Floats]:
    lower = np.array([-np.inf if low is None else low for low, _ in pairs], dtype=float)
    upper = np.array([np.inf if high is None else high for _, high in pairs], dtype=float)
    for bad in np.flatnonzero(np.isnan(lower) | np.isnan(upper)).tolist():
        raise InputError(f"{names[bad]} has a bound or fixed value that is NaN or missing")
    return lower, upper
