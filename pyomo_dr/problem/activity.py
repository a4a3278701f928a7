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
    """How far loads are from their baseline: `weights @ abs(matrix @ z - baseline)`.

    `z` are the variables of some program, and a row of `matrix` is one flow of one load in one
    period. The first `powers` rows are known to be the power of whole loads.
    """

    matrix: sparse.csr_array
    baseline: Floats
    weights: Floats
    powers: int = 0

    def plus(self, other: Activity | None) -> Activity:
        """Return the sum of this and any other, over the same variables."""
        if other is None:
            return self
        return Activity(
            sparse.vstack([self.matrix, other.matrix], format="csr"),
            np.concatenate([self.baseline, other.baseline]),
            np.concatenate([self.weights, other.weights]),
        )

    def minimise(self, engine: Engine, program: Program, columns: Ints, free: Bools) -> None:
        """Make this the cost in an engine that holds the program's variables in `columns`.

        `free` tells which of the engine's columns can move at all.
        """
        # Where the baseline is at a limit, the distance from it is linear. Others need a row.
        least, most = value_range(self.matrix, program.lower, program.upper)
        signs = (least >= self.baseline).astype(float) - (most <= self.baseline)
        engine.set_costs(columns, (self.weights * signs) @ self.matrix)
        moves = abs(self.matrix) @ free[columns] > 0
        inside = np.flatnonzero(moves & (least < self.baseline) & (self.baseline < most))
        baseline = self.baseline[inside]
        rows = engine.add_rows(engine.placed(self.matrix[inside], columns), baseline, baseline)
        engine.set_costs(add_slack(engine, rows, cost=0.0), np.tile(self.weights[inside], 2))
