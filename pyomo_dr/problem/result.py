"""The answer to a problem, in the problem's own units."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InfeasibleError
from pyomo_dr.lp.engine import Answer
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.schedule import Schedule
from pyomo_dr.problem.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Result:
    """A deliverable dispatch, a `bound` below the optimum, and the `reason` that the search ended.

    answer: the solver's values and duals. They begin with those of the problem's columns and rows.
    dual_gap: how far from optimal the duals leave the answer, with any on/off decisions held.
    schedules: what each fleet's loads do, by its name.
    directions: what each fleet's loads maximise at the duals, by its name.
    lazy_duals: the duals of the lazy rows, in the order in which those were found.
    warnings: what the user should be told.
    """

    answer: Answer
    objective: float
    bound: float
    dual_gap: float
    reason: str
    schedules: Mapping[str, Schedule]
    directions: Mapping[str, Floats]
    lazy_duals: Floats = field(default_factory=lambda: np.empty(0))
    warnings: tuple[str, ...] = ()


class FleetsInfeasibleError(InfeasibleError):
    """A problem needs more than its fleets can do.

    The proof is a direction for each fleet, by its name: the problem's rows ask for more along
    these, in sum, than the fleets can reach.
    """

    def __init__(
        self,
        message: str,
        fleets: Iterable[str] = (),
        directions: Mapping[str, Floats] | None = None,
    ) -> None:
        super().__init__(message, fleets)
        self.directions = directions or {}


Solve = Callable[[Problem, Settings], Result]
