"""Sites: who stands where, the fuse, the baseline, and reading what is behind a meter."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests.loads.test_homes import billed

FOUR = dr.Horizon(4)
PRICES = np.array([0.4, 0.1, 0.3, 0.2])


def cars(energy=(8, 4), **options):
    return dr.DeferrableLoads(FOUR, energy=energy, max_power=4, **options)


def cells(count=2):
    return dr.StorageLoads(FOUR, capacity=[4] * count, max_charge=2, max_discharge=2, initial=2)


def solved(loads, prices=PRICES):
    model = billed(loads, prices)
    return dr.solve(model).schedule(model.flex)


def kiln():
    block = pyo.ConcreteModel()
    block.heat, block.made = pyo.Var(range(4), bounds=(0, 3)), pyo.Var(range(4))
    block.unused, block.rate = pyo.Var(), pyo.Var(initialize=2)
    block.rate.fix()
    block.making = pyo.Constraint(
        range(4), rule=lambda b, t: b.made[t] == (b.made[t - 1] if t else 0) + b.rate * b.heat[t]
    )
    block.order = pyo.Constraint(expr=block.made[3] == 8)
    return block, dr.PyomoLoad(FOUR, block, power=block.heat)


def test_left_alone_the_loads_keep_their_baselines_as_nearly_as_the_fuse_allows():
    sites = dr.Sites(FOUR, loads=[cars()], demand=1, max_import=[4, 9])
    np.testing.assert_allclose(dr.Fleet(sites).baselines(), [[4, 4, 3, 1], [5, 1, 1, 1]], atol=1e-9)


def test_all_the_solar_that_fits_is_used_and_is_no_gain():
    sites = dr.Sites(FOUR, loads=[cars([4])], solar=[[6, 9, 1, 0]], max_export=3, export_cost=0.5)
    fleet = dr.Fleet(sites)
    assert fleet.baseline() == pytest.approx([-2, -3, -1, 0])
    assert fleet.baseline_cost() == pytest.approx(3)
    sunny = dr.Sites(FOUR, demand=1, solar=[[0, 3, 5, 0]])
    schedule = solved(sunny)
    assert schedule.settle(PRICES).gain[0] == pytest.approx(0, abs=1e-9)
    assert schedule.solar_used[0] == pytest.approx([0, 3, 5, 0])


def test_the_parts_add_up_to_the_meter_and_to_its_cost():
    day = dr.Horizon(24)
    homes = dr.examples.homes(day, 20)
    schedule = solved(homes, dr.examples.prices(day) / 1000)
    parts = [schedule.part(member) for member in homes.loads]
    inside = sum(part.power for part in parts) + homes.demand - schedule.solar_used
    np.testing.assert_allclose(inside, schedule.power, atol=1e-6)
    grid_fee = 0.08 * schedule.power.clip(0).sum(axis=1)
    np.testing.assert_allclose(
        sum(part.cost for part in parts) + grid_fee, schedule.cost, atol=1e-6
    )
    for member, part in zip(homes.loads, parts, strict=True):
        alone = dr.Schedule.of(member, part.power)
        np.testing.assert_allclose(alone.temperature, part.temperature, atol=1e-5)
        np.testing.assert_allclose(alone.state_of_charge, part.state_of_charge, atol=1e-5)
    assert (schedule.power <= homes.max_import + 1e-7).all() and schedule.power.min() >= -4 - 1e-7


def test_labels_place_the_loads_and_a_part_keeps_its_own_order():
    fleet_of_cars = cars(np.arange(1, 41) / 4, ids=[f"car {i}" for i in range(40)])
    labels = [f"street {i % 20}" for i in range(39, -1, -1)]
    sites = dr.Sites(FOUR, loads=[fleet_of_cars], site=[labels])
    assert sites.ids[:2] == ("street 19", "street 18")
    schedule = solved(sites)
    table = schedule.part(fleet_of_cars).table()
    assert table.sum(axis=1).to_numpy() == pytest.approx(fleet_of_cars.energy)
    by_street = table.groupby(labels).sum().loc[list(sites.ids)]
    np.testing.assert_allclose(by_street, schedule.power, atol=1e-7)


def test_numbers_as_labels_go_with_the_rows_of_the_other_arguments():
    sites = dr.Sites(FOUR, loads=[cars()], site=[[2, 0]], demand=[10, 20, 30])
    assert dr.Fleet(sites).baselines().sum(axis=1) == pytest.approx([44, 80, 128])
    shuffled = pd.Series({"b": 0, "a": 2})
    sites = dr.Sites(FOUR, loads=[cars(ids=["a", "b"])], site=[shuffled], demand=[10, 20, 30])
    assert dr.Fleet(sites).baselines().sum(axis=1) == pytest.approx([44, 80, 128])


def test_sites_may_stand_behind_a_common_fuse():
    parked = cars()
    street = dr.Sites(
        FOUR, loads=[dr.Sites(FOUR, loads=parked, max_import=3)], site=[[0, 0]], max_import=4
    )
    schedule = solved(street)
    power = schedule.part(parked).power
    assert power.max() <= 3 + 1e-7 and power.sum(axis=0) == pytest.approx(schedule.power[0])


def test_a_site_that_cannot_keep_its_fuse_is_named_with_the_period_and_the_kilowatts():
    arguments = {
        "loads": [cells()],
        "demand": [[1] * 4, [1, 1, 9, 1]],
        "max_import": 5,
        "ids": ["a", "b"],
    }
    with pytest.raises(dr.InputError, match=r"site 'b'.*max_import by 2 kW in period 2"):
        dr.Sites(FOUR, **arguments)
    with pytest.warns(dr.PyomoDRWarning, match="clipped 1 infeasible site"):
        clipped = dr.Sites(FOUR, **arguments, on_infeasible="clip")
    assert clipped.clipped == ["b"] and clipped.max_import.tolist() == [[5] * 4, [5, 5, 7, 5]]
    with pytest.warns(dr.PyomoDRWarning, match="dropped 1"):
        left = dr.Sites(FOUR, **arguments, on_infeasible="drop")
    assert left.ids == ("a",) and solved(left).part(arguments["loads"][0]).power.shape == (1, 4)
    with pytest.raises(dr.InputError, match="max_export by 1 kW in period 0"):
        dr.Sites(FOUR, demand=[[-3, 0, 0, 0]], max_export=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loads": [cars(), cells(3)]}, r"loads\[1\] has 3 loads for 2 sites"),
        ({"loads": [cars()], "site": [[0]]}, "has 1 labels"),
        ({"loads": [cars()], "site": [0, 1]}, "for each of the 1 members"),
        ({"loads": [cars()], "site": [["a", None]]}, "no site for load 1"),
        ({"loads": [cars()], "site": [["a", "c"]], "ids": ["a", "b"]}, "load 1 .* is at 'c'"),
        ({"loads": [dr.FirmFleet([cars()])]}, "must be a loads object"),
        ({"loads": dr.FirmFleet([cars()])}, "must be a loads object"),
        ({"loads": dr.examples.vehicles(dr.Horizon(4, 6), 2)}, "mismatched horizons"),
        ({"peak_cost": [1, -2], "ids": ["a", "b"]}, "'b'.*peak_cost"),
    ],
)
def test_bad_sites_are_refused(arguments, message):
    with pytest.raises(dr.InputError, match=message):
        dr.Sites(FOUR, **arguments)


def test_a_member_that_has_dropped_loads_needs_labels():
    with pytest.warns(dr.PyomoDRWarning):
        fewer = cars([99, 4, 4], on_infeasible="drop")
    with pytest.raises(dr.InputError, match="pass site="):
        dr.Sites(FOUR, loads=[cells(), fewer])


def test_surplus_solar_is_spilt_and_not_wasted_in_a_battery():
    full = dr.StorageLoads(
        FOUR, capacity=4, max_charge=2, max_discharge=2, initial=4, final=4, charge_efficiency=0.8
    )
    schedule = solved(dr.Sites(FOUR, loads=full, solar=5, max_export=1))
    assert not schedule.simultaneous.any() and schedule.solar_used[0] == pytest.approx([1] * 4)
    with pytest.warns(dr.PyomoDRWarning, match="charge and discharge at once"):
        paid = solved(dr.Sites(FOUR, loads=full), np.full(4, -1.0))
    assert paid.part(full).simultaneous == pytest.approx(paid.simultaneous)


def test_a_part_is_any_member_and_outlives_rolling_and_pickling():
    parked, stores = cars(), cells()
    fleet = dr.Fleet([stores, dr.Sites(FOUR, loads=parked, max_import=3)])
    schedule = pickle.loads(pickle.dumps(solved(fleet)))
    assert (schedule.part(stores).power == schedule.power[:2]).all()
    assert schedule.part([parked, stores]).power.shape == (4, 4)
    window = solved(fleet.after(schedule, periods=1).first(2), PRICES[1:3])
    assert window.part(parked).power == pytest.approx(window.power[2:])
    with pytest.raises(dr.InputError, match="neither a member nor at a site"):
        schedule.part(cars())
    with pytest.raises(dr.InputError, match="2 times"):
        solved([stores, stores]).part(stores)
    with pytest.raises(dr.InputError, match="not of the members"):
        dr.Fleet([cells(), cars()]).after(solved([stores, parked]), periods=1)


@pytest.mark.parametrize("at_a_site", [False, True])
def test_the_variables_of_a_pyomo_load_can_be_read(at_a_site):
    block, load = kiln()
    schedule = solved([cars(), dr.Sites(FOUR, loads=load, max_import=2) if at_a_site else load])
    made = 2 * schedule.power[2].cumsum()
    assert schedule.value(load, block.made).to_numpy() == pytest.approx(made)
    assert schedule.value(load, block.made[1] ** 2 + block.rate) == pytest.approx(made[1] ** 2 + 2)
    assert schedule.value(load, [block.clone().made[3], 1]) == pytest.approx([8, 1])
    assert block.made[0].value is None
    with pytest.raises(dr.InputError, match="unused is in no constraint"):
        schedule.value(load, block.unused)
    with pytest.raises(dr.InputError, match="cannot be rolled"):
        schedule.fleet.first(2)


def test_a_pyomo_load_at_a_site_cannot_share_a_variable_with_the_model():
    block, load = kiln()
    block.flex = dr.DemandResponse(loads=dr.Sites(FOUR, loads=load), unit="kW")
    block.cost = pyo.Objective(expr=block.flex.power[0] + block.made[0])
    with pytest.raises(dr.InputError, match="own copy of made"):
        dr.solve(block)


def test_firm_fleets_and_disaggregate_take_sites():
    days = [dr.Sites(FOUR, loads=cars(energy), max_import=3) for energy in ([8, 4], [6, 5])]
    assert solved(dr.FirmFleet(days)).served == [0, 1]
    assert dr.disaggregate(days[0], [3, 3, 3, 3]).met
    assert not dr.disaggregate(days[0], [7, 5, 0, 0]).met
