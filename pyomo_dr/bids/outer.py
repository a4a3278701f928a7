"""The outer Minkowski approximation of Barot and Taylor, and the exact sum beside it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, as_rows, check_entries, row_sizes, sparse
from pyomo_dr.bids.costs import cost_planes, scaled_to_costs
from pyomo_dr.bids.forecasts import KILOWATT_HOURS, as_forecasts
from pyomo_dr.bids.response import likely_prices
from pyomo_dr.bids.rows import choose_rows, distinct_rows, long_rows
from pyomo_dr.bids.tight import tight_row_count, typical_prices, windows
from pyomo_dr.errors import check_choice
from pyomo_dr.fleet.fleet import Fleet, LoadsLike, as_fleet, oracle_of
from pyomo_dr.geometry.bid import check_size
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.labels import by_period
from pyomo_dr.limits import LONG_HORIZON, SMALL_COEFFICIENT
from pyomo_dr.loads.bid_rows import both_signs
from pyomo_dr.sweep.runs import Query

WORKING_COPIES = 5  # of the rows along prices, while their sides are found


def aggregate(
    loads: LoadsLike,
    *,
    rows: str | ArrayLike = "shared",
    solver: Any = None,
    prices: ArrayLike | None = None,
    per: str = "kWh",
) -> Polytope:
    """Return an outer bid: a polytope that contains every sum of the loads' feasible profiles.

    This is the outer Minkowski approximation of Barot and Taylor (2017). Each row's right-hand side
    is the fleet's support along it, so every row touches the true sum. Between the rows, the
    polytope holds profiles that the loads cannot follow.

    Parameters
    ----------
    loads : loads object, bid, Fleet or list of those
        The loads.
    rows : {"shared", "union", "windows", "tight"} or array of shape (m, periods), default "shared"
        Which rows the polytope has; see Notes. An array is used as it is.
    solver : str or Pyomo solver, optional
        A solver through which every load's LP is to go, as a check.
    prices : array of shape (periods,) or (days, periods), optional
        Forecasts, in $. They add rows at the prices to which the loads' answer may lead.
    per : {"kWh", "MWh"}, default "kWh"
        The energy that a price is for. It matters only if the loads have costs of their own.

    Returns
    -------
    Polytope
        The bid, in kW. If the loads have costs, it also has planes below those.

    Raises
    ------
    InputError
        If the rows or prices have the wrong shape, or the polytope would be too large.

    Notes
    -----
    "shared" takes the loads' own rows, with a few leak rates standing in for all those of a kind,
    and the cumulative energy of deferrable loads. Above 192 periods, windows of 2, 4, 8, ...
    periods replace the cumulative rows, and loads that need an LP get sides that may not touch the
    sum.

    "union" takes every distinct row of every load, as the paper does.

    "windows" adds to the shared rows the energy over every run of consecutive periods.

    "tight" adds to the shared rows the energy over windows, and typical prices in those windows
    that show the loads' losses and leaks. The windows start and end at up to 25 evenly spaced
    times.

    For a FirmFleet, each side is a bound from the scenarios one by one, which need not touch.

    Examples
    --------
    >>> cars = dr.DeferrableLoads(dr.Horizon(3), energy=[4, 6], max_power=4)
    >>> bid = dr.aggregate(cars)
    >>> bid.contains([8, 2, 0]), bid.contains([10, 0, 0])
    (True, False)
    """
    fleet = as_fleet(loads)
    check_choice("per", per, KILOWATT_HOURS)
    extra, slopes = _along_prices(fleet, isinstance(rows, str) and rows == "tight", prices, per)
    if not isinstance(rows, str):
        matrix = as_rows("rows", by_period("rows", rows, fleet.horizon), fleet.periods)
        check_size("rows", *matrix.shape)
        parts = [(matrix, _limits(fleet, matrix, solver))]
    elif rows in ("shared", "tight") and fleet.periods > LONG_HORIZON:
        parts = [_long_sides(fleet, solver)]
    else:
        check_choice("rows", rows, ("shared", "union", "windows", "tight"))
        parts = [_sides(fleet, choose_rows(fleet, rows), solver)]
    if len(extra):
        parts.append(_sides(fleet, extra, solver))
    matrices, sides = zip(*parts, strict=True)
    matrix = sparse.vstack([*map(sparse.csr_array, matrices)]) if len(extra) else matrices[0]
    planes, intercepts = cost_planes(fleet, slopes) if fleet.priced else (None, None)
    return Polytope(
        matrix, np.concatenate(sides), fleet.horizon, cost_slopes=planes, cost_intercepts=intercepts
    ).as_outer()


def _along_prices(
    fleet: Fleet, tight: bool, prices: ArrayLike | None, per: str
) -> tuple[Floats, Floats]:
    """Return the rows that "tight" and a forecast add, and the slopes of their planes of cost."""
    steps = fleet.time.steps
    rows: list[Floats] = [np.empty((0, fleet.periods))]
    slopes = rows.copy()
    if tight:
        entries = tight_row_count(fleet) * fleet.periods
        check_entries("aggregate(rows='tight')", entries, WORKING_COPIES)
        typical = -typical_prices(fleet) * steps
        rows += [both_signs(windows(fleet.periods) * steps), typical]
        slopes += [scaled_to_costs(fleet, typical)] if fleet.priced else []
    if prices is not None:
        forecasts = as_forecasts(prices, per, fleet)
        likely = -likely_prices(fleet, forecasts) * steps
        rows.append(likely)
        slopes.append(likely)
    distinct = distinct_rows(np.vstack(rows))
    return distinct / row_sizes(distinct)[:, None], np.vstack(slopes)


def _limits(fleet: Fleet, matrix: Floats, solver: Any) -> Floats:
    if solver is None:
        return oracle_of(fleet).limits(Query.plan(matrix))
    return np.asarray(fleet.support(matrix, solver=solver))


def _sides(fleet: Fleet, matrix: Floats, solver: Any) -> tuple[Any, Floats]:
    """Return rows without the tiny entries that solvers drop, and sides that allow for those."""
    sides = _limits(fleet, matrix, solver)
    tiny = np.where(np.abs(matrix) <= SMALL_COEFFICIENT * row_sizes(matrix)[:, None], matrix, 0.0)
    if tiny.any():
        low, high = fleet.bounds() if solver is None else _bounds_through(fleet, solver)
        sides = sides - np.maximum(tiny, 0) @ low + np.maximum(-tiny, 0) @ high
    return matrix - tiny, sides


def _bounds_through(fleet: Fleet, solver: Any) -> tuple[Floats, Floats]:
    up, down = np.split(fleet.support(both_signs(np.eye(fleet.periods)), solver=solver), 2)
    return -down, up


def _long_sides(fleet: Fleet, solver: Any) -> tuple[Any, Floats]:
    matrix = long_rows(fleet)
    if solver is None:
        return matrix, oracle_of(fleet).sparse_support(matrix)
    batches = (matrix[first : first + 256].toarray() for first in range(0, matrix.shape[0], 256))
    return matrix, np.concatenate([fleet.support(batch, solver=solver) for batch in batches])


def minkowski_sum(loads: LoadsLike) -> Polytope:
    """Return the exact sum of some loads or bids, for a few periods.

    Its facets are found one by one with Qhull, and their number explodes with the dimension.

    Parameters
    ----------
    loads : loads object, bid, Fleet or list of those
        The sets to add up.

    Returns
    -------
    Polytope
        Every sum of one profile from each, in kW.

    Raises
    ------
    InputError
        If the sum has more than 6 dimensions.

    Examples
    --------
    >>> cars = dr.DeferrableLoads(dr.Horizon(2), energy=[4, 6], max_power=4)
    >>> dr.minkowski_sum(cars).vertices().round(6)
    array([[2., 8.],
           [8., 2.]])
    """
    from pyomo_dr.geometry.qhull import enclose

    fleet = as_fleet(loads)
    matrix, sides = enclose(fleet.extreme_profiles, fleet.periods).inequalities()
    sizes = row_sizes(matrix)
    matrix = matrix / sizes[:, None]
    exact = Polytope(np.where(np.abs(matrix) < 1e-13, 0.0, matrix), sides / sizes, fleet.horizon)
    return exact if fleet.deliverable and fleet.convex else exact.as_outer()
