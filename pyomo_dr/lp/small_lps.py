"""Independent small LPs side by side in one program, and the choice of what solves them.

Many of one pattern go to the lanes. The others, and any answer that the lanes cannot prove, go to
HiGHS.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_dr import clock
from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import LimitError
from pyomo_dr.lp.engine import TIME_LIMIT
from pyomo_dr.lp.lanes.tables import Labels, Tables
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.projection import PreciseEngine

LOGGER = logging.getLogger("pyomo_dr")
LEAST_FOR_LANES = 32  # the fewest LPs of one pattern that are worth the lanes
LANE_CELLS = 12_288  # LPs times their periods that the lanes take at once, which bounds the memory
# So many LPs go to HiGHS as one, which spreads its fixed cost and frees the GIL for longer.
HIGHS_LPS, HIGHS_CELLS = 16, 2_000
BATCHES = 8  # LPs are cut into at least so many for threads to share, if each still fills the lanes


class Solved(NamedTuple):
    """The `values` of a program's variables, and how many of its LPs the lanes left `unproven`."""

    values: Floats
    unproven: int = 0


def suits_lanes(count: int, periods: int) -> bool:
    """Tell whether so many LPs of one pattern, over so many periods, should go to the lanes."""
    return count >= LEAST_FOR_LANES and LEAST_FOR_LANES * periods <= 4 * LANE_CELLS


def for_highs(which: Ints, periods: int) -> list[Ints]:
    """Cut the numbers of some LPs of any patterns into those that HiGHS is to solve as one."""
    size = max(1, min(HIGHS_LPS, HIGHS_CELLS // periods))
    return np.split(which, range(0, len(which), size))[1:]


def batches(which: Ints, periods: int) -> list[Ints]:
    """Cut the numbers of some LPs that suit the lanes into batches that are laid out together."""
    sets = len(which) // LEAST_FOR_LANES
    size = LEAST_FOR_LANES * max(1, min(sets // BATCHES, LANE_CELLS // LEAST_FOR_LANES // periods))
    return np.split(which, range(size, len(which) - LEAST_FOR_LANES + 1, size))


class SmallLPs:
    """A program of `count` independent LPs, whose columns and rows are labelled by their LP."""

    def __init__(self, program: Program, columns: Labels, rows: Labels, count: int) -> None:
        self._tables = (
            Tables.of(program, columns, rows, count) if count >= LEAST_FOR_LANES else None
        )
        self._pieces = [] if self._tables else list(_pieces(program, columns, rows, count))

    def minimise(self, what: str, objectives: Floats) -> Solved:
        """Minimise each row of costs among the optima of those before it. Errors name `what`."""
        if (tables := self._tables) is None:
            values = np.empty(objectives.shape[1])
            for columns, program in self._pieces:
                values[columns] = _by_highs(what, program, objectives[:, columns])
            return Solved(values)
        from pyomo_dr.lp.lanes.method import solve

        if clock.seconds_left() <= 0:
            raise LimitError(TIME_LIMIT)
        costs = tables.costs(objectives)
        x, proven, _ = solve(
            tables.pattern, tables.a, tables.b, costs, tables.open_ended, tables.used
        )
        left = np.argwhere(tables.used & ~proven)
        LOGGER.debug("%s: the lanes left %d of %d to HiGHS", what, len(left), tables.used.sum())
        for i, lane in left:
            x[i, :, lane] = _by_highs(what, tables.program(i, lane), costs[:, i, :, lane])
        return Solved(tables.values(x), len(left))


def _pieces(
    program: Program, columns: Labels, rows: Labels, count: int
) -> Iterator[tuple[Ints | slice, Program]]:
    """Yield the columns and the program of each batch of LPs that HiGHS is to take as one."""
    if count <= HIGHS_LPS:
        yield slice(None), program
        return
    for batch in np.unique(columns.owners // HIGHS_LPS):
        j, i = (np.flatnonzero(labels.owners // HIGHS_LPS == batch) for labels in (columns, rows))
        sides = program.row_lower[i], program.row_upper[i], program.lower[j], program.upper[j]
        yield j, Program(program.matrix[i][:, j], *sides)


def _by_highs(what: str, program: Program, objectives: Floats) -> Floats:
    engine, answer = PreciseEngine(program), None
    for costs in objectives:
        if answer is not None:
            engine.hold_optimum(answer)
        engine.set_costs(np.arange(len(costs)), costs / (np.abs(costs).max() or 1.0))
        answer = engine.solve().require(what)
    assert answer is not None
    return answer.values
