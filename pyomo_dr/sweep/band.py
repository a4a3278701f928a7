"""A soft band on a chain's state, outside which a load pays, as for discomfort."""

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import inlined, routine
from pyomo_dr.sweep.packed import Band
from pyomo_dr.sweep.sweep import at
from pyomo_dr.sweep.worth import Worth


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
    """Fill in `worth` with load `i`'s cost of leaving its band, times the weight `cost_worth`."""
    for t in range(stay[0], stay[1]):
        worth.slopes[t] = worth.drops[t, 0] = worth.drops[t, 1] = -cost_worth * at(band.cost, i, t)
        worth.kinks[t, 0], worth.kinks[t, 1] = at(band.low, i, t), at(band.high, i, t)


@inlined
def band_chord(band: Band, i: int, t: int, now: float, aim: float) -> float:
    """Return the mean slope of the band's cost in period `t`, between two different states."""
    steepest, chord = (
        at(band.cost, i, t),
        (_cost(band, i, t, aim) - _cost(band, i, t, now)) / (aim - now),
    )
    return min(max(chord, -steepest), steepest)  # which only rounding can exceed
