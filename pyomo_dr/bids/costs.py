"""Bounding a fleet's own cost from below, by planes over its power."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats, row_sizes, sparse
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.loads.bid_rows import both_signs

WINDOWS = 32  # into which the horizon is cut, at the finest
LEVELS = (3.0, 6.0)  # of a price, as multiples of what the loads typically ask for a kWh


def cost_planes(fleet: Fleet, more: Floats) -> tuple[sparse.csr_array, Floats]:
    """Return `slopes` and `intercepts` with `cost >= slopes @ power + intercepts`, in kW and $.

    Each plane touches the true cost. One is flat, and the others put a price on the energy in a
    window of time, near what the loads typically ask for a kWh. `more` are further slopes.
    """
    steps = fleet.time.steps
    windows = _windows(fleet.periods) * steps
    typical = _typical_price(fleet, steps)
    levels = [both_signs(share * typical * windows) for share in (1.0, 2.0) if typical > 0]
    slopes = np.vstack([np.zeros(fleet.periods), *levels, more])
    directions = np.pad(slopes, ((0, 0), (0, 1)), constant_values=-1.0)
    sizes = row_sizes(directions)
    scaled = directions / sizes[:, None]
    most = sizes * oracle_of(fleet).total(lambda shard: shard.limits(scaled), len(scaled))
    return sparse.csr_array(slopes), -most


def scaled_to_costs(fleet: Fleet, directions: Floats) -> Floats:
    """Scale directions whose weights are about $1 a kWh to a few levels near the loads' costs."""
    typical = _typical_price(fleet, fleet.time.steps)
    return np.vstack([level * typical * directions for level in LEVELS])


def _windows(periods: int) -> Floats:
    """Return the whole horizon, its halves, its quarters and so on, as rows of 0 and 1."""
    rows, count = [], 1
    while count < 2 * min(periods, WINDOWS):
        parts = np.arange(periods) * min(count, periods) // periods
        rows.append(parts == np.arange(parts[-1] + 1)[:, None])
        count *= 2
    return np.unique(np.vstack(rows), axis=0).astype(float)


def _typical_price(fleet: Fleet, steps: Floats) -> float:
    """Return the $ for each kWh by which the loads leave their cheapest profile, when pushed."""
    wave = np.sin(np.arange(fleet.periods) * 2 * np.pi / min(fleet.periods, 12) + 0.5) * steps
    at = oracle_of(fleet).coordinates
    directions = at.vector(power=[0 * wave, wave, -wave], cost=[-1.0, -1e-6, -1e-6])
    cheapest, *pushed = oracle_of(fleet).vertices(directions)
    moves = np.array(pushed) - cheapest
    moved = (np.abs(moves[:, at.power]) @ steps).sum()
    return float(moves[:, at.cost].sum() / moved) if moved else 0.0
