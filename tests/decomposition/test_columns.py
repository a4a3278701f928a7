"""What differs between the kinds of columns. test_solve.py runs its cases through each."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from pyomo_dr.decomposition.columns import choice
from tests import reference
from tests.fleets import everything, random_loads
from tests.models import EIGHT, congested, needs_qp, peak_shaving, plain_optimum

from benchmarks.horizons import site


def test_one_model_mixes_all_three_kinds(masters, monkeypatch):
    monkeypatch.setattr(choice, "DIRECT_CHAINS", 100)
    monkeypatch.setattr(choice, "FLEET_CHAINS", 0)
    monkeypatch.setattr(choice, "DIRECT_LPS", 6)
    ramped = random_loads("storage", EIGHT, 8, 1, ramp=True, size=500)
    fleets = {
        2: everything(EIGHT, size=500),
        3: [random_loads("cooling", EIGHT, 60, 0, size=100), ramped],
    }
    model = congested(fleets)
    solution = dr.solve(model)
    assert masters == [["Direct", "Transfer", "Vertex", "Vertex"]]
    expected = plain_optimum(congested(fleets, device_level=True))
    assert solution.objective == pytest.approx(expected, rel=2e-7)
    for schedule in solution.schedules.values():
        reference.assert_feasible(schedule)


@pytest.mark.parametrize(
    ("count", "hours", "kinds"),
    [(12, 24, ["Direct"]), (3, 24, ["Direct", "Transfer"]), (12, 6, ["Direct", "Transfer"])],
)
def test_transfers_are_not_worth_solving_many_lp_loads_in_every_round(
    count, hours, kinds, masters, monkeypatch
):
    monkeypatch.setattr(choice, "DIRECT_CHAINS", 10)
    monkeypatch.setattr(choice, "FLEET_CHAINS", 0)
    energy = 900 + np.arange(count)
    ramped = dr.DeferrableLoads(EIGHT, energy=energy, max_power=500, ramp=200, departure=hours)
    fleets = {2: ramped, 3: random_loads("cooling", EIGHT, 20, 0, size=100)}
    solution = dr.solve(congested(fleets))
    assert masters == [kinds]
    expected = plain_optimum(congested(fleets, device_level=True))
    assert solution.objective == pytest.approx(expected, rel=2e-7)


def test_a_few_loads_take_one_round_on_any_horizon():
    solution = dr.solve(site("peak", 3, 2184))
    assert (solution.rounds, solution.gap) == (1, 0)
    expected = plain_optimum(site("peak", 3, 2184, device_level=True))
    assert solution.objective == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("host", ["peak", "merit"])
def test_transfers_take_few_rounds_to_the_direct_optimum(host, masters, monkeypatch):
    model = site(host, 120, 168)
    solution = dr.solve(model, gap=1e-6)
    assert solution.status == "optimal" and solution.rounds <= 40
    reference.assert_feasible(solution.schedule(model.flex))
    monkeypatch.setattr(choice, "DIRECT_CHAINS", np.inf)
    exact = dr.solve(model).objective
    assert masters == [["Transfer"], ["Direct"]]
    assert solution.bound - 1e-9 * exact <= exact <= solution.objective + 1e-9 * exact


def test_peaks_that_take_turns_at_being_priced_come_down_together():
    """If the loads lean only towards the latest prices, this month takes 28 rounds."""
    solution = dr.solve(site("peak", 110, 744), gap=1e-6)
    assert solution.certified and solution.gap <= 1e-6 and solution.rounds <= 21


def test_loads_that_do_not_move_prices_take_one_step(day):
    fleet, prices = dr.examples.mixed_fleet(day, 900), dr.examples.prices(day)
    model = peak_shaving(fleet)
    model.cost.expr = sum(price * model.flex.power[t] for t, price in enumerate(prices))
    solution = dr.solve(model)
    assert solution.rounds == 2
    assert solution.objective == pytest.approx(-fleet.support(-prices), rel=1e-7)


def test_a_peak_that_the_loads_cannot_move_takes_one_step(day):
    fleet = dr.Fleet(dr.examples.batteries(day, 300))
    model = peak_shaving(fleet)
    model.cost.expr = 1000 * model.flex.power[18] + sum(model.flex.power.values())
    solution = dr.solve(model)
    assert solution.rounds == 2
    assert solution.objective == pytest.approx(-fleet.support(-1 - 1000 * np.eye(24)[18]), rel=1e-7)


def test_transfers_do_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr("pyomo_dr.fleet.oracle.SMALL_CELLS", 0)
    answers = set()
    for threads in ("1", "3"):
        monkeypatch.setenv("PYOMO_DR_THREADS", threads)
        model = site("peak", 900, 24)
        answers.add(dr.solve(model).schedule(model.flex).power.tobytes())
    assert len(answers) == 1


def test_identical_loads_get_identical_schedules(columns, day):
    cars = dr.DeferrableLoads(day, energy=[9, 20, 9], max_power=7)
    model = peak_shaving([cars, dr.examples.batteries(day, 3), cars])
    power = dr.solve(model).schedule(model.flex).power
    assert (power[[2, 6, 8]] == power[0]).all()


@needs_qp
def test_a_cost_on_the_change_of_power_stays_sparse_and_right():
    models = [
        peak_shaving(dr.examples.vehicles(dr.Horizon(96, 0.25), 5), device_level=d) for d in (0, 1)
    ]
    for model in models:
        power = model.flex.power
        model.cost.expr = sum(
            (power[t] - power[t - 1]) ** 2 + power[t] ** 2 / 50 for t in range(1, 96)
        )
    assert dr.solve(models[0]).objective == pytest.approx(plain_optimum(models[1]), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_stores_burn_nothing_in_hours_when_power_is_free(seed):
    week, rng = dr.Horizon(168), np.random.default_rng(seed)
    net = 900 * (np.sin(np.arange(168) / 7) + rng.normal(0, 0.3, 168))
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=dr.examples.batteries(week, 150, seed), unit="kW")
    model.g = pyo.Var((10, 30), range(168), bounds=lambda _, k, t: (0, 400 if k == 10 else None))
    model.supply = pyo.Constraint(
        range(168), rule=lambda m, t: sum(m.g[:, t]) >= float(net[t]) + m.flex.power[t]
    )
    model.cost = pyo.Objective(expr=sum(k * g for (k, _), g in model.g.items()))
    assert dr.solve(model).schedule(model.flex).simultaneous.max() < 1e-6


@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
@pytest.mark.parametrize("host", ["peak", "merit"])
def test_fleets_that_must_move_together_reach_the_direct_optimum(host, day, monkeypatch):
    """Only those that bind see a price, and the others must keep up with them."""
    fleets = {s: dr.examples.mixed_fleet(day, 45, s) for s in range(1, 5)}
    model = site(host, 45, 24)
    model.others = dr.DemandResponse(fleets, loads=fleets, unit="kW")
    gaps = {s: fleet.baseline() - model.flex.fleet.baseline() for s, fleet in fleets.items()}
    model.together = pyo.Constraint(
        fleets, range(24), rule=lambda m, s, t: m.others[s].power[t] - m.flex.power[t] == gaps[s][t]
    )
    exact = dr.solve(model).objective
    monkeypatch.setattr(choice, "DIRECT_CHAINS", -1)
    solution = dr.solve(model, gap=1e-6, max_rounds=80)
    assert (solution.status, solution.certified) == ("optimal", True)
    assert solution.objective == pytest.approx(exact, rel=1e-6)
