"""The default rows of long horizons."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import pyomo_dr as dr
from tests.fleets import KINDS, random_loads, tank
from tests.models import peak_shaving, plain_optimum

LONG = dr.Horizon(200, 0.5)


def some_rows(bid, seed, count=40):
    which = np.random.default_rng(seed).choice(len(bid.b), count, replace=False)
    which = np.r_[which, len(bid.b) - 1]
    return bid.matrix[which].toarray(), bid.b[which]


def test_up_to_192_periods_the_rows_are_those_of_release_0_1_0():
    bid = dr.aggregate(dr.examples.mixed_fleet(dr.Horizon(192, 0.25), 9))
    assert bid.A.shape == (1912, 192)
    assert (np.abs(bid.A).sum(), bid.b.sum()) == pytest.approx(
        (55480.744349, 176801.257535), rel=1e-9
    )


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_every_window_touches_a_fleet_of_chains(kind, seed):
    fleet = dr.Fleet(random_loads(kind, LONG, 3, seed))
    rows, sides = some_rows(dr.aggregate(fleet), seed)
    np.testing.assert_allclose(sides, fleet.support(rows), rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("load", [tank(LONG), dr.examples.plants(LONG, 1)], ids=["tank", "plant"])
def test_the_windows_of_an_lp_load_are_valid_and_its_power_limits_exact(load):
    bid, fleet = dr.aggregate(load), dr.Fleet(load)
    rows, sides = some_rows(bid, 0)
    assert (sides >= fleet.support(rows) - 1e-6).all()
    np.testing.assert_allclose(bid.b[:200], fleet.bounds()[1], atol=1e-6)


def test_a_plain_solver_gets_a_bound_that_is_better_than_power_limits_alone():
    fleet = dr.examples.mixed_fleet(LONG, 12)
    limits = np.vstack([np.eye(200), -np.eye(200)])
    loose, outer = (plain_optimum(peak_shaving(fleet, rows=rows)) for rows in (limits, "shared"))
    assert loose + 1 < outer <= dr.solve(peak_shaving(fleet)).objective + 1e-6


def test_the_rows_grow_about_as_the_periods_do():
    sizes = [
        dr.aggregate(dr.examples.mixed_fleet(dr.Horizon(periods), 3)).matrix.nnz / periods
        for periods in (1095, 8760)
    ]
    assert sizes[1] < 1.3 * sizes[0] < 100


def test_cars_hold_nothing_by_load_and_period():
    year = dr.Horizon(35_040, 0.25)
    cars = dr.examples.vehicles(year, 2_000)
    assert sum(array.size for array in cars._chain().arrays) < 20 * len(cars) + 2 * year.periods
    assert dr.Fleet(cars).baseline().sum() / 4 == pytest.approx(cars.energy.sum())


def test_solve_never_builds_the_rows_and_anything_else_does():
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=dr.examples.mixed_fleet(LONG, 3))
    model.cost = pyo.Objective(expr=sum(model.flex.power.values()))
    dr.solve(model)
    copy = pickle.loads(pickle.dumps(model))
    assert not model.flex.limits.is_built and not copy.flex.limits.is_built
    for each in (copy, model.clone()):
        rows = list(each.flex.component_data_objects(pyo.Constraint))
        assert len(rows) == len(model.flex.bid.b)
        assert rows[0].body.linear_vars[0] is each.flex.power[0]


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_fleets_bounds_are_its_supports(cumulative):
    fleet = dr.Fleet([dr.examples.mixed_fleet(dr.Horizon(9), 6), tank(dr.Horizon(9))])
    rows = np.tri(9) if cumulative else np.eye(9)
    expected = -fleet.support(-rows), fleet.support(rows)
    np.testing.assert_allclose(fleet.bounds(cumulative=cumulative), expected, atol=1e-9)


def sampled_bounds(flexible, periods, cumulative):
    rows = (LONG.step_hours * np.tri(200) if cumulative else np.eye(200))[periods]
    return -flexible.support(-rows), flexible.support(rows)


@pytest.mark.parametrize("load", [tank(LONG), dr.examples.plants(LONG, 1)], ids=["tank", "plant"])
def test_the_bounds_of_a_long_lp_are_its_supports(load):
    periods = np.r_[0:3, 7:197:19, 197:200]
    for flexible in dr.Fleet(load), dr.aggregate(load):
        expected = sampled_bounds(flexible, periods, cumulative=False)
        np.testing.assert_allclose(np.array(flexible.bounds())[:, periods], expected, atol=1e-6)


def test_a_limit_that_only_the_whole_horizon_implies_is_found():
    budget = np.vstack([np.eye(200), -np.eye(200), np.ones(200)])
    polytope = dr.Polytope(budget, np.r_[np.arange(200.0), np.zeros(200), 150])
    np.testing.assert_allclose(polytope.bounds()[1], np.minimum(np.arange(200), 150), atol=1e-7)


def test_a_long_bids_support_is_that_of_its_rows():
    bid, prices = dr.aggregate(dr.examples.mixed_fleet(LONG, 6)), dr.examples.prices(LONG)
    cheapest = linprog(prices, bid.matrix, bid.b, bounds=(None, None))
    assert cheapest.success
    assert bid.support(-prices) == pytest.approx(-cheapest.fun, rel=1e-9)


def test_a_long_polytopes_rows_on_one_period_still_count_as_rows():
    rows = np.vstack([np.eye(200), -np.eye(200), np.eye(1, 200)])
    box = np.r_[np.ones(200), np.zeros(200)]
    assert dr.Polytope(rows, np.r_[box, -0.5]).is_empty
    kept = dr.Polytope(rows, np.r_[box, 0.5]).remove_redundant()
    np.testing.assert_array_equal(kept.b, np.r_[box[1:], 0.5])


@pytest.mark.parametrize("cumulative", [False, True])
def test_the_bounds_of_a_hull_are_its_supports(cumulative):
    hull = dr.inner_hull(dr.examples.batteries(LONG, 3), dr.examples.prices(LONG), scenarios=4)
    assert hull.pieces
    expected = sampled_bounds(hull, np.arange(200), cumulative)
    np.testing.assert_allclose(hull.bounds(cumulative=cumulative), expected, atol=1e-9)
