import numpy as np
import pytest

import pyomo_dr as dr
from tests import reference
from tests.fleets import everything


def test_every_point_is_deliverable_and_the_baseline_is_one():
    horizon = dr.Horizon(8, 3)
    fleet = everything(horizon)
    hull = dr.inner_hull(fleet, dr.examples.prices(horizon), vertices=20)
    assert hull.contains(fleet.baseline())
    mixes = np.random.default_rng(0).dirichlet(np.full(len(hull.profiles), 0.2), 2) @ hull.profiles
    for profile in [*mixes, hull.profiles[-1]]:
        schedule = dr.disaggregate(fleet, profile)
        assert schedule.cut is None
        reference.assert_feasible(schedule)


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
