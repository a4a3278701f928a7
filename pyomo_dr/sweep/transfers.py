"""Cutting a load's step towards its best profile into transfers, and pooling those.

A transfer changes two flows (see `sweep.py`) so that the state differs only between them, or one
flow whose effect lasts to the end. Every transfer has the sign of the whole step, in each flow and
each state. So any weights from 0 to 1 on a load's transfers give a feasible schedule, and a
cost of the states can be charged to the transfers along its chord.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.sweep.band import chord_costs, set_band_worth
from pyomo_dr.sweep.jit import ZERO, inlined, kernel, routine
from pyomo_dr.sweep.packed import INITIAL, Band, Packed
from pyomo_dr.sweep.pooling import Pools, pooled
from pyomo_dr.sweep.spread import Spread
from pyomo_dr.sweep.sweep import (
    COST_IN,
    DECAY,
    GAIN_IN,
    GAIN_OUT,
    HIGH,
    LOW,
    OUT,
    TINY,
    sweep,
    tighten,
    workspace,
)
from pyomo_dr.sweep.worth import follow, sweep_with_worth, worth_space

NEGLIGIBLE = 1e-12  # of a load's power, or of a change that has leaked away
GRADES = 16  # each spans a factor of 4 in a transfer's gain
KEYS_PER_PAIR = 4 * GRADES  # of periods: two signs, and gaining or not
JITTER, STEERING = 0.4, 2  # of the noise: at random, and against a move of the load's own size
HEED = 0.97  # weight that a load's step keeps with each later load
SIZE, OPEN_WEIGHT = range(2)  # columns of the stack of open changes


class Transfers(NamedTuple):
    """A row a transfer. One that changes a single flow names it twice, the second time by 0 kW."""

    slots: Ints  # (transfers, 2), into the flows of all the loads
    amounts: Floats  # (transfers, 2), in kW
    pools: Ints  # the number of each one's pool


class Room(NamedTuple):
    """Where `propose` writes transfers, each with a key and the entries that its pool sums."""

    slots: Ints
    amounts: Floats
    keys: Ints  # `key // KEYS_PER_PAIR` is `first period * periods + second`
    entries: Floats  # kW in the first period, kW in the second, and the loads' own cost

    @classmethod
    def of(cls, flows: Floats) -> "Room":
        """Return room for any step of these flows. Only the part that gets used takes memory."""
        most = len(flows)
        slots, keys = np.empty((most, 2), dtype=np.int32), np.empty(most, dtype=np.int64)
        return cls(slots, np.empty((most, 2)), keys, np.empty((most, 3)))

    def offer(self, count: int) -> tuple[Transfers, Pools]:
        """Return the first so many transfers, and their pools."""
        numbers, pools = pooled(self.keys[:count], self.entries[:count])
        return Transfers(self.slots[:count].copy(), self.amounts[:count].copy(), numbers), pools


@inlined
def _draw(seed: int, first: int, second: int) -> float:
    """Return a number from 0 to 1 that depends on the arguments alone, by SplitMix64's mixing."""
    z = np.uint64(seed) + np.uint64(first) * np.uint64(0x9E3779B97F4A7C15)
    z += np.uint64(second) * np.uint64(0xD1B54A32D192ED03)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z >> np.uint64(11)) * 2.0**-53


@routine
def _own_prices(
    spread: Spread,
    seed: int,
    number: int,
    moved: Floats,
    size: float,
    first: int,
    stop: int,
    c: Floats,
) -> None:
    """Draw a direction for one fraction of a load, whose peak power is `size`.

    Power is dearer for it where the loads before it have `moved` theirs up. So a shard spreads its
    step evenly over the periods that tie, and does not crowd into the cheapest.
    """
    periods, centre = len(c) - 1, spread.centre
    loudness = 10.0 ** (-4 * _draw(seed, number, periods))
    share = _draw(seed, number, periods + 1)
    towards = spread.forecasts[int(len(spread.forecasts) * _draw(seed, number, periods + 2))]
    for t in range(first, stop):
        departure = JITTER * (2 * _draw(seed, number, t) - 1) - STEERING / size * moved[t]
        c[t] = centre[t] + share * (towards[t] - centre[t]) + loudness * spread.noise[t] * departure
    c[periods] = centre[periods] + share * (towards[periods] - centre[periods])


@routine
def _cut(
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
def _grade(gain: float, size: float) -> int:
    """Tell by what order of magnitude a transfer gains or loses, relative to its size.

    Without this, loads of unequal efficiency would share a weight, and the gap would stall.
    """
    if not abs(gain) > size * 4.0 ** (1 - GRADES):
        return 0
    return 2 * (1 + max(0, -math.frexp(abs(gain) / size)[1]) // 2) + (gain > 0)


@kernel
def propose(
    chain: Packed,
    band: Band | None,
    copies: Ints,
    counts: Floats,
    peaks: Floats,
    flows: Floats,
    spread: Spread,
    seed: int,
    aim: Floats,
    room: Room,
) -> int:
    """Write the transfers from each schedule in `flows` to its best answer. Return their number.

    Load `i` has `copies[i]` schedules, one after another, and stands for `counts[i]` loads of at
    most `peaks[i]` kW. Unless `aim` is empty, it has the flows of each load to head for in place of
    its best answer.
    """
    periods, centre = len(spread.centre) - 1, spread.centre
    work, discounts, c = workspace(periods), np.ones(periods + 1), np.empty(periods + 1)
    table, step, moved = work.table, work.flows, np.zeros(periods)
    stack, opened = np.empty((2 * periods, 2)), np.empty(2 * periods, dtype=np.int32)
    worth, states, chords = worth_space(periods), np.empty((2, periods)), np.empty(2 * periods)
    slots, amounts, keys, entries = room
    count = number = begin = aimed = ZERO
    for i in range(len(chain.stay)):
        noise = tighten(chain, i, table)
        first, stop, initial = chain.stay[i, 0], chain.stay[i, 1], chain.scalars[i, INITIAL]
        weight, stay = counts[i] / copies[i], chain.stay[i]
        for _ in range(copies[i]):
            if len(aim):
                for slot in range(2 * first, 2 * stop):
                    step[slot] = aim[aimed + slot - 2 * first]
            else:
                _own_prices(spread, seed, number, moved, weight * peaks[i] or 1.0, first, stop, c)
                if band is None:
                    sweep(work, noise, c, c[periods], discounts, first, stop, initial, initial)
                else:
                    set_band_worth(band, i, stay, c[periods], worth)
                    sweep_with_worth(work, worth, noise, c, c[periods], stay, initial)
            shift = begin - 2 * first  # from the load's slots to those of `flows`
            if band is not None:
                follow(table, flows, shift, stay, initial, states[0])
                follow(table, step, ZERO, stay, initial, states[1])
                chord_costs(band, i, stay, table, states[0], states[1], chords)
            for slot in range(2 * first, 2 * stop):
                step[slot] -= flows[slot + shift]
            for t in range(first, stop):
                moved[t] = HEED * moved[t] + weight * (step[2 * t] + step[2 * t + 1])
            before = count
            count = _cut(
                table, step, first, stop, noise < np.inf, stack, opened, slots, amounts, count
            )
            for n in range(before, count):
                s, t, at_s, at_t = slots[n, 0] // 2, slots[n, 1] // 2, amounts[n, 0], amounts[n, 1]
                cost = table[s, COST_IN + slots[n, 0] % 2] * at_s
                cost += table[t, COST_IN + slots[n, 1] % 2] * at_t
                if band is not None:
                    cost += chords[slots[n, 0]] * at_s + chords[slots[n, 1]] * at_t
                worths = centre[s] * at_s, centre[t] * at_t, centre[periods] * cost
                size = max(abs(worths[0]), abs(worths[1]), abs(worths[2]))
                grade = _grade(worths[0] + worths[1] + worths[2], size)
                keys[n] = (s * periods + t) * KEYS_PER_PAIR + 2 * grade + (at_s > 0)
                entries[n, 0], entries[n, 1] = weight * at_s, weight * at_t
                entries[n, 2] = weight * cost
                slots[n, 0] += shift
                slots[n, 1] += shift
            number, begin = number + 1, begin + 2 * (stop - first)
        aimed += 2 * (stop - first)
    return count


@kernel
def carry_out(flows: Floats, transfers: Transfers, weights: Floats) -> Floats:
    """Return the flows after each transfer has been made to the share that its pool was given."""
    after = flows.copy()
    for n, pool in enumerate(transfers.pools):
        after[transfers.slots[n, 0]] += weights[pool] * transfers.amounts[n, 0]
        after[transfers.slots[n, 1]] += weights[pool] * transfers.amounts[n, 1]
    return after
