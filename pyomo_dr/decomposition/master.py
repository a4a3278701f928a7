"""The restricted master: a problem in a solver, with columns for what its loads have offered."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.decomposition.columns.base import Delivery, GeneratedColumns
from pyomo_dr.decomposition.columns.choice import Choice, make_columns
from pyomo_dr.decomposition.linking import Link, Linking
from pyomo_dr.decomposition.stabilisation import Duals
from pyomo_dr.decomposition.tangents import Tangents
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.lp.engine import Answer
from pyomo_dr.lp.interior_point import LEAST_COLUMNS
from pyomo_dr.lp.projection import add_slack
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.reserve import HeldReserve
from pyomo_dr.problem.schedule import Schedule
from pyomo_dr.problem.settings import MakeEngine


@dataclass(frozen=True)
class Dispatch:
    """A solution of the master, its true objective, and what the loads do in it.

    `underestimate` is by how much the LP's own objective is less, since it has tangents for
    squares. `worth` is `direction @ profile` at the solution's own duals, summed over the loads
    that have generated columns.
    """

    answer: Answer
    objective: float
    underestimate: float
    worth: float
    deliveries: list[Delivery]


class Master:
    """The restricted master: an LP of which every solution is deliverable.

    Each round of generated columns brings its optimum nearer the true one. The `artificial` columns
    let the fleets' columns depart from their loads' sum: first upwards for each linking row, and
    then downwards. They are held at 0, except in the search for a feasible dispatch.
    """

    def __init__(self, problem: Problem, make_engine: MakeEngine, choice: Choice) -> None:
        self.problem, self.choice = problem, choice
        self.engine = make_engine(problem.program)
        self.engine.lazy = problem.lazy
        if problem.width >= LEAST_COLUMNS:
            self.engine.prefer_interior_point()
        self.engine.set_costs(np.arange(problem.width), problem.costs)
        self.tangents = Tangents(self.engine, problem)
        self.linking = Linking(self.engine, problem.fleets)
        self.links = self.linking.links
        self.artificial = add_slack(self.engine, self.linking.rows, cost=0.0, most=0.0)
        self.columns = make_columns(self.linking, choice, problem.program)
        self.generated = [
            columns for columns in self.columns if isinstance(columns, GeneratedColumns)
        ]
        self.latest: Dispatch | None = None  # the last solution, while nothing has changed since
        self.reusable = True

    def can_take(self, problem: Problem) -> bool:
        """Tell whether a problem differs from this one's only in its bounds and its objective.

        The bounds of an enrolled share must stay, since the columns rely on them.
        """
        ours, new, shares = self.problem, problem.program, self.problem.shares
        same_rows = new.matrix is ours.program.matrix and problem.lazy is ours.lazy
        if not (self.reusable and same_rows and problem.fleets == ours.fleets):
            return False
        changed = (new.lower != ours.program.lower) | (new.upper != ours.program.upper)
        return not changed[shares].any()

    def restate(self, problem: Problem) -> None:
        """Go on with a problem that `can_take` accepts, keeping the basis and generated columns."""
        program, columns, zeros = problem.program, np.arange(problem.width), 0.0 * self.artificial
        self.engine.set_bounds(columns, program.lower, program.upper)
        self.engine.set_bounds(self.artificial, zeros, zeros)
        self.engine.set_costs(columns, problem.costs)
        if not self.tangents.suit(problem):
            self.tangents.remove()
            self.tangents = Tangents(self.engine, problem)
        self.problem, self.latest = problem, None

    def solve(self, seconds: float = np.inf) -> Answer:
        """Solve the LP, for at most so many seconds."""
        return self.tangents.solve(seconds)

    def read(self, answer: Answer) -> Dispatch:
        """Return the latest solution as a dispatch, with what the loads do in it."""
        deliveries, worth = [], 0.0
        for columns in self.columns:
            of_columns = columns.deliveries(answer)
            deliveries += of_columns
            if columns in self.generated:
                worth += sum(
                    float(d.link.direction(answer.duals) @ d.profile) + d.paid for d in of_columns
                )
        objective = self.problem.objective(answer.values)
        objective += float(self.engine.costs[self.artificial] @ answer.values[self.artificial])
        underestimate = float(self.tangents.errors(answer.values).sum())
        self.latest = Dispatch(answer, objective, underestimate, worth, deliveries)
        return self.latest

    def price(self, duals: Floats) -> Floats:
        """Return the most that the loads with generated columns are worth at each row of duals."""
        return sum((columns.price(duals) for columns in self.generated), np.zeros(len(duals)))

    def take_unproven(self) -> int:
        """Return how many answers the lanes have left to HiGHS since this was last asked."""
        count = sum(columns.unproven for columns in self.generated)
        for columns in self.generated:
            columns.unproven = 0
        return count

    def generate(self, answer: Answer, centre: Floats, gap: float, slow_to_fit: bool) -> bool:
        """Have the loads offer new columns, and tell whether any did.

        `answer` is the latest solution, `centre` the duals of the best bound, and `gap` the
        absolute distance to that bound. `slow_to_fit` tells whether the search for a feasible
        dispatch has slowed down.
        """
        if not self.generated:
            return False
        self.latest = None
        total: dict[Coordinates, Floats] = {}
        value = 0.0  # of the fleets' whole power, at the centre
        for link in self.links:
            at, direction = link.block.coordinates, link.direction(centre)
            total[at] = total.get(at, 0.0) + direction
            value += link.oracle.size * np.abs(direction[at.kilowatts]).sum()
        duals = Duals(answer, centre, gap / value if value else 1.0, total, slow_to_fit)
        return sum(columns.generate(duals) for columns in self.generated) > 0

    def schedules(self, dispatch: Dispatch) -> dict[str, Schedule]:
        """Return each fleet's schedules, by its name."""
        deliveries = defaultdict(list)
        for delivery in dispatch.deliveries:
            deliveries[delivery.link].append(delivery)
        values = dispatch.answer.values
        return {link.block.name: _schedule(link, deliveries[link], values) for link in self.links}

    def directions(self, duals: Floats) -> dict[str, Floats]:
        """Return what each fleet maximises at some duals, by its name."""
        return {link.block.name: link.direction(duals) for link in self.links}


def _schedule(link: Link, deliveries: Sequence[Delivery], values: Floats) -> Schedule:
    """Return a fleet's schedule, given the master's `values` and what its loads deliver."""
    block, delivered = link.block, np.sum([delivery.profile for delivery in deliveries], axis=0)
    requested, build = values[block.power] * block.kilowatts, partial(_by_load, link, deliveries)
    reserve, share = None, 1.0
    if block.enrolment is not None:
        share = block.enrolment.share(values)
        delivered += (1 - share) * block.enrolment.baseline
    if block.calls is not None:
        sold = values[block.reserves].clip(min=0.0) * block.kilowatts
        reserve = HeldReserve(
            block.calls,
            sold,
            delivered[block.coordinates.reserves],
            build,
            share * block.fleet.counts,
        )
    schedule = Schedule(
        block.fleet,
        requested,
        delivered[block.coordinates.power],
        reserve.power if reserve else build,
    )
    schedule.reserve, schedule.enrolled = reserve, share
    schedule.total_cost = float(delivered[block.coordinates.cost])
    return schedule


def _by_load(link: Link, deliveries: Sequence[Delivery]) -> Floats:
    return link.oracle.by_load(part for delivery in deliveries for part in delivery.schedules())
