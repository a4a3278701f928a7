"""Firm fleets, against an LP over every scenario's loads that has none of the package's code."""

import pickle
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import pyomo_dr as dr
from pyomo_dr.steps.firm import shift
from pyomo_dr.steps.firm.scenarios import Scenarios
from tests import reference
from tests.fleets import KINDS, random_loads
from tests.models import EIGHT, HIGHS, commitment, congested, peak_shaving, plain_optimum, supplied
from tests.real import UNEVEN, real_loads

pytestmark = pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
PRICES = dr.examples.prices(EIGHT)


def days(count, seed=0, kinds=("deferrable", "storage", "cooling"), **options):
    return [
        dr.Fleet([random_loads(kind, EIGHT, 3, 100 * seed + s, **options) for kind in kinds])
        for s in range(count)
    ]


linear_program = cache(reference.linear_program)


def best_shift(fleets, prices, fixed=None):
    """Return the least `prices @ shift` that all the fleets can deliver; inf if not `fixed`."""
    blocks, links, sides, bounds = [], [], [], []
    for fleet in fleets:
        lps = [linear_program(m, i) for m in fleet.members for i in range(len(m))]
        blocks += [problem["A_eq"] for _, problem in lps]
        sides += [problem["b_eq"] for _, problem in lps]
        bounds += [problem["bounds"] for _, problem in lps]
        links.append(sparse.hstack([power for power, _ in lps]))
    shifts = -sparse.vstack([sparse.eye_array(len(prices))] * len(fleets))
    matrix = sparse.block_array(
        [[sparse.block_diag(blocks), None], [sparse.block_diag(links), shifts]]
    )
    own = [(-np.inf, np.inf)] * len(prices) if fixed is None else np.c_[fixed - 1e-5, fixed + 1e-5]
    result = linprog(
        np.r_[np.zeros(matrix.shape[1] - len(prices)), prices],
        A_eq=matrix,
        b_eq=np.concatenate([*sides, *(fleet.baseline() for fleet in fleets)]),
        bounds=np.vstack([*bounds, own]),
    )
    assert result.status in (0, 2), result.message
    return result.fun if result.status == 0 else np.inf


def able(fleets, firm, profile):
    wanted = profile - firm.baseline()
    return [s for s, fleet in enumerate(fleets) if best_shift([fleet], PRICES, wanted) < np.inf]


def bill(loads, prices=PRICES, **options):
    model = peak_shaving(loads, **options)
    model.cost.expr = sum(price * model.flex.power[t] for t, price in enumerate(prices))
    return model


@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_that_of_all_the_scenarios_loads(kind, columns):
    fleets = days(5, kinds=[kind, "deferrable"])
    firm = dr.FirmFleet(fleets)
    np.testing.assert_allclose(firm.baseline(), np.mean([f.baseline() for f in fleets], axis=0))
    model = bill(firm)
    solution = dr.solve(model)
    expected = PRICES @ firm.baseline() + best_shift(fleets, PRICES)
    assert (solution.status, solution.certified) == ("optimal", True)
    assert solution.objective == pytest.approx(expected, rel=1e-6)
    assert solution.served(model.flex) == able(fleets, firm, model.flex.profile()) == [*range(5)]
    assert len(list(model.flex.component_data_objects(pyo.Var))) == 8
    np.testing.assert_allclose(solution.schedule(model.flex).power, [model.flex.profile()])
    np.testing.assert_allclose(solution.prices(model.flex) * 3, PRICES)


@settings(max_examples=2)
@given(seed=st.integers(0, 999), needed=st.integers(3, 5))
def test_with_scenarios_left_out_the_true_optimum_lies_within_the_gap(seed, needed):
    fleets = days(6, seed, kinds=["deferrable", "storage"])
    firm = dr.FirmFleet(fleets, needed / 6)
    prices = np.random.default_rng(seed).uniform(20, 90, 8)
    model, at_baseline = bill(firm, prices), prices @ firm.baseline()
    solution = dr.solve(model)
    true = at_baseline + min(best_shift(kept, prices) for kept in combinations(fleets, needed))
    assert solution.bound - 1e-4 <= true <= solution.objective + 1e-4
    assert solution.objective <= at_baseline + best_shift(fleets, prices) + 1e-4
    assert (solution.status == "optimal") == (solution.gap <= 1e-7)
    assert solution.certified and solution.status in ("optimal", "locally optimal")
    served = solution.served(model.flex)
    assert len(served) >= needed and served == able(fleets, firm, model.flex.profile())
    exact = dr.solve(bill(firm, prices, device_level=True), mip_gap=0)
    assert exact.certified and exact.objective == pytest.approx(true, rel=1e-6)


def cars(*energies):
    two = dr.Horizon(2)
    return {
        f"day {s}": dr.DeferrableLoads(two, energy=e, max_power=50) for s, e in enumerate(energies)
    }


@pytest.mark.parametrize(("reliability", "moved"), [(1, 1), (0.8, 1), (0.6, 7), (0.4, 8)])
def test_the_smallest_days_are_left_out_even_if_they_bind_alike(reliability, moved):
    firm = dr.FirmFleet(cars(9, 1, 8, 1, 7), reliability)
    model = bill(firm, [3, 1])
    solution = dr.solve(model)
    np.testing.assert_allclose(model.flex.profile(), [5.2 - moved, moved], atol=1e-7)
    assert solution.status == "optimal"
    assert solution.served(model.flex) == [
        name for name, day in firm.scenarios.items() if day.baseline()[0] >= moved
    ]


def test_a_model_that_not_all_scenarios_suit_is_served_by_some_or_blames_the_block():
    def needing(kilowatts, reliability):
        model = bill(dr.FirmFleet(cars(9, 1, 8, 2, 7), reliability), [1, 3])
        model.flex.power[1].setlb(kilowatts)
        return model

    model = needing(6, 0.6)
    assert dr.solve(model).served(model.flex) == ["day 0", "day 2", "day 4"]
    for model in needing(6, 1), needing(7.5, 0.6):
        with pytest.raises(dr.InfeasibleError, match="too few scenarios") as error:
            dr.solve(model)
        assert error.value.fleets == ("flex",)
    model.above[0] = model.peak >= 1
    model.peak.setub(0)
    with pytest.raises(dr.InfeasibleError) as error:
        dr.solve(model)
    assert error.value.fleets == ()


@pytest.mark.parametrize("costs", ["linear", "quadratic"])
def test_in_the_dcopf_beside_certain_loads_and_another_firm_fleet(costs):
    first, second = (dr.FirmFleet(days(3, seed, size=800)) for seed in (1, 2))
    cells = random_loads("storage", EIGHT, 2, 9, size=800, ramp=True)
    fleets = {2: [first, cells, second], 4: first}
    model = congested(fleets, costs)
    solution = dr.solve(model)
    devices = dr.solve(congested(fleets, costs, device_level=True))
    assert solution.certified and devices.certified
    assert solution.objective == pytest.approx(devices.objective, rel=1e-6)
    schedule = solution.schedule(model.demand_response[2])
    assert schedule.served == [(name, s) for name in ("0:firm", "2:firm") for s in range(3)]
    for row, firm in (0, first), (3, second):
        assert able(list(firm.scenarios.values()), firm, schedule.power[row]) == [0, 1, 2]
    assert plain_optimum(congested(fleets)) <= dr.solve(congested(fleets)).objective + 1e-6


@pytest.mark.parametrize("solver", [None, HIGHS])
def test_in_an_integer_model(solver):
    firm = dr.FirmFleet(days(3, kinds=["deferrable", "storage"]))
    solution = dr.solve(commitment(firm), solver, mip_gap=1e-6)
    expected = plain_optimum(commitment(firm, device_level=True))
    assert solution.certified and solution.objective == pytest.approx(expected, rel=1e-5)


def test_the_shift_does_not_depend_on_the_threads(columns, monkeypatch):
    answers = set()
    for threads in ("1", "3"):
        monkeypatch.setenv("PYOMO_DR_THREADS", threads)
        model = bill(dr.FirmFleet(days(shift.BATCH + 2), reliability=0.9))
        solution = dr.solve(model)
        answers.add((model.flex.profile().tobytes(), solution.bound))
    assert len(answers) == 1


@pytest.mark.parametrize("cuts", [0, 100])
def test_the_cost_is_the_mean_baseline_cost_and_the_most_that_a_scenario_adds(cuts, monkeypatch):
    monkeypatch.setattr(shift, "CUTS", cuts)
    kinds = "storage", "shiftable", "deferrable"
    fleets = [dr.Fleet([real_loads(kind, UNEVEN, 2, s) for kind in kinds]) for s in range(3)]
    firm = dr.FirmFleet(fleets)
    model = supplied(firm, count=6)
    solution = dr.solve(model)
    expected = plain_optimum(supplied(firm, count=6, device_level=True))
    assert solution.certified and solution.objective == pytest.approx(expected, rel=1e-6)
    moved = model.flex.profile() - firm.baseline()
    added = [
        dr.disaggregate(f, f.baseline() + moved).total_cost - f.baseline_cost() for f in fleets
    ]
    cost = np.mean([f.baseline_cost() for f in fleets]) + max(added)
    assert model.flex.cost.value == pytest.approx(cost, abs=1e-5)
    assert solution.schedule(model.flex).cost == pytest.approx([cost], abs=1e-5)
    assert dr.disaggregate(firm, model.flex.profile()).total_cost == pytest.approx(cost, abs=1e-4)
    assert plain_optimum(supplied(firm, count=6)) <= expected + 1e-6
    hull = dr.inner_hull(firm, np.linspace(0.05, 0.5, 8), scenarios=2)
    assert plain_optimum(supplied(hull, count=6)) >= expected - 1e-6


@pytest.mark.parametrize("reliability", [1, 0.6])
def test_the_outer_bid_holds_every_firm_profile_and_the_inner_one_only_those(reliability):
    fleets = days(3, 3, kinds=["deferrable", "storage"])
    firm, needed = dr.FirmFleet(fleets, reliability), round(3 * reliability)
    outer, hull = dr.aggregate(firm), dr.inner_hull(firm, PRICES, error=0.5, scenarios=4)
    low, high = firm.bounds()
    for direction in np.random.default_rng(0).normal(size=(2, 8)):
        moved = -min(best_shift(kept, -direction) for kept in combinations(fleets, needed))
        true = direction @ firm.baseline() + moved
        profile = firm.extreme_profiles(direction)
        assert direction @ profile - 1e-5 <= true <= firm.support(direction) + 1e-5
        assert reliability < 1 or firm.support(direction) == pytest.approx(true, abs=1e-5)
        assert outer.support(direction) >= true - 1e-5 and outer.contains(profile)
        assert (low - 1e-6 <= profile).all() and (profile <= high + 1e-6).all()
    assert hull.support(-PRICES) > -PRICES @ firm.baseline() + 1
    for profile in (*hull.profiles[:3], hull.profiles.mean(axis=0)):
        assert len(able(fleets, firm, profile)) >= needed


def test_tighten_gives_a_plain_solver_the_firm_optimum():
    model = peak_shaving(dr.FirmFleet(days(4, 5)))
    assert dr.tighten(model).objective == pytest.approx(plain_optimum(model), rel=1e-6)


def test_a_long_horizon():
    fleets = [dr.examples.mixed_fleet(dr.Horizon(200), 3, s) for s in range(2)]
    firm, prices = dr.FirmFleet(fleets), dr.examples.prices(dr.Horizon(200))
    model = bill(firm, prices)
    expected = prices @ firm.baseline() + best_shift(fleets, prices)
    assert dr.solve(model).objective == pytest.approx(expected, rel=1e-6)
    assert dr.aggregate(firm).contains(model.flex.profile())


def test_disaggregate_says_which_scenarios_serve_or_gives_a_cut():
    firm = dr.FirmFleet(cars(9, 1, 8, 2, 7), 0.6)
    met = dr.disaggregate(firm, firm.baseline() + np.array([-6, 6]))
    assert met.met and met.served == ["day 0", "day 2", "day 4"]
    missed = dr.disaggregate(firm, firm.baseline() + np.array([-8, 8]))
    np.testing.assert_allclose(missed.shortfall, [-1, 1], atol=1e-4)
    assert missed.cut.a @ missed.requested > missed.cut.b >= missed.cut.a @ missed.delivered - 1e-6
    with pytest.raises(dr.InputError, match="only 2 scenarios can deliver"):
        dr.Schedule.of(firm, [missed.requested])


def test_missed_is_the_share_of_the_shift_that_a_day_lacks():
    firm, others = dr.FirmFleet(cars(9, 5)), cars(4, 3, 0, 20)
    profile = firm.baseline() + np.array([-4, 4])
    np.testing.assert_allclose(firm.missed(profile, list(others.values())), [0, 0.25, 1, 0])
    pd.testing.assert_index_equal(firm.missed(profile, others).index, pd.Index(list(others)))
    assert not firm.missed(firm.baseline(), others).any()


def test_out_of_time_the_dispatch_is_still_firm(columns):
    fleets = days(6, 7)
    model = bill(firm := dr.FirmFleet(fleets, 0.5))
    solution = dr.solve(model, max_rounds=1)
    assert (solution.status, solution.certified) == ("limit", True)
    assert len(able(fleets, firm, model.flex.profile())) >= 3


def test_a_shift_that_too_few_scenarios_serve_is_not_certified(monkeypatch):
    model = bill(dr.FirmFleet(cars(9, 1, 8, 2, 7), 0.8), [3, 1])
    monkeypatch.setattr(shift.Shift, "spare", property(lambda self: self.kept.sum() - 2))
    monkeypatch.setattr(Scenarios, "common", lambda _, reach: reach.max(axis=0))
    with pytest.warns(dr.PyomoDRWarning, match="only 2 scenarios can deliver the shift"):
        assert not dr.solve(model).certified


def test_a_model_with_a_firm_fleet_can_be_pickled_and_cloned():
    model = congested({4: dr.FirmFleet(days(3, size=500), 0.6)})
    expected = dr.solve(model).objective
    for copy in pickle.loads(pickle.dumps(model)), model.clone():
        assert dr.solve(copy).objective == pytest.approx(expected)


def on(horizon):
    return dr.DeferrableLoads(horizon, energy=1, max_power=1)


def test_scenarios_may_be_of_different_dates():
    dated = [on(dr.Horizon(4, start=f"2024-05-0{day} 06:00")) for day in (1, 2)]
    assert dr.FirmFleet(dated).horizon == dr.Horizon(4)
    assert dr.FirmFleet([dated[0], on(dr.Horizon(4))]).horizon == dated[0].horizon


@pytest.mark.parametrize(
    ("scenarios", "reliability", "message"),
    [
        ([on(EIGHT)] * 5, 0.9, "0.9 needs at least 10 scenarios.* there are 5"),
        ([on(EIGHT)] * 5, 90, "a share, at most 1; got 90"),
        ([on(EIGHT)] * 5, 0, "reliability must be a positive number"),
        ([], 1, "scenarios is empty"),
        (dr.Fleet(on(EIGHT)), 1, "a list or a dict of fleets; got Fleet"),
        ({"a": on(EIGHT), "b": 3}, 1, "scenario b: loads must be"),
        ([on(EIGHT), on(dr.Horizon(4))], 1, "scenario 1 has 4 periods, but scenario 0 has 8"),
        ([on(EIGHT), on(dr.Horizon(8))], 1, "mismatched horizons: scenario 1 has 8 periods of 1 h"),
        ([on(dr.Horizon(4, start=f"2024-05-01 0{h}:00")) for h in (0, 6)], 1, "1 starts at 06:00"),
        ([dr.FirmFleet([on(EIGHT)])], 1, "scenario 0 holds a FirmFleet"),
        ([dr.examples.vehicles(EIGHT, 2, min_power=2)], 1, "scenario 0 has loads with one_way"),
    ],
)
def test_bad_scenarios_are_named(scenarios, reliability, message):
    with pytest.raises(dr.InputError, match=message):
        dr.FirmFleet(scenarios, reliability)


def test_other_misuse_is_named():
    firm = dr.FirmFleet([on(EIGHT)])
    with pytest.raises(dr.InputError, match="scenario 0 has 4 periods, but the firm fleet has 8"):
        firm.missed(firm.baseline(), [on(dr.Horizon(4))])
    with pytest.raises(dr.InputError, match=r"FirmFleet.* cannot be rolled"):
        firm.first(2)
    with pytest.raises(dr.InputError, match="solver= cannot answer for a FirmFleet"):
        dr.aggregate(firm, solver=HIGHS)
    model = bill(on(EIGHT))
    with pytest.raises(dr.InputError, match="holds no FirmFleet"):
        dr.solve(model).served(model.flex)
