"""Proposing transfers for every load of a chain, pooling them, and carrying them out.

`cutting.py` says what a transfer is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints, ranges, sparse
from pyomo_dr.jit import ZERO, inlined, kernel, routine
from pyomo_dr.sweep.cutting import cut, lasting
from pyomo_dr.sweep.extras import add_reserve_changes, best_profile, chords
from pyomo_dr.sweep.packed import INITIAL, Extras, Packed
from pyomo_dr.sweep.pooling import pooled
from pyomo_dr.sweep.spread import Spread
from pyomo_dr.sweep.sweep import (
    COST_IN,
    GAIN_IN,
    sweep,
    tighten,
    workspace,
)
from pyomo_dr.sweep.worth import follow, worth_space

GRADES = 16  # each spans a factor of 4 in a transfer's gain
KEYS_PER_PAIR = 4 * GRADES  # for each pair of periods: two signs, and gaining or not
JITTER, STEERING = 0.4, 2  # of the noise: at random, and against a move of the load's own size
HEED = 0.97  # weight that a load's step keeps with each later load


class Transfers(NamedTuple):
    """Some transfers, with a row for each.

    One that changes a single flow names it twice, the second time with 0 kW.
    """

    slots: Ints  # (transfers, 2), into the flows of all the loads
    amounts: Floats  # (transfers, 2), in kW
    pools: Ints  # the number of each one's pool


class Offer(NamedTuple):
    """The pools of transfers that a shard offers.

    `keys` tell the pools apart, `sums` has their summed entries, and `reserve` a row each of their
    changes of up and down reserve.
    """

    keys: Ints
    sums: Floats
    reserve: Any  # a sparse matrix, or None


class Room(NamedTuple):
    """The arrays into which `propose` writes transfers, with the key and entries of each pool.

    The last three fields are for reserve: what each transfer adds to the state, for how many more
    periods that lasts, and the links between one period's state and its reserve.
    """

    slots: Ints
    amounts: Floats
    keys: Ints  # `key // KEYS_PER_PAIR` is `first period * periods + second`
    entries: Floats  # kW in the first period, kW in the second, and the loads' own cost
    moved: Floats
    spans: Ints
    links: Floats

    @classmethod
    def of(cls, flows: Floats, reserve: bool) -> "Room":
        """Return room for any step of these flows. Only the part that gets used takes memory."""
        most, more = len(flows), len(flows) * reserve
        slots, keys = np.empty((most, 2), dtype=np.int32), np.empty(most, dtype=np.int64)
        for_reserve = np.empty(more), np.empty(more, dtype=np.int64), np.empty((more // 2, 4))
        return cls(slots, np.empty((most, 2)), keys, np.empty((most, 3)), *for_reserve)

    def offer(self, count: int, periods: int) -> tuple[Transfers, Offer]:
        """Return the first so many transfers, and their pools."""
        numbers, (keys, sums) = pooled(self.keys[:count], self.entries[:count])
        reserve = self._reserve(numbers, keys, periods) if len(self.links) else None
        transfers = Transfers(self.slots[:count].copy(), self.amounts[:count].copy(), numbers)
        return transfers, Offer(keys, sums, reserve)

    def _reserve(self, numbers: Ints, keys: Ints, periods: int) -> Any:
        lengths = np.zeros(len(keys), dtype=np.int64)
        np.maximum.at(lengths, numbers, self.spans[: len(numbers)] + 1)
        starts, changes = np.append(0, np.cumsum(lengths)), np.zeros((2, lengths.sum()))
        add_reserve_changes(
            self.slots, self.entries, self.moved, self.spans, self.links, starts[numbers], changes
        )
        columns, shape = ranges(keys // KEYS_PER_PAIR // periods, lengths), (len(keys), periods)
        return sparse.hstack(
            [sparse.csr_array((change, columns, starts), shape) for change in changes], format="csr"
        )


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
    periods, centre = len(moved), spread.centre
    loudness = 10.0 ** (-4 * _draw(seed, number, periods))
    share = _draw(seed, number, periods + 1)
    towards = spread.forecasts[int(len(spread.forecasts) * _draw(seed, number, periods + 2))]
    for t in range(first, stop):
        departure = JITTER * (2 * _draw(seed, number, t) - 1) - STEERING / size * moved[t]
        c[t] = centre[t] + share * (towards[t] - centre[t]) + loudness * spread.noise[t] * departure
    c[periods] = centre[periods] + share * (towards[periods] - centre[periods])
    for start in range(periods + 1, len(c), periods):  # of any up and down reserve
        for j in range(start + first, start + stop):
            jitter = loudness * spread.noise[j] * JITTER * (2 * _draw(seed, number, j + 2) - 1)
            c[j] = max(0.0, centre[j] + share * (towards[j] - centre[j]) + jitter)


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
    extras: Extras | None,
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
    periods, centre = len(chain.steps[0]), spread.centre
    work, discounts, c = workspace(periods), np.ones(periods + 1), np.empty(len(centre))
    table, step, moved = work.table, work.flows, np.zeros(periods)
    stack, opened = np.empty((2 * periods, 2)), np.empty(2 * periods, dtype=np.int32)
    worth, states, along = worth_space(periods), np.empty((2, periods)), np.empty((2 * periods, 2))
    slots, amounts, keys, entries = room[:4]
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
                if extras is None:
                    sweep(work, noise, c, c[periods], discounts, first, stop, initial, initial)
                else:
                    best_profile(work, worth, extras, i, stay, initial, noise, c)
            shift = begin - 2 * first  # from the load's slots to those of `flows`
            if extras is not None:
                follow(table, flows, shift, stay, initial, states[0])
                follow(table, step, ZERO, stay, initial, states[1])
                chords(
                    table, extras, i, stay, initial, states, centre, along, room.links[begin // 2 :]
                )
            for slot in range(2 * first, 2 * stop):
                step[slot] -= flows[slot + shift]
            for t in range(first, stop):
                moved[t] = HEED * moved[t] + weight * (step[2 * t] + step[2 * t + 1])
            before = count
            count = cut(
                table, step, first, stop, noise < np.inf, stack, opened, slots, amounts, count
            )
            for n in range(before, count):
                s, t, at_s, at_t = slots[n, 0] // 2, slots[n, 1] // 2, amounts[n, 0], amounts[n, 1]
                cost = table[s, COST_IN + slots[n, 0] % 2] * at_s
                cost += table[t, COST_IN + slots[n, 1] % 2] * at_t
                of_reserve = 0.0
                if extras is not None:
                    cost += along[slots[n, 0], 0] * at_s + along[slots[n, 1], 0] * at_t
                    of_reserve = along[slots[n, 0], 1] * at_s + along[slots[n, 1], 1] * at_t
                    if extras.reserve:
                        room.moved[n] = weight * at_s * table[s, GAIN_IN + slots[n, 0] % 2]
                        is_open = slots[n, 0] == slots[n, 1] and noise < np.inf
                        room.spans[n] = lasting(table, s, stop) if is_open else t - s
                worths = centre[s] * at_s, centre[t] * at_t, centre[periods] * cost
                size = max(abs(worths[0]), abs(worths[1]), abs(worths[2]), abs(of_reserve))
                grade = _grade(worths[0] + worths[1] + worths[2] + of_reserve, size)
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
