"""The prices that are likely to hold once a fleet has answered a forecast.

A fleet flattens the prices that it answers, until its loads gain nothing by moving more. Where that
ends depends on their losses and leaks, and on how steeply the model's prices rise with demand. The
first is known, and the second is not. So the fleet is dispatched against many made-up supply curves
through the forecast, from gentle to steep, and the prices at which it settles are kept.
"""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.bids.forecasts import perturbed
from pyomo_dr.fleet.fleet import Fleet, oracle_of

CURVES, ERROR = 40, 0.15  # supply curves, and the share by which each may be off the forecast
# The least and the most that a price moves if the fleet shifts all it can, in the forecast's ranges
STEEPNESS = 0.2, 6.0
ITERATIONS, KEPT = 40, 10  # towards each equilibrium, and how many of the last give a row each
MARGIN = 0.2  # share by which a price may leave the forecast's range


def likely_prices(fleet: Fleet, forecasts: Floats) -> Floats:
    """Return the forecasts, and seeded prices that the fleet's answer to them may lead to.

    Each equilibrium is approached by the method of successive averages.
    """
    start = perturbed(forecasts, ERROR, CURVES, np.random.default_rng(0))
    steepness = np.geomspace(*STEEPNESS, CURVES)[:, None]
    fleets = _stand_ins(fleet)
    prices, shift, reach = start, np.zeros_like(start), 0.0
    seen: list[Floats] = []
    for iteration in range(ITERATIONS):
        best = sum(_best_shifts(stand_in, prices) for stand_in in fleets)
        reach = reach or float(np.abs(best).max())
        shift += (best - shift) / (iteration + 3)  # as if it had twice stayed at its baseline
        prices = _supply_curve(start, steepness * shift / (reach or 1.0))
        seen = [*seen, prices][-KEPT:]
    return np.vstack([forecasts, *seen])


def _stand_ins(fleet: Fleet) -> list[Fleet]:
    """Return fleets that answer as this one does, but quickly: a scenario for each firm fleet."""
    if not fleet.uncertain:
        return [fleet]
    certain = [member for member in fleet.members if member not in fleet.uncertain]
    scenarios = [member.fleets[0] for member in fleet.uncertain]
    return [*scenarios, fleet.of(certain)] if certain else scenarios


def _best_shifts(fleet: Fleet, prices: Floats) -> Floats:
    """Return the kW by which a fleet would leave its baseline, at each row of $/kWh."""
    oracle = oracle_of(fleet)
    at = oracle.coordinates
    profiles = oracle.vertices(at.vector(power=-prices * fleet.time.steps, cost=-1.0))
    return (profiles - oracle.baseline)[:, at.power]


def _supply_curve(prices: Floats, rise: Floats) -> Floats:
    """Move each price by a share of its row's range, along a curve that steepens as it climbs."""
    low, high = prices.min(axis=1, keepdims=True), prices.max(axis=1, keepdims=True)
    floor = np.minimum(0.0, low - (high - low) / 10)  # below them all, as prices may be negative
    ratio = np.divide(high - floor, low - floor, out=np.ones_like(low), where=low > floor)
    above = (prices - floor) * ratio ** rise.clip(-2, 2)
    return floor + above.clip((1 - MARGIN) * (low - floor), (1 + MARGIN) * (high - floor))
