"""A sample of a large fleet may steer the search, but every gap that it reports is proven."""

from itertools import count

import numpy as np
import pytest
from benchmark_horizons import site
from hypothesis import given
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.ties import choice, transfers
from pyomo_dr.fleet.plans import Plan
from pyomo_dr.fleet.shards import ChainShard
from pyomo_dr.sweep.spread import Spread
from tests import reference
from tests.fleets import random_loads


@pytest.fixture(scope="module")
def optimum():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "DIRECT_CHAINS", np.inf)
        return dr.solve(site("peak", 450, 24)).objective


@pytest.fixture
def estimates(monkeypatch):
    """Have 450 loads sampled. `scale` falsifies what the sample says, and `asked` counts it."""

    class Estimates:
        scale, asked = 1.0, 0

    def regrets(plan, directions, spacing, true=Plan.regrets):
        Estimates.asked += 1
        return Estimates.scale * true(plan, directions, spacing)

    monkeypatch.setattr(transfers, "SAMPLE_CELLS", 0)
    monkeypatch.setattr(Plan, "regrets", regrets)
    return Estimates


@pytest.mark.parametrize("scale", [0.0, 0.01, 1.0, 100.0])
def test_the_optimum_is_proven_however_wrong_the_sample_is(scale, estimates, optimum):
    estimates.scale, model = scale, site("peak", 450, 24)
    solution = dr.solve(model)
    assert estimates.asked and solution.certified and solution.gap <= 1e-7
    assert solution.bound <= optimum * (1 + 1e-10)
    assert solution.objective == pytest.approx(optimum, rel=1e-7)
    reference.assert_feasible(solution.schedule(model.flex))


@pytest.mark.parametrize("limit", [{"max_rounds": 1}, {"max_rounds": 5}, {"time_limit": 0}])
def test_a_search_that_is_cut_short_reports_a_true_bound(limit, estimates, optimum):
    estimates.scale = 0.01
    solution = dr.solve(site("peak", 450, 24), **limit)
    assert estimates.asked and solution.status == "limit"
    assert solution.bound < optimum < solution.objective


@pytest.mark.parametrize("looks", range(1, 7))
def test_the_bound_is_true_whenever_the_time_runs_out(looks, estimates, optimum, monkeypatch):
    estimates.scale, clock = 0.01, count()
    monkeypatch.setattr(Budget, "spent", property(lambda _: next(clock) >= looks))
    solution = dr.solve(site("peak", 450, 24))
    assert estimates.asked and solution.status == "limit"
    assert solution.bound < optimum < solution.objective


@given(kind=st.sampled_from(["storage", "cooling"]), seed=st.integers(0, 2**16))
def test_a_sample_of_all_gives_the_distance_to_the_lp_optimum(kind, seed):
    rng, horizon = np.random.default_rng(seed), dr.Horizon(6)
    loads, (before, now) = random_loads(kind, horizon, 3, seed), rng.normal(size=(2, 6))
    plan = Plan.left_alone(ChainShard(loads.chain(), np.ones(3))).split(0.5)
    plan = plan.offering(Spread.around(np.append(before, 0.0), 1.0), seed)
    plan = plan.after(rng.uniform(size=len(plan.pools().keys)))
    expected = reference.support(loads, now[None])[0] - now @ plan.total()[:-1]
    found = plan.regrets(np.append(now, 0.0)[None], spacing=1e-9)
    assert found == pytest.approx([expected], rel=1e-6, abs=1e-6)


def test_a_sample_counts_a_giant_once_and_the_small_loads_in_proportion(day):
    """The giant has half of all that can be gained."""
    sizes = np.insert(np.random.default_rng(0).uniform(0.5, 1.5, 2000), 777, 2000)
    cells = dr.StorageLoads(
        day, capacity=4 * sizes, max_charge=sizes, max_discharge=sizes, initial=2 * sizes
    )
    plan = Plan.left_alone(ChainShard(cells.chain(), np.ones(len(sizes))))
    direction = np.append(-dr.examples.prices(day), 0.0)[None]
    exact = plan.regrets(direction, spacing=1e-9)
    assert plan.regrets(direction, spacing=50.0) == pytest.approx(exact, rel=0.02)
