"""A control loop: readings, meters that are a little off, loads that come and go."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests import reference
from tests.fleets import KINDS, everything, random_loads
from tests.homes import Reference, draw, make
from tests.loads.test_buildings import HOUSE, ROOM
from tests.loads.test_homes import billed
from tests.models import plain_optimum

SIX = dr.Horizon(6)
PRICES = np.array([0.3, 0.1, 0.4, 0.2, 0.5, 0.15])


def household(horizon=SIX):
    return dr.Fleet(
        [
            dr.StorageLoads(
                horizon,
                capacity=10,
                initial=5,
                final=5,
                max_charge=5,
                max_discharge=5,
                ids=["cell"],
            ),
            dr.DeferrableLoads(horizon, energy=[14, 20], max_power=7, ids=["van", "taxi"]),
            dr.ThermostaticLoads(horizon, **ROOM, rated_power=3, ids=["room"]),
        ]
    )


def test_readings_take_the_place_of_the_model():
    power = [[0], [7], [7], [2]]
    states = pd.Series({"room": 22.5, "cell": 6.0, "van": np.nan, "taxi": 4.0})
    cell, cars, room = household().after(power, states).members
    assert (cell.initial[0], room.initial[0], *cars.energy) == pytest.approx((6, 22.5, 7, 4))
    again = household().after(power, [6, np.nan, 4, 22.5])
    assert again.members[1].energy == pytest.approx([7, 4])


@pytest.mark.parametrize(
    ("power", "states", "message", "name"),
    [
        ([0, 7, 7, 2], {"cell": 10.02}, "initial 10.02 kWh is above capacity 10", "cell"),
        ([0, 7, 7, 2], {"cell": -0.1}, "below 0", "cell"),
        ([0, 7.02, 7, 2], None, "breaks its limits in period 0", "van"),
        ([0, 7.02, 7, 2], {"van": 7}, "breaks its limits in period 0", "van"),
        ([0, 7, 7, 2], {"taxi": 50}, "needs an energy of 50", "taxi"),
        ([0, 7, 7, 2], {"taxi": -1}, "below 0", "taxi"),
        ([0, 7, 7, 2], {"room": 29}, "too little", "room"),
        ([0, 7, 7, 0], None, "breaks its limits", "room"),
    ],
)
def test_what_is_past_a_limit_is_refused_eased_or_dropped(power, states, message, name):
    fleet, rows = household(), np.reshape(power, (4, 1))
    with pytest.raises(dr.InputError, match=f"{name}.*{message}"):
        fleet.after(rows, states)
    with pytest.warns(dr.PyomoDRWarning, match=f"clipped '{name}'") as caught:
        eased = fleet.after(rows, states, "clip")
    assert len(caught) == 1 and eased.ids == fleet.ids and eased.respond(PRICES[1:]).power.any()
    with pytest.warns(dr.PyomoDRWarning, match=f"dropped '{name}'"):
        left = fleet.after(rows, states, "drop")
    assert set(fleet.ids) - set(left.respond(PRICES[1:]).table().index) == {name}
    assert not any(member.clipped or member.dropped for member in fleet.members)


def test_easing_keeps_the_true_state_and_warns_once_for_all():
    with pytest.warns(dr.PyomoDRWarning, match="cell.*van.*room") as caught:
        cell, cars, room = (
            household().after([[0], [7.02], [7], [0]], {"cell": 10.02}, "clip").members
        )
    assert len(caught) == 1 and cell.initial[0] == 10 and cars.energy == pytest.approx([7, 13])
    assert room.initial[0] == pytest.approx(32 - 10 * np.exp(-0.25))


@pytest.mark.parametrize("rule", ["clip", "drop"])
def test_the_constructor_eases_a_charge_above_capacity(rule):
    with pytest.warns(dr.PyomoDRWarning, match="above capacity"):
        cells = dr.StorageLoads(
            SIX, capacity=10, initial=[5, 10.02], max_charge=5, max_discharge=5, on_infeasible=rule
        )
    assert cells.initial.tolist() == {"clip": [5, 10], "drop": [5]}[rule]


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ({"bus": 3}, "'bus', which is no load's id"),
        ([1, 2], "each of the 4 loads"),
        ({"van": np.inf}, "'van' is inf"),
        (pd.Series([1, 2], ["van", "van"]), "two readings"),
        ({household().members[0]: [1]}, "at no site"),
    ],
)
def test_bad_readings_are_refused(states, message):
    with pytest.raises(dr.InputError, match=message):
        household().after([[0], [7], [7], [2]], states)
    with pytest.raises(dr.InputError, match="no state"):
        dr.Fleet(dr.PowerLimitedLoads(SIX, max_power=1)).after([[0]], [1])


def test_a_car_that_leaves_early_takes_nothing_more():
    fleet = household().after([[0], [0], [7], [2]], {"van": 0})
    assert not fleet.respond(PRICES[1:]).table().loc["van"].any()
    assert fleet.without(["van", "cell"]).respond(PRICES[1:]).table().index.tolist() == [
        "taxi",
        "room",
    ]


def test_loads_behind_a_meter_and_slow_loads_take_readings():
    cell, cars, _ = household().members
    house = dr.BuildingLoads(SIX, **HOUSE, ids=["house"])
    fleet = dr.Fleet([dr.Sites(SIX, loads=[cell, cars], site=[[0], [0, 0]], max_import=9), house])
    schedule = fleet.respond(PRICES)
    rest = fleet.after(schedule, {cell: [8], cars: {"taxi": 3}, "house": 20.4}, periods=1)
    assert rest.members[0].loads[0].initial == [8] and rest.members[1].initial == [20.4]
    assert rest.respond(PRICES[1:]).part(cars).power[1].sum() == pytest.approx(3)
    with pytest.raises(dr.InputError, match="cannot keep its fuse"):
        fleet.after(schedule, {cell: [0], cars: [30, 30]}, periods=1)


@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), ramp=st.booleans(), rule=st.sampled_from(["clip", "drop"]))
def test_a_loop_survives_any_noise(seed, ramp, rule):
    rng = np.random.default_rng(seed)
    fleet = dr.Fleet([random_loads(kind, SIX, 2, seed, ramp) for kind in KINDS[1:]])
    with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):
        for hour in range(5):
            schedule = fleet.first(2).respond(PRICES[hour : hour + 2])
            states = np.fmax(schedule.state_of_charge, schedule.temperature)[:, 0]
            states += rng.normal(0, 1, len(fleet)) * rng.choice([0, 1, np.nan], len(fleet))
            metered = schedule.power[:, :1] * rng.normal(1, 0.1, (len(fleet), 1))
            fleet = fleet.after(metered, states, rule)
        assert fleet.respond(1).power.shape == (len(fleet), 1)


def nothing():
    return [
        dr.DeferrableLoads(SIX, energy=[], max_power=7, arrival=[], ids=[], min_power=1),
        dr.StorageLoads(SIX, capacity=[], max_charge=1, max_discharge=1, initial=0, wear_cost=1),
        dr.StorageLoads(
            SIX, capacity=[], max_charge=1, max_discharge=1, cyclic=True, charge_efficiency=0.9
        ),
        dr.ThermostaticLoads(SIX, **ROOM, rated_power=[], discomfort_cost=1),
        dr.BuildingLoads(SIX, **HOUSE | {"initial": []}),
        dr.PowerLimitedLoads(SIX, max_power=[], ramp=1),
        dr.ShiftableLoads(SIX, demand=[], max_power=1, delay=1),
        dr.CurtailableLoads(SIX, demand=[], curtail_cost=1),
        dr.Sites(SIX, demand=[], import_cost=1),
    ]


@pytest.mark.parametrize("alone", [True, False])
def test_objects_with_no_loads_change_nothing(columns, alone, tmp_path):
    others = [] if alone else household().members
    fleet = dr.Fleet([nothing(), others])
    expected = 0 if alone else dr.solve(billed(others, PRICES)).objective
    for options in {}, {"device_level": True}, {"reserve_hours": 1}, {"reserve_hours": 2}:
        model = billed(fleet, PRICES, **options)
        solution = dr.solve(model)
        assert solution.certified and solution.objective == pytest.approx(expected)
    assert plain_optimum(billed(fleet, PRICES)) <= expected + 1e-9
    schedule = solution.schedule(model.flex)
    assert (
        len(schedule.settle(PRICES)) == len(schedule.temperature) == len(schedule.up) == len(fleet)
    )
    schedule.to_csv(tmp_path)
    assert dr.disaggregate(fleet, fleet.baseline()).met and dr.inner_hull(
        fleet, PRICES, scenarios=4
    )
    assert fleet.after(schedule, periods=2).first(2).respond(1).power.shape == (len(fleet), 2)


@pytest.mark.parametrize("kind", ["room", "site"])
def test_respond_gives_each_load_its_cheapest_schedule(columns, kind):
    arguments = draw(kind, SIX, 3, 5)
    schedule = dr.Fleet(make(kind, SIX, arguments)).respond(1000 * PRICES, per="MWh")
    for i, bill in enumerate(schedule.power @ PRICES + schedule.cost):
        lp = Reference(SIX)
        lp.pay(*zip(PRICES, lp.add(kind, arguments, i), strict=True))
        assert bill == pytest.approx(lp.least(), abs=1e-5)


def test_respond_takes_every_kind_and_keeps_rules():
    fleet = everything(SIX)
    schedule = fleet.respond(PRICES)
    reference.assert_feasible(schedule)
    assert schedule.delivered @ PRICES == pytest.approx(-fleet.support(-PRICES))
    chargers = dr.Fleet(dr.DeferrableLoads(SIX, energy=5, max_power=4, min_power=3))
    assert chargers.respond(PRICES).power[0] == pytest.approx([0, 4, 0, 0, 0, 1])
