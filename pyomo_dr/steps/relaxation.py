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
    """The problem in a solver, with each fleet as its outer polytope and the cuts found so far.

    A fleet that is small enough to state directly is exact in it.
    """

    def __init__(self, problem: Problem, make_engine: MakeEngine, gap: float) -> None:
        self.engine = make_engine(problem.program)
        self.engine.lazy = problem.lazy
        self.engine.set_costs(np.arange(problem.width), problem.costs)
        self.tangents = Tangents(self.engine, problem)
        self.engine.set_integers(problem.integers, gap)
        choice = choose(problem)
        exact = [own for own in problem.fleets if choice.is_direct(own.name, own.oracle)]
        make_columns(Linking(self.engine, exact), choice, problem.program)
        self._outer = [own for own in problem.fleets if own not in exact]
        for own in self._outer:
            self._keep_within(own, aggregate(own.fleet))
            if own.outer is not None:
                self._keep_within(own, own.outer)

    def add_cuts(self, directions: Mapping[str, Floats]) -> None:
        """Hold each fleet to the most that its loads can reach along its direction."""
        for own in self._outer:
            direction = directions[own.name][None]
            self._add_rows(own, direction, own.oracle.worth(direction))

    def solve(self, seconds: float) -> Answer:
        """Solve. At a limit, the answer may lack values."""
        answer = self.tangents.solve(seconds)
        return answer if answer.status in (INFEASIBLE, *STOPPED) else answer.require("the model")

    def _keep_within(self, own: FleetColumns, polytope: Polytope) -> None:
        rows, sides = polytope.scaled()
        self._add_rows(own, own.coordinates.rows(rows), sides)
        if own.calls is not None:
            self._add_rows(own, *reserve_rows(own.fleet, own.calls, polytope))
        if polytope.priced:
            planes = own.coordinates.rows(polytope.cost_slopes, cost=-1.0)
            self._add_rows(own, planes, -polytope.cost_intercepts)

    def _add_rows(self, own: FleetColumns, rows: Floats | sparse.csr_array, sides: Floats) -> None:
        """Add `rows @ profile <= sides`, for a fleet's profile."""
        on_columns = sparse.csr_array(rows)[:, own.entries] @ sparse.diags_array(own.units)
        matrix, sizes = self.engine.placed(on_columns, own.columns), sparse_row_sizes(on_columns)
        if own.enrolment is not None:
            factors, sides = own.enrolment.scaled(rows, sides)
            matrix += self.engine.placed(factors[:, None], np.array([own.enrolment.column]))
        matrix = sparse.diags_array(1 / sizes) @ matrix
        self.engine.add_rows(matrix, np.full(len(sides), -np.inf), sides / sizes)
