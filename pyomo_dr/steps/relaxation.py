"""A MILP whose optimum is a bound below that of a problem with integer variables."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pyomo_dr.arrays import Floats, sparse, sparse_row_sizes
from pyomo_dr.bids.outer import aggregate
from pyomo_dr.bids.reserve import reserve_rows
from pyomo_dr.decomposition.columns.choice import choose, make_columns
from pyomo_dr.decomposition.linking import Linking
from pyomo_dr.decomposition.tangents import Tangents
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.lp.engine import INFEASIBLE, STOPPED, Answer
from pyomo_dr.problem.problem import FleetColumns, Problem
from pyomo_dr.problem.settings import MakeEngine


class Relaxation:
    """The problem as a MILP, with each fleet as its outer polytope and the cuts found so far.

    A fleet that is small enough for direct columns is exact in it.
    """

    def __init__(self, problem: Problem, make_engine: MakeEngine, gap: float) -> None:
        self.engine = make_engine(problem.program)
        self.engine.lazy = problem.lazy
        self.engine.set_costs(np.arange(problem.width), problem.costs)
        self.tangents = Tangents(self.engine, problem)
        self.engine.set_integers(problem.integers, gap)
        choice = choose(problem)
        exact = [block for block in problem.fleets if choice.is_direct(block.name, block.oracle)]
        make_columns(Linking(self.engine, exact), choice, problem.program)
        self._outer = [block for block in problem.fleets if block not in exact]
        for block in self._outer:
            self._keep_within(block, aggregate(block.fleet))
            if block.outer is not None:
                self._keep_within(block, block.outer)

    def add_cuts(self, directions: Mapping[str, Floats]) -> None:
        """Hold each fleet to the most that its loads can reach along its direction."""
        for block in self._outer:
            direction = directions[block.name][None]
            self._add_rows(block, direction, block.oracle.worth(direction))

    def solve(self, seconds: float) -> Answer:
        """Solve. At a limit, the answer may lack values."""
        answer = self.tangents.solve(seconds)
        return answer if answer.status in (INFEASIBLE, *STOPPED) else answer.require("the model")

    def _keep_within(self, block: FleetColumns, polytope: Polytope) -> None:
        rows, sides = polytope.scaled()
        self._add_rows(block, block.coordinates.rows(rows), sides)
        if block.calls is not None:
            self._add_rows(block, *reserve_rows(block.fleet, block.calls, polytope))
        if polytope.priced:
            planes = block.coordinates.rows(polytope.cost_slopes, cost=-1.0)
            self._add_rows(block, planes, -polytope.cost_intercepts)

    def _add_rows(
        self, block: FleetColumns, rows: Floats | sparse.csr_array, sides: Floats
    ) -> None:
        """Add `rows @ profile <= sides`, for a fleet's profile."""
        on_columns = sparse.csr_array(rows)[:, block.entries] @ sparse.diags_array(block.units)
        matrix, sizes = self.engine.placed(on_columns, block.columns), sparse_row_sizes(on_columns)
        if block.enrolment is not None:
            factors, sides = block.enrolment.scaled(rows, sides)
            matrix += self.engine.placed(factors[:, None], np.array([block.enrolment.column]))
        matrix = sparse.diags_array(1 / sizes) @ matrix
        self.engine.add_rows(matrix, np.full(len(sides), -np.inf), sides / sizes)
