"""Schedules that real devices can follow: `one_way` and `min_power`."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr.steps import rounding
from tests.models import plain_optimum, supplied
from tests.real import UNEVEN, assert_real, real_loads

NEGATIVE = (-0.5, -0.2, 0.1, 0.6)
RULES = {"storage": {"one_way": True}, "deferrable": {"min_power": 2.9}}
rounded = pytest.mark.filterwarnings("ignore:keeping to one_way")


@pytest.mark.parametrize("kind", RULES)
@settings(max_examples=3)
@given(seed=st.integers(0, 10_000))
def test_a_handful_gets_the_exact_optimum(kind, seed, columns):
    loads = real_loads(kind, UNEVEN, 3, seed, **RULES[kind])
    model = supplied(loads, seed, NEGATIVE)
    solution = dr.solve(model, mip_gap=1e-7)
    expected = plain_optimum(supplied(loads, seed, NEGATIVE, device_level=True))
    assert (solution.status, solution.certified) == ("optimal", True)
    assert solution.objective == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert_real(solution.schedule(model.flex))


@rounded
@pytest.mark.parametrize("kind", RULES)
@settings(max_examples=3)
@given(seed=st.integers(0, 10_000))
def test_patterns_never_break_a_rule_and_the_gap_is_honest(kind, seed, columns, monkeypatch):
    monkeypatch.setattr(rounding, "BINARY_CELLS", 0)
    loads = real_loads(kind, UNEVEN, 4, seed, **RULES[kind])
    model = supplied(loads, seed, NEGATIVE)
    solution = dr.solve(model)
    assert_real(solution.schedule(model.flex))
    expected = plain_optimum(supplied(loads, seed, NEGATIVE, device_level=True))
    assert solution.bound - 1e-5 <= expected <= solution.objective + 1e-5


@rounded
@pytest.mark.parametrize("kind", RULES)
def test_a_thousand_loads_lose_little_of_the_saving(kind, day):
    if kind == "storage":
        loads, prices = dr.examples.batteries(day, 1000, one_way=True), (-0.01, 0.1, 0.25, 0.6)
    else:
        loads, prices = dr.examples.vehicles(day, 1000, min_power=3.0), (0.02, 0.1, 0.25, 0.6)
    model = supplied(loads, prices=prices)
    alone = dr.solve(
        supplied(dr.VertexHull([dr.Fleet(loads).baseline()], day), 0, prices, count=1000)
    )
    solution = dr.solve(model)
    assert solution.objective - solution.bound < 0.02 * (alone.objective - solution.bound)
    assert_real(solution.schedule(model.flex))


def test_identical_cars_may_have_to_differ():
    cars = dr.DeferrableLoads(dr.Horizon(2), energy=[2, 2], max_power=2, min_power=2)
    schedule = dr.disaggregate(cars, [2, 2])
    assert schedule.met
    assert sorted(schedule.power.round(6).tolist()) == [[0, 2], [2, 0]]
    with pytest.raises(dr.InputError, match="load 0 breaks its limits by 1 kW in period 0"):
        dr.Schedule.of(cars, np.ones((2, 2)))


def test_what_only_the_relaxation_can_do_is_not_called_met():
    cell = dr.StorageLoads(
        dr.Horizon(1),
        capacity=5,
        max_charge=4,
        max_discharge=4,
        initial=5,
        charge_efficiency=0.5,
        one_way=True,
    )
    with pytest.warns(dr.PyomoDRWarning, match="one way of keeping to one_way"):
        assert not dr.disaggregate(cell, [1.0]).met
    model = supplied(cell)
    model.flex.power[0].setlb(1)
    with pytest.raises(dr.InfeasibleError):
        dr.solve(model)


@rounded
def test_stores_that_are_paid_to_absorb_lose_little_by_running_one_way(day):
    """HiGHS finds 6,958 with all the stores stated, in six seconds. The dive alone gets 6,622."""
    pay = 20 + 10 * np.sin(np.arange(24) / 3)
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=dr.examples.batteries(day, 30, 1, one_way=True), unit="kW")
    model.meter = pyo.Constraint(range(24), rule=lambda m, t: (0, m.flex.power[t], 20))
    income = sum(pay[t] * model.flex.power[t] for t in range(24))
    model.income = pyo.Objective(expr=income, sense=pyo.maximize)
    solution = dr.solve(model)
    assert solution.certified and solution.objective >= 0.98 * 6958
    assert_real(solution.schedule(model.flex))
