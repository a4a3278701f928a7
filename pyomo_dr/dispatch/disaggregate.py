"""From a fleet's profile back to its loads: the nearest point of the true sum."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints, as_count, as_positive, as_profile, sparse
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.feasibility import least_slack
from pyomo_dr.dispatch.goal import DEFAULT_GAP, LONG_GAP, NEAR_ZERO, Goal
from pyomo_dr.dispatch.host import Host, Port
from pyomo_dr.dispatch.master import Dispatch, Master
from pyomo_dr.dispatch.rounding import breaks_a_rule
from pyomo_dr.dispatch.scaling import PRICE
from pyomo_dr.dispatch.schedule import Cut, Schedule
from pyomo_dr.dispatch.search import optimize
from pyomo_dr.dispatch.tangents import Tangents
from pyomo_dr.errors import PyomoDRWarning
from pyomo_dr.fleet.fleet import Fleet, as_fleet, oracle_of
from pyomo_dr.labels import in_time_order
from pyomo_dr.limits import FEASIBILITY
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.lp.program import Program

UNITS = 1024  # of the solver in the fleet's peak power
STEEPEST = 1e6  # the objective's slope at a large residual, so that a tiny one's is still seen
AIM = 1e-3  # share of the tolerance that the search aims for
NAME = "the fleet"


def disaggregate(
    loads: Any,
    profile: ArrayLike,
    *,
    tolerance: float = FEASIBILITY,
    gap: float = 1e-9,
    max_rounds: int = 5_000,
) -> Schedule:
    """Return a feasible schedule for every load, summing to `profile` (kW) if any does.

    Otherwise the schedules sum to the nearest profile, by Euclidean distance, that the loads can
    follow, and the result has a `cut`. A profile counts as met within `tolerance` times the
    fleet's peak power. If it is not, the distance is the least to within the relative `gap`, or
    to 1e-5 where a large fleet's last digits come slowly.

    Where the loads have costs of their own, the schedules are the cheapest with that sum.

    Running out of rounds warns. The schedules are feasible anyway.
    """
    fleet = as_fleet(loads)
    target = as_profile("profile", in_time_order("profile", profile, fleet.horizon), fleet.periods)
    tolerance, gap = as_positive("tolerance", tolerance), as_positive("gap", gap)
    budget = Budget(as_count("max_rounds", max_rounds), np.inf, patient=False)
    schedule = _nearest(fleet, target, tolerance, gap, budget)
    cause = f"at max_rounds={max_rounds}" if budget.spent else "for want of precision"
    if not fleet.convex and breaks_a_rule(fleet, power := schedule.unchecked_power()):
        relaxed = schedule
        budget.start_over()
        schedule = _nearest(fleet.restricted(power), target, tolerance, gap, budget)
        schedule.fleet, schedule.cut = fleet, relaxed.cut
        cause = "at one way of keeping to one_way and min_power"
    if not schedule.met and (budget.spent or schedule.cut is None):
        message = f"disaggregate stopped {cause}; a nearer profile may exist"
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    return schedule


def _nearest(
    fleet: Fleet, target: Floats, tolerance: float, gap: float, budget: Budget
) -> Schedule:
    """Try to meet the request, which as a rule is quick; else go by the distance; then by cost."""
    size = oracle_of(fleet).size
    peak = min(size, 1e3 * np.abs(target).max()) or size  # a rating may be far too generous
    room = tolerance * max(peak, np.abs(target).max())
    host = _nearness(fleet, target, peak / UNITS)
    master, residual = Master(host, HighsEngine), np.arange(fleet.periods, 2 * fleet.periods)
    zeros = np.zeros(fleet.periods)
    master.engine.set_bounds(residual, zeros, zeros)
    slack = least_slack(master, budget, AIM * room / size, enough=room / size, precision=np.inf)
    schedule = _schedule(master, slack.dispatch, target, slack.duals, room)
    if not schedule.met and not budget.spent:
        master.engine.set_bounds(residual, zeros - np.inf, zeros + np.inf)
        negligible = host.curvature[0] * (0.01 * tolerance * UNITS) ** 2
        goal = Goal(2 * gap, max(2 * gap, LONG_GAP), 0.0, floor=negligible / (2 * gap), least=0.0)
        dispatch = optimize(master, goal, budget).dispatch
        nearest = _schedule(master, dispatch, target, dispatch.answer.duals, room)
        nearest.cut = None if nearest.met else nearest.cut or schedule.cut
        schedule = nearest
    if not fleet.priced or budget.spent:
        return schedule
    cheapest = _cheapest(master, residual, budget).answering(target, room)
    cheapest.cut = None if cheapest.met else schedule.cut
    return cheapest


def _cheapest(master: Master, residual: Ints, budget: Budget) -> Schedule:
    """Hold the fleet's power where the master's latest solution has it, and minimise its cost."""
    host, link = master.host, master.links[0]
    values = master.latest.values
    up, down = values[link.slack].reshape(2, -1)[:, : len(residual)]
    missed = values[residual] + down - up
    master.engine.set_bounds(residual, missed, missed)
    costs = np.eye(1, len(host.costs), len(host.costs) - 1)[0] * UNITS
    master.engine.set_costs(np.arange(len(costs)), costs)
    master.host = replace(host, costs=costs, forms=host.forms[:0], curvature=host.curvature[:0])
    master.engine.set_costs(master.tangents.columns, np.zeros(len(master.tangents.columns)))
    master.tangents = Tangents(master.engine, master.host)
    goal = Goal(DEFAULT_GAP, LONG_GAP, 0.0, floor=NEAR_ZERO * UNITS**2 * len(residual))
    return master.schedules(optimize(master, goal, budget).dispatch)[NAME]


def _nearness(fleet: Fleet, target: Floats, kilowatts: float) -> Host:
    """Return the host that minimises `sum(residual**2)`, with `power + residual = target`.

    Its columns are the power and the residual, in a unit of so many `kilowatts`, and the cost.
    """
    periods, unit = len(target), sparse.eye_array(len(target), format="csr")
    sides, free = target / kilowatts, np.full(2 * periods + 1, np.inf)
    rows = sparse.hstack([unit, unit, sparse.csr_array((periods, 1))], format="csr")
    cost_column = 2 * periods if fleet.priced else None
    port = Port(NAME, fleet, np.arange(periods), kilowatts, None, cost_column, PRICE * kilowatts)
    return Host(
        Program(rows, sides, sides, -free, free),
        costs=np.zeros(len(free)),
        constant=0.0,
        forms=sparse.eye_array(periods, len(free), k=periods, format="csr"),
        curvature=np.full(periods, STEEPEST / max(UNITS, np.abs(sides).max())),
        integers=port.columns[:0],
        ports=[port],
    )


def _schedule(
    master: Master, dispatch: Dispatch, target: Floats, duals: Floats, room: float
) -> Schedule:
    """Return a dispatch as the answer to a request, with the cut that the duals give, if any."""
    schedule = master.schedules(dispatch)[NAME].answering(target, room)
    if not schedule.met and len(duals):
        normal = master.links[0].socket.direction(duals)[:-1]
        normal = normal / (np.abs(normal).max() or 1.0)
        cut = Cut(normal, float(schedule.fleet.support(normal)))
        schedule.cut = cut if cut.a @ target > cut.b else None
    return schedule
