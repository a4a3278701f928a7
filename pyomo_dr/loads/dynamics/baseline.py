"""The baseline of any `Dynamics`: in each period, a load heads for its main state's target."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.loads.base import BaselineGuess
from pyomo_dr.loads.course import Formulation
from pyomo_dr.loads.dynamics.chain import chain_of, has_track, swept
from pyomo_dr.loads.dynamics.data import Dynamics
from pyomo_dr.loads.dynamics.equations import Formulator, distance
from pyomo_dr.loads.dynamics.simulation import (
    Flows,
    Simulation,
    flows_for,
    opposed_inputs,
    power_of,
    power_range,
)
from pyomo_dr.lp.linear import Linear


def guess(dynamics: Dynamics) -> BaselineGuess:
    """Return what the loads do if they just head for their targets, over all the periods.

    A chain looks ahead far enough to keep its limits. Any other load is simulated, to see whether
    it keeps them.
    """
    unknown, fits = _is_unknown(dynamics), swept(dynamics)
    if has_track(dynamics):
        power = np.where(unknown[:, None], 0.0, chain_of(dynamics).baselines())
        if fits.all() and not dynamics.priced:
            return BaselineGuess(power, np.zeros(len(dynamics)), fits)
        flows = flows_for(dynamics, power)
    else:
        flows = _steered(dynamics)[0]
    simulation = Simulation(dynamics, flows)
    if not (fits.all() or dynamics.tail):
        fits = fits | (simulation.keeps_limits() & ~unknown)
    return BaselineGuess(power_of(dynamics, flows), simulation.costs(), fits)


def peaks(dynamics: Dynamics) -> Floats:
    """Return about the greatest kW of each load: its rating, or less if its state allows less."""
    least, most = power_range(dynamics)
    rated = dynamics.by_load(np.maximum(-least, most).max(axis=1, keepdims=True))
    if not has_track(dynamics):
        return rated
    return np.where(_is_unknown(dynamics), rated, chain_of(dynamics).baseline_and_peaks()[1])


def with_preferences(formulator: Formulator) -> Formulation:
    """Return the loads' formulation, with the two objectives that settle what is left open."""
    dynamics, formulation, cells = formulator.dynamics, formulator.result(), formulator.cells

    def off_baseline() -> Linear:
        """Return how far the loads are from a guessed baseline, or from their target."""
        main, away = dynamics.main, partial(distance, formulator.equations, dynamics.horizon)
        if main is None or has_track(dynamics) or np.isnan(main.target).any():
            return away(formulation.whole_power, guess(dynamics).power)
        return away(cells.table(formulator.now[main.name]), main.target)

    def effort() -> Linear:
        """Count each kWh that is given back, or that works against the way to the target."""
        if (pair := opposed_inputs(dynamics)) is None:
            return Linear.joined([])
        first, second = (formulator.flows[flow.name] for flow in pair)
        if pair[1].share < 0:
            return second * formulator.hours
        wants_first = cells.of(_steered(dynamics)[1]) >= 0
        return second * wants_first + first * ~wants_first

    return replace(formulation, off_baseline=off_baseline, effort=effort)


def _is_unknown(dynamics: Dynamics) -> Bools:
    """Tell for each load whether the solver chooses where its main state starts."""
    return np.isnan(dynamics.by_load(dynamics.main.initial if dynamics.main else np.zeros((1, 1))))


def _steered(dynamics: Dynamics) -> tuple[Flows, Floats]:
    """Use each input in turn to bring the main state to its target.

    Return the inputs, and the kW that the first one would take if it had no limits.
    """
    states, spread, covered = dynamics.live_states, dynamics.spread, dynamics.stay.covered()
    main, present = dynamics.states[0], spread(covered) > 0
    flows = {flow.name: np.array(spread(flow.least) * present) for flow in dynamics.inputs}
    now, wanted = {s.name: dynamics.by_load(s.initial) for s in states}, np.zeros(present.shape)

    def at(table: Floats) -> Floats:
        return table[:, min(t, table.shape[1] - 1)]

    for t in range(dynamics.horizon.periods):
        idle = {
            s.name: sum((at(k) * now[name] for name, k in s.decay.items()), at(s.inflow))
            for s in states
        }
        lacking = np.nan_to_num(at(main.target) - idle[main.name])
        for flow in (flow for flow in dynamics.inputs if flow.name in main.gains):
            needed = lacking / at(main.gains[flow.name])
            wanted[:, t] = needed if flow is dynamics.inputs[0] else wanted[:, t]
            kilowatts = needed.clip(at(flow.least), at(flow.most) * at(covered)) * present[:, t]
            flows[flow.name][:, t] = kilowatts
            lacking = np.where(
                kilowatts == needed, 0.0, lacking - kilowatts * at(main.gains[flow.name])
            )
        for s in states:
            reached = sum((at(g) * flows[name][:, t] for name, g in s.gains.items()), idle[s.name])
            now[s.name] = np.where(present[:, t], reached, now[s.name])
    return flows, wanted
