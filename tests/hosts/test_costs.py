"""The loads' own costs, in the block, bids, `disaggregate` and the DC-OPF; and uneven steps."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import pyomo_dr as dr
from tests.models import commitment, plain_optimum, supplied
from tests.real import KINDS, UNEVEN, assert_real, real_loads

PRICES = np.array([0.1, 0.3, 0.05, 0.4, 0.2, 0.02, 0.3, 0.15])


def boiler(horizon):
    """Heat from electricity, or from gas at a cost."""
    block, periods = pyo.ConcreteModel(), range(horizon.periods)
    block.power, block.gas = pyo.Var(periods, bounds=(0, 4)), pyo.Var(periods, bounds=(0, None))
    block.heat = pyo.Constraint(periods, rule=lambda b, t: b.power[t] + b.gas[t] == 3 + t % 3)
    gas = sum(0.15 * h * block.gas[t] for t, h in enumerate(horizon.steps.tolist()))
    return dr.PyomoLoad(horizon, block, power=block.power, cost=gas + 1)


def mixed(seed=0):
    return dr.Fleet([real_loads(kind, UNEVEN, 2, seed) for kind in KINDS])


def test_free_loads_keep_power_as_the_only_variable(day):
    for loads, variables in (dr.examples.mixed_fleet(day, 3), 24), (mixed(), 8 + 1):
        model = pyo.ConcreteModel()
        model.flex = dr.DemandResponse(loads=loads)
        assert model.nvariables() == variables
        assert pyo.value(model.flex.cost, exception=False) == (0 if variables == 24 else None)


@pytest.mark.parametrize("form", [{}, {"device_level": True}])
def test_a_cost_that_is_unused_or_rewarded_is_refused(form):
    with pytest.raises(dr.InputError, match=r"does not use flex.cost"):
        dr.solve(supplied(mixed(), weight=0, **form))
    with pytest.raises(dr.InputError, match=r"rewards flex.cost"):
        dr.solve(supplied(mixed(), weight=-1, **form))


def test_lp_loads_with_costs(columns):
    ramped = real_loads("deferrable", UNEVEN, 2, 0, ramp=2)
    fleet = [boiler(UNEVEN), ramped, dr.aggregate(real_loads("curtailable", UNEVEN, 2, 0))]
    model = supplied(fleet)
    solution = dr.solve(model)
    assert solution.objective == pytest.approx(plain_optimum(supplied(fleet, device_level=True)))
    schedule = solution.schedule(model.flex)
    assert schedule.cost.sum() == pytest.approx(model.flex.cost.value, abs=1e-5)
    gas = 3 + np.arange(8) % 3 - schedule.power[0]
    assert schedule.cost[0] == pytest.approx(1 + 0.15 * UNEVEN.steps @ gas)


def test_a_budget_on_the_cost_and_an_integer_host(columns):
    fleet = dr.Fleet(
        [real_loads(kind, dr.Horizon(8, 3), 3, 2) for kind in ("shiftable", "curtailable")]
    )
    models = [commitment(fleet, device_level=level) for level in (False, True)]
    for model in models:
        model.budget = pyo.Constraint(expr=model.flex.cost <= 1.5)
        model.cost.expr += 20 * model.flex.cost
    solution = dr.solve(models[0], max_commitments=50)
    assert solution.objective == pytest.approx(plain_optimum(models[1]), rel=1e-4)
    assert solution.schedule(models[0].flex).cost.sum() == pytest.approx(1.5, abs=1e-5)


@pytest.mark.parametrize("overshoot", [0, 30])
@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_disaggregate_finds_the_cheapest_schedules(overshoot, columns):
    fleet = mixed(3)
    schedule = dr.disaggregate(
        fleet, (fleet.baseline() + fleet.extreme_profiles(-PRICES)) / 2 + overshoot
    )
    assert schedule.met == (overshoot == 0)
    assert_real(schedule)
    model = supplied(fleet, device_level=True)
    model.cost.expr = model.flex.cost
    for t, power in enumerate(schedule.delivered):
        model.flex.power[t].bounds = power - 1e-7, power + 1e-7
    assert schedule.cost.sum() == pytest.approx(plain_optimum(model), rel=1e-4)


def taking(loads):
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=loads)
    bill = sum(1000 * p * model.flex.power[t] for t, p in enumerate(PRICES * UNEVEN.steps))
    model.cost = pyo.Objective(expr=bill + model.flex.cost)
    return model


def test_bids_carry_costs_and_uneven_steps_in_format_2(tmp_path):
    fleet, path = mixed(), tmp_path / "bid.json"
    best = dr.solve(taking(fleet)).objective
    costs = []
    for bid in (dr.aggregate(fleet), dr.inner_hull(fleet, 1000 * PRICES, per="MWh", scenarios=9)):
        bid.save(path)
        assert json.loads(path.read_text())["version"] == 2
        again = dr.Polytope.load(path, UNEVEN)
        assert again.horizon == UNEVEN
        costs.append(plain_optimum(taking(again)))
        assert costs[-1] == pytest.approx(dr.solve(taking(bid)).objective)
    assert costs[0] < best == pytest.approx(costs[1])


def test_the_planes_of_an_outer_bid_lie_below_the_cost_and_touch_it():
    fleet = dr.Fleet(real_loads("shiftable", UNEVEN, 4, 0))
    bid = dr.aggregate(fleet)
    for direction in np.random.default_rng(0).normal(size=(4, 8)):
        profile = fleet.extreme_profiles(direction)
        floor = (bid.cost_slopes @ profile + bid.cost_intercepts).max()
        assert 0 < floor <= dr.disaggregate(fleet, profile).cost.sum() + 1e-7
    assert (bid.cost_slopes @ fleet.baseline() + bid.cost_intercepts).max() == pytest.approx(
        fleet.baseline_cost(), abs=1e-9
    )


def test_the_dc_opf_on_uneven_steps_is_that_on_hours_with_equal_blocks(tmp_path):
    steps, shape, results = [1, 3, 2], np.array([0.4, 0.9, 0.6]), []
    for horizon, scale in (dr.Horizon(3, steps), shape), (dr.Horizon(6), np.repeat(shape, steps)):
        cells = dr.StorageLoads(
            horizon, capacity=9e4, max_charge=4e4, max_discharge=2e4, initial=0, wear_cost=0.004
        )
        model = dr.build_dcopf(
            dr.examples.pjm5(), horizon, load_scale=scale, demand_response={4: cells}
        )
        schedule = dr.solve(model).schedules["demand_response[4]"]
        results.append(dr.dcopf_results(model))
        assert results[-1].fleet_cost[4] == pytest.approx(0.004 * 4e4) == schedule.cost[0]
    assert results[0].cost == pytest.approx(results[1].cost)
    np.testing.assert_allclose(results[0].prices.iloc[1], results[1].prices.iloc[2])
    results[0].to_csv(tmp_path)
    schedule.to_csv(tmp_path)
    assert (tmp_path / "fleet_cost.csv").exists() and (tmp_path / "cost.csv").exists()


def test_readers_and_plots_take_uneven_steps(tmp_path):
    (tmp_path / "log.csv").write_text("start,end,energy\n1.5,6,9")
    cars = dr.read_sessions(tmp_path / "log.csv", UNEVEN, max_power=4)
    np.testing.assert_allclose(dr.Fleet(cars).bounds()[1], [0, 2, 4, 2, 0, 0, 0, 0])
    ax = dr.plot.energy_envelope(cars, ax=Figure().subplots())
    np.testing.assert_allclose(
        ax.lines[0].get_xydata()[:5], [[0, 0], [1, 0], [2, 2], [4, 9], [8, 9]]
    )
