"""Arguments mean what users intend."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pyomo_dr as dr

THREE = dr.Horizon(3, 1, "2024-01-01 06:00")
ROOM = {"resistance": 2, "capacitance": 2, "rated_power": 9, "cop": 3, "deadband": 1}


@pytest.mark.parametrize("ids", [None, ["van", "taxi"], pd.Series(["van", "taxi"], [7, 3])])
def test_series_align_by_label(ids):
    labels = [7, 3] if isinstance(ids, pd.Series) else ["van", "taxi"]
    energy, power = pd.Series([9.0, 2.0], labels), pd.Series([1.0, 4.0], labels[::-1])
    cars = dr.DeferrableLoads(THREE, energy=energy, max_power=power, ids=ids)
    assert (cars.energy.tolist(), cars.max_power.ravel().tolist()) == ([9, 2], [4, 1])


def test_ids_decide_the_order_and_may_pick_from_more():
    power = pd.Series({"a": 1.0, "b": 2.0, "c": 3.0})
    loads = dr.PowerLimitedLoads(THREE, max_power=power, ids=["c", "a"])
    assert loads.max_power.ravel().tolist() == [3, 1]


def test_labels_that_differ_warn_and_go_by_position():
    energy, power = pd.Series({"van": 1.0, "taxi": 2.0}), pd.Series({"van": 3.0, "bus": 4.0})
    with pytest.warns(dr.PyomoDRWarning, match="max_power is labelled van, bus, but energy van"):
        assert dr.DeferrableLoads(THREE, energy=energy, max_power=power).max_power[1] == 4


def test_a_time_index_means_time():
    hours = pd.date_range("2024-01-01", periods=24, freq="h")
    shuffled = pd.Series(np.arange(24.0), hours).sample(frac=1, random_state=0)
    room = dr.ThermostaticLoads(THREE, **ROOM, setpoint=shuffled / 10 + 20, ambient=shuffled + 20)
    assert (room.setpoint.tolist(), room.ambient.tolist()) == ([[20.6, 20.7, 20.8]], [[26, 27, 28]])
    table = pd.DataFrame({"b": 2 * shuffled, "a": shuffled})
    for value in (table, table.T):
        loads = dr.PowerLimitedLoads(THREE, max_power=value, ids=["a", "b"])
        assert loads.max_power.tolist() == [[6, 7, 8], [12, 14, 16]]
    assert dr.disaggregate(loads, shuffled).delivered == pytest.approx([6, 7, 8])
    with pytest.raises(dr.InputError, match="max_power has no single value for 2024-01-01 08:00"):
        dr.PowerLimitedLoads(THREE, max_power=shuffled.drop(hours[8]))
    with pytest.warns(dr.PyomoDRWarning, match="not those of the horizon"):
        dr.PowerLimitedLoads(THREE, max_power=shuffled[hours[:3]])


def test_times_that_label_sessions_stand_for_loads():
    log = pd.DataFrame({"kWh": [1.0, 2, 3], "kW": [4.0, 5, 6]}, THREE.index())
    assert dr.DeferrableLoads(THREE, energy=log["kWh"], max_power=log["kW"]).max_power.shape == (
        3,
        1,
    )


def test_a_list_as_long_as_the_horizon_warns_unless_it_is_clear():
    with pytest.warns(dr.PyomoDRWarning, match=r"makes 3 loads.*\(1, 3\).*ids="):
        assert len(dr.ThermostaticLoads(THREE, **ROOM, setpoint=[21, 22, 23], ambient=30)) == 3
    assert len(dr.PowerLimitedLoads(THREE, max_power=[[1, 2, 3]])) == 1
    assert len(dr.PowerLimitedLoads(THREE, max_power=[[1], [2], [3]])) == 3
    assert len(dr.PowerLimitedLoads(THREE, max_power=[1, 2, 3], ids=list("abc"))) == 3
    assert len(dr.DeferrableLoads(THREE, max_power=[1, 2, 3], energy=[1, 1, 1])) == 3


def test_loads_fleets_and_bids_are_immutable():
    cells = dr.examples.batteries(THREE, 2)
    for instance, name in [
        (cells, "initial"),
        (dr.Fleet(cells), "members"),
        (dr.aggregate(cells), "b"),
    ]:
        with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
            setattr(instance, name, 0)
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(cells)).capacity[0] = 1


def test_rounding_is_forgiven_and_more_is_not():
    cell = {"capacity": 13.3, "max_charge": 5, "max_discharge": 5}
    cells = dr.StorageLoads(THREE, **cell, initial=[-1e-15, np.float32(13.3)], retention=1 + 1e-9)
    assert (cells.initial.tolist(), cells.retention[0]) == ([0, 13.3], 1)
    for initial in (-1e-3, 13.301):
        with pytest.raises(dr.InputError, match="initial"):
            dr.StorageLoads(THREE, **cell, initial=initial)


def test_cars_at_full_power_in_float32():
    rng = np.random.default_rng(0)
    arrival, stay = rng.uniform(0, 8000, 200), rng.uniform(0.5, 9, 200)
    values = {
        "arrival": arrival,
        "departure": arrival + stay,
        "energy": 7.4 * stay,
        "max_power": 7.4,
    }
    cars = dr.DeferrableLoads(dr.Horizon(8760), **{k: np.float32(v) for k, v in values.items()})
    np.testing.assert_allclose(cars.energy, 7.4 * stay, atol=0.01)


def test_a_profile_on_the_edge_is_met_in_float32(day):
    fleet = dr.examples.mixed_fleet(day, 9)
    profile = fleet.extreme_profiles(-dr.examples.prices(day))
    assert dr.disaggregate(fleet, profile.astype(np.float32)).met


def test_an_error_says_that_a_stay_crosses_the_edge():
    with pytest.raises(dr.InputError, match="stay, 2 h to 14 h, crosses the edge of the horizon"):
        dr.StorageLoads(
            THREE,
            capacity=60,
            max_charge=7,
            max_discharge=7,
            initial=5,
            final=50,
            arrival=2,
            departure=14,
        )
    with pytest.raises(dr.InputError, match="lies outside the horizon"):
        dr.DeferrableLoads(THREE, energy=5, max_power=7, arrival=18, departure=30)


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    cars = dr.DeferrableLoads(THREE, energy=3, max_power=1)
    dr.disaggregate(cars, [1, 1, 1]).to_csv("~/out")
    dr.aggregate(cars).save("~/bid.json")
    assert dr.Polytope.load("~/bid.json").dim == 3
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bid.json", "out"]
