"""The log: a row for each round, in the user's units."""

import logging

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests.models import EIGHT, commitment, peak_shaving, plain_optimum, supplied

FLEET = dr.examples.mixed_fleet(EIGHT, 12)
generated = pytest.mark.parametrize("columns", ["generated"], indirect=True)


def assert_ends_on(solution):
    log = solution.log
    assert log.index.tolist() == list(range(1, solution.rounds + 1))
    last = log.iloc[-1]
    assert (last.objective, last.bound, last.gap) == (
        solution.objective,
        solution.bound,
        solution.gap,
    )
    np.testing.assert_allclose(log.seconds, np.cumsum(solution.round_seconds))


@generated
@pytest.mark.parametrize("money", [1e-6, 1.0, -3e5])
def test_every_round_brackets_the_optimum_in_the_users_unit(money, columns):
    model = peak_shaving(FLEET, pyo.minimize if money > 0 else pyo.maximize)
    model.cost.expr = money * (model.peak + 5)
    solution = dr.solve(model)
    assert_ends_on(solution)
    optimum = plain_optimum(peak_shaving(FLEET, device_level=True))
    objective, bound = solution.log.objective / money, solution.log.bound / money
    left_alone = (60 * dr.examples.load_shape(EIGHT) + FLEET.baseline()).max() + 5
    assert objective.iloc[0] == pytest.approx(left_alone) and solution.rounds > 3
    assert (bound - 1e-6 <= optimum).all() and (optimum <= objective + 1e-6).all()
    assert (np.diff(objective) <= 1e-6).all() and (np.diff(bound) >= -1e-6).all()
    np.testing.assert_allclose(solution.log.gap, 1 - bound / objective, atol=1e-12)
    assert set(solution.log.phase) == {"dispatch"}


@generated
def test_until_a_dispatch_is_feasible_it_has_the_shortfall(columns):
    model = peak_shaving(FLEET)
    limit = dr.solve(model).objective - 4
    model.peak.setub(limit)
    solution = dr.solve(model)
    assert_ends_on(solution)
    seeking = solution.log[solution.log.phase == "feasibility"]
    excess = (60 * dr.examples.load_shape(EIGHT) + FLEET.baseline() - limit).clip(min=0).sum()
    assert seeking.shortfall.dropna().iloc[[0, -1]].tolist() == pytest.approx([excess, 0], abs=1e-4)
    assert seeking.objective.isna().all() and solution.log.phase.iloc[-1] == "dispatch"


@pytest.mark.filterwarnings("ignore:keeping to one_way")
@pytest.mark.parametrize(
    ("make", "phases"),
    [
        (
            lambda: commitment(FLEET),
            {"left alone", "continuous", "known profiles", "commitment", "committed"},
        ),
        (
            lambda: supplied(dr.examples.vehicles(dr.Horizon(24), 80, min_power=3.0)),
            {"dispatch", "rounded", "diving"},
        ),
        (
            lambda: peak_shaving(
                dr.FirmFleet([dr.examples.vehicles(EIGHT, 5, s) for s in range(4)], 0.75)
            ),
            {"scenarios", "scenario bound"},
        ),
    ],
)
def test_each_step_names_its_rounds(make, phases):
    solution = dr.solve(make())
    of_the_last_loads = {"commitment", "committed"} if "diving" in phases else set()
    assert set(solution.log.phase) - {"feasibility"} - of_the_last_loads == phases
    assert_ends_on(solution)


@generated
def test_it_is_printed_on_request_and_always_logged(columns, capsys, caplog):
    dr.solve(peak_shaving(FLEET))
    assert capsys.readouterr().out == ""
    with caplog.at_level(logging.INFO, "pyomo_dr"):
        solution = dr.solve(peak_shaving(FLEET), log=True)
    header, *rounds, ending = lines = capsys.readouterr().out.splitlines()
    assert caplog.messages == lines
    assert header.split()[:5] == ["round", "phase", "objective", "bound", "gap"]
    printed = [float(line.split()[2]) for line in rounds]
    np.testing.assert_allclose(printed, solution.log.objective, rtol=1e-7)
    assert ending.startswith(f"optimal (gap): objective {solution.objective:.9g}")


def test_tee_shows_the_users_objective_and_none_of_the_solvers(columns, capfd):
    model = peak_shaving(FLEET)
    pyo.SolverFactory("pyomo_dr").solve(model, tee=True)
    printed = capfd.readouterr().out
    assert f"objective {pyo.value(model.cost):.9g}" in printed and "HiGHS" not in printed


def test_log_must_be_a_flag():
    with pytest.raises(dr.InputError, match="log must be True or False; got 'no'"):
        dr.solve(peak_shaving(FLEET), log="no")
