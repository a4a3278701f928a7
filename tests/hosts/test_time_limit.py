"""`time_limit` on every route, by a clock that each run of the solver moves on by a second."""

from functools import cache
from unittest.mock import Mock

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from pyomo_dr import clock
from pyomo_dr.lp.highs_engine import HighsEngine
from tests import reference
from tests.fleets import everything
from tests.models import EIGHT, HIGHS, commitment, peak_shaving, supplied

GRACE = 5
Ended = pyo.TerminationCondition
pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dr.PyomoDRWarning")
generated = pytest.mark.parametrize("columns", ["generated"], indirect=True)


def firm():
    return dr.FirmFleet([dr.examples.mixed_fleet(EIGHT, 6, seed) for seed in range(5)], 0.6)


def infeasible_at_first():
    model = peak_shaving(dr.examples.mixed_fleet(EIGHT, 12))
    model.peak.setub(dr.solve(model).objective - 4)
    return model


ROUTES = {
    "chains": lambda: peak_shaving(dr.examples.mixed_fleet(EIGHT, 12)),
    "loads that need an LP": lambda: peak_shaving(dr.examples.batteries(EIGHT, 3, ramp=0.5)),
    "phase one": infeasible_at_first,
    "integers": lambda: commitment(dr.examples.mixed_fleet(EIGHT, 9)),
    "rounding": lambda: supplied(dr.examples.vehicles(EIGHT, 6, min_power=3.0)),
    "firm": lambda: peak_shaving(firm()),
}


@pytest.fixture
def slow_solver(monkeypatch):
    """Start the clock, and return it. Nothing else moves it."""

    def start():
        run, time = HighsEngine.run, Mock(seconds=0.0)

        def slow(engine, *, seconds=np.inf):
            time.seconds += 1
            return run(engine)

        monkeypatch.setenv("PYOMO_DR_THREADS", "1")
        monkeypatch.setattr(clock, "now", lambda: time.seconds)
        monkeypatch.setattr(HighsEngine, "run", slow)
        return time

    return start


@cache
def unhurried(route, columns):
    """Solve without a limit, once for each kind of `columns`."""
    return dr.solve(ROUTES[route]())


@pytest.mark.parametrize("limit", [0, 3, 12])
@pytest.mark.parametrize("route", ROUTES)
def test_the_limit_and_its_grace_hold_and_any_bound_is_true(route, limit, columns, slow_solver):
    optimum, model = unhurried(route, columns), ROUTES[route]()
    time = slow_solver()
    try:
        solution = dr.solve(model, time_limit=limit)
    except dr.SolverError as error:
        assert "raise the time_limit" in str(error) and time.seconds == limit + GRACE
        return
    assert time.seconds <= limit + GRACE
    assert solution.reason in ("time_limit", optimum.reason) and solution.certified
    assert solution.bound <= optimum.objective + 1e-5
    assert solution.objective >= optimum.bound - 1e-5
    if route != "firm":
        reference.assert_feasible(solution.schedule(model.flex))


def test_a_direct_lp_that_is_out_of_time_gives_way_to_a_deliverable_dispatch(masters, monkeypatch):
    run = HighsEngine.run

    def first_is_stopped(engine, *, seconds=np.inf):
        return run(engine, seconds=seconds if len(masters) > 1 else 0.0)

    monkeypatch.setattr(HighsEngine, "run", first_is_stopped)
    model = peak_shaving(dr.examples.mixed_fleet(dr.Horizon(24), 30))
    solution = dr.solve(model, time_limit=0)
    assert masters == [["Direct"], ["Transfer"]]
    assert (solution.status, solution.reason) == ("limit", "time_limit")
    reference.assert_feasible(solution.schedule(model.flex))


@pytest.mark.parametrize("name", [HIGHS, "glpk", "cbc"])
def test_a_named_solver_is_given_the_time_that_is_left(name):
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    watched = Mock(wraps=solver)
    assert dr.solve(peak_shaving(everything(EIGHT)), watched, time_limit=100).status == "optimal"
    limits = [call.kwargs["timelimit"] for call in watched.solve.call_args_list]
    assert limits and all(0 < limit <= 100 + GRACE for limit in limits)


@generated
@pytest.mark.parametrize(
    ("arguments", "reason", "condition"),
    [
        ({}, "gap", Ended.optimal),
        ({"max_rounds": 2, "time_limit": 1000}, "max_rounds", Ended.maxIterations),
        ({"max_rounds": 1000, "time_limit": 0}, "time_limit", Ended.maxTimeLimit),
        ({"solver_options": {"simplex_iteration_limit": 1}}, "solver_limit", Ended.maxIterations),
    ],
)
def test_the_result_says_which_limit_ended_it(arguments, reason, condition, columns):
    results = pyo.SolverFactory("pyomo_dr").solve(ROUTES["chains"](), options=arguments)
    assert (results.dr_solution.reason, results.solver.termination_condition) == (reason, condition)


@generated
def test_too_few_commitments_are_named(columns, monkeypatch):
    monkeypatch.setattr("pyomo_dr.steps.commit._Search.open", lambda _: None)  # which would do
    solution = dr.solve(ROUTES["integers"](), max_commitments=1, mip_gap=0)
    assert (solution.status, solution.reason) == ("limit", "max_commitments")


@pytest.mark.parametrize(
    ("options", "condition"),
    [
        ({"time_limit": 1e-9}, Ended.maxTimeLimit),
        ({"simplex_iteration_limit": 0, "presolve": "off"}, Ended.maxIterations),
    ],
)
def test_a_solvers_own_limit_before_any_dispatch_is_named(options, condition):
    solver = pyo.SolverFactory("pyomo_dr", options={"solver_options": options, "time_limit": 1000})
    assert solver.solve(ROUTES["chains"]()).solver.termination_condition == condition
