"""The entries of a profile that depend on the states: a band's cost, and reserve.

A transfer moves the state between its two periods, and so changes those entries. The change is
taken along the chord from a load's present state to that of its aim. All its transfers push a state
the same way, so that is exact if none or all of them are made, and on the safe side between.
"""

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import kernel, routine
from pyomo_dr.sweep.band import band_chord, band_cost, set_band_worth
from pyomo_dr.sweep.packed import INITIAL, Extras, Packed
from pyomo_dr.sweep.reserve import add_reserve_worth, holds_down, reserve_at, reserve_chords
from pyomo_dr.sweep.sweep import DECAY, GAIN_IN, Work, tighten, workspace
from pyomo_dr.sweep.worth import Worth, follow, sweep_with_worth

# Columns of a cell's links: what a unit of state at its start adds to up and to down reserve, its
# decay, and whether it holds down reserve
UP_CHORD, DOWN_CHORD, LINK_DECAY, HOLDS_DOWN = range(4)


@routine
def best_profile(
    work: Work,
    worth: Worth,
    extras: Extras,
    i: int,
    stay: Ints,
    initial: float,
    noise: float,
    c: Floats,
) -> None:
    """Put the flows of load `i` that maximise a whole direction into `work.flows`."""
    periods = len(worth.slopes)
    set_band_worth(extras.band, i, stay, c[periods], worth)
    for t in range(stay[0], stay[1]):
        worth.prices[t] = c[t]
    if extras.reserve and stay[0] < stay[1]:
        add_reserve_worth(work.table, stay, initial, c, worth)
    sweep_with_worth(work, worth, noise, worth.prices, c[periods], stay, initial)


@routine
def add_state_entries(
    table: Floats,
    extras: Extras,
    i: int,
    stay: Ints,
    initial: float,
    flows: Floats,
    shift: int,
    count: float,
    states: Floats,
    total: Floats,
) -> None:
    """Add to the profile `total` the band's cost and the reserve of `count` loads like load `i`.

    The load's slot `j` is `flows[j + shift]`, and `states` is room for its path.
    """
    periods = len(states)
    follow(table, flows, shift, stay, initial, states)
    total[periods] += count * band_cost(extras.band, i, stay, states)
    if extras.reserve:
        for t in range(stay[0], stay[1]):
            power = flows[2 * t + shift] + flows[2 * t + 1 + shift]
            up, down = reserve_at(table, t, stay, initial, states, power)
            total[periods + 1 + t] += count * up
            total[2 * periods + 1 + t] += count * down


@kernel
def add_state_totals(
    chain: Packed, extras: Extras, copies: Ints, counts: Floats, flows: Floats, total: Floats
) -> None:
    """Add to the profile `total` the bands' cost and the reserve of all the loads.

    `flows` has `copies[i]` schedules of load `i`, which stands for `counts[i]` loads.
    """
    periods = chain.steps.shape[1]
    table, states, begin = workspace(periods).table, np.empty(periods), 0
    for i in range(len(chain.stay)):
        tighten(chain, i, table)
        stay, initial, count = chain.stay[i], chain.scalars[i, INITIAL], counts[i] / copies[i]
        for _ in range(copies[i]):
            shift = begin - 2 * stay[0]
            add_state_entries(table, extras, i, stay, initial, flows, shift, count, states, total)
            begin += 2 * (stay[1] - stay[0])


@routine
def chords(
    table: Floats,
    extras: Extras,
    i: int,
    stay: Ints,
    initial: float,
    states: Floats,
    c: Floats,
    found: Floats,
    links: Floats,
) -> None:
    """Work out the chords between a load's two rows of `states`: the present ones, and its aim's.

    `found` gets, by slot, what a kW more costs in the band, and what its reserve is worth along the
    direction `c`. With reserve, `links` gets a row for each period of the stay.
    """
    periods = states.shape[1]
    cost = worth = 0.0  # of a unit of state at this period's end, over all the time that it lasts
    for t in range(stay[1] - 1, stay[0] - 1, -1):
        if states[0, t] != states[1, t]:
            cost += band_chord(extras.band, i, t, states[0, t], states[1, t])
        of_power = of_start = 0.0
        if extras.reserve:
            link, up, down = t - stay[0], 0.0, 0.0
            if link and states[0, t - 1] != states[1, t - 1]:
                up, down = reserve_chords(table, t, states[0, t - 1], states[1, t - 1])
            holds = 1.0 if holds_down(table, t, stay[0], initial) else 0.0
            links[link, UP_CHORD], links[link, DOWN_CHORD] = up, holds * down
            links[link, LINK_DECAY], links[link, HOLDS_DOWN] = table[t, DECAY], holds
            of_up, of_down = c[periods + 1 + t], holds * c[2 * periods + 1 + t]
            of_power, of_start = of_up - of_down, of_up * up + of_down * down
        for side in range(2):
            found[2 * t + side, 0] = cost * table[t, GAIN_IN + side]
            found[2 * t + side, 1] = worth * table[t, GAIN_IN + side] + of_power
        cost, worth = cost * table[t, DECAY], worth * table[t, DECAY] + of_start


@kernel
def add_reserve_changes(
    slots: Ints,
    entries: Floats,
    moved: Floats,
    spans: Ints,
    links: Floats,
    starts: Ints,
    changes: Floats,
) -> None:
    """Add what each transfer does to up and down reserve to the two rows of `changes`.

    Transfer `n` adds `moved[n]` to the state, which lasts for `spans[n]` more periods. Its first
    period is at `starts[n]` in `changes`.
    """
    for n, start in enumerate(starts):
        cell = slots[n, 0] // 2
        for end in range(2):
            later = slots[n, end] // 2 - cell
            changes[0, start + later] += entries[n, end]
            changes[1, start + later] -= entries[n, end] * links[cell + later, HOLDS_DOWN]
        state = moved[n]
        for later in range(1, spans[n] + 1):
            changes[0, start + later] += state * links[cell + later, UP_CHORD]
            changes[1, start + later] += state * links[cell + later, DOWN_CHORD]
            state *= links[cell + later, LINK_DECAY]
