"""How far loads are from their baseline, as an objective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.lp.engine import Engine
from pyomo_dr.lp.program import Program, value_range
from pyomo_dr.lp.projection import add_slack


@dataclass(frozen=True)
class Activity:
    """The sum `weights @ |matrix @ z - rest|`, over the variables `z` of some program.

    A row of `matrix` is one of a load's flows in one period, and `rest` is its baseline. The first
    `powers` rows are known to be whole loads' power.
    """

    matrix: sparse.csr_array
    rest: Floats
    weights: Floats
    powers: int = 0

    def plus(self, other: Activity | None) -> Activity:
        """Return the sum of this and any other, over the same variables."""
        if other is None:
            return self
        return Activity(
            sparse.vstack([self.matrix, other.matrix], format="csr"),
            np.concatenate([self.rest, other.rest]),
            np.concatenate([self.weights, other.weights]),
        )

    def minimise(self, engine: Engine, program: Program, columns: Ints, free: Bools) -> None:
        """Make this the cost in an engine that holds the program's variables in `columns`.

        `free` tells which of the engine's columns can move at all.
        """
        # Where the baseline is at a limit, the distance from it is linear. Others need a row.
        least, most = value_range(self.matrix, program.lower, program.upper)
        signs = (least >= self.rest).astype(float) - (most <= self.rest)
        engine.set_costs(columns, (self.weights * signs) @ self.matrix)
        moves = abs(self.matrix) @ free[columns] > 0
        inside = np.flatnonzero(moves & (least < self.rest) & (self.rest < most))
        rest = self.rest[inside]
        rows = engine.add_rows(engine.placed(self.matrix[inside], columns), rest, rest)
        engine.set_costs(add_slack(engine, rows, cost=0.0), np.tile(self.weights[inside], 2))
