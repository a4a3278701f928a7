"""Rows along likely prices, which matter more to a dispatch than the loads' own rows do.

A row at a model's own prices makes the outer polytope's cost exact. These stand near such rows.
"""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.bids.forecasts import perturbed, slow_errors
from pyomo_dr.fleet.fleet import Fleet

PARTS = 24  # most that the windows cut a horizon into
VALLEYS = (0.6, 0.3)  # prices outside a window, at which heating or cooling ahead of it pays
SLOW_LEAK = 0.97  # share of a state left after one such part, from which the leak hardly matters
SCENARIOS, ERROR = 200, 0.2  # prices of each sort around a forecast, and their largest error
DRIFT = 1 / 12  # share of the horizon by which a forecast's features may be early or late


def windows(periods: int, parts: int = PARTS) -> Floats:
    """Return rows of 0 and 1 for every run of periods, or of `parts` even groups of them."""
    edges = np.unique(np.linspace(0, periods, parts + 1).round())
    first, stop = (edges[i][:, None] for i in np.triu_indices(len(edges), 1))
    return ((first <= np.arange(periods)) & (np.arange(periods) < stop)).astype(float)


def typical_prices(fleet: Fleet) -> Floats:
    """Return prices that are 1 in a window, and elsewhere just low enough for some loads to move.

    A store cycles where the ratio of two prices is beyond its round-trip efficiency. A room works
    ahead where the price rises faster than its heat leaks.
    """
    inside = windows(fleet.periods)
    trips = np.concatenate([member.round_trips() for member in fleet.parts])
    level = float(np.median(trips[trips < 1])) if (trips < 1).any() else VALLEYS[0]
    prices = [np.maximum(level, inside), np.maximum(level, 1 - inside)]
    rates = np.concatenate([member.sparse_rows().rates for member in fleet.parts])
    leaky = rates[rates ** (fleet.periods / PARTS) < SLOW_LEAK]
    if len(leaky):
        rate, periods = np.median(leaky), np.arange(fleet.periods)
        before = (inside.argmax(axis=1)[:, None] - periods).clip(0)
        after = (inside[:, ::-1].argmax(axis=1)[:, None] - periods[::-1]).clip(0)
        for peak in rate**before * (after == 0), rate ** (before + after):
            prices += [np.maximum(valley, peak) for valley in VALLEYS]
    return np.vstack(prices)


def likely_prices(forecasts: Floats) -> Floats:
    """Return the forecasts, and seeded prices around them.

    A fleet flattens the prices that it answers, and moves their steps. So half of those have their
    peaks and valleys clipped, and the others are stretched in time.
    """
    rng, periods = np.random.default_rng(0), np.arange(forecasts.shape[1])
    errors = ERROR * rng.uniform(0, 1, (SCENARIOS, 1))
    prices = perturbed(forecasts, errors, SCENARIOS, rng)
    low, high = prices.min(axis=1, keepdims=True), prices.max(axis=1, keepdims=True)
    cuts = rng.uniform(-0.3, 1, (2, SCENARIOS, 1)).clip(0) * (high - low)
    clipped = prices.clip(low + 0.15 * cuts[0], high - 0.3 * cuts[1])

    drifts = slow_errors(len(periods), SCENARIOS, rng) * rng.uniform(0, 1, (SCENARIOS, 1))
    times = periods + DRIFT * len(periods) * drifts
    prices = perturbed(forecasts, errors / 2, SCENARIOS, rng)
    stretched = [np.interp(at, periods, row) for at, row in zip(times, prices, strict=True)]
    return np.vstack([forecasts, clipped, stretched])
