"""One table of Pyomo's conventions, which a stock solver and ours must both keep."""

import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.appsi.solvers import Highs

import pyomo_dr as dr
from tests.models import EIGHT, HIGHS, highs_with, peak_shaving

ROOT = Path(__file__).parents[2]
COMMAND = "from pyomo.scripting.pyomo_main import main_console_script as main; main()"
OPTIMUM = 2 * 7 + 5 * 1  # the car takes 3 kWh in the cheap hour, and nothing in the dear one


@pytest.fixture(params=["glpk", "pyomo_dr"])
def solver(request):
    found = pyo.SolverFactory(request.param)
    if not found.available(exception_flag=False):
        pytest.skip("GLPK is not installed")
    return found


def depot():
    """One car's outer rows are exact, so every solver has the same optimum."""
    model = pyo.ConcreteModel()
    car = dr.DeferrableLoads(dr.Horizon(2), energy=3, max_power=5)
    model.flex, model.g = dr.DemandResponse(loads=car, unit="kW"), pyo.Var([0, 1], bounds=(0, 50))
    model.balance = pyo.Constraint([0, 1], rule=lambda m, t: m.g[t] == (4, 1)[t] + m.flex.power[t])
    model.cost = pyo.Objective(expr=2 * model.g[0] + 5 * model.g[1])
    return model


def with_suffixes(model):
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def test_a_solution_is_stored_in_the_model_and_can_be_selected_again(solver):
    model = with_suffixes(depot())
    results = solver.solve(model)
    assert (len(results.solution), len(model.solutions)) == (0, 1)
    model.g[0].value = 0
    model.dual.clear()
    model.solutions.select(0)
    assert (model.g[0].value, model.dual[model.balance[1]]) == (7, 5)
    model.solutions.store_to(results)
    assert results.solution(0).variable["g[0]"]["Value"] == 7
    assert results.solution(0).constraint["balance[1]"]["Dual"] == 5


def test_a_failure_leaves_no_stored_solution(solver):
    model = depot()
    solver.solve(model)
    model.g.setub(2)
    assert not pyo.check_optimal_termination(solver.solve(model))
    assert len(model.solutions) == 0


@pytest.mark.parametrize("load", [True, False])
def test_only_the_variables_of_the_solve_are_fresh(solver, load):
    model = depot()
    model.unused = pyo.Var(initialize=9)
    results = solver.solve(model, load_solutions=load)
    if not load:
        model.solutions.load_from(results)
    assert (model.unused.stale, model.unused.value, model.g[0].stale) == (True, 9, False)


@pytest.mark.parametrize("load", [True, False])
def test_a_sub_block_may_use_variables_from_outside(solver, load):
    model = pyo.ConcreteModel()
    model.rent, model.day = pyo.Var(bounds=(6, None)), depot()
    model.elsewhere = pyo.Constraint(expr=model.rent >= 100)
    model.day.cost.expr += model.rent
    results = solver.solve(model.day, load_solutions=load)
    if not load:
        assert model.rent.value is None
        model.solutions.load_from(results)
    assert pyo.value(model.day.cost) == OPTIMUM + 6


def test_a_plain_block_can_be_solved(solver):
    model = pyo.ConcreteModel()
    model.part = pyo.Block()
    model.part.x = pyo.Var(bounds=(2, 3))
    model.part.cost = pyo.Objective(expr=model.part.x)
    model.part.least = pyo.Constraint(expr=model.part.x >= 2.5)
    solver.solve(model.part)
    assert (model.part.x.value, len(model.part.solutions)) == (2.5, 1)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_results_pickle_though_the_model_does_not(solver, duplicate):
    results = duplicate(solver.solve(depot()))
    assert pyo.check_optimal_termination(results) and results.problem.upper_bound == OPTIMUM
    if solver.name == "pyomo_dr":
        assert results.dr_solution.duals["balance[1]"] == 5
        assert results.dr_solution.schedules["flex"].power.tolist() == [[3, 0]]


@pytest.mark.parametrize("target", ["balance", "flex.limits"])
def test_a_reference_changes_no_dual(solver, target):
    model = with_suffixes(depot())
    model.view = pyo.Reference(model.find_component(target)[:])
    model.whole = pyo.Reference({0: model.flex})
    solver.solve(model)
    assert [model.dual[row] for row in model.balance.values()] == [2, 5]


def test_a_variable_may_have_no_coefficient(solver):
    model = depot()
    model.sold, model.price = pyo.Var(bounds=(1, 5)), pyo.Param(initialize=0, mutable=True)
    model.cost.expr -= model.price * model.sold
    model.cancels = pyo.Constraint(expr=model.g[0] + model.sold - model.sold <= 40)
    assert solver.solve(model).problem.upper_bound == OPTIMUM


def test_options_may_be_text_and_do_not_outlast_their_call(solver):
    name = {"glpk": "tmlim", "pyomo_dr": "time_limit"}[solver.name]
    for keywords in {"options": {name: "90"}}, {"options_string": f"{name}=90"}, {"timelimit": 90}:
        assert pyo.check_optimal_termination(solver.solve(depot(), **keywords))
        assert dict(solver.options) == {}


def test_the_writers_keywords_and_a_log_file(solver, tmp_path, capsys):
    keywords = {"file_determinism": 20, "symbolic_solver_labels": True, "report_timing": True}
    solver.solve(depot(), logfile=str(tmp_path / "log"), suffixes=["dual"], **keywords)
    assert "optimal" in (tmp_path / "log").read_text().lower()
    assert "seconds required for solver" in capsys.readouterr().out


@pytest.mark.parametrize("load", [True, False])
def test_a_kernel_model(solver, load):
    model = pmo.block()
    model.x, model.y = pmo.variable(lb=0), pmo.variable_list([pmo.variable(lb=0, ub=4)])
    model.rate, model.held = pmo.parameter(3), pmo.variable(value=1, fixed=True)
    model.room = pmo.constraint(model.x + model.y[0] + model.held <= 11)
    model.gain = pmo.objective(model.x + model.rate * model.y[0], sense=pmo.maximize)
    model.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    results = solver.solve(model, load_solutions=load)
    if not load:
        assert model.x.value is None
        model.load_solution(results.solution(0))
    assert (model.x.value, model.y[0].value, model.dual[model.room]) == (6, 4, 1)
    del model.dual
    model.x.domain_type, model.held.value = pmo.IntegerSet, 1.5
    assert solver.solve(model).problem.lower_bound == 5 + 3 * 4


def test_the_pyomo_command(solver, tmp_path):
    source = f"import sys; sys.path.append({str(ROOT)!r})\nfrom {__name__} import depot\n"
    (tmp_path / "depot.py").write_text(source + "model = depot()\n")
    flags = (
        "--summary --stream-solver --symbolic-solver-labels --file-determinism=20 --report-timing"
    )
    flags += f" --solver-suffix=dual --save-results=out.json --solver={solver.name}"
    command = [sys.executable, "-c", COMMAND, "solve", "depot.py", *flags.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Number of solutions: 1" in done.stdout and "Solution Summary" in done.stdout
    stored = json.loads((tmp_path / "out.json").read_text())["Solution"][1]
    assert stored["Objective"]["cost"]["Value"] == OPTIMUM
    assert stored["Constraint"]["balance[1]"]["Dual"] == 5


def test_a_variable_without_a_coefficient_gets_a_value_within_its_domain():
    model = depot()
    model.sold = pyo.Var(bounds=(1.5, 5), domain=pyo.Integers)
    model.cost.expr += 0.0 * model.sold
    assert dr.solve(model).certified and (pyo.value(model.cost), model.sold.value) == (OPTIMUM, 2)


@pytest.mark.parametrize("make", [highs_with, Highs], ids=["factory", "appsi"])
def test_the_solver_underneath_gets_its_options_for_one_call_only(make):
    inner, model = make(), peak_shaving(dr.examples.mixed_fleet(EIGHT, 9))
    plugin = pyo.SolverFactory("pyomo_dr", options={"solver": inner, "time_limit": 90})
    stopping = {"solver_options": {"simplex_iteration_limit": 0, "presolve": "off"}}
    results = plugin.solve(model, options=stopping)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert inner.config.time_limit is None
    assert not (inner.highs_options if make is Highs else dict(inner.options))


def test_the_loads_own_lps_leave_the_user_any_number_of_threads():
    for threads in (3, 5):
        model = peak_shaving(dr.examples.plants(EIGHT, 2))
        dr.solve(model)
        pyo.assert_optimal_termination(highs_with(threads=threads).solve(model))
        assert dr.solve(model, options={"threads": threads + 1}).certified
    assert dr.solve(model, HIGHS).certified
