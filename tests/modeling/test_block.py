import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from tests.fleets import everything
from tests.models import HIGHS

FOUR, PRICES = dr.Horizon(4), [4, 1, 2, 3]
CARS = dr.DeferrableLoads(FOUR, energy=[3000, 2000], max_power=[2000, 1000])  # cheapest: 7 $


def cost(model):
    return sum(p * power for p, power in zip(PRICES, model.flex.power.values(), strict=True))


def build(loads=CARS, time=range(4), **options):
    model = pyo.ConcreteModel()
    model.T = pyo.Set(initialize=time)
    model.flex = dr.DemandResponse(loads=loads, time=model.T, **options)
    model.cost = pyo.Objective(rule=cost)
    return model


def optimum(model):
    pyo.assert_optimal_termination(pyo.SolverFactory(HIGHS).solve(model))
    return pyo.value(model.cost)


@pytest.mark.parametrize("loads", [CARS, [CARS], dr.Fleet(CARS), dr.aggregate(CARS)])
@pytest.mark.parametrize(
    "time",
    [
        range(1, 5),
        ["d", "c", "b", "a"],
        list(pd.date_range("2024", periods=4, freq="h")),
        [(1, 1), (1, 2), (2, 1), (2, 2)],
    ],
)
def test_the_only_variable_is_power_on_any_ordered_set(loads, time):
    model = build(loads, time)
    assert [v.index() for v in model.component_data_objects(pyo.Var)] == list(time)
    assert optimum(model) == pytest.approx(7)
    np.testing.assert_allclose(model.flex.profile(), [0, 3000, 2000, 0], atol=1e-6)


@pytest.mark.parametrize(("unit", "expected"), [("kW", 7000), ("MW", 7), ("GW", 0.007)])
@pytest.mark.parametrize("form", ["outer", "hull", "devices"])
def test_units(unit, expected, form):
    loads = dr.inner_hull(CARS, PRICES, scenarios=3) if form == "hull" else CARS
    model = build(loads, unit=unit, device_level=form == "devices")
    assert optimum(model) == pytest.approx(expected)
    assert dr.solve(model).objective == pytest.approx(expected)


@pytest.mark.parametrize("device_level", [False, True])
def test_clone_and_pickle(device_level):
    model = build(everything(FOUR), device_level=device_level)
    expected = dr.solve(model).objective
    assert model.clone().flex.fleet is model.flex.fleet
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        assert copy.flex.power.index_set() is copy.T
        assert dr.solve(copy).objective == pytest.approx(expected)


def test_an_abstract_model():
    model = pyo.AbstractModel()
    model.T = pyo.Set()
    model.flex = dr.DemandResponse(loads=CARS, time=model.T)
    model.cost = pyo.Objective(rule=cost)
    for time in ([5, 6, 7, 8], list("abcd")):
        instance = model.create_instance({None: {"T": {None: time}}})
        assert list(instance.flex.power) == time
        assert optimum(instance) == pytest.approx(7)


def test_an_lp_file_holds_the_same_problem(tmp_path):
    import highspy

    build().write(str(tmp_path / "model.lp"), io_options={"symbolic_solver_labels": True})
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert (highs.getModelStatus(), highs.getObjectiveValue()) == (
        highspy.HighsModelStatus.kOptimal,
        pytest.approx(7),
    )


def test_the_rows_have_duals():
    model = build()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    optimum(model)
    duals = np.array([model.dual[row] for row in model.flex.limits.values()])
    np.testing.assert_allclose(duals @ model.flex.bid.A, PRICES)


@pytest.mark.parametrize("by_rule", [False, True])
def test_an_indexed_block_takes_loads_by_index(by_rule):
    fleets = {("north", 1): CARS, ("south", 2): dr.aggregate([CARS, CARS])}
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(
        list(fleets), loads=(lambda _, *key: fleets[key]) if by_rule else fleets
    )
    model.cost = pyo.Objective(
        expr=sum(b.power[t] * PRICES[t] for b in model.flex.values() for t in range(4))
    )
    assert optimum(model) == pytest.approx(21)


def test_a_cut_is_given_in_kilowatts():
    model = build()
    model.flex.add_cut(([0, 2, 0, 0], 4000))
    assert optimum(model) == dr.solve(model).objective == pytest.approx(8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": range(3)}, "time has 3 members, but the loads have 4"),
        ({"time": {0, 1, 2, 3}}, "ordered"),
        ({"time": pyo.Set(initialize=range(4), ordered=False)}, "ordered"),
        ({"unit": "kw"}, "unit must be one of"),
        ({"loads": None}, "loads= is required"),
        ({"loads": dr.Polytope([[1], [-1]], [0, -1])}, "polytope is empty"),
        ({"loads": dr.Polytope([[1]], [0])}, "polytope is unbounded"),
    ],
)
def test_bad_arguments_name_the_block(options, message):
    with pytest.raises(dr.InputError, match=f"flex: .*{message}"):
        pyo.ConcreteModel().flex = dr.DemandResponse(**({"loads": CARS} | options))


@pytest.mark.parametrize(
    ("rule", "side"),
    [
        (lambda m, t: m.g[t] == 10, None),
        (lambda m, t: m.g[t] >= 10, None),
        (lambda m, t: m.demand[t] <= m.g[t], None),
        (lambda m, t: m.g[t] == m.demand[t], None),
        (lambda m, t: m.demand[t] == m.g[t], None),
        (lambda m, t: m.demand[t] - m.g[t] == 0, "left"),
        (lambda m, t: m.net[t] == 0, "expression"),
    ],
)
def test_adding_power_to_an_existing_balance(rule, side):
    model = pyo.ConcreteModel()
    model.T = pyo.RangeSet(4)
    model.g, model.demand = pyo.Var(model.T), pyo.Param(model.T, initialize=10, mutable=True)
    model.net = pyo.Expression(model.T, rule=lambda m, t: m.g[t] - 10)
    model.balance = pyo.Constraint(model.T, rule=rule)
    model.cost = pyo.Objective(
        expr=sum(p * g for p, g in zip(PRICES, model.g.values(), strict=True))
    )
    model.flex = dr.DemandResponse(loads=CARS, time=model.T, unit="kW")
    if side == "expression":
        dr.add_to_balance(model.flex, lambda t: model.net[t], scale=1e-3)
    else:
        dr.add_to_balance(model.flex, model.balance, demand_side=side, scale=1e-3)
    assert optimum(model) == pytest.approx(107)


def test_a_balance_that_does_not_fit_is_left_alone():
    model = build()
    model.g = pyo.Var(model.T)
    model.balance = pyo.Constraint(
        model.T, rule=lambda m, t: (0, m.g[t], 1) if t == 3 else m.g[t] == 1
    )
    with pytest.raises(dr.InputError, match=r"balance\[3\] has a lower and an upper"):
        dr.add_to_balance(model.flex, model.balance)
    with pytest.raises(dr.InputError, match="each of the 4 periods"):
        dr.add_to_balance(model.flex, [model.balance[0]] * 4)
    model.net = pyo.Constraint(model.T, rule=lambda m, t: 1 - m.g[t] == 0)
    with pytest.raises(dr.InputError, match=r"which side of net.*demand_side="):
        dr.add_to_balance(model.flex, model.net)
    assert "power" not in str(model.balance[0].expr)


@pytest.mark.parametrize("fixed_variable", [False, True])
def test_a_constant_that_may_be_supply_is_not_taken_for_demand(fixed_variable):
    model = build(unit="MW")
    model.sun, model.sold = pyo.Var(model.T, initialize=5), pyo.Var(model.T)
    model.sun.fix()
    model.balance = pyo.Constraint(
        model.T, rule=lambda m, t: m.sold[t] == (m.sun[t] if fixed_variable else 5)
    )
    model.cost.expr = -sum(model.sold.values())
    with pytest.raises(dr.InputError, match="which side of balance"):
        dr.add_to_balance(model.flex, model.balance)
    model.cost.expr = sum(model.sold.values())  # now it is bought, for a demand of 5
    dr.add_to_balance(model.flex, model.balance)
    assert optimum(model) == pytest.approx(25)


def test_time_and_loads_take_rules_in_an_abstract_model_indexed_by_day():
    def loads(model, day):
        return dr.examples.batteries(dr.Horizon(len(model.hours[day])), 2)

    model = pyo.AbstractModel()
    model.days = pyo.Set()
    model.hours = pyo.Set(model.days)
    model.flex = dr.DemandResponse(model.days, loads=loads, time=lambda m, day: m.hours[day])
    data = {"days": {None: ["mon", "sun"]}, "hours": {"mon": [1, 2, 3], "sun": [8, 9]}}
    instance = model.create_instance({None: data})
    assert [list(block.power) for block in instance.flex.values()] == [[1, 2, 3], [8, 9]]
