"""Among the optimal dispatches, finding one in which the loads do least."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import sparse
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.master import Master
from pyomo_dr.dispatch.search import Outcome
from pyomo_dr.lp.engine import OPTIMAL, Answer

PASSES = 4  # of transfers back towards the baseline, at most
WORTHWHILE = 0.01  # share of the loads' activity that a pass must undo for another to follow


def tidy(master: Master, outcome: Outcome, budget: Budget) -> Outcome:
    """Undo what the loads do for nothing, at no cost. The master is of no further use.

    The outcome must be that of the master's latest solution. Whatever that solution's duals put a
    price on is held where it is, and the objective becomes the loads' distance from their baseline.
    """
    engine, optimum = master.engine, outcome.dispatch.answer
    latest = master.latest
    free = engine.hold_optimum(latest)
    master.tangents.hold(latest)
    _keep_worth(master, latest)
    ties = [tie for link in master.links for tie in link.ties]
    for tie in ties:
        tie.price_activity(free)
    if (host := master.host).activity is not None:
        host.activity.minimise(engine, host.program, np.arange(len(host.costs)), free)
    answer, dispatch = latest, outcome.dispatch
    for _ in range(PASSES):
        offered = sum(tie.offer_return(answer, latest.duals) for tie in ties)
        answer = engine.solve(seconds=budget.time_left, afresh=True)
        if answer.status != OPTIMAL:  # the dispatch so far is optimal all the same
            break
        dispatch = master.dispatch(answer)
        if sum(tie.returned(answer) for tie in ties) <= WORTHWHILE * offered:
            break
    waste = (tie.offer_netting(answer, latest.duals) for tie in ties)
    if answer.status == OPTIMAL and sum(waste, 0.0) > 0:
        answer = engine.solve(seconds=budget.time_left, afresh=True)
        dispatch = master.dispatch(answer) if answer.status == OPTIMAL else dispatch
    dispatch = replace(dispatch, answer=replace(dispatch.answer, duals=optimum.duals))
    objective = master.host.objective(dispatch.answer.values)
    return replace(
        outcome, dispatch=dispatch, objective=objective, bound=min(outcome.bound, objective)
    )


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
