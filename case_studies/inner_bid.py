"""How much of the achievable saving an inner hull leaves unused, on 100 home batteries.

The true prices are the forecast with an error of up to 10 %, drawn apart from the hull's own
scenarios: a random mix of three slow waves, or independent in each period. The flat forecast has
a third of the built-in one's swing, so that the error matters more.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

import pyomo_dr as dr
from pyomo_dr.arrays import Floats

from helpers import common


def true_prices(forecast: Floats, count: int, slow: bool, seed: int = 1) -> Floats:
    """Return `count` days of prices around a forecast."""
    rng = np.random.default_rng(seed)
    errors = rng.uniform(-1, 1, (count, len(forecast)))
    if slow:
        angles = np.arange(1, 4)[:, None] * np.linspace(0, 2 * np.pi, len(forecast))
        errors = (
            rng.normal(size=(count, 3, 1)) * np.sin(angles + rng.uniform(0, 7, (count, 3, 1)))
        ).sum(1)
        errors /= np.abs(errors).max(axis=1, keepdims=True)
    return forecast * (1 + 0.1 * errors)


def unused(fleet: dr.Fleet, hull: dr.VertexHull, prices: Floats) -> Floats:
    """Return, for each day of prices, the percentage of the best saving that the hull misses."""
    passive = prices @ fleet.baseline()
    return 100 * (1 - (passive + hull.support(-prices)) / (passive + fleet.support(-prices)))


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "inner_bid")
    parser.add_argument("--days", type=int, default=500, help="days of true prices (%(default)s)")
    args = parser.parse_args(argv)
    rows = {}
    for periods in (24, 96):
        horizon = dr.Horizon(periods, 24 / periods)
        fleet = dr.Fleet(dr.examples.batteries(horizon, 100))
        built_in = dr.examples.prices(horizon)
        forecasts = {
            "built-in": built_in,
            "flat": built_in.mean() + (built_in - built_in.mean()) / 3,
        }
        for (label, forecast), joints in itertools.product(forecasts.items(), (0, None)):
            hull = dr.inner_hull(fleet, forecast, joints=joints)
            row: dict[str, Any] = {"weights": len(hull.profiles) + sum(map(len, hull.pieces))}
            for name in ("slow", "independent"):
                missed = unused(fleet, hull, true_prices(forecast, args.days, name == "slow"))
                row |= {f"{name}: mean (%)": missed.mean(), f"{name}: worst (%)": missed.max()}
            rows[label, periods, max(0, len(hull.pieces) - 1)] = row
    table = pd.DataFrame(rows).T.rename_axis(["forecast", "periods", "joints"]).sort_index()
    common.report(table, args.out / "unused.csv", decimals=2)
    return table


if __name__ == "__main__":
    common.run(main)
