"""The arguments that steer a solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dr.arrays import as_count, as_positive
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.goal import Goal
from pyomo_dr.dispatch.master import MakeEngine
from pyomo_dr.dispatch.scaling import Scaling
from pyomo_dr.dispatch.strategy import Limits
from pyomo_dr.errors import InputError
from pyomo_dr.lp.engine import Engine
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.pyomo_engine import PyomoEngine
from pyomo_dr.lp.solvers import find_solver


class Settings:
    """The checked arguments of `solve`. The `budget`'s clock starts here."""

    def __init__(
        self,
        solver: Any,
        gap: float | None,
        mip_gap: float,
        max_rounds: int | None,
        max_commitments: int,
        time_limit: float | None,
        options: Mapping[str, Any] | None,
    ) -> None:
        self.gap = None if gap is None else as_positive("gap", gap)
        self.mip_gap = as_positive("mip_gap", mip_gap, or_zero=True)
        self.commitments = as_count("max_commitments", max_commitments)
        rounds = np.inf if max_rounds is None else as_count("max_rounds", max_rounds)
        seconds = np.inf
        if time_limit is not None:
            seconds = as_positive("time_limit", time_limit, or_zero=True)
        if options and solver is not None:
            raise InputError(
                "options= is for the default solver; set them on your own solver object"
            )
        self.solver, self._options = find_solver(solver), dict(options or {})
        self.budget = Budget(rounds, seconds)

    def limits(self, scaling: Scaling) -> Limits:
        """Return when to stop the search on a scaled host."""
        goal = Goal.of(scaling, self.gap)
        mip_goal = replace(goal, gap=max(goal.gap, self.mip_gap))
        return Limits(goal, mip_goal, self.commitments, self.budget)

    def engines(self, limits: Limits) -> MakeEngine:
        """Return what puts a program into the chosen solver."""

        def highs(program: Program) -> Engine:
            engine = HighsEngine(program, **self._options)
            engine.suggest(mip_rel_gap=limits.mip_goal.gap / 2)
            return engine

        return highs if self.solver is None else partial(PyomoEngine, solver=self.solver)
