"""No wrong answer is certified, whatever became of a block."""

import gc
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_dr as dr
from pyomo_dr.lp.highs_engine import HighsEngine
from tests.fleets import everything

FOUR, PRICES = dr.Horizon(4), [3, 1, 2, 5]
CARS = dr.DeferrableLoads(FOUR, energy=[4, 2], max_power=[2, 1], ids=["van", "taxi"])  # cheapest: 9
FORMS = {
    "fleet": {"loads": CARS},
    "devices": {"loads": CARS, "device_level": True},
    "hull": {"loads": dr.inner_hull(CARS, PRICES, scenarios=4)},
}


def priced(form="fleet", parent=None):
    model = pyo.ConcreteModel()
    model.site = pyo.Block() if parent is None else parent
    model.site.flex = flex = dr.DemandResponse(unit="kW", **FORMS[form])
    flex.power.setlb(0)
    flex.power.setub(9)
    model.cost = pyo.Objective(expr=sum(p * flex.power[t] for t, p in enumerate(PRICES)))
    return model, flex


def assert_uncertified(model, cause):
    with pytest.warns(dr.PyomoDRWarning, match=f"not certified: .*{cause}"):
        assert not dr.solve(model).certified


@pytest.mark.parametrize("form", FORMS)
def test_a_deactivated_block_whose_power_is_used(form):
    model, flex = priced(form)
    assert (dr.solve(model).objective, dr.solve(model).certified) == (pytest.approx(9), True)
    flex.deactivate()
    assert_uncertified(model, "power of site.flex")


def test_a_block_outside_the_solved_one():
    model, _ = priced()
    model.inner = pyo.Block()
    model.inner.cost = pyo.Objective(expr=model.cost.expr)
    assert_uncertified(model.inner, "power of site.flex")


@pytest.mark.parametrize("collected", [False, True])
def test_a_replaced_block(collected):
    model, flex = priced()
    model.site.del_component(flex)
    model.site.flex = dr.DemandResponse(loads=CARS)
    if collected:
        del flex
        gc.collect()
    assert_uncertified(model, "deleted component" if collected else "replaced")


@pytest.mark.parametrize("method", ["gdp.bigm", "gdp.hull"])
def test_a_block_in_a_disjunct(method):
    model, _ = priced(parent=Disjunct())
    model.other = Disjunct()
    model.other.much = pyo.Constraint(expr=model.cost.expr >= 50)
    model.either = Disjunction(expr=[model.site, model.other])
    with pytest.raises(dr.InputError, match="transform or restate it first"):
        dr.solve(model)
    pyo.TransformationFactory(method).apply_to(model)
    assert_uncertified(model, "in a disjunct")


@pytest.mark.parametrize("rename", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_scaled_model(form, rename):
    model, flex = priced(form)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[flex.power] = 4
    scaled = pyo.TransformationFactory("core.scale_model").create_using(model, rename=rename)
    if rename or form == "fleet":
        with pytest.raises(dr.InputError, match="flex was changed after it was built"):
            dr.solve(scaled)
    else:
        assert_uncertified(scaled, "site.flex")


def test_edited_and_added_rows_count_and_have_duals(columns):
    model, flex = priced()
    flex.limits[1].set_value(flex.power[1] <= 2.5)
    flex.limits[999] = flex.power[2] <= 2.75
    solution = dr.solve(model)
    assert (solution.objective, solution.certified) == (pytest.approx(10.25), True)
    duals = [solution.duals[flex.limits[i]] for i in (1, 999, 0)]
    assert duals == pytest.approx([-2, -1, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("form", "spoil", "cause"),
    [
        ("devices", lambda b: b.device[1].service.deactivate(), "load 'taxi' breaks its limits"),
        ("devices", lambda b: b.device[0].x[1].setub(3), "load 'van' breaks .* period 1"),
        ("devices", lambda b: b.total[2].deactivate(), "off its loads' sum in period 2"),
        ("hull", lambda b: b.convexity.deactivate(), "outside its bid"),
    ],
)
def test_a_block_whose_own_constraints_were_loosened(form, spoil, cause):
    model, flex = priced(form)
    spoil(flex)
    assert_uncertified(model, cause)


@pytest.mark.parametrize(("name", "value"), [("unit", "MW"), ("fleet", dr.Fleet(CARS))])
def test_a_reassigned_attribute_is_refused(name, value):
    model, flex = priced()
    setattr(flex, name, value)
    with pytest.raises(dr.InputError, match=r"site.flex was changed .* reassigned"):
        dr.solve(model)


def test_a_solver_that_is_wrong_is_found_out(monkeypatch):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.floor = pyo.Constraint(expr=model.x >= 2)
    model.cost = pyo.Objective(expr=model.x)
    run = HighsEngine.run

    def low(engine, **options):
        answer = run(engine, **options)
        return replace(answer, values=0.99 * answer.values)

    monkeypatch.setattr(HighsEngine, "run", low)
    assert_uncertified(model, "floor is broken by 0.02")


def test_whole_numbers_of_power():
    model, flex = priced()
    flex.power.domain = pyo.Integers
    model.cap = pyo.Constraint(expr=flex.power[1] <= 2.5)
    assert dr.solve(model).objective == pytest.approx(11)


@pytest.mark.parametrize("copy", [lambda model: model, lambda model: model.clone()])
@pytest.mark.parametrize("use", ["objective", "constraint", None])
def test_a_pyomo_load_may_not_share_a_variable_with_its_host(use, copy):
    model = pyo.ConcreteModel()
    model.rating, model.pump = pyo.Var(bounds=(1, 3)), pyo.Block()
    model.pump.x = x = pyo.Var(range(4), bounds=(0, None))
    model.pump.limit = pyo.Constraint(range(4), rule=lambda _, t: x[t] <= model.rating)
    model.pump.need = pyo.Constraint(expr=sum(x.values()) == 3)
    model.flex = dr.DemandResponse(loads=dr.PyomoLoad(FOUR, model.pump, power=x), unit="kW")
    cost = sum(p * model.flex.power[t] for t, p in enumerate(PRICES))
    model.cost = pyo.Objective(expr=cost + int(use == "objective") * model.rating)
    if use == "constraint":
        model.budget = pyo.Constraint(expr=model.rating <= 2)
    if use is None:
        assert dr.solve(copy(model)).objective == pytest.approx(3)
    else:
        with pytest.raises(dr.InputError, match="'pump' holds its own copy of rating"):
            dr.solve(copy(model))


def test_schedules_are_checked_against_every_kind_of_load():
    fleet = everything(dr.Horizon(6))
    good = dr.Schedule.of(fleet, fleet.baselines()).power
    for i in range(len(fleet)):
        bad = good.copy()
        bad[i, 3] += 50
        with pytest.raises(dr.InputError, match=f"load {fleet.ids[i]!r} breaks its limits"):
            dr.Schedule.of(fleet, bad)


@pytest.mark.parametrize("rounds", [1, 2, 3, 5])
@pytest.mark.parametrize("columns", ["generated"], indirect=True)
def test_a_search_that_is_cut_short_gives_no_false_cut(rounds, columns, day):
    fleet = dr.examples.mixed_fleet(day, 30)
    profile = fleet.extreme_profiles(np.sin(np.arange(24)))
    with pytest.warns(dr.PyomoDRWarning, match="max_rounds"):
        schedule = dr.disaggregate(fleet, profile, max_rounds=rounds)
    assert (schedule.met, schedule.cut) == (False, None)
