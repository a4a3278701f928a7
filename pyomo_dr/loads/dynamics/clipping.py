"""Finding the limits that loads cannot keep, and moving them as little as they must."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.loads.dynamics.chain import has_track, track_of, turned
from pyomo_dr.loads.dynamics.data import LOWER, UPPER, Dynamics, Gives, Limit, State
from pyomo_dr.loads.dynamics.equations import drain_limit
from pyomo_dr.loads.slack import Miss
from pyomo_dr.sweep.chain import plain
from pyomo_dr.sweep.packed import FINAL, FINAL_MAX

Moves = dict[str, Floats]  # by argument: how far it moves, (loads, periods or 1)
Found = tuple[list[Miss], Floats]  # misses, and for each load how large a miss is only rounding


def misses_at_start(dynamics: Dynamics) -> Found:
    """Find the loads whose main state begins beyond what it can ever be, such as overfull."""
    main, found = dynamics.main, []
    if main is None:
        return [], np.zeros(len(dynamics))
    start = dynamics.by_load(main.initial)
    for limit in (x for x in main.limits if x.gives == Gives.NEVER and not x.at_end):
        beyond = limit.way * (start - dynamics.by_load(limit.hard))
        side = f"{'below' if limit.way == LOWER else 'above'} {limit.argument}".strip()
        fault = f"{main.argument} {{best:g}} {main.unit} is {side} {{limit:g}} {main.unit}"
        as_start = replace(limit, argument=main.argument, per=-limit.per, at_end=True, fault=fault)
        found.append(_miss(as_start, main, beyond[:, None], np.arange(len(dynamics))))
    return found, INPUT_ROUNDING * np.abs(start)


def misses_on_the_way(dynamics: Dynamics) -> Found:
    """Find the limits that the main state must miss, whatever the loads' other limits are.

    This takes one pass through time, and no LP.
    """
    main = dynamics.main
    if main is None or not has_track(dynamics):
        return [], np.zeros(len(dynamics))
    missed, size, ends, _ = _reach(dynamics, main, record=False)
    known, found = ~np.isnan(dynamics.by_load(main.initial)), []
    if len(short := np.flatnonzero(known & (missed > 0))):
        some = dynamics.take(short)
        floor, ceiling, spared = _reach(some, some.states[0], record=True)[3]
        for limit, of_short in zip(main.limits, some.states[0].limits, strict=True):
            if not limit.at_end and limit.gives != Gives.NEVER:
                beyond = limit.way * (
                    (floor if limit.way == LOWER else ceiling) - _finite(of_short.hard)
                )
                found.append(_miss(limit, main, beyond, short))
        for way in LOWER, UPPER:
            found.append(_miss(drain_limit(dynamics, main, way), main, -way * spared, short))
    for limit in (x for x in main.limits if x.at_end):
        beyond = limit.way * (ends[limit.way == UPPER][:, None] - _finite(limit.hard))
        miss = _miss(limit, main, beyond * known[:, None], np.arange(len(dynamics)))
        found.append(miss._replace(periods=np.maximum(dynamics.stay.stop[miss.loads] - 1, 0)))
    return found, INPUT_ROUNDING * size + _timing_error(dynamics, main)


def worst(misses: list[Miss], count: int) -> Floats:
    """Return for each of `count` loads the most by which it misses any limit."""
    found = np.zeros(count)
    for miss in misses:
        np.maximum.at(found, miss.loads, miss.amounts)
    return found


def moves_for(dynamics: Dynamics, misses: list[Miss]) -> Moves:
    """Return how far each argument must move, for the limits that it sets to be kept."""
    by_argument = defaultdict(list)
    for miss in (miss for miss in misses if len(miss.loads)):
        by_argument[miss.limit.argument].append(miss)
    moves: Moves = {}
    for argument, of_argument in by_argument.items():
        timed = not all(miss.limit.steady or miss.limit.at_end for miss in of_argument)
        changes = np.concatenate(
            [m.limit.way * m.amounts / m.cells.of(m.limit.per) for m in of_argument]
        )
        order = np.argsort(np.abs(changes))  # so that the largest is the one that stays
        loads, periods = np.hstack([(miss.loads, miss.periods * timed) for miss in of_argument])[
            :, order
        ]
        moves[argument] = np.zeros((len(dynamics), dynamics.horizon.periods if timed else 1))
        moves[argument][loads, periods] = changes[order]
    return moves


def moved(dynamics: Dynamics, moves: Moves) -> Dynamics:
    """Return the dynamics after some arguments have moved, with every limit that they set."""

    def of_limit(_: Any, limit: Limit) -> Limit:
        if not limit.argument or limit.argument not in moves:
            return limit
        return replace(limit, value=limit.value + limit.per * moves[limit.argument])

    def of_state(state: State) -> State:
        if state is dynamics.main and state.drain in moves:
            state = replace(state, inflow=state.inflow - dynamics.hours * moves[state.drain])
        if state.argument and state.argument in moves and not state.is_tally:
            state = replace(state, initial=state.initial + moves[state.argument])
        return state

    return replace(dynamics, states=tuple(map(of_state, dynamics.states))).with_limits(of_limit)


def _reach(dynamics: Dynamics, main: State, record: bool) -> tuple[Floats, Floats, Any, Any]:
    """Follow the range that the main state can reach through time, and return four things.

    They are each load's worst miss of a limit; the size of its state; the least and the most with
    which it can end; and, if `record` is set, tables of the floor, the ceiling and the change of
    inflow that would make it feasible.
    """
    from pyomo_dr.sweep.passes import reachable

    track = track_of(dynamics)
    eased = np.full((3, *((len(dynamics), dynamics.horizon.periods) if record else (0, 0))), np.nan)
    empty, full = map(plain, turned(track.sign, main.range(False, Gives.NEVER)))
    missed, lowest, highest, size = reachable(track.arrays, track.inflow, empty, full, eased)
    most = np.maximum(track.arrays.scalars[:, FINAL_MAX], lowest)
    least = np.minimum(track.arrays.scalars[:, FINAL], np.minimum(highest, most))
    tables = *turned(track.sign, (eased[0], eased[1])), track.sign * eased[2]
    return missed, size, turned(track.sign, (least, most)), tables


def _finite(table: Floats) -> Floats:
    """Return a limit's values, with NaN where there is none, which no state misses."""
    return np.where(np.isfinite(table), table, np.nan)


def _miss(limit: Limit, state: State, beyond: Floats, loads: Ints) -> Miss:
    """Return the miss of a limit, from a table of how far it is passed with a row for each load."""
    rows, periods = np.nonzero(beyond > 0)
    return Miss(limit, state.unit, loads[rows], periods, beyond[rows, periods])


def _timing_error(dynamics: Dynamics, main: State) -> Floats:
    """Return by how much the state can be off, if the arrival and departure were float32."""
    stay, flow = dynamics.stay, dynamics.inputs[0]
    hours = np.finfo(np.float32).eps * (np.abs(stay.arrival) + np.abs(stay.departure))
    rate = flow.most.max(axis=1) * np.abs(main.gains[flow.name][:, 0]) / dynamics.hours[0, 0]
    return hours * rate * (stay.stop > stay.first)
