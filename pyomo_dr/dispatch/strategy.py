"""Which search a host gets, and what to do if it finds nothing in time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.commitment import Relaxation, commit
from pyomo_dr.dispatch.feasibility import FleetsInfeasibleError, OutOfTimeError
from pyomo_dr.dispatch.goal import LONG_GAP, Goal
from pyomo_dr.dispatch.host import Host
from pyomo_dr.dispatch.master import MakeEngine, Master
from pyomo_dr.dispatch.search import OPTIMAL, Found, Outcome, optimize
from pyomo_dr.dispatch.tidy import tidy
from pyomo_dr.dispatch.ties.choice import Preference, needs_trial
from pyomo_dr.dispatch.ties.direct import DirectTie
from pyomo_dr.errors import UnsolvedError
from pyomo_dr.lp.implied import with_implied_bounds

TRIAL_ROUNDS = 8


@dataclass(frozen=True)
class Limits:
    """When to stop: the goals without and with integer variables, and what may be spent."""

    goal: Goal
    mip_goal: Goal
    commitments: int
    budget: Budget
    tidy: bool = True  # whether to go on to the optimum in which the loads do least

    def for_prices(self) -> Limits:
        """Return looser limits, for a search of which only the duals are wanted."""
        goal = replace(self.goal, enough=max(self.goal.enough, LONG_GAP), patience=0)
        return replace(self, goal=goal, tidy=False)


def find_dispatch(host: Host, make_engine: MakeEngine, limits: Limits) -> Found:
    """Return the best dispatch within the limits.

    A direct tie has nothing to show until its one solve ends. So that gets half of a time limit,
    and then ties take over that have a deliverable dispatch from the start.
    """
    own = np.ones(len(host.costs), dtype=bool)
    for port in host.ports:
        own[port.coordinates] = False
    host = replace(host, program=with_implied_bounds(host.program, own))
    tried = Master(host, make_engine, Preference.VERTICES) if needs_trial(host) else None
    if tried and (outcome := _trial(tried, limits)):
        return Found.of(tried, _tidied(tried, outcome, limits))

    master = Master(host, make_engine, Preference.DIRECT if tried else Preference.BY_SIZE)
    direct = any(isinstance(tie, DirectTie) for link in master.links for tie in link.ties)
    if direct and not len(host.integers):
        limits.budget.first_share = 0.5
    try:
        return _search(master, make_engine, limits)
    except OutOfTimeError:
        if not direct:
            raise
    limits.budget.start_over()
    return _search(tried or Master(host, make_engine, Preference.GROWING), make_engine, limits)


def _trial(master: Master, limits: Limits) -> Outcome | None:
    """Give vertices a few rounds. Return None if the direct tie should take over.

    Where they close the gap that soon, they are many times quicker. Where not, they are slower.
    """
    budget, trial = limits.budget, limits.budget.part(TRIAL_ROUNDS)
    try:
        outcome = optimize(master, limits.goal, trial)
    except (OutOfTimeError, UnsolvedError):
        return None
    except FleetsInfeasibleError:
        if trial.spent:  # so it may overstate what the loads lack
            return None
        raise
    if outcome.status != OPTIMAL and budget.has_room:
        return None
    budget.patient = False
    return outcome


def _search(master: Master, make_engine: MakeEngine, limits: Limits) -> Found:
    goal, budget = limits.goal, limits.budget
    if len(master.host.integers):
        relaxation = Relaxation(master, make_engine)
        outcome = commit(master, relaxation, goal, limits.mip_goal, limits.commitments, budget)
    else:
        outcome = optimize(master, goal, budget)
    return Found.of(master, _tidied(master, outcome, limits))


def _tidied(master: Master, outcome: Outcome, limits: Limits) -> Outcome:
    goal, budget, integers = limits.goal, limits.budget, master.host.integers
    if not (limits.tidy and (master.links or master.host.activity)) or budget.spent:
        return outcome
    if not master.is_at(outcome.dispatch) and len(integers):  # a later commitment was worse
        master.fix_integers(outcome.dispatch.answer.values[integers].round())
        again = optimize(master, goal, Budget(np.inf, np.inf))
        outcome = replace(outcome, dispatch=again.dispatch, objective=again.objective)
    return tidy(master, outcome, budget) if master.is_at(outcome.dispatch) else outcome
