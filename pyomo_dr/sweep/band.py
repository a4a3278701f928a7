"""A soft band on the state, outside which a load pays: its cost, its worth, and its chords."""

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.sweep.jit import inlined, kernel, routine
from pyomo_dr.sweep.packed import INITIAL, Band, Packed
from pyomo_dr.sweep.sweep import DECAY, GAIN_IN, at, tighten, workspace
from pyomo_dr.sweep.worth import Worth, follow


@inlined
def _cost(band: Band, i: int, t: int, state: float) -> float:
    outside = max(at(band.low, i, t) - state, state - at(band.high, i, t), 0.0)
    return at(band.cost, i, t) * outside


@routine
def band_cost(band: Band, i: int, stay: Ints, states: Floats) -> float:
    """Return the $ that load `i` pays for some states."""
    cost = 0.0
    for t in range(stay[0], stay[1]):
        cost += _cost(band, i, t, states[t])
    return cost


@routine
def set_band_worth(band: Band, i: int, stay: Ints, cost_worth: float, worth: Worth) -> None:
    """Make `cost_worth` times that cost the worth of the states."""
    for t in range(stay[0], stay[1]):
        worth.slopes[t] = worth.drops[t, 0] = worth.drops[t, 1] = -cost_worth * at(band.cost, i, t)
        worth.kinks[t, 0], worth.kinks[t, 1] = at(band.low, i, t), at(band.high, i, t)


@routine
def chord_costs(
    band: Band, i: int, stay: Ints, table: Floats, now: Floats, aim: Floats, costs: Floats
) -> None:
    """Fill in, by slot, what a kW more adds to the band's cost on the way from `now` to `aim`.

    Each period's cost is taken along its chord between the two states. That is exact at both ends,
    and above the true cost between them.
    """
    later = 0.0  # the cost of a unit of state in all the periods that it lasts
    for t in range(stay[1] - 1, stay[0] - 1, -1):
        if aim[t] != now[t]:
            steepest = at(band.cost, i, t)
            chord = (_cost(band, i, t, aim[t]) - _cost(band, i, t, now[t])) / (aim[t] - now[t])
            later += min(max(chord, -steepest), steepest)  # which only rounding can exceed
        for side in range(2):
            costs[2 * t + side] = later * table[t, GAIN_IN + side]
        later *= table[t, DECAY]


@kernel
def band_total(chain: Packed, band: Band, copies: Ints, counts: Floats, flows: Floats) -> float:
    """Return what all the loads pay. `flows` has `copies[i]` schedules for load `i`, as a mean."""
    periods = chain.steps.shape[1]
    table, states, total, begin = workspace(periods).table, np.empty(periods), 0.0, 0
    for i, stay in enumerate(chain.stay):
        tighten(chain, i, table)
        for _ in range(copies[i]):
            follow(table, flows, begin - 2 * stay[0], stay, chain.scalars[i, INITIAL], states)
            total += counts[i] / copies[i] * band_cost(band, i, stay, states)
            begin += 2 * (stay[1] - stay[0])
    return total
