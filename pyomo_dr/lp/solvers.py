"""Finding a Pyomo solver, and calling it through any of Pyomo's three interfaces."""

from __future__ import annotations

import math
import subprocess
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi import base as appsi
from pyomo.core.base.block import BlockData
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_dr import clock
from pyomo_dr.errors import SolverError
from pyomo_dr.lp.engine import INFEASIBLE, OPTIMAL, SOLVER_LIMIT, STOPPED, TIME_LIMIT, UNDECIDED
from pyomo_dr.lp.solver_options import config_of, holding, solver_name, unset_gap, with_time_limit

try:
    from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
    from pyomo.contrib.solver.common.results import legacy_termination_condition_map
except ImportError:  # before Pyomo 6.9.2
    from pyomo.contrib.solver.base import LegacySolverWrapper, SolverBase
    from pyomo.contrib.solver.results import legacy_termination_condition_map

_ENDED = pyo.TerminationCondition
_STATUS = {
    **dict.fromkeys((_ENDED.optimal, _ENDED.locallyOptimal, _ENDED.globallyOptimal), OPTIMAL),
    _ENDED.infeasible: INFEASIBLE,
    _ENDED.unbounded: UNDECIDED,
    _ENDED.infeasibleOrUnbounded: UNDECIDED,
    _ENDED.maxTimeLimit: TIME_LIMIT,
    **dict.fromkeys((_ENDED.maxIterations, _ENDED.maxEvaluations), SOLVER_LIMIT),
    **dict.fromkeys((_ENDED.feasible, _ENDED.minFunctionValue), SOLVER_LIMIT),
    **dict.fromkeys((_ENDED.resourceInterrupt, _ENDED.intermediateNonInteger), SOLVER_LIMIT),
}


class Result(NamedTuple):
    """How a solve ended, whether the model now holds a feasible point, and the best bound."""

    status: str
    found: bool
    bound: float


def call_solver(
    solver: Any, model: BlockData, seconds: float = math.inf, gap: float | None = None
) -> Result:
    """Minimise a model. Load any feasible point, and at an optimum any duals that it wants.

    The solver is asked to stop after so many `seconds`. It is given the relative `gap` for integer
    variables, if its interface has a setting for that and the user has left it alone.
    """
    config = config_of(solver)
    seconds = min(seconds, getattr(config, "time_limit", None) or math.inf)
    wanted = {"time_limit": seconds if seconds < math.inf else None, "load_solution": False}
    if gap_name := unset_gap(solver):
        wanted[gap_name] = gap
    with holding(config, {name: value for name, value in wanted.items() if name in config}):
        if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
            return _call_newest(solver, model)
        if isinstance(solver, appsi.Solver) and not isinstance(solver, appsi.LegacySolverInterface):
            return _call_appsi(solver, model)
        return _call_legacy(solver, model, seconds)


def _call_newest(solver: Any, model: BlockData) -> Result:
    results = solver.solve(model, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    condition = legacy_termination_condition_map[results.termination_condition]
    found = results.incumbent_objective is not None
    result = _result(condition, found, results.objective_bound)
    return _loaded(result, results.solution_loader, solver, model)


def _call_appsi(solver: Any, model: BlockData) -> Result:
    results = solver.solve(model)
    condition = appsi.legacy_termination_condition_map[results.termination_condition]
    found = results.best_feasible_objective is not None
    result = _result(condition, found, results.best_objective_bound)
    return _loaded(result, results.solution_loader, solver, model)


def _call_legacy(solver: Any, model: BlockData, seconds: float) -> Result:
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    limit = {"timelimit": math.ceil(seconds)} if seconds < math.inf else {}  # GLPK's must be whole
    start = clock.now()
    try:
        with with_time_limit(solver, seconds):
            results = solver.solve(model, load_solutions=False, **limit)
    except subprocess.TimeoutExpired:  # Pyomo ends a program that outlasts its limit
        return Result(TIME_LIMIT, False, -np.inf)
    except (NotImplementedError, RuntimeError) as error:
        if model.component("dual") is None or "dual" not in str(error).lower():
            raise
        raise _no_duals(solver) from error
    condition = results.solver.termination_condition
    if condition == _ENDED.other and "glpk" in solver_name(solver):
        condition = _ENDED.infeasibleOrUnbounded  # GLPK's presolve says no more than "other"
    if _STATUS.get(condition) in (None, SOLVER_LIMIT) and clock.now() - start >= seconds:
        condition = _ENDED.maxTimeLimit  # which CPLEX and Xpress word otherwise, or as an error
    result = _result(condition, len(results.solution) > 0, results.problem.lower_bound)
    if result.found:
        results.solver.status = pyo.SolverStatus.ok  # Pyomo refuses to load after some limits
        model.solutions.load_from(results)
    return result


def _result(condition: Any, has_point: bool, bound: Any) -> Result:
    status = _STATUS.get(condition, str(condition))
    if condition == _ENDED.other and has_point:  # as CBC and Gurobi end at a limit on solutions
        status = SOLVER_LIMIT
    has_point &= condition != _ENDED.intermediateNonInteger
    found = status == OPTIMAL or (status in STOPPED and has_point)
    return Result(status, found, -np.inf if bound is None else float(bound))


def _loaded(result: Result, loader: Any, solver: Any, model: BlockData) -> Result:
    if result.found:
        loader.load_vars()
    if result.status == OPTIMAL and model.component("dual") is not None:
        try:
            model.dual.update(loader.get_duals())
        except NotImplementedError as error:
            raise _no_duals(solver) from error
    return result


def _no_duals(solver: Any) -> SolverError:
    return SolverError(f"the solver {solver_name(solver)} gave no duals")


def find_solver(solver: Any) -> Any:
    """Return a Pyomo solver that is ready to run, from itself or its name. None stays None."""
    if solver is None:
        return None
    name = repr(solver) if isinstance(solver, str) else solver_name(solver)
    with LoggingIntercept(module="pyomo"):  # Pyomo logs a traceback for an unknown name
        found = pyo.SolverFactory(solver) if isinstance(solver, str) else solver
        try:
            available = bool(found.available()) if hasattr(found, "available") else True
        except Exception:  # each interface has its own way to say no
            available = False
    if not available or not hasattr(found, "solve"):
        raise SolverError(
            f"the solver {name} is not available to Pyomo; install it, or leave out solver= "
            "to use HiGHS"
        )
    return found
