"""Compiled loops that put one question to every load of a chain."""

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import ZERO, inlined, kernel
from pyomo_dr.sweep.extras import add_state_entries, best_profile
from pyomo_dr.sweep.packed import FINAL, FINAL_MAX, INITIAL, PACE, Extras, Packed
from pyomo_dr.sweep.sweep import (
    CEILING,
    COST_IN,
    COST_OUT,
    DECAY,
    FLOOR,
    GAIN_IN,
    GAIN_OUT,
    HIGH,
    LOW,
    OUT,
    at,
    present,
    sweep,
    tighten,
    workspace,
)
from pyomo_dr.sweep.worth import worth_space


@kernel
def vertices(chain: Packed, extras: Extras | None, directions: Floats, counts: Floats) -> Floats:
    """Sum over loads the profiles that maximise each direction.

    Directions and profiles have a column a period, one for the loads' own cost, and any for
    reserve. Numba compiles only one side of a test for `extras is None`.
    """
    count, periods = len(directions), chain.steps.shape[1]
    sums = np.zeros(directions.shape)
    work, discounts = workspace(periods), np.ones(periods + 1)
    table, flows, states, worth = work.table, work.flows, np.empty(periods), worth_space(periods)
    for i in range(len(chain.stay)):
        noise = tighten(chain, i, table)
        first, stop, initial = chain.stay[i, 0], chain.stay[i, 1], chain.scalars[i, INITIAL]
        for m in range(count):
            c, cost = directions[m], 0.0
            if extras is None:
                sweep(work, noise, c, c[periods], discounts, first, stop, initial, initial)
            else:
                stay = chain.stay[i]
                best_profile(work, worth, extras, i, stay, initial, noise, c)
                add_state_entries(
                    table, extras, i, stay, initial, flows, ZERO, counts[i], states, sums[m]
                )
            for t in range(first, stop):
                sums[m, t] += counts[i] * (flows[2 * t] + flows[2 * t + 1])
                cost += table[t, COST_IN] * flows[2 * t] + table[t, COST_OUT] * flows[2 * t + 1]
            sums[m, periods] += counts[i] * cost
    return sums


@inlined
def _power_range(table: Floats, t: int, lowest: float, highest: float) -> tuple[float, float]:
    """Return the least and the most power in period `t`, from any state in the given range."""
    k, g_in, g_out = table[t, DECAY], table[t, GAIN_IN], table[t, GAIN_OUT]
    lo, hi, back = table[t, LOW], table[t, HIGH], table[t, OUT]
    rise, fall = table[t, CEILING] - k * lowest, table[t, FLOOR] - k * highest
    # The most power wastes what it can in losses; the least wastes nothing.
    waste = min(back, max(0.0, (g_in * hi - rise) / g_out))
    given = min(back, max(0.0, (g_in * lo - fall) / g_out))
    return max(lo, fall / g_in) - given, min(hi, (rise + g_out * waste) / g_in) - waste


@kernel
def run_supports(
    chain: Packed, counts: Floats, runs: Floats, discounts: Floats, stops: Ints
) -> tuple[Floats, Floats]:
    """Sum over loads the supports of every prefix of each run, and the limits of each period."""
    periods = runs.shape[1]
    sums, extremes = np.zeros(runs.shape), np.zeros((2, periods))
    work = workspace(periods)
    table, values = work.table, work.values
    for i in range(len(chain.stay)):
        first, stop, initial = chain.stay[i, 0], chain.stay[i, 1], chain.scalars[i, INITIAL]
        if first == stop:
            continue
        noise = tighten(chain, i, table)
        for m in range(len(runs)):
            end = min(stop, stops[m])
            sweep(work, noise, runs[m], 0.0, discounts[m], first, end, initial, initial)
            for t in range(first, end):
                sums[m, t] += counts[i] * values[t]
            for t in range(stop, stops[m]):
                sums[m, t] += counts[i] * values[stop - 1] * discounts[m, t - stop + 1]
        lowest = highest = initial
        for t in range(first, stop):
            least, most = _power_range(table, t, lowest, highest)
            extremes[0, t] += counts[i] * most
            extremes[1, t] -= counts[i] * least
            lowest, highest = table[t, FLOOR], table[t, CEILING]
    return sums, extremes


@kernel
def window_supports(
    chain: Packed, counts: Floats, periods: int, starts: Ints, rows: Floats
) -> Floats:
    """Sum over loads the supports of `rows[m] @ x[starts[m]:]`, for ascending `starts`.

    A sweep covers only the window, from any state that a feasible path can have at its start.
    """
    length = rows.shape[1]
    sums, c = np.zeros(len(rows)), np.zeros(periods)
    work, discounts = workspace(periods), np.ones(periods + 1)
    for i in range(len(chain.stay)):
        first, stop, initial = chain.stay[i, 0], chain.stay[i, 1], chain.scalars[i, INITIAL]
        noise = tighten(chain, i, work.table)
        for m in range(np.searchsorted(starts, first - length + 1), np.searchsorted(starts, stop)):
            start, end = max(first, starts[m]), min(stop, starts[m] + length)
            for t in range(start, end):
                c[t] = rows[m, t - starts[m]]
            lowest = highest = initial
            if start > first:
                lowest, highest = work.table[start - 1, FLOOR], work.table[start - 1, CEILING]
            if start < end:
                sweep(work, noise, c, 0.0, discounts, start, end, lowest, highest)
                sums[m] += counts[i] * work.values[end - 1]
    return sums


@kernel
def baseline_and_peaks(chain: Packed, periods: int) -> tuple[Floats, Floats]:
    """Return the loads' flows at their baseline, stay after stay, and each load's greatest kW."""
    flows = np.empty(2 * (chain.stay[:, 1] - chain.stay[:, 0]).sum())
    peaks, table = np.zeros(len(chain.stay)), workspace(periods).table
    slot = 0
    for i in range(len(chain.stay)):
        tighten(chain, i, table)
        state, pace = chain.scalars[i, INITIAL], chain.scalars[i, PACE]
        for t in range(chain.stay[i, 0], chain.stay[i, 1]):
            lo, hi, back = table[t, LOW], table[t, HIGH], table[t, OUT]
            gain, idle = table[t, GAIN_IN], table[t, DECAY] * state
            fastest = idle + gain * pace * present(chain, i, t) * at(chain.high, i, t)
            aim = max(idle, min(at(chain.target, i, t), fastest))
            aim = min(max(aim, table[t, FLOOR]), table[t, CEILING])
            taken = min(max((aim - idle) / gain, lo), hi)
            given = min(max((idle + gain * taken - aim) / table[t, GAIN_OUT], 0.0), back)
            state = idle + gain * taken - table[t, GAIN_OUT] * given
            flows[slot], flows[slot + 1] = taken, 0.0 - given
            peaks[i] = max(peaks[i], hi, back - lo)
            slot += 2
    return flows, peaks


@kernel
def best_powers(chain: Packed, direction: Floats) -> Floats:
    """Return each load's kW that maximise a direction, which ends with the weight of the cost."""
    periods = len(direction) - 1
    powers = np.zeros((len(chain.stay), periods))
    work, discounts = workspace(periods), np.ones(periods + 1)
    for i in range(len(chain.stay)):
        noise = tighten(chain, i, work.table)
        first, stop, initial = chain.stay[i, 0], chain.stay[i, 1], chain.scalars[i, INITIAL]
        sweep(work, noise, direction, direction[periods], discounts, first, stop, initial, initial)
        for t in range(first, stop):
            powers[i, t] = work.flows[2 * t] + work.flows[2 * t + 1]
    return powers


@kernel
def best_states(chain: Packed, directions: Floats) -> Floats:
    """Return the states along each maximizer, wasting energy only at the ceiling."""
    periods = directions.shape[1]
    states = np.zeros((len(directions), len(chain.stay), periods))
    work, discounts = workspace(periods), np.ones(periods + 1)
    table = work.table
    for i in range(len(chain.stay)):
        noise = tighten(chain, i, table)
        first, stop, initial = chain.stay[i, 0], chain.stay[i, 1], chain.scalars[i, INITIAL]
        for m in range(len(directions)):
            sweep(work, noise, directions[m], 0.0, discounts, first, stop, initial, initial)
            state = initial
            for t in range(first, stop):
                x = work.flows[2 * t] + work.flows[2 * t + 1]
                state = table[t, DECAY] * state + x * table[t, GAIN_IN if x > 0 else GAIN_OUT]
                state = states[m, i, t] = min(state, table[t, CEILING])
    return states


@kernel
def misses(chain: Packed, power: Floats) -> Floats:
    """Replay net power through the limits as given, and return the kW by which it breaks them.

    With losses, one net power allows a range of states, by charging and discharging at once.
    """
    found = np.abs(power)  # outside a stay, any power is too much
    for i in range(len(chain.stay)):
        lowest = highest = chain.scalars[i, INITIAL]
        for t in range(chain.stay[i, 0], chain.stay[i, 1]):
            share, lo = present(chain, i, t), at(chain.low, i, t)
            hi, back = share * at(chain.high, i, t), share * at(chain.out, i, t)
            x = min(max(power[i, t], lo - back), hi)
            k, g_in = at(chain.decay, i, t), at(chain.gain_in, i, t)
            loss = at(chain.gain_out, i, t) - g_in
            lowest = k * lowest + g_in * x - loss * min(back, hi - x)
            highest = k * highest + g_in * x - loss * max(0.0, lo - x)
            floor, ceiling = at(chain.floor, i, t), at(chain.ceiling, i, t)
            if t == chain.stay[i, 1] - 1:
                floor = max(floor, chain.scalars[i, FINAL])
                ceiling = min(ceiling, chain.scalars[i, FINAL_MAX])
            beyond = max(floor - highest, lowest - ceiling, 0.0) / g_in
            found[i, t] = max(abs(power[i, t] - x), beyond)
            lowest, highest = min(max(lowest, floor), ceiling), max(min(highest, ceiling), floor)
    return found
