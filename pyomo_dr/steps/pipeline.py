"""The one route from a problem to its result.

A *step* is a function `step(problem, settings, solve)`. It turns the problem into simpler ones,
hands those to `solve`, which stands for all the later steps, and turns their results back. A step
with nothing to do passes the problem on as it is.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from pyomo_dr.decomposition.solver import Decomposition
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings
from pyomo_dr.steps.break_ties import break_ties
from pyomo_dr.steps.commit import commit
from pyomo_dr.steps.firm.search import FirmStep
from pyomo_dr.steps.rounding import round_loads
from pyomo_dr.steps.scale import scale
from pyomo_dr.steps.true_losses import true_losses
from pyomo_dr.steps.waste import repair_waste


def pipeline() -> Solve:
    """Return a function that solves problems.

    It remembers what it has learnt, so a problem that is like the one before it is solved sooner.
    """
    steps: list[Callable[..., Result]] = [
        _keep_to_the_time_limit,
        scale,  # from here on, the numbers suit a solver
        true_losses,  # a loss may be above its true value
        repair_waste,
        FirmStep(),  # no fleet is uncertain
        round_loads,  # all loads are convex
        break_ties,  # any optimum will do
        commit,  # no variable is an integer
    ]
    solve: Solve = Decomposition().solve
    for step in reversed(steps):
        solve = partial(step, solve=solve)
    return solve


def _keep_to_the_time_limit(problem: Problem, settings: Settings, solve: Solve) -> Result:
    with settings.deadline():
        return solve(problem, settings)
