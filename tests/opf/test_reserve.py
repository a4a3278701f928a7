"""Reserve on a grid, and results that balance whatever was added to it."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests.calls import assert_deliverable
from tests.fleets import random_loads
from tests.models import EIGHT, congested, plain_optimum

NEEDS = {
    "reserve_up": 150,
    "reserve_down": np.linspace(0, 120, 8),
    "generator_ramp": 12,
    "reserve_hours": 3,
}


def fleets():
    cells = dr.StorageLoads(
        EIGHT,
        capacity=[2e5, 9e4],
        initial=5e4,
        final=5e4,
        max_charge=2e4,
        max_discharge=2e4,
        charge_efficiency=0.9,
    )
    return {2: cells, 4: random_loads("deferrable", EIGHT, 4, 1, size=2000)}


def test_fleets_and_generators_meet_the_need_at_its_price(columns, tmp_path):
    model = congested(fleets(), **NEEDS, reserve_shortfall_cost=300)
    solution, results = dr.solve(model), dr.dcopf_results(model)
    stated = congested(fleets(), **NEEDS, reserve_shortfall_cost=300, device_level=True)
    assert solution.certified and solution.objective == pytest.approx(plain_optimum(stated))
    for way in "up", "down":
        holders = (getattr(results, f"{who}_{way}").sum(axis=1) for who in ("fleet", "generator"))
        held = sum(holders) + results.reserve_shortfall[way]
        np.testing.assert_allclose(held, NEEDS[f"reserve_{way}"], atol=1e-6)
    called = results.generation + results.generator_up
    assert (called <= model.grid.gen[:, 8] + 1e-6).all(axis=None)
    assert (called - results.generation.shift()).max(axis=None) <= 36 + 1e-6
    assert results.generator_up.max(axis=None) <= 36 + 1e-6 and results.fleet_up.to_numpy().any()
    more = congested(fleets(), **NEEDS | {"reserve_up": 150.01}, reserve_shortfall_cost=300)
    margin = (dr.solve(more, gap=1e-10).objective - solution.objective) / 0.01
    assert 3 * results.reserve_prices["up"].sum() == pytest.approx(margin, rel=0.02) and margin > 0
    for schedule in solution.schedules.values():
        scaled = schedule.up.sum(axis=0) / 1000
        assert any(np.allclose(scaled, results.fleet_up[bus], atol=1e-5) for bus in (2, 4))
    results.to_csv(tmp_path)
    assert (tmp_path / "reserve_prices.csv").exists() and not (tmp_path / "other_load.csv").exists()


def test_small_fleets_on_a_grid_can_meet_every_call(columns):
    cars = random_loads("deferrable", EIGHT, 6, 2)
    model = congested(
        {2: cars, 3: random_loads("storage", EIGHT, 5, 2)},
        **NEEDS | {"generator_ramp": 30},
        reserve_shortfall_cost=5,
    )
    for schedule in dr.solve(model).schedules.values():
        assert_deliverable(schedule, 3)


def test_too_much_reserve_is_infeasible_or_falls_short():
    with pytest.raises(dr.InfeasibleError):
        dr.solve(congested(fleets(), reserve_up=5000))
    with pytest.warns(dr.PyomoDRWarning, match="bus 2 hold no reserve"):
        model = congested({2: dr.aggregate(fleets()[2])}, reserve_up=5000, reserve_shortfall_cost=9)
    dr.solve(model)
    assert dr.dcopf_results(model).reserve_prices["up"].tolist() == pytest.approx([9] * 8)
    with pytest.raises(dr.InputError, match="got -1 in period 0"):
        congested({}, reserve_down=-1)


@pytest.mark.parametrize("bus", [2, 5])
def test_the_tables_balance_with_what_a_user_adds(bus):
    model = congested(fleets())
    cell = dr.StorageLoads(
        EIGHT, capacity=4e5, cyclic=True, max_charge=5e4, max_discharge=5e4, wear_cost=0.002
    )
    model.battery = dr.DemandResponse(loads=cell, time=model.T, unit="kW")
    dr.add_to_balance(
        model.battery, lambda t: model.balance[bus, t], demand_side="right", scale=1e-3
    )
    model.cost.expr += model.battery.cost
    model.pump = pyo.Var(bounds=(7, 9))
    model.balance[3, 1] = model.balance[3, 1].upper + model.pump == model.balance[3, 1].body
    model = model.clone()
    solution, results = dr.solve(model), dr.dcopf_results(model)
    demand = sum(
        table.sum(axis=1) for table in (results.load, results.fleet_power, results.other_load)
    )
    np.testing.assert_allclose(results.generation.sum(axis=1), demand, atol=1e-6)
    assert results.other_load[3].tolist() == pytest.approx([0, 7, 0, 0, 0, 0, 0, 0])
    added = solution.schedule(model.battery)
    own = model.demand_response[2].profile() if bus == 2 else 0
    assert results.fleet_power[bus].to_numpy() == pytest.approx((added.delivered + own) / 1000)
    assert results.fleet_cost[bus] == pytest.approx(added.total_cost)
