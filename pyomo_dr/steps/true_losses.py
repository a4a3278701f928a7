"""The step for losses that a model invents.

Tangents hold a loss only from below. Where wasting power pays, as at a negative price, a solution
has more loss than its flows cause. Its cost is then just a bound. So those losses are charged for,
more and more, until the solution is a true one.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_dr.errors import LimitError
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.reasons import GAP, LOSSES
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings

CHARGES = 1.0, 2.0, 8.0, 32.0, 128.0, 1024.0  # in turn, as multiples of a typical cost


def true_losses(problem: Problem, settings: Settings, solve: Solve) -> Result:
    """Return a result without invented losses, with the bound and the duals of one that has them.

    If a limit is reached first, or no charge ends them, they stay for the audit to report.
    """
    first = result = solve(problem, settings)
    if problem.lazy is None:
        return first
    slopes = np.abs(problem.gradient(first.answer.values))
    typical, weights = np.median(slopes[slopes > 0]) if slopes.any() else 1.0, 0 * slopes
    for charge in CHARGES:
        if not (invented := problem.lazy.invented(result.answer.values)).any():
            break
        weights = np.maximum(weights, invented)
        charged = replace(problem, costs=problem.costs + charge * typical * weights)
        try:
            result = solve(charged, replace(settings, phase="true losses"))
        except LimitError:
            break
    if result is first:
        return first
    with suppress(LimitError):  # the tangents that were found meanwhile raise the bound
        first = solve(problem, settings.without_grace()) if first.reason == GAP else first
    objective = problem.objective(result.answer.values)
    return replace(
        first,
        answer=replace(result.answer, duals=first.answer.duals),
        objective=objective,
        bound=min(first.bound, objective),
        dual_gap=first.dual_gap + abs(objective - first.objective),
        reason=LOSSES if first.reason == GAP else first.reason,
        schedules=result.schedules,
        warnings=result.warnings,
    )
