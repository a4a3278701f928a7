"""The rules that no polytope can hold: a store that runs one way, and a charger's least power."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.loads.dynamics.chain import chain_of
from pyomo_dr.loads.dynamics.data import LOWER, Dynamics, Limit
from pyomo_dr.loads.dynamics.simulation import can_waste, flows_for
from pyomo_dr.lp.program import indexed_rows
from pyomo_dr.sweep.chain import plain

OFF = 1e-7  # share of the most power that counts as none


def has_rule(dynamics: Dynamics) -> Bools:
    """Tell for each load whether an on/off rule holds for it."""
    return (dynamics.by_load(dynamics.least_power) > 0) | (dynamics.one_way and can_waste(dynamics))


def forbidden(dynamics: Dynamics, power: Floats) -> Floats:
    """Return by how many kW a schedule of the relaxed loads breaks their rule."""
    if dynamics.one_way:
        taken, given = (dynamics.states[0].gains[flow.name] for flow in dynamics.inputs)
        return np.minimum(*flows_for(dynamics, power).values()) * (-given / taken - 1)
    least, most, finishes = _when_on(dynamics)
    on = power > OFF * most.max(axis=1, keepdims=True)
    return (on & ~_last(on, finishes)) * np.minimum(power, least - power).clip(0.0)


def restricted(
    dynamics: Dynamics, power: Floats, errors: Floats, counts: Floats, which: Bools
) -> Dynamics:
    """Hold the marked loads to patterns that keep their rule, near a relaxed schedule.

    `errors` has the kW that such choices have added in each period so far, and is updated.
    """
    from pyomo_dr.sweep.patterns import choose_directions, choose_periods

    at = np.flatnonzero(which & has_rule(dynamics))
    some, power, counts = dynamics.take(at), np.array(power[at]), counts[at]

    def held(table: Floats, to: Floats) -> Floats:
        table = np.array(dynamics.spread(table))
        table[at] = to
        return table

    if dynamics.one_way:
        both = np.minimum(*flows_for(some, power).values())
        takes = choose_directions(chain_of(some).packed(), counts, power, both, errors)
        pairs = zip(dynamics.inputs, some.inputs, (takes, ~takes), strict=True)
        inputs = tuple(
            replace(flow, most=held(flow.most, on * own.most)) for flow, own, on in pairs
        )
        return replace(dynamics, inputs=inputs, one_way=not which.all())
    (least, most, finishes), steps = _when_on(some), dynamics.horizon.steps
    needed, allowed = (some.by_load(side) for side in some.states[0].range(at_end=True))
    wanted = np.where(needed < allowed, power @ steps, allowed)
    arrays = power, least, most, steps, wanted, allowed, counts, finishes
    on, flow = choose_periods(errors, *map(plain, arrays)), dynamics.inputs[0]
    least, most = (on & ~_last(on, finishes)) * least, on * some.inputs[0].most
    flow = replace(flow, least=held(flow.least, least), most=held(flow.most, most))
    return replace(dynamics, inputs=(flow,), least_power=dynamics.least_power * ~which[:, None])


def with_safe_end(window: Dynamics, whole: Dynamics) -> Dynamics:
    """Return a window in which a charger's last period cannot come before it has its energy.

    One that cannot wait, and can finish now, must do so. The others never draw less.
    """
    if not whole.least_power.any():
        return window
    flow, end = whole.inputs[0], window.horizon.hours
    needed, allowed = window.states[0].range(at_end=True)
    can_finish = whole.stay.total(flow.most, until=end) >= allowed
    finishes = (whole.least_power > 0) & (needed > 0) & can_finish
    unfinished = (whole.stay.total(flow.most, since=end) > 0) & ~finishes
    all_of_it = Limit(LOWER, np.where(finishes, allowed, -np.inf), "energy", at_end=True)
    limits = *window.states[0].limits, all_of_it.mapped(np.atleast_2d)
    return replace(window.with_main(limits=limits), unfinished=unfinished * 1.0)


def define_choices(dynamics: Dynamics, block: BlockData) -> None:
    """Add the binary variables of one load's rule to the block that states the rest of it."""
    x, *others = (block.component(flow.name) for flow in dynamics.inputs)
    if dynamics.one_way:
        back = others[0]
        periods = [t for t in x if x[t].ub and back[t].ub]
        block.charges = charges = pyo.Var(periods, domain=pyo.Binary)
        block.only_in = indexed_rows({t: x[t] <= x[t].ub * charges[t] for t in periods})
        block.only_out = indexed_rows(
            {t: back[t] <= back[t].ub * (1 - charges[t]) for t in periods}
        )
    elif dynamics.least_power.any():
        least, most, finishes = (array[0].tolist() for array in _when_on(dynamics))
        periods = np.flatnonzero(most).tolist()
        block.on = on = pyo.Var(periods, domain=pyo.Binary)
        # `last` is 1 in a period that may draw less, after which the load is off.
        block.last = last = pyo.Var(periods, domain=pyo.Binary, bounds=(0, int(finishes)))
        block.done = done = pyo.Var(periods, bounds=(0, 1))
        before = dict(zip(periods, [0, *done.values()], strict=False))
        block.at_most = indexed_rows({t: x[t] <= most[t] * (on[t] + last[t]) for t in periods})
        block.at_least = indexed_rows({t: x[t] >= least[t] * on[t] for t in periods})
        block.finishing = indexed_rows({t: done[t] == before[t] + last[t] for t in periods})
        block.finished = indexed_rows({t: on[t] + done[t] <= 1 for t in periods})


def choices(dynamics: Dynamics) -> Ints:
    """Return for each load in how many periods it has an on/off choice."""
    return (dynamics.stay.stop - dynamics.stay.first) * has_rule(dynamics)


def _when_on(dynamics: Dynamics) -> tuple[Floats, Floats, Bools]:
    """Return the least and the most kW of loads that are on, and which have a last period here."""
    covered = dynamics.spread(dynamics.stay.covered())
    most = dynamics.inputs[0].most * covered
    least = np.minimum(dynamics.least_power * covered, most)
    return least, most, dynamics.by_load(dynamics.unfinished) == 0


def _last(on: Bools, finishes: Bools) -> Bools:
    """Mark the last period in which each load that finishes is on."""
    return on & (on[:, ::-1].cumsum(axis=1)[:, ::-1] == 1) & finishes[:, None]
