"""Solving a Pyomo model so that its fleets can deliver the dispatch."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_dr.errors import InfeasibleError, NonlinearError, PyomoDRWarning
from pyomo_dr.hosts.claims import conclude
from pyomo_dr.hosts.pyomo.audit import true_costs
from pyomo_dr.hosts.pyomo.compiled import CompiledModel
from pyomo_dr.hosts.pyomo.device_level import device_directions, device_schedules
from pyomo_dr.hosts.pyomo.nonlinear import NonlinearModel
from pyomo_dr.hosts.pyomo.parts import ModelParts, kept_values
from pyomo_dr.problem.result import Result
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.solution import Solution
from pyomo_dr.steps.pipeline import pipeline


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
    log: bool = False,
) -> Solution:
    """Solve a model to the optimum that the loads of its DemandResponse blocks can deliver.

    The model has linear constraints and one linear or convex quadratic objective, and may have
    integer variables. With a nonlinear solver, it may instead be any smooth continuous model, and
    the optimum is local. Only its variables' values and its `dual` and `rc` suffixes are changed.

    The method is a stabilised Dantzig-Wolfe decomposition. Among optimal dispatches, the result is
    one in which the loads keep near their baseline.

    solver: a Pyomo solver that gives duals, or its name. By default HiGHS, kept warm in highspy,
        with any `options`.
    gap, mip_gap: the relative gap at which to stop, without and with integer variables. The
        default `gap` is 1e-7; above 192 periods it settles for 1e-5 once the search slows down.
    max_rounds, time_limit (seconds), max_commitments (sets of integer values to try): stop early
        with the best deliverable dispatch so far. The search for the first may take 50 rounds and
        go 5 seconds past the limit, and raises SolverError if it finds none.
    log: print each round as it ends. `Solution.log` has the same rows either way.

    Raises InfeasibleError if there is no deliverable dispatch, with the constraints that must give
    in its `conflicts`; and SolverError if a solve fails.
    """
    settings = Settings.checked(
        solver,
        gap=gap,
        mip_gap=mip_gap,
        max_commitments=max_commitments,
        options=options,
        max_rounds=max_rounds,
        time_limit=time_limit,
        log=log,
    )
    stated = _stated(model, settings)
    try:
        result = stated.solved_by(pipeline(), settings)
    except InfeasibleError as error:
        raise stated.explained(error, settings) from None
    result = _with_true_costs(stated, result, settings)
    StaleFlagManager.mark_all_as_stale()  # so only the variables that get a value will be fresh
    stated.load(result)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    result = _with_devices(stated, result)
    solution, messages = conclude(
        stated.problem,
        result,
        settings,
        names=[block.name for block in stated.blocks if block.fleet is not None],
        faults=stated.faults(result),
        duals=stated.duals,
        deliverable=all(block.deliverable for block in stated.blocks),
    )
    for message in (*stated.unused, *messages):
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    return solution


def _stated(model: BlockData, settings: Settings) -> CompiledModel | NonlinearModel:
    try:
        return CompiledModel(model)
    except NonlinearError as cause:
        if settings.solver is None:
            raise NonlinearError(f"{cause}, unless solver= names a nonlinear solver") from None
        return NonlinearModel(model, str(cause))


def _with_true_costs(
    stated: CompiledModel | NonlinearModel, result: Result, settings: Settings
) -> Result:
    """Return a result in which each block's `cost` is its loads'. The model stays as it is."""
    if not any(block.priced for block in stated.blocks):
        return result
    with kept_values(stated.model):
        stated.load(result)
        costs = true_costs(stated.blocks, _with_devices(stated, result))
        return stated.with_costs(result, costs, settings)


def _with_devices(parts: ModelParts, result: Result) -> Result:
    """Add to a loaded result the schedules and directions of the blocks at device level."""
    return replace(
        result,
        schedules={**result.schedules, **device_schedules(parts)},
        directions={**result.directions, **device_directions(parts)},
    )
