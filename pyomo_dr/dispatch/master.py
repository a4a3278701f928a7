"""The master problem: a host in a solver, with its fleets tied in and its squares as tangents."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.dispatch.host import Host, Port
from pyomo_dr.dispatch.schedule import Schedule
from pyomo_dr.dispatch.tangents import Tangents
from pyomo_dr.dispatch.ties.base import Delivery, GrowingTie, Guide, Socket, Tie, parts_of
from pyomo_dr.dispatch.ties.choice import Directly, Preference, choose, make_ties
from pyomo_dr.fleet.oracle import Oracle
from pyomo_dr.lp.engine import Answer, Engine
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.projection import add_slack

MakeEngine = Callable[[Program], Engine]


@dataclass(frozen=True)
class Link:
    """A port, its rows, and its ties. `slack` lets the power depart from the ties' sum."""

    port: Port
    socket: Socket
    ties: list[Tie]
    slack: Ints  # up in each period and then down; held at 0 unless a feasible dispatch is sought

    @property
    def is_exact(self) -> bool:
        """Whether the master holds all that the fleet can do."""
        return not any(isinstance(tie, GrowingTie) for tie in self.ties)

    @property
    def size(self) -> float:
        """About the most power that the fleet has in a period, in the port's unit."""
        return self.socket.oracle.size / self.port.kilowatts


@dataclass(frozen=True)
class Dispatch:
    """A solution of the master, and what each tie of each link delivers in it."""

    answer: Answer
    deliveries: list[list[Delivery]]


def loaded(host: Host, make_engine: MakeEngine) -> tuple[Engine, Tangents]:
    """Put a host's constraints and objective into a solver."""
    engine = make_engine(host.program)
    engine.set_costs(np.arange(len(host.costs)), host.costs)
    return engine, Tangents(engine, host)


class Master:
    """An LP of which every solution is deliverable. Growing ties bring it nearer the truth."""

    latest: Answer  # the last solution that `dispatch` was given

    def __init__(
        self, host: Host, make_engine: MakeEngine, preference: Preference = Preference.BY_SIZE
    ) -> None:
        self.host, self._changed = host, True
        self.engine, self.tangents = loaded(host, make_engine)
        choices = zip(host.ports, choose(host, preference), strict=True)
        self.links = [self._link(port, directly) for port, directly in choices]
        self.growing = [t for link in self.links for t in link.ties if isinstance(t, GrowingTie)]

    def fix_integers(self, values: Floats) -> None:
        """Hold the integer variables at these values."""
        self._changed = True
        self.engine.set_bounds(self.host.integers, values, values)

    def dispatch(self, answer: Answer) -> Dispatch:
        """Note what the loads do in the latest solution."""
        self.latest, self._changed = answer, False
        return Dispatch(
            answer, [[tie.delivery(answer) for tie in link.ties] for link in self.links]
        )

    def is_at(self, dispatch: Dispatch) -> bool:
        """Whether a dispatch is the latest solution, with nothing changed since."""
        return dispatch.answer.values is self.latest.values and not self._changed

    def schedules(self, dispatch: Dispatch) -> dict[str, Schedule]:
        """Return each fleet's schedules, by the name of its port."""
        schedules = {}
        for link, deliveries in zip(self.links, dispatch.deliveries, strict=True):
            port = link.port
            requested = dispatch.answer.values[port.columns] * port.kilowatts
            delivered = np.sum([delivery.profile for delivery in deliveries], axis=0)
            build = partial(_by_load, link.socket.oracle, deliveries)
            schedule = Schedule(port.real_fleet or port.fleet, requested, delivered[:-1], build)
            schedule.total_cost = float(delivered[-1])
            schedules[port.name] = schedule
        return schedules

    def directions(self, duals: Floats) -> dict[str, Floats]:
        """Return what each fleet should maximise at some duals, by the name of its port."""
        return {link.port.name: link.socket.direction(duals) for link in self.links}

    def worth(self, dispatch: Dispatch) -> float:
        """Return what the growing ties deliver, valued at the solution's own prices."""
        return sum(
            float(link.socket.direction(dispatch.answer.duals) @ delivery.profile)
            for link, deliveries in zip(self.links, dispatch.deliveries, strict=True)
            for tie, delivery in zip(link.ties, deliveries, strict=True)
            if isinstance(tie, GrowingTie)
        )

    def support(self, duals: Floats) -> Floats:
        """Return the most that the growing ties' loads can be worth at each row of duals."""
        supports = (tie.support(tie.socket.direction(duals)) for tie in self.growing)
        return sum(supports, np.zeros(len(duals)))

    def estimate(self, duals: Floats) -> Floats:
        """Return about the same, more quickly. Nothing may have changed since the last solution."""
        estimates = (tie.estimate(self.latest, tie.socket.direction(duals)) for tie in self.growing)
        return sum(estimates, np.zeros(len(duals)))

    def extend(self, answer: Answer, best_duals: Floats, gap: float, seeking: bool = False) -> bool:
        """Have every growing tie offer more, and tell whether any did.

        The `gap` is absolute. `Guide` explains the other arguments.
        """
        self._changed = True
        stake = sum(
            link.size * np.abs(best_duals[link.socket.rows[: len(link.port.columns)]]).sum()
            for link in self.links
        )
        market: dict[int, Floats] = {}
        for link in self.links:
            periods = link.port.fleet.periods
            market[periods] = market.get(periods, 0.0) + link.socket.direction(best_duals)
        doubt = max(gap, 0.0) / stake if stake else 1.0
        guide = Guide(answer, best_duals, doubt, market, seeking)
        return sum(tie.extend(guide) for tie in self.growing) > 0

    def _link(self, port: Port, directly: Directly) -> Link:
        socket = Socket(self.engine, port)
        slack = add_slack(self.engine, socket.rows, cost=0.0, most=0.0)
        return Link(port, socket, make_ties(socket, directly, len(self.host.ports)), slack)


def _by_load(oracle: Oracle, deliveries: list[Delivery]) -> Floats:
    return oracle.by_load(parts_of(deliveries))
