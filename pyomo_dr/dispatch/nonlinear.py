"""Nonlinear models: the same search, with a nonlinear solver for the master.

The search's bound holds only for a convex model. Here it serves as a test of local optimality: no
fleet gains by answering the solution's prices. So it is not reported.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from pyomo_dr.arrays import sparse
from pyomo_dr.dispatch.audit import block_faults
from pyomo_dr.dispatch.firm.search import find_firm_dispatch
from pyomo_dr.dispatch.goal import Goal
from pyomo_dr.dispatch.host import Host, Port
from pyomo_dr.dispatch.master import Master
from pyomo_dr.dispatch.parts import ModelParts, kept_values
from pyomo_dr.dispatch.search import LOCAL, OPTIMAL, STALLED, Found, optimize
from pyomo_dr.dispatch.settings import Settings
from pyomo_dr.dispatch.solution import Solution, device_directions, device_schedules
from pyomo_dr.dispatch.strategy import Limits
from pyomo_dr.dispatch.waste import waste_warnings
from pyomo_dr.errors import InfeasibleError, InputError, PyomoDRError
from pyomo_dr.fleet.fleet import oracle_of
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.engine import INFEASIBLE, UNDECIDED, Answer
from pyomo_dr.lp.program import Compiler, Program
from pyomo_dr.lp.pyomo_engine import PyomoEngine
from pyomo_dr.lp.solvers import solver_name

GAP, ENOUGH = 1e-7, 2e-6  # by default: to reach, and to settle for once the search slows down
FLOOR = 0.01  # least objective that a gap is relative to
UNITS = 1000.0  # in a fleet's size, so that the solver's relaxing of bounds comes to nothing
OBJECTIVE = 0  # the host's column that stands for the model's objective


class NonlinearModel(ModelParts):
    """A model that stays in Pyomo. Its `host` has only the objective and the ports' columns."""

    def __init__(self, model: BlockData) -> None:
        super().__init__(model)
        compiler = Compiler()
        for block in self.blocks:
            compiler.columns(block.coordinates())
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
        self.untied = self.inspect(self.variables, self.incidence, dict.fromkeys(priced, 0.0))
        for variable in self.variables:
            if not variable.fixed and not variable.is_continuous():
                raise InputError(
                    f"a nonlinear model must be continuous, and {variable.name} is not"
                )
        self.host = self._host()

    def _host(self) -> Host:
        ports, width = [], OBJECTIVE + 1
        for block in self.tied:
            fleet = block.loads
            if not fleet.convex:
                raise InputError(
                    f"{block.name}: a nonlinear model cannot keep one_way or min_power"
                )
            columns, unit = width + np.arange(fleet.periods), oracle_of(fleet).size / UNITS
            cost_column = width + fleet.periods if block.priced else None
            ports.append(Port(block.name, fleet, columns, unit, cost_column=cost_column))
            width += len(block.coordinates())
        host = Host.of_ports(ports, width)
        host.costs[OBJECTIVE] = 1.0
        host.program.lower[OBJECTIVE] = host.program.upper[OBJECTIVE] = 0.0
        return host

    def values(self) -> list[float | None]:
        """Return the values of the model's variables."""
        return [variable.value for variable in self.variables]

    def load_values(self, values: list[float | None]) -> None:
        """Give the model's variables such values."""
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(value, skip_validation=True)

    def broken_rows(self) -> Iterator[str]:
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
    """The scratch model also states the user's constraints and objective, over their variables.

    Those keep their values from round to round, which gives the solver a warm start.
    """

    def __init__(self, program: Program, parts: NonlinearModel, solver: Any, cause: str) -> None:
        super().__init__(program, solver)
        self._parts, self._cause, self._runs = parts, cause, 0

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
                f"{self._cause}, since the solver {solver_name(self.solver)} could not take it: "
                f"{error!s:.200}"
            ) from error
        if len(answer.values) == 0:
            parts.load_values(start)
            # Such solvers often wander where there is no solution; the search for slack settles it.
            doubtful = first and parts.tied and answer.status != UNDECIDED
            return Answer(INFEASIBLE) if doubtful else answer
        if self.costs[OBJECTIVE]:  # a search for a feasible point may leave its variables unset
            answer.values[OBJECTIVE] = parts.sense * pyo.value(parts.objective)
        return NonlinearAnswer(
            answer.status,
            answer.values,
            answer.duals,
            own_values=parts.values(),
            own_duals=[self._model.dual.get(row, 0.0) for row in self._model.own.values()],
        )

    def _build(self, empty: Any) -> Any:
        model, parts = super()._build(empty), self._parts
        model.own, model.ports = pyo.ConstraintList(), pyo.ConstraintList()
        for row in parts.constraints:
            model.own.add(row.expr)
        for block, port in zip(parts.tied, parts.host.ports, strict=True):
            factors = np.append(np.full(len(port.columns), block.kilowatts / port.kilowatts), 1.0)
            for variable, j, factor in zip(
                block.coordinates(), port.coordinates.tolist(), factors.tolist(), strict=False
            ):
                model.z[j].value = factor * (variable.value or 0.0)
                model.ports.add(model.z[j] == factor * variable)
        model.cost.expr += model.costs[OBJECTIVE] * parts.sense * parts.objective.expr
        return model


def solve_nonlinear(model: BlockData, settings: Settings, cause: str) -> tuple[Solution, list[str]]:
    """Return a local optimum, and what to warn of. `cause` says what makes the model nonlinear."""
    parts, budget = NonlinearModel(model), settings.budget
    make_engine = partial(NonlinearEngine, parts=parts, solver=settings.solver, cause=cause)
    goal = Goal(settings.gap or GAP, settings.gap or ENOUGH, 0.0, FLOOR)

    def search(host: Host, limits: Limits) -> Found:
        master = Master(host, make_engine)
        return Found.of(master, optimize(master, limits.goal, budget))

    with kept_values(model):
        try:
            found = find_firm_dispatch(parts.host, search, Limits(goal, goal, 1, budget))
        except InfeasibleError as error:
            message = f"{error}, at least near where the nonlinear solver looked"
            raise InfeasibleError(message, error.fleets) from None
    outcome, answer = found.outcome, found.outcome.dispatch.answer
    assert isinstance(answer, NonlinearAnswer)
    parts.load_values(answer.own_values)
    parts.emptied_suffix("rc")
    duals = parts.load_duals(parts.sense * dual for dual in answer.own_duals)
    devices = device_schedules(parts)
    schedules = found.schedules | devices
    wrong = [*parts.untied, *islice(parts.broken_rows(), 100)]
    wrong += block_faults(parts.blocks, schedules)
    solution = Solution(
        objective=parts.sense * outcome.objective,
        bound=-parts.sense * np.inf,
        status=LOCAL if outcome.status == OPTIMAL else outcome.status,
        certified=not wrong and not parts.has_outer_bid,
        rounds=len(budget.seconds),
        round_seconds=tuple(budget.seconds),
        duals=duals,
        schedules=schedules,
        faults=tuple(wrong),
        directions=found.directions | device_directions(parts, duals),
    )
    messages = [] if wrong else waste_warnings(found, devices)
    if outcome.status == STALLED:
        messages.append("the solver's precision stopped the search short of a local optimum")
    return solution, messages
