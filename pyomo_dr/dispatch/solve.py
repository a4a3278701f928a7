"""Solving a model so that its fleets can deliver the dispatch."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import Any

from pyomo.core.base.block import BlockData

from pyomo_dr.dispatch.audit import faults
from pyomo_dr.dispatch.compiled import CompiledModel
from pyomo_dr.dispatch.diagnosis import explain
from pyomo_dr.dispatch.firm.search import find_firm_dispatch
from pyomo_dr.dispatch.nonlinear import solve_nonlinear
from pyomo_dr.dispatch.rounding import find_real_dispatch
from pyomo_dr.dispatch.scaling import Scaling
from pyomo_dr.dispatch.search import LIMIT, STALLED, Outcome
from pyomo_dr.dispatch.settings import Settings
from pyomo_dr.dispatch.solution import Solution, device_directions, device_schedules
from pyomo_dr.dispatch.waste import waste_warnings, without_needless_waste
from pyomo_dr.errors import InfeasibleError, NonlinearError, PyomoDRWarning, listing


def solve(
    model: BlockData,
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
    integer variables. With a nonlinear solver, it may instead be any smooth continuous model, and
    the optimum is local. Only its variables' values and its `dual` and `rc` suffixes are changed.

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
    settings = Settings(solver, gap, mip_gap, max_rounds, max_commitments, time_limit, options)
    try:
        compiled = CompiledModel(model)
    except NonlinearError as cause:
        if settings.solver is None:
            raise NonlinearError(f"{cause}, unless solver= names a nonlinear solver") from None
        solution, messages = solve_nonlinear(model, settings, str(cause))
    else:
        solution, messages = _solve_compiled(compiled, settings)
    if solution.faults:
        messages.insert(0, f"the solution is not certified: {listing(solution.faults, 3)}")
    for message in messages:
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    return solution


def _solve_compiled(compiled: CompiledModel, settings: Settings) -> tuple[Solution, list[str]]:
    """Search, load the answer into the model and audit it. Return it, and what to warn of."""
    scaling, budget = Scaling(compiled.host), settings.budget
    limits = settings.limits(scaling)
    search = partial(find_real_dispatch, make_engine=settings.engines(limits))
    try:
        found = find_firm_dispatch(scaling.host, search, limits)
    except InfeasibleError as error:
        if error.fleets or not (cause := explain(compiled, scaling, budget.time_left)):
            raise
        raise InfeasibleError(f"{error}: {cause}") from None

    found = without_needless_waste(found, budget)
    outcome, factor = found.outcome, compiled.sense / scaling.objective
    answer = outcome.dispatch.answer
    directions = {name: scaled / scaling.objective for name, scaled in found.directions.items()}
    duals = compiled.load(scaling.values(answer.values), scaling.duals(answer.duals), directions)
    devices = device_schedules(compiled)
    schedules = found.schedules | devices
    wrong = tuple(islice(faults(compiled, scaling, factor * outcome.objective, schedules), 100))
    solution = Solution(
        objective=factor * outcome.objective,
        bound=factor * float(outcome.bound),
        status=outcome.status,
        certified=not wrong and not compiled.has_outer_bid,
        rounds=len(budget.seconds),
        round_seconds=tuple(budget.seconds),
        duals=duals,
        schedules=schedules,
        least_size=limits.goal.floor / scaling.objective,
        faults=wrong,
        directions=directions | device_directions(compiled, duals),
    )
    messages = _shortfalls(solution, outcome, len(compiled.host.integers) > 0)
    if not wrong:
        messages += waste_warnings(found, devices)
    return solution, messages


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
