"""`time_limit` with the makers' free wheels, which `.ci/run` puts into an environment apart."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests.models import EIGHT, peak_shaving

WHEELS = {"gurobi": "gurobipy", "cplex": "cplex", "xpress": "xpress"}
NAMES = [f"{maker}_{interface}" for maker in WHEELS for interface in ("direct", "persistent")]


def market_split():
    """Return a model with integers whose optimum takes hours to prove."""
    weights = np.random.default_rng(7).integers(0, 100, (6, 50))
    model = peak_shaving(dr.examples.vehicles(EIGHT, 2))
    model.chosen = pyo.Var(range(50), domain=pyo.Binary)
    model.off = pyo.Var(range(6), bounds=(0, None))
    model.split = pyo.ConstraintList()
    for row, off in zip(weights.tolist(), model.off.values(), strict=True):
        excess = pyo.sum_product(row, model.chosen, index=range(50)) - sum(row) // 2
        model.split.add(excess <= off)
        model.split.add(-excess <= off)
        model.cost.expr += off
    return model


@pytest.mark.parametrize("name", [*NAMES, "gurobi", "appsi_gurobi", "appsi_cplex"])
def test_the_time_limit_stops_a_hard_model(name):
    pytest.importorskip(next(wheel for maker, wheel in WHEELS.items() if maker in name))
    dr.solve(peak_shaving(dr.examples.vehicles(EIGHT, 2)), name)  # which loads what is needed
    with pytest.warns(dr.PyomoDRWarning, match="raise time_limit"):
        solution = dr.solve(market_split(), name, time_limit=1)
    assert solution.reason == "time_limit" and solution.certified
