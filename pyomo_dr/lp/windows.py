"""Bounds on short rows of a long LP, each from the part of the LP that lies near the row."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.lp.program import Program, value_range
from pyomo_dr.lp.projection import Projection, UnboundedError

STRETCH = 32  # rows that start within so many periods share an LP
HOPS = 3  # constraints to follow outwards from a row's own variables
LOCAL = 16  # most variables in a constraint that is followed


def window_bounds(load: Projection, starts: Ints, rows: Floats) -> Floats:
    """Return an upper bound on each `rows[m] @ power[starts[m]:]`, for ascending `starts`.

    One whole LP a row would take a time that is quadratic in the periods.
    """
    periods, length = len(load.offset), rows.shape[1]
    by_column, bounds = load.program.matrix.tocsc(), np.zeros(len(rows))
    arrival, departure = load.stay()
    touched = np.flatnonzero((arrival < starts + length) & (starts < departure))
    stretches = starts[touched] // max(STRETCH, length)
    for part in filter(len, np.split(touched, np.flatnonzero(np.diff(stretches)) + 1)):
        first, stop = starts[part[0]], min(periods, starts[part[-1]] + length)
        directions = np.zeros((len(part), starts[part[-1]] + length - first))
        places = starts[part, None] - first + np.arange(length)
        np.put_along_axis(directions, places, rows[part], axis=1)
        directions = directions[:, : stop - first]
        whole = load.during(first, stop)
        try:
            bounds[part] = _nearby(whole, by_column).support(directions)
        except UnboundedError:  # only distant constraints limit this power
            bounds[part] = whole.support(directions)
    return bounds


def nearby_columns(program: Program, by_column: sparse.csc_array, power: sparse.csr_array) -> Ints:
    """Return the variables of some periods' power, and those that short constraints lead to."""
    columns = np.union1d(power.indices, [0])  # never none, which solvers refuse
    starts = program.matrix.indptr
    for _ in range(HOPS):
        rows = np.unique(by_column[:, columns].indices)
        short = rows[starts[rows + 1] - starts[rows] <= LOCAL]
        columns = np.union1d(columns, program.matrix[short].indices)
    return columns


def _nearby(load: Projection, by_column: sparse.csc_array) -> Projection:
    """Relax a load to the variables near its power. The others may be anywhere in their bounds."""
    program = load.program
    columns = nearby_columns(program, by_column, load.power)
    rows = np.unique(by_column[:, columns].indices)
    matrix = program.matrix[rows]
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns] = upper[columns] = 0.0
    least, most = value_range(matrix, lower, upper)
    relaxed = Program(
        matrix[:, columns],
        program.row_lower[rows] - most,
        program.row_upper[rows] - least,
        program.lower[columns],
        program.upper[columns],
    )
    return Projection(load.name, relaxed, load.power[:, columns], load.offset)
