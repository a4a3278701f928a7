"""Compiled passes through the periods of tubes."""

from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.jit import inlined, kernel

Tubes = Any  # the named tuple of `tubes.py`, which imports this file
BISECTIONS = 10
TOUCH = 1e-11  # relative overlap that rounding may take from two ranges that meet


@kernel
def path(tubes: Tubes, net: Floats) -> Floats:
    """Return each load's states, if `net` is what it takes less what it gives."""
    states = np.empty(net.shape)
    for i in range(len(net)):
        state = 0.0
        for t in range(net.shape[1]):
            state = states[i, t] = tubes.decay[i, t] * state + tubes.inflow[i, t] + net[i, t]
    return states


@kernel
def tighten(tubes: Tubes) -> tuple[Floats, Floats]:
    """Return the least and the most state on any feasible path, by a pass each way."""
    floor, ceiling = np.empty_like(tubes.floor), np.empty_like(tubes.floor)
    for i in range(len(floor)):
        low = high = 0.0
        for t in range(floor.shape[1]):
            low = tubes.decay[i, t] * low + tubes.inflow[i, t] - tubes.most_out[i, t]
            high = tubes.decay[i, t] * high + tubes.inflow[i, t] + tubes.most_in[i, t]
            low = floor[i, t] = min(max(tubes.floor[i, t], low), high)
            high = ceiling[i, t] = min(max(tubes.ceiling[i, t], low), high)
        for t in range(floor.shape[1] - 1, 0, -1):
            low = (low - tubes.inflow[i, t] - tubes.most_in[i, t]) / tubes.decay[i, t]
            high = (high - tubes.inflow[i, t] + tubes.most_out[i, t]) / tubes.decay[i, t]
            low = floor[i, t - 1] = min(max(low, floor[i, t - 1]), ceiling[i, t - 1])
            high = ceiling[i, t - 1] = min(max(high, low), ceiling[i, t - 1])
    return floor, ceiling


@kernel
def most_that_fits(loads: Tubes, prototypes: Tubes, spans: Ints, allowed: Bools) -> Floats:
    """Return about the largest multiple of each prototype that each load can hold by itself.

    The result, like `allowed`, is (loads, prototypes). `spans` has each prototype's first period,
    and the one after its last.
    """
    found = np.zeros(allowed.shape)
    for i in range(len(found)):
        for q in range(len(spans)):
            first, stop = spans[q, 0], spans[q, 1]
            high = _within_each_period(loads, i, prototypes, q, first, stop) * allowed[i, q]
            multiple = high
            for _ in range(BISECTIONS):
                if high <= found[i, q]:
                    break
                if _has_a_path(loads, i, prototypes, q, first, stop, multiple):
                    found[i, q] = multiple
                else:
                    high = multiple
                multiple = (found[i, q] + high) / 2
    return found


@inlined
def _margin(loads: Tubes, i: int, prototypes: Tubes, q: int, t: int) -> float:
    """Return the most that a load must take on top, to make up for leaking faster than a prototype.

    It is negative for a load that leaks more slowly, and so must take less.
    """
    return (prototypes.decay[q, t] - loads.decay[i, t]) * prototypes.ceiling[q, t - 1] if t else 0.0


@inlined
def _within_each_period(
    loads: Tubes, i: int, prototypes: Tubes, q: int, first: int, stop: int
) -> float:
    """Return the largest multiple that leaves room for the flows and states of single periods."""
    most = np.inf
    for t in range(first, stop):
        margin = abs(_margin(loads, i, prototypes, q, t))
        if 2 * margin > prototypes.most_in[q, t]:  # the battery needs such a margin too
            return 0.0
        for room, need in (
            (loads.most_in[i, t], prototypes.most_in[q, t] + margin),
            (loads.most_out[i, t], prototypes.most_out[q, t]),
            (loads.ceiling[i, t] - loads.floor[i, t], prototypes.ceiling[q, t]),
        ):
            if need > 0:
                most = min(most, room / need)
        if most == 0:
            break
    return most if most < np.inf else 0.0


@inlined
def _has_a_path(
    loads: Tubes, i: int, prototypes: Tubes, q: int, first: int, stop: int, multiple: float
) -> bool:
    """Tell whether some fixed path is left to a load beside a multiple of a prototype."""
    low, high = (loads.floor[i, first - 1], loads.ceiling[i, first - 1]) if first else (0.0, 0.0)
    for t in range(first, stop):
        margin = multiple * _margin(loads, i, prototypes, q, t)
        inflow = loads.inflow[i, t] - multiple * prototypes.inflow[q, t]
        fall = loads.most_out[i, t] - multiple * prototypes.most_out[q, t] + min(margin, 0.0)
        rise = loads.most_in[i, t] - multiple * prototypes.most_in[q, t] - max(margin, 0.0)
        ceiling = loads.ceiling[i, t] - multiple * prototypes.ceiling[q, t]
        low = max(loads.decay[i, t] * low + inflow - fall, loads.floor[i, t])
        high = min(loads.decay[i, t] * high + inflow + rise, ceiling)
        if low > high + TOUCH * (abs(low) + loads.most_in[i, t]):
            return False
    return True
