"""Adding the few rows after which a plain solver gives the true optimal cost."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InfeasibleError, NonlinearError, PyomoDRWarning
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.fleet import oracle_of
from pyomo_dr.hosts.disaggregate import disaggregate
from pyomo_dr.hosts.pyomo.compiled import CompiledModel
from pyomo_dr.hosts.pyomo.parts import ModelParts, kept_values
from pyomo_dr.hosts.pyomo.solve import solve
from pyomo_dr.modeling.block import DemandResponseData
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.solution import Solution
from pyomo_dr.problem.tolerance import Tolerance
from pyomo_dr.steps.pipeline import pipeline
from pyomo_dr.steps.scale import least_size_of


def tighten(
    model: BlockData,
    solver: Any = None,
    *,
    gap: float | None = None,
    mip_gap: float = 1e-4,
    max_commitments: int = 30,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve a model as `solve` does, and add rows after which any solver finds the same cost.

    Each block with a fleet gets one row in `tight`, at the optimum's prices. With integer
    variables, it gets one more for each other commitment that a plain solver would prefer. The rows
    hold for all that the loads can do, so they stay valid if the model changes. A plain solver's
    dispatch may still be undeliverable: only its cost is right.

    A grid's lazy constraints get the rows that were needed, in place of all that they stand for.
    Those are enough only for the model as it is, so tighten it again after a change.

    Parameters
    ----------
    model : ConcreteModel
        A model that `solve` takes.
    solver : str or Pyomo solver, optional
        A solver that gives duals; by default HiGHS.
    gap : float, optional
        The relative gap at which to stop; by default 1e-7.
    mip_gap : float, default 1e-4
        The relative gap at which to stop if there are integer variables or on/off rules.
    max_commitments : int, default 30
        The most sets of integer values to try, and to add rows for.
    options : dict, optional
        HiGHS's options, for the default solver.

    Returns
    -------
    Solution
        What `solve` returns.

    Raises
    ------
    InfeasibleError
        If there is no deliverable dispatch.
    SolverError
        If the solver is missing or fails.

    Warns
    -----
    PyomoDRWarning
        If a plain solver's optimum still differs from the true one.

    Examples
    --------
    >>> cells = dr.examples.batteries(dr.Horizon(2), 3)
    >>> model = pyo.ConcreteModel()
    >>> model.flex = dr.DemandResponse(loads=cells, unit="kW")
    >>> model.bill = pyo.Objective(expr=0.3 * model.flex.power[0] + 0.1 * model.flex.power[1])
    >>> true = dr.tighten(model).objective
    >>> results = pyo.SolverFactory("appsi_highs").solve(model)
    >>> abs(pyo.value(model.bill) - true) < 1e-6
    True
    """
    solved = partial(solve, model, solver, gap=gap, mip_gap=mip_gap, options=options)
    solution = solved(max_commitments=max_commitments)
    parts = ModelParts(model)
    blocks = parts.aggregated
    for constraint in parts.lazy:
        if (priced := constraint.latest()) is not None:
            constraint.write(constraint.lazy_rule.relations(priced.rows))
    _add_rows(blocks, solution.directions)
    with kept_values(model):
        for tries_left in range(max_commitments, -1, -1):
            settings = Settings.checked(
                solver, gap=gap, mip_gap=mip_gap, max_commitments=max_commitments, options=options
            )
            try:
                short, commitment = _plain_shortfall(model, settings, solution)
            except NonlinearError:  # no optimum of such a model can be proven
                return solution
            if not (short and commitment and tries_left):
                break
            with _fixed(commitment):
                _add_rows(blocks, _directions(blocks, solved))
    if short:
        message = f"a plain solver's optimum is still {short:.3g} away from the true one"
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    return solution


def _add_rows(blocks: list[DemandResponseData], directions: Mapping[str, Floats]) -> None:
    for block in blocks:
        direction = directions.get(block.name)
        if direction is not None and direction.any():
            most = oracle_of(block.loads, block.calls).worth(direction[None])[0]
            block.add_tight_row(direction, float(most))


def _plain_shortfall(
    model: BlockData, settings: Settings, true: Solution
) -> tuple[float, list[Any]]:
    """Load the optimum over the outer rows. Return how far it beats the true one, and its integers.

    A difference that the gaps explain counts as 0.
    """
    compiled = CompiledModel(model, by_outer_rows=True)
    problem, plain = compiled.problem, pipeline()(compiled.problem, settings)
    compiled.load_values(plain)
    found = problem.lazy.by_rule(plain.lazy_duals) if problem.lazy else ()
    for constraint, (rows, _) in zip(compiled.lazy, found, strict=True):
        constraint.write(constraint.lazy_rule.relations(rows))
    tolerance = replace(Tolerance.overall(problem, settings), least_size=least_size_of(problem))
    short = compiled.sense * true.objective - plain.objective
    explained = short <= 2 * tolerance.allowed(plain.objective)
    return 0.0 if explained else short, [compiled.variables[j] for j in problem.integers]


def _directions(
    blocks: list[DemandResponseData], solved: Callable[[], Solution]
) -> Mapping[str, Floats]:
    """Return the directions of new rows, for a commitment that is fixed in the model.

    They are its prices. If it has no dispatch, they cut off the plain solver's profiles instead.
    """
    profiles = [block.profile() for block in blocks]
    try:
        with warnings.catch_warnings(action="ignore", category=PyomoDRWarning):
            return solved().directions
    except InfeasibleError:
        with warnings.catch_warnings(action="ignore", category=PyomoDRWarning):
            given = zip(blocks, profiles, strict=True)
            cuts = [disaggregate(block.loads, power, gap=1e-3).cut for block, power in given]
        pairs = zip(blocks, cuts, strict=True)
        return {
            b.name: Coordinates(len(cut.a), b.calls is not None).vector(cut.a)
            for b, cut in pairs
            if cut is not None
        }


@contextmanager
def _fixed(variables: list[VarData]) -> Iterator[None]:
    free = [variable for variable in variables if not variable.fixed]
    try:
        for variable in free:
            variable.fix(round(variable.value))
        yield
    finally:
        for variable in free:
            variable.unfix()
