"""One load as an LP whose output is its profile, and the questions that such an LP answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData

from pyomo_dr.arrays import Floats, Ints, row_sizes, sparse
from pyomo_dr.errors import InputError
from pyomo_dr.limits import FEASIBILITY, LP_TOLERANCE
from pyomo_dr.lp.engine import INFEASIBLE, UNBOUNDED, Answer, Engine
from pyomo_dr.lp.highs_engine import Basis, HighsEngine
from pyomo_dr.lp.program import Compiler, Program, products
from pyomo_dr.lp.pyomo_engine import PyomoEngine


class UnboundedError(InputError):
    """Nothing limits a load's power along some direction."""


class PreciseEngine(HighsEngine):
    """HiGHS set up for small LPs whose answers are summed."""

    def __init__(self, program: Program) -> None:
        super().__init__(program, presolve="off", dual_feasibility_tolerance=LP_TOLERANCE)
        self.set_options(primal_feasibility_tolerance=LP_TOLERANCE)

    def run(self, *, seconds: float = np.inf) -> Answer:
        answer = super().run(seconds=seconds)
        if answer.status == INFEASIBLE:  # rounding alone can do this to a set with no interior
            self.set_options(primal_feasibility_tolerance=FEASIBILITY)
            self.highs.clearSolver()
            answer = super().run(seconds=seconds)
            self.set_options(primal_feasibility_tolerance=LP_TOLERANCE)
        return answer


@dataclass(frozen=True)
class Projection:
    """A load as an LP: its profiles are `power @ z + offset`, for `z` in `program`.

    Their cost is `cost @ z + fixed_cost`, if they have one. Errors call the load `name`.
    """

    name: str
    program: Program
    power: sparse.csr_array
    offset: Floats
    cost: Floats | None = None
    fixed_cost: float = 0.0

    @classmethod
    def compile(
        cls,
        name: str,
        constraints: Sequence[ConstraintData],
        power: Sequence[Any],
        compiler: Compiler,
        cost: Any = None,
    ) -> Projection:
        """Compile Pyomo constraints, with one power expression a period."""
        matrix, offset = compiler.rows(power, [f"power in period {t}" for t in range(len(power))])
        prices, fixed = compiler.rows([0.0 if cost is None else cost], ["cost"])
        program = compiler.program(constraints)
        matrix.resize((len(power), len(program.lower)))
        prices.resize((1, len(program.lower)))
        return cls(
            name, program, matrix, offset, None if cost is None else prices.toarray()[0], fixed[0]
        )

    def with_cost(self) -> Projection:
        """Return the set whose profiles have the cost as one more entry, after the periods."""
        row = np.zeros(self.power.shape[1]) if self.cost is None else self.cost
        power = sparse.vstack([self.power, sparse.csr_array(row[None])], format="csr")
        return Projection(self.name, self.program, power, np.append(self.offset, self.fixed_cost))

    def with_last_as_cost(self) -> Projection:
        """Return the set whose cost is the last entry of these profiles, which it then lacks."""
        cost, fixed = self.power[[-1]].toarray()[0], float(self.offset[-1])
        return replace(self.during(0, len(self.offset) - 1), cost=cost, fixed_cost=fixed)

    def during(self, first: int, stop: int) -> Projection:
        """Return the set of the power in some of the periods."""
        return replace(self, power=self.power[first:stop], offset=self.offset[first:stop])

    def powered(self) -> Ints:
        """Return the periods in which the power is not simply 0."""
        return np.flatnonzero((np.diff(self.power.indptr) > 0) | (self.offset != 0))

    def stay(self) -> tuple[int, int]:
        """Return the first powered period and the one after the last, or (0, 1) if none is."""
        periods = self.powered()
        return (int(periods[0]), int(periods[-1]) + 1) if len(periods) else (0, 1)

    def define(self, block: BlockData) -> list[Any]:
        """Write the LP on a Pyomo block, and return its power in each period."""
        z = self.program.define(block)
        if self.cost is not None:
            block.cost = pyo.Expression(
                expr=products(self.cost[None], z)[0] + float(self.fixed_cost)
            )
        power = products(self.power, z)
        return [p + constant for p, constant in zip(power, self.offset.tolist(), strict=True)]

    def key(self) -> bytes:
        """Return bytes that only an LP with the very same numbers shares."""
        p = self.program
        parts = [
            p.row_lower,
            p.row_upper,
            p.lower,
            p.upper,
            self.offset,
            np.append(self.fixed_cost, [] if self.cost is None else self.cost),
        ]
        parts += [a for m in (p.matrix, self.power) for a in (m.indptr, m.indices, m.data)]
        return b"".join(len(part).to_bytes(8) + part.tobytes() for part in parts)

    def is_empty(self) -> bool:
        """Whether no profile is feasible."""
        answer = self._engine().solve()
        if answer.status != INFEASIBLE:
            answer.require(f"{self.name}: the feasibility LP")
        return answer.status == INFEASIBLE

    def peak(self) -> float:
        """Return about the greatest kW in any period, and refuse a set that is empty or unbounded.

        No ray of an unbounded set is at right angles to a random direction, so two LPs decide.
        """
        direction = np.random.default_rng(0).uniform(1, 2, len(self.offset))
        if (ends := self._ends(direction)) is not None:
            return float(np.abs(ends).max())
        first, stop = 0, len(direction)  # some period in this range has no limit
        while stop - first > 1:
            middle, part = (first + stop) // 2, np.zeros(len(direction))
            part[first:middle] = direction[first:middle]
            first, stop = (first, middle) if self._ends(part) is None else (middle, stop)
        raise InputError(f"{self.name} is unbounded: nothing limits its power in period {first}")

    def maximizers(self, directions: Floats, solver: Any = None) -> Floats:
        """Return a profile that maximises each direction."""
        return self._maximize(self._engine(solver), directions)

    def maximizers_from(self, start: Basis | None, directions: Floats) -> tuple[Floats, Basis]:
        """Return a profile that maximises each direction, and the basis at which HiGHS ends.

        `start` is the basis from an earlier call, if there was one.
        """
        engine = PreciseEngine(self.program)
        if start is not None:
            engine.start_from(start)
        return self._maximize(engine, directions), engine.basis()

    def support(self, directions: Floats) -> Floats:
        """Return the maximum of each direction."""
        return np.einsum("mt,mt->m", directions, self.maximizers(directions))

    def nearest(self, profile: Floats) -> Floats:
        """Return a feasible profile at the least absolute distance from `profile`."""
        engine, periods = self._engine(), self.powered()
        target = (profile - self.offset)[periods]
        add_slack(engine, engine.add_rows(self.power[periods], target, target), cost=1.0)
        values = self.checked(engine.solve(), None)
        return self.power @ values[: self.power.shape[1]] + self.offset

    def checked(self, answer: Answer, direction: Floats | None) -> Floats:
        """Return the values of an optimal answer, or tell what is wrong with the load."""
        if answer.status == INFEASIBLE:
            raise InputError(f"{self.name} is empty: no profile meets all its constraints")
        if answer.status == UNBOUNDED and direction is not None:
            periods = np.flatnonzero(direction)
            where = f"in period {periods[0]}" if len(periods) == 1 else "in some periods"
            raise UnboundedError(f"{self.name} is unbounded: nothing limits its power {where}")
        return answer.require(f"{self.name}: an LP").values

    def _maximize(self, engine: Engine, directions: Floats) -> Floats:
        costs = np.ascontiguousarray(-(directions / row_sizes(directions)[:, None]) @ self.power)
        columns = np.arange(costs.shape[1])
        values = np.empty_like(costs)
        for i, cost in enumerate(costs):
            engine.set_costs(columns, cost)
            values[i] = self.checked(engine.solve(), directions[i])
        return values @ self.power.T + self.offset

    def _ends(self, direction: Floats) -> Floats | None:
        """Return the profiles at both ends of a direction, or None if it has no end."""
        try:
            return self.maximizers(np.array([direction, -direction]))
        except UnboundedError:
            return None

    def _engine(self, solver: Any = None) -> Engine:
        if solver is not None:
            return PyomoEngine(self.program, solver, duals=False)
        return PreciseEngine(self.program)


def add_slack(engine: Engine, rows: Ints, cost: float, most: float = np.inf) -> Ints:
    """Let rows be missed at a cost. Return the new columns: one a row up, then one a row down."""
    count = 2 * len(rows)
    entries = (np.repeat([1.0, -1.0], len(rows)), np.tile(rows, 2), np.arange(count + 1))
    matrix = sparse.csc_array(entries, shape=(engine.rows, count))
    return engine.add_columns(matrix, np.full(count, cost), np.zeros(count), np.full(count, most))
