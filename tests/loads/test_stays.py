"""A load that needs an LP costs only its stay."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr.lp.program import Compiler, active_constraints
from pyomo_dr.lp.projection import Projection
from tests.models import peak_shaving, plain_optimum
from tests.real import assert_real

pytestmark = pytest.mark.filterwarnings("ignore:.*clipped")


def cars(kind, horizon, arrival, departure):
    limits = np.random.default_rng(0).uniform(4, 7, (len(arrival), horizon.periods))
    shared = {"arrival": arrival, "departure": departure, "ramp": 3.0, "on_infeasible": "clip"}
    if kind == "deferrable":
        costs = {"delay_cost": 0.01, "shortfall_cost": 2.0}
        return dr.DeferrableLoads(horizon, energy=12, max_power=limits, **costs, **shared)
    leaky = {"retention": 0.9, "drain": 0.01 * limits, "charge_efficiency": 0.9}
    return dr.StorageLoads(
        horizon,
        capacity=20,
        max_charge=limits,
        max_discharge=5,
        initial=10,
        final=8,
        wear_cost=0.02,
        final_value=0.1,
        **leaky,
        **shared,
    )


def assert_same_as_over_the_whole_horizon(loads):
    directions = np.random.default_rng(1).normal(size=(4, loads.periods + 1))
    for i in range(len(loads)):
        model = pyo.ConcreteModel()
        power = loads._define(model, i)
        rows, cost = active_constraints(model), model.component("cost")
        whole = Projection.compile("whole", rows, power, Compiler(), cost)
        wide = whole.with_cost()
        expected = (
            wide.support(directions) if len(whole.program.lower) else directions @ wide.offset
        )
        assert loads._projection(i).with_cost().support(directions) == pytest.approx(expected)


@settings(max_examples=30)
@given(
    kind=st.sampled_from(["deferrable", "storage"]),
    steps=st.sampled_from([0.75, [0.5] * 6 + [1.0] * 6]),
    arrival=st.integers(-8, 40),
    quarters=st.integers(0, 40),
)
def test_any_stay_gives_the_same_profiles_and_costs(kind, steps, arrival, quarters):
    arrivals = np.array([2.0, arrival / 4])
    loads = cars(kind, dr.Horizon(12, steps), arrivals, arrivals + quarters / 4)
    assert_same_as_over_the_whole_horizon(loads)


def test_late_in_an_uneven_horizon_a_store_does_not_leak_for_a_period_more():
    horizon = dr.Horizon(1500, np.append(np.full(1000, 23.9), np.full(500, 0.1)))
    edges = horizon.edges
    assert_same_as_over_the_whole_horizon(cars("storage", horizon, edges[[1400]], edges[[1420]]))


def test_nor_does_it_when_the_horizon_is_rolled():
    horizon = dr.Horizon(1500, np.append(np.full(1000, 23.9), np.full(500, 0.1)))
    stay = {"arrival": horizon.edges[1400], "departure": horizon.edges[1420]}
    limits = {"capacity": 20, "max_charge": 5, "max_discharge": 5}
    whole = dr.Fleet(dr.StorageLoads(horizon, initial=10, retention=0.9, **limits, **stay))
    rest = whole.after(np.zeros((1, 1399)))
    assert rest.support(-np.ones(101)) == pytest.approx(whole.support(-np.ones(1500)))


@pytest.mark.parametrize("kind", ["deferrable", "storage"])
def test_a_cars_lp_is_as_small_in_a_month_as_in_a_day(kind):
    day, month = (cars(kind, dr.Horizon(periods), [5.0], [15.0]) for periods in (24, 720))
    assert month._projection(0).program.matrix.shape == day._projection(0).program.matrix.shape


@pytest.fixture(params=["deferrable", "storage"])
def visitors(request):
    arrival = np.array([-2.0, 30.5, 33.0, 120.0, 195.0, 300.0])
    return dr.Fleet(cars(request.param, dr.Horizon(200), arrival, arrival + 9))


def test_short_stays_of_a_long_horizon_get_the_device_level_optimum(visitors):
    model, devices = peak_shaving(visitors), peak_shaving(visitors, device_level=True)
    for either in model, devices:
        either.cost.expr += either.flex.cost
    solution = dr.solve(model)
    expected = plain_optimum(devices)
    assert solution.certified and solution.objective == pytest.approx(expected, rel=1e-7)
    assert_real(solution.schedule(model.flex))


def test_their_bounds_and_outer_rows_are_their_supports(visitors):
    for cumulative, rows in (False, np.eye(200)), (True, np.tri(200)):
        least, most = visitors.bounds(cumulative=cumulative)
        assert most == pytest.approx(visitors.support(rows), abs=1e-7)
        assert least == pytest.approx(-visitors.support(-rows), abs=1e-7)
    bid = dr.aggregate(visitors)
    assert bid.b == pytest.approx(visitors.support(bid.A), abs=1e-6)


@pytest.mark.parametrize("size", [1.0, 0.0])
def test_a_pyomo_loads_stay_includes_the_power_that_is_constant(size):
    block, power = pyo.ConcreteModel(), [0.0] * 200
    block.x = pyo.Var()
    block.limits = pyo.Constraint(expr=(1, block.x, 3))
    power[20], power[50] = 2 * size, size * block.x
    fleet = dr.Fleet(dr.PyomoLoad(dr.Horizon(200), block, power=power))
    least, most = fleet.bounds(cumulative=True)
    assert least[[19, 20, 49, 50, 199]] == pytest.approx(size * np.array([0, 2, 2, 3, 3]))
    assert most[[19, 20, 49, 50, 199]] == pytest.approx(size * np.array([0, 2, 2, 5, 5]))
    schedule = dr.disaggregate(fleet, np.zeros(200))
    assert schedule.power[0, [20, 50]] == pytest.approx([2 * size, size])
    assert dr.aggregate(fleet).support(np.ones(200)) == pytest.approx(5 * size)
