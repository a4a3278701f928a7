"""Models with integer variables: commit against a relaxation, then dispatch for real."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Floats, sparse, sparse_row_sizes
from pyomo_dr.bids.outer import aggregate
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.feasibility import FleetsInfeasibleError, OutOfTimeError, first_answer
from pyomo_dr.dispatch.goal import Goal
from pyomo_dr.dispatch.host import Port
from pyomo_dr.dispatch.master import Link, MakeEngine, Master, loaded
from pyomo_dr.dispatch.search import LIMIT, OPTIMAL, STALLED, Outcome, optimize
from pyomo_dr.dispatch.ties.base import Socket
from pyomo_dr.dispatch.ties.choice import ALL_DIRECTLY, make_ties
from pyomo_dr.errors import InfeasibleError, UnsolvedError
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.lp.engine import INFEASIBLE, STOPPED, Answer


class Relaxation:
    """The integer model. A fleet that is tied directly is exact in it.

    Any other is its outer polytope and the cuts found so far.
    """

    def __init__(self, master: Master, make_engine: MakeEngine) -> None:
        self.engine, self.tangents = loaded(master.host, make_engine)
        self.engine.set_integers(master.host.integers)
        self._outer: list[Link] = []
        for link in master.links:
            if not link.is_exact:
                self._outer.append(link)
                self._limit(link.port, aggregate(link.port.fleet))
                if link.port.outer is not None:
                    self._limit(link.port, link.port.outer)
            else:
                make_ties(Socket(self.engine, link.port), ALL_DIRECTLY, len(master.links))

    def learn(self, duals: Floats) -> None:
        """Add the fleets' supports at the master's duals."""
        for link in self._outer:
            direction = link.socket.direction(duals[None])
            support = link.socket.oracle.worth(direction)
            self._add_rows(link.port, sparse.csr_array(direction), support)

    def solve(self, seconds: float) -> Answer:
        """Solve. At a limit, the answer may lack values."""
        answer = self.tangents.solve(seconds)
        return answer if answer.status in (INFEASIBLE, STOPPED) else answer.require("the model")

    def _limit(self, port: Port, polytope: Polytope) -> None:
        rows, sides = polytope.scaled()
        self._add_rows(port, rows, sides)
        if polytope.priced:
            planes = [
                sparse.csr_array(polytope.cost_slopes),
                -np.ones((len(polytope.cost_intercepts), 1)),
            ]
            self._add_rows(port, sparse.hstack(planes, format="csr"), -polytope.cost_intercepts)

    def _add_rows(self, port: Port, rows: sparse.csr_array, sides: Floats) -> None:
        """Add `rows @ profile <= sides`, for a profile in kW that may end with the cost in $."""
        width = min(rows.shape[1], len(port.coordinates))
        rows = rows[:, :width] @ sparse.diags_array(port.units[:width])
        sizes = sparse_row_sizes(rows)
        matrix = self.engine.placed(sparse.diags_array(1 / sizes) @ rows, port.coordinates)
        self.engine.add_rows(matrix, np.full(len(sides), -np.inf), sides / sizes)


def commit(
    master: Master, relaxation: Relaxation, goal: Goal, mip_goal: Goal, tries: int, budget: Budget
) -> Outcome:
    """Alternate between the relaxation, for a commitment and a bound, and that one's dispatch.

    The dispatch's prices give cuts with which the relaxation values this commitment truly, or
    rules it out; so none needs to be tried twice.
    """
    search = _Commitments(master, relaxation, mip_goal, tries, budget)
    while not (status := search.verdict()):
        commitment = search.propose()
        if commitment is not None and not search.closed:
            search.dispatch(commitment, goal)
    assert search.best is not None
    bound = min(search.bound, search.best.objective)
    by_solver = (search.stopped or search.solver_gap_is_wider) and budget.time_left > 0
    return replace(search.best, bound=bound, status=status, solvers_own_limit=by_solver)


class _Commitments:
    """The commitments tried so far, the best dispatch among them, and the relaxation's bound."""

    def __init__(
        self, master: Master, relaxation: Relaxation, goal: Goal, tries: int, budget: Budget
    ) -> None:
        self.master, self.relaxation, self.goal, self.budget = master, relaxation, goal, budget
        self.tries_left = tries
        self.best: Outcome | None = None
        self.bound = -np.inf
        self.solver_gap_is_wider = False  # whether the solver, by its own options, stops too soon
        self.stopped = False  # whether the solver met a limit
        self.exhausted = False  # whether the relaxation has nothing new to propose
        self._tried: set[bytes] = set()
        self._failure: InfeasibleError | None = None

    @property
    def closed(self) -> bool:
        """Whether the best dispatch is within the gap of the bound."""
        best = self.best
        return best is not None and best.objective - self.bound <= self.goal.allowed(best.objective)

    def verdict(self) -> str | None:
        """The stopping rule: return the search's status if it is over."""
        if self.best is None:
            if self.stopped or self.budget.spent:
                raise OutOfTimeError
            if self.exhausted:
                raise UnsolvedError(
                    "the solver's precision cannot rule out a commitment that fails"
                ) from self._failure
            return None
        if self.closed:
            return OPTIMAL
        if self.stopped or self.budget.spent or self.tries_left <= 0:
            return LIMIT
        if not self.exhausted:
            return None
        return LIMIT if self.solver_gap_is_wider else STALLED

    def propose(self) -> Floats | None:
        """Solve the relaxation, and return its commitment if that is new."""
        answer = self.relaxation.solve(self.budget.time_left)
        self.budget.count_round()
        self.tries_left -= 1
        if answer.status == INFEASIBLE:
            if self.best is None:
                raise self._failure or self._why_infeasible()
            self.exhausted = True
            return None
        self.stopped = answer.status == STOPPED
        self.bound = max(self.bound, answer.bound + self.master.host.constant)
        if len(answer.values) == 0:
            return None
        value = self.master.host.objective(answer.values)
        self.solver_gap_is_wider = value - self.bound > self.goal.allowed(value)
        commitment = answer.values[self.master.host.integers].round() + 0.0
        refined = self.relaxation.tangents.touch(answer.values)
        if commitment.tobytes() in self._tried:
            self.exhausted = self.best is None or not (refined or self._narrow_gap(self.best))
            return None
        self._tried.add(commitment.tobytes())
        return commitment

    def dispatch(self, commitment: Floats, goal: Goal) -> None:
        """Find a commitment's best deliverable dispatch, and teach the relaxation its worth."""
        self.master.fix_integers(commitment)
        if self.best is None:  # the relaxation may have used up the time
            self.budget.start_over()
        try:
            outcome = optimize(self.master, goal, self.budget)
        except OutOfTimeError:
            self.stopped = True
            return
        except InfeasibleError as error:
            self._failure = error
            if isinstance(error, FleetsInfeasibleError):
                self.relaxation.learn(error.duals)
            return
        self.relaxation.tangents.touch(outcome.dispatch.answer.values)
        self.relaxation.learn(outcome.dispatch.answer.duals)
        if self.best is None or outcome.objective < self.best.objective:
            self.best = outcome

    def _narrow_gap(self, best: Outcome) -> bool:
        """The solver's gap is of an objective without its constant, and so may be too wide."""
        return self.relaxation.engine.narrow_gap(self.goal.allowed(best.objective) / 2)

    def _why_infeasible(self) -> InfeasibleError:
        """Blame the fleets if they fail even with the integer variables relaxed."""
        try:
            first_answer(self.master, self.budget)
        except InfeasibleError as error:
            return error
        return InfeasibleError("the model is infeasible: no choice of its integer variables fits")
