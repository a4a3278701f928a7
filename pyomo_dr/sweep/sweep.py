"""The sweep, which finds one chain load's best profile. docs/architecture.md has the method.

A load's *flows* are its two inputs in each period, both as consumption: `flows[2 * t]` is `u[t]`
and `flows[2 * t + 1]` is `-v[t]`. A position in that array is a *slot*.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import inlined, routine
from pyomo_dr.sweep.packed import (
    BOUNDED,
    DELAY_COST,
    FINAL,
    FINAL_MAX,
    FIRST_SHARE,
    INITIAL,
    LAST_SHARE,
    SINCE,
    Packed,
)
from pyomo_dr.sweep.queue import (
    AMOUNT,
    CROWDED,
    DECIDED,
    FLATTEST,
    ONE,
    SLOPE,
    STEEPEST,
    WEIGHT,
    WORTH,
    first_at,
    insert,
    push,
)

# Columns of `Work.table`. PER_X is 1 / X. A flow's side (0 or 1) added to GAIN_IN, PER_GAIN_IN or
# COST_IN gives its own column.
LOW, HIGH, OUT, FLOOR, CEILING, DECAY, PER_DECAY = range(7)
GAIN_IN, GAIN_OUT, PER_GAIN_IN, PER_GAIN_OUT, COST_IN, COST_OUT = range(7, 13)

NOISE = 1e-13  # a state's rounding error, relative to its range
TINY = 1e-100  # running scales are folded in before they leave [TINY, 1 / TINY]


class Work(NamedTuple):
    """The arrays that the sweep works in, which are reused from load to load."""

    table: Floats  # the load's limits and dynamics, a row a period; costs are per kW consumed
    flows: Floats  # the best profile
    values: Floats  # the best value over the periods up to each
    segments: Floats  # by slot: the undecided kW, and the state and value that each of them adds
    queue: Ints  # the undecided slots, steepest first
    slopes: Floats  # their value per unit of state
    heaps: Ints  # the queue once it is crowded


@inlined
def workspace(periods: int) -> Work:
    """Allocate the sweep's arrays.

    The queue starts in the middle of its own, and grows both ways.
    """
    return Work(
        np.empty((periods, 13)),
        np.zeros(2 * periods),
        np.zeros(periods),
        np.zeros((2 * periods, 4)),
        np.empty(4 * periods + 4, dtype=np.uint64),
        np.empty(4 * periods + 4),
        np.empty((2, 2 * periods + 1), dtype=np.uint64),
    )


@inlined
def at(array: Floats, i: int, t: int) -> float:
    """Return load `i`'s value in period `t`."""
    return array[np.uint64(min(i, array.shape[0] - 1)), np.uint64(min(t, array.shape[1] - 1))]


@inlined
def present(chain: Packed, i: int, t: int) -> float:
    """Return the share of period `t`, one of its stay, for which load `i` is plugged in."""
    share = chain.scalars[i, FIRST_SHARE] if t == chain.stay[i, 0] else 1.0
    return share * chain.scalars[i, LAST_SHARE] if t == chain.stay[i, 1] - 1 else share


@routine
def tighten(chain: Packed, i: int, table: Floats) -> float:
    """Fill the table for load `i`, with only the states that lie on a feasible path.

    Return the states' rounding error, or infinity if nothing bounds them.
    """
    first, stop = chain.stay[i, 0], chain.stay[i, 1]
    lowest = highest = chain.scalars[i, INITIAL]
    size = 0.0
    for t in range(first, stop):
        k, g_in, g_out = at(chain.decay, i, t), at(chain.gain_in, i, t), at(chain.gain_out, i, t)
        waiting = chain.scalars[i, DELAY_COST] * max(
            0.0, chain.middles[0, t] - chain.scalars[i, SINCE]
        )
        cost_in = chain.steps[0, t] * (at(chain.cost_in, i, t) + waiting)
        cost_out = -chain.steps[0, t] * at(chain.cost_out, i, t)
        per_in, per_out, share = 1.0 / g_in, 1.0 / g_out, present(chain, i, t)
        lo, hi = at(chain.low, i, t), share * at(chain.high, i, t)
        back = share * at(chain.out, i, t)
        bottom, top = at(chain.floor, i, t), at(chain.ceiling, i, t)
        if t == stop - 1:
            bottom = max(bottom, chain.scalars[i, FINAL])
            top = min(top, chain.scalars[i, FINAL_MAX])
        if g_in == g_out and cost_in == cost_out:  # then one input serves both ways
            lo, back = lo - back, 0.0
        idle_low, idle_high = k * lowest, k * highest
        # The range goes by the inputs as given: waiting for their caps would hold up every period.
        reach = idle_high + g_in * hi
        lowest = min(max(idle_low + (g_in * lo - g_out * back), bottom), reach)
        highest = max(min(reach, top), lowest)
        # Cap the inputs at what the state allows, so that a huge rating costs no precision.
        hi = max(lo, min(hi, (top - idle_low + g_out * back) * per_in))
        lo = min(hi, max(lo, (bottom - idle_high) * per_in))
        back = min(back, max(0.0, (idle_high + g_in * hi - bottom) * per_out))
        size = max(size, max(g_out * back - idle_low - g_in * lo, idle_high + g_in * hi))
        row = np.uint64(t)
        table[row, LOW], table[row, HIGH], table[row, OUT] = lo, hi, back
        table[row, FLOOR], table[row, CEILING] = lowest, highest
        table[row, DECAY], table[row, PER_DECAY] = k, 1.0 / k
        table[row, GAIN_IN], table[row, PER_GAIN_IN], table[row, COST_IN] = g_in, per_in, cost_in
        table[row, GAIN_OUT], table[row, PER_GAIN_OUT] = g_out, per_out
        table[row, COST_OUT] = cost_out
    if not chain.scalars[i, BOUNDED]:
        return np.inf
    noise = NOISE * size
    for t in range(stop - 1, first, -1):
        row, before = np.uint64(t), np.uint64(t - 1)
        g_in, per_k = table[row, GAIN_IN], table[row, PER_DECAY]
        rise = g_in * table[row, HIGH] + noise
        fall = g_in * table[row, LOW] - table[row, GAIN_OUT] * table[row, OUT] - noise
        bottom, top = table[before, FLOOR], table[before, CEILING]
        lowest = max(bottom, min(top, (lowest - rise) * per_k))
        highest = min(top, max(lowest, (highest - fall) * per_k))
        table[before, FLOOR], table[before, CEILING] = lowest, highest
    return noise


@inlined
def _add(work: Work, crowded: bool, head: Any, tail: Any, slope: float, slot: Any) -> Any:
    """Put a slot into the queue, and return the new head and tail."""
    if crowded:
        push(work.heaps, work.segments, slope, slot)
        return head, tail + ONE
    return insert(work.slopes, work.queue, head, tail, slope, slot)


@inlined
def _rescale(
    work: Work, crowded: bool, head: Any, tail: Any, t: Any, left: float, tilt: float
) -> None:
    """Fold the running leak and tilt into the segments from before period `t`."""
    if crowded:
        for slot in range(t + t):  # decided ones too, which still have a place in one heap
            work.segments[slot, WEIGHT] *= left
            work.segments[slot, SLOPE] /= tilt
    else:
        for j in range(head, tail):
            work.segments[work.queue[j], WEIGHT] *= left
            work.slopes[j] /= tilt


@routine
def sweep(
    work: Work,
    noise: float,
    c: Floats,
    cost_worth: float,
    discounts: Floats,
    start: int,
    stop: int,
    lowest: float,
    highest: float,
) -> None:
    """Maximise `c @ x + cost_worth * cost` over the periods from `start` to before `stop`.

    The load is the one that `tighten` has put into `work.table`, and may begin in any state from
    `lowest` to `highest`. `work.flows` gets the profile. `work.values[t]` gets the maximum over
    the periods up to t alone, with period s weighted by `discounts[t - s]`, a geometric series.
    """
    if not _walk(work, noise, c, cost_worth, discounts, start, stop, lowest, highest, False):
        work.heaps[STEEPEST, 0] = work.heaps[FLATTEST, 0] = 0
        _walk(work, noise, c, cost_worth, discounts, start, stop, lowest, highest, True)


@inlined
def _walk(
    work: Work,
    noise: float,
    c: Floats,
    cost_worth: float,
    discounts: Floats,
    start: int,
    stop: int,
    lowest: float,
    highest: float,
    crowded: bool,
) -> bool:
    """Do the sweep with one form of the queue. Return False if it needs the `crowded` one.

    An undecided flow is a segment in a queue, sorted by its worth per unit of state. The profile
    always counts the segments of positive worth as taken, and the others as not.
    """
    table, flows, values, segments, queue, _, heaps = work
    discount = discounts[1]
    per_discount = 1.0 / discount
    head = tail = np.uint64(len(flows) + 2)
    # Segments are stored as of the start, so that a period's leak changes three numbers and not
    # them all: a unit of state from then has leaked to `left`, and a slope of now, times `tilt`,
    # compares with one of then.
    left, per_left, tilt = 1.0, 1.0, 1.0
    value = 0.0
    if highest > lowest:  # the choice of the first state is a segment that is worth nothing
        slot = np.uint64(2 * start - 1)
        segments[slot, AMOUNT], segments[slot, WEIGHT] = highest - lowest, 1.0
        segments[slot, WORTH] = 0.0
        head, tail = _add(work, crowded, head, tail, 0.0, slot)
    for t in range(np.uint64(start), np.uint64(stop)):
        if not crowded and tail - head > CROWDED:
            return False
        k = table[t, DECAY]
        left, per_left, tilt = left * k, per_left * table[t, PER_DECAY], tilt * (k * per_discount)
        if left < TINY or not TINY < tilt < 1 / TINY:
            _rescale(work, crowded, head, tail, t, left, tilt)
            left = per_left = tilt = 1.0
        lo, hi, back = table[t, LOW], table[t, HIGH], table[t, OUT]
        g_in, g_out = table[t, GAIN_IN], table[t, GAIN_OUT]
        lowest, highest = k * lowest + g_in * lo - g_out * back, k * highest + g_in * hi

        slot, worth = np.uint64(t + t), c[t] + cost_worth * table[t, COST_IN]
        flows[slot] = flow = hi if worth > 0 else lo
        value = discount * value + worth * flow
        if hi > lo and noise < np.inf:
            segments[slot, AMOUNT], segments[slot, WEIGHT] = hi - lo, g_in * per_left
            segments[slot, WORTH] = worth
            slope = worth * tilt * table[t, PER_GAIN_IN]
            head, tail = _add(work, crowded, head, tail, slope, slot)
        slot += ONE
        flows[slot] = 0.0
        if back > 0:
            worth = c[t] + cost_worth * table[t, COST_OUT]
            flows[slot] = flow = 0.0 if worth > 0 else -back
            value += worth * flow
            if noise < np.inf:
                segments[slot, AMOUNT], segments[slot, WEIGHT] = back, g_out * per_left
                segments[slot, WORTH] = worth
                slope = worth * tilt * table[t, PER_GAIN_OUT]
                head, tail = _add(work, crowded, head, tail, slope, slot)

        floor, ceiling = table[t, FLOOR], table[t, CEILING]
        while floor - lowest > noise and head < tail:  # the floor commits the steepest
            slot = first_at(heaps, segments, STEEPEST) if crowded else queue[head]
            amount, weight = segments[slot, AMOUNT], segments[slot, WEIGHT] * left
            if lowest + amount * weight > floor:
                amount, lowest = (floor - lowest) / weight, floor
                segments[slot, AMOUNT] -= amount
            else:
                head, lowest = head + ONE, lowest + amount * weight
                segments[slot, AMOUNT] = DECIDED
            if segments[slot, WORTH] <= 0:
                flows[slot] += amount
                value += segments[slot, WORTH] * amount * discounts[t - (slot >> ONE)]
        while highest - ceiling > noise and head < tail:  # the ceiling discards the flattest
            slot = first_at(heaps, segments, FLATTEST) if crowded else queue[tail - ONE]
            amount, weight = segments[slot, AMOUNT], segments[slot, WEIGHT] * left
            if highest - amount * weight < ceiling:
                amount, highest = (highest - ceiling) / weight, ceiling
                segments[slot, AMOUNT] -= amount
            else:
                tail, highest = tail - ONE, highest - amount * weight
                segments[slot, AMOUNT] = DECIDED
            if segments[slot, WORTH] > 0:
                flows[slot] -= amount
                value -= segments[slot, WORTH] * amount * discounts[t - (slot >> ONE)]
        values[t] = value
    return True
