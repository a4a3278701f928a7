"""Dispatching loads that are not convex, so that real devices can follow their schedules."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_dr.arrays import Floats, sparse
from pyomo_dr.dispatch.host import Host, Port
from pyomo_dr.dispatch.master import MakeEngine, Master
from pyomo_dr.dispatch.search import LIMIT, OPTIMAL, Outcome
from pyomo_dr.dispatch.strategy import Limits, find_dispatch
from pyomo_dr.errors import InfeasibleError, UnsolvedError, listing
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.limits import ROUNDING
from pyomo_dr.lp.program import Compiler, Program, active_constraints
from pyomo_dr.modeling.component import DemandResponse

# A fleet gets binary variables up to so many periods of such loads' stays, and of all its loads.
BINARY_CELLS, STATED_CELLS = 300, 5_000


def find_real_dispatch(
    host: Host, make_engine: MakeEngine, limits: Limits
) -> tuple[Master, Outcome]:
    """Like `find_dispatch`, and keep the rules that the loads' polytopes leave out.

    The relaxation comes first. If its schedules break a rule, small fleets get binary variables.
    Then each load is held to a pattern near its schedule, which makes it convex, and the model is
    solved once more. The bound is that from before the patterns.
    """
    master, relaxed = find_dispatch(host, make_engine, limits)
    powers = _powers(master, relaxed)
    ports = [port for port in host.ports if port.name in powers]
    if not any(breaks_a_rule(port.fleet, powers[port.name]) for port in ports):
        return master, relaxed
    bound = relaxed.bound
    if few := [port for port in ports if _is_small(port.fleet)]:
        stated, readers = _with_devices(host, few)
        limits.budget.start_over()
        master, exact = find_dispatch(stated, make_engine, limits)
        bound, values = max(bound, exact.bound), exact.dispatch.answer.values
        powers = _powers(master, exact) | {
            port.name: (matrix @ values[: matrix.shape[1]] + offset).reshape(len(port.fleet), -1)
            for port, (matrix, offset) in zip(few, readers, strict=True)
        }
    held = [
        replace(port, fleet=port.fleet.restricted(powers[port.name]), real_fleet=port.fleet)
        if port.name in powers
        else port
        for port in host.ports
    ]
    limits.budget.start_over()
    try:
        master, outcome = find_dispatch(replace(host, ports=held), make_engine, limits)
    except InfeasibleError:
        raise UnsolvedError(
            f"found no way for the loads of {listing(powers)} to keep one_way and min_power within "
            "the model's constraints, though there may be one; give the constraints some room"
        ) from None
    closed = outcome.objective - bound <= limits.mip_goal.allowed(outcome.objective)
    bound = min(bound, outcome.objective)
    return master, replace(outcome, bound=bound, status=OPTIMAL if closed else LIMIT, rounded=True)


def breaks_a_rule(fleet: Fleet, power: Floats) -> bool:
    """Tell whether a schedule of the relaxed loads is one that the real ones cannot follow."""
    return any(
        (member.forbidden(own) > ROUNDING * np.abs(own).max(axis=1, keepdims=True)).any()
        for member, own in fleet.split(power)
        if not member.convex
    )


def _powers(master: Master, outcome: Outcome) -> dict[str, Floats]:
    """Return the loads' kW in each tied fleet that is not convex, by its name."""
    schedules = master.schedules(outcome.dispatch)
    return {name: s.unchecked_power() for name, s in schedules.items() if not s.fleet.convex}


def _is_small(fleet: Fleet) -> bool:
    if len(fleet) * fleet.periods > STATED_CELLS:
        return False
    return sum(m.chain().lengths.sum() for m in fleet.members if not m.convex) <= BINARY_CELLS


def _with_devices(
    host: Host, ports: list[Port]
) -> tuple[Host, list[tuple[sparse.csr_array, Floats]]]:
    """Return the host with some ports' loads stated in it, and their kW by its values."""
    scratch, compiler = pyo.ConcreteModel(), Compiler()
    loads = dict(enumerate(port.fleet for port in ports))
    scratch.fleets = DemandResponse(list(loads), loads=loads, unit="kW", device_level=True)
    blocks, before = list(scratch.fleets.values()), len(host.costs)
    totals = [compiler.columns(block.coordinates()) for block in blocks]
    powers = [[x for device in b.device.values() for x in device.power.values()] for b in blocks]
    compiled = [compiler.rows(power, power) for power in powers]
    both = Program.stack([host.program, compiler.program(active_constraints(scratch))])
    width = len(both.lower)

    unit = sparse.eye_array(width, format="csr")
    links = sparse.vstack(
        [
            unit[port.coordinates]
            - sparse.diags_array(1 / port.units) @ unit[before + np.array(own)]
            for port, own in zip(ports, totals, strict=True)
        ]
    )
    zeros = np.zeros(links.shape[0])
    program = replace(
        both,
        matrix=sparse.vstack([both.matrix, links], format="csr"),
        row_lower=np.concatenate([both.row_lower, zeros]),
        row_upper=np.concatenate([both.row_upper, zeros]),
    )
    stated = Host(
        program,
        np.pad(host.costs, (0, width - before)),
        host.constant,
        host.forms @ unit[:before],
        host.curvature,
        np.concatenate([host.integers, before + compiler.integers()]),
        [port for port in host.ports if all(port is not other for other in ports)],
    )
    return stated, [(m @ unit[before : before + m.shape[1]], offset) for m, offset in compiled]
