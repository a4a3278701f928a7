"""Nonlinear hosts, against the same solver on the device-level model."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests.models import EIGHT, HIGHS, structure

pytest.importorskip("pyomo_pounce")


def lossy_feeder(loads, sense=pyo.minimize, seed=0, **options):
    """Generation covers the load and its square losses, at a cost that grows exponentially."""
    model, size = pyo.ConcreteModel(), 3.0 * len(dr.Fleet(loads))
    demand = (size * np.random.default_rng(seed).uniform(0.5, 2, 8)).tolist()
    model.flex = dr.DemandResponse(loads=loads, unit="kW", **options)
    model.g = pyo.Var(range(8), bounds=(0, 20), initialize=1)
    net = [(demand[t] + model.flex.power[t]) / size for t in range(8)]
    model.balance = pyo.Constraint(
        range(8), rule=lambda m, t: m.g[t] == net[t] + 0.05 * net[t] ** 2
    )
    fuel = 0.1 * size * sum(pyo.exp(0.6 * g) for g in model.g.values())
    model.cost = pyo.Objective(expr=int(sense) * (fuel + model.flex.cost), sense=sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


FLEETS = {
    "free": lambda: dr.examples.mixed_fleet(EIGHT, 9),
    "transfers": lambda: dr.examples.mixed_fleet(EIGHT, 600),
    "firm": lambda: dr.FirmFleet([dr.examples.mixed_fleet(EIGHT, 3, s) for s in range(4)]),
    "priced": lambda: dr.examples.mixed_fleet(EIGHT, 30, wear_cost=0.01),
}


@pytest.mark.parametrize(
    ("kind", "sense"), [("free", pyo.minimize), ("firm", pyo.minimize), ("priced", pyo.maximize)]
)
def test_it_matches_the_device_level_model(kind, sense, columns):
    fleet = FLEETS[kind]()
    model, devices = lossy_feeder(fleet, sense), lossy_feeder(fleet, sense, device_level=True)
    before = structure(model.clone())
    solution = dr.solve(model, "pounce")
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(devices))
    assert solution.objective == pytest.approx(pyo.value(devices.cost), rel=1e-5)
    assert solution.objective == pytest.approx(pyo.value(model.cost), rel=1e-12)
    assert (solution.status, solution.certified) == ("locally optimal", True)
    assert (solution.bound, solution.gap) == (-int(sense) * np.inf, np.inf)
    power = solution.schedule(model.flex).power
    np.testing.assert_allclose(power.sum(axis=0), model.flex.profile(), atol=1e-5 * len(fleet))
    ours, theirs = ([m.dual[row] for row in m.balance.values()] for m in (model, devices))
    np.testing.assert_allclose(ours, theirs, rtol=0.02)
    assert structure(model) == before


def test_a_baseline_that_does_not_fit_is_left_and_an_impossible_limit_is_blamed():
    fleet = FLEETS["transfers"]()
    free, model = lossy_feeder(fleet), lossy_feeder(fleet)
    optimum = dr.solve(free, "pounce").objective
    for t, g in model.g.items():
        g.setub(free.g[t].value + 0.02)
    assert dr.solve(model, "pounce").objective == pytest.approx(optimum, rel=1e-5)
    values = [g.value for g in model.g.values()]
    model.flex.power[3].setlb(1e5)
    model.g.setub(None)
    with pytest.raises(dr.InfeasibleError, match=r"flex.*nonlinear solver looked"):
        dr.solve(model, "pounce")
    assert [g.value for g in model.g.values()] == values


@pytest.mark.parametrize("fee", [300, 600, 900])
def test_a_share_that_multiplies_the_power_ends_at_the_optimum_for_that_share(fee):
    fleet = FLEETS["transfers"]()
    site = 4000 * dr.examples.load_shape(EIGHT) + fleet.baseline()

    def enrolling():
        model = pyo.ConcreteModel()
        model.flex = dr.DemandResponse(loads=fleet, unit="kW")
        model.share, model.peak = pyo.Var(bounds=(0.05, 1), initialize=0.5), pyo.Var()
        shifts = [
            x - alone for x, alone in zip(model.flex.power.values(), fleet.baseline(), strict=True)
        ]
        model.below = pyo.Constraint(
            range(8), rule=lambda m, t: site[t] + m.share * shifts[t] <= m.peak
        )
        model.cost = pyo.Objective(expr=model.peak + fee * model.share)
        return model

    model, linear = enrolling(), enrolling()
    solution = dr.solve(model, "pounce")
    linear.share.fix(np.clip(model.share.value, 0.05, 1))
    assert solution.status == "locally optimal"
    assert solution.objective == pytest.approx(dr.solve(linear).objective, rel=1e-5)


def test_the_plugin_says_that_the_optimum_is_local():
    model = lossy_feeder(FLEETS["free"]())
    results = pyo.SolverFactory("pyomo_dr").solve(model, options={"solver": "pounce"})
    assert results.solver.termination_condition == pyo.TerminationCondition.locallyOptimal
    assert results.problem.lower_bound == -np.inf


def test_a_fleet_that_is_deactivated_is_not_certified():
    model = lossy_feeder(FLEETS["free"]())
    model.flex.deactivate()
    with pytest.warns(dr.PyomoDRWarning, match="flex.*did not limit it"):
        assert not dr.solve(model, "pounce").certified


def test_what_cannot_be_solved_says_why():
    model = lossy_feeder(FLEETS["free"]())
    with pytest.raises(dr.InputError, match=r"nonlinear.*unless solver= names a nonlinear solver"):
        dr.solve(model)
    with pytest.raises(dr.InputError, match=r"nonlinear.*could not take it"):
        dr.solve(model, HIGHS)
    model.g[0].domain = pyo.Integers
    with pytest.raises(dr.InputError, match=r"must be continuous, and g\[0\] is not"):
        dr.solve(model, "pounce")
    with pytest.raises(dr.InputError, match="cannot keep one_way"):
        dr.solve(lossy_feeder(dr.examples.batteries(EIGHT, 2, one_way=True)), "pounce")


def test_an_unbounded_model_is_not_called_optimal():
    model = lossy_feeder(FLEETS["free"]())
    model.free = pyo.Var()
    model.cost.expr += model.free
    with pytest.raises(dr.SolverError):
        dr.solve(model, "pounce")
    assert model.free.value is None
