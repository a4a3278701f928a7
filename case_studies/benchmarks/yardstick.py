"""The quickest thing that a user could do instead: solve the LP that states every load.

That LP is tidy. A load has variables only during its stay, a car's energy is one row, and the
numbers are scaled to suit a solver. HiGHS's presolve then takes out fixed columns and the sums by
fleet, without which PIQP can be many times slower. None of that is timed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import pyomo_dr as dr
from pyomo_dr.arrays import Floats
from pyomo_dr.decomposition.columns.choice import Choice
from pyomo_dr.decomposition.master import Master
from pyomo_dr.hosts.pyomo.compiled import CompiledModel
from pyomo_dr.lp.engine import OPTIMAL
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.lp.interior_point import RULES_OFF, interior_optimum, program_of
from pyomo_dr.lp.program import Program
from pyomo_dr.steps.scale import Scaling

from helpers.common import timed


@dataclass(frozen=True)
class DeviceLP:
    """Minimise `costs @ z` over `program`. The model's objective is `unit * (that + constant)`."""

    program: Program
    costs: Floats
    constant: float
    unit: float

    @classmethod
    def of(cls, model: Any) -> DeviceLP:
        """Return the presolved LP of a linear model with every load's constraints written out."""
        problem = Scaling(CompiledModel(model).problem).problem
        layouts = {block.name: block.oracle.layout for block in problem.fleets}
        chains = frozenset(name for name, layout in layouts.items() if layout.chains.shards)
        lps = frozenset(name for name, layout in layouts.items() if layout.lps.shards)
        engine = Master(problem, HighsEngine, Choice(chains, lps)).engine
        assert isinstance(engine, HighsEngine)
        highs = engine.highs
        highs.setOptionValue("presolve_rule_off", RULES_OFF)
        highs.presolve()
        lp = highs.getPresolvedLp()
        return cls(
            program_of(lp), np.array(lp.col_cost_), problem.constant + lp.offset_, problem.unit
        )

    def by_piqp(self) -> tuple[float, float]:
        """Return the optimum, or NaN if there is none, and the seconds that it took."""
        found, seconds = timed(interior_optimum, self.program, self.costs)
        return np.nan if found is None else self._objective(found[0]), seconds

    def by_highs(self, method: str, patience: float) -> tuple[float, float]:
        """Return the optimum, or NaN if HiGHS needs over `patience` seconds, and the time taken."""
        engine = HighsEngine(self.program, solver=method)
        engine.set_costs(np.arange(len(self.costs)), self.costs)
        answer, seconds = timed(engine.solve, seconds=patience)
        return self._objective(answer.values) if answer.status == OPTIMAL else np.nan, seconds

    def quickest(self, patience: float) -> tuple[str, float, float]:
        """Return the quickest solver's name, optimum and seconds. Slower ones are cut short."""
        runs = {"PIQP": self.by_piqp()}
        for method in ("simplex", "ipm"):
            best = min([patience, *(took for cost, took in runs.values() if not np.isnan(cost))])
            runs[f"HiGHS {method}"] = self.by_highs(method, best)
        solved = [name for name, (cost, _) in runs.items() if not np.isnan(cost)]
        if not solved:
            return "none", np.nan, np.nan
        name = min(solved, key=lambda name: runs[name][1])
        return name, *runs[name]

    def _objective(self, values: Floats) -> float:
        return self.unit * (float(self.costs @ values) + self.constant)


def to_schedules(build: Callable[[], Any], **options: Any) -> tuple[dr.Solution, float]:
    """Return a model's solution, and the seconds that it took with building and schedules."""

    def work() -> dr.Solution:
        solution = dr.solve(build(), **options)
        for schedule in solution.schedules.values():
            _ = schedule.power, schedule.up
        return solution

    return timed(work)


def against_the_lp(build: Callable[[], Any], patience: float, **options: Any) -> dict[str, Any]:
    """Compare a model's solve with the quickest solver on its device-level LP.

    Our time is the mean of one run before that solver's and one after, as a machine's speed drifts.
    It starts at drawing the loads, and "building" is the part of it before `solve`.
    """
    _, before = to_schedules(build, **options)
    model, building = timed(build)
    solver, cost, theirs = DeviceLP.of(model).quickest(patience)
    solution, after = to_schedules(build, **options)
    ours = (before + after) / 2
    return {
        "seconds": ours,
        "building (s)": building,
        "rounds": solution.rounds,
        "quickest": solver,
        "its seconds": theirs,
        "times faster": theirs / ours,
        "cost difference": solution.objective / cost - 1,
    }
