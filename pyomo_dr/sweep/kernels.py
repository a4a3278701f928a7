"""The chain sweep, compiled. `chain.py` states the model; docs/architecture.md the method.

Every kernel takes a chain as the tuple `(scalars, stay, low, high, out, floor, ceiling)`. The last
five are 2-D, and an axis of length 1 stands for all loads or all periods.
"""

from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.sweep.jit import inlined, kernel

DECAY, INITIAL, GAIN_IN, GAIN_OUT, FINAL = range(5)  # columns of `scalars`
LOW, HIGH, OUT, FLOOR, CEILING = range(5)  # columns of one load's `limits`
NOISE = 1e-13  # a state's rounding error, relative to its range
ONE = np.uint64(1)  # unsigned subscripts spare Numba's test for negative ones
TINY = 1e-100  # running scales are folded in before they leave [TINY, 1 / TINY]


@inlined
def _at(array: Floats, i: int, t: int) -> float:
    return array[min(i, array.shape[0] - 1), min(t, array.shape[1] - 1)]


@kernel
def _tighten(chain: Any, i: int, limits: Floats) -> float:
    """Fill `limits` for load `i`, with only the states on a feasible path. Return the noise."""
    scalars, stay, low, high, out, floor, ceiling = chain
    k, g_in, g_out = scalars[i, DECAY], scalars[i, GAIN_IN], scalars[i, GAIN_OUT]
    per_in, per_out = 1.0 / g_in, 1.0 / g_out
    first, stop = stay[i, 0], stay[i, 1]
    lowest = highest = scalars[i, INITIAL]
    size = 0.0
    for t in range(first, stop):
        lo, hi, back = _at(low, i, t), _at(high, i, t), _at(out, i, t)
        bottom, top = _at(floor, i, t), _at(ceiling, i, t)
        if t == stop - 1:
            bottom = max(bottom, scalars[i, FINAL])
        if g_in == g_out:  # without losses, one input serves both ways
            lo, back = lo - back, 0.0
        # Cap the inputs at what the state allows, so that a huge rating costs no precision.
        hi = max(lo, min(hi, (top - k * lowest + g_out * back) * per_in))
        lo = min(hi, max(lo, (bottom - k * highest) * per_in))
        back = min(back, max(0.0, (k * highest + g_in * hi - bottom) * per_out))
        least, most = k * lowest + g_in * lo - g_out * back, k * highest + g_in * hi
        size = max(size, max(-least, most))
        lowest = min(max(least, bottom), most)
        highest = max(min(most, top), lowest)
        limits[t, LOW], limits[t, HIGH], limits[t, OUT] = lo, hi, back
        limits[t, FLOOR], limits[t, CEILING] = lowest, highest
    noise, per_k = NOISE * size, 1.0 / k
    for t in range(stop - 1, first, -1):
        rise, fall = g_in * limits[t, HIGH], g_in * limits[t, LOW] - g_out * limits[t, OUT]
        bottom, top = limits[t - 1, FLOOR], limits[t - 1, CEILING]
        bottom = max(bottom, min(top, (limits[t, FLOOR] - rise - noise) * per_k))
        top = min(top, max(bottom, (limits[t, CEILING] - fall + noise) * per_k))
        limits[t - 1, FLOOR], limits[t - 1, CEILING] = bottom, top
    return noise


@inlined
def _workspace(periods: int) -> Any:
    """Room for one load's limits, its queue of segments, its profile and its running values."""
    slopes, queue = np.empty(4 * periods + 2), np.empty(4 * periods + 2, dtype=np.uint64)
    return np.empty((periods, 5)), slopes, queue, np.empty((2 * periods, 2)), np.zeros((2, periods))


@inlined
def _insert(slopes: Floats, queue: Any, head: Any, tail: Any, slope: float, segment: Any) -> Any:
    """Put a segment into the queue, after any of the same slope; return the new head and tail."""
    if head < tail and slope > slopes[head]:
        j = head = head - ONE
    else:
        j, tail = tail, tail + ONE
        while j > head and slopes[j - ONE] < slope:
            slopes[j], queue[j] = slopes[j - ONE], queue[j - ONE]
            j -= ONE
    slopes[j], queue[j] = slope, segment
    return head, tail


@inlined
def _sweep(
    chain: Any, i: int, noise: float, c: Floats, fades: Floats, stop: int, work: Any
) -> None:
    """Maximise `c @ x` for load `i`, over the periods before `stop`.

    Leaves the profile in `result[0]`. `result[1, t]` is the maximum over the periods up to t alone,
    with period s weighted by `fades[t - s]`, a geometric series.

    An undecided input is a segment in a queue sorted by its gain per unit of state, steepest at
    the head. The profile always counts the segments that gain as taken, and the others as not.
    """
    limits, slopes, queue, segments, result = work
    scalars = chain[0]
    k, g_in, g_out = scalars[i, DECAY], scalars[i, GAIN_IN], scalars[i, GAIN_OUT]
    fade = fades[1]
    per_k, tilt = 1.0 / k, k / fade
    head = tail = np.uint64(2 * len(c) + 1)
    lowest = highest = scalars[i, INITIAL]
    value, shrink, per_shrink, steepen = 0.0, 1.0, 1.0, 1.0
    for t in range(np.uint64(chain[1][i, 0]), np.uint64(stop)):
        shrink, per_shrink, steepen = shrink * k, per_shrink * per_k, steepen * tilt
        if shrink < TINY or not TINY < steepen < 1 / TINY:
            for j in range(head, tail):
                segments[queue[j], 1] *= shrink
                slopes[j] /= steepen
            shrink = per_shrink = steepen = 1.0
        lo, hi, back = limits[t, LOW], limits[t, HIGH], limits[t, OUT]
        lowest, highest = k * lowest + g_in * lo - g_out * back, k * highest + g_in * hi
        result[0, t] = x = hi if c[t] > 0 else lo - back
        value = fade * value + c[t] * x
        # A slope is c / gain, here times the constant g_in * g_out.
        if hi > lo:
            segments[t + t, 0], segments[t + t, 1] = hi - lo, g_in * per_shrink
            head, tail = _insert(slopes, queue, head, tail, c[t] * steepen * g_out, t + t)
        if back > 0:
            segments[t + t + ONE, 0], segments[t + t + ONE, 1] = back, g_out * per_shrink
            head, tail = _insert(slopes, queue, head, tail, c[t] * steepen * g_in, t + t + ONE)

        while limits[t, FLOOR] - lowest > noise and head < tail:  # commit the steepest
            segment = queue[head]
            amount, weight = segments[segment, 0], segments[segment, 1] * shrink
            if lowest + amount * weight > limits[t, FLOOR]:
                amount, lowest = (limits[t, FLOOR] - lowest) / weight, limits[t, FLOOR]
                segments[segment, 0] -= amount
            else:
                head, lowest = head + ONE, lowest + amount * weight
            s = segment >> ONE
            if c[s] <= 0:
                result[0, s] += amount
                value += c[s] * amount * fades[t - s]
        while highest - limits[t, CEILING] > noise and head < tail:  # discard the flattest
            segment = queue[tail - ONE]
            amount, weight = segments[segment, 0], segments[segment, 1] * shrink
            if highest - amount * weight < limits[t, CEILING]:
                amount, highest = (highest - limits[t, CEILING]) / weight, limits[t, CEILING]
                segments[segment, 0] -= amount
            else:
                tail, highest = tail - ONE, highest - amount * weight
            s = segment >> ONE
            if c[s] > 0:
                result[0, s] -= amount
                value -= c[s] * amount * fades[t - s]
        result[1, t] = value


@kernel
def profiles(chain: Any, directions: Floats, weights: Floats, by_load: bool) -> Floats:
    """Maximise each direction for each load, and add up the weighted profiles.

    With `by_load`, `weights` is one a direction and each load gets a row of the result. Otherwise
    it is one a load and each direction gets a row.
    """
    stay = chain[1]
    count, periods = directions.shape
    sums = np.zeros((len(stay) if by_load else count, periods))
    work, fades = _workspace(periods), np.ones(periods + 1)
    result = work[4]
    for i in range(len(stay)):
        noise = _tighten(chain, i, work[0])
        for m in range(count):
            _sweep(chain, i, noise, directions[m], fades, stay[i, 1], work)
            row, weight = (i, weights[m]) if by_load else (m, weights[i])
            for t in range(stay[i, 0], stay[i, 1]):
                sums[row, t] += weight * result[0, t]
    return sums


@kernel
def run_supports(
    chain: Any, counts: Floats, runs: Floats, fades: Floats, stops: Ints
) -> tuple[Floats, Floats]:
    """Sum over loads the supports of every prefix of each run, and the limits of each period."""
    scalars, stay = chain[0], chain[1]
    periods = runs.shape[1]
    sums, extremes = np.zeros(runs.shape), np.zeros((2, periods))
    work = _workspace(periods)
    limits, result = work[0], work[4]
    for i in range(len(stay)):
        first, stop = stay[i, 0], stay[i, 1]
        if first == stop:
            continue
        noise = _tighten(chain, i, limits)
        for m in range(len(runs)):
            end = min(stop, stops[m])
            _sweep(chain, i, noise, runs[m], fades[m], end, work)
            for t in range(first, end):
                sums[m, t] += counts[i] * result[1, t]
            for t in range(stop, stops[m]):
                sums[m, t] += counts[i] * result[1, stop - 1] * fades[m, t - stop + 1]
        k, g_in, g_out = scalars[i, DECAY], scalars[i, GAIN_IN], scalars[i, GAIN_OUT]
        lowest = highest = scalars[i, INITIAL]
        for t in range(first, stop):
            lo, hi, back = limits[t, LOW], limits[t, HIGH], limits[t, OUT]
            rise, fall = limits[t, CEILING] - k * lowest, limits[t, FLOOR] - k * highest
            # The most power wastes what it can in losses; the least wastes nothing.
            waste = min(back, max(0.0, (g_in * hi - rise) / g_out))
            extremes[0, t] += counts[i] * (min(hi, (rise + g_out * waste) / g_in) - waste)
            given = min(back, max(0.0, (g_in * lo - fall) / g_out))
            extremes[1, t] -= counts[i] * (max(lo, fall / g_in) - given)
            lowest, highest = limits[t, FLOOR], limits[t, CEILING]
    return sums, extremes


@kernel
def follow(chain: Any, target: Floats, periods: int) -> Floats:
    """Return each load's profile when it draws power only to reach `target`, or as it must."""
    scalars, stay = chain[0], chain[1]
    power, limits = np.zeros((len(stay), periods)), np.empty((periods, 5))
    for i in range(len(stay)):
        _tighten(chain, i, limits)
        state, gain = scalars[i, INITIAL], scalars[i, GAIN_IN]
        for t in range(stay[i, 0], stay[i, 1]):
            idle = scalars[i, DECAY] * state
            aim = min(max(max(idle, _at(target, i, t)), limits[t, FLOOR]), limits[t, CEILING])
            power[i, t] = min(max((aim - idle) / gain, limits[t, LOW]), limits[t, HIGH])
            state = idle + gain * power[i, t]
    return power


@kernel
def best_states(chain: Any, directions: Floats) -> Floats:
    """Return the states along each maximizer, wasting energy only at the ceiling."""
    scalars, stay = chain[0], chain[1]
    states = np.zeros((len(directions), len(stay), directions.shape[1]))
    work, fades = _workspace(directions.shape[1]), np.ones(directions.shape[1] + 1)
    for i in range(len(stay)):
        noise = _tighten(chain, i, work[0])
        for m in range(len(directions)):
            _sweep(chain, i, noise, directions[m], fades, stay[i, 1], work)
            state = scalars[i, INITIAL]
            for t in range(stay[i, 0], stay[i, 1]):
                x = work[4][0, t]
                state = scalars[i, DECAY] * state + x * scalars[i, GAIN_IN if x > 0 else GAIN_OUT]
                state = states[m, i, t] = min(state, work[0][t, CEILING])
    return states
