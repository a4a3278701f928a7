import math

import numpy as np
import pytest

import pyomo_dr as dr


def shape(name, dim):
    """Return a polytope and its volume."""
    unit = np.eye(dim)
    if name == "cube":
        return dr.Polytope(np.vstack([unit, -unit]), [3] * dim + [-1] * dim), 2.0**dim
    if name == "simplex":
        return dr.Polytope(
            np.vstack([-unit, np.ones(dim)]), [0] * dim + [5]
        ), 5**dim / math.factorial(dim)
    shear = np.random.default_rng(dim).normal(size=(dim, dim)) * np.geomspace(1, 100, dim)
    shear += 3 * np.diag(np.geomspace(1, 100, dim))
    return dr.Polytope(np.vstack([shear, -shear]), np.ones(2 * dim)), 2**dim / abs(
        np.linalg.det(shear)
    )


SHAPES = ["cube", "simplex", "sheared box"]


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("dim", [1, 2, 6, 8])
def test_exact(name, dim):
    polytope, expected = shape(name, dim)
    assert polytope.volume(method="exact").value == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("name", SHAPES)
def test_the_box_is_seeded_and_within_its_error(name):
    polytope, expected = shape(name, 4)
    volume = polytope.volume(method="box", samples=100_000, seed=1)
    assert volume == polytope.volume(method="box", samples=100_000, seed=1)
    assert abs(volume.value - expected) <= 4 * volume.standard_error + 1e-12 < 0.1 * expected


@pytest.mark.parametrize(("name", "dim"), list(zip(SHAPES, [24, 20, 20], strict=True)))
def test_the_walk_is_within_ten_percent(name, dim):
    polytope, expected = shape(name, dim)
    volume = polytope.volume(method="walk" if name == "cube" else "auto")
    assert volume.method == "walk"
    assert volume.value == pytest.approx(expected, rel=0.1, abs=0)
    assert abs(volume.value - expected) < 4 * volume.standard_error


def test_a_box_without_hits_warns_and_gives_no_false_zero():
    with pytest.warns(dr.PyomoDRWarning, match="only 0 of"):
        assert shape("simplex", 20)[0].volume(method="box", samples=1000).standard_error > 0


@pytest.mark.parametrize(
    ("periods", "method", "error"), [(4, "exact", 1e-8), (4, "box", 0.02), (12, "walk", 0.1)]
)
def test_a_flat_polytope_has_no_volume_but_a_relative_one(periods, method, error):
    flat = dr.aggregate(dr.DeferrableLoads(dr.Horizon(periods), energy=3, max_power=9))
    whole = flat.volume(method=method)
    assert (whole.value, whole.standard_error, whole.dim) == (0, 0, periods - 1)
    simplex = 3 ** (periods - 1) * math.sqrt(periods) / math.factorial(periods - 1)
    assert flat.volume(method=method, relative=True).value == pytest.approx(simplex, rel=error)


def test_empty_and_unbounded_sets():
    assert dr.Polytope([[1], [-1]], [0, -1]).volume().value == 0
    with pytest.raises(dr.InputError, match="unbounded"):
        dr.Polytope([[1]], [0]).volume()
