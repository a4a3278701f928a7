"""Reading the public prices and charging logs that docs/case-studies.md lists."""

from __future__ import annotations

import warnings
from pathlib import Path

import pandas as pd

import pyomo_dr as dr
from pyomo_dr.arrays import Floats

PRICES = Path("prices", "de_lu_2024.csv")
LOGS = {
    "Trondheim": Path("ev_sessions", "norway_residential.csv"),
    "workplace": Path("ev_sessions", "us_workplace.csv"),
}
CHARGER = 7.2  # kW, since neither log has the power


def day_ahead_prices(path: Path) -> pd.Series:
    """Return the known prices for a MWh in an ENTSO-E export, by the local start of each hour."""
    try:
        table = pd.read_csv(path, sep=None, engine="python", index_col=0, na_values=["-", "n/e"])
        table = table.iloc[:, :1].dropna()
        starts = pd.to_datetime(table.index.str[:16], dayfirst=True)
        return pd.Series(table.iloc[:, 0].to_numpy(float), starts)
    except (OSError, ValueError, AttributeError) as error:
        raise dr.InputError(f"{path} is no ENTSO-E export of prices: {error}") from None


def price_days(path: Path) -> Floats:
    """Return those prices with a row for each day that has 24 hours."""
    prices = day_ahead_prices(path)
    days = [day.to_numpy() for _, day in prices.groupby(prices.index.date) if len(day) == 24]
    return pd.DataFrame(days).to_numpy()


def pooled_cars(path: Path, horizon: dr.Horizon) -> dr.DeferrableLoads:
    """Return all of a log's usable sessions as if they happened on each day of a horizon."""
    with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):
        return dr.read_sessions(
            path, horizon, max_power=CHARGER, pool_days=True, on_infeasible="drop"
        )
