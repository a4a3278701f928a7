"""A result claims only what is true of the values that it returns, whichever route they took."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from pyomo_dr.hosts.pyomo import solve as host
from tests.models import EIGHT, peak_shaving, plain_optimum

PRICES = np.array([0.2, 0.05, 0.1, 0.3, 0.25, 0.1, 0.4, 0.15])
LOSSY = {"max_charge": 4, "max_discharge": 4, "charge_efficiency": 0.7, "capacity": 20}


def buying(loads, prices=PRICES, **options):
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=loads, unit="kW", **options)
    bill = sum(3 * price * model.flex.power[t] for t, price in enumerate(prices))
    model.cost = pyo.Objective(expr=bill + model.flex.cost)
    return model


def mixed(seed):
    store = dr.StorageLoads(EIGHT, **LOSSY, initial=10 + seed, final=10)
    return dr.Fleet([store, dr.examples.vehicles(EIGHT, 3, seed)])


def test_the_status_follows_from_the_objective_that_is_returned(monkeypatch):
    whole = host.pipeline()

    def with_a_looser_bound(problem, settings):
        result = whole(problem, settings)
        return replace(result, bound=result.bound - 1)

    monkeypatch.setattr(host, "pipeline", lambda: with_a_looser_bound)
    with pytest.warns(dr.PyomoDRWarning, match="stopped the search at a gap of"):
        solution = dr.solve(buying(mixed(0)))
    assert solution.status != "optimal" and solution.gap > 1e-3


@pytest.mark.parametrize("way", ["up", "down"])
@pytest.mark.parametrize("hours", [3, 7])
@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_a_tie_break_keeps_one_fleets_reserve_beside_a_large_fleet(way, hours):
    def optimum(*names):
        model = pyo.ConcreteModel()
        model.cost = pyo.Objective(expr=0)
        if "cars" in names:
            model.cars = dr.DemandResponse(loads=dr.examples.vehicles(EIGHT, 1500), unit="kW")
            model.cost.expr += sum(p * model.cars.power[t] for t, p in enumerate(PRICES))
        if "store" in names:
            store = dr.StorageLoads(EIGHT, **LOSSY, initial=10, count=200)
            model.store = block = dr.DemandResponse(loads=store, unit="kW", reserve_hours=hours)
            sold = 0.2 * sum(block.component(way).values())
            model.cost.expr += sum(p * block.power[t] for t, p in enumerate(PRICES)) - sold
        solution = dr.solve(model)
        assert solution.status == "optimal" and solution.certified
        return pyo.value(model.cost)

    assert optimum("cars", "store") == pytest.approx(optimum("cars") + optimum("store"), rel=1e-6)


def wrapped(model, **options):
    return dr.PyomoLoad(EIGHT, model, power=model.flex.power, **options)


def saved(bid, folder):
    bid.save(folder / "bid.json")
    return dr.Polytope.load(folder / "bid.json")


OUTER = {
    "alone": lambda bid, _: bid,
    "in a list": lambda bid, _: [bid, dr.aggregate(mixed(2))],
    "beside loads": lambda bid, _: dr.Fleet([mixed(2), bid]),
    "from a file": lambda bid, folder: [saved(bid, folder), mixed(2)],
    "in a wrapped model": lambda bid, _: wrapped(buying(bid)),
    "behind a meter": lambda bid, _: dr.Sites(EIGHT, loads=[wrapped(buying(bid))]),
    "in a hull": lambda bid, _: dr.inner_hull([bid], PRICES, scenarios=4),
}


@pytest.mark.filterwarnings("ignore:inner_hull was given an outer bid")
@pytest.mark.parametrize("place", OUTER)
def test_an_outer_bid_is_not_certified_wherever_it_sits(place, tmp_path):
    solution = dr.solve(buying(OUTER[place](dr.aggregate(mixed(1)), tmp_path)))
    assert solution.status == "optimal" and not solution.certified and not solution.faults


def test_an_inner_bid_in_a_list_is_certified():
    assert dr.solve(buying([dr.inner_hull(mixed(1), PRICES, scenarios=4), mixed(2)])).certified


def test_a_wrapped_feeder_is_exact_at_any_depth():
    def feeder(**options):
        model = buying(mixed(1), **options)
        model.cable = pyo.Constraint(range(8), rule=lambda m, t: m.flex.power[t] <= 6)
        return model

    optimum, once = plain_optimum(feeder(device_level=True)), wrapped(feeder())
    assert plain_optimum(feeder()) < optimum - 0.01  # which the outer rows alone would promise
    for load in once, wrapped(buying(once)):
        solution = dr.solve(model := buying(load))
        assert solution.certified and solution.objective == pytest.approx(optimum)
        assert dr.disaggregate(mixed(1), model.flex.profile()).met


def test_a_wrapped_model_must_count_its_loads_costs():
    model = buying(dr.StorageLoads(EIGHT, **LOSSY, initial=10, wear_cost=0.05))
    with pytest.raises(dr.InputError, match=r"add flex\.cost to cost="):
        wrapped(model)
    outer = dr.solve(buying(wrapped(model, cost=model.flex.cost)))
    assert outer.objective == pytest.approx(dr.solve(model).objective)


@pytest.mark.parametrize("route", ["aggregated", "device level", "bid"])
def test_a_cost_under_a_budget_is_that_of_the_loads(route, columns):
    store = dr.StorageLoads(EIGHT, **LOSSY, initial=10, final=10, wear_cost=0.02)
    loads = dr.inner_hull(store, PRICES, scenarios=8) if route == "bid" else store
    model = peak_shaving(loads, device_level=route == "device level")
    model.budget = pyo.Constraint(expr=model.flex.cost <= 500)
    solution = dr.solve(model)
    worn = 0.02 * 3 * (-model.flex.profile()).clip(0).sum()
    assert solution.certified and worn > 0.01
    if route == "bid":  # whose mix of profiles pays for each one's wear
        assert worn - 1e-6 <= pyo.value(model.flex.cost) <= loads.costs.max() + 1e-6
    else:
        assert pyo.value(model.flex.cost) == pytest.approx(worn, abs=1e-6)


@pytest.mark.parametrize("how", ["held up", "paid through a variable"])
def test_a_model_that_gains_from_a_higher_cost_is_refused(how):
    model = peak_shaving(dr.StorageLoads(EIGHT, **LOSSY, initial=10, wear_cost=0.02))
    if how == "held up":
        model.floor = pyo.Constraint(expr=model.flex.cost >= 50)
    else:
        model.refund = pyo.Var(bounds=(0, 50))
        model.claim = pyo.Constraint(expr=model.refund <= model.flex.cost)
        model.cost.expr -= model.refund
    with pytest.raises(dr.InputError, match=r"needs or rewards a higher flex\.cost"):
        dr.solve(model)


FULL = dr.StorageLoads(EIGHT, **LOSSY, initial=20, final=20)
SINK = np.full(8, 0.5)  # which a full store can take only by charging and discharging at once
WASTEFUL = {
    "solve": lambda: dr.solve(buying(FULL, -PRICES)),
    "device level": lambda: dr.solve(buying(FULL, -PRICES, device_level=True)),
    "respond": lambda: dr.Fleet(FULL).respond(-PRICES),
    "inner_hull": lambda: dr.inner_hull(FULL, -PRICES, scenarios=3),
    "disaggregate": lambda: dr.disaggregate(FULL, SINK),
    "Schedule.of": lambda: dr.Schedule.of(FULL, SINK[None]),
    "a site": lambda: dr.disaggregate(dr.Sites(EIGHT, loads=[FULL]), SINK),
}


@pytest.mark.parametrize("route", WASTEFUL)
def test_waste_is_reported_wherever_profiles_are_made(route):
    with pytest.warns(dr.PyomoDRWarning, match=r"charge and discharge at once.* kWh"):
        WASTEFUL[route]()


def test_a_block_that_the_model_does_not_use_is_named():
    model = peak_shaving(mixed(0))
    model.forgotten = dr.DemandResponse(loads=mixed(1), unit="kW")
    with pytest.warns(dr.PyomoDRWarning, match=r"uses forgotten\.power.*add_to_balance") as caught:
        dr.solve(model)
    assert len(caught) == 1


def test_a_week_of_buildings_has_schedules():
    week = dr.Horizon(168)
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=dr.examples.buildings(week, 20, seed=2), unit="kW")
    model.peak, other = pyo.Var(), 60 * dr.examples.load_shape(week)
    model.above = pyo.Constraint(range(168), rule=lambda m, t: m.peak >= m.flex.power[t] + other[t])
    energy = sum(p / 1000 * model.flex.power[t] for t, p in enumerate(dr.examples.prices(week)))
    model.cost = pyo.Objective(expr=energy + 3 * model.peak)
    solution = dr.solve(model)
    schedule = solution.schedule(model.flex)
    assert solution.certified and np.isfinite(schedule.temperature).all()
    assert schedule.power.sum(axis=0) == pytest.approx(model.flex.profile(), abs=1e-5)


def test_the_kernels_run_as_plain_python():
    code = (
        "import pyomo_dr as dr; cars = dr.DeferrableLoads(dr.Horizon(3), energy=5, max_power=3);"
        "print(dr.Fleet(cars).respond([2, 3, 1]).power.round(6).tolist())"
    )
    switched = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=switched, text=True)
    assert printed.strip() == "[[2.0, 0.0, 3.0]]"
