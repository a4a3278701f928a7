"""Price forecasts, prices around them, and made-up prices for when there is no forecast."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints, as_rows
from pyomo_dr.errors import InputError, check_choice
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.horizon import Horizon
from pyomo_dr.labels import by_period

KILOWATT_HOURS = {"kWh": 1.0, "MWh": 1000.0}
LEVEL = 0.1  # $/kWh: the mean of made-up prices
SWINGS = 0.1, 0.8  # the least and the most standard deviation of their logarithm in a day
NOISE = 0.1  # the standard deviation of a forecast's smooth error, as a share of its mean size


def as_forecasts(prices: ArrayLike, per: str, fleet: Fleet) -> Floats:
    """Return one forecast or several, given in $ `per` "kWh" or "MWh", as rows in $/kWh."""
    check_choice("per", per, KILOWATT_HOURS)
    forecasts = as_rows("prices", by_period("prices", prices, fleet.horizon), fleet.periods)
    if len(forecasts) == 0:
        raise InputError("prices must hold at least one forecast")
    return forecasts / KILOWATT_HOURS[per]


def smooth_days(horizon: Horizon, count: int, rng: np.random.Generator) -> Floats:
    """Draw rows of smooth prices of any shape and swing, in $/kWh. Their mean is flat."""
    waves, (least, most) = _waves(horizon, count, rng), np.log(SWINGS)
    days = np.exp(waves * np.exp(rng.uniform(least, most, (count, 1))))
    days /= days.mean(axis=1, keepdims=True)
    return LEVEL * days / days.mean(axis=0)


def days_around(
    forecasts: Floats, horizon: Horizon, count: int, rng: np.random.Generator
) -> Floats:
    """Draw rows of prices: the forecasts in turn, each with a smooth error of mean 0."""
    days = forecasts[np.arange(count) * len(forecasts) // count]
    errors = NOISE * np.abs(days).mean(axis=1, keepdims=True) * _waves(horizon, count, rng)
    return days + errors - errors.mean(axis=0)


def _waves(horizon: Horizon, count: int, rng: np.random.Generator) -> Floats:
    """Draw smooth rows with a standard deviation of 1.

    As in real prices, waves of half a day and longer are strongest, and shorter ones fade.
    """
    hours = 1.3 * max(horizon.hours, 24)  # longer than the horizon, so that its ends differ
    points = min(round(hours / np.median(horizon.steps)) + 2, 4 * horizon.periods + 32)
    per_day = np.arange(points // 2 + 1) * 24 / hours
    sizes = (per_day > 0) * per_day.clip(min=2) ** -rng.uniform(1.2, 2.2, (count, 1))
    waves = np.fft.irfft(sizes * (rng.normal(size=(*sizes.shape, 2)) @ [1, 1j]), points)
    moments = np.arange(points) * hours / points
    return np.array([np.interp(horizon.middles, moments, row / row.std()) for row in waves])


def perturbed(
    forecasts: Floats, error: float | Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Draw `count` rows of prices, each a forecast that is off by up to the share `error`.

    Half of the rows are off period by period, and half by a line between a few knots.
    """
    periods = forecasts.shape[1]
    errors = rng.uniform(-1, 1, (count, periods))
    knots = rng.integers(2, 11, count) * (np.arange(count) % 2)
    _make_slow(errors, knots, rng)
    return forecasts[rng.integers(len(forecasts), size=count)] * (1 + error * errors)


def _make_slow(errors: Floats, knots: Ints, rng: np.random.Generator) -> None:
    """Redraw row `i` of `errors` in place, as a line through `knots[i]` points, if any."""
    for number in np.unique(knots[knots > 0]):
        places = np.linspace(0, number - 1, errors.shape[1])
        hats = (1 - np.abs(places - np.arange(number)[:, None])).clip(0)
        heights = np.sin(rng.uniform(-np.pi, np.pi, (np.count_nonzero(knots == number), number)))
        errors[knots == number] = heights @ hats  # often near the limits, where a hull must reach
