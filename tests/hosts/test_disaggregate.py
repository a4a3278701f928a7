import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr.fleet.fleet import oracle_of
from tests import reference
from tests.fleets import KINDS, everything, random_loads
from tests.models import HIGHS, needs_qp

TWELVE = dr.Horizon(12)


@pytest.mark.parametrize("kind", [*KINDS, "everything"])
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32), count=st.sampled_from([1, 2, 30]))
@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_a_deliverable_profile_is_met(kind, seed, count, columns):
    fleet = (
        everything(TWELVE, seed)
        if kind == "everything"
        else dr.Fleet(random_loads(kind, TWELVE, 20, seed))
    )
    rng = np.random.default_rng(seed)
    profile = rng.dirichlet(np.ones(count)) @ fleet.extreme_profiles(rng.normal(size=(count, 12)))
    schedule = dr.disaggregate(fleet, profile)
    assert schedule.cut is None
    # Rounds of transfers end at the stated tolerance, 1e-7 of the fleet's peak of about 100 kW.
    room = 1e-6 if columns == "direct" else 1e-7 * oracle_of(fleet).size
    np.testing.assert_allclose(schedule.power.sum(axis=0), profile, atol=room)
    reference.assert_feasible(schedule)


@pytest.mark.parametrize("kind", [dr.examples.vehicles, dr.examples.batteries])
def test_a_corner_of_a_large_fleet_is_reached_in_few_rounds(kind, day):
    fleet = dr.Fleet(kind(day, 600))
    prices = dr.examples.prices(day) * np.random.default_rng(0).uniform(0.7, 1.3, 24)
    corner = fleet.extreme_profiles(-prices)
    assert dr.disaggregate(fleet, corner, max_rounds=100).met

    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=fleet, unit="kW")
    model.follow = pyo.Constraint(range(24), rule=lambda m, t: m.flex.power[t] == corner[t])
    model.cost = pyo.Objective(expr=model.flex.power[0])
    solution = dr.solve(model, max_rounds=100)
    assert (solution.status, solution.certified) == ("optimal", True)


@pytest.mark.parametrize("seed", range(2))
@needs_qp
@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_any_other_gets_the_nearest_profile_and_a_valid_cut(seed, columns):
    fleet = everything(dr.Horizon(6), seed)
    profile = np.random.default_rng(seed).normal(20, 60, 6)
    schedule = dr.disaggregate(fleet, profile)
    reference.assert_feasible(schedule)
    a, b = schedule.cut
    assert a @ profile > b
    assert b == pytest.approx(fleet.support(a, solver=HIGHS))
    np.testing.assert_allclose(schedule.delivered + schedule.shortfall, profile)

    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=fleet, unit="kW", device_level=True)
    model.distance = pyo.Objective(
        expr=sum((model.flex.power[t] - profile[t]) ** 2 for t in range(6))
    )
    pyo.assert_optimal_termination(pyo.SolverFactory(HIGHS).solve(model))
    np.testing.assert_allclose(schedule.delivered, model.flex.profile(), atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_running_out_of_rounds_warns_and_stays_feasible(day):
    with pytest.warns(dr.PyomoDRWarning, match="max_rounds=1"):
        schedule = dr.disaggregate(dr.examples.mixed_fleet(day, 9), np.full(24, 9.0), max_rounds=1)
    reference.assert_feasible(schedule)


def test_charging_and_discharging_at_once_is_netted_where_it_can_be():
    cell = dr.StorageLoads(
        dr.Horizon(3), capacity=10, max_charge=8, max_discharge=8, initial=9, charge_efficiency=0.5
    )
    roomy = dr.disaggregate(cell, [1, 1, -4])
    assert not roomy.simultaneous.any()
    np.testing.assert_allclose(roomy.state_of_charge, [[9.5, 10, 6]])
    with pytest.warns(dr.PyomoDRWarning, match="to waste 1 kWh"):
        full = dr.disaggregate(cell, [1, 3, -4])  # 1 kWh too many: 2 kW each way wastes it
    np.testing.assert_allclose(full.simultaneous, [[0, 2, 0]], atol=1e-7)
    reference.assert_feasible(full)


def test_tables_go_by_id_and_write_no_formulas(tmp_path):
    horizon = dr.Horizon(2, 0.5, "2024-07-09")
    cars = dr.DeferrableLoads(horizon, energy=1, max_power=2, ids=["=1+1", "@b"])
    cell = dr.StorageLoads(
        horizon, capacity=4, max_charge=2, max_discharge=2, initial=2, ids=["cell"]
    )
    schedule = dr.disaggregate([cars, cell], [-2, 6])
    assert schedule.table().loc["=1+1", pd.Timestamp("2024-07-09 00:30")] == pytest.approx(2)
    assert schedule.table("state_of_charge").round(6).to_numpy().tolist() == [[1, 2]]
    schedule.to_csv(tmp_path)
    written = pd.read_csv(tmp_path / "power.csv", index_col=0)
    assert written.index.tolist() == ["'=1+1", "'@b", "cell"]
    assert written.loc["cell"].iloc[0] == pytest.approx(-2)
    assert not (tmp_path / "temperature.csv").exists()


def test_identical_loads_each_get_a_schedule():
    cars = dr.DeferrableLoads(dr.Horizon(2), energy=[1, 2, 1], max_power=2)
    np.testing.assert_allclose(dr.disaggregate([cars, cars], [0, 8]).power[:, 1], [1, 2, 1] * 2)
