"""Checking the values that HiGHS calls optimal against the rows of its LP.

HiGHS reports the level of each row from its factorisation of the basis, and not from the values. On
a long chain of coupled states, such as a building's air and mass, the entries of that factorisation
can grow until the values miss the rows in their third digit, although the basis is the right one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, sparse
from pyomo_dr.limits import FEASIBILITY
from pyomo_dr.lp.duals import excesses
from pyomo_dr.lp.interior_point import program_of

REFINEMENTS = 3  # each one gains about as many digits as the factorisation has left


def matrix_in(highs: Any) -> sparse.csc_array:
    """Return the matrix of the LP that HiGHS holds."""
    rows, columns = highs.getNumRow(), highs.getNumCol()
    count = highs.getNumNz()
    _, starts, indices, data = highs.getColsEntries(columns, np.arange(columns, dtype=np.int32))
    entries = data[:count], indices[:count], np.append(starts[:columns], count)
    return sparse.csc_array(entries, shape=(rows, columns))


def checked_values(highs: Any, matrix: sparse.csc_array, solution: Any) -> Floats | None:
    """Return the values of an optimal solution, refined if they miss the rows of `matrix`.

    Iterative refinement solves for the residual with the same basis, and corrects the basic
    variables by that. Return None if the values then still break a row or a bound.
    """
    values, levels = np.array(solution.col_value), np.array(solution.row_value)
    residuals = levels - matrix @ values
    if (np.abs(residuals) <= FEASIBILITY / 10 * np.maximum(np.abs(levels), 1.0)).all():
        return values
    if highs.getBasis().valid:
        basic = np.asarray(highs.getBasicVariables()[1])  # row i stands there as -1 - i
        is_column = basic >= 0
        for _ in range(REFINEMENTS):
            correction = np.asarray(highs.getBasisSolve(residuals)[1])
            values[basic[is_column]] += correction[is_column]
            levels[-1 - basic[~is_column]] -= correction[~is_column]
            residuals = levels - matrix @ values
    return None if any(excesses(program_of(highs.getLp()), values)) else values
