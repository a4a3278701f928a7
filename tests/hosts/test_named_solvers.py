"""What a named solver says is believed only as far as it goes, and wrong duals do not pass."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import Highs

import pyomo_dr as dr
from pyomo_dr.hosts.pyomo.compiled import CompiledModel
from tests.models import EIGHT, HIGHS, congested, highs_with, peak_shaving, plain_optimum, supplied

FLEET = dr.examples.mixed_fleet(EIGHT, 6)


def with_projects(**options):
    """The site also picks projects within four budgets, which takes a solver many nodes."""
    model, rng = peak_shaving(FLEET, **options), np.random.default_rng(2)
    needs = rng.uniform(10, 90, (4, 15)).round()
    model.skipped = pyo.Var(range(15), domain=pyo.Binary)
    skipped = np.array(list(model.skipped.values()))
    model.budget = pyo.Constraint(
        range(4), rule=lambda m, k: needs[k] @ skipped >= needs[k].sum() / 2
    )
    model.cost.expr += (needs.mean(axis=0) + rng.uniform(0, 5, 15)) @ skipped + 0.0
    return model


@pytest.fixture(scope="module")
def optimum():
    return plain_optimum(with_projects(device_level=True))


@pytest.mark.parametrize("make", [lambda: HIGHS, Highs], ids=["name", "appsi"])
def test_mip_gap_reaches_the_solver(make, optimum):
    exact, loose = (dr.solve(with_projects(), make(), mip_gap=gap) for gap in (1e-8, 0.3))
    assert exact.status == "optimal" and exact.objective == pytest.approx(optimum, rel=1e-7)
    assert loose.bound <= optimum and 1e-3 < loose.gap <= 0.3


def test_a_gap_of_the_solvers_own_is_kept_and_named(optimum):
    with pytest.warns(dr.PyomoDRWarning, match="stops at a gap of its own"):
        solution = dr.solve(with_projects(), highs_with(mip_rel_gap=0.3))
    assert solution.reason == "solver_limit" and solution.bound <= optimum


def test_a_solver_that_states_no_bound_proves_only_that_of_the_continuous_model():
    class Silent(Highs):
        def solve(self, model, timer=None):
            results = super().solve(model, timer)
            results.best_objective_bound = None
            return results

    with pytest.warns(dr.PyomoDRWarning, match="states no bound"):
        solution = dr.solve(with_projects(), Silent())
    relaxed = solution.log.query("phase == 'continuous'").bound.iloc[-1]
    assert (solution.status, solution.bound, solution.certified) == ("limit", relaxed, True)


@pytest.mark.filterwarnings("ignore:the integer search ends short")
@pytest.mark.parametrize("options", [{"maxSolutions": 1}, {"ratioGap": 0.3}, {"maxNodes": 1}])
def test_cbc_stopped_early_gives_a_dispatch_and_a_true_bound(options, optimum):
    solver = pyo.SolverFactory("cbc", options=options)
    if not solver.available(exception_flag=False):
        pytest.skip("CBC is not installed")
    solution = dr.solve(with_projects(), solver)
    assert solution.reason == "solver_limit"
    assert solution.certified and solution.bound <= optimum + 1e-5 <= solution.objective + 1e-4


@pytest.mark.parametrize("spoil", [lambda d: -d, lambda d: 0 * d, lambda d: 1.1 * d, np.flip])
def test_a_solvers_wrong_duals_are_refused(spoil, columns):
    class Wrong:
        def solve(self, model, **keywords):
            results = highs_with().solve(model, **keywords)
            entries = list(results.solution(0).constraint.values())
            for entry, dual in zip(
                entries, spoil(np.array([e["Dual"] for e in entries])), strict=True
            ):
                entry["Dual"] = dual
            return results

    with pytest.raises(dr.SolverError, match="'Wrong' gave duals that do not fit"):
        dr.solve(supplied(FLEET), Wrong())


@pytest.mark.parametrize("costs", ["linear", "quadratic"])
@pytest.mark.parametrize("part", ["duals", "prices"])
@pytest.mark.parametrize("factor", [0, -1, 1.2])
def test_a_dual_that_is_spoilt_on_its_way_to_the_user_fails_the_audit(
    costs, part, factor, monkeypatch
):
    solved_by = CompiledModel.solved_by

    def spoilt(*arguments):
        result = solved_by(*arguments)
        if part == "prices":
            return replace(result, directions={k: factor * d for k, d in result.directions.items()})
        duals = result.answer.duals.copy()
        duals[np.abs(duals).argmax()] *= factor
        return replace(result, answer=replace(result.answer, duals=duals))

    model = congested({4: dr.examples.mixed_fleet(EIGHT, 900)}, costs)
    assert dr.solve(model).certified
    monkeypatch.setattr(CompiledModel, "solved_by", spoilt)
    with pytest.warns(dr.PyomoDRWarning, match="not certified.*dual"):
        assert not dr.solve(model).certified
