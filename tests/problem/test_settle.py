"""What each load pays and gains."""

from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests.fleets import everything, tank
from tests.models import EIGHT, congested, peak_shaving, supplied
from tests.real import KINDS, UNEVEN, real_loads, replay

pytestmark = pytest.mark.filterwarnings("ignore:.*charge and discharge at once")


def test_a_settlement_by_hand():
    steps = dr.Horizon(2, [1, 2])
    car = dr.DeferrableLoads(steps, energy=4, max_power=4, delay_cost=0.01, ids=["car"])
    table = dr.Schedule.of(car, [[0, 2]]).settle([0.3, 0.1])
    expected = {
        "baseline_bill": 1.2,
        "bill": 0.4,
        "baseline_cost": 0.02,
        "cost": 0.08,
        "gain": 0.74,
    }
    assert table.loc["car"].to_dict() == pytest.approx(expected)


def test_prices_may_be_flat_by_the_megawatt_hour_or_by_time():
    day = dr.Horizon(2, start="2024-05-01")
    schedule = dr.Schedule.of(dr.DeferrableLoads(day, energy=4, max_power=4), [[1, 3]])
    assert schedule.settle(0.2)[["bill", "gain"]].iloc[0].tolist() == pytest.approx([0.8, 0])
    backwards = pd.Series([300, 100], day.index()).iloc[::-1]
    assert schedule.settle(backwards, per="MWh").bill.iloc[0] == pytest.approx(0.6)
    with pytest.raises(dr.InputError, match="prices must have one value a period"):
        schedule.settle([1, 2, 3])


@settings(max_examples=10)
@given(seed=st.integers(0, 9999), weight=st.sampled_from([1.0, 250.0]))
def test_at_its_own_prices_no_load_loses_and_the_bills_add_up(seed, weight, columns):
    fleet = dr.Fleet([real_loads(kind, UNEVEN, 3, seed) for kind in KINDS])
    model = supplied(fleet, seed)
    model.cost.expr *= weight
    solution = dr.solve(model)
    schedule, prices = solution.schedule(model.flex), solution.prices(model.flex, weight)
    table = schedule.settle(prices)
    assert table.index.tolist() == fleet.ids
    assert table.gain.min() >= -abs(solution.objective - solution.bound) / weight - 1e-6
    assert table.gain.max() > 0
    assert table.bill.sum() == pytest.approx(prices * UNEVEN.steps @ model.flex.profile())
    assert table.baseline_bill.sum() == pytest.approx(prices * UNEVEN.steps @ fleet.baseline())
    assert table.cost.sum() == pytest.approx(model.flex.cost.value, abs=1e-5)
    alone = [replay(loads, own) for loads, own in fleet.split(fleet.baselines())]
    np.testing.assert_allclose(table.baseline_cost, np.concatenate(alone), atol=1e-6)


@pytest.mark.parametrize("device_level", [False, True])
def test_prices_are_in_the_objectives_unit_whether_or_not_the_loads_have_costs(device_level):
    def solved(wear):
        model, cells = pyo.ConcreteModel(), dr.examples.batteries(EIGHT, 3, wear_cost=wear)
        model.flex = dr.DemandResponse(loads=cells, unit="kW", device_level=device_level)
        bill = sum(3 * price * model.flex.power[t] for t, price in enumerate(tariff))
        model.cost = pyo.Objective(expr=250 * (bill + model.flex.cost))
        return partial(dr.solve(model).prices, model.flex)

    tariff = dr.examples.prices(EIGHT) / 1000
    free, worn = solved(0), solved(0.01)
    np.testing.assert_allclose(free(), 250 * tariff)
    with pytest.warns(dr.PyomoDRWarning, match="pass weight=250"):
        np.testing.assert_allclose(worn(), 250 * tariff)
    np.testing.assert_allclose([free(weight=250), worn(weight=250)], [tariff, tariff])


@pytest.mark.parametrize("device_level", [False, True])
def test_in_the_dcopf_the_prices_are_those_of_the_bus(device_level, columns):
    model = congested({4: everything(EIGHT, size=500)}, device_level=device_level)
    solution, block = dr.solve(model), model.demand_response[4]
    at_bus = dr.dcopf_results(model).prices[4]
    np.testing.assert_allclose(solution.prices(block), at_bus / 1000, rtol=1e-6)
    assert solution.schedule(block).settle(at_bus, per="MWh").gain.min() >= -1e-7 * model.cost()


def test_a_limit_on_the_block_shows_in_its_prices_so_that_no_load_loses(columns):
    model = peak_shaving(dr.examples.batteries(EIGHT, 5), sense=pyo.maximize)
    tariff = dr.examples.prices(EIGHT) / 1000
    model.cost.expr = -3 * sum(price * model.flex.power[t] for t, price in enumerate(tariff))
    model.flex.power.setub(2)
    solution = dr.solve(model)
    prices = solution.prices(model.flex)
    assert (prices >= tariff - 1e-9).all() and (prices > tariff + 1e-3).any()
    assert solution.schedule(model.flex).settle(prices).gain.min() >= -1e-7


@pytest.mark.parametrize("kind", KINDS)
def test_identical_loads_get_identical_schedules_even_from_different_objects(kind, columns):
    made = [real_loads(kind, UNEVEN, 2, seed) for seed in (1, 2, 1)]
    model = supplied([made[0], tank(UNEVEN), made[1], made[2], tank(UNEVEN)])
    power = dr.solve(model).schedule(model.flex).power
    assert (power[:3] == power[5:]).all() and (power[:2] != power[3:5]).any()


def test_loads_are_identical_however_their_arguments_were_written(columns, day):
    cars = [
        dr.DeferrableLoads(day, energy=[9, 30], max_power=7),
        dr.DeferrableLoads(day, energy=[20, 9], max_power=[5, 7]),
        dr.DeferrableLoads(day, energy=9, max_power=[[7] * 24]),
    ]
    model = peak_shaving(cars)
    power = dr.solve(model).schedule(model.flex).power
    assert (power[[3, 4]] == power[0]).all()
    np.testing.assert_allclose(power.sum(axis=1), [9, 30, 20, 9, 9])


def test_a_cooler_is_no_twin_of_a_heater():
    room = {"resistance": 2, "capacitance": 2, "rated_power": 5, "cop": 3, "setpoint": 21}
    room |= {"deadband": 20, "ambient": 25, "final": 22, "on_infeasible": "clip"}
    rooms = [dr.ThermostaticLoads(EIGHT, mode=mode, **room) for mode in ("cooling", "heating")]
    cooled, heated = dr.Fleet(rooms).baselines()
    assert cooled.all() and not heated.any()
