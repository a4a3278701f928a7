"""A bid of which every point is deliverable."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import (
    Floats,
    as_count,
    as_positive,
    as_seed,
    check_entries,
    first_of_each,
    row_sizes,
)
from pyomo_dr.bids.block_orders import typical_prices
from pyomo_dr.bids.forecasts import KILOWATT_HOURS, as_forecasts, perturbed, smooth_days
from pyomo_dr.errors import PyomoDRWarning, check_choice
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.fleet import Fleet, LoadsLike, as_fleet, oracle_of
from pyomo_dr.fleet.waste import can_waste, waste_warning, wasted_at_best
from pyomo_dr.geometry.hull import VertexHull

SCENARIOS, FIRM_SCENARIOS = 500, 40  # of prices; a firm fleet needs a whole search for each
PROBES = 16  # price scenarios by which the joints are chosen


def inner_hull(
    loads: LoadsLike,
    prices: ArrayLike | None = None,
    *,
    error: float = 0.1,
    scenarios: int | None = None,
    joints: int | None = None,
    seed: int | None = 0,
    per: str = "kWh",
    most: int | None = None,
) -> VertexHull:
    """Return the hull of a fleet's baseline and its cheapest profiles at many prices.

    Every weighted mean of those profiles is deliverable.

    Parameters
    ----------
    loads : Fleet, loads object or list of those
        The loads to offer.
    prices : array of shape (periods,) or (days, periods), optional
        Forecasts or past days. The hull has the cheapest profile at each, and at `scenarios` more
        around them. Without `prices`, the scenarios are smooth days of any shape, around 0.1 $/kWh.
    error : float, default 0.1
        The greatest share by which a scenario is off its forecast. Half of them are off slowly over
        the horizon, and half period by period.
    scenarios : int, optional
        How many prices to draw. The default is 500, or 40 for a FirmFleet.
    joints : int, optional
        For half of the scenarios, every load is held to one state at so many moments, chosen where
        that costs least. Those profiles can be cut there and joined in any combination, so a few
        hundred stand for billions. The default is 3, or 5 above 48 periods, or 0 without `prices`.
        A hull with costs or with `most` has no joints.
    seed : int or None, default 0
        The seed of the scenarios.
    per : {"kWh", "MWh"}, default "kWh"
        The unit of energy in `prices`. It matters only if the loads have costs of their own.
    most : int, optional
        Keep at most so many whole profiles, chosen so that the best of them is cheap at any of the
        prices. In a day-ahead market they are an exclusive group of block orders.

    Returns
    -------
    VertexHull
        The bid, with each profile's cost if the loads have costs.

    Raises
    ------
    InputError
        If the prices have the wrong shape, or a count is out of its range.

    Warns
    -----
    PyomoDRWarning
        If some profile relaxes an on/off rule, or needs loads to charge and discharge at once.

    Examples
    --------
    >>> cars = dr.examples.vehicles(dr.Horizon(24), 50)
    >>> dr.inner_hull(cars, most=24).profiles.shape
    (24, 24)
    """
    fleet, rng = as_fleet(loads), np.random.default_rng(as_seed(seed))
    check_choice("per", per, KILOWATT_HOURS)
    error = as_positive("error", error, or_zero=True)
    if scenarios is None:
        scenarios = FIRM_SCENARIOS if fleet.uncertain else SCENARIOS
    count = as_count("scenarios", scenarios, least=int(prices is None))
    if joints is None:
        joints = 0 if prices is None else 5 if fleet.periods > 48 else 3
    joints, most = (
        as_count("joints", joints, least=0),
        None if most is None else as_count("most", most),
    )
    check_entries("scenarios", count * fleet.periods)
    weights = fleet.time.steps if fleet.priced else fleet.time.weights
    if prices is None:
        drawn = smooth_days(fleet.time, count, rng)
        forecasts, drawn = drawn.mean(axis=0, keepdims=True), drawn * weights
    else:
        forecasts = as_forecasts(prices, per, fleet)
    mean_prices = forecasts.mean(axis=0) * fleet.time.steps
    fleet = fleet.narrowed(Coordinates(fleet.periods).vector(power=-mean_prices, cost=-1.0))
    forecasts = forecasts * weights
    if not fleet.priced and most is None:
        forecasts = forecasts / row_sizes(forecasts)[:, None]
    if prices is not None:
        drawn = perturbed(forecasts, error, count if error > 0 else 0, rng)
    every = np.vstack([forecasts, drawn])
    if most is not None:
        every = typical_prices(fleet, every, most)
    if most is not None or fleet.priced:
        hull = _whole_hull(fleet, every, with_baseline=most is None)
    else:
        hull = _joined_hull(fleet, forecasts, drawn, joints)
    for message in (*_overstated(fleet), *_waste(fleet, every)):
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    return hull if fleet.convex and fleet.deliverable else hull.as_outer()


def _overstated(fleet: Fleet) -> Iterator[str]:
    """Yield a warning for each reason why real loads may be unable to follow a fleet's hull."""
    if not fleet.convex:
        yield (
            "inner_hull relaxes one_way and min_power, and mixes the starts of appliances, so real "
            "loads may not meet a profile exactly"
        )
    if not fleet.deliverable:
        yield "inner_hull was given an outer bid, so real loads may not meet its profiles"


def _waste(fleet: Fleet, prices: Floats) -> Iterator[str]:
    """Yield a warning for the first row of prices at which the loads' best answer wastes energy."""
    members = [member for member in fleet.parts if can_waste([member])]
    lossy = fleet.of(members) if members else None
    for row in prices[prices.min(axis=1) <= 0]:  # at other prices, no waste can pay
        if lossy is not None and (wasted := wasted_at_best(lossy, np.append(-row, -1.0))).any():
            yield from waste_warning("a profile of the hull", wasted, lossy.counts)
            return


def _joined_hull(fleet: Fleet, forecasts: Floats, drawn: Floats, joints: int) -> VertexHull:
    """Return the hull of the baseline and of the best answers to the forecasts and drawn prices.

    The answers to half of the drawn prices are cut into pieces, at up to `joints` moments.
    """
    directions, centre, pieces = -drawn, -forecasts.mean(axis=0), []
    if len(drawn) > 1 and (ends := _choose_joints(fleet, centre, directions[:PROBES], joints)):
        directions, pinned = np.array_split(directions, 2)
        vertices = oracle_of(fleet).total(
            lambda shard: shard.pinned_vertices(centre, pinned, ends), len(pinned)
        )
        pieces = np.split(vertices, np.add(ends, 1), axis=1)
    profiles = np.vstack(
        [fleet.baseline(), fleet.extreme_profiles(np.vstack([-forecasts, directions]))]
    )
    return VertexHull(_distinct(profiles), fleet.horizon, pieces=[*map(_distinct, pieces)])


def _whole_hull(fleet: Fleet, prices: Floats, with_baseline: bool) -> VertexHull:
    """Return the hull of the best answers to prices in $ a kW and period, with their costs."""
    oracle = oracle_of(fleet)
    at = oracle.coordinates
    answers = oracle.vertices(at.vector(power=-prices, cost=-1.0))
    found = _distinct(np.vstack([oracle.baseline, answers]) if with_baseline else answers)
    costs = found[:, at.cost] if fleet.priced else None
    return VertexHull(found[:, at.power], fleet.horizon, costs=costs)


def _choose_joints(fleet: Fleet, centre: Floats, probes: Floats, count: int) -> list[int]:
    """Return well-spaced periods at whose end the loads' states depend least on the prices."""
    if count == 0 or not any(member._sweeps().any() for member in fleet.members):
        return []
    spread = oracle_of(fleet).total(lambda shard: shard.state_spread(centre, probes), len(probes))
    spacing = max(1, fleet.periods // (2 * count + 2))
    free = np.arange(spacing - 1, fleet.periods - spacing)
    ends: list[int] = []
    while len(free) and len(ends) < count:
        ends.append(int(free[spread[free].argmin()]))
        free = free[np.abs(free - ends[-1]) > spacing]
    return sorted(ends)


def _distinct(profiles: Floats) -> Floats:
    return profiles[first_of_each(profiles / (np.abs(profiles).max() or 1.0))]
