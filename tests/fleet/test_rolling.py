"""Rolling a fleet through its horizon, a window at a time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests.fleets import tank
from tests.models import plain_optimum, supplied
from tests.real import KINDS, real_loads, replay

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*charge and discharge at once"),
    pytest.mark.filterwarnings("ignore:keeping to one_way"),
]
HORIZONS = st.sampled_from([dr.Horizon(12, 2, "2024-03-30"), dr.Horizon(12, [1, 3, 2] * 4)])


def rolled(fleet, seed, ahead, keep):
    """Return the power that is kept of each window, and what it costs."""
    kept, cost = [], 0.0
    while True:
        model = supplied(fleet.first(min(ahead, fleet.periods)), seed + len(kept))
        schedule = dr.solve(model).schedule(model.flex)
        if fleet.periods <= keep:
            return np.hstack([*kept, schedule.power]), cost + schedule.cost
        kept.append(schedule.power[:, :keep])
        cost += fleet.first(keep).members[0].costs(kept[-1])
        fleet = fleet.after(kept[-1])


@pytest.mark.parametrize("kind", [*KINDS, "least power"])
@settings(max_examples=3)
@given(horizon=HORIZONS, seed=st.integers(0, 10_000), ahead=st.sampled_from([3, 5]))
def test_a_rolled_schedule_is_feasible_as_a_whole_and_its_costs_add_up(kind, horizon, seed, ahead):
    options = {"min_power": 2.5} if kind == "least power" else {}
    loads = real_loads("deferrable" if options else kind, horizon, 4, seed, **options)
    power, cost = rolled(dr.Fleet(loads), seed, ahead, keep=3)
    both = loads.states(power).get("simultaneous")
    np.testing.assert_allclose(cost, replay(loads, power, both), atol=1e-4)


@pytest.mark.parametrize("kind", ["storage", "heating", "shiftable", "curtailable"])
@settings(max_examples=5)
@given(horizon=HORIZONS, seed=st.integers(0, 10_000))
def test_a_window_is_just_the_start_of_what_the_whole_can_do(kind, horizon, seed):
    fleet = dr.Fleet(real_loads(kind, horizon, 3, seed))
    directions = np.random.default_rng(seed).normal(size=(6, 5))
    expected = fleet.support(np.pad(directions, ((0, 0), (0, 7))))
    np.testing.assert_allclose(fleet.first(5).support(directions), expected, atol=1e-7)
    window = fleet.first(5)
    devices = plain_optimum(supplied(window, device_level=True))
    assert dr.solve(supplied(window)).objective == pytest.approx(devices, abs=1e-6)


def test_the_rest_shares_the_arrays_of_the_whole_and_knows_its_time():
    year = dr.Horizon(8760, 1, "2021-01-01")
    rooms = dr.examples.coolers(year, 2)
    fleet = dr.Fleet(rooms)
    for _ in range(2):
        fleet = fleet.after(fleet.first(24).baselines())
    assert fleet.horizon == dr.Horizon(8712, 1, "2021-01-03")
    assert np.shares_memory(fleet.members[0].ambient, rooms.ambient)
    assert np.shares_memory(fleet.members[0]._future[0], rooms._future[0])


def test_what_cannot_be_rolled_is_refused(day):
    cars = dr.Fleet(dr.DeferrableLoads(day, energy=30, max_power=5, departure=8, ids=["van"]))
    with pytest.raises(dr.InputError, match=r"'van': the power breaks its limits in period 3, or"):
        cars.after(np.zeros((1, 4)))
    with pytest.raises(dr.InputError, match=r"a row for each of the 1 loads, and from 1 to 23"):
        cars.after(np.zeros((1, 24)))
    for loads in (
        tank(day),
        dr.DeferrableLoads(day, energy=9, max_power=5, min_power=[1, 0], ramp=[np.inf, 1]),
    ):
        with pytest.raises(dr.InputError, match="cannot be rolled"):
            dr.Fleet(loads).first(4)
