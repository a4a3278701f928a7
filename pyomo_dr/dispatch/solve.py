"""Solving a model so that its fleets can deliver the dispatch."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_dr.arrays import as_count, as_positive
from pyomo_dr.dispatch.audit import faults
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.compiled import CompiledModel
from pyomo_dr.dispatch.diagnosis import explain
from pyomo_dr.dispatch.goal import Goal
from pyomo_dr.dispatch.master import MakeEngine
from pyomo_dr.dispatch.rounding import find_real_dispatch
from pyomo_dr.dispatch.scaling import Scaling
from pyomo_dr.dispatch.schedule import Schedule
from pyomo_dr.dispatch.search import LIMIT, STALLED, Outcome
from pyomo_dr.dispatch.strategy import Limits
from pyomo_dr.dispatch.waste import waste_warnings
from pyomo_dr.errors import InfeasibleError, InputError, PyomoDRWarning, listing
from pyomo_dr.fleet.fleet import as_fleet
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.lp.engine import Engine
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.pyomo_engine import PyomoEngine
from pyomo_dr.lp.solvers import find_solver
from pyomo_dr.modeling.block import DemandResponseData


@dataclass(frozen=True)
class Solution:
    """What `solve` found.

    objective, bound: the true optimum lies between them.
    status: "optimal" (the gap is closed), "limit" (rounds or time ran out first) or "stalled" (the
        solver's precision did).
    certified: whether the answer passed its audit, and every block's dispatch is deliverable. One
        made from a bare Polytope is not; any other cause comes with a warning.
    rounds, round_seconds: how often the solver ran, and the time that each round took.
    duals: each constraint's dual, with any integer variables held fixed.
    schedules: a Schedule for each block that has loads, by the block's name.
    least_size: a thousandth of what the objective's terms would come to if none cancelled. It
        gives the gap a meaning where the optimum is near zero.
    """

    objective: float
    bound: float
    status: str
    certified: bool
    rounds: int
    round_seconds: tuple[float, ...] = field(repr=False)
    duals: Mapping[Any, float] = field(repr=False)
    schedules: Mapping[str, Schedule] = field(repr=False)
    least_size: float = field(default=0.0, repr=False)

    @property
    def gap(self) -> float:
        """`|objective - bound|`, relative to the objective, or to `least_size` if that is more."""
        return abs(self.objective - self.bound) / (max(abs(self.objective), self.least_size) or 1.0)

    def schedule(self, block: DemandResponseData) -> Schedule:
        """Return the schedules of one block's loads."""
        if not isinstance(block, DemandResponseData):
            raise InputError(f"schedule needs one DemandResponse block; got {block!s:.60}")
        if block.fleet is None:
            raise InputError(
                f"{block.name} was made from a bid, which has no loads; whoever has them can call "
                "disaggregate(fleet, block.profile())"
            )
        found = self.schedules.get(block.name)
        if found is None or found.fleet is not block.fleet:
            raise InputError(f"{block.name} was not an active block of the solved model")
        return found


def solve(
    model: Any,
    solver: Any = None,
    *,
    gap: float | None = None,
    mip_gap: float = 1e-4,
    max_rounds: int | None = None,
    max_commitments: int = 10,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve a model to the optimum that the loads of its DemandResponse blocks can deliver.

    The model has linear constraints and one linear or convex quadratic objective, and may have
    integer variables. Only its variables' values and its `dual` and `rc` suffixes are changed.

    solver: a Pyomo solver that gives duals, or its name. By default HiGHS, kept warm in highspy,
        with any `options`.
    gap, mip_gap: the relative gap at which to stop, without and with integer variables. The
        default `gap` is 1e-7; above 192 periods it settles for 1e-5 once the search slows down.
    max_rounds, time_limit (seconds), max_commitments (sets of integer values to try): stop early
        with the best deliverable dispatch so far. The search for the first may take 50 rounds
        and 5 seconds, even where they are tighter, and raises SolverError if it finds none.

    Among optimal dispatches, the result is one in which the loads keep near their baseline.

    Raises InfeasibleError if there is no deliverable dispatch, and SolverError if a solve fails.
    """
    gap = None if gap is None else as_positive("gap", gap)
    mip_gap = as_positive("mip_gap", mip_gap, or_zero=True)
    tries = as_count("max_commitments", max_commitments)
    seconds = np.inf if time_limit is None else as_positive("time_limit", time_limit, or_zero=True)
    rounds = np.inf if max_rounds is None else as_count("max_rounds", max_rounds)
    if options and solver is not None:
        raise InputError("options= is for the default solver; set them on your own solver object")
    solver, options = find_solver(solver), dict(options or {})
    budget = Budget(rounds, seconds)

    compiled = CompiledModel(model)
    scaling = Scaling(compiled.host)
    goal = Goal.of(scaling, gap)
    limits = Limits(goal, replace(goal, gap=max(goal.gap, mip_gap)), tries, budget)
    engines = _engines(solver, options, limits.mip_goal.gap)
    try:
        master, outcome = find_real_dispatch(scaling.host, engines, limits)
    except InfeasibleError as error:
        if error.fleets or not (cause := explain(compiled, scaling, budget.time_left)):
            raise
        raise InfeasibleError(f"{error}: {cause}") from None

    answer, factor = outcome.dispatch.answer, compiled.sense / scaling.objective
    tie_duals = master.power_duals(answer.duals) / scaling.columns / scaling.objective
    duals = compiled.load(scaling.values(answer.values), scaling.duals(answer.duals), tie_duals)
    schedules = master.schedules(outcome.dispatch)
    schedules |= {b.name: _device_schedule(b) for b in compiled.blocks if b.device_level}
    found = list(islice(faults(compiled, scaling, factor * outcome.objective, schedules), 100))
    outer = any(b.fleet is None and isinstance(b.bid, Polytope) for b in compiled.blocks)
    solution = Solution(
        objective=factor * outcome.objective,
        bound=factor * float(outcome.bound),
        status=outcome.status,
        certified=not found and not outer,
        rounds=len(budget.seconds),
        round_seconds=tuple(budget.seconds),
        duals=duals,
        schedules=schedules,
        least_size=goal.floor / scaling.objective,
    )
    messages = [f"the solution is not certified: {listing(found, 3)}"] * bool(found)
    messages += _shortfalls(solution, outcome, len(compiled.host.integers) > 0)
    if not found:
        messages += waste_warnings(master, outcome.dispatch, schedules)
    for message in messages:
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    return solution


def _engines(solver: Any, options: dict[str, Any], mip_gap: float) -> MakeEngine:
    def highs(program: Program) -> Engine:
        engine = HighsEngine(program, **options)
        engine.suggest(mip_rel_gap=mip_gap / 2)
        return engine

    return highs if solver is None else partial(PyomoEngine, solver=solver)


def _shortfalls(solution: Solution, outcome: Outcome, integers: bool) -> list[str]:
    if solution.status == STALLED:
        return [f"the solver's precision stopped the search at a gap of {solution.gap:.2g}"]
    if solution.status == LIMIT and outcome.rounded:
        return [
            f"keeping to one_way and min_power leaves a gap of {solution.gap:.2g} to the bound, "
            "which is over mip_gap; the dispatch is deliverable, and may be nearer the optimum"
        ]
    if solution.status == LIMIT and integers and not outcome.solvers_own_limit:
        return [
            f"the integer search stopped at a gap of {solution.gap:.2g}, short of mip_gap; raise "
            "max_commitments, or the limits on time and rounds"
        ]
    return []


def _device_schedule(block: DemandResponseData) -> Schedule:
    power = np.array(
        [
            [pyo.value(x, exception=False) or 0.0 for x in d.power.values()]
            for d in block.device.values()
        ]
    )
    fleet = as_fleet(block.fleet)
    schedule = Schedule(fleet, block.profile(), power.sum(axis=0), partial(np.array, power))
    schedule.total_cost = pyo.value(block.device_cost())
    return schedule
