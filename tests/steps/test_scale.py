"""The answer does not depend on units, sizes or constants, and ties go to doing least."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr.modeling.block import KILOWATTS
from tests import reference
from tests.fleets import random_loads
from tests.models import EIGHT, peak_shaving

pytestmark = pytest.mark.filterwarnings("error::pyomo_dr.PyomoDRWarning")


def market(seed, costs, size=1.0, unit="kW", money=1.0, constant=0.0):
    """A random supply for a random fleet, `size` times as large, and its cost per unit of both."""
    rng, own = np.random.default_rng(seed), size / KILOWATTS[unit]
    loads = [
        random_loads(kind, EIGHT, 3, seed, size=size) for kind in ("deferrable", "v2g", "cooling")
    ]
    demand, prices = rng.uniform(30, 60, 8), np.sort(rng.uniform(1, 9, 3))
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=loads, unit=unit)
    model.g = pyo.Var(range(3), range(8), bounds=lambda _, k, t: (0, own * (25, 25, 200)[k]))
    model.balance = pyo.Constraint(
        range(8), rule=lambda m, t: sum(m.g[:, t]) == own * demand[t] + m.flex.power[t]
    )
    cost = sum(prices[k] * g / own for (k, _), g in model.g.items())
    if costs == "quadratic":
        cost += sum((g / own) ** 2 / 20 for g in model.g.values())
    if costs == "integer":
        model.on = pyo.Var(range(8), domain=pyo.Binary)
        model.runs = pyo.Constraint(range(8), rule=lambda m, t: m.g[2, t] <= 200 * own * m.on[t])
        cost += 30 * sum(model.on.values())
    model.cost = pyo.Objective(expr=money * (cost + constant))
    solution = dr.solve(model, mip_gap=1e-7, max_commitments=50)
    assert (solution.status, solution.certified) == ("optimal", True)
    duals = np.array([solution.duals[row] for row in model.balance.values()])
    return solution.objective / money - constant, duals * own / money


@pytest.mark.parametrize("costs", ["linear", "quadratic", "integer"])
@settings(max_examples=4)
@given(
    seed=st.integers(0, 1000),
    size=st.sampled_from([1e-2, 1, 1e4, 1e6]),
    unit=st.sampled_from(list(KILOWATTS)),
    money=st.sampled_from([1e-9, 1e-3, 1e6]),
    constant=st.sampled_from([0, -2000, 1e8]),
)
def test_a_rescaled_model_has_the_same_answer(costs, seed, size, unit, money, constant, columns):
    cost, prices = market(seed, costs)
    scaled_cost, scaled_prices = market(seed, costs, size, unit, money, constant)
    assert scaled_cost == pytest.approx(cost, rel=3e-7)
    if costs == "quadratic":  # otherwise the prices need not be unique
        np.testing.assert_allclose(scaled_prices, prices, rtol=1e-3)


@pytest.mark.parametrize("unit", KILOWATTS)
def test_an_optimum_of_zero_has_a_small_gap(unit, columns):
    cells = dr.examples.batteries(EIGHT, 4)
    signal = 0.3 * dr.Fleet(cells).extreme_profiles(-dr.examples.prices(EIGHT)) / KILOWATTS[unit]
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=cells, unit=unit)
    model.miss = pyo.Objective(expr=sum((model.flex.power[t] - signal[t]) ** 2 for t in range(8)))
    solution = dr.solve(model)
    assert solution.status == "optimal" and solution.gap <= 1e-7
    np.testing.assert_allclose(model.flex.profile(), signal * KILOWATTS[unit], atol=1e-3)


@pytest.fixture(params=[0, np.inf], ids=["fresh", "warm"])
def start(request, monkeypatch):
    """Have the passes that undo needless moves start afresh or warm, whatever the model."""
    monkeypatch.setattr("pyomo_dr.steps.break_ties.MANY_COSTS", request.param)


@pytest.mark.parametrize("device_level", [False, True])
def test_at_a_flat_price_cars_and_lossless_cells_keep_their_baseline(
    device_level, columns, start, day
):
    cells = dr.StorageLoads(day, capacity=[5, 9], max_charge=3, max_discharge=3, initial=4, final=4)
    still = dr.Fleet([dr.examples.vehicles(day, 9), cells])
    model = peak_shaving([still, dr.examples.coolers(day, 3)], device_level=device_level)
    model.cost.expr = sum(model.flex.power.values())
    power = dr.solve(model).schedule(model.flex).power[: len(still)]
    np.testing.assert_allclose(power.sum(axis=0), still.baseline(), atol=1e-6)
    np.testing.assert_allclose(power[-2:], 0, atol=1e-6)


@pytest.mark.parametrize("device_level", [False, True])
def test_peak_shaving_cycles_batteries_no_more_than_the_peak_needs(
    device_level, columns, start, day
):
    cells = dr.examples.batteries(day, 3)
    model = peak_shaving(cells, device_level=device_level)
    schedule = dr.solve(model).schedule(model.flex)
    needed = (60 * dr.examples.load_shape(day) - model.peak.value).clip(0).sum()
    assert -schedule.power.clip(max=0).sum() == pytest.approx(needed, rel=1e-3)
    assert schedule.simultaneous.max() < 1e-6
    reference.assert_feasible(schedule)


def test_a_fleet_that_tracks_a_signal_wastes_nothing(columns, day):
    fleet = dr.examples.mixed_fleet(day, 240)
    signal = fleet.baseline() + 120 * np.sin(np.arange(24) / 2)
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=fleet, unit="kW")
    model.miss = pyo.Objective(expr=sum((x - signal[t]) ** 2 for t, x in model.flex.power.items()))
    solution = dr.solve(model)
    schedule = solution.schedule(model.flex)
    assert solution.certified and schedule.total_cost == 0
    np.testing.assert_allclose(schedule.power.sum(axis=0), signal, atol=0.05)
    assert np.nanmax(schedule.simultaneous) < 1e-3
    reference.assert_feasible(schedule)


def test_an_optimum_that_needs_waste_warns(columns, day):
    model = peak_shaving(dr.examples.batteries(day, 2))
    model.cost.expr = -sum(model.flex.power.values())
    with pytest.warns(
        dr.PyomoDRWarning, match=r"in flex, 2 load\(s\) charge and discharge at once"
    ):
        assert dr.solve(model).schedule(model.flex).simultaneous.max() > 1
