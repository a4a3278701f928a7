"""`solve` as a Pyomo solver, for frameworks that make the call themselves."""

from __future__ import annotations

import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver

from pyomo_dr.arrays import as_flag, as_list, as_mapping
from pyomo_dr.errors import (
    InfeasibleError,
    InputError,
    LimitError,
    UnsolvedError,
    check_type,
    listing,
)
from pyomo_dr.files import PathLike, write_atomically
from pyomo_dr.hosts.pyomo.kernel import KernelCopy
from pyomo_dr.hosts.pyomo.parts import SUFFIXES, check_model, import_suffix, kept_values
from pyomo_dr.hosts.pyomo.results import Results, describe, describe_failure, store_values
from pyomo_dr.hosts.pyomo.solve import solve
from pyomo_dr.lp.solver_options import holding, own_options
from pyomo_dr.lp.solvers import find_solver
from pyomo_dr.problem.log import HEADER
from pyomo_dr.problem.solution import Solution

NAME = "pyomo_dr"
NUMBERS = ("gap", "mip_gap", "max_rounds", "max_commitments", "time_limit")
OPTIONS = ("solver", "solver_options", *NUMBERS)
# Keywords of Pyomo's `solve` that cannot change the result here: no problem file is written, and no
# start is used.
WITHOUT_EFFECT = (
    "symbolic_solver_labels",
    "file_determinism",
    "skip_trivial_constraints",
    "output_fixed_variable_bounds",
    "keepfiles",
    "io_options",
    "solnfile",
    "warmstart",
    "save_results",
)


@pyo.SolverFactory.register(NAME, doc="The optimum that DemandResponse blocks can deliver")
class DeliverableSolver(OptSolver):
    """`solve` as a Pyomo solver, for frameworks that call `SolverFactory("pyomo_dr")`.

    Parameters
    ----------
    **keywords
        Only `options` is read. Those are the arguments of `solve`, with `solver_options` in place
        of its `options` and without `log`. Any other option is an error.

    Attributes
    ----------
    solution : Solution or None
        The latest Solution, which is also in the results' `dr_solution`. It is None if there was no
        dispatch.

    Examples
    --------
    >>> model = dr.build_dcopf(dr.examples.pjm5(), dr.Horizon(1))
    >>> results = pyo.SolverFactory("pyomo_dr").solve(model, options={"time_limit": 60})
    >>> pyo.check_optimal_termination(results), results.dr_solution.certified
    (True, True)
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(type=NAME, options=as_mapping("options", keywords.get("options")))
        self._capabilities.update(dict.fromkeys(("linear", "integer", "quadratic_objective"), True))
        self.solution: Solution | None = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from importlib.metadata import version

        return tuple(int(part) for part in version(NAME).split(".") if part.isdigit())

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        options_string: str | None = None,
        timelimit: float | None = None,
        suffixes: Any = None,
        logfile: PathLike | None = None,
        report_timing: bool = False,
        **others: Any,
    ) -> Results:
        """Solve a model to the optimum that its loads can deliver, as Pyomo's solvers do.

        Parameters
        ----------
        model : ConcreteModel, Block or pyomo.kernel block
            The model.
        tee : bool, default False
            Whether to print each round as it ends.
        load_solutions : bool, default True
            Whether to put the values into the model, or else only into the results.
        options : dict, optional
            Options for this call alone.
        options_string : str, optional
            Such options as text, as in "gap=1e-5".
        timelimit : float, optional
            The most seconds.
        suffixes : list of str, optional
            The suffixes to fill, which may be "dual" and "rc".
        logfile : str or Path, optional
            A file for the rounds.
        report_timing : bool, default False
            Whether to print the time taken.
        **others
            Pyomo's keywords about the problem file, such as `keepfiles`. No such file is written,
            so they do nothing.

        Returns
        -------
        SolverResults
            Pyomo's results. A model without an answer gives a termination condition, and no error.

        Raises
        ------
        InputError
            If the model is unusable, or an option, keyword or suffix is unknown.
        """
        _refuse_unknown("argument", others, WITHOUT_EFFECT)
        _check_suffixes([] if suffixes is None else as_list("suffixes", suffixes))
        tee, load = as_flag("tee", tee), as_flag("load_solutions", load_solutions)
        report_timing = as_flag("report_timing", report_timing)
        chosen = {**self.options, **self._parsed(options_string), **as_mapping("options", options)}
        if timelimit is not None:
            chosen["timelimit"] = timelimit
        self.solution, start = None, time.monotonic()
        with _arguments(chosen) as arguments:
            solved = _solved_kernel if isinstance(model, IBlock) else _solved
            results = solved(model, arguments | {"log": tee}, load)
        self.solution = results.dr_solution
        results.solver.time = results.solver.wallclock_time = time.monotonic() - start
        ending = f"{NAME}: {results.solver.termination_condition}. {results.solver.message}"
        if tee:
            print(ending)
        if report_timing:
            print(f"      {results.solver.time:6.2f} seconds required for solver")
        if logfile is not None:
            rows = enumerate(self.solution.log_rows if self.solution else (), start=1)
            lines = [HEADER, *(row.line(number) for number, row in rows), ending, ""]
            write_atomically(logfile, "\n".join(lines))
        return results

    def _parsed(self, options: str | None) -> dict[str, Any]:
        check_type("options_string", options, str | None, "text")
        try:
            return dict(self._options_string_to_dict(options or ""))
        except ValueError as error:
            raise InputError(f"options_string: {error}") from None


def _solved(model: BlockData, arguments: dict[str, Any], load: bool) -> Results:
    """Solve, and leave the solution in the model and its `solutions`, or else in the results."""
    check_model(model)
    if not hasattr(model, "solutions"):  # Pyomo's writers give a sub-block its own too
        model.solutions = ModelSolutions(model)
    results, solution, failure = Results(), None, None
    with nullcontext() if load else kept_values(model):
        try:
            solution = solve(model, **arguments)
            duals = not load or import_suffix(model, "dual") is not None
            store_values(results, model, solution, duals)
        except (InfeasibleError, LimitError, UnsolvedError) as error:
            failure = error
    if load:  # before there is a status, since Pyomo refuses some
        model.solutions.load_from(results, select=None)
        results.solution.clear()
    if solution is not None:
        describe(results, model, solution)
    elif failure is not None:
        describe_failure(results, failure)
    results.solver.name, results.problem.name = NAME, model.name
    results.__dict__["dr_solution"] = solution
    return results


def _solved_kernel(block: Any, arguments: dict[str, Any], load: bool) -> Results:
    copy = KernelCopy(block)
    results = _solved(copy.model, arguments, load=False)
    copy.hand_back(results)
    if load and len(results.solution):
        block.load_solution(results.solution(0))
    return results


@contextmanager
def _arguments(options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Give the arguments of `solve` for the plugin's options, which do not outlast the context."""
    arguments = {name: value for name, value in options.items() if value is not None}
    if "timelimit" in arguments:  # as the `pyomo` command calls it
        arguments["time_limit"] = arguments.pop("timelimit")
    _refuse_unknown(
        "option", arguments, OPTIONS, ". Those of the solver underneath go in a dict there"
    )
    arguments |= {name: _number(arguments[name]) for name in NUMBERS if name in arguments}
    inner = as_mapping("solver_options", arguments.pop("solver_options", None))
    if "solver" not in arguments:
        yield arguments | {"options": inner}
        return
    if arguments["solver"] == NAME or isinstance(arguments["solver"], DeliverableSolver):
        raise InputError(f"the option solver names the solver underneath, which cannot be {NAME}")
    solver = arguments["solver"] = find_solver(arguments["solver"])
    with holding(own_options(solver) if inner else {}, inner):
        yield arguments


def _number(value: Any) -> Any:
    """Return text or a float as the number that a command line means. Leave anything else alone."""
    if not isinstance(value, str | float):
        return value
    try:
        number = float(value)
    except ValueError:
        return value
    return int(number) if number.is_integer() else number


def _check_suffixes(patterns: Iterable[str]) -> None:
    """Refuse a regular expression for suffixes that matches none of those that are filled."""
    unknown = [p for p in map(str, patterns) if not any(re.match(p, name) for name in SUFFIXES)]
    _refuse_unknown("suffix", unknown, SUFFIXES)


def _refuse_unknown(what: str, names: Any, known: tuple[str, ...], hint: str = "") -> None:
    if unknown := [repr(name) for name in names if name not in known]:
        raise InputError(
            f"the solver {NAME} has no {what} {listing(unknown)}; it knows {', '.join(known)}{hint}"
        )
