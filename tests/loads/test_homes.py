"""Every kind of a home against an LP of its own, on every route."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests.homes import KINDS, Reference, draw, make
from tests.models import HIGHS, plain_optimum

UNEVEN = dr.Horizon(7, [1, 1, 2, 0.5, 3, 1, 1.5])
PEAK_PRICE = 0.4


def tariff(seed, low=0.02):
    return np.random.default_rng(seed).uniform(low, 0.3, UNEVEN.periods)


def billed(loads, prices, **options):
    """A bill for energy, and one for the peak, which moves the prices."""
    model = pyo.ConcreteModel()
    model.flex, model.peak = dr.DemandResponse(loads=loads, unit="kW", **options), pyo.Var()
    model.above = pyo.Constraint(range(len(prices)), rule=lambda m, t: m.peak >= m.flex.power[t])
    steps = dr.Fleet(loads).horizon.steps
    energy = sum(prices[t] * steps[t] * x for t, x in model.flex.power.items())
    model.cost = pyo.Objective(expr=energy + PEAK_PRICE * model.peak + model.flex.cost)
    return model


def reference_bill(kind, arguments, count, prices):
    lp = Reference(UNEVEN)
    power, peak = lp.fleet(kind, arguments, count), lp.variable()
    for x in power:
        lp.at_most(0, (1, x), (-1, peak))
    lp.pay(*zip(prices * UNEVEN.steps, power, strict=True), (PEAK_PRICE, peak))
    return lp.least()


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_the_optimum_and_each_loads_cost_are_the_references(kind, columns, seed):
    arguments, prices = draw(kind, UNEVEN, 3, seed), tariff(seed)
    model = billed(make(kind, UNEVEN, arguments), prices)
    solution = dr.solve(model)
    assert solution.certified
    assert solution.objective == pytest.approx(reference_bill(kind, arguments, 3, prices), abs=2e-5)
    schedule, lp = solution.schedule(model.flex), Reference(UNEVEN)
    assert schedule.cost.sum() == pytest.approx(schedule.total_cost, abs=2e-5)
    for x, kilowatts in zip(lp.add(kind, arguments, 1), schedule.power[1], strict=True):
        lp.at_most(kilowatts + 1e-7, (1, x))
        lp.at_most(-kilowatts + 1e-7, (-1, x))
    assert schedule.cost[1] == pytest.approx(lp.least(), abs=2e-5)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_the_best_profile_at_any_prices_is_the_references(kind, seed):
    arguments, prices = draw(kind, UNEVEN, 3, seed), tariff(seed, low=-0.2)
    fleet, lp = dr.Fleet(make(kind, UNEVEN, arguments)), Reference(UNEVEN)
    power = lp.fleet(kind, arguments, 3)
    lp.pay(*zip(prices * UNEVEN.steps, power, strict=True))
    hull = dr.inner_hull(fleet, prices, error=0)
    bills = hull.profiles @ (prices * UNEVEN.steps) + (hull.costs if fleet.priced else 0)
    assert bills.min() == pytest.approx(lp.least())
    lp.cost = lp.sum(*zip(prices, power, strict=True))
    assert fleet.support(-prices) == pytest.approx(-lp.least(), abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_the_pyomo_forms_and_the_bid_agree(kind):
    arguments, prices = draw(kind, UNEVEN, 2, 4), tariff(4)
    loads, expected = make(kind, UNEVEN, arguments), reference_bill(kind, arguments, 2, prices)
    assert plain_optimum(billed(loads, prices, device_level=True)) == pytest.approx(expected)
    assert dr.solve(billed(loads, prices, device_level=True)).certified
    assert plain_optimum(billed(loads, prices)) <= expected + 1e-7
    fleet = dr.Fleet(loads)
    assert fleet.support(prices, solver=HIGHS) == pytest.approx(fleet.support(prices))
    assert dr.aggregate(fleet).contains(fleet.extreme_profiles(np.array([prices, -prices]))).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_baseline_is_feasible_and_no_load_loses_by_its_bill(kind):
    fleet = dr.Fleet(make(kind, UNEVEN, draw(kind, UNEVEN, 4, 1)))
    assert dr.Schedule.of(fleet, fleet.baselines()).total_cost <= fleet.baseline_cost() + 1e-7
    model = billed(fleet, tariff(1))
    solution = dr.solve(model)
    bills = solution.schedule(model.flex).settle(solution.prices(model.flex))
    assert bills.baseline_cost.sum() == pytest.approx(fleet.baseline_cost())
    assert bills.gain.min() > -1e-6 and bills.gain.sum() > 0.01


@pytest.mark.filterwarnings("ignore:.*where the cycle")
@pytest.mark.parametrize("by_schedule", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_rolling_never_meets_a_dead_end(kind, by_schedule, seed):
    whole = fleet = dr.Fleet(make(kind, UNEVEN, draw(kind, UNEVEN, 2, seed)))
    prices, kept = tariff(seed), []
    for start in range(0, 7, 2):
        window = fleet.first(min(3, fleet.periods))
        model = billed(window, prices[start : start + 3])
        schedule = dr.solve(model).schedule(model.flex)
        kept.append(schedule.power[:, :2])
        if fleet.periods > 2:
            fleet = fleet.after(schedule, periods=2) if by_schedule else fleet.after(kept[-1])
    assert dr.Schedule.of(whole, np.hstack(kept)).met


@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_rest_of_an_optimum_is_optimal(kind):
    fleet, prices = dr.Fleet(make(kind, UNEVEN, draw(kind, UNEVEN, 2, 7))), tariff(7)
    model = billed(fleet, prices)
    model.above.deactivate()
    model.peak.fix(0)
    schedule = dr.solve(model).schedule(model.flex)
    rest = fleet.after(schedule, periods=3)
    again = billed(rest, prices[3:])
    again.above.deactivate()
    again.peak.fix(0)
    planned = dr.Schedule.of(rest, schedule.power[:, 3:])
    bill = planned.delivered @ (prices * UNEVEN.steps)[3:] + planned.total_cost
    assert dr.solve(again).objective == pytest.approx(bill, abs=1e-6)
