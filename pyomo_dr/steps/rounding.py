"""The step for loads with on/off rules, such as `one_way` and `min_power`.

The loads are first relaxed to their polytopes. If their schedules then break a rule, each load is
held to a *pattern* near its schedule: the periods in which it may charge, or must. That makes it
convex, and the problem is solved again. Small fleets get their patterns from binary variables. If
holding all the loads at once fails or leaves a gap, a dive holds them a few at a time.
"""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import replace

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InfeasibleError, LimitError, UnsolvedError, listing
from pyomo_dr.loads.kinds.appliance import ApplianceLoads
from pyomo_dr.problem.problem import FleetColumns, Problem
from pyomo_dr.problem.reasons import GAP, ROUNDING
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import Tolerance
from pyomo_dr.steps.binaries import Few, solve_with_binaries, with_node_limit
from pyomo_dr.steps.dive import all_at_once, dive, with_patterns

# A fleet gets binaries up to so many on/off choices in all, and so many loads times periods.
BINARY_CELLS, STATED_CELLS = 300, 5_000
# Fitting whole runs under a peak is bin packing, whose proof can take hours for 30 appliances.
PACKING_NODES = 2_000
WIDE_GAP = 0.01  # a dive that leaves more is followed by binaries for all the loads


def round_loads(problem: Problem, settings: Settings, solve: Solve) -> Result:
    """Return a dispatch that keeps the loads' on/off rules, with the bound of their relaxation."""
    relaxed = solve(problem, settings)
    fleets = [block for block in problem.fleets if not block.fleet.convex]
    powers = {block.name: relaxed.schedules[block.name].unchecked_power() for block in fleets}
    if not any(block.fleet.breaking(powers[block.name]).any() for block in fleets):
        return relaxed
    bound, tolerance = relaxed.bound, Tolerance.with_integers(problem, settings)
    small = [block for block in fleets if settings.max_commitments and _is_small(block)]
    if small:
        few = [Few(block, block.fleet, block.coordinates.vector()) for block in small]
        packs = any(isinstance(m, ApplianceLoads) for block in small for m in block.fleet.members)
        limits = with_node_limit(settings, PACKING_NODES) if packs else settings
        exact, with_binaries = solve_with_binaries(problem, few, limits, solve)
        others = {block.name for block in fleets} - set(with_binaries)
        powers = with_binaries | {name: exact.schedules[name].unchecked_power() for name in others}
        bound = max(bound, exact.bound)
    settings, found = replace(settings, phase="rounded"), []
    with suppress(InfeasibleError):
        found.append(_solve_with_patterns(problem, powers, settings, solve))
    may_search = settings.max_commitments and len(small) < len(fleets)
    wide = replace(tolerance, gap=max(tolerance.gap, WIDE_GAP))
    for search, enough in ((dive, tolerance), (all_at_once, wide)) if may_search else ():
        if any(enough.closed(r.objective, bound) or settings.limit_reached() for r in found):
            break
        limits = settings.without_grace() if found else settings
        with suppress(InfeasibleError, *([LimitError] if found else [])):
            held, powers = search(problem, relaxed, replace(limits, phase="diving"), solve)
            found.append(_solve_with_patterns(problem, powers, limits, solve, held))
    if not found:
        raise UnsolvedError(
            f"found no way for the loads of {listing(powers)} to keep their on/off rules within "
            "the model's constraints, though there may be one. Let the tightest constraints be "
            "missed at a price; or pass device_level=True, which is exact but slow"
        )
    best = min(found, key=lambda result: result.objective)
    closed = tolerance.closed(best.objective, bound)
    reason = GAP if closed else settings.limit_reached() or ROUNDING
    return replace(best, bound=min(bound, best.objective), reason=reason)


def _solve_with_patterns(
    problem: Problem,
    powers: dict[str, Floats],
    settings: Settings,
    solve: Solve,
    partly_held: list[FleetColumns] | None = None,
) -> Result:
    """Hold the loads of some fleets to patterns near their `powers`, and solve.

    The fleets may be given with some of their loads held already.
    """
    held = with_patterns(replace(problem, fleets=partly_held or problem.fleets), powers)
    result = solve(held, settings)
    schedules = {name: copy.copy(schedule) for name, schedule in result.schedules.items()}
    for block in problem.fleets:
        schedule = schedules[block.name]
        # A meter's power does not tell the patterns behind it, so sites keep theirs.
        pairs = zip(block.fleet.members, schedule.members, strict=True)
        schedule.members = [new if old._convex or not old._replays else old for old, new in pairs]
        schedule.fleet = block.fleet
    return replace(result, schedules=schedules)


def _is_small(block: FleetColumns) -> bool:
    """Tell whether a fleet is small enough to get binaries.

    One with an enrolled share never is, since its binaries times that share would not be linear.
    """
    fleet = block.fleet
    if block.enrolment or len(fleet) * fleet.periods > STATED_CELLS:
        return False
    return bool(fleet.choices().sum() <= BINARY_CELLS)
