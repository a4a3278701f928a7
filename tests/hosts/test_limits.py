"""Solvers' options and limits, and what an infeasible model is told."""

import multiprocessing

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi

import pyomo_dr as dr
from pyomo_dr.problem.settings import Settings
from tests.fleets import everything
from tests.models import EIGHT, HIGHS, commitment, highs_with, peak_shaving, plain_optimum

from benchmarks.horizons import site


def packing(items):
    rng = np.random.default_rng(5)
    sizes = rng.integers(30, 90, (6, items))
    model = pyo.ConcreteModel()
    model.take = x = pyo.Var(range(items), domain=pyo.Binary)
    model.fit = pyo.Constraint(
        range(6), rule=lambda _, i: sum(int(s) * x[j] for j, s in enumerate(sizes[i])) <= 27 * items
    )
    worths = sizes.mean(axis=0) + rng.uniform(0, 9, items)
    model.cost = pyo.Objective(expr=-sum(float(w) * x[j] for j, w in enumerate(worths)))
    return model


@pytest.mark.parametrize(
    "options",
    [
        {"threads": 1},
        {"threads": 3},
        {"output_flag": True},
        {"solver": "ipm"},
        {"presolve": "off", "simplex_scale_strategy": 2, "small_matrix_value": 1e-10},
        {"time_limit": 100, "mip_rel_gap": 0.0},
    ],
)
def test_highs_options(options, columns, capfd):
    fleet = dr.examples.mixed_fleet(EIGHT, 6)
    expected = dr.solve(peak_shaving(fleet)).objective
    assert dr.solve(peak_shaving(fleet), options=options).objective == pytest.approx(expected)
    assert bool(capfd.readouterr().out) == ("output_flag" in options)


@pytest.mark.parametrize("options", [{"no_such": 1}, {"threads": "many"}, {"presolve": None}])
def test_a_bad_option_is_named(options):
    with pytest.raises(dr.SolverError, match=f"no option {next(iter(options))}, or it cannot"):
        dr.solve(packing(3), options=options)


@pytest.mark.filterwarnings("ignore:.*'Highs' stops at a gap of its own")
@pytest.mark.parametrize("how", ["options", "highs", "appsi"])
def test_a_solvers_own_limit_keeps_its_feasible_answer(how):
    if how == "highs" != HIGHS:
        pytest.skip("this Pyomo drops HiGHS's answer at a limit on nodes")
    model, limit = packing(40), {"mip_max_nodes": 1}
    solver = {"highs": highs_with(**limit), "appsi": appsi.solvers.Highs()}
    solver["appsi"].highs_options = {"mip_rel_gap": 0.05}
    solution = dr.solve(model, solver.get(how), options=limit if how == "options" else None)
    assert (solution.status, solution.certified) == ("limit", True)
    assert solution.bound < solution.objective == pytest.approx(pyo.value(model.cost))


def test_an_appsi_object(columns):
    model, fleet = peak_shaving(everything(EIGHT)), everything(EIGHT)
    solution = dr.solve(model, appsi.solvers.Highs(), gap=1e-6)
    assert solution.objective == pytest.approx(
        plain_optimum(peak_shaving(fleet, device_level=True))
    )


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_a_forked_child_can_solve():
    dr.solve(packing(12), options={"threads": 2})
    child = multiprocessing.get_context("fork").Process(target=dr.solve, args=(packing(12),))
    child.start()
    child.join(60)
    code = child.exitcode
    child.kill()
    assert code == 0


@pytest.mark.parametrize("columns", ["generated"], indirect=True)
def test_limits_bound_the_search_for_a_first_dispatch(columns, day, monkeypatch):
    monkeypatch.setattr(Settings, "with_grace", lambda settings: settings)
    fleet = dr.examples.mixed_fleet(day, 30)
    model = peak_shaving(fleet)
    for t, power in enumerate(fleet.extreme_profiles(-dr.examples.prices(day))):
        model.flex.power[t].fix(power)
    with pytest.raises(
        dr.SolverError,
        match="no deliverable dispatch was found within the limits; raise the max_rounds",
    ):
        dr.solve(model, max_rounds=2)


def test_rows_that_leave_the_power_unbounded_do_for_an_integer_model(columns):
    fleet = dr.examples.vehicles(EIGHT, 4)
    solution = dr.solve(commitment(fleet, rows=np.ones((1, 8))), max_commitments=50)
    expected = plain_optimum(commitment(fleet, device_level=True))
    assert solution.objective == pytest.approx(expected, rel=1e-4)


def test_the_reduced_cost_of_power_is_the_slope_of_the_optimum(columns):
    cars = dr.DeferrableLoads(dr.Horizon(3), energy=[3000, 1000], max_power=2000)
    model = pyo.ConcreteModel()
    model.flex, model.rc = dr.DemandResponse(loads=cars), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.flex.power[1].setub(2.5)
    model.cost = pyo.Objective(
        expr=-sum(p * model.flex.power[t] for t, p in enumerate([30, 10, 70])), sense=pyo.maximize
    )
    dr.solve(model)
    assert [model.rc[p] for p in model.flex.power.values()] == pytest.approx([0, 20, 0], abs=1e-4)


def test_an_infeasible_model_names_its_rows():
    model = packing(3)
    model.take.domain = pyo.UnitInterval
    model.many = pyo.Constraint(expr=model.take[0] >= 1.25)
    with pytest.raises(dr.InfeasibleError, match=r"at best, many is off by 0.25"):
        dr.solve(model)


@pytest.mark.parametrize("device_level", [False, True])
def test_our_own_optimum_goes_back_in_as_an_equality(device_level):
    first, again = site("peak", 9, 288), site("peak", 9, 288, device_level=device_level)
    expected = dr.solve(first).objective
    profile = first.flex.profile()
    again.same = pyo.Constraint(range(288), rule=lambda m, t: m.flex.power[t] == profile[t])
    assert dr.solve(again).objective == pytest.approx(expected)
