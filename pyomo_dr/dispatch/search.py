"""The search for the optimum of a continuous model over what its fleets can deliver."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.dispatch.bound import DualBound
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.feasibility import first_answer
from pyomo_dr.dispatch.goal import Goal
from pyomo_dr.dispatch.master import Dispatch, Master
from pyomo_dr.dispatch.schedule import Schedule
from pyomo_dr.errors import SolverError
from pyomo_dr.fleet.runners import progress
from pyomo_dr.lp.engine import OPTIMAL as SOLVED
from pyomo_dr.lp.engine import STOPPED, UNBOUNDED, Answer

OPTIMAL, LOCAL, LIMIT, STALLED = "optimal", "locally optimal", "limit", "stalled"
# Tangents give prices less precisely than costs. In a model with few enough squares, they are
# refined on, and the ties with them, until the marginal costs are within PRICE_GAPS times the gap.
PRICE_GAPS, PRICE_ROUNDS, PRICE_SQUARES = 10, 12, 1_000
SLOW_ROUNDS, STALLED_ROUNDS = 3, 40  # in which the gap must halve, and lose a twentieth


@dataclass(frozen=True)
class Outcome:
    """A deliverable dispatch, its objective, a bound on that, and why the search ended."""

    dispatch: Dispatch
    objective: float
    bound: float
    status: str
    solvers_own_limit: bool = False  # whether one of the solver's options is why
    rounded: bool = False  # whether loads that are not convex were held to patterns


@dataclass(frozen=True)
class Found:
    """An outcome and its master; and by each port's name, its schedules and what it maximises."""

    master: Master
    outcome: Outcome
    schedules: dict[str, Schedule]
    directions: dict[str, Floats]

    @classmethod
    def of(cls, master: Master, outcome: Outcome) -> Found:
        """Read the ports' parts off an outcome."""
        dispatch = outcome.dispatch
        schedules, directions = master.schedules(dispatch), master.directions(dispatch.answer.duals)
        return cls(master, outcome, schedules, directions)


def optimize(master: Master, goal: Goal, budget: Budget) -> Outcome:
    """Search until the gap closes or the budget is spent, but at least to one solution."""
    search = _Search(master, goal, budget)
    answer: Answer | None = first_answer(master, budget)
    budget.patient = False
    rounds = iter(progress(count(), None, "dispatching"))
    while True:
        next(rounds)
        if answer is not None:
            search.assess(answer)
        if status := search.verdict():
            return search.outcome(status)
        answer = search.advance()


class _Search:
    """Each round assesses a solution, asks for a verdict, and without one advances to the next."""

    def __init__(self, master: Master, goal: Goal, budget: Budget) -> None:
        self.master, self.goal, self.budget = master, goal, budget
        self.bound = DualBound(master, sampling=True)
        self.objective = np.inf
        self.gaps: list[float] = []  # absolute, after each round
        self.exhausted = False  # whether nothing is left to add to the master

    def assess(self, answer: Answer) -> None:
        """Bound the optimum by a solution's prices, and keep the solution if it is the best."""
        self.latest = self.master.dispatch(answer)
        self.latest_objective = self.master.host.objective(answer.values)
        self.errors = self.master.tangents.errors(answer.values)
        self.bound.update(self.latest, self.latest_objective - float(self.errors.sum()))
        self._note_gap()

    def verdict(self) -> str | None:
        """Return the search's status if it is over, which only a proven gap can tell."""
        status = self._stopping_rule()  # it reads the clock, so a second call may differ
        closed = self.gaps[-1] <= self.goal.allowed(self.objective)
        if not (self.bound.estimated and (status or closed)):
            return status
        self.bound.prove()
        self.gaps.pop()
        self.own_prices_hold = False
        self._note_gap()
        return self._stopping_rule()

    def _stopping_rule(self) -> str | None:
        """Return the status with which the latest gap would end the search, if any."""
        gap, cannot_go_on = self.gaps[-1], self.budget.spent or self.exhausted
        if gap <= self.goal.allowed(self.objective):
            return OPTIMAL if cannot_go_on or not self._mispriced().any() else None
        slow = len(self.gaps) >= self.goal.patience or not self._shrank(0.5, SLOW_ROUNDS)
        if gap <= self.goal.tolerated(self.objective) and (cannot_go_on or slow):
            return OPTIMAL
        if self.budget.spent:
            return LIMIT
        return STALLED if self.exhausted or not self._shrank(0.95, STALLED_ROUNDS) else None

    def advance(self) -> Answer | None:
        """Add to the master and solve it. Return None if there is nothing to add, or no time."""
        master, answer, allowed = self.master, self.latest.answer, self.goal.allowed(self.objective)
        coarse = self.errors > allowed / (2 * max(1, int((self.errors > 0).sum())))
        doubt = self.objective - self.bound.best
        extended = self.gaps[-1] > 0 and master.extend(answer, self.bound.duals, doubt)
        if not master.tangents.refine(answer, coarse | self._mispriced()) and not extended:
            self.exhausted = True
            return None
        answer = master.tangents.solve(self.budget.time_left)
        if answer.status == STOPPED:
            self.budget.end()
            return None
        self.budget.count_round()
        if answer.status in (SOLVED, UNBOUNDED):
            return answer.require("the model")
        return self._recover()

    def outcome(self, status: str) -> Outcome:
        """Return the best dispatch, with the duals that prove most about it."""
        dispatch = self.best
        if not self.own_prices_hold:
            dispatch = replace(dispatch, answer=replace(dispatch.answer, duals=self.bound.duals))
        return Outcome(dispatch, self.objective, min(self.bound.best, self.objective), status)

    def _note_gap(self) -> None:
        """Keep the latest solution if it is the best, or good enough, and record the gap."""
        objective = self.latest_objective
        allowed = self.goal.allowed(objective)
        if objective < self.objective or objective - self.bound.best <= allowed:
            self.best, self.objective = self.latest, objective
            self.own_prices_hold = objective - self.bound.latest <= allowed
        self.gaps.append(self.objective - max(self.bound.best, self.goal.least))

    def _recover(self) -> Answer | None:
        """Try again after a failure. Only rounding can be its cause, as there was a solution."""
        try:
            return first_answer(self.master, self.budget)
        except SolverError:
            self.exhausted = True
            return None

    def _mispriced(self) -> Bools:
        """Tell which squares are worth refining for the sake of their prices."""
        closed = np.count_nonzero(np.array(self.gaps) <= self.goal.allowed(self.objective))
        wanted = len(self.errors) <= PRICE_SQUARES and closed <= PRICE_ROUNDS
        values = self.latest.answer.values
        return wanted & self.master.tangents.mispriced(values, PRICE_GAPS * self.goal.gap)

    def _shrank(self, factor: float, rounds: int) -> bool:
        return len(self.gaps) <= rounds or self.gaps[-1] <= factor * self.gaps[-1 - rounds]
