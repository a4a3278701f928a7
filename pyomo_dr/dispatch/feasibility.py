"""Finding a first deliverable dispatch, where the loads' baseline does not fit the model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.bound import DualBound
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.master import Dispatch, Link, Master
from pyomo_dr.errors import InfeasibleError, SolverError, UnsolvedError, listing
from pyomo_dr.fleet.runners import progress
from pyomo_dr.lp.engine import INFEASIBLE, STOPPED, Answer

WHOLE = 1e4  # the cost of a slack of a fleet's whole size in one period
NO_SLACK, LITTLE_SLACK = 1e-9, 1e-7  # of that size: what is sought, and what will do
SLOW_ROUNDS, STALLED_ROUNDS = 5, 30  # in which the slack must halve, and lose a twentieth


class OutOfTimeError(SolverError):
    """A limit was reached before there was any dispatch to return."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "no deliverable dispatch was found within the limits on time and rounds; raise them"
        )


class FleetsInfeasibleError(InfeasibleError):
    """The fleets cannot do what the model needs. The master's `duals` prove it."""

    duals: Floats


@dataclass(frozen=True)
class Slack:
    """By how much a dispatch's power departs from its loads', and a bound below any such amount.

    Both are sums over the fleets and periods, as shares of each fleet's size.
    """

    dispatch: Dispatch
    amount: float
    bound: float
    duals: Floats  # those that prove the bound


def first_answer(master: Master, budget: Budget) -> Answer:
    """Solve the master, after growing its ties until it has a solution, if need be."""
    answer = master.tangents.solve(budget.time_left)
    budget.count_round()
    if answer.status == INFEASIBLE:
        if not master.links:
            raise InfeasibleError("the model is infeasible")
        _keep_or_blame(master, least_slack(master, budget), budget)
        answer = master.tangents.solve(budget.time_left)
        budget.count_round()
    if answer.status == STOPPED:
        raise OutOfTimeError
    return answer.require("the model")


def least_slack(
    master: Master,
    budget: Budget,
    sought: float = NO_SLACK,
    enough: float = LITTLE_SLACK,
    precision: float = 0.01,
) -> Slack:
    """Let the fleets' power depart from their ties, and minimise that alone.

    It ends at the slack `sought`, or at `enough` once it slows down. A slack that cannot vanish
    is found to the relative `precision`.
    """
    bound = DualBound(master)
    gaps: list[float] = []
    slow = False  # whether it has ever been

    def shrank(factor: float, rounds: int) -> bool:
        return len(gaps) <= rounds or gaps[-1] <= factor * gaps[-1 - rounds]

    with _only_slack_costs(master):
        for _ in progress(count(), None, "seeking a feasible dispatch"):
            dispatch = master.dispatch(_solve_for_slack(master, budget))
            amount = float(master.engine.costs @ dispatch.answer.values) / WHOLE
            if amount <= sought:
                break
            bound.update(dispatch, amount * WHOLE)
            least = bound.best / WHOLE
            gaps.append(amount - max(least, 0.0))
            settled = amount <= enough and not shrank(0.5, SLOW_ROUNDS)
            settled |= least > LITTLE_SLACK and gaps[-1] <= precision * amount
            if settled or budget.spent or not shrank(0.95, STALLED_ROUNDS):
                break
            slow |= not shrank(0.5, SLOW_ROUNDS)
            seeking = slow and least <= LITTLE_SLACK
            if not master.extend(dispatch.answer, bound.duals, gaps[-1] * WHOLE, seeking):
                break
    return Slack(dispatch, amount, bound.best / WHOLE, bound.duals)


@contextmanager
def _only_slack_costs(master: Master) -> Iterator[None]:
    engine = master.engine
    priced = np.flatnonzero(engine.costs)
    costs, slack = engine.costs[priced], np.concatenate([link.slack for link in master.links])
    zeros = np.zeros(len(slack))
    engine.set_costs(priced, np.zeros(len(priced)))
    for link in master.links:
        engine.set_costs(link.slack, np.full(len(link.slack), WHOLE / link.size))
    engine.set_bounds(slack, zeros, zeros + np.inf)
    try:
        yield
    finally:
        engine.set_bounds(slack, zeros, zeros)
        engine.set_costs(slack, zeros)
        engine.set_costs(priced, costs)


def _solve_for_slack(master: Master, budget: Budget) -> Answer:
    answer = master.engine.solve(seconds=budget.time_left)
    budget.count_round()
    if answer.status == INFEASIBLE:
        raise InfeasibleError("the model is infeasible, whatever its fleets do")
    if answer.status == STOPPED:
        raise OutOfTimeError
    return answer.require("the search for a feasible dispatch")


def _keep_or_blame(master: Master, slack: Slack, budget: Budget) -> None:
    """Leave the master a slack that is only rounding; raise the reason for any other."""
    values = slack.dispatch.answer.values
    if slack.amount <= LITTLE_SLACK:
        for link in master.links:
            left = values[link.slack].clip(0.0)
            master.engine.set_bounds(link.slack, np.zeros(len(left)), left)
        return
    if slack.bound <= 0:
        if budget.spent:
            raise OutOfTimeError
        raise UnsolvedError("the solver's precision ran out before it could settle feasibility")
    shares = {link.port.name: values[link.slack].sum() / link.size for link in master.links}
    faults = [link for link in master.links if shares[link.port.name] > 0.02 * max(shares.values())]
    misses = listing(
        f"{link.port.name} by {values[link.slack].sum() * link.port.kilowatts:.4g} kW"
        for link in faults
    )
    error = FleetsInfeasibleError(
        f"the model is infeasible: it needs more than the loads can do, of {misses} "
        f"(summed over the periods; most in {_worst_period(faults[0], values)})",
        [link.port.name for link in faults],
    )
    error.duals = slack.duals
    raise error


def _worst_period(link: Link, values: Floats) -> str:
    worst = int(values[link.slack].reshape(2, -1).sum(axis=0).argmax())
    return f"period {worst}" if worst < len(link.port.columns) else "the limit on its cost"
