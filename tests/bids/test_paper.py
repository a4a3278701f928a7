"""The examples and propositions of Barot and Taylor."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import pyomo_dr as dr

SEEDS = st.integers(0, 2**32)
ROWS = [[-1, 0], [0, -1], [1, 1]]


def assert_same_set(first, second):
    assert first.contains(second.vertices()).all()
    assert second.contains(first.vertices()).all()


def test_the_two_triangles():
    triangles = [dr.Polytope(ROWS, [-1, -1, 3]), dr.Polytope(ROWS, [-2, -1, 5])]
    outer = dr.aggregate(triangles, rows="union")
    assert outer.A.tolist() == ROWS
    np.testing.assert_allclose(outer.b, [-3, -2, 8])
    np.testing.assert_allclose(outer.vertices(), [[3, 2], [3, 5], [6, 2]])
    assert_same_set(outer, dr.minkowski_sum(triangles))


def test_differing_rows_give_m1_plus_m2_minus_c():
    first = dr.Polytope([*ROWS, [1, 0]], [0, 0, 4, 3])
    second = dr.Polytope(
        [[-2, 0], [0, -1], [3, 3], [0, 1]], [0, 0, 6, 1]
    )  # three shared, up to scale
    outer = dr.aggregate([first, second], rows="union")
    assert outer.A.tolist() == [*ROWS, [1, 0], [0, 1]]
    np.testing.assert_allclose(outer.b, [0, 0, 4 + 2, 3 + 2, 4 + 1], atol=1e-9)


@given(seed=SEEDS, dim=st.integers(2, 4))
def test_the_outer_approximation_proposition(seed, dim):
    rng = np.random.default_rng(seed)
    A = np.vstack([np.eye(dim), -np.eye(dim), rng.normal(size=(4, dim))])
    first, second = (dr.Polytope(A, rng.uniform(0.5, 2, len(A))) for _ in range(2))
    sums = (first.vertices()[:, None] + second.vertices()).reshape(-1, dim)
    outer = dr.aggregate([first, second])
    assert outer.contains(sums).all()
    assert (outer.b <= first.b + second.b + 1e-9).all()


@given(seed=SEEDS)
def test_hypercubes_sum_exactly(seed):
    low, width = np.random.default_rng(seed).uniform(0.1, 3, (2, 2, 3))
    boxes = dr.PowerLimitedLoads(dr.Horizon(3), min_power=low - 1, max_power=low - 1 + width)
    corners = itertools.product(*zip((low - 1).sum(0), (low - 1 + width).sum(0), strict=True))
    np.testing.assert_allclose(dr.aggregate(boxes).vertices(), list(corners), atol=1e-8)


@given(seed=SEEDS)
def test_deferrable_loads_without_power_limits_sum_exactly(seed):
    energy = np.random.default_rng(seed).uniform(1, 9, 2)
    cars = dr.DeferrableLoads(dr.Horizon(4), energy=energy, max_power=energy)
    np.testing.assert_allclose(
        dr.aggregate(cars).vertices(), energy.sum() * np.eye(4)[::-1], atol=1e-8
    )
    assert_same_set(dr.aggregate(cars), dr.minkowski_sum(cars))


def test_storage_in_charge_and_discharge_space_projects_onto_ours():
    periods, keep, eta_in, eta_out = 3, 0.9, 0.95, 1 / 0.9
    unit, lags = np.eye(2 * periods), np.subtract.outer(range(periods), range(periods))
    gamma, left = np.tril(keep**lags), keep ** np.arange(1, periods + 1)
    state = np.hstack([eta_in * gamma, eta_out * gamma])

    def polytope(power, capacity, start):  # over (x_in >= 0, x_out <= 0)
        limits = np.repeat([power, 0, 0, power], periods)
        return dr.Polytope(
            np.vstack([unit, -unit, state, -state]),
            np.r_[limits, capacity - left * start, left * start],
        )

    pair = [polytope(3, 5, 1), polytope(2, 9, 8)]
    ours = dr.StorageLoads(
        dr.Horizon(periods),
        capacity=[5, 9],
        max_charge=[3, 2],
        max_discharge=[3, 2],
        initial=[1, 8],
        retention=keep,
        charge_efficiency=eta_in,
        discharge_efficiency=1 / eta_out,
    )
    directions = np.random.default_rng(0).normal(size=(30, periods))
    expected, lifted = dr.Fleet(ours).support(directions), np.tile(directions, 2)
    np.testing.assert_allclose(dr.Fleet(pair).support(lifted), expected, atol=1e-8)
    outer = dr.aggregate(pair, rows="union")
    assert outer.A.shape == (6 * periods, 2 * periods)
    assert (outer.support(lifted) >= expected - 1e-8).all()
