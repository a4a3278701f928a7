"""Cutting a load's step towards its best profile into transfers.

A transfer changes two flows (see `sweep.py`) so that the state differs only between them, or one
flow whose effect lasts to the end. Every transfer has the sign of the whole step, in each flow and
each state. So any weights from 0 to 1 on a load's transfers give a feasible schedule.
"""

import math

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import inlined, routine
from pyomo_dr.sweep.sweep import DECAY, GAIN_IN, GAIN_OUT, HIGH, LOW, OUT, TINY

NEGLIGIBLE = 1e-12  # of a load's power, or of a change that has leaked away
SIZE, OPEN_WEIGHT = range(2)  # columns of the stack of open changes


@routine
def cut(
    table: Floats,
    step: Floats,
    first: int,
    stop: int,
    paired: bool,
    stack: Floats,
    opened: Ints,
    slots: Ints,
    amounts: Floats,
    count: int,
) -> int:
    """Append the transfers that make up `step`, a change of each flow, and return their new count.

    Opposite changes of one period's two flows are paired first, so that a store can stop wasting
    energy with no change of its state. The others wait on a stack, all with one sign. A change of
    the other sign closes the latest of them, allowing for the leak since. Without `paired`, every
    change is a transfer of its own.
    """
    top, sign, left = 0, 1.0, 1.0  # weights are stored as of the start, as in the sweep
    for t in range(first, stop):
        left *= table[t, DECAY]
        if left < TINY:
            for j in range(top):
                stack[j, OPEN_WEIGHT] *= left
            left = 1.0
        least = NEGLIGIBLE * (abs(table[t, HIGH]) + abs(table[t, LOW]) + table[t, OUT])
        if step[2 * t] * step[2 * t + 1] < 0:  # more or less of charging and discharging at once
            per_out = table[t, GAIN_IN] / table[t, GAIN_OUT]
            both = math.copysign(min(abs(step[2 * t]), abs(step[2 * t + 1]) / per_out), step[2 * t])
            if abs(both) > least:
                slots[count, 0], slots[count, 1] = 2 * t, 2 * t + 1
                amounts[count, 0], amounts[count, 1] = both, -both * per_out
                step[2 * t] -= both
                step[2 * t + 1] += both * per_out
                count += 1
        for side in range(2):
            slot, gain = 2 * t + side, table[t, GAIN_IN + side]
            rest = abs(step[slot])
            while rest > least and top and step[slot] * sign < 0 and paired:
                size, rate = stack[top - 1, SIZE], stack[top - 1, OPEN_WEIGHT] * left / gain
                slots[count, 0], slots[count, 1] = opened[top - 1], slot
                if size * rate <= rest + least:
                    closing, top = min(size * rate, rest), top - 1
                else:
                    size, closing = rest / rate, rest
                    stack[top - 1, SIZE] -= size
                if rate < NEGLIGIBLE:
                    slots[count, 1], closing = slots[count, 0], 0.0
                amounts[count, 0], amounts[count, 1] = sign * size, -sign * closing
                rest, count = rest - closing, count + 1
            if rest > least:
                sign = math.copysign(1.0, step[slot])
                opened[top], stack[top, SIZE], stack[top, OPEN_WEIGHT] = slot, rest, gain / left
                top += 1
    for j in range(top):
        slots[count, 0] = slots[count, 1] = opened[j]
        amounts[count, 0], amounts[count, 1] = math.copysign(stack[j, SIZE], step[opened[j]]), 0.0
        count += 1
    return count


@inlined
def lasting(table: Floats, t: int, stop: int) -> int:
    """Return for how many periods after `t` a change of the state has not yet leaked away."""
    later, left = 0, 1.0
    while t + later + 1 < stop and left > NEGLIGIBLE:
        later += 1
        left *= table[t + later, DECAY]
    return later
