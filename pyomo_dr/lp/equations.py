"""Writing the linear constraints of many loads at once, as arrays.

The same equations give the matrices for a solver, and the Pyomo block for a device-level model.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.lp.lanes.tables import Labels
from pyomo_dr.lp.linear import Cells, Linear
from pyomo_dr.lp.program import Program, Reduced, finite_or_none, products, relation
from pyomo_dr.lp.projection import Projection
from pyomo_dr.lp.small_lps import SmallLPs


@dataclass(frozen=True)
class _Variables:
    name: str
    cells: Cells
    lower: Floats
    upper: Floats
    whose: Ints | None
    is_flow: bool = False  # whether it counts as 0 in the periods that have no cell


@dataclass(frozen=True)
class _Rows:
    name: str
    cells: Cells
    lower: Floats
    body: Linear
    upper: Floats
    whose: Ints | None


class Equations:
    """Named groups of variables and of rows. A group has one for each of some cells.

    Each load is a small LP of its own, unless it is added `within` another, as a site's members
    are.
    """

    def __init__(self) -> None:
        self._variables: list[_Variables] = []
        self._rows: list[_Rows] = []
        self._binaries: list[Ints] = []
        self._prefix = ""
        # For each load, its small LP and its place among the loads there.
        self._whose: Ints | None = None

    @property
    def width(self) -> int:
        """The number of variables."""
        return sum(len(group.cells) for group in self._variables)

    def within(self, prefix: str, holders: Ints) -> Equations:
        """Return a view that adds loads inside the present ones, with `prefix` before each name.

        Each new load belongs to the small LP of the present load at its entry of `holders`.
        """
        view, owners = copy.copy(self), holders if self._whose is None else self._whose[0, holders]
        order, places = np.argsort(owners, kind="stable"), np.empty_like(owners)
        places[order] = np.arange(len(owners)) - np.searchsorted(owners[order], owners[order])
        view._prefix, view._whose = self._prefix + prefix, np.array([owners, places])
        return view

    def variables(
        self, name: str, cells: Cells, lower: ArrayLike, upper: ArrayLike, where: Bools = True
    ) -> Linear:
        """Add and return a variable for each cell. Cells outside `where` get 0 in its place."""
        wanted = np.broadcast_to(where, len(cells))
        entries, bounds = np.flatnonzero(wanted), _sides(cells, lower, upper)
        columns = self.width + np.arange(len(entries))
        low, high = bounds[:, wanted]
        group = _Variables(self._prefix + name, cells.where(wanted), low, high, self._whose)
        self._variables.append(group)
        return Linear(np.zeros(len(cells)), entries, columns, np.ones(len(entries)))

    def binaries(self, name: str, cells: Cells, where: Bools) -> Linear:
        """Add and return a variable of 0 or 1 for each of some cells."""
        self.make_binary(added := self.variables(name, cells, 0.0, 1.0, where))
        return added

    def make_binary(self, variables: Linear) -> None:
        """Let some variables be only 0 or 1, in a Pyomo block and in `binary_columns`."""
        self._binaries.append(variables.columns)

    @property
    def binary_columns(self) -> Ints:
        """The variables that are 0 or 1."""
        return np.concatenate([np.empty(0, dtype=np.int64), *self._binaries])

    def flows(self, name: str, cells: Cells, lower: ArrayLike, upper: ArrayLike) -> Linear:
        """Add variables of power, which a Pyomo block shows as 0 in the other periods."""
        flows = self.variables(name, cells, lower, upper)
        self._variables[-1] = replace(self._variables[-1], is_flow=True)
        return flows

    def rows(
        self,
        name: str,
        cells: Cells,
        lower: ArrayLike,
        body: Linear,
        upper: ArrayLike,
    ) -> None:
        """Add `lower <= body <= upper` for each cell in which a side is finite."""
        sides = _sides(cells, lower, upper)
        if (binds := np.isfinite(sides).any(axis=0)).any():
            body = body if binds.all() else body.where(binds)
            low, high = sides[:, binds]
            self._rows.append(
                _Rows(self._prefix + name, cells.where(binds), low, body, high, self._whose)
            )

    def equal(self, name: str, cells: Cells, left: Linear, right: Linear) -> None:
        """Add `left == right` for each cell."""
        self.rows(name, cells, 0.0, left - right, 0.0)

    def include(self, program: Program) -> Linear:
        """Add a ready program, and return its variables."""
        rows, columns = (Cells.all(1, count) for count in program.matrix.shape)
        z = self.variables("z", columns, program.lower, program.upper)
        self.rows("rows", rows, program.row_lower, z.times(program.matrix), program.row_upper)
        return z

    def outside(
        self, name: str, cells: Cells, lower: ArrayLike, body: Linear, upper: ArrayLike
    ) -> Linear:
        """Return expressions whose least values are how far `body` is outside a range, by cell."""
        below = self.variables(f"below_{name}", cells, 0.0, np.inf, np.isfinite(lower))
        above = self.variables(f"above_{name}", cells, 0.0, np.inf, np.isfinite(upper))
        self.rows(name, cells, lower, body + below - above, upper)
        return below + above

    def distance(self, body: Linear, target: Floats) -> Linear:
        """Return expressions whose least values are `abs(body - target)`.

        `target` is (loads, periods), and `body` has an expression for each of its entries.
        """
        return self.outside(
            "target", Cells.all(*target.shape), target.ravel(), body, target.ravel()
        )

    def program(self) -> Program:
        """Return the equations as matrices."""
        if self.width == 0:  # which solvers refuse
            self.variables("nothing", Cells.all(1, 1), 0.0, 0.0)
        body = Linear.joined([group.body for group in self._rows])
        lower = np.concatenate([[], *(group.lower for group in self._rows)]) - body.constant
        upper = np.concatenate([[], *(group.upper for group in self._rows)]) - body.constant
        return Program(body.matrix(self.width), lower, upper, *self._bounds())

    def projection(self, name: str, profile: Linear) -> Projection:
        """Return the equations as an LP whose output is `profile`, without what it can spare.

        Errors call it `name`.
        """
        reduced = self.program().reduced()
        return Projection(name, reduced.program, *in_columns(profile, reduced))

    def small_lps(self, count: int) -> tuple[SmallLPs, Reduced]:
        """Return the equations as the separate LPs of `count` loads, without fixed variables.

        Also return the reduction, which tells the remaining variables and the values of the others.
        """
        reduced = self.program().reduced()
        owners, _, periods = of_columns = _cells_of(self._variables)
        firsts = np.full(count, periods.max())
        np.minimum.at(firsts, owners, periods)
        columns, rows = (_labels(cells, firsts) for cells in (of_columns, _cells_of(self._rows)))
        lps = SmallLPs(reduced.program, columns.of(reduced.columns), rows.of(reduced.rows), count)
        return lps, reduced

    def minimise(self, what: str, count: int, objectives: Iterable[Linear]) -> Floats:
        """Minimise each objective among the optima of those before it, for each of `count` loads.

        Return the variables' values. An error calls the LPs `what`.
        """
        sums = [objective for objective in objectives if objective.factors.any()]
        lps, (_, _, columns, values) = self.small_lps(count)
        costs = np.array(
            [objective.slopes(self.width)[columns] for objective in sums or [Linear.joined([])]]
        )
        values[columns] = lps.minimise(what, costs).values
        return values

    def define(self, block: BlockData, *wanted: Linear, by_load: bool = False) -> list[list[Any]]:
        """Write the equations on a Pyomo block, and return the `wanted` vectors as expressions.

        Components are indexed by period, and by load too if there are several or `by_load` is set.
        """
        z = [z for group in self._variables for z in _define_variables(block, group, by_load)]
        for j in self.binary_columns.tolist():
            z[j].domain = pyo.Binary
        for group in self._rows if z else ():  # a load with no stay has no variables
            matrix, constant = group.body.matrix(len(z)), group.body.constant
            sides = finite_or_none(group.lower - constant), finite_or_none(group.upper - constant)
            indices = _index(group.cells, by_load)
            rows = zip(indices, sides[0], products(matrix, z), sides[1], strict=True)
            relations = {index: relation(*row) for index, *row in rows}
            if group.cells.shape == (1, 1) and not by_load:
                block.add_component(group.name, pyo.Constraint(expr=relations[0]))
            else:
                block.add_component(group.name, pyo.Constraint(list(relations), rule=relations))
        return [_expressions(vector, z) for vector in wanted]

    def _bounds(self) -> tuple[Floats, Floats]:
        lower = np.concatenate([group.lower for group in self._variables])
        return lower, np.concatenate([group.upper for group in self._variables])


def in_columns(vector: Linear, reduced: Reduced) -> tuple[sparse.csr_array, Floats]:
    """Return some expressions as a matrix over the variables that can move, and their constants."""
    matrix = vector.matrix(len(reduced.fixed))
    return matrix[:, reduced.columns], vector.constant + matrix @ reduced.fixed


def _cells_of(groups: Sequence[_Variables | _Rows]) -> Ints:
    """Return each variable's or row's small LP, the number of its series there, and its period."""
    found, series = [np.empty((3, 0), dtype=np.int64)], 0
    for group in groups:
        loads = group.cells.loads
        owners, places = (loads, 0 * loads) if group.whose is None else group.whose[:, loads]
        found.append(np.array([owners, series + places, group.cells.periods]))
        series += places.max(initial=0) + 1
    return np.hstack(found)


def _labels(cells: Ints, firsts: Ints) -> Labels:
    """Label the variables or rows from `_cells_of` for the lanes.

    Periods count from each LP's first, so that stays at different times get the same labels.
    """
    owners, series, periods = cells
    return Labels(
        owners, (periods - firsts[owners]).clip(min=0) * (series.max(initial=0) + 1) + series
    )


def _sides(cells: Cells, lower: ArrayLike, upper: ArrayLike) -> Floats:
    sides = np.empty((2, len(cells)))
    sides[0], sides[1] = lower, upper
    return sides


def _index(cells: Cells, by_load: bool) -> list[Any]:
    """Return each cell's period, with its load if there are several or `by_load` is set."""
    periods: Ints = cells.periods
    if cells.shape[0] == 1 and not by_load:
        return list(periods.tolist())
    return list(zip(cells.loads.tolist(), periods.tolist(), strict=True))


def _define_variables(block: BlockData, group: _Variables, by_load: bool) -> list[Any]:
    index = _index(group.cells, by_load)
    bounds: dict[Any, Any] = {}
    if group.is_flow:
        bounds = dict.fromkeys(_index(Cells.all(*group.cells.shape), by_load), (0.0, 0.0))
    idle = dict.fromkeys(bounds.keys() - set(index), 0.0)
    pairs = zip(finite_or_none(group.lower), finite_or_none(group.upper), strict=True)
    bounds.update(zip(index, pairs, strict=True))
    if not bounds:
        return []
    variables = pyo.Var(list(bounds), bounds=bounds)
    block.add_component(group.name, variables)
    variables.set_values(idle)
    return [variables[i] for i in index]


def _expressions(vector: Linear, z: list[Any]) -> list[Any]:
    matrix, expressions = vector.matrix(len(z)), vector.constant.tolist()
    filled = np.flatnonzero(np.diff(matrix.indptr))
    for i, terms in zip(filled.tolist(), products(matrix[filled], z), strict=True):
        expressions[i] = terms + expressions[i]
    return list(expressions)
