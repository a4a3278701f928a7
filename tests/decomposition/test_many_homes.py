"""Fleets that are large enough for the lanes, and for a start from a sample."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from pyomo_dr.decomposition import sample, solver
from pyomo_dr.fleet.fleet import oracle_of
from tests import homes

SIX, COUNT = dr.Horizon(6, 4.0), 72
DEMAND = np.array([0.0, 1, 3, 6, 9, 2])  # kW a home, beside the homes' own
pytestmark = pytest.mark.filterwarnings("ignore:.*charge and discharge at once")


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(sample, "LEAST_LOADS", 4)


def peak_model(loads, **options):
    model = pyo.ConcreteModel()
    model.flex, model.peak = dr.DemandResponse(loads=loads, unit="kW", **options), pyo.Var()
    others = len(loads) * DEMAND
    model.above = pyo.Constraint(range(6), rule=lambda m, t: m.peak >= m.flex.power[t] + others[t])
    model.cost = pyo.Objective(expr=model.peak + model.flex.cost)
    return model


@pytest.fixture(scope="module")
def case():
    """Return homes, of which one has a second set of devices, and the least cost of their model."""
    arguments, lp = homes.draw("site", SIX, COUNT, 0), homes.Reference(SIX)
    arguments["max_import"] += 10
    powers, peak = [lp.add("site", arguments, i) for i in range(COUNT)], lp.variable()
    for others, period in zip(COUNT * DEMAND, zip(*powers, strict=True), strict=True):
        lp.at_most(-others, (-1, peak), *((1, x) for x in period))
    lp.pay((1, peak))
    return arguments, lp.least()


def test_sites_are_grouped_by_their_devices(case):
    shards = oracle_of(dr.Fleet(homes.make("site", SIX, case[0]))).layout.lps.shards
    sizes = dict.fromkeys(("LaneShard", "LpShard"), 0)
    for shard in shards:
        sizes[type(shard).__name__] += len(shard.counts)
    assert 1 <= sizes["LpShard"] <= 3 and sum(sizes.values()) == COUNT


def test_a_start_from_a_sample_reaches_the_optimum(case, monkeypatch):
    samples = []
    monkeypatch.setattr(
        solver, "sampled", lambda p: samples.append(sample.sampled(p)) or samples[-1]
    )
    model = peak_model(homes.make("site", SIX, case[0]))
    solution = dr.solve(model)
    assert solution.certified and solution.objective == pytest.approx(case[1], rel=2e-6)
    some = samples[0].fleets[0].fleet
    assert len(some) == COUNT // 8 and some.counts.sum() == pytest.approx(COUNT)
    assert solution.log.unproven.sum() == 0


def test_the_log_counts_what_the_lanes_leave_to_highs(case, failing_lanes):
    model = peak_model(homes.make("site", SIX, case[0]))
    solution = dr.solve(model)
    assert solution.certified and solution.objective == pytest.approx(case[1], rel=2e-6)
    assert solution.schedule(model.flex).cost.sum() == pytest.approx(pyo.value(model.flex.cost))
    assert solution.log.unproven.iloc[0] >= COUNT // 8


def test_a_sample_that_cannot_meet_the_model_is_passed_over():
    rng = np.random.default_rng(0)
    energy = rng.uniform(10, 40, 200)
    cars = dr.DeferrableLoads(SIX, energy=energy, max_power=7, ramp=3)
    model = peak_model(cars)
    model.all = pyo.Constraint(expr=4 * pyo.quicksum(model.flex.power.values()) == energy.sum())
    solution = dr.solve(model)
    assert solution.certified and solution.objective == pytest.approx(200 * DEMAND.max())


def test_the_schedules_do_not_depend_on_the_threads(case, monkeypatch):
    found = []
    for threads in "1", "3":
        monkeypatch.setenv("PYOMO_DR_THREADS", threads)
        model = peak_model(homes.make("site", SIX, case[0]))
        found.append(dr.solve(model).schedule(model.flex).power)
    np.testing.assert_array_equal(*found)


def test_the_lanes_keep_to_a_deadline(case):
    fleet = dr.Fleet(homes.make("site", SIX, case[0]))
    with pytest.raises(dr.SolverError, match="time"), dr.clock.deadline(0.0):
        fleet.support(np.ones(6))
