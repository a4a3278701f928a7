"""Cumulative bounds of long LPs, against one whole LP for each period."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr.arrays import sparse
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.lp.prefixes import most_by_prefix
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.projection import Projection
from tests.fleets import tank

LONG = dr.Horizon(200, np.random.default_rng(0).choice([0.25, 1.0, 3.0], 200))


def heat_pump(horizon):
    """Its ramp and its varying COP make each prefix gain at the cost of the later ones."""
    block, periods = pyo.ConcreteModel(), range(horizon.periods)
    block.power, block.heat = pyo.Var(periods, bounds=(0, 5)), pyo.Var(periods, bounds=(0, 30))
    block.rows = pyo.ConstraintList()
    for t in periods:
        before, cop = block.heat[t - 1] if t else 10, 3 + np.sin(t / 4)
        block.rows.add(block.heat[t] == 0.95 * before + cop * block.power[t] - 4)
        if t:
            block.rows.add((-0.6, block.power[t] - block.power[t - 1], 0.6))
    return dr.PyomoLoad(horizon, block, power=[block.power[t] + 1 for t in periods])


def plant(horizon):
    return dr.examples.plants(horizon, 1)


def assert_bounds_are_supports(flexible, horizon, every=1):
    rows = (horizon.steps * np.tri(horizon.periods))[::every]
    expected = np.array([-flexible.support(-rows), flexible.support(rows)])
    found = np.array(flexible.bounds(cumulative=True))[:, ::every]
    np.testing.assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize("make", [plant, tank, heat_pump])
def test_a_long_loads_energy_bounds_are_its_supports(make):
    assert_bounds_are_supports(dr.Fleet(make(LONG)), LONG)


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_a_long_bids_energy_bounds_are_its_supports(size):
    bid = dr.aggregate(dr.examples.batteries(LONG, 2))
    assert_bounds_are_supports(dr.Polytope(bid.matrix, size * bid.b, horizon=LONG), LONG, every=7)


@settings(max_examples=12)
@given(seed=st.integers(0, 2**32))
def test_any_mix_of_short_and_long_rows_gives_the_maxima_of_the_whole_lp(seed):
    rng, periods = np.random.default_rng(seed), 130
    rows = np.zeros((150, periods))
    for row, length in zip(
        rows, rng.choice([1, 2, 3, 8, 50, 130], 150, p=[0.24] * 4 + [0.02] * 2), strict=True
    ):
        start = rng.integers(periods - length + 1)
        row[start : start + length] = rng.choice([-1.0, 0.5, 1.0, 1.0], length)
    levels, below, above = rows @ rng.random(periods), *rng.choice([0, 0.5, 2, np.inf], (2, 150))
    box = np.zeros(periods), np.ones(periods)
    program = Program(sparse.csr_array(rows), levels - below, levels + above, *box)
    power = sparse.diags_array([1.0, 0.3], offsets=[0, -1], shape=(periods, periods), format="csr")
    load = Projection("a load", program, power, rng.random(periods))
    weights = rng.choice([-1, 1]) * rng.choice([0.5, 1.0], periods)
    expected = load.support(weights * np.tri(periods))
    np.testing.assert_allclose(most_by_prefix(load, weights), expected, atol=1e-6)


@pytest.mark.parametrize("make", [plant, heat_pump])
def test_the_solvers_work_grows_as_the_periods_do(make, monkeypatch):
    short, long = (dr.Fleet(make(dr.Horizon(periods))) for periods in (250, 1000))
    run, sizes = HighsEngine.run, []

    def counting(engine, **options):
        sizes.append(len(engine.costs))
        return run(engine, **options)

    monkeypatch.setattr(HighsEngine, "run", counting)
    short.bounds(cumulative=True)
    work = sum(sizes)
    long.bounds(cumulative=True)
    assert sum(sizes) - work < 6 * work  # whole LPs would make it 16


def test_a_power_that_is_fixed_up_to_rounding_is_not_taken_for_empty():
    unit = sparse.eye_array(200)
    fixed = dr.Polytope(sparse.vstack([unit, -unit]), np.repeat([0.3, -(0.1 + 0.2)], 200))
    np.testing.assert_allclose(fixed.bounds(cumulative=True), [0.3 * np.arange(1, 201)] * 2)


@pytest.mark.parametrize(
    ("sides", "cause"), [((1.0, -2.0), "is empty"), ((np.inf, 0.0), "is unbounded")]
)
def test_a_set_without_bounds_is_named(sides, cause):
    upper, lower = np.ones(200), np.zeros(200)
    upper[150], lower[150] = sides[0], -sides[1]
    unit = sparse.eye_array(200, format="csr")
    program = Program(unit, lower, upper, np.full(200, -np.inf), np.full(200, np.inf))
    with pytest.raises(dr.InputError, match=f"the kiln {cause}"):
        most_by_prefix(Projection("the kiln", program, unit, np.zeros(200)), np.ones(200))
