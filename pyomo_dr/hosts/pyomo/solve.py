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

    The method is a stabilised Dantzig-Wolfe decomposition. Among optimal dispatches, the result is
    one in which the loads keep near their baseline. Only the model's values and its `dual` and `rc`
    suffixes are changed.

    Parameters
    ----------
    model : ConcreteModel
        A model with linear constraints and one linear or convex quadratic objective. It may have
        integer variables. With a nonlinear `solver`, it may instead be any smooth continuous model,
        and the optimum is then local.
    solver : str or Pyomo solver, optional
        Any Pyomo or appsi solver that gives duals. Unless the model is nonlinear, it sees only LPs
        and MILPs. The default is HiGHS, helped by PIQP on large LPs.
    gap : float, optional
        The relative gap at which to stop. The default is 1e-7; above 192 periods it settles for
        1e-5 once the search slows down.
    mip_gap : float, default 1e-4
        The relative gap at which to stop if there are integer variables or on/off rules.
    max_rounds : int, optional
        The most rounds of the search. Finding a first dispatch may take 50 whatever this is.
    max_commitments : int, default 10
        The most sets of integer values to try from the fleets' outer polytopes.
    time_limit : float, optional
        The most seconds. Finding a first dispatch may take 5 more. A named solver is told how many
        are left.
    options : dict, optional
        HiGHS's options, for the default solver. Setting its `solver` or `presolve` keeps PIQP out.
    log : bool, default False
        Whether to print each round as it ends. `Solution.log` has the same rows either way.

    Returns
    -------
    Solution
        The objective, its bound, the status and the schedules. At a limit, it has the best
        deliverable dispatch so far.

    Raises
    ------
    InfeasibleError
        If there is no deliverable dispatch. Its `conflicts` has the constraints that must give way.
    SolverError
        If the solver is missing or fails, or a limit comes before there is any dispatch.
    InputError
        If the model is of another form, or does not use a block's `cost`.

    Examples
    --------
    >>> cars = dr.DeferrableLoads(dr.Horizon(3), energy=[3, 6], max_power=4)
    >>> model = pyo.ConcreteModel()
    >>> model.flex, model.peak = dr.DemandResponse(loads=cars, unit="kW"), pyo.Var()
    >>> model.below = pyo.Constraint(range(3), rule=lambda m, t: m.flex.power[t] <= m.peak)
    >>> model.lowest = pyo.Objective(expr=model.peak)
    >>> round(dr.solve(model).objective, 6)
    3.0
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
    parts = _parts_of(model, settings)
    try:
        result = parts.solved_by(pipeline(), settings)
    except InfeasibleError as error:
        raise parts.explained(error, settings) from None
    result = _with_true_costs(parts, result, settings)
    StaleFlagManager.mark_all_as_stale()  # so only the variables that get a value will be fresh
    parts.load(result)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    result = _with_devices(parts, result)
    solution, messages = conclude(
        parts.problem,
        result,
        settings,
        names=[block.name for block in parts.blocks if block.fleet is not None],
        faults=parts.faults(result),
        duals=parts.duals,
        deliverable=all(block.deliverable for block in parts.blocks),
    )
    for message in (*parts.unused, *messages):
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    return solution


def _parts_of(model: BlockData, settings: Settings) -> CompiledModel | NonlinearModel:
    try:
        return CompiledModel(model)
    except NonlinearError as cause:
        if settings.solver is None:
            raise NonlinearError(f"{cause}, unless solver= names a nonlinear solver") from None
        return NonlinearModel(model, str(cause))


def _with_true_costs(
    parts: CompiledModel | NonlinearModel, result: Result, settings: Settings
) -> Result:
    """Return a result in which each block's `cost` is its loads'. The model stays as it is."""
    if not any(block.priced for block in parts.blocks):
        return result
    with kept_values(parts.model):
        parts.load(result)
        costs = true_costs(parts.blocks, _with_devices(parts, result))
        return parts.with_costs(result, costs, settings)


def _with_devices(parts: ModelParts, result: Result) -> Result:
    """Add to a loaded result the schedules and directions of the blocks at device level."""
    return replace(
        result,
        schedules={**result.schedules, **device_schedules(parts)},
        directions={**result.directions, **device_directions(parts)},
    )
