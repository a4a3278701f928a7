from itertools import cycle, product
from unittest.mock import Mock

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from pyomo_dr.decomposition.master import Master
from tests import reference
from tests.fleets import KINDS, everything, random_loads
from tests.models import (
    EIGHT,
    HIGHS,
    commitment,
    congested,
    device_optimum,
    needs_qp,
    peak_shaving,
    plain_optimum,
    structure,
)

COSTS = "linear", "negative", "quadratic"


@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
@pytest.mark.parametrize(
    ("kind", "costs"), [*zip(KINDS, cycle(COSTS)), *product(["storage", "everything"], COSTS[:2])]
)
def test_the_dispatch_is_the_device_level_optimum_and_deliverable(kind, costs, columns):
    seed = sum(map(ord, kind + costs))  # other loads in each case
    if kind == "everything":
        fleets = {bus: everything(EIGHT, seed + bus, size=700) for bus in (2, 4)}
    else:
        fleets = {bus: random_loads(kind, EIGHT, 10, seed + bus, size=1000) for bus in (2, 4)}
    devices = congested(fleets, costs, device_level=True)
    expected = device_optimum(devices, costs)
    model = congested(fleets, costs)
    solution = dr.solve(model)
    assert (solution.status, solution.certified) == ("optimal", True)
    assert solution.objective == pytest.approx(expected, rel=2e-7)
    assert solution.objective == pytest.approx(pyo.value(model.cost), rel=1e-12)
    assert solution.bound <= expected + 1e-8 * abs(expected)
    for block in model.demand_response.values():
        schedule = solution.schedule(block)
        np.testing.assert_allclose(schedule.power.sum(axis=0), block.profile(), atol=1e-2)
        reference.assert_feasible(schedule)
    outer = dr.solve(congested({bus: dr.aggregate(f) for bus, f in fleets.items()}, costs))
    assert outer.bound <= expected + 1e-8 * abs(expected)
    assert not outer.certified


@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
@pytest.mark.parametrize(
    ("costs", "seed"), [("linear", 0), ("negative", 0), ("quadratic", 0), ("quadratic", 9)]
)
def test_prices_are_those_of_the_device_level_model(costs, seed, columns):
    fleets = {4: random_loads("storage", EIGHT, 6, seed, size=4000)}
    model, devices = congested(fleets, costs), congested(fleets, costs, device_level=True)
    assert dr.solve(model).objective == pytest.approx(device_optimum(devices, costs), rel=1e-7)
    prices = dr.dcopf_results(model).prices
    np.testing.assert_allclose(prices, dr.dcopf_results(devices).prices, atol=5e-4)
    assert (prices.min(axis=None) < 0) == (costs == "negative")
    assert np.ptp(prices, axis=1).max() > 5


@pytest.mark.parametrize(
    ("solver", "sense"),
    [(None, pyo.maximize), (HIGHS, pyo.minimize), ("glpk", pyo.maximize), ("cbc", pyo.minimize)],
)
def test_a_users_model_with_any_solver(solver, sense, columns):
    if solver and not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")
    fleet = everything(EIGHT)
    model = peak_shaving(fleet, sense)
    before = structure(model)
    solution = dr.solve(model, solver, gap=1e-6)
    assert solution.objective == pytest.approx(
        plain_optimum(peak_shaving(fleet, sense, device_level=True)), rel=1e-6
    )
    assert int(sense) * (solution.objective - solution.bound) >= 0
    assert abs(sum(solution.duals[row] for row in model.above.values())) == pytest.approx(1)
    assert structure(model) == before


@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
@needs_qp
def test_a_quadratic_objective_matches_a_qp_solver(columns):
    model, devices = (peak_shaving(everything(EIGHT), device_level=d) for d in (False, True))
    for each in (model, devices):
        each.cost.expr = sum((power - 9 * t) ** 2 for t, power in each.flex.power.items())
    assert dr.solve(model).objective == pytest.approx(plain_optimum(devices), rel=1e-6)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("target", [3.0, 4e7])
def test_a_coupled_quadratic_over_free_variables_with_duals(sense, target):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(bounds=(2, None))
    model.link = pyo.Constraint(expr=1e-6 * model.x >= 1e-6 * (model.y + target))
    model.cost = pyo.Objective(
        expr=int(sense) * ((model.x - model.y) ** 2 + model.y**2), sense=sense
    )
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    assert dr.solve(model).objective == pytest.approx(int(sense) * (target**2 + 4), rel=1e-7)
    assert abs(model.dual[model.link]) == pytest.approx(2e6 * target, rel=1e-5)
    assert target > 3 or model.rc[model.y] == pytest.approx(int(sense) * 4, rel=1e-4)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_the_model_is_untouched_after_an_interruption(error, monkeypatch):
    model = peak_shaving(everything(EIGHT))
    before = structure(model)
    monkeypatch.setattr(Master, "read", Mock(side_effect=error))
    with pytest.raises(error):
        dr.solve(model)
    assert structure(model) == before
    assert model.peak.value is None


@pytest.mark.parametrize("limit", [{"max_rounds": 3}, {"time_limit": 0}])
@pytest.mark.parametrize("columns", ["generated"], indirect=True)
def test_a_limit_returns_a_deliverable_dispatch_and_its_gap(limit, columns):
    model = peak_shaving(everything(EIGHT))
    best = dr.solve(model).objective
    solution = dr.solve(model, **limit)
    assert (solution.status, solution.rounds) == ("limit", limit.get("max_rounds", 1))
    assert solution.bound < best < solution.objective == pytest.approx(pyo.value(model.cost))
    assert solution.gap == pytest.approx(1 - solution.bound / solution.objective)
    reference.assert_feasible(solution.schedule(model.flex))


@pytest.mark.parametrize("solver", [None, HIGHS])
@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_a_model_that_the_baseline_cannot_meet(solver, columns):
    model = peak_shaving(everything(EIGHT))
    best = dr.solve(model).objective
    model.peak.setub(best - 5 + 1e-4)
    solution = dr.solve(model, solver, max_rounds=1)
    assert solution.objective == pytest.approx(best, abs=2e-4)
    reference.assert_feasible(solution.schedule(model.flex))


def two_fleets():
    """The second's outer polytope allows (1, 1, 0, 0), which its cars cannot do."""
    cars = dr.DeferrableLoads(
        dr.Horizon(4), energy=1, max_power=1, arrival=[0, 2], departure=[2, 4]
    )
    model = pyo.ConcreteModel()
    model.easy = dr.DemandResponse(loads=dr.examples.batteries(dr.Horizon(4), 2), unit="kW")
    model.hard = dr.DemandResponse(loads=cars, unit="kW", rows="union")
    model.cost = pyo.Objective(expr=sum(model.easy.power.values()))
    return model


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_names_the_fleet_at_fault(integer, columns):
    model = two_fleets()
    model.on = pyo.Var(domain=pyo.Binary if integer else pyo.UnitInterval)
    model.early = pyo.Constraint(
        expr=model.hard.power[0] + model.hard.power[1] >= 1.5 + 0.1 * model.on
    )
    plain_optimum(model)  # the outer polytope sees no fault
    with pytest.raises(dr.InfeasibleError, match=r"hard by 0.5 kW") as caught:
        dr.solve(model)
    assert caught.value.fleets == ("hard",)

    model.impossible = pyo.Constraint(expr=model.on >= 2)
    with pytest.raises(dr.InfeasibleError, match="whatever its fleets do") as caught:
        dr.solve(model)
    assert caught.value.fleets == ()


def test_fixed_power_and_deactivated_blocks_are_respected(columns):
    model = two_fleets()
    model.cost.expr = -model.hard.power[0] - model.hard.power[1]
    model.hard.power[0].fix(0.25)
    model.easy.deactivate()
    solution = dr.solve(model)
    np.testing.assert_allclose(
        solution.schedule(model.hard).power[0], [0.25, 0.75, 0, 0], atol=1e-9
    )
    with pytest.raises(dr.InputError, match="easy was not an active block"):
        solution.schedule(model.easy)


@pytest.mark.parametrize(
    ("objective", "error", "message"),
    [
        (lambda m: m.x, dr.SolverError, "unbounded"),
        (lambda m: -(m.x**2), dr.InputError, "not convex.* in x"),
        (lambda m: m.x * m.hard.power[0], dr.InputError, "not convex"),
        (lambda m: pyo.exp(m.x), dr.InputError, "cost is nonlinear"),
        (lambda m: np.nan * m.x, dr.InputError, "NaN"),
    ],
)
def test_unusable_objectives(objective, error, message):
    model = two_fleets()
    model.x = pyo.Var()
    model.cost.expr = objective(model)
    with pytest.raises(error, match=message):
        dr.solve(model)


def test_a_hull_is_certified_and_a_bid_has_no_schedule():
    fleet = everything(EIGHT)
    model = peak_shaving(dr.inner_hull(fleet, dr.examples.prices(EIGHT), scenarios=10))
    solution = dr.solve(model)
    assert solution.certified
    assert dr.disaggregate(fleet, model.flex.profile()).cut is None
    with pytest.raises(dr.InputError, match="made from a bid"):
        solution.schedule(model.flex)


def test_the_device_level_model_gives_schedules_too():
    model = peak_shaving(everything(EIGHT), device_level=True)
    reference.assert_feasible(dr.solve(model).schedule(model.flex))


@pytest.mark.filterwarnings("ignore:the integer search stopped")
@pytest.mark.parametrize(("seed", "solver"), [(0, HIGHS), (1, None)])
def test_unit_commitment_is_deliverable_with_an_honest_gap(seed, solver, columns):
    fleet = [random_loads(kind, EIGHT, 3, seed) for kind in ("deferrable", "storage", "cooling")]
    expected = plain_optimum(commitment(fleet, device_level=True))
    model = commitment(fleet)
    before = structure(model)
    for tries in (1, 50):
        solution = dr.solve(model, solver, max_commitments=tries, mip_gap=2e-4)
        assert solution.bound - 1e-6 <= expected <= solution.objective + 1e-6
        assert {on.value for on in model.on.values()} == {0, 1}
        reference.assert_feasible(solution.schedule(model.flex))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(expected, rel=2e-4)
    assert structure(model) == before


@pytest.mark.parametrize("columns", ["generated"], indirect=True)
def test_unit_commitment_out_of_time_still_returns_a_dispatch(columns):
    model = commitment(everything(EIGHT))
    with pytest.warns(dr.PyomoDRWarning, match="integer search stopped at a gap of"):
        solution = dr.solve(model, time_limit=0)
    assert solution.status == "limit"
    assert solution.bound < solution.objective == pytest.approx(pyo.value(model.cost))
    reference.assert_feasible(solution.schedule(model.flex))


def test_a_domain_with_gaps_is_refused():
    model = commitment(everything(EIGHT))
    model.on["mid", 0].domain = pyo.RangeSet(0, 4, 2)
    with pytest.raises(dr.InputError, match=r"domain of on\[mid,0\]"):
        dr.solve(model)


def test_unit_commitment_with_quadratic_costs(columns):
    fleet = random_loads("deferrable", EIGHT, 5, 0)
    solution = dr.solve(commitment(fleet, 0.1), max_commitments=50)
    devices = dr.solve(commitment(fleet, 0.1, device_level=True), max_commitments=50)
    assert solution.status == devices.status == "optimal"
    assert solution.objective == pytest.approx(devices.objective, rel=1e-4)
    assert solution.objective > plain_optimum(commitment(fleet, device_level=True))
