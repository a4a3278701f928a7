import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests.fleets import tank

THREE = dr.Horizon(3)


def block():
    b = pyo.ConcreteModel(name="kiln")
    b.x = pyo.Var(range(3), bounds=(0, 100))
    return b


def test_the_must_run_once_load_is_refused_or_relaxed():
    b = pyo.ConcreteModel()
    b.on = pyo.Var(range(3), domain=pyo.Binary)
    b.once = pyo.Constraint(expr=sum(b.on.values()) == 1)
    power = [100 * on for on in b.on.values()]
    with pytest.raises(dr.InputError, match=r"integer variables \(on\[0\].*relax_integers=True"):
        dr.PyomoLoad(THREE, b, power=power)
    relaxed = dr.aggregate(dr.PyomoLoad(THREE, b, power=power, relax_integers=True))
    np.testing.assert_allclose(relaxed.vertices(), 100 * np.eye(3)[::-1], atol=1e-7)
    assert b.on[0].is_binary()


def test_inner_variables_are_eliminated_so_one_load_aggregates_exactly():
    load, directions = tank(dr.Horizon(6)), np.random.default_rng(0).normal(size=(20, 6))
    np.testing.assert_allclose(
        dr.aggregate(load).support(directions), dr.Fleet(load).support(directions), atol=1e-7
    )


def test_the_block_is_copied_as_it_stands():
    b = block()
    b.cap = pyo.Param(initialize=50, mutable=True)
    b.limit = pyo.Constraint(expr=b.x[0] + b.x[1] <= b.cap)
    b.off = pyo.Constraint(expr=b.x[0] <= 1)
    b.off.deactivate()
    b.x[2].fix(7)
    load = dr.PyomoLoad(THREE, b, power=[b.x[0] + 1, b.x[1], b.x[2]])
    b.cap = 0
    np.testing.assert_allclose(dr.Fleet(load).extreme_profiles([2, 1, 1]), [51, 0, 7])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda b: b.add_component("c", pyo.Constraint(expr=b.x[0] * b.x[1] <= 1)),
            "c is nonlinear",
        ),
        (lambda b: b.add_component("c", pyo.Constraint(expr=b.x[0] >= 101)), "is empty"),
        (lambda b: b.x[1].setub(None), "unbounded.* period 1"),
        (
            lambda b: b.add_component("c", pyo.Constraint(expr=np.nan * b.x[0] <= 1)),
            "c has the coefficient nan",
        ),
        (
            lambda b: b.add_component("c", pyo.Constraint(expr=1e15 * b.x[0] <= 1)),
            "c has the coefficient 1e",
        ),
        (lambda b: b.add_component("s", pyo.SOSConstraint(var=b.x, sos=1)), "s is a SOSConstraint"),
    ],
)
def test_a_bad_block_is_named(spoil, message):
    b = block()
    spoil(b)
    with pytest.raises(dr.InputError, match=f"PyomoLoad 'kiln'.*{message}"):
        dr.PyomoLoad(THREE, b, power=b.x)


def test_power_must_match_the_horizon():
    b = block()
    with pytest.raises(dr.InputError, match="3 entries, the horizon 4"):
        dr.PyomoLoad(dr.Horizon(4), b, power=b.x)


def test_a_row_of_tiny_coefficients_still_counts():
    b = block()
    b.limit = pyo.Constraint(expr=1e-13 * b.x[0] + 1e-13 * b.x[1] <= 5e-13)
    assert dr.Fleet(dr.PyomoLoad(THREE, b, power=b.x)).support([1, 1, 0]) == pytest.approx(5)
