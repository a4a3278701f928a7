import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import pyomo_dr as dr
from pyomo_dr.bids.rows import cumulative_rows
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.plans import Plan
from pyomo_dr.fleet.shards import ChainShard
from pyomo_dr.lp.projection import Projection
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.runs import Query
from pyomo_dr.sweep.spread import Spread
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
    expected = sum(loads._projection(i).support(directions) for i in range(len(loads)))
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


@pytest.mark.parametrize("retention", [1.0, 0.999])
@settings(max_examples=3)
@given(seed=SEEDS)
def test_sweep_matches_sub_solves_where_hundreds_of_flows_stay_undecided(retention, seed):
    limits = {"capacity": 260, "initial": 130, "final": 100, "max_charge": 1, "max_discharge": 1}
    store = dr.StorageLoads(dr.Horizon(600), retention=retention, charge_efficiency=0.9, **limits)
    drift = np.linspace(-1, 1, 600)
    assert_sweep_matches_sub_solves(store, np.vstack([awkward_directions(600, seed), drift]))


def test_a_crowded_queue_survives_the_rescaling_of_a_fast_leak():
    floor = np.where(np.arange(900) % 450 == 449, 1.0, 0.0)
    limits = {"capacity": 9, "initial": 0, "max_charge": 1, "max_discharge": 0}
    store = dr.StorageLoads(dr.Horizon(900), retention=0.55, min_energy=[floor], **limits)
    assert_sweep_matches_sub_solves(store, awkward_directions(900, 0))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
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
    monkeypatch.setattr("pyomo_dr.fleet.oracle.SMALL_CELLS", 0)
    answers = []
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("PYOMO_DR_THREADS", threads)
        fleet = dr.Fleet([dr.examples.mixed_fleet(day, 3000), everything(day)])
        profile = fleet.extreme_profiles(np.sin(np.arange(24)))
        answers.append(np.r_[dr.aggregate(fleet).b, profile, fleet.baseline()].tobytes())
    assert len(set(answers)) == 1


def test_identical_loads_are_solved_once(day, monkeypatch):
    cars = dr.DeferrableLoads(
        day, energy=[8, 9, 8] * 100, max_power=4, ramp=[np.inf, np.inf, 2] * 100
    )
    boxes = [dr.Polytope(np.vstack([np.eye(24), -np.eye(24)]), np.ones(48)) for _ in range(5)]
    fleet = dr.Fleet([cars, cars, boxes])
    fleet.baseline()  # which lays the fleet out, and measures its loads
    solved = []
    support, maximizers = Chain.support, Projection.maximizers
    monkeypatch.setattr(Chain, "support", lambda c, *a: solved.append(len(c)) or support(c, *a))
    monkeypatch.setattr(
        Projection,
        "maximizers",
        lambda p, *a, **k: solved.append(len(p.offset) // 24) or maximizers(p, *a, **k),
    )
    assert fleet.support(np.ones(24)) == pytest.approx(2 * 2500 + 5 * 24)
    assert sum(solved) == 4


def varying_chain(rng, loads, periods):
    """Loads whose leak, gains and costs all differ by period, and that can always idle."""
    shape = loads, periods
    gain, cost = rng.uniform(0.3, 1, shape), rng.normal(size=shape)
    lossy = rng.random(shape) < 0.7
    return Chain.build(
        loads,
        dr.Horizon(periods),
        high=rng.uniform(0, 3, shape),
        out=rng.uniform(0, 3, shape),
        floor=-rng.uniform(0, 2, shape),
        ceiling=rng.uniform(0, 2, shape),
        decay=np.where(rng.random(shape) < 0.1, 1e-20, rng.uniform(0.5, 1, shape)),
        gain_in=gain,
        gain_out=gain + lossy * rng.uniform(0, 1, shape),
        cost_in=cost,
        cost_out=lossy * rng.uniform(0, 1, shape) - cost,
    )


def state_matrix(a, i):
    """Return the matrix that turns load i's flows, (u, -v) of each period, into its states."""
    periods = a.decay.shape[1]
    matrix = np.zeros((periods + 1, 2 * periods))
    for t in range(periods):
        matrix[t] = a.decay[i, t] * matrix[t - 1]
        matrix[t, 2 * t : 2 * t + 2] = a.gain_in[i, t], a.gain_out[i, t]
    return matrix[:-1]


@given(periods=st.integers(1, 20), seed=SEEDS)
def test_a_chain_whose_leak_gains_and_costs_vary_matches_an_lp(periods, seed):
    rng = np.random.default_rng(seed)
    chain, direction = varying_chain(rng, 1, periods), np.r_[rng.normal(size=periods), -0.7]
    a = chain.arrays
    states = state_matrix(a, 0)
    worth = np.repeat(direction[:-1], 2) - 0.7 * np.c_[a.cost_in[0], -a.cost_out[0]].ravel()
    bounds = np.c_[0 * a.high[0], a.high[0], -a.out[0], 0 * a.out[0]].reshape(-1, 2)
    best = linprog(-worth, np.r_[states, -states], np.r_[a.ceiling[0], -a.floor[0]], bounds=bounds)
    assert best.status == 0
    found = chain.vertices(direction[None], np.ones(1))[0] @ direction
    assert found == pytest.approx(-best.fun, abs=1e-7)


@given(periods=st.integers(1, 30), seed=SEEDS)
def test_any_weights_on_the_transfers_are_feasible_and_all_of_them_reach_the_answer(periods, seed):
    rng = np.random.default_rng(seed)
    chain = varying_chain(rng, 3, periods)
    plan, a = Plan.at_baseline(ChainShard(chain, np.ones(3), Coordinates(periods))), chain.arrays
    for round_ in range(3):
        direction = np.r_[rng.normal(size=periods), -1.0]
        plan = plan.offering(Spread.around(direction), round_)
        count = len(plan.pools().keys)
        best = chain.vertices(direction[None], np.ones(3))[0, :-1]
        np.testing.assert_allclose(plan.after(np.ones(count)).total()[:-1], best, atol=1e-9)
        plan = plan.after(rng.choice([0, 1, 0.3], count))
        for i, flows in enumerate(plan.flows.reshape(3, -1)):
            states, u, v = state_matrix(a, i) @ flows, flows[::2], -flows[1::2]
            assert (states >= a.floor[i] - 1e-9).all() and (states <= a.ceiling[i] + 1e-9).all()
            assert (u - v >= -a.out[i] - 1e-9).all() and (u <= a.high[i] + 1e-9).all()
            assert (v >= -1e-9).all() and (v <= a.out[i] + 1e-9).all()
