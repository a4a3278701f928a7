"""The nearest point of a fleet's true sum to a profile, and the cheapest schedules for it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dr.arrays import Floats, Ints, row_sizes, sparse
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.feasibility import least_slack
from pyomo_dr.dispatch.goal import LONG_GAP, Goal
from pyomo_dr.dispatch.host import OWN_PORT, PRICE, UNITS, Host, Port
from pyomo_dr.dispatch.master import Dispatch, Master
from pyomo_dr.dispatch.schedule import Cut, Schedule
from pyomo_dr.dispatch.search import optimize
from pyomo_dr.dispatch.tangents import Tangents
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.lp.program import Program

GAP = 1e-9
STEEPEST = 1e6  # the objective's slope at a large residual, so that a tiny one's is still seen
AIM = 1e-3  # share of the tolerance that the search aims for


@dataclass(frozen=True)
class Request:
    """A `target` in kW, and the `tolerance` and `gap` of `disaggregate`."""

    target: Floats
    tolerance: float
    gap: float = GAP

    def room(self, fleet: Fleet) -> float:
        """Return the kW by which a fleet may miss the target in a period, and still meet it."""
        return self.tolerance * max(self._peak(fleet), np.abs(self.target).max())

    def host(self, fleet: Fleet, priced: bool) -> Host:
        """Return the host that minimises `sum(residual**2)`, with `power + residual = target`.

        Its columns are the power, the residual, and the loads' cost, which counts if `priced`.
        """
        periods, kilowatts = fleet.periods, self._peak(fleet) / UNITS
        unit, free = sparse.eye_array(periods, format="csr"), np.full(2 * periods + 1, np.inf)
        rows = sparse.hstack([unit, unit, sparse.csr_array((periods, 1))], format="csr")
        sides, cost = self.target / kilowatts, 2 * periods if priced else None
        port = Port(OWN_PORT, fleet, np.arange(periods), kilowatts, None, cost, PRICE * kilowatts)
        return Host(
            Program(rows, sides, sides, -free, free),
            costs=np.zeros(len(free)),
            constant=0.0,
            forms=sparse.eye_array(periods, len(free), k=periods, format="csr"),
            curvature=np.full(periods, STEEPEST / max(UNITS, np.abs(sides).max())),
            integers=port.columns[:0],
            ports=[port],
        )

    def goal(self, host: Host) -> Goal:
        """Return when to stop on that host. A squared distance has twice the distance's gap."""
        gap, negligible = 2 * self.gap, host.curvature[0] * (0.01 * self.tolerance * UNITS) ** 2
        return Goal(gap, max(gap, LONG_GAP), 0.0, floor=negligible / gap, least=0.0)

    def answered(self, schedule: Schedule, direction: Floats | None) -> Schedule:
        """Return schedules as the answer, with the cut along a direction if that is one."""
        answer = schedule.answering(self.target, self.room(schedule.fleet))
        if not answer.met and direction is not None:
            normal = direction[:-1] / row_sizes(direction[:-1])
            cut = Cut(normal, float(answer.fleet.support(normal)))
            answer.cut = cut if cut.a @ self.target > cut.b else None
        return answer

    def _peak(self, fleet: Fleet) -> float:
        size = oracle_of(fleet).size
        return min(size, 1e3 * np.abs(self.target).max()) or size  # a rating may be too generous


def nearest_schedule(fleet: Fleet, request: Request, budget: Budget) -> Schedule:
    """Try to meet the request, which as a rule is quick; else go by the distance; then by cost."""
    host, room = request.host(fleet, fleet.priced), request.room(fleet)
    master, residual = Master(host, HighsEngine), np.arange(fleet.periods, 2 * fleet.periods)
    zeros, enough = np.zeros(fleet.periods), room / oracle_of(fleet).size

    def answer(dispatch: Dispatch, duals: Floats) -> Schedule:
        direction = master.directions(duals)[OWN_PORT] if len(duals) else None
        return request.answered(master.schedules(dispatch)[OWN_PORT], direction)

    master.engine.set_bounds(residual, zeros, zeros)
    slack = least_slack(master, budget, AIM * enough, enough, precision=np.inf)
    schedule = answer(slack.dispatch, slack.duals)
    if not schedule.met and not budget.spent:
        master.engine.set_bounds(residual, zeros - np.inf, zeros + np.inf)
        dispatch = optimize(master, request.goal(host), budget).dispatch
        nearest = answer(dispatch, dispatch.answer.duals)
        nearest.cut = None if nearest.met else nearest.cut or schedule.cut
        schedule = nearest
    if not fleet.priced or budget.spent:
        return schedule
    cheapest = _cheapest(master, residual, budget).answering(request.target, room)
    cheapest.cut = None if cheapest.met else schedule.cut
    return cheapest


def cost_alone(host: Host) -> Host:
    """Return a host whose last column is the loads' cost, with only that to minimise."""
    costs = np.zeros(len(host.costs))
    costs[-1] = UNITS
    return replace(host.constraints_alone(), costs=costs, ports=host.ports)


def _cheapest(master: Master, residual: Ints, budget: Budget) -> Schedule:
    """Hold the fleet's power where the master's latest solution has it, and minimise its cost."""
    engine, values = master.engine, master.latest.values
    up, down = values[master.links[0].slack].reshape(2, -1)[:, : len(residual)]
    missed = values[residual] + down - up
    engine.set_bounds(residual, missed, missed)
    master.host = host = cost_alone(master.host)
    engine.set_costs(np.arange(len(host.costs)), host.costs)
    engine.set_costs(master.tangents.columns, np.zeros(len(master.tangents.columns)))
    master.tangents = Tangents(engine, host)
    outcome = optimize(master, Goal.of_fleet(len(residual), UNITS), budget)
    return master.schedules(outcome.dispatch)[OWN_PORT]
