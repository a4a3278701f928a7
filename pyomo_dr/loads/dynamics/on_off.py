"""The rules that no polytope can hold: a store that runs one way, and a charger's least power."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.loads.dynamics.chain import chain_of
from pyomo_dr.loads.dynamics.data import LOWER, Dynamics, Limit
from pyomo_dr.loads.dynamics.equations import Formulator
from pyomo_dr.loads.dynamics.simulation import can_waste, flows_for
from pyomo_dr.lp.linear import Linear
from pyomo_dr.sweep.chain import plain

OFF = 1e-7  # share of the most power that counts as none


def has_rule(dynamics: Dynamics) -> Bools:
    """Tell for each load whether an on/off rule holds for it."""
    return (dynamics.by_load(dynamics.least_power) > 0) | (dynamics.one_way and can_waste(dynamics))


def forbidden(dynamics: Dynamics, power: Floats) -> Floats:
    """Return by how many kW a schedule breaks the loads' on/off rule, (loads, periods)."""
    if dynamics.one_way:
        taken, given = (dynamics.states[0].gains[flow.name] for flow in dynamics.inputs)
        return np.minimum(*flows_for(dynamics, power).values()) * (-given / taken - 1)
    least, most, finishes = _when_on(dynamics)
    on = power > OFF * most.max(axis=1, keepdims=True)
    return (on & ~_last(on, finishes)) * np.minimum(power, least - power).clip(0.0)


def restricted(
    dynamics: Dynamics, power: Floats, errors: Floats, counts: Floats, which: Bools
) -> Dynamics:
    """Hold the loads that `which` marks to patterns that keep their on/off rule.

    Each pattern is near the load's row of `power`. `errors` has the kW that rounding has added in
    each period so far, and is updated in place. `counts` weights each load's part in that.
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
            replace(flow, most=held(flow.most, on * taken.most)) for flow, taken, on in pairs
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
    """Return a rolling window that a charger cannot end with a small draw before it is done.

    Only a charger's last period may draw less than its least power. A charger that cannot wait, and
    can finish within the window, must do so. Any other that could go on later has no such period.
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


def add_rules(formulator: Formulator) -> None:
    """Add the binary variables and the rows that make the loads' on/off rule exact."""
    dynamics, cells, equations = formulator.dynamics, formulator.cells, formulator.equations
    x, *others = formulator.flows.values()
    ruled = has_rule(dynamics)[cells.loads]

    def not_above_zero(name: str, body: Linear) -> None:
        equations.rows(name, cells, -np.inf, body, np.where(ruled, 0.0, np.inf))

    if dynamics.one_way:
        presence = dynamics.stay.presence(cells)
        most_in, most_out = (cells.of(flow.most) * presence for flow in dynamics.inputs)
        ruled = ruled & (most_in > 0) & (most_out > 0)
        charges = equations.binaries("charges", cells, ruled)
        not_above_zero("only_in", x - charges * most_in)
        not_above_zero("only_out", others[0] - (1.0 - charges) * most_out)
    elif ruled.any():
        least, most, finishes = map(cells.of, _when_on(dynamics))
        on = equations.binaries("on", cells, ruled)
        # `last` is 1 in a period that may draw less, after which the load is off.
        equations.make_binary(
            last := equations.variables("last", cells, 0.0, 1.0 * finishes, ruled)
        )
        done = equations.variables("done", cells, 0.0, 1.0, ruled)
        not_above_zero("at_most", x - (on + last) * most)
        not_above_zero("at_least", on * least - x)
        not_above_zero("finishing", cells.before(done, np.zeros(len(dynamics))) + last - done)
        not_above_zero("finished", on + done - 1.0)


def choices(dynamics: Dynamics) -> Ints:
    """Return for each load in how many periods it has an on/off choice."""
    return (dynamics.stay.stop - dynamics.stay.first) * has_rule(dynamics)


def _when_on(dynamics: Dynamics) -> tuple[Floats, Floats, Bools]:
    """Return the least and the most kW of chargers that are on, and which can finish here."""
    covered = dynamics.spread(dynamics.stay.covered())
    most = dynamics.inputs[0].most * covered
    least = np.minimum(dynamics.least_power * covered, most)
    return least, most, dynamics.by_load(dynamics.unfinished) == 0


def _last(on: Bools, finishes: Bools) -> Bools:
    """Mark the last period in which each load that finishes is on."""
    return on & (on[:, ::-1].cumsum(axis=1)[:, ::-1] == 1) & finishes[:, None]
