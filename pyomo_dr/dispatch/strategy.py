"""Which search a host gets, and what to do if it finds nothing in time."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.commitment import Relaxation, commit
from pyomo_dr.dispatch.feasibility import OutOfTimeError
from pyomo_dr.dispatch.goal import Goal
from pyomo_dr.dispatch.host import Host
from pyomo_dr.dispatch.master import MakeEngine, Master
from pyomo_dr.dispatch.search import Outcome, optimize
from pyomo_dr.dispatch.ties.direct import DirectTie


@dataclass(frozen=True)
class Limits:
    """When to stop: the goals without and with integer variables, and what may be spent."""

    goal: Goal
    mip_goal: Goal
    commitments: int
    budget: Budget


def find_dispatch(
    host: Host, lp_engine: MakeEngine, mip_engine: MakeEngine, limits: Limits
) -> tuple[Master, Outcome]:
    """Return the best dispatch within the limits, and the master that it belongs to.

    A direct tie has nothing to show until its one solve ends. So that gets half of a time limit,
    and then ties take over that have a deliverable dispatch from the start.
    """
    master = Master(host, lp_engine)
    direct = any(isinstance(tie, DirectTie) for link in master.links for tie in link.ties)
    if direct and not len(host.integers):
        limits.budget.first_share = 0.5
    try:
        return master, _search(master, mip_engine, limits)
    except OutOfTimeError:
        if not direct:
            raise
    limits.budget.start_over()
    master = Master(host, lp_engine, direct=False)
    return master, _search(master, mip_engine, limits)


def _search(master: Master, mip_engine: MakeEngine, limits: Limits) -> Outcome:
    if not len(master.host.integers):
        return optimize(master, limits.goal, limits.budget)
    relaxation = Relaxation(master, mip_engine)
    return commit(
        master, relaxation, limits.goal, limits.mip_goal, limits.commitments, limits.budget
    )
