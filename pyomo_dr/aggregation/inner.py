"""A bid of which every point is deliverable."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.aggregation.fleet import as_fleet
from pyomo_dr.arrays import Floats, as_count, as_positive, as_rows, first_of_each
from pyomo_dr.errors import InputError
from pyomo_dr.geometry.hull import VertexHull

SCENARIOS = 40  # drawn for each vertex when refining


def inner_hull(
    loads: Any,
    prices: ArrayLike,
    *,
    error: float = 0.1,
    vertices: int = 500,
    refinements: int = 3,
    seed: int | None = 0,
) -> VertexHull:
    """Return the hull of the fleet's baseline and its cheapest profiles around a price forecast.

    `prices` is one forecast, or several as rows, in any unit. The hull has the cheapest profile at
    each, and up to `vertices` more for prices that are off by up to the share `error`, whether
    slowly over the horizon or period by period.

    Each of the `refinements` draws fresh prices, finds the vertex that serves each best, and
    replaces every vertex by the cheapest profile at the mean of the prices that it serves. That
    costs one more query of the fleet and leaves less saving unused for the same size of bid.
    """
    fleet = as_fleet(loads)
    forecasts = as_rows("prices", prices, fleet.periods)
    if len(forecasts) == 0:
        raise InputError("prices must hold at least one forecast")
    error = as_positive("error", error, or_zero=True)
    count = as_count("vertices", vertices, least=0) if error else 0
    rng = np.random.default_rng(seed)
    fixed = np.vstack([fleet.baseline(), fleet.extreme_profiles(-forecasts)])
    drawn = fleet.extreme_profiles(-_scenarios(forecasts, error, count, rng))
    for _ in range(as_count("refinements", refinements, least=0) if count else 0):
        profiles = np.vstack([drawn, fixed])
        sums = np.zeros_like(profiles)
        for _ in range(SCENARIOS):
            scenarios = _scenarios(forecasts, error, count, rng)
            np.add.at(sums, (scenarios @ profiles.T).argmin(axis=1), scenarios)
        idle = ~sums[:count].any(axis=1, keepdims=True)  # a vertex that serves none starts afresh
        drawn = fleet.extreme_profiles(-np.where(idle, scenarios, sums[:count]))
    profiles = np.vstack([fixed, drawn])
    distinct = first_of_each(profiles / (np.abs(profiles).max() or 1.0))
    return VertexHull(profiles[distinct], fleet.horizon)


def _scenarios(forecasts: Floats, error: float, count: int, rng: np.random.Generator) -> Floats:
    """Draw prices: half with errors linear between a few knots, half with independent ones."""
    periods = forecasts.shape[1]
    errors = rng.uniform(-1, 1, (count, periods))
    time = np.linspace(0, 1, periods)
    for row in errors[::2]:
        knots = rng.integers(2, 9 + periods // 96 * 4)
        row[:] = np.interp(time, np.linspace(0, 1, knots), rng.uniform(-1, 1, knots))
    return forecasts[rng.integers(len(forecasts), size=count)] * (1 + error * errors)
