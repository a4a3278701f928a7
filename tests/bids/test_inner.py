import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests import reference
from tests.fleets import KINDS, everything, random_loads


@pytest.mark.parametrize("kind", [*KINDS, "everything"])
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32), offset=st.sampled_from([0, -45]))
@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_every_point_is_deliverable_and_the_baseline_is_one(kind, seed, offset):
    horizon = dr.Horizon(12, 2)
    fleet = (
        everything(horizon, seed)
        if kind == "everything"
        else dr.Fleet(random_loads(kind, horizon, 6, seed))
    )
    hull = dr.inner_hull(fleet, dr.examples.prices(horizon) + offset, error=0.9, scenarios=20)
    assert hull.contains(fleet.baseline())
    rng = np.random.default_rng(seed)
    joined = np.hstack([rng.choice(piece) for piece in hull.pieces])
    for profile in (joined, hull.profiles[-1], (joined + hull.profiles[0]) / 2):
        schedule = dr.disaggregate(fleet, profile)
        assert schedule.cut is None
        reference.assert_feasible(schedule)


def test_joints_save_more_under_independent_errors(day):
    fleet, forecast = dr.Fleet(dr.examples.batteries(day, 30)), dr.examples.prices(day)
    prices = forecast * np.random.default_rng(3).uniform(0.9, 1.1, (100, 24))
    best = fleet.support(-prices).sum()
    plain, joined = (
        best - dr.inner_hull(fleet, forecast, joints=j).support(-prices).sum() for j in (0, 3)
    )
    assert 0 < joined < plain / 2


@pytest.mark.parametrize("periods", [24, 96])
def test_under_two_percent_is_unused_with_a_slowly_varying_error(periods):
    horizon, rng = dr.Horizon(periods, 24 / periods), np.random.default_rng(7)
    fleet, forecast = dr.Fleet(dr.examples.batteries(horizon, 100)), dr.examples.prices(horizon)
    angles = np.outer(rng.uniform(0.5, 2, 50), np.linspace(0, 2 * np.pi, periods))
    prices = forecast * (1 + 0.1 * np.sin(angles + rng.uniform(0, 7, (50, 1))))
    saved = dr.inner_hull(fleet, forecast).support(-prices)  # the baseline is idle, at no cost
    assert 0 <= 1 - (saved / fleet.support(-prices)).mean() < 0.02


def test_without_error_the_hull_holds_just_the_given_scenarios(day):
    fleet = dr.Fleet(dr.examples.vehicles(day, 20))
    prices = np.random.default_rng(0).uniform(size=(3, 24))
    hull = dr.inner_hull(fleet, prices, error=0)
    assert len(hull.profiles) == 4
    np.testing.assert_allclose(hull.support(-prices), fleet.support(-prices))
