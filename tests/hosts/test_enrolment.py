"""The enrolled share as a decision, against a search over fleets of given sizes."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import pyomo_dr as dr
from tests.calls import assert_deliverable
from tests.homes import Reference, draw, make
from tests.hosts.test_reserve import SIX, mixed
from tests.loads.test_homes import UNEVEN
from tests.models import HIGHS, plain_optimum

STEPS = (0.02, 0.1, 0.3, 0.9)  # $/kWh, of 6 kW each


def planned(fleets, fees, weights=(1,), domain=pyo.Reals, seed=0, **options):
    """Each fleet is a segment with one share for all the days, on a merit order."""
    model, horizon = pyo.ConcreteModel(), dr.Fleet(fleets[0]).horizon
    segments, days, times = range(len(fleets)), range(len(weights)), range(horizon.periods)
    model.share = pyo.Var(segments, bounds=(0, 1), domain=domain)
    model.flex = dr.DemandResponse(
        segments,
        days,
        loads=lambda _, s, d: fleets[s],
        enrolled=lambda m, s, d: m.share[s],
        unit="kW",
        **options,
    )
    model.g = pyo.Var(days, range(4), times, bounds=lambda _, d, k, t: (0, 6 if k < 3 else None))
    model.rows, cost = pyo.ConstraintList(), sum(fee * model.share[s] for s, fee in enumerate(fees))
    for d, demand in enumerate(demands(seed, len(weights), horizon)):
        for t, h in enumerate(horizon.steps):
            model.rows.add(
                sum(model.g[d, :, t])
                >= demand[t] + sum(model.flex[s, d].power[t] for s in segments)
            )
            cost += weights[d] * h * sum(price * model.g[d, k, t] for k, price in enumerate(STEPS))
        cost += weights[d] * sum(model.flex[s, d].cost for s in segments)
    model.cost = pyo.Objective(expr=cost)
    return model


def demands(seed, days, horizon):
    return np.random.default_rng(seed).uniform(0, 18, (days, horizon.periods)).tolist()


def reference_cost(kind, arguments, seed, share):
    fleet, lp = dr.Fleet(make(kind, UNEVEN, arguments)), Reference(UNEVEN)
    power = lp.fleet(kind, arguments, 3)
    lp.cost = lp.sum((share, lp.cost), ((1 - share) * fleet.baseline_cost(), {0: 1}))
    fixed = demands(seed, 1, UNEVEN)[0] + (1 - share) * fleet.baseline()
    for x, demand, h in zip(power, fixed, UNEVEN.steps, strict=True):
        units = [lp.variable(0, 6 if k < 3 else np.inf) for k in range(4)]
        lp.at_most(-demand, (share, x), *((-1, unit) for unit in units))
        lp.pay(*zip(h * np.array(STEPS), units, strict=True))
    return lp.least()


@pytest.mark.parametrize("kind", ["car", "store", "room", "cyclic"])
def test_the_best_share_is_that_of_a_search_over_fixed_ones(columns, kind):
    arguments = draw(kind, UNEVEN, 3, 2)
    fee = 0.7 * (reference_cost(kind, arguments, 2, 0) - reference_cost(kind, arguments, 2, 1))
    best = minimize_scalar(
        lambda share: reference_cost(kind, arguments, 2, share) + fee * share,
        bounds=(0, 1),
        options={"xatol": 1e-6},
    )
    model = planned([make(kind, UNEVEN, arguments)], [fee], seed=2)
    solution = dr.solve(model)
    assert solution.certified and solution.objective == pytest.approx(best.fun, abs=2e-5)
    schedule = solution.schedule(model.flex[0, 0])
    moved = schedule.enrolled * (schedule.power.sum(axis=0) - schedule.fleet.baseline())
    assert schedule.enrolled == pytest.approx(model.share[0].value)
    assert model.flex[0, 0].profile() == pytest.approx(schedule.fleet.baseline() + moved, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Binary])
@settings(max_examples=2)
@given(
    seed=st.integers(0, 10**6),
    fees=st.lists(st.sampled_from([0, 3, 10, 30, 999]), min_size=2, max_size=2),
)
def test_segments_over_weighted_days_on_every_route(columns, domain, seed, fees):
    def loads(*kinds):
        return [make(kind, UNEVEN, draw(kind, UNEVEN, 2, seed)) for kind in kinds]

    arguments = [loads("car", "room"), loads("store", "taper")], fees, (5, 2), domain, seed
    expected, model = plain_optimum(planned(*arguments, device_level=True)), planned(*arguments)
    solution = dr.solve(model, mip_gap=1e-6)
    assert solution.certified and solution.objective == pytest.approx(expected, rel=2e-6, abs=1e-5)
    assert all(schedule.power.shape == (4, 7) for schedule in solution.schedules.values())
    assert plain_optimum(model) <= expected + 1e-6


def test_a_plain_solver_sees_scaled_rows_that_tighten_makes_exact():
    fleet = mixed(1)
    model = planned([fleet], [5])
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solution = dr.tighten(model)
    assert 0.01 < model.share[0].value < 0.99 and abs(model.rc[model.share[0]]) < 1e-4
    assert plain_optimum(model) == pytest.approx(solution.objective)
    for options in {"solver": HIGHS}, {}:
        stated = planned([fleet], [5], device_level=not options)
        assert dr.solve(stated, **options).objective == pytest.approx(solution.objective)
    model.share.fix(0)
    plain_optimum(model)
    assert model.flex[0, 0].profile() == pytest.approx(fleet.baseline(), abs=1e-6)


@pytest.mark.parametrize(("hours", "share"), [(1, 0), (1, 0.25), (2.5, 0.25)])
def test_a_number_scales_the_reserve(columns, hours, share):
    def most_reserve(**options):
        model = pyo.ConcreteModel()
        model.flex = dr.DemandResponse(loads=mixed(1), unit="kW", reserve_hours=hours, **options)
        model.cost = pyo.Objective(expr=model.flex.cost - sum(model.flex.down.values()))
        solution = dr.solve(model := pickle.loads(pickle.dumps(model.clone())))
        assert solution.certified
        assert_deliverable(solution.schedule(model.flex), hours)
        return solution.objective

    expected = share * most_reserve()
    assert most_reserve(enrolled=share) == pytest.approx(expected, abs=1e-5)
    assert most_reserve(enrolled=share, device_level=True) == pytest.approx(expected, abs=1e-5)


def test_the_share_that_a_limit_needs_is_found_or_blamed(columns):
    model = pyo.ConcreteModel()
    model.share = pyo.Var(bounds=(0, 1))
    cars = dr.DeferrableLoads(dr.Horizon(4), energy=4, max_power=4, count=10)
    model.flex = dr.DemandResponse(loads=cars, unit="kW", enrolled=model.share)
    model.flex.power.setub(16)
    model.cost = pyo.Objective(expr=model.share)
    assert dr.solve(model).objective == pytest.approx(0.6)
    model.share.setub(0.5)
    with pytest.raises(dr.InfeasibleError, match="flex by 4 kW"):
        dr.solve(model)
    model.share.setub(2)
    with pytest.raises(dr.InputError, match="share has the bounds 0 and 2"):
        dr.solve(model)


@pytest.mark.filterwarnings("ignore:keeping to one_way")
def test_loads_with_a_rule_keep_it(columns):
    model = planned([dr.DeferrableLoads(SIX, energy=[7, 5, 9], max_power=4, min_power=3)], [1.0])
    solution = dr.solve(model)
    assert solution.certified and solution.schedule(model.flex[0, 0]).power.any()
    assert model.share[0].value > 0 and solution.gap < 0.1


def test_a_nonlinear_model_chooses_a_share():
    pytest.importorskip("pyomo_pounce")
    model, linear = (planned([mixed(1)], [5]) for _ in range(2))
    model.gentle = pyo.Constraint(expr=pyo.exp(model.share[0]) <= 3)
    assert dr.solve(model, "pounce").objective == pytest.approx(
        dr.solve(linear).objective, rel=1e-4
    )


@pytest.mark.parametrize(
    ("loads", "share", "message"),
    [
        (mixed(0), lambda m: 1.2, "from 0 to 1, but is 1.2"),
        (mixed(0), lambda m: m.free, "free has the bounds None and None"),
        (mixed(0), lambda m: 2 * m.free, "a number or one variable"),
        (dr.aggregate(mixed(0)), 0.5, "not a bid"),
        (dr.FirmFleet([mixed(0)]), 0.5, "not a FirmFleet"),
    ],
)
def test_a_bad_share_is_refused(loads, share, message):
    model = pyo.ConcreteModel()
    model.free = pyo.Var()
    with pytest.raises(dr.InputError, match=message):
        model.flex = dr.DemandResponse(loads=loads, enrolled=share)
