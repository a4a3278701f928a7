"""What to tell a user of how a search ended."""

from __future__ import annotations

import math
from collections.abc import Iterable

from pyomo_dr.errors import listing
from pyomo_dr.lp.engine import TIME_LIMIT
from pyomo_dr.problem.reasons import MAX_COMMITMENTS, MAX_ROUNDS, PRECISION, ROUNDING
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.solution import Solution


def messages(
    solution: Solution, settings: Settings, integers: bool, of_the_steps: Iterable[str]
) -> list[str]:
    """Return the warnings for a solution. If it fails its audit, those of the steps are moot."""
    ending = _short_of_the_gap(solution, settings, integers)
    if solution.faults:
        return [f"the solution is not certified: {listing(solution.faults, 3)}", *ending]
    return [*ending, *of_the_steps]


def _short_of_the_gap(solution: Solution, settings: Settings, integers: bool) -> list[str]:
    """Return a warning for an ending that the user did not ask for, or may not expect."""
    where = f"at a gap of {solution.gap:.2g}"
    if solution.reason == PRECISION:
        where = where if math.isfinite(solution.gap) else "short of a local optimum"
        return [f"the solver's precision stopped the search {where}"]
    if solution.reason == ROUNDING:
        return [
            f"keeping to one_way, min_power and whole runs leaves a gap of {solution.gap:.2g} to "
            "the bound, which is over mip_gap; the dispatch is deliverable, and may be nearer the "
            "optimum"
        ]
    out_of_our_time = solution.reason == TIME_LIMIT and settings.seconds_left <= 0
    if integers and (out_of_our_time or solution.reason in (MAX_ROUNDS, MAX_COMMITMENTS)):
        return [f"the integer search stopped {where}, short of mip_gap; raise {solution.reason}"]
    return []
