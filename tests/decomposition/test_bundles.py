"""The columns that pools of transfers share must say just what the loads then do."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr.decomposition.columns.bundles import Bundles
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.plans import Plan
from pyomo_dr.fleet.shards import ChainShard
from pyomo_dr.sweep.pooling import pooled, summed_columns
from pyomo_dr.sweep.spread import Spread


def offers(periods, seed):
    """Return two shards of slow stores with costs, which offer transfers over many periods."""
    rng, plans = np.random.default_rng(seed), []
    prices = Spread.around(np.append(-2 - np.sin(np.arange(periods) / 9), -1.0), 1.0)
    for shard in range(2):
        size = rng.uniform(1, 20, 20)
        limits = {"capacity": size, "max_charge": 1, "max_discharge": 1, "initial": size / 2}
        cells = dr.StorageLoads(dr.Horizon(periods), wear_cost=0.1, **limits)
        plan = Plan.at_baseline(
            ChainShard(cells._chain(), rng.integers(1, 4, 20).astype(float), Coordinates(periods))
        )
        plans.append(plan.offering(prices, seed + shard))
    return plans


@given(periods=st.integers(1, 80), bundle=st.booleans(), seed=st.integers(0, 999))
def test_any_values_of_the_columns_give_the_loads_own_change(periods, bundle, seed):
    plans = offers(periods, seed)
    bundles = Bundles.of([plan.pools() for plan in plans], Coordinates(periods), 4.0, bundle)
    values = bundles.sizes * np.random.default_rng(seed).choice([0, 0.3, 1], len(bundles.sizes))
    pairs = zip(plans, bundles.shares(values), strict=True)
    change = sum(plan.after(shares).total() - plan.total() for plan, shares in pairs)
    np.testing.assert_allclose(bundles.moves @ values, change, atol=1e-8)


def test_bundling_gives_fewer_columns_and_none_that_is_dense():
    pools = [plan.pools() for plan in offers(200, 0)]
    exact, coarse = (Bundles.of(pools, Coordinates(200), 1.0, bundle) for bundle in (False, True))
    assert len(coarse.sizes) < 0.8 * len(exact.sizes)
    assert np.diff(exact.moves.indptr).max() == 3  # two periods, and the cost
    assert 3 < np.diff(coarse.moves.indptr).max() <= 2 * 16 + 1


@given(st.lists(st.integers(0, 5) | st.integers(0, 2**62), max_size=60))
def test_pools_are_the_sums_by_key(keys):
    keys = np.array(keys, dtype=np.int64)
    rows = np.arange(3.0 * len(keys)).reshape(-1, 3)
    numbers, pools = pooled(keys, rows)
    assert pools.keys.tolist() == list(dict.fromkeys(keys.tolist()))
    assert (pools.keys[numbers] == keys).all()
    for key, total in zip(*pools, strict=True):
        assert (total == rows[keys == key].sum(axis=0)).all()


@given(st.integers(0, 40), st.integers(1, 6), st.integers(0, 6), st.integers(0, 999))
def test_columns_are_the_sums_by_place_without_the_one_past_the_last(count, height, width, seed):
    rng = np.random.default_rng(seed)
    entries = rng.integers(-2, 3, (count, 3)).astype(float)
    rows, columns = rng.integers(0, height, (count, 3)), rng.integers(0, width + 1, count)
    expected = np.zeros((height, width + 1))
    np.add.at(expected, (rows, columns[:, None]), entries)
    matrix = summed_columns(entries, rows, columns, (height, width))
    np.testing.assert_array_equal(matrix.toarray(), expected[:, :-1])
    assert len(set(zip(*matrix.tocoo().coords, strict=True))) == matrix.nnz  # as HiGHS demands


def test_cars_that_leave_a_dear_period_share_out_the_others_more_evenly_than_by_chance():
    """If each of 4,000 drew one of 19 periods, their numbers would vary by 14."""
    cars = dr.DeferrableLoads(dr.Horizon(20), energy=np.ones(4000), max_power=1)
    plan = Plan.at_baseline(ChainShard(cars._chain(), np.ones(4000), Coordinates(cars.periods)))
    plan = plan.offering(Spread.around(-1 - 9 * np.eye(21)[0], 0.01), seed=0)
    power = plan.after(np.ones(len(plan.pools().keys))).total()[:-1]
    assert power[0] == 0 and power.sum() == 4000
    assert power[1:].std() < 7
