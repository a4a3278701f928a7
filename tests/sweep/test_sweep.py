import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr.bids.rows import cumulative_rows
from pyomo_dr.lp.projection import Projection
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.runs import Query
from tests import reference
from tests.fleets import KINDS, everything, random_loads

SEEDS = st.integers(0, 2**32)


def awkward_directions(periods, seed):
    """Random, tied, zero, unit, window and cumulative rows: each takes another path."""
    rng = np.random.default_rng(seed)
    first, last = np.sort(rng.integers(periods, size=2))
    window = (first <= np.arange(periods)) & (np.arange(periods) <= last)
    rows = [rng.normal(size=periods), rng.integers(-1, 2, periods), np.zeros(periods), 3.0 * window]
    rows += [np.eye(periods)[last], cumulative_rows(rng.uniform(0.01, 1), periods)[last]]
    return np.vstack([rows, -np.array(rows)])


def assert_sweep_matches_sub_solves(loads, directions):
    fleet = dr.Fleet(loads)
    expected = sum(loads.projection(i).support(directions) for i in range(len(loads)))
    attained = (fleet.extreme_profiles(directions) * directions).sum(axis=1)
    np.testing.assert_allclose(fleet.support(directions), expected, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(attained, expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@given(periods=st.integers(1, 30), step=st.sampled_from([1 / 12, 0.25, 1, 3]), seed=SEEDS)
def test_sweep_matches_sub_solves(kind, periods, step, seed):
    loads = random_loads(kind, dr.Horizon(periods, step), 3, seed)
    assert_sweep_matches_sub_solves(loads, awkward_directions(periods, seed))


@pytest.mark.parametrize("kind", KINDS[2:])
@pytest.mark.parametrize("step", [0.25, 1.0])
@settings(max_examples=3)
@given(seed=SEEDS)
def test_sweep_matches_sub_solves_with_fast_leaks_over_672_periods(kind, step, seed):
    loads = random_loads(kind, dr.Horizon(672, step), 1, seed, fast_leak=True)
    assert_sweep_matches_sub_solves(loads, awkward_directions(672, seed))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(ramp=st.booleans(), seed=SEEDS)
def test_supports_match_an_independent_lp(kind, ramp, seed):
    loads = random_loads(kind, dr.Horizon(9, 0.5), 2, seed, ramp=ramp)
    directions = awkward_directions(9, seed)
    expected = reference.support(loads, directions)
    np.testing.assert_allclose(dr.Fleet(loads).support(directions), expected, rtol=1e-7, atol=1e-7)


def test_a_room_without_any_freedom_is_not_taken_for_empty():
    rooms = random_loads("heating", dr.Horizon(37, 0.25), 2, 1775, fast_leak=True)
    assert rooms.deadband[0] == 0
    assert_sweep_matches_sub_solves(rooms, awkward_directions(37, 1775))


def test_a_huge_rating_costs_no_precision(day):
    car = dr.DeferrableLoads(day, energy=10.123456789, max_power=1e12)
    assert dr.Fleet(car).support(np.arange(24.0)) == pytest.approx(23 * 10.123456789, rel=1e-12)


def test_cumulative_rows_of_one_rate_share_a_sweep():
    rows = cumulative_rows(0.8, 24)
    assert len(Query.plan(np.vstack([rows, -rows, np.eye(24)])).runs) == 2


def test_results_do_not_depend_on_the_number_of_threads(day, monkeypatch):
    answers = []
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("PYOMO_DR_THREADS", threads)
        fleet = dr.Fleet([dr.examples.mixed_fleet(day, 3000), everything(day)])
        profile = fleet.extreme_profiles(np.sin(np.arange(24)))
        answers.append(np.r_[dr.aggregate(fleet).b, profile, fleet.baseline()].tobytes())
    assert len(set(answers)) == 1


def test_identical_loads_are_solved_once(day, monkeypatch):
    solved = []
    support, maximizers = Chain.support, Projection.maximizers
    monkeypatch.setattr(Chain, "support", lambda c, *a: solved.append(len(c)) or support(c, *a))
    monkeypatch.setattr(
        Projection,
        "maximizers",
        lambda p, *a, **k: solved.append(len(p.offset) // 24) or maximizers(p, *a, **k),
    )
    cars = dr.DeferrableLoads(
        day, energy=[8, 9, 8] * 100, max_power=4, ramp=[np.inf, np.inf, 2] * 100
    )
    boxes = [dr.Polytope(np.vstack([np.eye(24), -np.eye(24)]), np.ones(48)) for _ in range(5)]
    assert dr.Fleet([cars, cars, boxes]).support(np.ones(24)) == pytest.approx(2 * 2500 + 5 * 24)
    assert sum(solved) == 4
