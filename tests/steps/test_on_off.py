"""The opening of a commitment search, and rounding by a dive, against the device-level MILP."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr.steps import dive, rounding
from tests.models import plain_optimum

EIGHT = dr.Horizon(8, 3.0)
pytestmark = pytest.mark.filterwarnings("ignore:keeping to one_way", "ignore:the integer search")


def committing(fleet, seed, **options):
    """Units that are on all day or off, with dear shedding. `fleet` may be a fixed profile."""
    rng, units, times = np.random.default_rng(seed), range(8), range(8)
    size, demand = rng.uniform(5, 25, 8).tolist(), rng.uniform(5, 30, 8).tolist()
    model = pyo.ConcreteModel()
    model.on, model.shed = pyo.Var(units, domain=pyo.Binary), pyo.Var(times, bounds=(0, None))
    if isinstance(fleet, dr.Fleet):
        model.flex = dr.DemandResponse(loads=fleet, unit="kW", **options)
    power = model.flex.power if isinstance(fleet, dr.Fleet) else fleet.tolist()
    capacity = sum(size[g] * model.on[g] for g in units)
    model.enough = pyo.Constraint(
        times, rule=lambda m, t: demand[t] + power[t] <= capacity + m.shed[t]
    )
    model.cost = pyo.Objective(expr=capacity + sum(model.on.values()) + 99 * sum(model.shed[:]))
    return model


@settings(max_examples=4)
@given(seed=st.integers(0, 999), enrolled=st.sampled_from([None, 0.5]))
def test_one_commitment_is_never_dearer_than_the_loads_left_alone(columns, seed, enrolled):
    fleet = dr.examples.mixed_fleet(EIGHT, 15, seed)
    alone = plain_optimum(committing(fleet.baseline(), seed))
    best = plain_optimum(committing(fleet, seed, enrolled=enrolled, device_level=True))
    solution = dr.solve(committing(fleet, seed, enrolled=enrolled), max_commitments=1)
    assert solution.certified and solution.bound - 1e-4 <= best <= solution.objective + 1e-4
    assert solution.objective <= alone * (1 + 1e-4)
    assert solution.log.phase.unique().tolist()[:3] == ["left alone", "committed", "continuous"]


def test_loads_left_alone_need_not_sell_the_reserve_that_they_hold():
    model = committing(dr.examples.mixed_fleet(EIGHT, 6), 0, reserve_hours=3)
    model.flex.up.fix(0)
    assert dr.solve(model).log.phase.tolist()[:2] == ["left alone", "committed"]


def fused(loads, prices, least, most, **options):
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=loads, unit="kW", **options)
    model.flex.power.setlb(least)
    model.flex.power.setub(most)
    bill = sum(float(prices[t]) * x for t, x in model.flex.power.items())
    model.cost = pyo.Objective(expr=bill + model.flex.cost)
    return model


MAKERS = {
    "min_power": lambda *sample: dr.examples.vehicles(*sample, min_power=3, delay_cost=0.01),
    "one_way": lambda *sample: dr.examples.batteries(*sample, one_way=True),
    "appliances": lambda *sample: dr.examples.appliances(*sample, delay_cost=0.01),
}


@pytest.mark.parametrize("rule", MAKERS)
@settings(max_examples=3)
@given(seed=st.integers(0, 999))
def test_a_dive_fits_behind_a_fuse_with_an_honest_gap(rule, seed, columns, monkeypatch):
    monkeypatch.setattr(rounding, "BINARY_CELLS", 0)
    monkeypatch.setattr(dive, "LAST_CELLS", 10)
    loads = [MAKERS[rule](EIGHT, 8, seed), dr.examples.coolers(EIGHT, 1)]
    prices = np.random.default_rng(seed).normal(0, 30, 8)
    arguments = loads, prices, 0, 1.1 * dr.Fleet(loads).baseline().max()
    solution = dr.solve(model := fused(*arguments))
    assert not dr.Fleet(loads).breaking(solution.schedule(model.flex).power).any()
    best = dr.solve(fused(*arguments, device_level=True), mip_gap=1e-6).objective
    assert solution.certified and solution.bound - 1e-3 <= best <= solution.objective + 1e-3


def test_a_dive_succeeds_where_holding_all_at_once_fails(monkeypatch):
    day = dr.Horizon(24)
    cars = dr.examples.vehicles(day, 60, 1, min_power=3)
    # Which of these fail at once depends on the solver's choice among equal optima.
    models = [fused(cars, dr.examples.prices(day), 0, fuse) for fuse in (44, 42, 40, 38)]
    for solution in map(dr.solve, models):
        assert solution.certified and solution.gap < 0.01

    def fail(*_):
        raise dr.InfeasibleError("no dive")

    monkeypatch.setattr(rounding, "dive", fail)
    monkeypatch.setattr(rounding, "all_at_once", fail)
    with pytest.raises(dr.SolverError, match=r"though there may be one.*device_level=True"):
        list(map(dr.solve, models))
