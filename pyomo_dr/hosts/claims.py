"""What a result may claim. It is worked out here, last of all, from what is about to be returned.

The steps say why their search stopped. Whether that is an optimum follows from the final objective
and bound alone, whichever route the problem took.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from pyomo_dr.errors import listing
from pyomo_dr.lp.engine import TIME_LIMIT
from pyomo_dr.problem.log import relative_gap
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.reasons import (
    GAP,
    LOSSES,
    MAX_COMMITMENTS,
    MAX_ROUNDS,
    PRECISION,
    ROUNDING,
    STATUS,
)
from pyomo_dr.problem.result import Result
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.solution import Solution
from pyomo_dr.problem.tolerance import Tolerance
from pyomo_dr.steps.scale import least_size_of

MOST_FAULTS = 100  # the most faults that a solution keeps


def conclude(
    problem: Problem,
    result: Result,
    settings: Settings,
    *,
    names: Sequence[str],
    faults: Iterable[str],
    duals: Mapping[Any, float],
    deliverable: bool,
) -> tuple[Solution, list[str]]:
    """Return a problem's result as the user's solution, and the warnings to go with it.

    `names` are those of the user's fleets. `faults` are what the host's audit finds, and
    `deliverable` is whether real loads can follow all that the fleets and bids allow.
    """
    reason, least_size = final_reason(problem, result, settings), least_size_of(problem)
    sense = math.copysign(1.0, problem.unit)
    objective, bound = sense * result.objective, sense * result.bound
    status, gap = STATUS[reason], relative_gap(objective, bound, least_size)
    rows = settings.log.conclude(objective, bound, gap, f"{status} ({reason})")
    faults = tuple(islice(faults, MOST_FAULTS))
    solution = Solution(
        objective,
        bound,
        status,
        certified=deliverable and not faults,
        rounds=len(rows),
        round_seconds=tuple(np.diff([0.0, *(row.seconds for row in rows)]).tolist()),
        duals=duals,
        schedules={name: result.schedules[name] for name in names},
        least_size=least_size,
        faults=faults,
        directions={name: result.directions[name] for name in names},
        reason=reason,
        log_rows=rows,
    )
    ending = list(_short_of_the_gap(solution, settings, len(problem.integers) > 0))
    if faults:  # which make the other warnings moot
        return solution, [f"the solution is not certified: {listing(faults, 3)}", *ending]
    return solution, [*ending, *caveats(result)]


def final_reason(problem: Problem, result: Result, settings: Settings) -> str:
    """Return GAP if a result's objective is near its bound, and else the reason why not."""
    tolerance = replace(Tolerance.overall(problem, settings), least_size=least_size_of(problem))
    if tolerance.closed(result.objective, result.bound):
        return GAP
    if result.reason == GAP and not tolerance.acceptable(result.objective, result.bound):
        return settings.limit_reached() or PRECISION
    return result.reason


def caveats(result: Result) -> Iterator[str]:
    """Yield the steps' warnings, and one for each fleet whose schedules waste energy."""
    yield from result.warnings
    for name, schedule in result.schedules.items():  # a firm fleet's scenarios are among them
        yield from schedule.waste_warning(name)


def _short_of_the_gap(solution: Solution, settings: Settings, integers: bool) -> Iterator[str]:
    """Yield a warning for an ending that the user did not ask for, or may not expect."""
    where = f"at a gap of {solution.gap:.2g}"
    out_of_our_time = solution.reason == TIME_LIMIT and settings.seconds_left <= 0
    if solution.reason == PRECISION:
        where = where if math.isfinite(solution.gap) else "short of a local optimum"
        yield f"the solver's precision stopped the search {where}"
    elif solution.reason == ROUNDING:
        yield (
            f"keeping to one_way, min_power and whole runs leaves a gap of {solution.gap:.2g} to "
            "the bound, which is over mip_gap; the dispatch is deliverable, and may be nearer the "
            "optimum"
        )
    elif solution.reason == LOSSES:
        yield (
            "wasting power would pay, as at a negative price, so the bound counts on losses that "
            f"no flow causes; the flows and the cost are true ones, {where} to that bound"
        )
    elif integers and (out_of_our_time or solution.reason in (MAX_ROUNDS, MAX_COMMITMENTS)):
        yield f"the integer search stopped {where}, short of mip_gap; raise {solution.reason}"
