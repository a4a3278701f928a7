"""Appliances, against a search through every choice of starts."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests.models import HIGHS

SIX = dr.Horizon(6, 0.5)
pytestmark = pytest.mark.filterwarnings("ignore:keeping to one_way")


def drawn(seed, count=3):
    """Return some appliances, and for each a list of its possible runs with their costs."""
    rng = np.random.default_rng(seed)
    length, first = rng.integers(1, 4, count), rng.integers(0, 2, count)
    stop, delay = rng.integers(4, 7, count), rng.choice([0, 0.3], count)
    profile = rng.uniform(0.2, 2, (count, 3)) * (np.arange(3) < length[:, None])
    stay = {"arrival": first / 2 - 0.2, "departure": stop / 2 + 0.2}
    runs = [
        [
            (np.r_[np.zeros(s), profile[i, :n], np.zeros(6 - s - n)], delay[i] * (s - first[i]) / 2)
            for s in range(first[i], stop[i] - n + 1)
        ]
        for i, n in enumerate(length)
    ]
    return dr.ApplianceLoads(SIX, profile=profile, delay_cost=delay, **stay), runs


def shaving(loads, base=0.0, **options):
    model = pyo.ConcreteModel()
    model.flex, model.peak = dr.DemandResponse(loads=loads, unit="kW", **options), pyo.Var()
    base = np.broadcast_to(base, len(model.flex.power))
    model.below = pyo.Constraint(
        range(len(base)), rule=lambda m, t: base[t] + m.flex.power[t] <= m.peak
    )
    model.cost = pyo.Objective(expr=model.peak + model.flex.cost)
    return model


@settings(max_examples=8)
@given(seed=st.integers(0, 999), device_level=st.booleans())
def test_a_few_get_the_best_of_all_choices(seed, device_level):
    loads, runs = drawn(seed)
    best = min(
        sum(power for power, _ in choice).max() + sum(cost for _, cost in choice)
        for choice in itertools.product(*runs)
    )
    solution = dr.solve(shaving(loads, device_level=device_level), mip_gap=1e-9)
    assert solution.certified and solution.objective == pytest.approx(best)


@settings(max_examples=10)
@given(seed=st.integers(0, 999))
def test_supports_baselines_and_fixed_prices(seed):
    (loads, runs), prices = drawn(seed, 5), np.random.default_rng(seed).normal(size=6)
    fleet = dr.Fleet(loads)
    support = sum(max(prices @ power for power, _ in own) for own in runs)
    assert fleet.support(prices) == pytest.approx(support)
    assert fleet.support(prices, solver=HIGHS) == pytest.approx(support)
    assert fleet.baselines() == pytest.approx(np.array([own[0][0] for own in runs]))
    assert dr.aggregate(fleet).contains(fleet.extreme_profiles(prices))
    bills = fleet.respond(prices).settle(prices)
    cheapest = [min(prices @ power / 2 + cost for power, cost in own) for own in runs]
    assert (bills.bill + bills.cost).tolist() == pytest.approx(cheapest)


def test_many_shave_a_peak_with_whole_runs(columns):
    day = dr.Horizon(24)
    loads = dr.examples.appliances(day, 400, delay_cost=0.001)
    model = shaving([loads, dr.examples.batteries(day, 5)], 100 * dr.examples.load_shape(day))
    solution = dr.solve(model)
    power = solution.schedule(model.flex).part(loads).power
    assert solution.certified and solution.gap < 0.01
    for start, row, profile in zip(loads.starts(power), power, loads.profile, strict=True):
        run = np.trim_zeros(profile)
        assert row == pytest.approx(np.r_[np.zeros(int(start)), run, np.zeros(24)][:24], abs=1e-6)
    assert (loads.starts(power) >= loads.arrival).all()


@settings(max_examples=10)
@given(seed=st.integers(0, 999))
def test_rolling_never_breaks_a_run(seed):
    (loads, _), rng = drawn(seed, 4), np.random.default_rng(seed)
    rest, done, cost = dr.Fleet(loads), [], 0.0
    while rest.periods > 1:
        done.append(rest.first(2).respond(rng.normal(size=2)).power[:, :1])
        cost += dr.Schedule.of(rest.first(1), done[-1]).total_cost
        rest = rest.after(done[-1])
    last = rest.respond(1.0)
    whole = dr.Schedule.of(loads, np.hstack([*done, last.power]))
    assert whole.total_cost == pytest.approx(cost + last.total_cost)


def test_a_missed_start_is_an_error_or_begins_at_once():
    fleet = dr.Fleet(dr.ApplianceLoads(SIX, profile=[2, 1], departure=1.5, ids=["washer"]))
    with pytest.raises(dr.InputError, match=r"'washer'.*breaks its limits"):
        fleet.after([[0, 0]])
    with pytest.warns(dr.PyomoDRWarning, match="clipped 'washer'"):
        assert fleet.after([[0, 0]], on_infeasible="clip").baseline().tolist() == [2, 1, 0, 0]
    with pytest.raises(dr.PyomoDRError, match="'washer'"):
        dr.Schedule.of(fleet, [[2, 0, 1, 0, 0, 0]])


def test_counts_enrolment_reserve_and_splitting():
    day = dr.Horizon(24)
    loads = dr.examples.appliances(day, 12, stands_for=10)
    best = dr.Fleet(loads).respond(dr.examples.prices(day))
    assert dr.disaggregate(loads, best.delivered).undeliverable_share < 0.1
    half = shaving(loads, enrolled=0.5)
    schedule = dr.solve(half).schedule(half.flex)
    baseline = dr.Fleet(loads).baseline()
    assert half.flex.profile() == pytest.approx(baseline / 2 + 5 * schedule.power.sum(axis=0))
    with pytest.warns(dr.PyomoDRWarning, match="reserve"):
        model = shaving([loads, dr.examples.batteries(day, 2)], reserve_hours=1)
    assert not dr.solve(model).schedule(model.flex).up[:12].any()


def test_a_table_and_profiles_by_id():
    table = pd.DataFrame(
        {"id": ["a", "b"], "arrival": [0, 1], "departure": [3, 3], "count": [1, 5]}
    )
    profiles = pd.DataFrame([[3, 0], [2, 1]], index=["b", "a"])
    loads = dr.read_loads(table, SIX, kind="appliance", profile=profiles)
    assert dr.Fleet(loads).baseline().tolist() == [2, 1, 15, 0, 0, 0]
    noted = pd.concat([table, pd.DataFrame({"id": ["see the survey"]})], ignore_index=True)
    with pytest.warns(dr.PyomoDRWarning, match="it has no values"):
        assert dr.read_loads(noted, SIX, kind="appliance", profile=[1]).ids == ("a", "b")
    with pytest.raises(dr.InputError, match="pass profile="):
        dr.read_loads(table.assign(profile=1), SIX, kind="appliance")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"profile": [[1, 1], [1, -1]]}, "load 1: profile must be finite"),
        ({"profile": [0, 1]}, "must begin with more than 0"),
        ({"profile": [[1], [1]], "arrival": [0, 0, 0]}, "profile has 2, arrival has 3"),
        ({"profile": [1, 1], "arrival": 0.1, "departure": 1.4}, "programme of 1 h does not fit"),
        ({"profile": [1], "horizon": dr.Horizon(2, [1, 2])}, "periods of one length"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(dr.InputError, match=message):
        dr.ApplianceLoads(**{"horizon": SIX} | arguments)


def test_clipping_widens_the_stay_and_cuts_what_outlasts_the_horizon():
    profile = [[1, 2, 0, 0, 0, 0, 0], [1] * 7]
    with pytest.warns(dr.PyomoDRWarning, match="clipped 2"):
        loads = dr.ApplianceLoads(SIX, profile=profile, arrival=2.4, on_infeasible="clip")
    assert dr.Fleet(loads).baselines().tolist() == [[0, 0, 0, 0, 1, 2], [1] * 6]
