"""Cutting loads in time: their first periods as a window, and the rest from new initial states."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.limits import LARGE_NUMBER
from pyomo_dr.loads.course import Course
from pyomo_dr.loads.dynamics.chain import has_track, kept_shares, track_of, turned
from pyomo_dr.loads.dynamics.data import LOWER, UPPER, Dynamics, Gives, Limit, State, tightest

REST = "range that the rest needs"  # what a message calls the limits at a window's end


class Future(NamedTuple):
    """The range of the main state, at each cell's end, from which the rest is feasible.

    `least` and `most` have an entry for each cell, and `last` has the number of each load's last
    cell. Cells are counted back from there, so the range stays valid as the first periods go by. A
    tally starts again from 0 each time, and `spent` has what it had come to.
    """

    least: Floats
    most: Floats
    last: Ints
    spent: Floats

    @classmethod
    def of(cls, dynamics: Dynamics) -> Future | None:
        """Return the range for some loads, or None if their main state has no chain's form."""
        from pyomo_dr.sweep.passes import recoverable

        if dynamics.main is None or not has_track(dynamics):
            return None
        track, stay = track_of(dynamics), dynamics.stay
        least, most = turned(track.sign, tuple(recoverable(track.arrays, track.inflow)))
        return cls(least, most, (stay.stop - stay.first).cumsum() - 1, np.zeros(len(stay)))

    def since(self, tally: Any) -> Future:
        """Return the range as it is once a tally that has reached `tally` starts again from 0."""
        return self._replace(spent=self.spent + np.ravel(tally))

    def after(self, dynamics: Dynamics, periods: int) -> Floats:
        """Return the least and the most state after some periods, as (2, loads, 1).

        The range is infinite for a load that has not arrived by then.
        """
        stay, found = dynamics.stay, np.full((2, len(dynamics)), [[-np.inf], [np.inf]])
        begun = stay.first < np.minimum(stay.stop, periods)
        cells = (self.last - np.maximum(stay.stop - periods, 0))[begun]
        found[:, begun] = self.least[cells], self.most[cells]
        found = np.where(np.abs(found) < LARGE_NUMBER, found, np.copysign(np.inf, found))
        return (found - self.spent)[..., None]


def needs_tail(dynamics: Dynamics) -> bool:
    """Tell whether a chain has a cost at its end that cannot be brought to a window's end."""
    soft_end = any(x.at_end and x.price.any() for _, x in dynamics.limits())
    return soft_end and not _is_owed(dynamics)


def window(dynamics: Dynamics, periods: int, future: Future | None) -> Dynamics:
    """Return the first periods, ending in the states from which the rest is feasible.

    What a load puts off pays its delay up to the window's end, and what it can no longer take is a
    shortfall.
    """
    part, stays_on = dynamics.cut(0, periods), (dynamics.stay.stop > periods)[:, None]
    if future is None:
        return part
    main, limits = part.states[0], []
    owed, delay, later = _put_off(dynamics, periods)
    for limit in main.limits:
        if limit.at_end:
            beyond = np.where(limit.price > 0, limit.value - later, limit.way * np.inf)
            cost = np.where(np.isinf(limit.cost), np.inf, limit.cost - delay)
            limit = replace(limit, value=np.where(stays_on, beyond, limit.value), cost=cost)
        limits.append(limit)
    for way, value in zip((LOWER, UPPER), future.after(dynamics, periods), strict=True):
        limits.append(_at_end(way, np.where(stays_on, value, way * np.inf), REST))
    part = part.with_main(limits=tuple(limits), worth=main.worth + delay)
    return replace(part, fixed_cost=part.fixed_cost + delay * owed)


def reached(
    dynamics: Dynamics, past: Course, future: Future | None, strayed: Bools
) -> dict[str, Floats]:
    """Return each state at the end of a course, as (loads, 1), by its name.

    The main state of a load that has not `strayed` from its limits is brought within its `future`
    range, so that rounding cannot make the rest infeasible.
    """
    begun, found = (dynamics.stay.first < past.periods)[:, None], {}
    for state in (state for state in dynamics.states if state.key in past.states):
        value = past.states[state.key][:, -1:]
        if state is dynamics.main and future is not None:
            value = np.where(
                strayed[:, None], value, value.clip(*future.after(dynamics, past.periods))
            )
        if state.is_tally:
            value = value.clip(*state.range(True, Gives.NEVER))
        found[state.name] = np.where(begun, value, state.initial)
    return found


def cycle_starts(dynamics: Dynamics, past: Course, readings: Floats, is_planned: bool) -> Floats:
    """Return where each cycle that is now under way began, as (loads, 1), and NaN for the others.

    The power alone does not tell. Unless the course `is_planned`, a reading is traced back.
    """
    main, read = dynamics.states[0], ~np.isnan(readings)[:, None]
    begun = (dynamics.stay.first < past.periods)[:, None]
    start = past.states[main.start_key][:, None]
    error = np.where(read, readings[:, None] - past.states[main.key][:, -1:], 0.0)
    part = dynamics.cut(0, past.periods)
    kept = (
        kept_shares(part)[:, :1] * main.decay[main.name][:, :1] ** (part.stay.first == 0)[:, None]
    )
    start = start + error * (~begun | (not is_planned)) / kept.clip(min=1e-9)
    least, most = tightest([x for x in main.limits if x.at_end or x.gives == Gives.NEVER])
    start = start.clip(least[:, -1:], most[:, -1:])
    return np.where(np.isnan(main.initial) & (begun | read), start, np.nan)


def rest(dynamics: Dynamics, periods: int, states: Mapping[str, Floats]) -> Dynamics:
    """Return the later periods, from new values of the states. A tally starts again from 0."""
    part = dynamics.cut(periods, dynamics.horizon.periods)
    gone = (dynamics.stay.stop <= periods)[:, None]

    def restarted(state: State) -> State:
        if (value := states.get(state.name)) is None:
            return state
        if state.is_tally:
            return replace(
                state, limits=tuple(replace(x, value=x.value - value) for x in state.limits)
            )
        limits = (  # a load that has left owes nothing more
            replace(x, value=np.where(gone, x.way * np.inf, x.value)) if x.at_end else x
            for x in state.limits
        )
        return replace(state, initial=value, limits=tuple(limits))

    return replace(part, states=tuple(map(restarted, part.states)), at_edge="")


def with_closed_cycles(dynamics: Dynamics, starts: Floats) -> Dynamics:
    """Add limits that bring each cyclic load back to its entry of `starts`, unless that is NaN."""
    main, closed = dynamics.states[0], ~np.isnan(starts)
    ends = (_at_end(way, np.where(closed, starts, way * np.inf), "cycle") for way in (LOWER, UPPER))
    ends = (replace(x, argument=f"cycle {x.way}") for x in ends)
    return dynamics.with_main(
        limits=(*main.limits, *ends), target=np.where(closed, starts, main.target)
    )


def without_paid(dynamics: Dynamics) -> Dynamics:
    """Take off the loads' cost what the window before has already charged for energy put off."""
    if not _is_owed(dynamics):
        return dynamics
    owed, delay, later = _put_off(dynamics, 0)
    price = sum(x.price for x in dynamics.states[0].limits)
    paid = delay * owed + np.maximum(price - delay, 0.0) * np.maximum(owed - later, 0.0)
    return replace(dynamics, fixed_cost=-paid)


def _is_owed(dynamics: Dynamics) -> bool:
    """Tell whether the main state just adds up one input, and has a cost only on falling short."""
    main = dynamics.main
    if main is None or not main.is_tally or len(dynamics.inputs) > 1 or main.inflow.any():
        return False
    return not any(x.way == UPPER and x.price.any() for x in main.limits)


def _put_off(dynamics: Dynamics, periods: int) -> tuple[Any, Any, Any]:
    """Return three things about loads that put energy off beyond their first `periods`.

    They are the kWh that each load owes in all, the $ for each kWh that is put off so long, and the
    kWh that it can still take afterwards.
    """
    if not _is_owed(dynamics):
        return np.zeros((3, 1, 1))  # type: ignore[return-value]
    main, flow, stay = dynamics.states[0], dynamics.inputs[0], dynamics.stay
    lower = [x for x in main.limits if x.way == LOWER]
    end, per_kwh = float(dynamics.horizon.edges[periods]), main.gains[flow.name] / dynamics.hours
    waited = np.maximum(end - stay.arrival, 0.0) * (stay.stop > periods)
    delay = flow.delay_cost * waited[:, None] / per_kwh[:, :1]
    for limit in lower:
        delay = np.minimum(delay, limit.cost)
    later = stay.total(flow.most * per_kwh, since=end)
    return (lower[0].value if lower else 0.0), delay, later


def _at_end(way: int, value: Floats, title: str) -> Limit:
    return Limit(way, value, title, at_end=True, title=title).mapped(np.atleast_2d)
