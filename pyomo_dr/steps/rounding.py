"""The step for loads that are not convex, because they have `one_way` or `min_power`.

The loads are first relaxed to their polytopes. If their schedules then break a rule, each load is
held to a *pattern* near its schedule: the periods in which it may charge, or must. That makes it
convex, and the problem is solved again. Small fleets get their patterns from binary variables.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Floats, Ints, placed, sparse
from pyomo_dr.errors import InfeasibleError, UnsolvedError, listing
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.limits import ROUNDING as NOISE
from pyomo_dr.lp.program import Program
from pyomo_dr.modeling.devices import Devices
from pyomo_dr.problem.problem import FleetColumns, Problem
from pyomo_dr.problem.reasons import GAP, ROUNDING
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import Tolerance

# A fleet gets binary variables up to so many periods of such loads' stays, and of all its loads.
BINARY_CELLS, STATED_CELLS = 300, 5_000


def round_loads(problem: Problem, settings: Settings, solve: Solve) -> Result:
    """Return a dispatch that keeps the loads' rules, with the bound from before the patterns."""
    relaxed = solve(problem, settings)
    fleets = [own for own in problem.fleets if not own.fleet.convex]
    powers = {own.name: relaxed.schedules[own.name].unchecked_power() for own in fleets}
    if not any(breaks_a_rule(own.fleet, powers[own.name]) for own in fleets):
        return relaxed
    bound = relaxed.bound
    if settings.max_commitments and any(map(_is_small, fleets)):
        powers, exact_bound = _solve_with_binaries(problem, fleets, settings, solve)
        bound = max(bound, exact_bound)
    rounded = _solve_with_patterns(problem, powers, replace(settings, phase="rounded"), solve)
    closed = Tolerance.with_integers(problem, settings).closed(rounded.objective, bound)
    reason = GAP if closed else settings.limit_reached() or ROUNDING
    return replace(rounded, bound=min(bound, rounded.objective), reason=reason)


def breaks_a_rule(fleet: Fleet, power: Floats) -> bool:
    """Tell whether a schedule of the relaxed loads is one that the real ones cannot follow."""
    return any(
        (member.forbidden(own) > NOISE * np.abs(own).max(axis=1, keepdims=True)).any()
        for member, own in fleet.split(power)
        if not member.convex
    )


def _solve_with_patterns(
    problem: Problem, powers: dict[str, Floats], settings: Settings, solve: Solve
) -> Result:
    """Hold the loads of some fleets to patterns near their `powers`, and solve."""
    held = [
        replace(own, fleet=own.fleet.restricted(powers[own.name])) if own.name in powers else own
        for own in problem.fleets
    ]
    try:
        result = solve(replace(problem, fleets=held), settings)
    except InfeasibleError:
        raise UnsolvedError(
            f"found no way for the loads of {listing(powers)} to keep one_way and min_power within "
            "the model's constraints, though there may be one; give the constraints some room"
        ) from None
    schedules = {name: copy.copy(schedule) for name, schedule in result.schedules.items()}
    for own in problem.fleets:
        schedules[own.name].fleet = own.fleet
    return replace(result, schedules=schedules)


def _is_small(own: FleetColumns) -> bool:
    """Tell whether a fleet gets binaries. Times an enrolled share, they would not be linear."""
    fleet = own.fleet
    if own.enrolment or len(fleet) * fleet.periods > STATED_CELLS:
        return False
    return sum(m.chain().lengths.sum() for m in fleet.members if not m.convex) <= BINARY_CELLS


def _solve_with_binaries(
    problem: Problem, fleets: list[FleetColumns], settings: Settings, solve: Solve
) -> tuple[dict[str, Floats], float]:
    """Solve with binaries for those `fleets` that are small. Return the loads' kW, and a bound."""
    stated: dict[str, tuple[Devices, Ints]] = {}
    for own in fleets:
        if _is_small(own):
            devices, first = Devices.of(own.fleet, own.calls), problem.width
            problem = _with_devices(problem, own, devices)
            stated[own.name] = devices, np.arange(first, problem.width)
    result, powers = solve(problem, settings), {}
    for own in fleets:
        if own.name in stated:
            devices, columns = stated[own.name]
            power = devices.power @ result.answer.values[columns] + devices.offset
            powers[own.name] = power.reshape(len(own.fleet), -1)
        else:
            powers[own.name] = result.schedules[own.name].unchecked_power()
    return powers, result.bound


def _with_devices(problem: Problem, own: FleetColumns, devices: Devices) -> Problem:
    """Return the problem with a fleet's loads in its program, and no longer among its fleets."""
    program, count = devices.program, len(own.columns)
    width = problem.width + len(program.lower)
    new, zeros = np.arange(problem.width, width), np.zeros(count)
    same_profile = sparse.hstack([sparse.eye_array(count), sparse.diags_array(-1 / own.units)])
    rows = [
        placed(program.matrix, new, width),
        placed(same_profile, np.concatenate([own.columns, new[:count]]), width),
    ]
    more = Program(
        sparse.vstack(rows, format="csr"),
        np.concatenate([program.row_lower, zeros]),
        np.concatenate([program.row_upper, zeros]),
        program.lower,
        program.upper,
    )
    return replace(
        problem.extended(more),
        integers=np.concatenate([problem.integers, new[devices.integers]]),
        fleets=[other for other in problem.fleets if other is not own],
    )
