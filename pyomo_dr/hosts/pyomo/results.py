"""A solution as Pyomo's `SolverResults`, filled in as its own solvers do."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.label import NumericLabeler
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults

from pyomo_dr.errors import LimitError, SolverError, UnsolvedError, listing
from pyomo_dr.hosts.pyomo.parts import import_suffix
from pyomo_dr.lp.engine import SOLVER_LIMIT, TIME_LIMIT, UNBOUNDED
from pyomo_dr.problem import reasons
from pyomo_dr.problem.solution import Solution

Ended = pyo.TerminationCondition
CONDITIONS = {
    reasons.GAP: Ended.optimal,
    reasons.LOCAL: Ended.locallyOptimal,
    reasons.PRECISION: Ended.minStepLength,
    TIME_LIMIT: Ended.maxTimeLimit,
    **dict.fromkeys(
        (
            reasons.MAX_ROUNDS,
            reasons.MAX_COMMITMENTS,
            reasons.ROUNDING,
            reasons.LOSSES,
            SOLVER_LIMIT,
        ),
        Ended.maxIterations,
    ),
}


class Results(SolverResults):
    """Pyomo's results, with the `Solution` as `dr_solution`, which they do not write out.

    In a pickle, its `duals` go by the constraints' names, so that the model is not dragged along.
    """

    def __getstate__(self) -> dict[str, Any]:
        state = dict(self.__dict__)
        if (solution := state.get("dr_solution")) is not None:
            duals = {str(row): dual for row, dual in solution.duals.items()}
            state["dr_solution"] = replace(solution, duals=duals)
        return state


def describe_failure(results: Results, error: SolverError) -> None:
    """Say why there is no dispatch."""
    condition = Ended.infeasible
    if isinstance(error, LimitError):
        condition = CONDITIONS[error.reason]
    elif isinstance(error, UnsolvedError):
        condition = Ended.unbounded if error.status == UNBOUNDED else Ended.solverFailure
    _end(results, condition, str(error))


def describe(results: Results, model: BlockData, solution: Solution) -> None:
    """Say how the search ended, and with which bounds."""
    if solution.faults:
        _end(results, Ended.error, f"the answer failed its audit: {listing(solution.faults, 3)}")
    else:
        _end(results, CONDITIONS[solution.reason], str(solution))
    problem = results.problem
    problem.sense, problem.number_of_objectives = _objective(model).sense, 1
    problem.number_of_constraints = len(solution.duals)
    problem.lower_bound, problem.upper_bound = sorted((solution.objective, solution.bound))


def store_values(results: Results, model: BlockData, solution: Solution, duals: bool) -> None:
    """Copy the values that a solve has just loaded, as `model.solutions.load_from` reads them."""
    results._smap = symbols = SymbolMap(NumericLabeler("x"))
    stored = results.solution.add()
    stored.gap = solution.gap
    stored.status = (
        SolutionStatus.optimal if solution.reason == reasons.GAP else SolutionStatus.feasible
    )
    stored.objective[symbols.getSymbol(_objective(model))] = {"Value": solution.objective}
    reduced = import_suffix(model, "rc")
    for variable in model.model().component_data_objects(pyo.Var):  # a block may use any of them
        if not (variable.stale or variable.fixed):
            entry = stored.variable[symbols.getSymbol(variable)] = {"Value": variable.value}
            if reduced is not None and variable in reduced:
                entry["Rc"] = reduced[variable]
    results.problem.number_of_variables = len(stored.variable)
    for row, dual in solution.duals.items() if duals else ():
        stored.constraint[symbols.getSymbol(row)] = {"Dual": dual}


def _end(results: Results, condition: Any, message: str) -> None:
    results.solver.termination_condition, results.solver.message = condition, message
    results.solver.status = Ended.to_solver_status(condition)


def _objective(model: BlockData) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))
