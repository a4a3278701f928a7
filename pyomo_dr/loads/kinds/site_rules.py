"""On/off rules behind a meter: those of a site's members, and the meter's own.

A meter has a rule in each period in which it could both draw and feed in, and would be paid for
doing so at once. A site is made convex by holding its meter to one direction in each such period,
and its members to patterns.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.errors import InputError
from pyomo_dr.limits import LP_TOLERANCE, ROUNDING
from pyomo_dr.loads.course import WHOLE_POWER, Course
from pyomo_dr.loads.dynamics.data import Dynamics, tightest
from pyomo_dr.loads.dynamics.equations import Formulator
from pyomo_dr.lp.engine import INFEASIBLE
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.lp.linear import Linear
from pyomo_dr.threads import side_by_side, thread_count

Sites = Any  # the class of `sites.py`, which imports this file
FEW = 64  # up to so many sites get a MILP each; with more, their members are rounded one by one
MILP_GAP, MILP_NODES = 1e-4, 200
NEARNESS = 1000.0  # $ that a kW away from the wanted power counts for, in such a MILP
BROKEN = 1e-6  # share of a site's size by which a rule may be missed


def meter_limits(dynamics: Dynamics) -> tuple[Floats, Floats]:
    """Return the most kW that each meter can draw, and feed in."""
    draws, feeds = (np.minimum(x.most, tightest(x.limits)[1]) for x in dynamics.inputs[:2])
    return draws, feeds


def meter_choices(dynamics: Dynamics) -> Bools:
    """Tell where a meter has a rule, as (sites or 1, periods or 1)."""
    pays = dynamics.inputs[0].cost + dynamics.inputs[1].cost < 0
    if dynamics.tail:  # in which the tariff costs nothing
        pays = pays & (np.arange(dynamics.horizon.periods)[::-1] >= dynamics.tail)
    return pays & (np.minimum(*meter_limits(dynamics)) > 0) if pays.any() else pays


def add_meter_rule(formulator: Formulator, whole: bool) -> None:
    """Add the rows that keep a meter from drawing and feeding in at once.

    If `whole` is set, a binary variable chooses the direction. Otherwise the rule is relaxed, and a
    meter may share a period between the two.
    """
    dynamics, cells, equations = formulator.dynamics, formulator.cells, formulator.equations
    if not (chooses := cells.of(meter_choices(dynamics))).any():
        return
    most_in, most_out = (
        np.where(chooses, cells.of(limit), 1.0) for limit in meter_limits(dynamics)
    )
    drawn, fed = (
        formulator.flows["imported"] * (1 / most_in),
        formulator.flows["exported"] * (1 / most_out),
    )
    if whole:
        draws = equations.binaries("draws", cells, chooses)
        equations.rows("only_in", cells, -np.inf, drawn - draws, np.where(chooses, 0.0, np.inf))
        equations.rows("only_out", cells, -np.inf, fed + draws, np.where(chooses, 1.0, np.inf))
    else:
        equations.rows("one_way", cells, -np.inf, drawn + fed, np.where(chooses, 1.0, np.inf))


def with_meters_held(dynamics: Dynamics, power: Floats, which: Bools) -> Dynamics:
    """Hold the marked sites' meters to the direction of their power, wherever they have a rule."""
    if not (held := meter_choices(dynamics) & which[:, None]).any():
        return dynamics
    draws = np.pad(power, ((0, 0), (0, dynamics.horizon.periods - power.shape[1]))) >= 0
    imported, exported, *others = dynamics.inputs
    imported = replace(imported, most=np.where(held & ~draws, 0.0, imported.most))
    exported = replace(exported, most=np.where(held & draws, 0.0, exported.most))
    return replace(dynamics, inputs=(imported, exported, *others))


def members_breaches(sites: Sites, course: Course) -> Floats:
    """Return by how many kW the members of each site break their rules in a course, at most."""
    worst = np.zeros(len(sites))
    for part in (part for part in sites._members if not part.loads._convex):
        misses = part.loads._relaxed_breach(_whole_power(course, part.number))
        np.maximum.at(worst, part.sites, misses.max(axis=1))
    return np.where(worst > BROKEN * sites._peaks(), worst, 0.0)


def held(sites: Sites, course: Course, errors: Floats, which: Bools) -> Sites:
    """Hold the sites that `which` marks to patterns that keep every rule and the fuse.

    The patterns are near a `course` that may break the rules. Members are rounded one by one, and a
    site whose fuse that would break gets a MILP. `errors` has the kW that rounding has added in
    each period so far, and is updated in place.
    """
    ruled = [part for part in sites._members if not part.loads._convex]
    power, powers = course.power.copy(), {p.number: _whole_power(course, p.number) for p in ruled}
    broken = which & (members_breaches(sites, course) > 0)
    exact = broken if broken.sum() <= FEW else np.zeros(len(sites), dtype=bool)
    while len(unsure := np.flatnonzero(broken & ~exact)):
        left, room = errors.copy(), ROUNDING * sites._peaks()
        rounded, fails = _with_patterns(sites, power, powers, left, which & ~exact), exact.copy()
        for at, misses in rounded._in_batches(unsure, lambda batch, _: batch._worst_misses()):
            fails[at] = misses > room[at]
        if (fails == exact).all():
            sites, which, errors[:] = rounded, exact, left
            break
        exact = fails  # leaving those out changes how the others round, so they are checked again
    calls = [partial(_by_milp, sites._take(i), power[i]) for i in np.flatnonzero(exact)[:, None]]
    for i, found in zip(np.flatnonzero(exact), side_by_side(calls, thread_count()), strict=True):
        power[i] = found.power[0]
        for part in (part for part in ruled if part.number in found.parts):
            powers[part.number][part.sites == i] = _whole_power(found, part.number)
    return _with_patterns(sites, power, powers, errors, which)


def _with_patterns(
    sites: Sites, power: Floats, powers: dict[int, Floats], errors: Floats, which: Bools
) -> Sites:
    """Hold the marked sites' meters to the direction of `power`, and their members to patterns.

    `powers` has the kW of each member with an on/off rule, by its number.
    """
    changed = sites._with(with_meters_held(sites._dynamics, power, which))
    whole = np.pad(errors, (0, sites._dynamics.tail))
    changed._members = [
        replace(p, loads=p.loads._restricted(powers[p.number], whole, which[p.sites]))
        if not p.loads._convex and which[p.sites].any()
        else p
        for p in sites._members
    ]
    errors[:] = whole[: len(errors)]
    return changed


def _by_milp(site: Sites, power: Floats) -> Course:
    """Return one site's cheapest course among those nearest to a power that keep every rule."""
    formulation = site._formulate(equations := Equations())
    formulation.add_rules()
    objective = Linear.joined(
        [equations.distance(formulation.power, power) * NEARNESS, formulation.cost]
    )
    engine = HighsEngine(equations.program())
    engine.set_costs(np.arange(equations.width), objective.slopes(equations.width))
    engine.set_integers(equations.binary_columns, MILP_GAP)
    engine.suggest(threads=1, mip_feasibility_tolerance=LP_TOLERANCE, mip_max_nodes=MILP_NODES)
    answer = engine.solve()
    if answer.status == INFEASIBLE:
        raise InputError(
            f"Sites: site {site.ids[0]!r}: its loads' on/off rules do not fit its fuse"
        )
    if not len(answer.values):
        answer.require(f"Sites: site {site.ids[0]!r}: the MILP of its on/off rules")
    return formulation.course(answer.values)


def _whole_power(course: Course, number: int) -> Floats:
    """Return a copy of a member's kW in a course, with any periods beyond a rolling window."""
    return course.parts[number][1].states[WHOLE_POWER][:, 0].copy()
