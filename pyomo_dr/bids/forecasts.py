"""Price forecasts, and prices around them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints, as_rows
from pyomo_dr.errors import InputError, check_choice
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.labels import by_period

KILOWATT_HOURS = {"kWh": 1.0, "MWh": 1000.0}


def as_forecasts(prices: ArrayLike, per: str, fleet: Fleet) -> Floats:
    """Return one forecast or several, given in $ `per` "kWh" or "MWh", as rows in $/kWh."""
    check_choice("per", per, KILOWATT_HOURS)
    forecasts = as_rows("prices", by_period("prices", prices, fleet.horizon), fleet.periods)
    if len(forecasts) == 0:
        raise InputError("prices must hold at least one forecast")
    return forecasts / KILOWATT_HOURS[per]


def perturbed(
    forecasts: Floats, error: float | Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Draw prices: every other row with an error that is linear between a few knots."""
    periods = forecasts.shape[1]
    errors = rng.uniform(-1, 1, (count, periods))
    knots = rng.integers(2, 11, count) * (np.arange(count) % 2)
    _make_slow(errors, knots, rng)
    return forecasts[rng.integers(len(forecasts), size=count)] * (1 + error * errors)


def _make_slow(errors: Floats, knots: Ints, rng: np.random.Generator) -> None:
    """Redraw each row that has some `knots`, as a line between so many."""
    for number in np.unique(knots[knots > 0]):
        places = np.linspace(0, number - 1, errors.shape[1])
        hats = (1 - np.abs(places - np.arange(number)[:, None])).clip(0)
        heights = np.sin(rng.uniform(-np.pi, np.pi, (np.count_nonzero(knots == number), number)))
        errors[knots == number] = heights @ hats  # often near the limits, where a hull must reach
