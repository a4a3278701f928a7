"""Following loads forwards in time: the states, costs and breaches that their inputs give."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.limits import ROUNDING
from pyomo_dr.loads.course import Course, States
from pyomo_dr.loads.dynamics.chain import has_track, sign_of, track_of
from pyomo_dr.loads.dynamics.data import Dynamics, Gives, Input, Limit, State
from pyomo_dr.sweep.chain import plain

Flows = Mapping[str, Floats]  # the kW of each input, (loads, periods)
NOTABLE_WASTE = 1e-3  # of a load's size; less can be left over from a gap that is not quite 0


class Simulation:
    """Some loads followed through time under given inputs.

    `paths` has each state at the periods' ends, (loads, periods), by name.
    """

    def __init__(self, dynamics: Dynamics, flows: Flows) -> None:
        from pyomo_dr.sweep.passes import paths

        self.dynamics, self.flows, states = dynamics, flows, dynamics.live_states
        self.paths: States = {}
        if states:
            zero = np.zeros((1, 1))
            decay = _stacked([s.decay.get(other.name, zero) for s in states for other in states])
            drives = [sum((flows[n] * g for n, g in s.gains.items()), s.inflow) for s in states]
            initial = np.nan_to_num([dynamics.by_load(s.initial) for s in states])
            arrays = (
                initial,
                decay.reshape(len(states), len(states), *decay.shape[1:]),
                _stacked(drives),
            )
            found = paths(
                plain(dynamics.stay.periods), dynamics.horizon.periods, *map(plain, arrays)
            )
            self.paths = {state.name: path for state, path in zip(states, found, strict=True)}

    def course(self) -> Course:
        """Return the loads' power, costs and states."""
        dynamics = self.dynamics
        states = {s.key: s.within_physics(self.paths[s.name]) for s in dynamics.live_states}
        if opposed_inputs(dynamics):
            states |= waste_states(dynamics, self.flows)
        return Course(power_of(dynamics, self.flows), self.costs(), states)

    def costs(self) -> Floats:
        """Return each load's own cost, in $."""
        dynamics, steps, stay = self.dynamics, self.dynamics.horizon.steps, self.dynamics.stay
        total = np.array(dynamics.by_load(dynamics.fixed_cost))
        for flow in dynamics.inputs:
            if flow.cost.any():
                total += (flow.cost * self.flows[flow.name]) @ steps
                total -= stay.total(flow.cost * flow.free_at)[:, 0]
            if flow.delay_cost.any():
                waits = np.maximum(stay.horizon.middles - stay.arrival[:, None], 0.0)
                total += (flow.delay_cost * waits * self.flows[flow.name]) @ steps
        for state in (state for state in dynamics.states if state.worth.any()):
            total -= (state.worth * (self.paths[state.name][:, -1:] - state.initial))[:, 0]
        for part, limit in dynamics.limits():
            if limit.price.any():
                dollars = limit.price * self._beyond(part, limit, limit.soft)
                total += dollars[:, 0] if limit.at_end else dollars @ steps
        return total

    def keeps_limits(self) -> Bools:
        """Tell for each load whether it keeps every hard limit of its states and rows."""
        found = np.ones(len(self.dynamics), dtype=bool)
        for part, limit in self.dynamics.limits():
            if limit.binds.any():
                found &= (self._beyond(part, limit, limit.hard) <= ROUNDING).all(axis=1)
        return found

    def _beyond(self, part: Any, limit: Limit, value: Floats) -> Floats:
        """Return how far the loads pass a limit's value: by period, or in one column at the end."""
        body = self.flows[part.name] if isinstance(part, Input) else self._body(part)
        if limit.at_end:
            return np.maximum(limit.way * (body[:, -1:] - value), 0.0)
        return np.where(
            self.dynamics.stay.covered() > 0, np.fmax(limit.way * (body - value), 0.0), 0.0
        )

    def _body(self, part: Any) -> Floats:
        """Return a state's path, or a row's sum, which is NaN where it needs an unknown state."""
        if isinstance(part, State):
            return self.paths[part.name]
        covered, initial = (
            self.dynamics.stay.covered(),
            {s.name: s.initial for s in self.dynamics.states},
        )
        terms = [
            self.flows[name] * f / covered.clip(min=ROUNDING) for name, f in part.inputs.items()
        ]
        terms += [self.paths[name] * factor for name, factor in part.after.items()]
        for name, factor in part.before.items():
            start = self.dynamics.by_load(initial[name])[:, None]
            terms.append(np.hstack([start, self.paths[name][:, :-1]]) * factor)
        return np.sum(np.broadcast_arrays(*terms), axis=0)


def replays(dynamics: Dynamics) -> bool:
    """Tell whether the loads' power decides their inputs and states, without an LP."""
    main = dynamics.main
    if dynamics.tail or not has_track(dynamics):
        return False
    watched = {name for row in dynamics.live_rows for name in (*row.before, *row.after)}
    return main is None or not (np.isnan(main.initial).any() or main.name in watched)


def flows_for(dynamics: Dynamics, power: Floats) -> Flows:
    """Return the inputs that give a net power with the least waste, for loads of a chain's form."""
    taken, *others = dynamics.inputs
    if not others:
        return {taken.name: power}
    both: Any = 0.0
    if can_waste(dynamics):
        from pyomo_dr.sweep.passes import both_ways

        track = track_of(dynamics)
        both = both_ways(track.arrays, track.inflow, plain(power))
    return {taken.name: power.clip(min=0.0) + both, others[0].name: both - power.clip(max=0.0)}


def power_of(dynamics: Dynamics, flows: Flows) -> Floats:
    """Return the net kW of some inputs."""
    return np.sum([flow.share * flows[flow.name] for flow in dynamics.inputs], axis=0)


def power_range(dynamics: Dynamics, plugged_in: bool = False) -> tuple[Floats, Floats]:
    """Return the least and the most kW that the inputs allow.

    With `plugged_in`, each period counts only for the share of it that the load's stay covers.
    """
    covered = dynamics.stay.covered() if plugged_in else np.ones((1, 1))
    ends = [
        (flow.share * (covered > 0) * flow.least, flow.share * covered * flow.most)[:: flow.share]
        for flow in dynamics.inputs
        if flow.share
    ]
    least, most = (reduce(np.add, side) for side in zip(*ends, strict=True))
    return least, most


def opposed_inputs(dynamics: Dynamics) -> tuple[Input, Input] | None:
    """Return the first two inputs if they move the main state in opposite ways."""
    main, pair = dynamics.main, dynamics.inputs[:2]
    if main is None or len(pair) < 2 or any(flow.name not in main.gains for flow in pair):
        return None
    return (pair[0], pair[1]) if (sign_of(dynamics) * main.gains[pair[1].name] < 0).all() else None


def round_trips(dynamics: Dynamics) -> Floats:
    """Return the share of a kWh that comes back, for each load that can feed back."""
    if (pair := opposed_inputs(dynamics)) is None or pair[1].share > 0:
        return np.empty(0)
    taken, given = (dynamics.states[0].gains[flow.name][:, :1] for flow in pair)
    return dynamics.by_load(-taken / given)[dynamics.by_load(pair[1].most.max(axis=1)[:, None]) > 0]


def can_waste(dynamics: Dynamics) -> bool:
    """Tell whether some load can lose energy by running two opposed inputs at once."""
    if (pair := opposed_inputs(dynamics)) is None:
        return False
    return bool(
        (pair[0].most * pair[1].most if pair[1].share > 0 else round_trips(dynamics) < 1).any()
    )


def with_wear(dynamics: Dynamics) -> Dynamics:
    """Return the loads with a cost of $1 on each kWh that comes out of their main state."""
    pair = opposed_inputs(dynamics)
    if pair is None or pair[1].share > 0:
        return dynamics
    worn = replace(pair[1], cost=np.ones((1, 1)))
    return replace(dynamics, inputs=(pair[0], worn, *dynamics.inputs[2:]))


def waste_states(dynamics: Dynamics, flows: Flows) -> States:
    """Return the kW that go through two opposed inputs at once, and the kWh that this wastes."""
    (first, second, *_), main = dynamics.inputs, dynamics.states[0]
    both = np.minimum(flows[first.name], flows[second.name]).clip(min=0.0)
    size = np.maximum(first.most.max(axis=1), second.most.max(axis=1))
    if second.share > 0:
        wasted = 2 * both * dynamics.hours
    else:
        wasted = both * np.abs(main.gains[first.name] + main.gains[second.name])
        capacity = main.range(False, Gives.NEVER)[1].max(axis=1)
        size = np.where(np.isfinite(capacity), capacity, size)
    wasted[wasted.sum(axis=1) <= NOTABLE_WASTE * size] = 0.0
    return {"simultaneous": both, "wasted": wasted}


def _stacked(tables: list[Floats]) -> Floats:
    return tables[0][None] if len(tables) == 1 else np.array(np.broadcast_arrays(*tables))
