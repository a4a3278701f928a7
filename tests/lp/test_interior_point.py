"""Large direct LPs start from PIQP's optimum, and must end as the simplex method alone would."""

import numpy as np
import piqp
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr import clock
from pyomo_dr.lp import interior_point
from tests import reference
from tests.fleets import KINDS, random_loads
from tests.models import EIGHT, congested, peak_shaving, plain_optimum

from benchmarks.fleets import feeder

SIMPLEX = {"solver": "simplex"}
pytestmark = pytest.mark.filterwarnings("ignore:.*charge and discharge at once")


@pytest.fixture
def statuses(monkeypatch):
    """Have PIQP take LPs of any size, and note how each of its runs ends."""
    found, solve = [], piqp.SparseSolver.solve

    def noted(solver):
        found.append(solve(solver))
        return found[-1]

    monkeypatch.setattr(interior_point, "LEAST_COLUMNS", 1)
    monkeypatch.setattr(piqp.SparseSolver, "solve", noted)
    return found


def activity(solution):
    return sum(np.abs(s.power - s.fleet.baselines()).sum() for s in solution.schedules.values())


def test_a_feeder_has_the_cost_the_tie_break_and_the_prices_of_the_simplex_method(statuses):
    model = feeder(12, 24)
    by_simplex = dr.solve(model, options=SIMPLEX)
    assert not statuses
    solution = dr.solve(model)
    assert statuses == [piqp.PIQP_SOLVED] * 2 and solution.certified
    assert solution.objective == pytest.approx(by_simplex.objective, rel=1e-10)
    assert activity(solution) == pytest.approx(activity(by_simplex), rel=1e-6)
    for block in model.flex.values():  # at true duals, each fleet does the best that it can
        prices, schedule = solution.prices(block), solution.schedule(block)
        assert prices @ schedule.delivered == pytest.approx(-block.fleet.support(-prices), rel=1e-8)
        reference.assert_feasible(schedule)


@settings(max_examples=6)
@given(
    kind=st.sampled_from(KINDS),
    seed=st.integers(0, 999),
    size=st.sampled_from([1, 300, 1000]),
    costs=st.sampled_from(["linear", "negative"]),
    ramp=st.booleans(),
)
def test_any_loads_get_the_device_level_optimum(statuses, kind, seed, size, costs, ramp):
    others = random_loads("storage", EIGHT, 25, seed, size=size / 10)
    fleets = {2: random_loads(kind, EIGHT, 4, seed, ramp, size=size), 4: others}
    statuses.clear()
    solution = dr.solve(congested(fleets, costs))
    expected = plain_optimum(congested(fleets, costs, device_level=True))
    assert statuses and solution.certified
    assert solution.objective == pytest.approx(expected, rel=1e-8)


def test_rounds_of_tangents_go_on_from_its_basis(statuses, day):
    model = peak_shaving(dr.examples.vehicles(day, 30))
    model.cost.expr = pyo.quicksum(power**2 for power in model.flex.power.values())
    solution = dr.solve(model)
    assert solution.rounds > 2 >= len(statuses) > 0
    assert solution.objective == pytest.approx(dr.solve(model, options=SIMPLEX).objective, rel=2e-7)


@pytest.mark.parametrize("verdict", [piqp.PIQP_PRIMAL_INFEASIBLE, piqp.PIQP_SOLVED])
def test_a_wrong_verdict_costs_only_time(verdict, statuses, day, monkeypatch):
    model = peak_shaving(dr.examples.mixed_fleet(day, 30))
    expected, solve = dr.solve(model, options=SIMPLEX).objective, piqp.SparseSolver.solve

    def hasty(solver):
        solver.settings.max_iter = 2
        solve(solver)
        return verdict

    monkeypatch.setattr(piqp.SparseSolver, "solve", hasty)
    solution = dr.solve(model)
    assert statuses and solution.certified and solution.objective == pytest.approx(expected)


def test_an_infeasible_model_still_names_its_fleet(statuses, day):
    model = peak_shaving(dr.examples.mixed_fleet(day, 30))
    model.peak.setub(dr.solve(model).objective - 6)
    with pytest.raises(dr.InfeasibleError, match="of flex by"):
        dr.solve(model)
    assert set(statuses) - {piqp.PIQP_SOLVED}


def test_it_gets_only_the_iterations_that_fit_in_the_time_limit(statuses, day, monkeypatch):
    allowed, solve = [], piqp.SparseSolver.solve

    def ten_seconds_each(solver):
        allowed.append(solver.settings.max_iter)
        status = solve(solver)
        clock.leave_out(-10.0 * (1 + solver.result.info.iter))
        return status

    monkeypatch.setattr(clock, "_not_counted", 0.0)
    monkeypatch.setattr(piqp.SparseSolver, "solve", ten_seconds_each)
    solution = dr.solve(peak_shaving(dr.examples.mixed_fleet(day, 30)), time_limit=150)
    assert allowed == [1, 5]  # in half of 155 s, less the 20 s of the first
    assert solution.certified and solution.rounds > 1
