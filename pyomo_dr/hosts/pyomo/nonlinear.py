"""Nonlinear models, which stay in Pyomo: a nonlinear solver solves the restricted master.

The Lagrangian bound holds only for a convex model. Here it serves as a test of local optimality: no
fleet gains by answering the prices at or near the solution. So it is not reported.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from pyomo_dr.arrays import Floats, sparse
from pyomo_dr.errors import InfeasibleError, InputError, PyomoDRError
from pyomo_dr.fleet.fleet import oracle_of
from pyomo_dr.hosts.costs import TrueCost, rewarded
from pyomo_dr.hosts.pyomo.audit import block_faults
from pyomo_dr.hosts.pyomo.parts import ModelParts, give_values, kept_values
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.engine import INFEASIBLE, TIME_LIMIT, UNDECIDED, Answer
from pyomo_dr.lp.program import Compiler, Program
from pyomo_dr.lp.pyomo_engine import PyomoEngine
from pyomo_dr.lp.solver_options import solver_name
from pyomo_dr.modeling.block import DemandResponseData
from pyomo_dr.problem.problem import Enrolment, FleetColumns, Problem
from pyomo_dr.problem.reasons import GAP, LOCAL
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings

ACCEPTABLE_GAP = 2e-6  # by default, once the search slows down
LEAST_SIZE = 0.01  # a relative gap is taken of an objective of at least this
UNITS = 1000.0  # a fleet's size in its columns' unit, which dwarfs the solver's relaxing of bounds
OBJECTIVE = 0  # the problem's column that stands for the model's objective


class NonlinearModel(ModelParts):
    """A model whose `problem` has only the fleets' columns, and one for the objective.

    It has the methods of a `CompiledModel`. `cause` says what makes the model nonlinear.
    """

    def __init__(self, model: BlockData, cause: str) -> None:
        super().__init__(model, in_full=True)
        self.cause = cause
        compiler = Compiler()
        for block in self.blocks:
            compiler.columns(block.coordinates() + [block.enrolled] * (block.enrolled is not None))
        priced = compiler.columns(identify_variables(self.objective.expr, include_fixed=False))
        used = [
            compiler.columns(identify_variables(row.expr, include_fixed=False))
            for row in self.constraints
        ]
        self.variables = compiler.variables
        starts = np.cumsum([0, *map(len, used)])
        columns = np.array([j for row in used for j in row], dtype=np.int64)
        shape = len(used), len(self.variables)
        self.incidence = sparse.csr_array((np.ones(len(columns)), columns, starts), shape=shape)
        self.inspect(self.variables, self.incidence, dict.fromkeys(priced, 0.0))
        for variable in self.variables:
            if not variable.fixed and not variable.is_continuous():
                raise InputError(
                    f"a nonlinear model must be continuous, and {variable.name} is not"
                )
        self.problem = self._problem()

    def _problem(self) -> Problem:
        """Return a problem with the fleets' columns and one for the objective, and no rows yet."""
        fleets, width = [], OBJECTIVE + 1
        for block in self.aggregated:
            fleet = block.loads
            if not fleet.convex:
                raise InputError(
                    f"{block.name}: a nonlinear model cannot keep one_way or min_power, "
                    "or hold appliances"
                )
            power, unit = (
                width + np.arange(fleet.periods),
                oracle_of(fleet, block.calls).size / UNITS,
            )
            reserves = width + fleet.periods + block.priced + np.arange(len(block.reserves()))
            cost = width + fleet.periods if block.priced else None
            fleets.append(
                FleetColumns(
                    block.name, fleet, power, unit, cost, calls=block.calls, reserves=reserves
                )
            )
            width += len(fleets[-1].columns)
            if block.enrolled is not None:
                fleets[-1] = replace(fleets[-1], enrolment=Enrolment(width, block.baseline, UNITS))
                width += 1
        problem = Problem.of_fleets(fleets, width).with_fixed(np.array([OBJECTIVE]), np.zeros(1))
        problem.costs[OBJECTIVE] = 1.0
        problem.program.lower[problem.shares], problem.program.upper[problem.shares] = 0.0, UNITS
        return replace(problem, unit=self.sense, least_size=LEAST_SIZE, convex=False)

    def solved_by(self, solve: Solve, settings: Settings) -> Result:
        """Return a local optimum, and leave the model's values as they are."""
        settings.log.proven = False
        settings = replace(
            settings,
            make_engine=partial(NonlinearEngine, parts=self, solver=settings.solver),
            acceptable_gap=settings.gap or ACCEPTABLE_GAP,
            break_ties=False,  # which needs an LP's duals
        )
        with kept_values(self.model):
            result = solve(self.problem, settings)
        return replace(
            result, bound=-np.inf, reason=LOCAL if result.reason == GAP else result.reason
        )

    def explained(self, error: InfeasibleError, settings: Settings) -> InfeasibleError:
        """Return the error of an infeasible model, with the doubt that a local search leaves."""
        where = "at least near where the nonlinear solver looked"
        return InfeasibleError(f"{error}, {where}", error.fleets)

    def with_costs(
        self, result: Result, costs: list[tuple[DemandResponseData, TrueCost]], settings: Settings
    ) -> Result:
        """Return a loaded result in which each aggregated block has its true cost."""
        assert isinstance(result.answer, NonlinearAnswer)
        wrong = [(b, true) for b, true in costs if b.aggregated and true.is_below(b.cost.value)]
        if not wrong:
            return result
        for block, true in wrong:
            block.cost.set_value(true.dollars, skip_validation=True)
        objective = self.sense * pyo.value(self.objective)
        if objective > result.objective + AUDIT * max(abs(result.objective), LEAST_SIZE):
            raise rewarded(block.cost.name for block, _ in wrong)
        answer = replace(result.answer, own_values=self.values())
        return replace(result, answer=answer, objective=objective)

    def load(self, result: Result) -> None:
        """Put a result into the model and its `dual` suffix."""
        assert isinstance(result.answer, NonlinearAnswer)
        self.load_values(result.answer.own_values)
        give_values(self.variables)
        self.emptied_suffix("rc")
        self.load_duals(self.sense * dual for dual in result.answer.own_duals)

    def faults(self, result: Result) -> Iterator[str]:
        """Yield what is wrong with the values that the model now holds."""
        yield from self.stray
        yield from self._broken_rows()
        yield from self.invented_losses()
        yield from block_faults(self.blocks, result)

    def values(self) -> list[float | None]:
        """Return the values of the model's variables."""
        return [variable.value for variable in self.variables]

    def load_values(self, values: list[float | None]) -> None:
        """Give the model's variables some values, in the order of `variables`."""
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(value, skip_validation=True)

    def _broken_rows(self) -> Iterator[str]:
        """Yield a fault for each constraint and bound that the model's values break."""
        sizes = self.incidence @ np.abs([v.value or 0.0 for v in self.variables])
        checks = [(row, row.body, size) for row, size in zip(self.constraints, sizes, strict=True)]
        checks += [(v, v, 0.0) for v in self.variables if v.value is not None]
        for component, body, size in checks:
            level = pyo.value(body)
            low, high = component.lb, component.ub
            excess = max(0.0 if low is None else low - level, 0.0 if high is None else level - high)
            if not (np.isfinite(level) and excess <= AUDIT * max(1.0, abs(level), size)):
                yield f"{component.name} is broken by {excess:.3g}"


@dataclass(frozen=True)
class NonlinearAnswer(Answer):
    """An answer, with the values of the model's own variables and its constraints' duals."""

    own_values: list[float | None] = field(default_factory=list)
    own_duals: list[float] = field(default_factory=list)


class NonlinearEngine(PyomoEngine):
    """An engine whose scratch model also has the user's own constraints and objective.

    The user's variables keep their values from round to round, which gives the solver a warm start.
    """

    def __init__(self, program: Program, parts: NonlinearModel, solver: Any) -> None:
        super().__init__(program, solver)
        self._parts, self._runs = parts, 0

    def run(self, *, seconds: float = np.inf) -> Answer:
        parts, first = self._parts, self._runs == 0
        self._runs += 1
        start = parts.values()
        try:
            answer = super().run(seconds=seconds)
        except PyomoDRError:
            raise
        except (PyomoException, ValueError, RuntimeError) as error:  # as each interface words it
            raise InputError(
                f"{parts.cause}, since the solver {solver_name(self.solver)} could not take it: "
                f"{error!s:.200}"
            ) from error
        if len(answer.values) == 0:
            parts.load_values(start)
            # Such solvers often wander where there is no solution; the search for slack settles it.
            doubtful = first and parts.aggregated and answer.status not in (UNDECIDED, TIME_LIMIT)
            return Answer(INFEASIBLE) if doubtful else answer
        if self.costs[OBJECTIVE]:  # a search for a feasible point may leave its variables unset
            give_values(parts.variables)
            answer.values[OBJECTIVE] = parts.sense * pyo.value(parts.objective)
        return NonlinearAnswer(
            answer.status,
            answer.values,
            answer.duals,
            own_values=parts.values(),
            own_duals=[self._model.dual.get(row, 0.0) for row in self._model.users_rows.values()],
        )

    def _check_duals(self, values: Floats, duals: Floats) -> None:
        """Skip the check of the duals, which would need the user's rows in the program."""

    def _build(self, empty: Any) -> Any:
        model, parts = super()._build(empty), self._parts
        model.users_rows, model.fleets = pyo.ConstraintList(), pyo.ConstraintList()
        for row in parts.constraints:
            model.users_rows.add(row.expr)
        for block, columns in zip(parts.aggregated, parts.problem.fleets, strict=True):
            factors = columns.levels(block.units())
            each = zip(block.coordinates(), columns.columns.tolist(), factors.tolist(), strict=True)
            for variable, j, factor in each:
                model.z[j].value = factor * (variable.value or 0.0)
                model.fleets.add(model.z[j] == factor * variable)
            if columns.enrolment is not None:
                model.fleets.add(model.z[columns.enrolment.column] == UNITS * block.enrolled)
        model.cost.expr += model.costs[OBJECTIVE] * parts.sense * parts.objective.expr
        return model
