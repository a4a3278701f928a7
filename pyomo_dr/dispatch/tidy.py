"""Among the optimal dispatches, finding one in which the loads do least."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Floats, sparse
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.master import Dispatch, Master
from pyomo_dr.dispatch.search import Outcome
from pyomo_dr.lp.engine import OPTIMAL, Answer

PASSES = 4  # of transfers back towards the baseline, at most
WORTHWHILE = 0.01  # share of the loads' activity that a pass must undo for another to follow
MANY_COSTS = 0.5  # new costs for each of the host's rows, from which a fresh start beats a warm one


def tidy(master: Master, outcome: Outcome, budget: Budget) -> Outcome:
    """Undo what the loads do for nothing, at no cost. The master is of no further use.

    The outcome must be that of the master's latest solution. Whatever that solution's duals put a
    price on is held where it is, and the objective becomes the loads' distance from their baseline.
    """
    passes = _Passes(master, outcome.dispatch, budget)
    passes.return_to_baseline()
    if passes.net():  # what a store no longer wastes, it need not have taken
        passes.return_to_baseline()
    answer = replace(passes.dispatch.answer, duals=outcome.dispatch.answer.duals)
    objective = master.host.objective(answer.values)
    return replace(
        outcome,
        dispatch=replace(passes.dispatch, answer=answer),
        objective=objective,
        bound=min(outcome.bound, objective),
    )


class _Passes:
    """Solves among the optima. If one fails, `dispatch` stays, which is optimal all the same."""

    def __init__(self, master: Master, dispatch: Dispatch, budget: Budget) -> None:
        self.master, self.dispatch, self.budget = master, dispatch, budget
        self.ties = [tie for link in master.links for tie in link.ties]
        self.duals: Floats = master.latest.duals
        self.failed = False
        engine, host = master.engine, master.host
        free = engine.hold_optimum(master.latest)
        master.tangents.hold(master.latest)
        _keep_worth(master, master.latest)
        for tie in self.ties:
            tie.price_activity(free)
        if host.activity is not None:
            host.activity.minimise(engine, host.program, np.arange(len(host.costs)), free)

    def return_to_baseline(self) -> None:
        """Move the loads back for as long as that undoes much."""
        for _ in range(PASSES):
            offered = sum(tie.offer_return(self.master.latest, self.duals) for tie in self.ties)
            if not self._solve():
                return
            if sum(tie.returned(self.master.latest) for tie in self.ties) <= WORTHWHILE * offered:
                return

    def net(self) -> bool:
        """End any charging and discharging at once that gains nothing. Tell if there was some."""
        if self.failed:
            return False
        offered = sum(tie.offer_netting(self.master.latest, self.duals) for tie in self.ties)
        return offered > 0 and self._solve()

    def _solve(self) -> bool:
        engine, rows = self.master.engine, len(self.master.host.program.row_lower)
        afresh = bool(np.count_nonzero(engine.costs) > MANY_COSTS * rows)
        answer = engine.solve(seconds=self.budget.time_left, afresh=afresh)
        self.failed = answer.status != OPTIMAL
        if not self.failed:
            self.dispatch = self.master.dispatch(answer)
        return not self.failed


def _keep_worth(master: Master, answer: Answer) -> None:
    """Let the fleets that are not held by their own rows cost no more, at a solution's prices."""
    width = len(master.engine.costs)
    rows = [
        master.engine.placed(answer.duals[link.socket.rows][None], link.port.coordinates)
        for link in master.links
        if not link.is_exact
    ]
    row = sum(rows, sparse.csr_array((1, width)))
    if row.nnz:
        row = row / np.abs(row.data).max()
        master.engine.add_rows(row, np.array([-np.inf]), row @ answer.values)
