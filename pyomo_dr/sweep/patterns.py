"""Rounding relaxed schedules to patterns that real devices can follow.

`errors` holds the kW that the choices so far have added in each period. Each load chooses so as
to bring that back to zero, so the errors cancel across a fleet.
"""

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.jit import kernel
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
    tighten,
    workspace,
)

IDLE = 1e-7  # share of a load's power that counts as none


@kernel
def choose_directions(
    chain: Packed, counts: Floats, power: Floats, both: Floats, errors: Floats
) -> Bools:
    """Tell for each load and period whether it may charge, or else discharge.

    The choices are those of a feasible schedule that follows the relaxed one, whose net `power`
    has `both` kW going in and out. Where that wastes energy, this one takes turns.
    """
    charges, table = np.ones(power.shape, dtype=np.bool_), workspace(power.shape[1]).table
    for i in range(len(chain.stay)):
        tighten(chain, i, table)
        state = relaxed = chain.scalars[i, INITIAL]
        for t in range(chain.stay[i, 0], chain.stay[i, 1]):
            k, g_in, g_out, x = table[t, DECAY], table[t, GAIN_IN], table[t, GAIN_OUT], power[i, t]
            relaxed = k * relaxed + min(g_in * x, g_out * x) - (g_out - g_in) * both[i, t]
            most = min(g_in * table[t, HIGH], table[t, CEILING] - k * state)
            least = max(
                g_in * min(table[t, LOW], 0.0) - g_out * table[t, OUT], table[t, FLOOR] - k * state
            )
            idle = IDLE * (table[t, HIGH] + table[t, OUT])
            inflow = relaxed - k * state
            if both[i, t] > idle:
                behind = errors[t] / counts[i] - x
                up, down = behind + most / g_in, behind + least / g_out
                can_rise, can_fall = most > g_in * idle, -least > g_out * idle
                inflow = most if can_rise and (abs(up) <= abs(down) or not can_fall) else least
            inflow = min(max(inflow, least), most)
            state = k * state + inflow
            chosen = inflow / g_in if inflow > 0 else inflow / g_out
            errors[t] += counts[i] * (chosen - x)
            # An idle load may go either way, and loads take turns so that the fleet can do both.
            charges[i, t] = (
                chosen > 0 if abs(chosen) > idle or least > 0 or most < 0 else i % 2 == 0
            )
    return charges


@kernel
def choose_periods(
    errors: Floats,
    power: Floats,
    least: Floats,
    most: Floats,
    steps: Floats,
    wanted: Floats,
    allowed: Floats,
    counts: Floats,
    finish: Bools,
) -> Bools:
    """Tell for each charger and period whether it is on, near its relaxed `power`.

    `least` and `most` are its kW when it is on, and `steps` the periods' hours. It is to take
    `wanted` kWh, and at most `allowed`. It stands for `counts` loads. If `finish` is set, it may
    draw less than `least` in the last period in which it is on.
    """
    on = np.zeros(power.shape, dtype=np.bool_)
    for i in range(len(power)):
        x, low, high, is_on = power[i], least[i], most[i], on[i]
        is_on[:] = x > IDLE * high.max()
        if not _keeps_the_rule(x, is_on, low, high, finish[i]):
            _round(
                is_on, x - errors / counts[i], x, low, high, steps, wanted[i], allowed[i], finish[i]
            )
            errors += counts[i] * (_likely_power(is_on, x, low, high, steps, finish[i]) - x)
    return on


@kernel
def _keeps_the_rule(x: Floats, on: Bools, least: Floats, most: Floats, finishes: bool) -> bool:
    periods = np.flatnonzero(on)
    bound = periods[: len(periods) - finishes]
    return bool((x[bound] >= least[bound] - IDLE * most[bound]).all())


@kernel
def _round(
    on: Bools,
    aim: Floats,
    x: Floats,
    least: Floats,
    most: Floats,
    steps: Floats,
    wanted: float,
    allowed: float,
    finishes: bool,
) -> None:
    """Of the periods that are `on`, keep those whose `aim` is nearer the least power than 0."""
    on &= (x >= least) | (aim >= least / 2)
    sureness = np.where(x >= least, x, np.minimum(aim, least)) / (most + 1e-9)
    order = np.argsort(np.where(x > 0, -sureness, np.inf), kind="mergesort")
    room, spare = (on * most * steps).sum(), 1e-9 * allowed
    # Switch periods on, the surest first, until they have room for the energy wanted.
    for t in order:
        if room < wanted - spare and not on[t] and most[t] > 0:
            on[t], room = True, room + most[t] * steps[t]
    # Switch periods off, the least sure first, while their least power overfills the load. The
    # first attempt keeps the room for the energy wanted, and the second may give it up.
    for attempt in range(2):
        for t in order[::-1]:
            can_go = on[t] and (attempt or room - most[t] * steps[t] >= wanted - spare)
            if can_go and _least_energy(on, least, steps, finishes) > allowed + spare:
                on[t], room = False, room - most[t] * steps[t]


@kernel
def _likely_power(
    on: Bools, x: Floats, least: Floats, most: Floats, steps: Floats, finishes: bool
) -> Floats:
    """Return a profile in the chosen periods that is near `x`, and has its energy if it can."""
    low, high, periods = on * least, on * most, np.flatnonzero(on)
    if finishes and len(periods):
        low[periods[-1]] = 0.0
    power = np.minimum(np.maximum(x, low), high)
    missing = ((x - power) * steps).sum()
    play = high - power if missing > 0 else low - power
    reach = (play * steps).sum()
    return power + play * min(1.0, missing / reach) if reach else power


@kernel
def _least_energy(on: Bools, least: Floats, steps: Floats, finishes: bool) -> float:
    total = last = 0.0
    for t in range(len(on)):
        if on[t]:
            last = least[t] * steps[t]
            total += last
    return total - last if finishes else total
