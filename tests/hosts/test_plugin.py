"""SolverFactory("pyomo_dr") behaves as frameworks expect of a solver."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests.models import EIGHT, HIGHS, commitment, peak_shaving, plain_optimum

FLEET = dr.examples.mixed_fleet(EIGHT, 9)
Ended = pyo.TerminationCondition


def plugin(**options):
    return pyo.SolverFactory("pyomo_dr", solver_io="lp", options=options)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "options", [{}, {"solver": HIGHS}, {"solver_options": {"presolve": "off"}}]
)
def test_it_gives_the_deliverable_optimum_with_bounds_and_duals(sense, options):
    model, solver = peak_shaving(FLEET, sense), plugin(**options)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solver.solve(model, symbolic_solver_labels=True)
    pyo.assert_optimal_termination(results)
    true = plain_optimum(peak_shaving(FLEET, sense, device_level=True))
    bounds = [results.problem.lower_bound, pyo.value(model.cost), results.problem.upper_bound]
    np.testing.assert_allclose(bounds, true, rtol=1e-6)
    assert abs(sum(model.dual[row] for row in model.above.values())) == pytest.approx(1)
    assert results.dr_solution is solver.solution
    schedule = solver.solution.schedule(model.flex)
    np.testing.assert_allclose(schedule.power.sum(axis=0), model.flex.profile(), atol=1e-6)


def test_values_wait_in_the_results_until_they_are_loaded():
    model, direct = commitment(FLEET), commitment(FLEET)
    for each in model, direct:
        each.dual, each.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    model.g["base", 0].value = 12.5
    results = plugin().solve(model, load_solutions=False)
    assert (model.g["base", 0].value, model.flex.power[0].value, len(model.dual)) == (12.5, None, 0)
    model.solutions.load_from(results)
    assert pyo.value(model.cost) == pytest.approx(dr.solve(direct).objective)
    for suffix, rows in ("dual", "rules"), ("rc", "g"):
        ours, theirs = (
            [m.component(suffix).get(row, 0) for row in m.component(rows).values()]
            for m in (model, direct)
        )
        assert any(theirs) and ours == pytest.approx(theirs)


def test_failures_are_termination_conditions():
    solver, model = plugin(), peak_shaving(FLEET)
    model.peak.setub(1)
    results = solver.solve(model)
    assert results.solver.termination_condition == Ended.infeasible
    assert "flex" in results.solver.message and solver.solution is results.dr_solution is None
    model = peak_shaving(FLEET)
    model.above.deactivate()
    assert solver.solve(model).solver.termination_condition == Ended.unbounded


def test_an_answer_that_fails_its_audit_is_not_called_optimal():
    model = peak_shaving(FLEET)
    model.flex.deactivate()
    model.peak.setlb(0)
    with pytest.warns(dr.PyomoDRWarning, match="not certified"):
        results = plugin().solve(model)
    assert not pyo.check_optimal_termination(results)
    assert results.solver.termination_condition == Ended.error


@pytest.mark.parametrize(
    ("keywords", "condition"),
    [
        ({"options": {"max_rounds": 1}}, Ended.maxIterations),
        ({"options_string": "max_rounds=1"}, Ended.maxIterations),
        ({"timelimit": 0}, Ended.maxTimeLimit),
    ],
)
def test_a_limit_keeps_the_dispatch_and_its_bounds(keywords, condition):
    model = peak_shaving(dr.examples.mixed_fleet(EIGHT, 900))
    results = plugin().solve(model, **keywords)
    assert results.solver.termination_condition == condition
    assert results.problem.lower_bound < results.problem.upper_bound
    assert results.problem.upper_bound == pytest.approx(pyo.value(model.cost))


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"options": {"mipgap": 0.1}}, dr.InputError, "no option 'mipgap'; it knows .*mip_gap"),
        ({"options": {"solver_options": {"fast": 1}}}, dr.SolverError, "no option fast"),
        ({"options": {"solver_options": "fast"}}, dr.InputError, "must be a dict"),
        ({"options": {"solver": "pyomo_dr"}}, dr.InputError, "cannot be pyomo_dr"),
        ({"options": {"solver": "nowhere"}}, dr.SolverError, "'nowhere' is not available"),
        ({"suffixes": ["slack"]}, dr.InputError, "no suffix 'slack'"),
        ({"hurry": True}, dr.InputError, "no argument 'hurry'"),
    ],
)
def test_what_it_cannot_do_is_an_error(keywords, error, message):
    with pytest.raises(error, match=message):
        plugin().solve(peak_shaving(FLEET), **keywords)


def test_tee_shows_the_log_and_a_solver_manager_can_call_it(capfd):
    manager = pyo.SolverManagerFactory("serial")
    pyo.assert_optimal_termination(manager.solve(peak_shaving(FLEET), opt=plugin()))
    assert capfd.readouterr().out == ""
    plugin().solve(peak_shaving(FLEET), tee=True)
    printed = capfd.readouterr().out
    assert "objective" in printed and "pyomo_dr: optimal" in printed
