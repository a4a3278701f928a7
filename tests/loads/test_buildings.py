"""Buildings, soft comfort, and the stores that need an LP: figures that can be worked by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import pyomo_dr as dr
from tests.loads.test_homes import billed
from tests.loads.test_sites import FOUR, PRICES, solved

HOUSE = {
    "resistance": 5,
    "capacitance": 2,
    "mass_resistance": 0.5,
    "mass_capacitance": 10,
    "ambient": 1,
    "min_temperature": 20,
    "max_temperature": 22,
    "initial": 21,
    "heating_power": 3,
    "heating_cop": 4,
}
CELL = {"capacity": 10, "max_charge": 4, "max_discharge": 4}
ROOM = {"resistance": 2, "capacitance": 2, "cop": 2.5, "setpoint": 22, "deadband": 1, "ambient": 32}


def test_a_buildings_temperatures_are_those_of_its_differential_equations():
    schedule = solved(dr.BuildingLoads(FOUR, **HOUSE, mass_initial=19, gains=0.4))
    nodes = [21, 19]
    for t, x in enumerate(schedule.power[0]):

        def rates(_, y, x=x):
            inward = (y[1] - y[0]) / 0.5
            return [((1 - y[0]) / 5 + inward + 0.4 + 4 * x) / 2, -inward / 10]

        nodes = solve_ivp(rates, (0, 1), nodes, rtol=1e-10, atol=1e-10).y[:, -1]
        assert [schedule.temperature[0, t], schedule.mass_temperature[0, t]] == pytest.approx(nodes)


def test_left_alone_a_building_holds_the_middle_of_its_band_by_heating_or_by_cooling():
    both = dr.BuildingLoads(
        FOUR, **HOUSE | {"ambient": [1, 11, 21, 31]}, cooling_power=3, cooling_cop=2
    )
    schedule = dr.Schedule.of(both, dr.Fleet(both).baselines())
    assert schedule.power[0] == pytest.approx([1, 0.5, 0, 1])
    assert schedule.cooling[0] == pytest.approx([0, 0, 0, 1])
    assert schedule.temperature[0] == pytest.approx([21] * 4) and not schedule.simultaneous.any()


def test_left_alone_it_heats_ahead_of_a_power_cut_if_it_must():
    cut = {"heating_power": [[3, 3, 0, 0]], "min_temperature": 19.5, "max_temperature": 22.5}
    house = dr.BuildingLoads(FOUR, **HOUSE | cut)
    temperature = dr.Schedule.of(house, dr.Fleet(house).baselines()).temperature[0]
    assert temperature[1] > 21.01 and temperature[3] >= 19.5 - 1e-7


def test_a_building_that_is_too_weak_is_refused_clipped_or_pays():
    weak = HOUSE | {"heating_power": [3, 0.1]}
    with pytest.raises(
        dr.InputError, match=r"load 1: .*too weak.*min_temperature by .* in period 3"
    ):
        dr.BuildingLoads(FOUR, **weak)
    with pytest.warns(dr.PyomoDRWarning, match="clipped 1"):
        clipped = dr.BuildingLoads(FOUR, **weak, on_infeasible="clip")
    coldest = solved(clipped).temperature[1]
    assert clipped.min_temperature[1] == pytest.approx(coldest) and coldest[3] < 19.5
    paying = solved(dr.BuildingLoads(FOUR, **weak, discomfort_cost=50))
    assert paying.cost == pytest.approx([0, 50 * (20 - coldest).sum()], abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cooling_power": 2}, "needs a cooling_cop"),
        ({"min_temperature": [[20, 20, 23, 20]]}, "23 °C is above .* period 2"),
        ({"final_min": 22, "final_max": 21}, "nothing lies"),
        ({"final_min": 21.99}, "misses its final_min"),
    ],
)
def test_bad_buildings_are_refused(change, message):
    with pytest.raises(dr.InputError, match=message):
        dr.BuildingLoads(FOUR, **HOUSE | change)


def test_heating_and_cooling_at_once_is_reported():
    both = dr.BuildingLoads(FOUR, **HOUSE, cooling_power=3, cooling_cop=2)
    with pytest.warns(dr.PyomoDRWarning, match="heat and cool"):
        assert solved(both, np.full(4, -1.0)).simultaneous.min() > 1


def test_dear_discomfort_is_a_hard_band_and_cheap_discomfort_is_none(columns):
    day = dr.Horizon(24)
    prices = dr.examples.prices(day) / 1000
    hard, dear, mixed, cheap = (
        solved(dr.examples.coolers(day, 6, discomfort_cost=cost), prices)
        for cost in (None, 100, [100, np.inf] * 3, 1e-5)
    )
    for soft in dear, mixed:
        assert soft.delivered @ prices == pytest.approx(hard.delivered @ prices, rel=1e-4)
    assert not cheap.power.any() and cheap.temperature.max() > 30


def test_soft_rooms_stay_on_the_sweep_over_a_long_horizon(masters):
    month = dr.Horizon(720)
    rooms = dr.examples.coolers(month, 45, discomfort_cost=0.03, end_cool=True)
    prices = dr.examples.prices(month) / 1000
    solution = dr.solve(billed(rooms, prices))
    assert masters == [["Transfer"]] and solution.certified and solution.gap < 1e-5
    assert dr.Fleet(rooms).first(5).periods == 5


def test_final_stays_hard_in_a_soft_band():
    with pytest.raises(dr.InputError, match="short of final"):
        dr.ThermostaticLoads(FOUR, **ROOM, rated_power=1, final=22, discomfort_cost=1)
    room = dr.ThermostaticLoads(FOUR, **ROOM, rated_power=5, final=22, discomfort_cost=1e-4)
    assert solved(room).temperature[0, 3] == pytest.approx(22)
    with pytest.raises(dr.InputError, match="soft band"):
        dr.necessary_battery(dr.ThermostaticLoads(FOUR, **ROOM, rated_power=5, discomfort_cost=1))


def test_a_cyclic_store_starts_where_it_ends():
    fleet = dr.Fleet(dr.StorageLoads(FOUR, **CELL, cyclic=True))
    assert fleet.extreme_profiles([-4, -3, -2, -1]) == pytest.approx([-4, -4, 4, 4])
    schedule = dr.Schedule.of(fleet, [[-4, -4, 4, 4]])
    assert np.diff(schedule.state_of_charge[0, [3, 0, 1, 2, 3]]) == pytest.approx([-4, -4, 4, 4])
    assert not fleet.baseline().any()
    with pytest.warns(dr.PyomoDRWarning, match="does not tell where the cycle of 0"):
        low, high = fleet.after([[-4, -4]]).bounds()
    assert low == pytest.approx([4, 4]) and high == pytest.approx([4, 4])


def test_a_taper_halves_what_is_left_and_throughput_is_used_up():
    tapering = dr.StorageLoads(FOUR, **CELL, initial=0, taper_from=0.2)
    assert dr.Fleet(tapering).bounds(cumulative=True)[1] == pytest.approx([4, 7, 8.5, 9.25])
    capped = dr.Fleet(dr.StorageLoads(FOUR, **CELL, initial=10, max_throughput=5))
    assert capped.support(-np.ones(4)) == pytest.approx(5)
    assert capped.after([[-4]]).support(-np.ones(3)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message", "eased"),
    [
        (
            {"initial": 0, "final": 10, "taper_from": 0.2},
            "taper_from of 0.2.*final by 0.75",
            ("final", 9.25),
        ),
        ({"initial": 9, "final_max": 2, "max_throughput": 5}, "final_max by 2", ("final_max", 4)),
        ({"cyclic": True, "drain": 5}, "a cycle.*drain", ("drain", 16)),
    ],
)
def test_an_infeasible_store_is_refused_or_eased(arguments, message, eased):
    with pytest.raises(dr.InputError, match=message):
        dr.StorageLoads(FOUR, **CELL, **arguments)
    with pytest.warns(dr.PyomoDRWarning, match="clipped"):
        clipped = dr.StorageLoads(FOUR, **CELL, **arguments, on_infeasible="clip")
    assert getattr(clipped, eased[0]).sum() == pytest.approx(eased[1]) and solved(clipped).met


@pytest.mark.parametrize("arguments", [{}, {"initial": 1, "cyclic": True}])
def test_a_store_has_an_initial_or_is_cyclic(arguments):
    with pytest.raises(dr.InputError, match="either initial= or cyclic=True"):
        dr.StorageLoads(FOUR, **CELL, **arguments)


def test_a_ramp_carries_over_into_the_rest():
    plant = dr.Fleet(dr.DeferrableLoads(FOUR, energy=12, max_power=6, ramp=2))
    assert plant.after([[5]]).bounds()[0][0] == pytest.approx(3)
    assert plant.first(1).bounds()[1] == pytest.approx([6])
    with pytest.raises(dr.InputError, match="breaks its limits"):
        plant.after([[6, 3]])


def test_tables_hold_buildings_and_the_new_columns(tmp_path):
    columns = {name: [value] * 2 for name, value in HOUSE.items()}
    table = pd.DataFrame(columns | {"discomfort_cost": [2, None], "final min (°C)": [None, 20]})
    houses = dr.read_loads(table, FOUR, kind="building")
    assert houses.discomfort_cost.tolist() == [2, np.inf] and houses.final_min.tolist() == [
        -np.inf,
        20,
    ]
    table = pd.DataFrame(
        CELL | {"taper from (%)": [80, None], "max_throughput (MWh)": [None, 0.005]}
    )
    stores = dr.read_loads(table, FOUR, kind="storage", cyclic=True)
    assert stores.taper_from.tolist() == [0.8, 1] and stores.max_throughput.tolist() == [np.inf, 5]
    solved([houses, stores], PRICES).to_csv(tmp_path)
    written = {path.stem for path in tmp_path.glob("*.csv")}
    assert {"mass_temperature", "state_of_charge"} <= written and "solar_used" not in written
