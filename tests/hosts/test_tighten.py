"""Tighter rows bring a plain solver nearer the true cost, and never past it."""

from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests.models import EIGHT, commitment, congested, peak_shaving, plain_optimum, supplied

from benchmarks.horizons import site


def fleets(count=900, **options):
    return {bus: dr.examples.mixed_fleet(EIGHT, count, bus, **options) for bus in (2, 4)}


@pytest.mark.parametrize("costs", ["linear", "negative"])
@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
@pytest.mark.parametrize("wear", [0.0, 0.005])
def test_one_row_a_block_gives_any_solver_the_true_cost(costs, wear):
    model = congested(fleets(wear_cost=wear), costs)
    loose = plain_optimum(model)
    solution = dr.tighten(model)
    assert pyo.value(model.cost) == pytest.approx(solution.objective, rel=1e-9)
    assert [len(block.tight) for block in model.demand_response.values()] == [1, 1]
    assert loose < solution.objective - 1
    assert plain_optimum(model) == pytest.approx(solution.objective, rel=1e-6)
    again = dr.solve(model)
    for block in model.demand_response.values():
        np.testing.assert_allclose(again.prices(block), solution.prices(block))


def test_an_lp_file_has_the_true_cost(tmp_path):
    import highspy

    model = peak_shaving(dr.examples.mixed_fleet(EIGHT, 30), pyo.maximize)
    solution = dr.tighten(model)
    model.write(str(tmp_path / "model.lp"))
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    assert highs.getObjectiveValue() == pytest.approx(solution.objective, rel=1e-6)


def test_integer_hosts_get_a_row_for_each_rival_commitment():
    fleet = dr.examples.mixed_fleet(EIGHT, 24, seed=1)
    model = commitment(fleet)
    dr.tighten(model, mip_gap=1e-7)
    assert not any(on.fixed for on in model.on.values())
    true = plain_optimum(commitment(fleet, device_level=True))
    assert plain_optimum(model) == pytest.approx(true, rel=1e-6)


def test_rows_cannot_hold_one_way_and_that_warns():
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=dr.examples.batteries(EIGHT, 1, one_way=True), unit="kW")
    model.cost = pyo.Objective(expr=-sum(model.flex.power.values()))
    with pytest.warns(dr.PyomoDRWarning, match="plain solver's optimum is still"):
        dr.tighten(model)


@settings(max_examples=6, phases=[Phase.generate])
@given(seed=st.integers(0, 999), wear=st.sampled_from([0.0, 0.03]), uneven=st.booleans())
def test_tighter_rows_lie_between_the_default_ones_and_the_truth(seed, wear, uneven):
    horizon = dr.Horizon(8, [1, 1, 2, 2, 3, 3, 6, 6]) if uneven else EIGHT
    fleet = dr.examples.mixed_fleet(horizon, 9, seed, wear_cost=wear)
    devices = supplied(fleet, seed, device_level=True)
    solution = dr.solve(devices)
    loose, tight, forecast = (
        plain_optimum(supplied(dr.aggregate(fleet, **options), seed, count=9))
        for options in ({}, {"rows": "tight"}, {"prices": solution.prices(devices.flex)})
    )
    assert loose - 1e-7 <= tight <= solution.objective + 1e-7
    assert forecast == pytest.approx(solution.objective, rel=1e-6, abs=1e-7)


def test_on_the_five_bus_grid_both_overstate_the_saving_by_under_a_twentieth():
    day, grid = dr.Horizon(24), dr.examples.pjm5()
    drawn = {bus: dr.examples.mixed_fleet(day, 90, bus) for bus in (2, 3, 4)}
    small = {name: getattr(grid, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    for name, columns in ("bus", [2]), ("gen", [8, 9]), ("branch", [5]):
        small[name][:, columns] *= 90 / 20_000

    def build(**options):
        shape = 0.8 * dr.examples.load_shape(day)
        return dr.build_dcopf(small | {"baseMVA": 100}, day, load_scale=shape, **options)

    without = build(extra_load={bus: fleet.baseline() / 1000 for bus, fleet in drawn.items()})
    before, true = dr.solve(without).objective, dr.solve(build(demand_response=drawn)).objective
    choices = {}, {"rows": "tight"}, {"prices": dr.dcopf_results(without).prices}
    costs = np.array([plain_optimum(build(demand_response=drawn, **c)) for c in choices])
    loose, *tighter = (true - costs) / (before - true)
    assert loose > 0.4 and min(tighter) >= 0 and max(tighter) < 0.05


@pytest.mark.parametrize("seed", [11, 12])
def test_on_a_merit_order_a_forecast_overstates_the_saving_by_under_a_tenth(seed):
    fleet = dr.examples.mixed_fleet(dr.Horizon(24), 90, seed)
    build = partial(site, "merit", 90, 24)
    without = build(loads=dr.VertexHull([fleet.baseline()]))
    alone, true = dr.solve(without), dr.solve(build(loads=fleet)).objective
    forecast = np.abs([alone.duals[row] for row in without.supply.values()])
    loose, tight = (plain_optimum(build(loads=fleet, prices=p)) for p in (None, forecast))
    assert 0 <= true - tight < 0.1 * (alone.objective - true) < true - loose


@pytest.mark.parametrize("prices", [np.zeros(8), np.ones(8), np.linspace(-3, 5, 8), -np.arange(8)])
def test_any_forecast_gives_valid_rows_also_for_a_firm_fleet(prices):
    firm = dr.FirmFleet([dr.examples.vehicles(EIGHT, 3, seed) for seed in range(2)])
    fleet = dr.Fleet([firm, dr.examples.batteries(EIGHT, 2)])
    assert dr.aggregate(fleet, prices=prices).contains(fleet.extreme_profiles(-np.arange(8.0)))


def test_a_long_horizon_takes_a_forecast():
    horizon = dr.Horizon(200)
    fleet, prices = dr.examples.mixed_fleet(horizon, 6), dr.examples.prices(horizon)
    bid = dr.aggregate(fleet, prices=[prices, prices[::-1]])
    assert bid.support(-prices[::-1]) == pytest.approx(fleet.support(-prices[::-1]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prices": [1, 2]}, "prices"),
        ({"prices": {2: np.ones(8)}}, "prices has no entry for the index 4"),
        ({"prices": {9: np.ones(8)}}, "unknown bus 9"),
        ({"rows": "tighter"}, "'tight'; got 'tighter'"),
    ],
)
def test_bad_choices_are_named(options, message):
    with pytest.raises(dr.InputError, match=message):
        congested(fleets(3), **options)


@pytest.mark.parametrize("unit", ["kW", "MW"])
@pytest.mark.parametrize("device_level", [False, True])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_price_taker_faces_the_tariff_whatever_the_unit_and_weight(unit, device_level, sense):
    horizon, tariff = dr.Horizon(4, [1, 2, 3, 6]), np.array([0.1, 0.4, 0.2, 0.3])
    cells, model = dr.examples.batteries(horizon, 2, wear_cost=0.01), pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=cells, unit=unit, device_level=device_level)
    per_unit = (model.flex.kilowatts * tariff * horizon.steps).tolist()
    bill = sum(per_unit[t] * power for t, power in model.flex.power.items()) + model.flex.cost
    model.cost = pyo.Objective(expr=int(sense) * 250 * bill, sense=sense)
    np.testing.assert_allclose(dr.solve(model).prices(model.flex, weight=250), tariff)
