"""Compiled passes through time, forwards and backwards, for loads whose state has an inflow.

`inflow` is what each period adds to the state whatever the load does. Like the other timed arrays,
it is (loads or 1, periods or 1).
"""

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import inlined, kernel
from pyomo_dr.limits import ROUNDING
from pyomo_dr.sweep.packed import FINAL, FINAL_MAX, INITIAL, Packed
from pyomo_dr.sweep.sweep import at, present


@inlined
def _changes(chain: Packed, inflow: Floats, i: int, t: int) -> tuple[float, float]:
    """Return the least and the most that period `t` can add to what is left of the state."""
    share, gain, given = present(chain, i, t), at(chain.gain_in, i, t), at(inflow, i, t)
    least = gain * at(chain.low, i, t) - at(chain.gain_out, i, t) * share * at(chain.out, i, t)
    return least + given, gain * share * at(chain.high, i, t) + given


@kernel
def reachable(chain: Packed, inflow: Floats, empty: Floats, full: Floats, eased: Floats) -> Floats:
    """Follow the range of states that each load can reach, and move each limit that it misses.

    The state cannot leave `empty` to `full`, so there the inflow gives way. Unless `eased` has no
    entries, it gets the moved floor and ceiling, and the inflow's change: (3, loads, periods).
    Return for each load its worst miss, the least and the most state at its end, and their size.
    """
    found = np.zeros((4, len(chain.stay)))
    for i in range(len(chain.stay)):
        lowest = highest = chain.scalars[i, INITIAL]
        worst, size, inflows = 0.0, abs(lowest), 0.0
        for t in range(chain.stay[i, 0], chain.stay[i, 1]):
            decay, (fall, rise) = at(chain.decay, i, t), _changes(chain, inflow, i, t)
            lowest, highest = decay * lowest + fall, decay * highest + rise
            spared = max(at(empty, i, t) - highest, 0.0) - max(lowest - at(full, i, t), 0.0)
            lowest, highest = lowest + spared, highest + spared
            floor, ceiling = at(chain.floor, i, t), at(chain.ceiling, i, t)
            top = max(ceiling, lowest)
            bottom = min(floor, highest, top)
            worst = max(worst, abs(spared), lowest - ceiling, floor - min(highest, top))
            if eased.size:
                eased[0, i, t], eased[1, i, t], eased[2, i, t] = bottom, top, spared
            lowest, highest = max(lowest, bottom), min(highest, top)
            inflows = decay * inflows + abs(at(inflow, i, t))
            size = max(size, abs(lowest), abs(highest), inflows)
        found[0, i], found[1, i], found[2, i], found[3, i] = worst, lowest, highest, size
    return found


@kernel
def recoverable(chain: Packed, inflow: Floats) -> Floats:
    """Return the least and the most state from which the rest is feasible, at each cell's end."""
    found, stop = np.empty((2, (chain.stay[:, 1] - chain.stay[:, 0]).sum())), 0
    for i in range(len(chain.stay)):
        least, most = chain.scalars[i, FINAL], chain.scalars[i, FINAL_MAX]
        cell = stop = stop + chain.stay[i, 1] - chain.stay[i, 0]
        for t in range(chain.stay[i, 1] - 1, chain.stay[i, 0] - 1, -1):
            ceiling, cell = at(chain.ceiling, i, t), cell - 1
            least = found[0, cell] = min(max(least, at(chain.floor, i, t)), ceiling)
            most = found[1, cell] = max(min(most, ceiling), least)
            decay, (fall, rise) = at(chain.decay, i, t), _changes(chain, inflow, i, t)
            least, most = (least - rise) / decay, (most - fall) / decay
    return found


@kernel
def both_ways(chain: Packed, inflow: Floats, power: Floats) -> Floats:
    """Return the kW that each load must take and give at once, to follow its net `power`.

    That wastes energy, so a load does it as late as it can, and only to stay below its ceiling.
    """
    both, most = np.zeros(power.shape), np.empty(power.shape[1])
    for i in range(len(chain.stay)):
        first, stop, state = chain.stay[i, 0], chain.stay[i, 1], chain.scalars[i, INITIAL]
        ceiling = chain.scalars[i, FINAL_MAX]
        for t in range(stop - 1, first - 1, -1):
            x, share = power[i, t], present(chain, i, t)
            g_in, g_out = at(chain.gain_in, i, t), at(chain.gain_out, i, t)
            spare_in = share * at(chain.high, i, t) - max(x, 0.0)
            both[i, t] = max(0.0, min(spare_in, share * at(chain.out, i, t) + min(x, 0.0)))
            most[t] = min(ceiling, at(chain.ceiling, i, t))
            least_change = min(g_in * x, g_out * x) + at(inflow, i, t) - (g_out - g_in) * both[i, t]
            ceiling = (most[t] + 1e-12 * abs(most[t]) - least_change) / at(chain.decay, i, t)
        for t in range(first, stop):
            x, g_in, g_out = power[i, t], at(chain.gain_in, i, t), at(chain.gain_out, i, t)
            state = at(chain.decay, i, t) * state + min(g_in * x, g_out * x) + at(inflow, i, t)
            excess, noise = state - most[t], ROUNDING * (abs(state) + g_in * at(chain.high, i, t))
            wastes = g_out > g_in and excess > noise
            both[i, t] = min(both[i, t], excess / (g_out - g_in)) if wastes else 0.0
            state -= (g_out - g_in) * both[i, t]
    return both


@kernel
def paths(stay: Ints, periods: int, initial: Floats, decay: Floats, drive: Floats) -> Floats:
    """Return `s[t] = decay @ s[t-1] + drive` for some states, as (states, loads, periods).

    The arrays begin with an axis for the state, and `decay` with two. A load that is away keeps s.
    """
    count = len(initial)
    found, before = np.empty((count, len(stay), periods)), np.empty(count)
    for i in range(len(stay)):
        before[:] = initial[:, i]
        for t in range(periods):
            row, column = min(i, decay.shape[2] - 1), min(t, decay.shape[3] - 1)
            for j in range(count):
                state = before[j]
                if stay[i, 0] <= t < stay[i, 1]:
                    state = drive[j, min(i, drive.shape[1] - 1), min(t, drive.shape[2] - 1)]
                    for other in range(count):
                        state += decay[j, other, row, column] * before[other]
                found[j, i, t] = state
            for j in range(count):
                before[j] = found[j, i, t]
    return found


@kernel
def drifted(
    stay: Ints, periods: int, initial: Floats, decay: Floats, inflow: Floats, ceiling: Floats
) -> Floats:
    """Raise a ceiling wherever a state would drift past it, from its start or from the ceiling."""
    found = np.full((len(stay), periods), np.inf)
    for i in range(len(stay)):
        edge = initial[i]
        for t in range(stay[i, 0], stay[i, 1]):
            edge = found[i, t] = max(at(ceiling, i, t), at(decay, i, t) * edge + at(inflow, i, t))
    return found
