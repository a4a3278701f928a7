"""Column generation: the optimum of a continuous model over what its fleets can deliver."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.compiled import CompiledModel
from pyomo_dr.dispatch.tangents import Tangents
from pyomo_dr.dispatch.tie import Tie
from pyomo_dr.errors import InfeasibleError, SolverError, listing
from pyomo_dr.fleet.runners import progress
from pyomo_dr.lp.engine import INFEASIBLE, TIME_LIMIT, Answer

BLENDS = (0.0, 0.5, 0.8, 0.95)  # shares of the best prices so far
# Tangents give prices less precisely than costs. In a model with few enough squares, they are
# refined on until the marginal costs are within PRICE_GAPS times the gap.
PRICE_GAPS, PRICE_ROUNDS, PRICE_SQUARES = 10, 12, 1_000
NO_SLACK = 1e-9  # of a fleet's size
NO_GAP = 1e-9  # in the scaled objective, for one near zero


@dataclass(frozen=True)
class Outcome:
    """A deliverable solution, its scaled objective, a bound on that, and why the search ended."""

    answer: Answer
    objective: float
    bound: float
    status: str


def allowance(objective: float, gap: float) -> float:
    """Return how far the bound may lie below an objective."""
    return max(gap * abs(objective), NO_GAP)


class DualBound:
    """The best Lagrangian bound so far: the model's cost at some prices, less the fleets' worth.

    A master's prices swing from round to round. So the fleets are also asked at blends of them
    with the best so far, which finds the optimum's vertices much sooner. The model's part is
    concave in the prices, so the same blend of its two values is a bound on it.
    """

    def __init__(self, ties: list[Tie]) -> None:
        self.ties, self.best = ties, -np.inf
        self._centre: tuple[Floats, float] | None = None

    def update(self, answer: Answer, value: float) -> float:
        """Ask the fleets about a solution of the master, and return the bound at its own prices."""
        value += sum(float(tie.worth(answer).sum()) for tie in self.ties)
        shares = np.array(BLENDS if self._centre else BLENDS[:1])
        old_duals, old_value = self._centre or (answer.duals, value)
        duals = answer.duals + shares[:, None] * (old_duals - answer.duals)
        values = value + shares * (old_value - value)
        bounds = values - sum(tie.support(duals) for tie in self.ties)
        if bounds[top := bounds.argmax()] > self.best:
            self.best, self._centre = float(bounds[top]), (duals[top], values[top])
        return float(bounds[0])


class Master:
    """The model with each fleet's power tied to its vertices, and its squares as tangents."""

    def __init__(self, model: CompiledModel, solver: Any, options: dict[str, Any]) -> None:
        self.model = model
        self.engine = model.engine(solver, options)
        self.tangents = Tangents(self.engine, model)
        self.ties = [Tie(self.engine, model, block) for block in model.fleet_blocks]

    def fix_integers(self, values: Floats) -> None:
        """Hold the integer variables at these values."""
        self.engine.set_bounds(self.model.integers, values, values)

    def optimize(self, gap: float, budget: Budget) -> Outcome:
        """Search until the gap closes or the budget is spent, but at least to one solution."""
        answer = self._first_answer(budget)
        best, dual = (np.inf, answer), DualBound(self.ties)
        status, polished = "limit", 0
        for _ in progress(count(), None, "dispatching"):
            objective = self.model.objective(answer.values)
            errors, allowed = self.tangents.errors(answer.values), allowance(objective, gap)
            # For this round's duals to be prices, its own bound must close, not just the best.
            closed = objective - dual.update(answer, objective - float(errors.sum())) <= allowed
            if closed or objective < best[0]:
                best = objective, answer
            if budget.spent:
                break
            rough = self.tangents.mispriced(answer.values, PRICE_GAPS * gap)
            rough &= len(rough) <= PRICE_SQUARES
            polished += closed
            if closed and (polished > PRICE_ROUNDS or not rough.any()):
                break
            rough |= errors > allowed / (2 * max(1, int((errors > 0).sum())))
            extended = not closed and self._extend(answer)
            if not self.tangents.refine(answer, rough) and not extended:
                status = "stalled"
                break
            answer = self.tangents.solve(budget.time_left)
            if answer.status == TIME_LIMIT and budget.time_left < np.inf:
                break
            budget.count_round()
            answer.require("the model")
        objective, answer = best
        if objective - dual.best <= allowance(objective, gap):
            status = "optimal"
        return Outcome(answer, objective, min(dual.best, objective), status)

    def _extend(self, answer: Answer) -> bool:
        return sum(tie.extend(answer) for tie in self.ties) > 0

    def _first_answer(self, budget: Budget) -> Answer:
        answer = self.tangents.solve()
        budget.count_round()
        if answer.status == INFEASIBLE:
            if not self.ties:
                raise InfeasibleError("the model is infeasible")
            self._find_feasible(budget)
            answer = self.tangents.solve()
            budget.count_round()
        return answer.require("the model")

    def _find_feasible(self, budget: Budget) -> None:
        """Generate vertices until the ties need no slack; nothing else has a cost meanwhile."""
        engine, costs = self.engine, self.engine.costs.copy()
        columns = np.arange(len(costs))
        slack = np.concatenate([tie.slack for tie in self.ties])
        engine.set_costs(columns, np.isin(columns, slack).astype(float))
        for tie in self.ties:
            tie.allow_slack(np.full(len(tie.slack), np.inf))
        left: Floats = np.zeros(len(costs))
        try:
            left = self._least_slack(budget)
        finally:
            engine.set_costs(columns, costs)
            for tie in self.ties:
                tie.allow_slack(left[tie.slack].clip(0.0))

    def _least_slack(self, budget: Budget) -> Floats:
        dual = DualBound(self.ties)
        for _ in progress(count(), None, "seeking a feasible dispatch"):
            answer = self.engine.solve()
            budget.count_round()
            if answer.status == INFEASIBLE:
                raise InfeasibleError("the model is infeasible, whatever its fleets do")
            values = answer.require("the search for a feasible dispatch").values
            slacks = np.array([values[tie.slack].sum() for tie in self.ties])
            if slacks.sum() <= NO_SLACK:
                return values
            if dual.update(answer, slacks.sum()) >= 0.99 * slacks.sum() or not self._extend(answer):
                break
        if slacks.sum() <= 100 * NO_SLACK:  # within the solver's own tolerance
            return values
        if dual.best <= 0:
            raise SolverError("the solver's precision ran out before it could settle feasibility")
        faults = [(t, s) for t, s in zip(self.ties, slacks, strict=True) if s > 0.02 * slacks.max()]
        misses = listing(f"{tie.block.name} by {s * tie.size:.4g} kW" for tie, s in faults)
        raise InfeasibleError(
            f"the model is infeasible: it needs more than the loads can do, of {misses} "
            "(summed over the periods)",
            [tie.block.name for tie, _ in faults],
        )
