"""The outer Minkowski approximation of Barot and Taylor, and the exact sum beside it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, as_rows, row_sizes
from pyomo_dr.bids.costs import cost_planes
from pyomo_dr.bids.rows import choose_rows, long_rows
from pyomo_dr.fleet.fleet import Fleet, as_fleet, oracle_of
from pyomo_dr.geometry.bid import check_size
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.limits import LONG_HORIZON, SMALL_COEFFICIENT
from pyomo_dr.loads.base import both_signs


def aggregate(loads: Any, *, rows: str | ArrayLike = "shared", solver: Any = None) -> Polytope:
    """Return a polytope that contains every sum of the loads' feasible profiles.

    Each row's right-hand side is the fleet's support along it, so every row touches the true sum.
    Between the rows, the polytope holds profiles that the loads cannot follow. `rows` is

    - "shared": the loads' own rows, with a few leak rates standing in for all of a kind's,
      and the cumulative energy of deferrable loads. Above 192 periods, windows of 2, 4, 8, ...
      periods replace the cumulative rows, and loads that need an LP get sides that may not touch;
    - "union": every distinct row of every load, as in the paper;
    - "windows": the shared rows, and the energy over every run of consecutive periods;
    - an (m, periods) array of your own, used as given.

    With a Pyomo `solver`, or its name, every LP of the rows goes through it. If the loads have
    costs, the polytope also has planes below those.
    """
    fleet = as_fleet(loads)
    if not isinstance(rows, str):
        matrix = as_rows("rows", rows, fleet.periods)
        check_size("rows", *matrix.shape)
        return _bid(fleet, matrix, fleet.support(matrix, solver=solver))
    if rows == "shared" and fleet.periods > LONG_HORIZON:
        return _long_aggregate(fleet, solver)
    matrix = choose_rows(fleet, rows)
    sides = fleet.support(matrix, solver=solver)
    # Solvers drop tiny coefficients. Drop them here, and widen each row by the most they could add.
    tiny = np.where(np.abs(matrix) <= SMALL_COEFFICIENT * row_sizes(matrix)[:, None], matrix, 0.0)
    if tiny.any():
        up, down = np.split(fleet.support(both_signs(np.eye(fleet.periods)), solver=solver), 2)
        sides = sides + np.maximum(tiny, 0) @ down + np.maximum(-tiny, 0) @ up
    return _bid(fleet, matrix - tiny, sides)


def _long_aggregate(fleet: Fleet, solver: Any) -> Polytope:
    matrix = long_rows(fleet)
    if solver is None:
        return _bid(fleet, matrix, oracle_of(fleet).sparse_support(matrix))
    batches = (matrix[first : first + 256].toarray() for first in range(0, matrix.shape[0], 256))
    sides = np.concatenate([fleet.support(batch, solver=solver) for batch in batches])
    return _bid(fleet, matrix, sides)


def _bid(fleet: Fleet, matrix: Any, sides: Floats) -> Polytope:
    slopes, intercepts = cost_planes(fleet) if fleet.priced else (None, None)
    return Polytope(matrix, sides, fleet.horizon, cost_slopes=slopes, cost_intercepts=intercepts)


def minkowski_sum(loads: Any) -> Polytope:
    """Return the exact sum of any loads or polytopes, in up to `limits.MAX_SUM_DIM` dimensions."""
    from pyomo_dr.geometry.qhull import enclose

    fleet = as_fleet(loads)
    matrix, sides = enclose(fleet.extreme_profiles, fleet.periods).inequalities()
    sizes = row_sizes(matrix)
    matrix = matrix / sizes[:, None]
    return Polytope(np.where(np.abs(matrix) < 1e-13, 0.0, matrix), sides / sizes, fleet.horizon)
