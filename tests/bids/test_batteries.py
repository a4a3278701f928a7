import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests import reference


def make_rooms(seed, count=8, periods=4, centred=False, **change):
    rng = np.random.default_rng(seed)
    R, C, power, cop, band = rng.uniform(0.8, 1.2, (5, count)) * np.array([[2, 2, 5.6, 2.5, 0.3]]).T
    arguments = {
        "resistance": R,
        "capacitance": C,
        "rated_power": power,
        "cop": cop,
        "deadband": band,
    }
    arguments |= {
        "setpoint": 22.5,
        "ambient": 32,
        "initial": 22.5 + (not centred) * band * rng.uniform(-1, 1, count),
    }
    return dr.ThermostaticLoads(dr.Horizon(periods, 1 / periods), **(arguments | change))


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    count=st.sampled_from([1, 2, 3, 12]),
    periods=st.sampled_from([2, 5, 16]),
    centred=st.booleans(),
    heating=st.booleans(),
    discretization=st.sampled_from(["exact", "euler"]),
)
def test_sufficient_in_true_in_outer_in_necessary(
    seed, count, periods, centred, heating, discretization
):
    rng = np.random.default_rng(seed)
    weather = {
        "ambient": rng.uniform(-2, 2, periods) + (13 if heating else 32),
        "mode": "heating" if heating else "cooling",
    }
    rooms = make_rooms(seed, count, periods, centred, discretization=discretization, **weather)
    sufficient, necessary = dr.sufficient_battery(rooms), dr.necessary_battery(rooms)
    sets = [
        sufficient,
        dr.Fleet(rooms),
        dr.aggregate(rooms),
        dr.mean_leak_aggregate(rooms),
        necessary,
    ]
    directions = np.vstack([rng.normal(size=(10, periods)), necessary.A])
    assert np.diff([each.support(directions) for each in sets], axis=0).min() > -1e-6
    for vertex in sufficient.extreme_profiles(directions[:2]):
        schedule = dr.disaggregate(rooms, vertex)
        assert schedule.cut is None
        reference.assert_feasible(schedule)


def test_the_capacities_are_the_published_formulas():
    rooms = make_rooms(1, centred=True, discretization="euler")
    a, b = 1 / (rooms.resistance * rooms.capacitance), rooms.cop / rooms.capacitance
    band, alpha, hold = rooms.deadband[:, 0], a.mean(), a * (32 - 22.5) / b
    spare = rooms.rated_power[:, 0] - hold
    f = band / (b * (1 + abs(alpha - a) / a))
    for battery, capacity, down in (
        (dr.necessary_battery(rooms), ((1 + abs(1 - a / alpha)) * band / b).sum(), hold.sum()),
        (
            dr.sufficient_battery(rooms),
            spare.sum() * (f / spare).min(),
            spare.sum() * (hold / spare).min(),
        ),
    ):
        high, top, minus_low, minus_bottom = battery.b.reshape(4, 4)
        np.testing.assert_allclose((top + minus_bottom) / 2 * rooms.horizon.step_hours, capacity)
        np.testing.assert_allclose(high - hold.sum(), spare.sum())
        np.testing.assert_allclose(minus_low + hold.sum(), down)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ambient": 15}, "cannot hold"),
        ({"ramp": 50}, "ramp"),
        ({"setpoint": [[22.5, 22.5, 22.6, 22.6]]}, "varies"),
    ],
)
def test_rooms_outside_the_assumptions_are_refused(change, message):
    with pytest.raises(dr.InputError, match=f"load 0 has .*{message}"):
        dr.sufficient_battery(make_rooms(0, **change))


def test_the_sparse_batteries_of_a_long_horizon_keep_their_order():
    week = dr.Horizon(200)
    arguments = {"rated_power": 5.6, "cop": 2.5, "deadband": 0.3, "setpoint": 22.5, "ambient": 32}
    rooms = dr.ThermostaticLoads(
        week, resistance=[1.8, 2.3], capacitance=2, initial=[22.6, 22.3], **arguments
    )
    mean_leak, necessary = dr.mean_leak_aggregate(rooms), dr.necessary_battery(rooms)
    sets = [dr.sufficient_battery(rooms), dr.Fleet(rooms), mean_leak, necessary]
    directions = np.vstack([np.random.default_rng(0).normal(size=(2, 200)), necessary.A[::133]])
    assert np.diff([each.support(directions) for each in sets], axis=0).min() > -1e-6
    np.testing.assert_allclose(mean_leak.support(mean_leak.A[::133]), mean_leak.b[::133], 1e-6)
    assert np.diff(necessary.matrix.indptr).max() < 100
