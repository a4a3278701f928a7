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
from pyomo_dr.bids.forecasts import as_forecasts, perturbed
from pyomo_dr.errors import PyomoDRWarning
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.fleet import Fleet, LoadsLike, as_fleet, oracle_of
from pyomo_dr.fleet.waste import can_waste, waste_warning, wasted_at_best
from pyomo_dr.geometry.hull import VertexHull

SCENARIOS, FIRM_SCENARIOS = 500, 40  # of prices; a firm fleet needs a whole search for each
PROBES = 16  # price scenarios by which the joints are chosen


def inner_hull(
    loads: LoadsLike,
    prices: ArrayLike,
    *,
    error: float = 0.1,
    scenarios: int | None = None,
    joints: int | None = None,
    seed: int | None = 0,
    per: str = "kWh",
) -> VertexHull:
    """Return the hull of the fleet's baseline and its cheapest profiles around a price forecast.

    `prices` is one forecast, or several as rows, in $ `per` "kWh" or "MWh"; the unit matters only
    if the loads have costs of their own. The hull has the cheapest profile at each, and at
    `scenarios` more that are off by up to the share `error`: some slowly over the horizon, some
    period by period. By default there are 500, or 40 for a FirmFleet.

    For half of the scenarios, every load is held to one state at a few `joints`, chosen where that
    costs least. Those profiles can be cut there and joined in any combination, so a few hundred
    stand for billions. By default there are 3 joints, or 5 above 48 periods. A hull of
    loads with costs has those of each profile, and no joints.

    There is a warning if some profile needs loads to charge and discharge at once.
    """
    fleet = as_fleet(loads)
    forecasts = as_forecasts(prices, per, fleet)
    error = as_positive("error", error, or_zero=True)
    if scenarios is None:
        scenarios = FIRM_SCENARIOS if fleet.uncertain else SCENARIOS
    count = as_count("scenarios", scenarios, least=0) if error > 0 else 0
    if joints is None:
        joints = 5 if fleet.periods > 48 else 3
    joints = as_count("joints", joints, least=0)
    check_entries("scenarios", count * fleet.periods)
    rng = np.random.default_rng(as_seed(seed))
    mean_prices = forecasts.mean(axis=0) * fleet.time.steps
    fleet = fleet.narrowed(Coordinates(fleet.periods).vector(power=-mean_prices, cost=-1.0))
    forecasts = forecasts * (fleet.time.steps if fleet.priced else fleet.time.weights)
    if not fleet.priced:
        forecasts = forecasts / row_sizes(forecasts)[:, None]
    drawn = perturbed(forecasts, error, count, rng)
    every = np.vstack([forecasts, drawn])
    hull = (
        _priced_hull(fleet, every)
        if fleet.priced
        else _joined_hull(fleet, forecasts, drawn, joints)
    )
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
    """Return the hull of the baseline and the best answers, half of the drawn ones in pieces."""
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


def _priced_hull(fleet: Fleet, prices: Floats) -> VertexHull:
    """Return the hull of the baseline and the best answers to prices in $ a kW and period."""
    oracle = oracle_of(fleet)
    at = oracle.coordinates
    directions = at.vector(power=-prices, cost=-1.0)
    found = _distinct(np.vstack([oracle.baseline, oracle.vertices(directions)]))
    return VertexHull(found[:, at.power], fleet.horizon, costs=found[:, at.cost])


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
