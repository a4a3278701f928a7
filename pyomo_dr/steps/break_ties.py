"""The step that picks, among the optimal dispatches, one in which the loads do least.

By complementary slackness, the optima are the solutions in which every variable and constraint with
a reduced cost or a dual other than 0 stays where it is. So those are fixed, and the objective
becomes the loads' distance from their baseline.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import sparse
from pyomo_dr.decomposition.master import Dispatch, Master
from pyomo_dr.decomposition.solver import MasterResult
from pyomo_dr.lp.engine import OPTIMAL, Answer
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import Tolerance

# Transfers only lead part of the way back at once, so they get up to PASSES, for as long as each
# undoes the share WORTHWHILE of the activity on offer.
PASSES, WORTHWHILE = 4, 0.01
# With so many new costs for each of the problem's rows, presolve beats the old basis, and at times
# by ten times. With fewer, as on a large grid, the basis is the better start.
MANY_COSTS = 0.5


def break_ties(problem: Problem, settings: Settings, solve: Solve) -> Result:
    """Solve, and then undo what the loads do for nothing, unless a limit has been reached.

    If that should lose value, as the solver's tolerances may let it, the first result stands.
    """
    result = solve(problem, settings)
    wanted = settings.break_ties and (problem.fleets or problem.activity)
    can = isinstance(result, MasterResult) and result.is_latest and not settings.limit_reached()
    if not (wanted and can):
        return result
    assert isinstance(result, MasterResult)
    master = result.master
    dispatch = _least_activity(master, settings)
    objective = problem.objective(dispatch.answer.values)
    if _loses_value(problem, result, objective, settings):
        return result
    return replace(
        result,
        answer=replace(dispatch.answer, duals=result.answer.duals),
        objective=objective,
        bound=min(result.bound, objective),
        dual_gap=result.dual_gap + abs(objective - result.objective),
        schedules=master.schedules(dispatch),
    )


def _loses_value(problem: Problem, result: Result, objective: float, settings: Settings) -> bool:
    """Tell whether a new objective is worse than a result's by more than the gap, or opens it."""
    overall, bound = Tolerance.overall(problem, settings), result.bound
    if overall.acceptable(result.objective, bound) and not overall.acceptable(objective, bound):
        return True
    return not Tolerance.of(problem, settings).acceptable(objective, result.objective)


def _least_activity(master: Master, settings: Settings) -> Dispatch:
    """Search the optima of the master's latest solve. If a pass fails, the one before it stands."""
    dispatch, engine = master.latest, master.engine
    assert dispatch is not None
    duals, rows = dispatch.answer.duals, len(master.problem.program.row_lower)
    _confine_to_optima(master, dispatch.answer)
    for _ in range(PASSES):
        offered = sum(columns.offer_return(dispatch.answer, duals) for columns in master.columns)
        afresh = bool(np.count_nonzero(engine.costs) > MANY_COSTS * rows)
        answer = engine.solve(seconds=settings.seconds_left, afresh=afresh)
        if answer.status != OPTIMAL:
            break
        dispatch = master.read(answer)
        if sum(columns.returned(answer) for columns in master.columns) <= WORTHWHILE * offered:
            break
    return dispatch


def _confine_to_optima(master: Master, optimum: Answer) -> None:
    """Leave the master only its optima, with the loads' activity as the objective."""
    engine, problem = master.engine, master.problem
    master.reusable = False
    free = engine.hold_optimum(optimum)
    master.linking.hold(optimum.duals)
    master.tangents.hold(optimum)
    engine.set_bounds(
        problem.shares, optimum.values[problem.shares], optimum.values[problem.shares]
    )
    _keep_the_bill(master, optimum)
    for columns in master.columns:
        columns.charge_for_activity(free)
    if problem.activity is not None:
        problem.activity.minimise(engine, problem.program, np.arange(problem.width), free)


def _keep_the_bill(master: Master, optimum: Answer) -> None:
    """Add a row by which the fleets with generated columns pay no more at the optimum's prices."""
    links = [
        link for link in master.links if not master.choice.is_direct(link.block.name, link.oracle)
    ]
    if links:
        prices = np.concatenate([optimum.duals[link.rows] for link in links])
        columns = np.concatenate([link.block.columns for link in links])
        if prices.any():
            row = master.engine.placed(sparse.csr_array([prices / np.abs(prices).max()]), columns)
            master.engine.add_rows(row, np.array([-np.inf]), row @ optimum.values)
