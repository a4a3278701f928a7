"""An infeasible model is explained by the few limits that conflict, and how far they must give."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from pyomo_dr.lp.highs_engine import HighsEngine

HOURS = dr.Horizon(4)
CAR = dr.DeferrableLoads(HOURS, energy=12, max_power=5)


def depot(unit="kW", **options):
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=CAR, unit=unit, **options)
    model.cost = pyo.Objective(expr=sum(t * model.flex.power[t] for t in range(4)))
    return model


def error_of(model, **options):
    with pytest.raises(dr.InfeasibleError) as caught:
        dr.solve(model, **options)
    return caught.value


def amounts(error):
    return dict(zip(error.conflicts["name"], error.conflicts["amount"], strict=True))


def test_a_fleet_is_not_blamed_for_a_conflict_elsewhere(columns):
    model = depot()
    model.steam = pyo.Var(bounds=(0, 4))
    model.process = pyo.Constraint(expr=1000 * model.steam >= 6500)
    error = error_of(model)
    assert not error.fleets and "whatever its fleets do" in str(error) and "steam" in str(error)
    assert amounts(error) == pytest.approx({"process": 2500})


@pytest.mark.parametrize(("unit", "kilowatts"), [("kW", 1), ("MW", 1000)])
@pytest.mark.parametrize("device_level", [False, True])
def test_a_fleet_is_blamed_if_free_power_would_do(unit, kilowatts, device_level, columns):
    model = depot(unit, device_level=device_level)
    model.cable = pyo.Constraint(expr=sum(model.flex.power.values()) <= 9 / kilowatts)
    error = error_of(model)
    assert list(error.fleets) == ["flex"] and "cable" in str(error)
    assert amounts(error) == pytest.approx({"cable": 3 / kilowatts}, rel=1e-4)


def test_giving_by_the_amounts_makes_the_model_feasible(columns):
    model = depot()
    model.limit = pyo.Param(range(4), initialize=dict(enumerate([2, 6, 1, 0.5])), mutable=True)
    model.cable = pyo.Constraint(range(4), rule=lambda m, t: m.flex.power[t] <= m.limit[t])
    conflicts = amounts(error_of(model))
    assert sum(conflicts.values()) == pytest.approx(3.5, rel=1e-4) and "cable[1]" not in conflicts
    for name, amount in conflicts.items():
        model.limit[model.find_component(name).index()].value += amount + 1e-6
    assert dr.solve(model).certified


def test_integers_that_cannot_fit_are_named_as_the_cause():
    model = depot()
    model.units = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    model.order = pyo.Constraint(expr=4 * model.units == 9)
    error = error_of(model)
    assert "integer" in str(error) and amounts(error) == pytest.approx({"order": 1})


def test_crossed_bounds_are_named():
    model = depot()
    model.level = pyo.Var(bounds=(3, 1))
    model.cost.expr += model.level
    assert amounts(error_of(model)) == {"level": 2}


def test_an_explanation_takes_few_solves_and_keeps_to_the_time_limit(monkeypatch):
    run, limits = HighsEngine.run, []

    def noted(engine, *, seconds=np.inf):
        limits.append(seconds)
        return run(engine, seconds=seconds)

    model = depot()
    model.cable = pyo.Constraint(range(4), rule=lambda m, t: m.flex.power[t] <= 2)
    monkeypatch.setattr(HighsEngine, "run", noted)
    assert len(error_of(model, time_limit=8).conflicts)
    assert len(limits) <= 10 and limits[-1] <= 8


def grid_error(grid=None, periods=2, **options):
    cars = {4: dr.DeferrableLoads(dr.Horizon(periods), energy=10, max_power=7)}
    grid = grid or dr.examples.pjm5()
    return error_of(dr.build_dcopf(grid, dr.Horizon(periods), demand_response=cars, **options))


def test_a_reserve_need_is_named_with_its_period():
    error = grid_error(reserve_up=[100, 700])
    spare = dr.examples.pjm5().gen[:, 8].sum() - 1000
    assert "in period 1 the need reserve_up falls short" in str(error) and not error.fleets
    assert amounts(error) == pytest.approx({"reserve_need[up,1]": 700 - spare}, abs=0.02)


def test_a_ramp_is_named_with_its_generator_and_period():
    grid = dr.examples.pjm5()
    gen = grid.gen.copy()
    gen[2, 9] = 300  # Pmin
    error = grid_error(replace(grid, gen=gen), 3, availability={3: [1, 1, 0]}, generator_ramp=120)
    assert "in period 2 generator 3 must ramp down 180 MW beyond its limit" in str(error)


def test_a_branch_is_named_with_its_buses_and_period():
    grid = dr.examples.pjm5()
    branch = grid.branch.copy()
    branch[:, 5] = np.where((branch[:, :2] == 2).any(axis=1), 120, 0)  # both ways into 300 MW
    text = str(grid_error(replace(grid, branch=branch), load_scale=[0.3, 1]))
    either = "branch 1 (bus 1 to 2)", "branch 4 (bus 2 to 3)"
    assert any(f"in period 1 {branch} must carry 60 MW" in text for branch in either)
    assert "period 0" not in text


def test_an_island_without_load_holds_no_reserve():
    grid = dr.examples.pjm5()
    branch = grid.branch.copy()
    branch[(branch[:, :2] == 5).any(axis=1), 10] = 0
    cut = replace(grid, branch=branch)
    model = dr.build_dcopf(cut, dr.Horizon(1), load_scale=0.7, reserve_up=100)
    dr.solve(model)
    assert dr.dcopf_results(model).generator_up[5].max() == 0
    assert "reserve_up" in str(grid_error(cut, load_scale=0.7, reserve_up=300))
