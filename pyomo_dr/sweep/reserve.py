"""Reserve for calls of one period, which depends only on the state in which the period begins.

A called load must end the period in a state from which it can recover. `tighten` leaves just those
between FLOOR and CEILING. So the least power that it can be called to is convex in its state, and
the most is concave. Up and down reserve are the distances to those from its planned power.
"""

from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import inlined, kernel, routine
from pyomo_dr.sweep.packed import INITIAL, Packed
from pyomo_dr.sweep.sweep import (
    CEILING,
    DECAY,
    FLOOR,
    GAIN_IN,
    GAIN_OUT,
    HIGH,
    LOW,
    OUT,
    PER_DECAY,
    PER_GAIN_IN,
    PER_GAIN_OUT,
    tighten,
    workspace,
)
from pyomo_dr.sweep.worth import Worth, follow

FORCED = 1e-9  # share of a store's power, below which a forced discharge is only rounding


@inlined
def call_range(table: Floats, t: int, state: float) -> tuple[float, float]:
    """Return the least and the most power of a call in period `t`, from a state."""
    lack, room = (
        table[t, FLOOR] - table[t, DECAY] * state,
        table[t, CEILING] - table[t, DECAY] * state,
    )
    needed = max(lack * table[t, PER_GAIN_IN], lack * table[t, PER_GAIN_OUT])
    return max(table[t, LOW] - table[t, OUT], needed), min(
        table[t, HIGH], room * table[t, PER_GAIN_IN]
    )


@inlined
def holds_down(table: Floats, t: int, first: int, initial: float) -> bool:
    """Tell whether a load holds down reserve in a period.

    A lossy store holds none where a falling ceiling may force it to discharge. Its most power is
    not concave there, and `call_range` would put that below what it plans.
    """
    highest = initial if t == first else table[t - 1, CEILING]
    excess = (table[t, DECAY] * highest - table[t, CEILING]) * table[t, PER_GAIN_IN]
    return (
        table[t, GAIN_IN] == table[t, GAIN_OUT]
        or excess <= FORCED * (table[t, HIGH] + table[t, OUT])
        or table[t, OUT] == 0
    )


@routine
def reserve_at(
    table: Floats, t: int, stay: Ints, initial: float, states: Floats, power: float
) -> Any:
    """Return the up and down reserve of a period with this power, on a path of `states`."""
    least, most = call_range(table, t, initial if t == stay[0] else states[t - 1])
    return power - least, most - power if holds_down(table, t, stay[0], initial) else 0.0


@routine
def add_reserve_worth(table: Floats, stay: Ints, initial: float, c: Floats, worth: Worth) -> None:
    """Add what a direction's reserve is worth to the states and to the power."""
    periods = len(worth.slopes)
    for kink in range(2, 5):
        worth.drops[stay[1] - 1, kink] = 0.0
    for t in range(stay[0], stay[1]):
        up = c[periods + 1 + t]
        down = c[2 * periods + 1 + t] if holds_down(table, t, stay[0], initial) else 0.0
        worth.prices[t] += up - down
        if t > stay[0]:
            least, per_k = table[t, LOW] - table[t, OUT], table[t, PER_DECAY]
            charging, discharging = least * table[t, GAIN_IN], least * table[t, GAIN_OUT]
            steep, gentle = (
                table[t, DECAY] * table[t, PER_GAIN_IN],
                table[t, DECAY] * table[t, PER_GAIN_OUT],
            )
            worth.slopes[t - 1] += up * steep
            worth.kinks[t - 1, 2] = (table[t, FLOOR] - max(charging, 0.0)) * per_k
            worth.kinks[t - 1, 3] = (table[t, FLOOR] - min(charging, discharging)) * per_k
            worth.kinks[t - 1, 4] = (table[t, CEILING] - table[t, GAIN_IN] * table[t, HIGH]) * per_k
            worth.drops[t - 1, 2], worth.drops[t - 1, 3] = up * (steep - gentle), up * gentle
            worth.drops[t - 1, 4] = down * steep


@inlined
def reserve_chords(table: Floats, t: int, now: float, aim: float) -> tuple[float, float]:
    """Return the slopes of a period's up and down reserve, along the chord between two starts."""
    (least, most), (least_then, most_then) = call_range(table, t, now), call_range(table, t, aim)
    steepest = table[t, DECAY] * table[t, PER_GAIN_IN]  # which only rounding can exceed
    up, down = (least - least_then) / (aim - now), (most_then - most) / (aim - now)
    return min(max(up, 0.0), steepest), min(max(down, -steepest), 0.0)


@kernel
def reaches(chain: Packed) -> Floats:
    """Return the fields of a `Reach`: what a call can ask of each load in each cell."""
    found = np.empty((5, (chain.stay[:, 1] - chain.stay[:, 0]).sum()))
    table, cell = workspace(chain.steps.shape[1]).table, 0
    for i in range(len(chain.stay)):
        tighten(chain, i, table)
        stay = chain.stay[i]
        for t in range(stay[0], stay[1]):
            found[0, cell], found[1, cell] = table[t, LOW] - table[t, OUT], table[t, HIGH]
            found[2, cell], found[3, cell] = table[t, FLOOR], table[t, CEILING]
            found[4, cell] = holds_down(table, t, stay[0], chain.scalars[i, INITIAL])
            cell += 1
    return found


@kernel
def reserves(chain: Packed, flows: Floats) -> Floats:
    """Return each cell's up and down reserve, as (2, cells)."""
    periods, found, cell = chain.steps.shape[1], np.empty((2, len(flows) // 2)), 0
    table, states = workspace(periods).table, np.empty(periods)
    for i in range(len(chain.stay)):
        tighten(chain, i, table)
        stay, initial = chain.stay[i], chain.scalars[i, INITIAL]
        follow(table, flows, 2 * (cell - stay[0]), stay, initial, states)
        for t in range(stay[0], stay[1]):
            power = flows[2 * cell] + flows[2 * cell + 1]
            found[0, cell], found[1, cell] = reserve_at(table, t, stay, initial, states, power)
            cell += 1
    return found
