"""Models with integer variables: commit against the outer polytopes, then dispatch for real."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.master import Master, Outcome, allowance
from pyomo_dr.dispatch.tangents import Tangents
from pyomo_dr.errors import InfeasibleError, SolverError
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.lp.engine import INFEASIBLE, TIME_LIMIT, Answer
from pyomo_dr.modeling.block import DemandResponseData


class Relaxation:
    """The integer model over the outer polytopes and the cuts found so far."""

    def __init__(self, master: Master, solver: Any, options: dict[str, Any]) -> None:
        self.model = model = master.model
        self.engine = model.engine(solver, options)
        self.engine.set_integers(model.integers)
        self.tangents = Tangents(self.engine, model)
        for block in model.fleet_blocks:
            self.limit(block, block.bid)

    def limit(self, block: DemandResponseData, polytope: Any) -> None:
        """Keep a block's power inside a polytope."""
        rows, sides = polytope.scaled()
        matrix = self.model.power_rows(block, rows, len(self.engine.costs))
        self.engine.add_rows(matrix, np.full(len(sides), -np.inf), sides / block.kilowatts)

    def learn(self, master: Master) -> None:
        """Add the fleets' supports at the master's last prices."""
        for tie in master.ties:
            if tie.cut is not None:
                self.limit(tie.block, Polytope([tie.cut.a], [tie.cut.b]))

    def solve(self, seconds: float, needed: bool) -> Answer:
        """Solve. If time runs out, the answer may lack values, unless they are `needed`."""
        answer = self.tangents.solve(seconds)
        while needed and answer.status == TIME_LIMIT and len(answer.values) == 0:
            if seconds > 1e9:  # the limit is the solver's own
                answer.require("the model")
            seconds = max(1.0, 2 * seconds)
            answer = self.tangents.solve(seconds)
        return answer if answer.status in (INFEASIBLE, TIME_LIMIT) else answer.require("the model")


def commit(
    master: Master, relaxation: Relaxation, gap: float, mip_gap: float, tries: int, budget: Budget
) -> Outcome:
    """Alternate between the relaxation, for a commitment and a bound, and that one's dispatch.

    The dispatch's last prices give cuts with which the relaxation values this commitment truly,
    or rules it out; so none needs to be tried twice.
    """
    model = master.model
    best: Outcome | None = None
    failure: InfeasibleError | None = None
    bound, status = -np.inf, "limit"
    tried: set[bytes] = set()
    while best is None or not (budget.spent or len(tried) >= tries):
        answer = relaxation.solve(budget.time_left, needed=best is None)
        budget.count_round()
        if answer.status == INFEASIBLE:
            if best is None:
                raise failure or _why_infeasible(master, budget)
            status = "stalled"
            break
        bound = max(bound, answer.bound)
        if best and best.objective - bound <= allowance(best.objective, mip_gap):
            break
        if best and len(answer.values) == 0:
            break
        values = answer.values[model.integers].round() + 0.0
        refined = relaxation.tangents.touch(answer.values)
        if values.tobytes() in tried:
            if refined and best:
                tries -= 1
                continue
            if best is None:
                raise SolverError(
                    "the solver's precision cannot rule out a commitment that fails"
                ) from failure
            status = "stalled"
            break
        tried.add(values.tobytes())
        master.fix_integers(values)
        try:
            outcome = master.optimize(gap, budget)
        except InfeasibleError as error:
            failure = error
        else:
            relaxation.tangents.touch(outcome.answer.values)
            best = outcome if best is None or outcome.objective < best.objective else best
            if best.objective - bound <= allowance(best.objective, mip_gap):
                break
        relaxation.learn(master)
    closed = best.objective - bound <= allowance(best.objective, mip_gap)
    return replace(best, bound=min(bound, best.objective), status="optimal" if closed else status)


def _why_infeasible(master: Master, budget: Budget) -> InfeasibleError:
    """Blame the fleets if they fail even with the integer variables relaxed."""
    try:
        master.optimize(1.0, budget)
    except InfeasibleError as error:
        return error
    return InfeasibleError("the model is infeasible: no choice of its integer variables fits")
