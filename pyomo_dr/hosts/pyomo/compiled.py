"""A user's model as matrices. The search works on these, so the model itself is never changed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from pyomo_dr.errors import InfeasibleError, InputError
from pyomo_dr.hosts.conflicts import explained
from pyomo_dr.hosts.costs import TrueCost, with_true_costs
from pyomo_dr.hosts.pyomo.audit import (
    block_faults,
    broken_lazy_rows,
    broken_rows,
    lazy_slopes,
    wrong_duals,
)
from pyomo_dr.hosts.pyomo.device_level import device_activity
from pyomo_dr.hosts.pyomo.parts import ModelParts, give_values
from pyomo_dr.hosts.pyomo.squares import as_squares
from pyomo_dr.hosts.pyomo.terms import PyomoTerms
from pyomo_dr.limits import AUDIT, LARGE_NUMBER
from pyomo_dr.lp.lazy import LazyRows
from pyomo_dr.lp.program import Compiler, Program, expand
from pyomo_dr.modeling.block import DemandResponseData
from pyomo_dr.modeling.lazy import LazyRow, Priced
from pyomo_dr.problem.problem import Enrolment, FleetColumns, Problem
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import NEAR_ZERO
from pyomo_dr.steps.scale import least_size_of, scaling_of


class CompiledModel(ModelParts):
    """A model's `problem`, with a column for each of `variables` and a row for each constraint.

    The problem minimises, and has a fleet for each of the `aggregated` blocks.
    """

    def __init__(self, model: BlockData, *, by_outer_rows: bool = False) -> None:
        super().__init__(model, by_outer_rows=by_outer_rows)
        name = f"the objective {self.objective.name}"
        terms = expand(self.objective.expr, name, quadratic=True)
        numbers = np.array([*terms.linear_coefs, *terms.quadratic_coefs], dtype=float)
        if not (np.abs(numbers) < LARGE_NUMBER**2).all() or not np.isfinite(terms.constant):
            raise InputError(f"{name} has a coefficient that is NaN, infinite or huge")

        self._compiler = compiler = Compiler()
        power = {id(b): np.array(compiler.columns(b.power.values())) for b in self.blocks}
        cost = {id(b): compiler.columns([b.cost])[0] for b in self.blocks if b.priced}
        reserves = {id(b): np.array(compiler.columns(b.reserves()), dtype=int) for b in self.blocks}
        enrolments = {
            id(b): Enrolment(compiler.columns([b.enrolled])[0], b.baseline)
            for b in self.aggregated
            if b.enrolled is not None
        }
        linear = compiler.columns(terms.linear_vars)
        pairs = np.reshape([compiler.columns(pair) for pair in terms.quadratic_vars], (-1, 2))
        activity = device_activity(self, compiler)
        rules = [
            (c.lazy_rule, np.array(compiler.columns(c.lazy_rule.variables))) for c in self.lazy
        ]
        program = compiler.program(self.constraints)
        if activity is not None:
            activity.matrix.resize((len(activity.baseline), len(program.lower)))
        self.variables = compiler.variables
        costs = np.zeros(len(self.variables))
        costs[linear] = self.sense * numbers[: len(linear)]
        slopes = {j: costs[j] for j in (*linear, *pairs.ravel().tolist())}
        self.inspect(self.variables, program.matrix, slopes)
        weights = self.sense * numbers[len(linear) :]
        forms, curvature = as_squares(pairs.astype(np.int64), weights, self.variables, name)
        fleets = [
            FleetColumns(
                b.name,
                b.loads,
                power[id(b)],
                b.kilowatts,
                cost.get(id(b)),
                outer=b.chosen_rows,
                enrolment=enrolments.get(id(b)),
                calls=b.calls,
                reserves=reserves[id(b)],
            )
            for b in self.aggregated
        ]
        constant, integers = self.sense * float(terms.constant), compiler.integers()
        lazy = LazyRows(rules, np.ones(len(costs))) if rules else None
        self.problem = Problem(
            program,
            costs,
            constant,
            forms,
            curvature,
            integers,
            fleets,
            activity,
            unit=self.sense,
            lazy=lazy,
        )

    def solved_by(self, solve: Solve, settings: Settings) -> Result:
        """Return the problem's result."""
        return solve(self.problem, settings)

    def explained(self, error: InfeasibleError, settings: Settings) -> InfeasibleError:
        """Return the error of an infeasible model, with its cause.

        Of the lazy rows, only those found so far are looked at, since they already make it
        infeasible.
        """
        problem, lazy_rows = self.problem, []
        if problem.lazy is not None:
            (keys, matrix, most), none = problem.lazy.rows, np.empty(0)
            found = Program(matrix, np.full(len(most), -np.inf), most, none, none)
            problem = replace(problem, lazy=None).extended(found)
            lazy_rows = [LazyRow(self.lazy[key[0]], key[1:]) for key in keys]
        terms = PyomoTerms(self, problem, self._compiler, lazy_rows)
        return explained(error, problem, terms, settings)

    def with_costs(
        self, result: Result, costs: list[tuple[DemandResponseData, TrueCost]], settings: Settings
    ) -> Result:
        """Return a result in which each of some blocks has its true cost."""
        columns = self._compiler.columns
        by_name = {block.cost.name: (columns([block.cost])[0], true) for block, true in costs}
        dispatch = columns(v for b in self.blocks for v in (*b.power.values(), *b.reserves()))
        return with_true_costs(self.problem, result, by_name, np.array(dispatch), settings)

    def load_values(self, result: Result) -> None:
        """Give the model's variables their values."""
        for variable, value in zip(self.variables, result.answer.values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        if pyo.value(self.objective, exception=False) is None:
            give_values(identify_variables(self.objective.expr))

    def load(self, result: Result) -> None:
        """Put a result into the model and its `dual` and `rc` suffixes."""
        self.load_values(result)
        problem, duals = self.problem, result.answer.duals
        if (suffix := self.emptied_suffix("rc")) is not None:
            reduced = problem.gradient(result.answer.values) - problem.program.matrix.T @ duals
            reduced -= lazy_slopes(problem, result)
            for block in problem.fleets:  # the rows that link a fleet to its loads have duals too
                direction = result.directions[block.name]
                reduced[block.columns] += direction[block.entries] * block.units
                if block.enrolment is not None:
                    gain = (
                        block.oracle.worth(direction[None])[0]
                        - direction @ block.enrolment.baseline
                    )
                    reduced[block.enrolment.column] -= gain
            suffix.update(zip(self.variables, (self.sense * reduced).tolist(), strict=True))
        self.load_duals((self.sense * duals * self._compiler.row_scale).tolist())
        found = problem.lazy.by_rule(self.sense * result.lazy_duals) if problem.lazy else ()
        for constraint, (rows, prices) in zip(self.lazy, found, strict=True):
            constraint.priced = Priced(rows, prices, constraint.lazy_rule.values())

    def faults(self, result: Result) -> Iterator[str]:
        """Yield what is wrong with the values and duals that were loaded from a result."""
        scaling, objective = scaling_of(self.problem), self.sense * result.objective
        yield from self.stray
        yield from broken_rows(self, scaling, self._compiler)
        yield from broken_lazy_rows(self, scaling, self._compiler)
        yield from self.invented_losses()
        found = pyo.value(self.objective)
        typical = least_size_of(self.problem) / NEAR_ZERO
        size = max(abs(found), abs(self.problem.constant), typical)
        if not abs(found - objective) <= AUDIT * size:
            yield f"the objective {self.objective.name} is {found:g}, not {objective:g}"
        yield from block_faults(self.blocks, result)
        size = max(abs(result.objective - self.problem.constant), typical)
        yield from wrong_duals(self, scaling, self._compiler, result, size)
