import numpy as np
import pytest

import pyomo_dr as dr
from tests import reference
from tests.fleets import KINDS, random_loads

FOUR = dr.Horizon(4)
CELL = {"capacity": 10, "max_charge": 4, "max_discharge": 4, "initial": 5}
ROOM = {
    "resistance": 2,
    "capacitance": 2,
    "rated_power": 5,
    "cop": 2.5,
    "setpoint": 22,
    "deadband": 1,
    "ambient": 32,
}
GOOD = {
    dr.DeferrableLoads: {"energy": 4, "max_power": 2},
    dr.StorageLoads: CELL,
    dr.ThermostaticLoads: ROOM,
    dr.PowerLimitedLoads: {"max_power": 2},
}


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        (dr.DeferrableLoads, {"energy": [1, np.nan], "ids": ["a", "b"]}, "load 'b': energy .* NaN"),
        (
            dr.DeferrableLoads,
            {"energy": [1, 2], "max_power": [2, 2, 2]},
            "energy has 2, max_power has 3",
        ),
        (dr.DeferrableLoads, {"max_power": np.ones((2, 3))}, r"max_power .*\(loads, 4\).*\(2, 3\)"),
        (
            dr.DeferrableLoads,
            {"energy": np.ones((1, 4))},
            "energy must be a number or one value a load;",
        ),
        (dr.DeferrableLoads, {"energy": "lots"}, "energy must be a number"),
        (dr.DeferrableLoads, {"energy": np.ma.array([1, 2], mask=[0, 1])}, "load 1: energy .* NaN"),
        (dr.DeferrableLoads, {"arrival": np.datetime64("2024-01-01")}, "dates"),
        (dr.DeferrableLoads, {"energy": [4, 9]}, "load 1: .* 9 kWh.* only 8 kWh"),
        (dr.DeferrableLoads, {"arrival": 3, "departure": 1}, "departure .* before arrival"),
        (dr.DeferrableLoads, {"arrival": 5, "departure": 9}, "only 0 kWh inside the horizon"),
        (dr.DeferrableLoads, {"arrival": 1, "ramp": 0.1}, "within its ramp of 0.1"),
        (dr.DeferrableLoads, {"ids": ["a", "a"]}, "'a' appears 2 times"),
        (dr.DeferrableLoads, {"on_infeasible": "ignore"}, "on_infeasible must be one of"),
        (dr.StorageLoads, {"capacity": [10, -1]}, "load 1: capacity .* not negative; got -1"),
        (dr.StorageLoads, {"initial": 11}, "initial 11 kWh is above capacity"),
        (dr.StorageLoads, {"charge_efficiency": 95}, "charge_efficiency .* at most 1"),
        (dr.StorageLoads, {"final": 10, "max_charge": 1}, "final 10 kWh.* at most 9 kWh"),
        (dr.ThermostaticLoads, {"rated_power": 0.5}, "rated_power of 0.5 kW is too little"),
        (dr.ThermostaticLoads, {"ambient": [30, 31]}, "ambient is one value a period"),
        (dr.ThermostaticLoads, {"ambient": [30, 31, np.nan, 3]}, "NaN in period 2"),
        (dr.ThermostaticLoads, {"discretization": "euler", "capacitance": 0.1}, "at most RC"),
        (dr.PowerLimitedLoads, {"max_power": np.inf}, "max_power must be finite"),
        (dr.PowerLimitedLoads, {"min_power": [[0, 0, 3, 0]]}, "above max_power 2 kW in period 2"),
        (dr.PowerLimitedLoads, {"ramp": -1}, "ramp must be 0 or more"),
    ],
)
def test_bad_input_names_the_load_and_the_cause(kind, change, message):
    with pytest.raises(ValueError, match=message) as caught:
        kind(FOUR, **(GOOD[kind] | change))
    assert isinstance(caught.value, dr.PyomoDRError)


@pytest.mark.parametrize(
    "arguments", [(0,), (2.5,), (True,), (10**6,), (4, 0), (4, np.nan), (4, 1, "yesterday")]
)
def test_a_bad_horizon_is_refused(arguments):
    with pytest.raises(dr.InputError, match="Horizon"):
        dr.Horizon(*arguments)


def test_loads_keep_a_copy_of_their_arguments():
    energy = np.array([1.0, 2.0])
    cars = dr.DeferrableLoads(FOUR, energy=energy, max_power=2)
    energy[:] = 0
    assert dr.Fleet(cars).support(np.ones(4)) == 3


def test_a_partly_covered_period_has_its_share_of_the_limit():
    car = dr.DeferrableLoads(FOUR, energy=5, max_power=4, arrival=0.5, departure=2.25)
    np.testing.assert_allclose(dr.aggregate(car).bounds()[1], [2, 4, 1, 0], atol=1e-9)


def test_a_stay_over_the_edge_owes_its_share():
    cars = dr.DeferrableLoads(FOUR, energy=8, max_power=4, arrival=[-3, 2], departure=[1, 6])
    np.testing.assert_allclose(cars.energy, [2, 4])


def test_cars_from_before_the_start_make_no_peak_there():
    car = dr.DeferrableLoads(FOUR, energy=5, max_power=9, arrival=-2.5, departure=2.5)
    np.testing.assert_allclose(dr.Fleet(car).baseline(), [1, 1, 0.5, 0])


def test_a_cooler_on_a_cool_night_may_idle():
    room = dr.ThermostaticLoads(FOUR, **(ROOM | {"ambient": 10}))
    np.testing.assert_allclose(dr.aggregate(room).bounds(), 0, atol=1e-9)


def test_baselines_charge_on_arrival_idle_and_hold_the_setpoint():
    car = dr.DeferrableLoads(FOUR, energy=3, max_power=2, arrival=1)
    np.testing.assert_allclose(dr.Fleet(car).baseline(), [0, 2, 1, 0])
    np.testing.assert_allclose(dr.Fleet(dr.StorageLoads(FOUR, **CELL, final=5)).baseline(), 0)
    np.testing.assert_allclose(dr.Fleet(dr.ThermostaticLoads(FOUR, **ROOM)).baseline(), 10 / 5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ramp", [False, True])
def test_baselines_are_feasible(kind, ramp, day):
    fleet = dr.Fleet(random_loads(kind, day, 6, 3, ramp=ramp))
    schedule = dr.disaggregate(fleet, fleet.baseline())
    assert schedule.cut is None
    reference.assert_feasible(schedule)


@pytest.mark.parametrize(
    ("kind", "change", "name", "expected"),
    [
        (dr.DeferrableLoads, {"energy": [1, 9]}, "energy", [1, 8]),
        (dr.DeferrableLoads, {"energy": [1, 5], "arrival": 1, "ramp": 0.5}, "energy", [1, 3]),
        (dr.StorageLoads, {"final": [1, 10], "max_charge": 1}, "final", [1, 9]),
        (dr.StorageLoads, {"final": [1, 10], "arrival": 1, "ramp": 0.5}, "final", [1, 8]),
        (
            dr.PowerLimitedLoads,
            {"min_power": [[0, 0, 0, 6]], "max_power": [[0, 9, 9, 9]], "ramp": [3, 1]},
            "ramp",
            [3, 2],
        ),
    ],
)
def test_clipping_asks_the_nearest_that_a_load_can_do(kind, change, name, expected):
    with pytest.warns(dr.PyomoDRWarning, match="clipped 1 infeasible") as caught:
        loads = kind(FOUR, **(GOOD[kind] | change), ids=["fine", "short"], on_infeasible="clip")
    assert len(caught) == 1
    assert loads.clipped == ["short"]
    np.testing.assert_allclose(getattr(loads, name), expected)
    reference.assert_feasible(dr.disaggregate(loads, np.zeros(4)))


@pytest.mark.parametrize("ramp", [None, 0.1])
def test_a_clipped_cooler_runs_flat_out(ramp):
    with pytest.warns(dr.PyomoDRWarning):
        room = dr.ThermostaticLoads(
            FOUR, **(ROOM | {"rated_power": 0.5}), ramp=ramp, on_infeasible="clip"
        )
    np.testing.assert_allclose(dr.aggregate(room).bounds(), 0.5, atol=1e-7)


def test_dropping_keeps_the_other_loads_and_their_ids():
    with pytest.warns(dr.PyomoDRWarning, match="dropped 2") as caught:
        cars = dr.DeferrableLoads(
            FOUR, energy=[9, 1, 5, 2], max_power=2, arrival=1, ramp=0.5, on_infeasible="drop"
        )
    assert (len(caught), cars.dropped, list(cars.ids)) == (1, [0, 2], [1, 3])
    assert dr.Fleet(cars).support(np.ones(4)) == pytest.approx(3)
