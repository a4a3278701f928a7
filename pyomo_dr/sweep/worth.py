"""The sweep for loads whose state has a worth of its own, from comfort or from reserve.

That worth is concave and piecewise linear in each period. The sweep of `sweep.py` keeps the best
objective as segments sorted by slope. Adding a concave function keeps them sorted: it splits the
segments at its kinks, and adds its slope to each. That takes a pass over the queue in every period,
so loads without such a worth do not come here.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import inlined, routine
from pyomo_dr.sweep.sweep import (
    CEILING,
    COST_IN,
    DECAY,
    FLOOR,
    GAIN_IN,
    GAIN_OUT,
    HIGH,
    LOW,
    OUT,
    PER_DECAY,
    PER_GAIN_IN,
    Work,
)

KINKS = 5  # the most that a period's worth has: two of a band, and three of reserve
LENGTH, SLOPE, AMOUNT, SLOT = range(4)  # of a segment: its state, worth per unit of that, and kW


class Worth(NamedTuple):
    """The worth of one load's state at each period's end, and room to sweep with it."""

    slopes: Floats  # per unit of state, below all the kinks
    kinks: Floats  # (periods, KINKS): the states at which the slope falls
    drops: Floats  # (periods, KINKS): by how much the slope falls at each kink
    ahead: Floats  # (periods, 2): the least and most that a unit can be worth to the later periods
    queue: Floats  # the segments, steepest first
    prices: Floats  # the worth of each period's power, with that of the reserve which it moves


@inlined
def worth_space(periods: int) -> Worth:
    """Allocate a `Worth` in which no state is worth anything."""
    kinks, segments = (periods, KINKS), ((2 + KINKS) * periods + 1, 4)
    return Worth(
        np.zeros(periods),
        np.zeros(kinks),
        np.zeros(kinks),
        np.empty((periods, 2)),
        np.empty(segments),
        np.empty(periods),
    )


@routine
def follow(
    table: Floats, flows: Floats, shift: int, stay: Ints, state: float, states: Floats
) -> None:
    """Fill in the `states` at each period's end, from a first one. Slot `j` is at `j + shift`."""
    for t in range(stay[0], stay[1]):
        state = table[t, DECAY] * state + table[t, GAIN_IN] * flows[2 * t + shift]
        state = states[t] = state + table[t, GAIN_OUT] * flows[2 * t + 1 + shift]


@routine
def sweep_with_worth(
    work: Work, worth: Worth, noise: float, c: Floats, cost_worth: float, stay: Ints, lowest: float
) -> None:
    """Maximise `c @ x + cost_worth * cost + the states' worth`, from the state `lowest`.

    The load is the one in `work.table`, and `work.flows` gets the profile. Each flow starts at its
    least, and gains the kW of those of its segments that are taken.
    """
    table, flows, queue = work.table, work.flows, worth.queue
    _look_ahead(table, worth, c, cost_worth, stay)
    head = tail = 0
    highest = lowest
    for t in range(stay[0], stay[1]):
        k, lo, hi, back = table[t, DECAY], table[t, LOW], table[t, HIGH], table[t, OUT]
        if k != 1:
            for j in range(head, tail):
                queue[j, LENGTH] *= k
                queue[j, SLOPE] *= table[t, PER_DECAY]
        flows[2 * t], flows[2 * t + 1] = lo, -back
        lowest = k * lowest + table[t, GAIN_IN] * lo - table[t, GAIN_OUT] * back
        highest = k * highest + table[t, GAIN_IN] * hi
        for side in range(2):
            if (amount := back if side else hi - lo) > 0:
                place, slope = tail, _input_slope(table, t, side, c, cost_worth)
                while place > head and queue[place - 1, SLOPE] < slope:
                    place -= 1
                tail = _make_room(queue, place, tail)
                queue[place, LENGTH], queue[place, SLOPE] = amount * table[t, GAIN_IN + side], slope
                queue[place, AMOUNT], queue[place, SLOT] = amount, 2 * t + side

        while table[t, FLOOR] - lowest > noise and head < tail:  # the floor commits the steepest
            length, amount = _shorten(queue, head, table[t, FLOOR] - lowest)
            flows[int(queue[head, SLOT])] += amount
            head, lowest = head + (queue[head, AMOUNT] == 0), lowest + length
        while highest - table[t, CEILING] > noise and head < tail:  # discard the flattest
            highest -= _shorten(queue, tail - 1, highest - table[t, CEILING])[0]
            tail -= queue[tail - 1, AMOUNT] == 0

        tail = _add_worth(queue, head, tail, worth, t, lowest, noise if noise < np.inf else 0.0)

        # What the later periods cannot outweigh is decided now. In the last period, that is all.
        while head < tail and queue[head, SLOPE] + worth.ahead[t, 0] > 0:
            flows[int(queue[head, SLOT])] += queue[head, AMOUNT]
            head, lowest = head + 1, lowest + queue[head, LENGTH]
        while head < tail and queue[tail - 1, SLOPE] + worth.ahead[t, 1] <= 0:
            tail, highest = tail - 1, highest - queue[tail - 1, LENGTH]


@inlined
def _input_slope(table: Floats, t: int, side: int, c: Floats, cost_worth: float) -> float:
    """Return the worth of one of a period's two inputs, for each unit of state that it adds."""
    return (c[t] + cost_worth * table[t, COST_IN + side]) * table[t, PER_GAIN_IN + side]


@routine
def _look_ahead(table: Floats, worth: Worth, c: Floats, cost_worth: float, stay: Ints) -> None:
    """Fill in `worth.ahead`. A unit of state is either kept, or takes the place of an input."""
    least = most = 0.0
    for t in range(stay[1] - 1, stay[0] - 1, -1):
        worth.ahead[t, 0], worth.ahead[t, 1] = least, most
        least, most = least + worth.slopes[t], most + worth.slopes[t]
        for kink in range(KINKS):
            least -= worth.drops[t, kink]
        for side in range(2):
            saved = -_input_slope(table, t, side, c, cost_worth)
            least, most = min(least, saved), max(most, saved)
        least, most = table[t, DECAY] * least, table[t, DECAY] * most


@routine
def _add_worth(
    queue: Floats, head: int, tail: int, worth: Worth, t: int, lowest: float, noise: float
) -> int:
    """Add a period's worth to the segments, which begin at the state `lowest`. Return the tail."""
    for j in range(head, tail):
        queue[j, SLOPE] += worth.slopes[t]
    for kink in range(KINKS):
        if worth.drops[t, kink] > 0:
            j, below = head, worth.kinks[t, kink] - lowest  # the length left before the kink
            while j < tail and queue[j, LENGTH] <= below + noise and below > 0:
                j, below = j + 1, below - queue[j, LENGTH]
            if j < tail and below > noise:
                tail = _make_room(queue, j, tail)
                queue[j, LENGTH], queue[j, AMOUNT] = _shorten(queue, j + 1, below)
                j += 1
            for above in range(j, tail):
                queue[above, SLOPE] -= worth.drops[t, kink]
    return tail


@inlined
def _make_room(queue: Floats, place: int, tail: int) -> int:
    """Copy the segments from `place` on to one place later, and return the new tail."""
    for j in range(tail, place, -1):
        for column in range(4):
            queue[j, column] = queue[j - 1, column]
    return tail + 1


@inlined
def _shorten(queue: Floats, j: int, wanted: float) -> Any:
    """Take up to so much state off a segment. Return how much that is, and its kW."""
    length, amount = queue[j, LENGTH], queue[j, AMOUNT]
    if wanted < length:
        length, amount = wanted, amount * (wanted / length)
    queue[j, LENGTH] -= length
    queue[j, AMOUNT] -= amount
    return length, amount
