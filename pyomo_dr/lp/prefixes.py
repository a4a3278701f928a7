"""The most energy of a long LP by the end of every period, without a whole LP for each.

A *prefix* is a weighted sum of the power up to one period. Its optimum is as a rule that of the
prefix before it, changed nearby. So two small LPs, over the variables in a window of periods, close
in on it. One holds the other variables at a feasible point, and gives a value that can be reached.
The other replaces the constraints that leave the window by their prices, and gives a ceiling. Where
the two differ the window widens, if need be to the whole LP.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.limits import ROUNDING
from pyomo_dr.lp.engine import OPTIMAL, Answer
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.projection import PreciseEngine, Projection
from pyomo_dr.lp.windows import STRETCH, nearby_columns

FIRST_MARGIN, WIDENING = 16, 4  # periods on each side of a stretch; their growth after a failure
PRIMAL = 4  # among HiGHS's simplex strategies


def most_by_prefix(load: Projection, weights: Floats) -> Floats:
    """Return the maximum of `weights[: t + 1] @ power[: t + 1]` for each period `t`."""
    scale = np.abs(weights).max() * (np.abs(load.power.data).max(initial=0.0) or 1.0)
    walk, margin = _Walk(load, weights / scale), FIRST_MARGIN
    while len(walk.found) < len(weights):
        margin = max(FIRST_MARGIN, margin // WIDENING) if walk.settle(margin) else margin * WIDENING
    return scale * np.array(walk.found) + (weights * load.offset).cumsum()


@dataclass(frozen=True)
class _Window:
    """Some variables, and the constraints that have any of them."""

    columns: Ints
    rows: Ints
    matrix: sparse.csr_array  # the entries of those rows in those variables
    inside: Bools  # the rows that have no other variable
    is_whole: bool


class _Walk:
    """Settles the prefixes in order.

    `found` has their maxima so far, and `duals` prove that the last is at most `ceiling`. `point`
    is feasible, and has `levels` in the constraints and `parts` in the periods' terms.
    """

    def __init__(self, load: Projection, weights: Floats) -> None:
        self.load, self.program, self.periods = load, load.program.boxed(), len(weights)
        self.by_column = self.program.matrix.tocsc()
        self.terms = sparse.csc_array(sparse.diags_array(weights) @ load.power)  # a row a period
        self.found: list[float] = []
        self.duals, self.ceiling = np.zeros(len(self.program.row_lower)), 0.0
        answer = _maximize(PreciseEngine(self.program), self._all_to_come() @ self.terms)
        self.point = load.checked(answer, weights)
        self.levels, self.parts = self.by_column @ self.point, self.terms @ self.point

    def settle(self, margin: int) -> bool:
        """Find the maxima of the next stretch of prefixes, as far as one window proves them.

        The window reaches `margin` periods beyond the stretch. Tell whether all were settled.
        """
        first = len(self.found)
        stop = min(self.periods, first + STRETCH)
        window = self._window(max(0, first - margin), min(self.periods, stop + margin))
        terms = sparse.csr_array(self.terms[:, window.columns])
        # The last prefix that is settled, and then those of the stretch
        prefixes = np.vstack([terms[:first].sum(axis=0), terms[first:stop].toarray()]).cumsum(0)
        at_point, moves = self.parts[:stop].cumsum(), self._moves(window)
        room = ROUNDING * (1 + np.abs(self.parts[:stop]).sum())
        for t, (ceiling, duals) in enumerate(self._ceilings(window, prefixes), first):
            reached = ceiling if window.is_whole else at_point[t]
            if reached < ceiling - room:
                reached += prefixes[1 + t - first] @ _best_move(moves, prefixes[1 + t - first])
            if reached < ceiling - room:
                break
            self.found.append(reached)
            self.ceiling, self.duals[window.rows[window.inside]] = ceiling, duals
        move = _best_move(moves, self._all_to_come() @ terms)
        self.point[window.columns] += move
        self.levels[window.rows] += window.matrix @ move
        self.parts += terms @ move
        return len(self.found) == stop

    def _window(self, first: int, stop: int) -> _Window:
        is_whole = stop - first == self.periods
        if is_whole:
            columns = np.arange(len(self.point))
        else:
            columns = nearby_columns(self.program, self.by_column, self.load.power[first:stop])
        part, starts = self.by_column[:, columns], self.program.matrix.indptr
        rows = np.unique(part.indices)
        matrix = sparse.csr_array(part)[rows]
        inside = np.diff(matrix.indptr) == starts[rows + 1] - starts[rows]
        return _Window(columns, rows, matrix, inside, is_whole)

    def _ceilings(self, window: _Window, prefixes: Floats) -> Iterator[tuple[float, Floats]]:
        """Yield a ceiling on each prefix but the first, and its duals for the rows inside.

        What lies outside adds the same to each, and the first one's ceiling tells how much.
        """
        p, columns, kept = self.program, window.columns, window.rows[window.inside]
        sides = p.row_lower[kept], p.row_upper[kept], p.lower[columns], p.upper[columns]
        engine = PreciseEngine(Program(window.matrix[window.inside], *sides))
        charges = np.where(window.inside, 0.0, self.duals[window.rows]) @ window.matrix
        outside = 0.0
        for number, gains in enumerate(prefixes - charges):
            answer = _maximize(engine, gains)
            if window.is_whole:
                self.load.checked(answer, np.ones(self.periods))
            if answer.status != OPTIMAL:
                return
            if number:
                yield outside + gains @ answer.values, -answer.duals
            elif not window.is_whole:
                outside = self.ceiling - gains @ answer.values

    def _moves(self, window: _Window) -> PreciseEngine:
        """Return the LP of the changes to the window's variables that keep `point` feasible."""
        p, levels, point = self.program, self.levels[window.rows], self.point[window.columns]
        moves = Program(  # clipped, since rounding must not forbid standing still
            window.matrix,
            (p.row_lower[window.rows] - levels).clip(max=0.0),
            (p.row_upper[window.rows] - levels).clip(min=0.0),
            (p.lower[window.columns] - point).clip(max=0.0),
            (p.upper[window.columns] - point).clip(min=0.0),
        )
        return PreciseEngine(moves)

    def _all_to_come(self) -> Floats:
        """Return each period's weight in the mean of the prefixes that are not yet settled."""
        remaining = self.periods - np.arange(self.periods)
        return np.minimum(1.0, remaining / max(1, self.periods - len(self.found)))


def _maximize(engine: PreciseEngine, gains: Floats) -> Answer:
    engine.set_costs(np.arange(len(gains)), -gains)
    answer = engine.solve()
    engine.set_options(simplex_strategy=PRIMAL)  # only costs change, so the basis stays feasible
    return answer


def _best_move(moves: PreciseEngine, gains: Floats) -> Floats:
    """Return the move that gains most, or none if the solver fails to find it."""
    answer = _maximize(moves, gains)
    return answer.values if answer.status == OPTIMAL else np.zeros(len(gains))
