"""`solve` as a Pyomo solver, for frameworks that make the call themselves."""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.label import NumericLabeler
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, SolutionStatus, SolverResults

from pyomo_dr.errors import InfeasibleError, InputError, LimitError, UnsolvedError, listing
from pyomo_dr.hosts.pyomo.parts import import_suffix, kept_values
from pyomo_dr.hosts.pyomo.solve import solve
from pyomo_dr.lp.engine import SOLVER_LIMIT, TIME_LIMIT, UNBOUNDED
from pyomo_dr.lp.solvers import find_solver
from pyomo_dr.problem import reasons
from pyomo_dr.problem.solution import Solution

NAME = "pyomo_dr"
OPTIONS = (
    "solver",
    "solver_options",
    "gap",
    "mip_gap",
    "max_rounds",
    "max_commitments",
    "time_limit",
)
# Keywords of Pyomo's `solve` that cannot change the result here: no file is written, no start used.
WITHOUT_EFFECT = (
    "symbolic_solver_labels",
    "keepfiles",
    "io_options",
    "logfile",
    "solnfile",
    "report_timing",
    "warmstart",
    "save_results",
)
Ended = pyo.TerminationCondition
CONDITIONS = {
    reasons.GAP: Ended.optimal,
    reasons.LOCAL: Ended.locallyOptimal,
    reasons.PRECISION: Ended.minStepLength,
    TIME_LIMIT: Ended.maxTimeLimit,
    **dict.fromkeys(
        (reasons.MAX_ROUNDS, reasons.MAX_COMMITMENTS, reasons.ROUNDING, SOLVER_LIMIT),
        Ended.maxIterations,
    ),
}


@pyo.SolverFactory.register(NAME, doc="The optimum that DemandResponse blocks can deliver")
class DeliverableSolver(OptSolver):
    """`SolverFactory("pyomo_dr")`.

    Its `options` are the arguments of `pyomo_dr.solve`, with `solver_options` for the solver
    underneath. The latest Solution is in `solution`, and in the results' `dr_solution`; it is None
    if there was no dispatch.
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(type=NAME, options=keywords.get("options"))
        self._capabilities.update(dict.fromkeys(("linear", "integer", "quadratic_objective"), True))
        self.solution: Solution | None = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from importlib.metadata import version

        return tuple(int(part) for part in version(NAME).split(".") if part.isdigit())

    def solve(
        self,
        model: BlockData,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        options_string: str | None = None,
        timelimit: float | None = None,
        suffixes: Any = None,
        **others: Any,
    ) -> SolverResults:
        """Return Pyomo's results. A model without an answer gives a termination condition."""
        _refuse_unknown("argument", others, WITHOUT_EFFECT)
        _refuse_unknown("suffix", suffixes or (), ("dual", "rc"))
        chosen = {**self.options, **self._options_string_to_dict(options_string or "")}
        chosen |= options or {}
        if timelimit is not None:
            chosen["time_limit"] = timelimit
        arguments, start = _arguments(chosen, tee), time.monotonic()
        results = SolverResults()
        results.solver.name, results.problem.name = NAME, getattr(model, "name", None)
        self.solution = None
        with nullcontext() if load_solutions else kept_values(model):
            try:
                self.solution = solve(model, **arguments)
            except (InfeasibleError, LimitError, UnsolvedError) as error:
                _end(results, _failure(error), str(error))
            else:
                _describe(results, model, self.solution)
                if not load_solutions:
                    _store_values(results, model, self.solution)
        results.solver.wallclock_time = time.monotonic() - start
        results.__dict__["dr_solution"] = self.solution  # not among what the results write out
        if tee:
            print(f"{NAME}: {results.solver.termination_condition}. {results.solver.message}")
        return results


def _refuse_unknown(what: str, names: Any, known: tuple[str, ...], hint: str = "") -> None:
    if unknown := [repr(name) for name in names if name not in known]:
        raise InputError(
            f"the solver {NAME} has no {what} {listing(unknown)}; it knows {', '.join(known)}{hint}"
        )


def _arguments(options: dict[str, Any], tee: bool) -> dict[str, Any]:
    """Return the arguments of `solve` for the plugin's options."""
    _refuse_unknown(
        "option", options, OPTIONS, ". Those of the solver underneath go in a dict there"
    )
    arguments = {name: value for name, value in options.items() if value is not None}
    arguments["log"] = bool(tee)
    inner = arguments.pop("solver_options", {})
    if not isinstance(inner, Mapping):
        raise InputError(f"solver_options must be a dict; got {inner!r:.40}")
    if "solver" not in arguments:
        return arguments | {"options": inner}
    if arguments["solver"] == NAME or isinstance(arguments["solver"], DeliverableSolver):
        raise InputError(f"the option solver names the solver underneath, which cannot be {NAME}")
    arguments["solver"] = find_solver(arguments["solver"])
    for name, value in inner.items():
        arguments["solver"].options[name] = value
    return arguments


def _failure(error: Exception) -> Any:
    if isinstance(error, LimitError):
        return CONDITIONS[error.reason]
    if isinstance(error, UnsolvedError):
        return Ended.unbounded if error.status == UNBOUNDED else Ended.solverFailure
    return Ended.infeasible


def _end(results: SolverResults, condition: Any, message: str) -> None:
    results.solver.termination_condition, results.solver.message = condition, message
    results.solver.status = Ended.to_solver_status(condition)


def _describe(results: SolverResults, model: BlockData, solution: Solution) -> None:
    if solution.faults:
        _end(results, Ended.error, f"the answer failed its audit: {listing(solution.faults, 3)}")
    else:
        _end(results, CONDITIONS[solution.reason], str(solution))
    problem, objective = results.problem, _objective(model)
    problem.sense, problem.number_of_objectives = objective.sense, 1
    problem.lower_bound, problem.upper_bound = sorted((solution.objective, solution.bound))


def _objective(model: BlockData) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def _store_values(results: SolverResults, model: BlockData, solution: Solution) -> None:
    """Copy the model's values into the results, as `model.solutions.load_from` reads them."""
    results._smap = symbols = SymbolMap(NumericLabeler("x"))
    stored = results.solution.add()
    stored.gap = solution.gap
    stored.status = (
        SolutionStatus.optimal if solution.reason == reasons.GAP else SolutionStatus.feasible
    )
    stored.objective[symbols.getSymbol(_objective(model))] = {"Value": solution.objective}
    reduced = import_suffix(model, "rc")
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is not None and not variable.fixed:
            entry = stored.variable[symbols.getSymbol(variable)] = {"Value": variable.value}
            if reduced is not None and variable in reduced:
                entry["Rc"] = reduced[variable]
    for row, dual in solution.duals.items():
        stored.constraint[symbols.getSymbol(row)] = {"Dual": dual}
