"""Limits by period, drains, trips, costs and the two kinds of demand response."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests.models import plain_optimum, supplied
from tests.real import KINDS, UNEVEN, assert_real, real_loads, replay

pytestmark = pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
HORIZONS = st.sampled_from([dr.Horizon(8, 2), UNEVEN])
FOUR = dr.Horizon(4)
CELL = {"capacity": 10, "max_charge": 3, "max_discharge": 3, "initial": 5, "ids": ["cell"]}
ROOM = {
    "resistance": 2,
    "capacitance": 5,
    "rated_power": 2,
    "cop": 3,
    "setpoint": 21,
    "deadband": 1,
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(horizon=HORIZONS, seed=st.integers(0, 10_000), weight=st.sampled_from([1.0, 3.0]))
def test_the_optimum_is_that_of_the_devices_and_their_physics_hold(
    kind, horizon, seed, weight, columns
):
    loads = real_loads(kind, horizon, 5, seed)
    expected = plain_optimum(supplied(loads, seed, weight=weight, device_level=True))
    model = supplied(loads, seed, weight=weight)
    solution = dr.solve(model)
    assert (solution.status, solution.certified) == ("optimal", True)
    assert solution.objective == pytest.approx(expected, rel=1e-6, abs=1e-6)
    schedule = solution.schedule(model.flex)
    assert_real(schedule)
    assert schedule.cost.sum() == pytest.approx(pyo.value(model.flex.cost), abs=1e-4)
    assert plain_optimum(supplied(loads, seed, weight=weight)) <= expected + 1e-6  # the outer bound


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=10)
@given(horizon=HORIZONS, seed=st.integers(0, 10_000))
def test_the_baseline_is_feasible_and_the_sweep_matches_sub_solves(kind, horizon, seed):
    loads = real_loads(kind, horizon, 3, seed)
    costs = replay(loads, dr.Fleet(loads).baselines())
    assert dr.Fleet(loads).baseline_cost() == pytest.approx(costs.sum(), abs=1e-8)
    rows = dr.aggregate(loads)
    expected = sum(loads._projection(i).support(rows.A[::5]) for i in range(3))
    np.testing.assert_allclose(rows.b[::5], expected, atol=1e-6)


def test_left_alone_the_two_new_kinds_follow_their_demand():
    for loads in (
        dr.ShiftableLoads(
            FOUR, demand=[[1, 4, 0, 2]], max_power=5, delay=2, advance=1, shift_cost=0.1
        ),
        dr.CurtailableLoads(FOUR, demand=[[1, 4, 0, 2]], curtail_cost=0.5, max_energy=3),
    ):
        assert dr.Fleet(loads).baseline().tolist() == [1, 4, 0, 2]


STAYS = pd.DataFrame(
    {
        "vehicle": ["a", "b", "a"],
        "arrival": [4, -3, -1],
        "departure": [9, 6, 1.5],
        "trip": [12, 5, 0],
    }
)


def test_a_car_has_no_power_while_it_drives():
    cars = dr.StorageLoads.from_stays(dr.Horizon(6), STAYS, capacity=[30, 20], max_charge=4)
    assert cars.ids == ("a", "b")
    assert cars.max_charge.tolist() == [[4, 2, 0, 0, 4, 4], [4] * 6]
    assert cars.drain.tolist() == [[0, 0, 6, 6, 0, 0], [0] * 6]
    assert (cars.initial.tolist(), cars.final.tolist()) == ([30, 15], [26, 20])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda **o: dr.StorageLoads(FOUR, **CELL, min_energy=[[0, 0, 7, 0]], max_energy=6, **o),
            "'cell': min_energy 7 kWh is above its ceiling of 6 kWh in period 2",
        ),
        (
            lambda **o: dr.StorageLoads(FOUR, **CELL, min_energy=[[9, 0, 0, 0]], **o),
            "'cell': it has at most 8 kWh in period 0",
        ),
        (
            lambda **o: dr.StorageLoads(FOUR, **CELL, drain=[[0, -20, 0, 0]], **o),
            "'cell': it has at least 19 kWh in period 1",
        ),
        (
            lambda **o: dr.StorageLoads(FOUR, **CELL, final=6, final_max=4, **o),
            "'cell': it must end with final 6 kWh, but its final_max",
        ),
        (
            lambda **o: dr.StorageLoads.from_stays(
                dr.Horizon(6), STAYS, capacity=10, max_charge=4, **o
            ),
            "'a': its drain, such as a trip, takes 2 kWh more than it has in period 3",
        ),
        (
            lambda **o: dr.StorageLoads.from_stays(
                dr.Horizon(6), STAYS.assign(departure=[9, 6, 5]), capacity=30, max_charge=4, **o
            ),
            "'a': the stay in row 0 begins at 4 h, before the one before it ends at 5 h",
        ),
        (
            lambda **o: dr.ThermostaticLoads(FOUR, **ROOM, ambient=32, final=20.2, **o),
            "0: at best it ends .* short of final 20.2 °C .*period 3",
        ),
        (
            lambda **o: dr.ShiftableLoads(FOUR, demand=[[0, 9, 0, 0]], max_power=3, delay=1, **o),
            "0: its max_power leaves it 3 kWh too far behind in period 2",
        ),
    ],
)
def test_an_infeasible_load_is_named_and_can_be_clipped(make, message):
    with pytest.raises(dr.InputError, match=f"load {message}"):
        make()
    with pytest.warns(dr.PyomoDRWarning):
        model = supplied(make(on_infeasible="clip"), device_level=True)
    assert_real(dr.solve(model).schedule(model.flex))


def test_dropping_keeps_the_other_loads_whole():
    stays = pd.concat([STAYS, STAYS.iloc[:1].assign(vehicle="b", arrival=5)])
    for table, capacity, kept in (STAYS, 10, "b"), (stays, 30, "a"):
        with pytest.warns(dr.PyomoDRWarning, match="dropped 1"):
            cars = dr.StorageLoads.from_stays(
                dr.Horizon(6), table, capacity=capacity, max_charge=4, on_infeasible="drop"
            )
        assert (cars.ids, len(cars.dropped), len(cars.drain)) == ((kept,), 1, 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: dr.StorageLoads(FOUR, **CELL, wear_cost=[-1]),
            "'cell': wear_cost must be finite and not",
        ),
        (
            lambda: dr.StorageLoads(FOUR, **CELL, one_way=True, ramp=1),
            "one_way cannot go with a ramp",
        ),
        (
            lambda: dr.DeferrableLoads(FOUR, energy=1, max_power=2, min_power=3),
            "min_power 3 kW is above",
        ),
        (
            lambda: dr.ShiftableLoads(FOUR, demand=1, max_power=2, delay=1, balance_every=1.5),
            "at 1.5 h",
        ),
        (lambda: dr.Horizon(3, [1, 0, 2]), "must be positive; got 0 in period 1"),
        (lambda: dr.Horizon(3, [1, 2]), "one value a period"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(dr.InputError, match=message):
        make()


def test_released_attributes_keep_their_shape(day):
    rooms = dr.examples.coolers(day, 5)
    assert rooms.cop.shape == rooms.decay.shape == rooms.gain.shape == (5,)


@pytest.mark.parametrize(
    ("kind", "text", "arguments", "expected"),
    [
        (
            "shiftable",
            "id,max power,Delay (min),shift cost ($/MWh)\nmill,9,90,20",
            {"demand": 2},
            {"delay": 1.5, "shift_cost": 0.02},
        ),
        (
            "curtailable",
            "demand (W),curtail cost,max energy\n2500,0.4,",
            {},
            {"demand": 2.5, "max_energy": np.inf},
        ),
        (
            "storage",
            "capacity,max charge,initial,min energy,drain,wear cost\n9,3,5,1,0.5,0.03",
            {"max_discharge": 3},
            {"min_energy": 1, "drain": 0.5, "wear_cost": 0.03},
        ),
        (
            "deferrable",
            "energy,max power,min power,shortfall cost,delay cost\n4,7,1.4,,0.01",
            {},
            {"min_power": 1.4, "shortfall_cost": np.inf, "delay_cost": 0.01},
        ),
        (
            "thermostatic",
            "final (°C),gains (W)\n21.5,300",
            ROOM | {"ambient": 25},
            {"final": 21.5, "gains": 0.3},
        ),
    ],
)
def test_every_kind_loads_from_a_table(kind, text, arguments, expected, tmp_path):
    (tmp_path / "loads.csv").write_text(text, "utf-8")
    loads = dr.read_loads(tmp_path / "loads.csv", FOUR, kind=kind, **arguments)
    assert {name: getattr(loads, name).item() for name in expected} == pytest.approx(expected)


def test_vehicles_from_a_log_take_its_energy_when_they_like(tmp_path):
    rows = ["ann,2024-03-01 18:00,2024-03-02 06:00,12", "bo,2024-03-02 09:00,2024-03-02 11:00,5"]
    rows += ["ann,2024-03-02 16:00,2024-03-03 08:00,16"]
    (tmp_path / "log.csv").write_text("\n".join(["User ID,Start,End,kWh", *rows]))
    day = dr.Horizon(24, 1, "2024-03-02")
    cars = dr.read_vehicles(tmp_path / "log.csv", day, capacity=40, max_power=7)
    assert (cars.ids, cars.report.used) == (("ann", "bo"), 3)
    least = -dr.Fleet(cars).support(-np.ones(24))
    assert least == pytest.approx(
        dr.read_sessions(tmp_path / "log.csv", day, max_power=7).energy.sum()
    )
    assert dr.Fleet(cars).support(-1.0 * (np.arange(24) < 6)) == 0  # the first night can wait


def test_the_norwegian_users_as_vehicles(data):
    week, path = dr.Horizon(168, 1, "2020-01-13"), data / "ev_sessions" / "norway_residential.csv"
    options = {"max_power": 7.2, "on_infeasible": "clip"}
    with pytest.warns(dr.PyomoDRWarning):
        cars = dr.read_vehicles(path, week, capacity=80, **options)
        sessions = dr.read_sessions(path, week, **options)
    assert 30 < len(cars) < len(sessions) / 3
    assert -dr.Fleet(cars).support(-np.ones(168)) == pytest.approx(sessions.energy.sum(), rel=0.02)
