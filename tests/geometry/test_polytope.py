import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

import pyomo_dr as dr
from tests.models import HIGHS

TRIANGLE = dr.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])


def test_support_bounds_contains_and_repr():
    np.testing.assert_allclose(TRIANGLE.support([[1, 2], [-1, -1]]), [2, 0], atol=1e-12)
    np.testing.assert_allclose(TRIANGLE.bounds(), [[0, 0], [1, 1]], atol=1e-12)
    assert TRIANGLE.contains([0.5, 0.5]) is True
    assert TRIANGLE.contains([[0.2, 0.2], [0.5, 0.5001]]).tolist() == [True, False]
    assert repr(TRIANGLE) == "<Polytope: 3 rows over 2 periods, kW>"


def test_a_hull_is_the_same_set_as_its_polytope():
    hull = dr.VertexHull([[0, 0], [1, 0], [0, 1], [0.2, 0.2]])
    assert hull.contains([[0.5, 0.5], [0.5, 0.5001]]).tolist() == [True, False]
    assert hull.support([1, 2]) == hull.support([1, 2], solver=HIGHS) == 2
    assert hull.volume().value == pytest.approx(0.5)
    np.testing.assert_allclose(hull.vertices(), TRIANGLE.vertices(), atol=1e-9)


def test_a_hulls_pieces_join_in_any_combination():
    hull = dr.VertexHull([[3, 0]], pieces=[[[0], [1]], [[0], [2]]])
    np.testing.assert_allclose(hull.vertices(), [[0, 0], [0, 2], [1, 2], [3, 0]], atol=1e-9)
    assert hull.contains([[2, 1], [2, 1.01]]).tolist() == [True, False]
    np.testing.assert_allclose(hull.support([[1, 2], [1, 0]], solver=HIGHS), [5, 3])


@given(dim=st.integers(2, 4), seed=st.integers(0, 2**32), size=st.sampled_from([1e-4, 1, 1e7]))
def test_vertices_volume_and_redundant_rows_match_qhull(dim, seed, size):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(12, dim)) * size
    hull = ConvexHull(points)
    A, b = hull.equations[:, :-1], -hull.equations[:, -1]
    extra = rng.normal(size=(5, dim))
    touching = (extra @ points.T).max(axis=1)
    polytope = dr.Polytope(np.vstack([A, 3 * A[:2], extra]), np.r_[b, 3 * b[:2], touching])
    np.testing.assert_array_equal(polytope.remove_redundant().A, A)
    np.testing.assert_allclose(
        polytope.vertices(), sorted(points[hull.vertices].tolist()), atol=1e-6 * size
    )
    assert polytope.volume().value == pytest.approx(hull.volume, rel=1e-7, abs=0)


@given(dim=st.integers(2, 4), seed=st.integers(0, 2**32))
def test_the_exact_sum_is_the_hull_of_all_vertex_sums(dim, seed):
    first, second = np.random.default_rng(seed).normal(size=(2, 6, dim))
    sums = (first[:, None] + second).reshape(-1, dim)
    exact = dr.minkowski_sum([dr.VertexHull(first), dr.VertexHull(second)])
    assert exact.contains(sums).all()
    assert exact.volume().value == pytest.approx(ConvexHull(sums).volume, rel=1e-7)


def test_exact_geometry_is_refused_above_its_size(day):
    cells = dr.examples.batteries(day, 2)
    with pytest.raises(dr.InputError, match="limited to 6 dimensions, and this set has 24"):
        dr.minkowski_sum(cells)
    with pytest.raises(dr.InputError, match="limited to 8 dimensions"):
        dr.aggregate(cells).vertices()


@pytest.mark.parametrize(
    ("A", "b", "message"),
    [
        ([[1, 0]], [1, 2], "shape"),
        ([1, 0], [1], "shape"),
        ([[1, np.nan]], [1], r"A\[0, 1\] must be finite"),
        ([[1], [-1]], [1, -2], r"Polytope at \[0\] is empty"),
        ([[1, 0], [-1, 0], [0, 1]], [1, 1, 1], "unbounded.* period 1"),
    ],
)
def test_bad_polytopes_are_refused(A, b, message):
    with pytest.raises(dr.InputError, match=message):
        dr.Fleet([dr.Polytope(A, b)])
