"""Dispatching loads that are not convex, so that real devices can follow their schedules."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_dr.arrays import Floats, placed, sparse
from pyomo_dr.dispatch.host import Host, Port
from pyomo_dr.dispatch.master import MakeEngine
from pyomo_dr.dispatch.search import LIMIT, OPTIMAL, Found
from pyomo_dr.dispatch.strategy import Limits, find_dispatch
from pyomo_dr.errors import InfeasibleError, UnsolvedError, listing
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.limits import ROUNDING
from pyomo_dr.lp.program import Compiler, active_constraints
from pyomo_dr.modeling.component import DemandResponse

# A fleet gets binary variables up to so many periods of such loads' stays, and of all its loads.
BINARY_CELLS, STATED_CELLS = 300, 5_000


def find_real_dispatch(host: Host, make_engine: MakeEngine, limits: Limits) -> Found:
    """Like `find_dispatch`, and keep the rules that the loads' polytopes leave out.

    The relaxation comes first. If its schedules break a rule, small fleets get binary variables.
    Then each load is held to a pattern near its schedule, which makes it convex, and the model is
    solved once more. The bound is that from before the patterns.
    """
    relaxed = find_dispatch(host, make_engine, limits)
    powers, bound = _powers(relaxed), relaxed.outcome.bound
    ports = [port for port in host.ports if port.name in powers]
    if not any(breaks_a_rule(port.fleet, powers[port.name]) for port in ports):
        return relaxed
    if few := [port for port in ports if _is_small(port.fleet)]:
        stated, readers = _with_devices(host, few)
        limits.budget.start_over()
        exact = find_dispatch(stated, make_engine, limits)
        bound, values = max(bound, exact.outcome.bound), exact.outcome.dispatch.answer.values
        powers = _powers(exact) | {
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
        found = find_dispatch(replace(host, ports=held), make_engine, limits)
    except InfeasibleError:
        raise UnsolvedError(
            f"found no way for the loads of {listing(powers)} to keep one_way and min_power within "
            "the model's constraints, though there may be one; give the constraints some room"
        ) from None
    objective = found.outcome.objective
    status = OPTIMAL if objective - bound <= limits.mip_goal.allowed(objective) else LIMIT
    outcome = replace(found.outcome, bound=min(bound, objective), status=status, rounded=True)
    return replace(found, outcome=outcome)


def breaks_a_rule(fleet: Fleet, power: Floats) -> bool:
    """Tell whether a schedule of the relaxed loads is one that the real ones cannot follow."""
    return any(
        (member.forbidden(own) > ROUNDING * np.abs(own).max(axis=1, keepdims=True)).any()
        for member, own in fleet.split(power)
        if not member.convex
    )


def _powers(found: Found) -> dict[str, Floats]:
    """Return the loads' kW in each tied fleet that is not convex, by its name."""
    return {name: s.unchecked_power() for name, s in found.schedules.items() if not s.fleet.convex}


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
    own = compiler.program(active_constraints(scratch))
    width = before + len(own.lower)

    unit, after = sparse.eye_array(width, format="csr"), np.arange(before, width)
    links = [
        unit[port.coordinates] - sparse.diags_array(1 / port.units) @ unit[after[columns]]
        for port, columns in zip(ports, totals, strict=True)
    ]
    zeros = np.zeros(sum(rows.shape[0] for rows in links))
    more = replace(
        own,
        matrix=sparse.vstack([placed(own.matrix, after, width), *links], format="csr"),
        row_lower=np.concatenate([own.row_lower, zeros]),
        row_upper=np.concatenate([own.row_upper, zeros]),
    )
    stated = replace(
        host.extended(more),
        integers=np.concatenate([host.integers, after[compiler.integers()]]),
        ports=[port for port in host.ports if all(port is not other for other in ports)],
    )
    return stated, [(placed(matrix, after, width), offset) for matrix, offset in compiled]
