import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests.fleets import everything
from tests.models import HIGHS, highs_with


@pytest.mark.parametrize("name", [HIGHS, "appsi_highs", "glpk", "cbc", "object", "new interface"])
def test_any_pyomo_solver_gives_the_same_supports(name, capfd):
    solver = pyo.SolverFactory(HIGHS) if name == "object" else name
    if name == "new interface":
        solver = pytest.importorskip("pyomo.contrib.solver.solvers.highs").Highs()
    if name in ("glpk", "cbc") and not pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    fleet = everything(dr.Horizon(5))
    directions = np.vstack([np.random.default_rng(0).normal(size=(2, 5)), np.zeros(5)])
    np.testing.assert_allclose(
        fleet.support(directions, solver=solver), fleet.support(directions), rtol=1e-6
    )
    assert capfd.readouterr() == ("", "")


def test_every_lp_goes_through_the_given_solver():
    class Counting:
        calls, inner = 0, pyo.SolverFactory(HIGHS)

        def solve(self, *arguments, **options):
            self.calls += 1
            return self.inner.solve(*arguments, **options)

    solver, cars = Counting(), dr.DeferrableLoads(dr.Horizon(3), energy=[1, 2], max_power=2)
    bid = dr.aggregate(cars, solver=solver)
    assert solver.calls == 2 * len(bid.b)
    np.testing.assert_allclose(bid.b, dr.aggregate(cars).b, atol=1e-9)


def test_a_missing_solver_is_named(day, capfd):
    with pytest.raises(dr.SolverError, match="'no_such_solver' is not available"):
        dr.aggregate(dr.examples.vehicles(day, 2), solver="no_such_solver")
    assert capfd.readouterr() == ("", "")


def test_a_solve_that_is_not_optimal_names_the_load(day):
    solver = highs_with(simplex_iteration_limit=0, presolve="off")
    cells = dr.StorageLoads(day, capacity=9, max_charge=3, max_discharge=3, initial=4, ids=["cell"])
    with pytest.raises(
        dr.SolverError, match=r"load 'cell'.*not solved to optimality.*stopped at a limit"
    ):
        dr.Fleet(cells).support(np.sin(np.arange(24)), solver=solver)
