"""The engine: one interface to any solver, for an LP that grows and changes between solves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_dr import clock
from pyomo_dr.arrays import Bools, Floats, Ints, placed, sparse, widened
from pyomo_dr.errors import LimitError, UnsolvedError
from pyomo_dr.lp.lazy import LazyRows, padded

OPTIMAL, INFEASIBLE, UNBOUNDED = "optimal", "infeasible", "unbounded"
UNDECIDED = "infeasible or unbounded"
MISSES_ROWS = "called optimal, but with values that break the rows"
TIME_LIMIT, SOLVER_LIMIT = "time_limit", "solver_limit"  # the second is on iterations, nodes, ...
STOPPED = TIME_LIMIT, SOLVER_LIMIT
NO_PRICE = 1e-8  # a dual or reduced cost that is only rounding, in a scaled program
LAZY_PASSES = 100  # the most times that one solve adds lazy rows; the audit reports any left


@dataclass(frozen=True)
class Answer:
    """A solver's verdict. `values` is empty without a feasible point, `duals` for a MIP."""

    status: str
    values: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))
    bound: float = -np.inf  # the best bound of a MIP

    def require(self, what: str) -> Answer:
        """Return the answer if it is optimal."""
        failure = f"{what} was not solved to optimality"
        if self.status == TIME_LIMIT and clock.seconds_left() < np.inf:
            raise LimitError(TIME_LIMIT)
        if self.status in STOPPED:
            raise LimitError(self.status, f"{failure}: the solver stopped at a limit of its own")
        if self.status != OPTIMAL:
            raise UnsolvedError(f"{failure}: the status is '{self.status}'", self.status)
        return self


class Engine(ABC):
    """A program with costs inside a solver, which can be changed and minimised again."""

    def __init__(self, columns: int, rows: int) -> None:
        self.costs: Floats = np.zeros(columns)
        self.rows = rows
        self._unused: Ints = np.empty(0, dtype=np.int64)
        self.lazy: LazyRows | None = None  # which every solution must keep
        self._lazy_added: list[tuple[Ints, Floats]] = []  # the numbers and sizes of such rows

    @abstractmethod
    def set_costs(self, columns: Ints, costs: Floats) -> None:
        """Change some columns' costs."""

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change some columns' bounds."""

    @abstractmethod
    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change some rows' bounds."""

    @abstractmethod
    def set_integers(self, columns: Ints, gap: float) -> None:
        """Make these columns integer, and suggest the relative gap at which to stop."""

    @abstractmethod
    def add_columns(self, matrix: Any, costs: Floats, lower: Floats, upper: Floats) -> Ints:
        """Add the columns of a sparse matrix, with their costs and bounds. Return their numbers."""

    def retire(self, columns: Ints) -> None:
        """Hold columns at 0 for good. Later columns may be given their numbers."""
        self._unused = np.concatenate([self._unused, columns])
        self.costs[columns] = 0.0

    @abstractmethod
    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> Ints:
        """Append the rows of a sparse matrix, and return their numbers."""

    @abstractmethod
    def run(self, *, seconds: float = np.inf) -> Answer:
        """Call the solver once, for at most `seconds` if it can be told that."""

    def solve(self, *, seconds: float = np.inf, afresh: bool = False) -> Answer:
        """Minimise, adding any lazy rows until a solution keeps them all.

        It takes at most so many `seconds`, and ends at the deadline of `clock`.
        `afresh` is for a program that has changed so much that presolve beats a warm start.
        """
        if self.lazy is None:
            return self._solve_once(seconds, afresh)
        end = clock.now() + seconds
        for _ in range(LAZY_PASSES):
            self._add_lazy_rows(self.lazy)
            answer, afresh = self._solve_once(end - clock.now(), afresh), False
            if not len(answer.values) or not (broken := self.lazy.broken(answer.values)).keys:
                break
            self.lazy.found.append(broken)
        return answer

    def lazy_duals(self, duals: Floats) -> Floats:
        """Return the duals of the lazy rows that have been found, from those of all the rows."""
        every = padded(duals, self.rows)
        return np.concatenate([[], *(every[rows] / sizes for rows, sizes in self._lazy_added)])

    def _add_lazy_rows(self, lazy: LazyRows) -> None:
        """Add the rows that this engine lacks, whichever engine's solution they were found for."""
        for rows in lazy.found[len(self._lazy_added) :]:
            sizes = lazy.sizes(rows)
            matrix = sparse.diags_array(1 / sizes) @ rows.matrix @ sparse.diags_array(lazy.units)
            matrix = widened(sparse.csr_array(matrix), len(self.costs))
            added = self.add_rows(matrix, np.full(len(sizes), -np.inf), rows.most / sizes)
            self._lazy_added.append((added, sizes))

    def _solve_once(self, seconds: float, afresh: bool) -> Answer:
        """Minimise, and tell infeasible from unbounded where the solver does not.

        If the solver's optimum proves to break the rows, it gets a second try afresh.
        """
        seconds, start = min(seconds, clock.seconds_left()), clock.now()
        if seconds <= 0:
            return Answer(TIME_LIMIT)
        if afresh:
            self._forget()
        answer = self.run(seconds=seconds)
        if answer.status == MISSES_ROWS and not afresh:
            return self._solve_once(seconds - (clock.now() - start), afresh=True)
        if answer.status != UNDECIDED:
            return answer
        costs, columns = self.costs.copy(), np.arange(len(self.costs))
        self.set_costs(columns, np.zeros_like(costs))
        status = self.run(seconds=seconds).status
        self.set_costs(columns, costs)
        return Answer({OPTIMAL: UNBOUNDED, UNDECIDED: INFEASIBLE}.get(status, status))

    def placed(self, rows: Any, columns: Ints) -> Any:
        """Return sparse rows over some of the engine's `columns` as rows over all of them."""
        return placed(rows, columns, len(self.costs))

    def prefer_interior_point(self) -> None:  # noqa: B027
        """Say that the program suits an interior-point method, where there is no warm start."""

    def limit_nodes(self, nodes: int) -> None:  # noqa: B027
        """Have integer solves stop after so many branch-and-bound nodes, if the solver can."""

    def narrow_gap(self, absolute: float) -> bool:
        """Have integer solves go on to this absolute gap.

        Tell whether that asks more than before.
        """
        return False

    def hold_optimum(self, answer: Answer) -> Bools:
        """Confine the program to the optima of its latest solve, and set all costs to 0.

        This fixes every variable and constraint whose reduced cost or dual is not zero. Return
        which columns can still move.
        """
        reduced_costs, levels = self._sensitivities(answer)
        held = np.abs(reduced_costs) > NO_PRICE
        columns, rows = np.flatnonzero(held), np.flatnonzero(np.abs(answer.duals) > NO_PRICE)
        self.set_bounds(columns, answer.values[columns], answer.values[columns])
        self.set_sides(rows, levels[rows], levels[rows])
        priced = np.flatnonzero(self.costs)
        self.set_costs(priced, np.zeros(len(priced)))
        return ~held

    @abstractmethod
    def _sensitivities(self, answer: Answer) -> tuple[Floats, Floats]:
        """Return the latest solution's reduced costs, and the level of each row."""

    @abstractmethod
    def _forget(self) -> None:
        """Drop what a warm start would use."""

    def _count_columns(self, costs: Floats) -> Ints:
        """Number new columns, first with the numbers of retired ones."""
        reused, self._unused = np.split(self._unused, [len(costs)])
        fresh = len(self.costs) + np.arange(len(costs) - len(reused))
        columns = np.concatenate([reused, fresh])
        self.costs = np.concatenate([self.costs, np.zeros(len(fresh))])
        self.costs[columns] = costs
        return columns

    def _count_rows(self, count: int) -> Ints:
        self.rows += count
        return np.arange(self.rows - count, self.rows)
