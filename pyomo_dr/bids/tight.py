"""Rows along typical prices, which matter more to a dispatch than the loads' own rows do.

A row at a model's own prices would make the outer polytope's cost exact. Those prices are not
known, so these rows are at prices that are likely to be near them.
"""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.fleet import Fleet

PARTS = 24  # most that the windows cut a horizon into
VALLEYS = (0.6, 0.3)  # prices outside a window, at which heating or cooling ahead of it pays
SLOW_LEAK = 0.97  # a leak hardly matters if this share of a state is left after one of the PARTS


def windows(periods: int, parts: int = PARTS) -> Floats:
    """Return rows of 0 and 1 for every run of periods, or of `parts` even groups of them."""
    edges = np.unique(np.linspace(0, periods, parts + 1).round())
    first, stop = (edges[i][:, None] for i in np.triu_indices(len(edges), 1))
    return ((first <= np.arange(periods)) & (np.arange(periods) < stop)).astype(float)


def tight_row_count(fleet: Fleet) -> int:
    """Return how many rows "tight" adds, before any are made: of windows, and of typical prices."""
    parts = min(PARTS, fleet.periods)
    shapes = 4 + (2 * len(VALLEYS) if len(_quick_leaks(fleet)) else 0)
    return shapes * parts * (parts + 1) // 2


def _quick_leaks(fleet: Fleet) -> Floats:
    rates = np.concatenate([member._sparse_bid_rows().rates for member in fleet.parts])
    return rates[rates ** (fleet.periods / PARTS) < SLOW_LEAK]


def typical_prices(fleet: Fleet) -> Floats:
    """Return prices that are 1 in a window, and elsewhere just low enough for some loads to move.

    A store cycles where the ratio of two prices is beyond its round-trip efficiency. A room works
    ahead where the price rises faster than its heat leaks.
    """
    inside = windows(fleet.periods)
    trips = np.concatenate([member._round_trips() for member in fleet.parts])
    level = float(np.median(trips[trips < 1])) if (trips < 1).any() else VALLEYS[0]
    prices = [np.maximum(level, inside), np.maximum(level, 1 - inside)]
    if len(leaky := _quick_leaks(fleet)):
        rate, periods = np.median(leaky), np.arange(fleet.periods)
        before = (inside.argmax(axis=1)[:, None] - periods).clip(0)
        after = (inside[:, ::-1].argmax(axis=1)[:, None] - periods[::-1]).clip(0)
        for peak in rate**before * (after == 0), rate ** (before + after):
            prices += [np.maximum(valley, peak) for valley in VALLEYS]
    return np.vstack(prices)
