"""Many fleets: those that share a price, and those that each have their own."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests import homes, real, reference
from tests.models import plain_optimum, supplied

from benchmarks.fleets import feeder, shared_peak


def test_small_fleets_that_share_a_price_get_transfers(masters):
    model = shared_peak(8, 60)
    solution = dr.solve(model)
    assert masters == [["Transfer"]] and solution.certified
    expected = plain_optimum(shared_peak(8, 60, device_level=True))
    assert solution.objective == pytest.approx(expected, rel=2e-7)
    for block in model.flex.values():
        schedule = solution.schedule(block)
        np.testing.assert_allclose(schedule.power.sum(axis=0), block.profile(), atol=1e-5)
        reference.assert_feasible(schedule)


def test_small_fleets_with_a_price_each_are_stated_directly(masters):
    solution = dr.solve(feeder(20, 24))
    assert masters == [["Direct"]] and (solution.rounds, solution.certified) == (1, True)
    assert solution.objective == pytest.approx(plain_optimum(feeder(20, 24, device_level=True)))


@pytest.mark.parametrize("kind", [*real.KINDS, "soft rooms"])
def test_unlike_objects_of_one_kind_are_stated_together(kind):
    def loads(count):
        if kind == "soft rooms":
            return homes.make("room", real.UNEVEN, homes.draw("room", real.UNEVEN, count, count))
        return real.real_loads(kind, real.UNEVEN, count, seed=count)

    fleet = [loads(count) for count in (1, 3, 2)]
    model = supplied(fleet)
    solution = dr.solve(model)
    assert solution.objective == pytest.approx(plain_optimum(supplied(fleet, device_level=True)))
    assert solution.schedule(model.flex).cost.sum() == pytest.approx(
        pyo.value(model.flex.cost), abs=1e-6
    )


def test_fleets_that_are_stated_together_keep_their_own_schedules():
    model = feeder(3, 12)
    solution = dr.solve(model)
    assert solution.objective == pytest.approx(plain_optimum(feeder(3, 12, device_level=True)))
    for block in model.flex.values():
        schedule = solution.schedule(block)
        np.testing.assert_allclose(schedule.power.sum(axis=0), block.profile(), atol=1e-6)
        reference.assert_feasible(schedule)


def test_fleets_of_other_horizons_units_and_costs_share_one_pass(columns):
    def site(**options):
        model = pyo.ConcreteModel()
        worn = dr.examples.batteries(dr.Horizon(12, 2), 9, wear_cost=0.02)
        model.a = dr.DemandResponse(loads=dr.examples.mixed_fleet(dr.Horizon(24), 9), **options)
        model.b = dr.DemandResponse(loads=worn, unit="kW", **options)
        model.peak, base = pyo.Var(), 40 * dr.examples.load_shape(dr.Horizon(24))
        model.below = pyo.Constraint(
            range(24), rule=lambda m, t: 1000 * m.a.power[t] + m.b.power[t // 2] + base[t] <= m.peak
        )
        model.cost = pyo.Objective(expr=model.peak + model.b.cost)
        return model

    solution = dr.solve(site())
    assert solution.certified
    assert solution.objective == pytest.approx(plain_optimum(site(device_level=True)), rel=2e-7)


def test_many_fleets_do_not_depend_on_the_threads(monkeypatch):
    answers = set()
    for threads in ("1", "3"):
        monkeypatch.setenv("PYOMO_DR_THREADS", threads)
        schedules = dr.solve(shared_peak(8, 60)).schedules.values()
        answers.add(b"".join(schedule.power.tobytes() for schedule in schedules))
    assert len(answers) == 1
