"""Bounds for free variables that can never bind.

Without bounds on its angles, HiGHS can take minutes, or fail, to prove a large grid infeasible.
They are derived from the program as it stands, so no edit of a model can make them matter.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Bools
from pyomo_dr.lp.program import Program

STEPS = 200  # the most equalities through which a bound is passed on


def with_implied_bounds(program: Program, wanted: Bools) -> Program:
    """Bound the `wanted` free variables that equalities tie to bounded ones, with room left."""
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper))
    free = wanted & np.isneginf(program.lower) & np.isposinf(program.upper)
    equalities = np.flatnonzero(program.row_lower == program.row_upper)
    rows, sides = abs(program.matrix[equalities]), np.abs(program.row_upper[equalities])
    rows.eliminate_zeros()
    for _ in range(STEPS):
        unknown = np.isinf(reach)
        waiting = np.flatnonzero(rows @ (unknown & free))
        rows, sides = rows[waiting], sides[waiting]
        ready = np.flatnonzero(rows.sign() @ unknown == 1)
        if len(ready) == 0:
            break
        totals = sides[ready] + rows[ready] @ np.where(unknown, 0.0, reach)
        entries = rows[ready].tocoo()
        is_unknown = unknown[entries.col]
        np.minimum.at(
            reach,
            entries.col[is_unknown],
            totals[entries.row[is_unknown]] / entries.data[is_unknown],
        )
    bounded = free & (reach < 1e9)
    return replace(
        program,
        lower=np.where(bounded, -2 * reach - 1, program.lower),
        upper=np.where(bounded, 2 * reach + 1, program.upper),
    )
