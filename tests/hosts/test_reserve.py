"""Reserve: that every call can be met, and that no more could have been sold."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests.calls import assert_deliverable, with_recourse
from tests.fleets import random_loads
from tests.models import HIGHS, plain_optimum

SIX = dr.Horizon(6, [1, 1, 2, 1, 1.5, 1])
WASTE = "ignore:.*charge and discharge at once"


def mixed(seed, count=2, lossless=False, horizon=SIX):
    rng = np.random.default_rng(seed)
    capacity = rng.uniform(3, 12, count)
    cells = dr.StorageLoads(
        horizon,
        capacity=capacity,
        max_charge=rng.uniform(1, 5, count),
        max_discharge=rng.uniform(1, 5, count),
        initial=capacity * rng.uniform(0.3, 1, count),
        final=0.2 * capacity,
        retention=rng.uniform(0.97, 1, count),
        charge_efficiency=1 if lossless else rng.uniform(0.8, 1, count),
        discharge_efficiency=1 if lossless else rng.uniform(0.8, 1, count),
        wear_cost=0.01,
    )
    others = (random_loads(kind, horizon, count, seed) for kind in ("deferrable", "power"))
    return dr.Fleet(
        [cells, *others, dr.examples.coolers(horizon, count, seed, np.full(horizon.periods, 31))]
    )


def terms(seed, fleet, low=0.1):
    """Return the prices of energy, and the MW of reserve that are worth $0.04 a kW and hour."""
    rng = np.random.default_rng(seed)
    return rng.uniform(low, 0.3, fleet.periods), len(fleet) * rng.uniform(
        0.5, 2.5, (2, fleet.periods)
    )


def market(fleet, hours, prices, needs, **options):
    """Energy at fixed prices and a charge for the peak; reserve is paid up to a need."""
    model, steps = pyo.ConcreteModel(), fleet.horizon.steps.tolist()
    model.flex = flex = dr.DemandResponse(loads=fleet, unit="kW", reserve_hours=hours, **options)
    model.peak, model.rows, cost = pyo.Var(), pyo.ConstraintList(), flex.cost
    for t, h in enumerate(steps):
        model.rows.add(flex.power[t] <= model.peak)
        flex.up[t].setub(needs[0, t]), flex.down[t].setub(needs[1, t])
        cost = cost + h * (prices[t] * flex.power[t] - 0.04 * (flex.up[t] + flex.down[t]))
    model.cost = pyo.Objective(expr=cost + 0.2 * model.peak)
    return model


def by_recourse(fleet, hours, prices, needs):
    lp, power, *reserves = with_recourse(fleet, hours)
    peak = lp.variable()
    for t, h in enumerate(fleet.horizon.steps):
        lp.at_most(0, (1, power[t]), (-1, peak))
        lp.pay((h * prices[t], power[t]))
        for held, need in zip(reserves, needs, strict=True):
            lp.at_most(need[t], (1, held[t]))
            lp.pay((-0.04 * h, held[t]))
    lp.pay((0.2, peak))
    return lp.least()


def solved(model, hours, **options):
    solution = dr.solve(model, **options)
    schedule = solution.schedule(model.flex)
    assert solution.certified
    for shares, sold in (schedule.up, model.flex.up), (schedule.down, model.flex.down):
        assert shares.min() >= 0
        assert shares.sum(axis=0) == pytest.approx([v.value for v in sold.values()], abs=1e-5)
    assert_deliverable(schedule, hours)
    return solution


def two_batteries(**options):
    cells = dr.StorageLoads(
        dr.Horizon(3), capacity=[1, 10], initial=[0.5, 5], max_charge=1, max_discharge=1
    )
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=cells, unit="kW", reserve_hours=1, **options)
    model.cost = pyo.Objective(expr=model.flex.up[1], sense=pyo.maximize)
    return model


def test_two_batteries_cannot_prepare_for_a_call(columns):
    assert solved(two_batteries(), 1).objective == pytest.approx(3)
    assert plain_optimum(two_batteries()) == pytest.approx(3)
    assert plain_optimum(two_batteries(device_level=True)) == pytest.approx(3)


@pytest.mark.parametrize(("hours", "lossless"), [(1, False), (2.5, True)])
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_the_optimum_is_that_of_a_plan_for_every_call(columns, hours, lossless, seed):
    fleet = mixed(seed, lossless=lossless)
    solution = solved(market(fleet, hours, *terms(seed, fleet)), hours)
    assert solution.objective == pytest.approx(
        by_recourse(fleet, hours, *terms(seed, fleet)), abs=1e-5
    )


@pytest.mark.filterwarnings(WASTE)
@pytest.mark.parametrize("hours", [1, 2.5])
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), low=st.sampled_from([0.05, -0.2]))
def test_every_route_agrees_also_at_negative_prices(columns, hours, seed, low):
    fleet = mixed(seed, count=3)
    arguments = fleet, hours, *terms(seed, fleet, low)
    expected = plain_optimum(market(*arguments, device_level=True))
    assert solved(market(*arguments), hours).objective == pytest.approx(expected, abs=1e-5)
    assert plain_optimum(market(*arguments)) <= expected + 1e-6


@pytest.mark.parametrize("hours", [1, 2.5])
def test_device_level_a_named_solver_the_plugin_and_tighten(hours):
    fleet = mixed(3)
    arguments = fleet, hours, *terms(3, fleet)
    model = market(*arguments)
    expected = solved(model, hours)
    stated = market(*arguments, device_level=True)
    assert solved(stated, hours).objective == pytest.approx(expected.objective)
    assert solved(market(*arguments), hours, solver=HIGHS).objective == pytest.approx(
        expected.objective
    )
    results = pyo.SolverFactory("pyomo_dr").solve(pickle.loads(pickle.dumps(model.clone())))
    assert pickle.loads(pickle.dumps(results)).dr_solution.schedules["flex"].down.any()
    assert plain_optimum(model) < expected.objective - 1e-4
    dr.tighten(model)
    assert plain_optimum(model) == pytest.approx(expected.objective)


@pytest.mark.parametrize("hours", [1, 2.5])
def test_a_falling_ceiling_leaves_a_store_feasible(columns, hours):
    cells = dr.StorageLoads(
        SIX,
        capacity=10,
        initial=[10, 8],
        final_max=[1, 4],
        max_charge=3,
        max_discharge=2,
        charge_efficiency=0.9,
        discharge_efficiency=0.9,
    )
    model = market(dr.Fleet(cells), hours, np.full(6, 0.2), np.full((2, 6), 9.0))
    assert solved(model, hours).schedule(model.flex).up.any()


def test_no_load_loses_when_it_is_paid_for_its_reserve(columns):
    fleet = mixed(5, count=4)
    model = market(fleet, 1, *terms(5, fleet))
    solution = dr.solve(model)
    schedule, (up, down) = solution.schedule(model.flex), solution.reserve_prices(model.flex)
    assert up[schedule.up.sum(axis=0) > 1e-6].max() == pytest.approx(0.04, rel=1e-3)
    bills = schedule.settle(solution.prices(model.flex), up_price=up, down_price=down)
    sold = sum(
        h * (up[t] * model.flex.up[t].value + down[t] * model.flex.down[t].value)
        for t, h in enumerate(SIX.steps)
    )
    assert bills.reserve_pay.sum() == pytest.approx(sold) and bills.gain.min() > -1e-5
    assert schedule.part(fleet.members[1]).up == pytest.approx(schedule.up[4:8])
    assert schedule.table("down").to_numpy() == pytest.approx(schedule.down)


def test_reserve_that_the_baseline_lacks_is_found_or_blamed(columns):
    model = two_batteries()
    model.flex.up[1].setlb(2.9)
    assert solved(model, 1).objective == pytest.approx(3)
    model.flex.up[1].setlb(3.5)
    with pytest.raises(dr.InfeasibleError, match=r"flex by 0\.5 kW.*up reserve of period 1"):
        dr.solve(model)


def test_an_integer_host_chooses_between_a_generator_and_the_fleet(columns):
    def hosted(**options):
        model = market(fleet, 1, terms(2, fleet)[0], np.full((2, 6), 99.0), **options)
        model.on = pyo.Var(range(6), domain=pyo.Binary)
        for t in range(6):
            model.rows.add(model.flex.up[t] + 20 * model.on[t] >= 14 + 2 * t)
        model.cost.expr += 0.5 * sum(model.on.values())
        return model

    fleet = mixed(2)
    expected = plain_optimum(hosted(device_level=True))
    assert solved(hosted(), 1, max_commitments=64).objective == pytest.approx(expected, rel=2e-4)


@pytest.mark.filterwarnings("ignore:keeping to one_way")
@pytest.mark.parametrize("hours", [1, 2.5])
def test_loads_without_a_chain_or_with_a_rule_hold_none(columns, hours):
    chargers = dr.DeferrableLoads(SIX, energy=[7, 5], max_power=4, min_power=3)
    half = dr.DeferrableLoads(SIX, energy=9, max_power=4, ramp=[1, np.inf])
    fleet = dr.Fleet([chargers, half, dr.Sites(SIX, solar=2)])
    with pytest.warns(
        dr.PyomoDRWarning, match="2 DeferrableLoads, 1 DeferrableLoads, 1 Sites hold no"
    ) as caught:
        model = market(fleet, hours, *terms(1, fleet))
    solution = dr.solve(model)
    held = solution.schedule(model.flex).up + solution.schedule(model.flex).down
    assert len(caught) == 1 and solution.certified and held.any(axis=1).tolist() == [0, 0, 0, 1, 0]


def test_soft_comfort_and_reserve_go_together(columns):
    fleet = dr.Fleet(dr.examples.coolers(SIX, 4, discomfort_cost=0.05, end_cool=True))
    arguments = fleet, 1, *terms(1, fleet)
    solution = dr.solve(market(*arguments))
    assert solution.objective == pytest.approx(plain_optimum(market(*arguments, device_level=True)))
    assert solution.certified and solution.schedules["flex"].up.any()


def test_many_loads_stay_on_transfers(masters, day):
    fleet = dr.examples.mixed_fleet(day, 600)
    model = market(fleet, 1, *terms(0, fleet))
    solution = dr.solve(model, gap=1e-6)
    assert masters == [["Transfer"]] and solution.rounds <= 30
    assert solution.certified and solution.schedule(model.flex).up.any()


def test_the_audit_finds_reserve_that_the_loads_do_not_hold():
    model = two_batteries(device_level=True)
    model.flex.total_up.deactivate()
    model.flex.up[1].setub(9)
    with pytest.warns(
        dr.PyomoDRWarning, match="more than its loads hold in the up reserve of period 1"
    ):
        assert not dr.solve(model).certified
    model = two_batteries(device_level=True)
    model.flex.device[0].recovers_from_up.deactivate()
    with pytest.warns(dr.PyomoDRWarning, match="load 0 cannot deliver its reserve in period 1"):
        assert not dr.solve(model).certified


@pytest.mark.parametrize("make", [dr.aggregate, lambda loads: dr.FirmFleet([loads])])
def test_bids_and_firm_fleets_are_refused(make):
    with pytest.raises(dr.InputError, match="reserve_hours needs each load's state"):
        dr.DemandResponse(loads=make(mixed(0)), reserve_hours=1).construct()
