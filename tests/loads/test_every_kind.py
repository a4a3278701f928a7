"""What every kind of load must pass. A new kind joins by one line in `tests/kinds.py`."""

import doctest
import inspect
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests.kinds import CONVEX_ARRAYS, KINDS, Equations, drawn, made, replayed_cost

pytestmark = pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
EVEN, UNEVEN = dr.Horizon(7, 1.5), dr.Horizon(7, [1, 1, 2, 0.5, 3, 1, 2])
ROLLABLE = [kind for kind in KINDS if kind != "Pyomo block"]
CLASSES = sorted({kind.make for kind in KINDS.values() if inspect.isclass(kind.make)}, key=str)


def seeded(test):
    return settings(max_examples=3)(given(seed=st.integers(0, 10**6))(test))


class Sample:
    """A few loads of one kind, and prices in $/kWh that may be negative."""

    def __init__(self, kind, seed, count=2):
        self.kind, self.rng = kind, np.random.default_rng(seed)
        self.horizon = EVEN if kind == "appliance" or seed % 2 else UNEVEN
        self.arguments = drawn(kind, self.horizon, count, seed)
        self.loads = made(kind, self.horizon, self.arguments)
        self.fleet, self.prices = dr.Fleet(self.loads), self.rng.uniform(-0.1, 0.3, 7)

    def least(self, i, weights, with_cost=True):
        lp = Equations(self.horizon)
        power = lp.add(self.kind, self.arguments, i)
        lp.cost = lp.sum((with_cost, lp.cost), *zip(weights, power, strict=False))
        return lp.least()


def bills(schedule, prices):
    return schedule.power @ (prices * schedule.fleet.horizon.steps) + schedule.cost


def test_every_public_kind_and_argument_is_drawn():
    public = {getattr(dr, name) for name in dr.__all__ if name.endswith(("Loads", "Sites"))}
    assert public == set(CLASSES)
    for cls in CLASSES:
        names = {
            name for kind in KINDS if KINDS[kind].make is cls for name in drawn(kind, EVEN, 2, 0)
        }
        assert set(inspect.signature(cls).parameters) - names == {
            "horizon",
            "count",
            "ids",
            "on_infeasible",
        }


@pytest.mark.parametrize("kind", KINDS)
@seeded
def test_the_best_answer_is_that_of_the_tests_own_lp(kind, seed):
    sample = Sample(kind, seed)
    best = [sample.least(i, sample.prices * sample.horizon.steps) for i in range(2)]
    assert bills(sample.fleet.respond(sample.prices), sample.prices) == pytest.approx(
        best, abs=2e-4
    )


@pytest.mark.parametrize("kind", KINDS)
@seeded
def test_a_simulated_schedule_has_the_states_and_the_cost_of_that_lp(kind, seed):
    sample = Sample(kind, seed)
    for power in sample.fleet.baselines(), sample.fleet.respond(sample.prices).power:
        schedule = dr.Schedule.of(sample.fleet, power)
        names = "state_of_charge", "temperature", "mass_temperature"
        states = {name: getattr(schedule, name)[1] for name in names}
        cost = replayed_cost(kind, sample.horizon, sample.arguments, 1, power[1], states)
        assert schedule.cost[1] == pytest.approx(cost, abs=1e-4)


@pytest.mark.parametrize("kind", CONVEX_ARRAYS)
def test_the_lanes_give_the_answers_of_highs(kind, request):
    def answers():
        sample = Sample(kind, 4, count=3)
        plan = sample.fleet.respond(sample.prices)
        again = dr.Schedule.of(sample.fleet, plan.power)
        bill, outer = bills(again, sample.prices), dr.aggregate(sample.fleet)
        return np.concatenate([bill, outer.b, [sample.fleet.baseline_cost()]])

    by_highs = answers()
    request.getfixturevalue("lanes")
    assert answers() == pytest.approx(by_highs, abs=2e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_the_pyomo_block_has_that_optimum_too(kind):
    sample, model = Sample(kind, 5), pyo.ConcreteModel()
    weights = sample.prices * sample.horizon.steps
    model.flex = dr.DemandResponse(loads=sample.fleet, unit="kW", device_level=True)
    model.cost = pyo.Objective(expr=pyo.sum_product(weights, model.flex.power) + model.flex.cost)
    best = sum(sample.least(i, weights) for i in range(2))
    assert dr.solve(model, mip_gap=1e-8).objective == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("kind", ROLLABLE)
@seeded
def test_following_a_plan_and_planning_again_costs_the_same(kind, seed):
    sample, gone = Sample(kind, seed), 1 + seed % 5
    plan = sample.fleet.respond(sample.prices)
    rest, later = sample.fleet.after(plan, periods=gone), sample.prices[gone:]
    planned = bills(dr.Schedule.of(rest, plan.power[:, gone:]), later)
    assert bills(rest.respond(later), later) == pytest.approx(planned, abs=2e-4)
    if (
        not plan.simultaneous.any()
        and "cyclic" not in kind
        and kind not in ("home", "shop", "building")
    ):
        so_far = dr.Schedule.of(sample.fleet.first(gone), plan.power[:, :gone])
        total = bills(so_far, sample.prices[:gone]) + planned
        assert total == pytest.approx(bills(plan, sample.prices), abs=2e-4)


@pytest.mark.parametrize("kind", CONVEX_ARRAYS)
@seeded
def test_a_window_holds_just_the_starts_of_the_feasible_profiles(kind, seed):
    sample = Sample(kind, seed)
    weights = sample.rng.normal(size=1 + seed % 6)
    least = sum(sample.least(i, weights, with_cost=False) for i in range(2))
    for window in sample.fleet.first(len(weights)), sample.fleet.first(6).first(len(weights)):
        assert -window.support(-weights) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("kind", CONVEX_ARRAYS)
def test_identical_loads_get_identical_schedules(kind, columns):
    first, second = (Sample(kind, 3, count=1).loads for _ in range(2))
    model = pyo.ConcreteModel()
    model.flex, model.peak = dr.DemandResponse(loads=[first, second], unit="kW"), pyo.Var()
    model.above = pyo.Constraint(
        range(7), rule=lambda m, t: m.peak >= m.flex.power[t] + 9 * (t % 2)
    )
    model.cost = pyo.Objective(expr=model.peak + model.flex.cost)
    power = dr.solve(model).schedule(model.flex).power
    assert (power[0] == power[1]).all()


RATINGS = "max_power", "max_charge", "max_discharge", "rated_power", "heating_power", "max_import"


@pytest.mark.parametrize("kind", ROLLABLE)
@seeded
def test_a_clipping_loop_survives_any_power_and_keeps_every_rating(kind, seed):
    sample = Sample(kind, seed)
    fleet, rng = sample.fleet, sample.rng
    with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):
        for t in range(0, 6, 2):
            plan = fleet.first(3).respond(sample.prices[t : t + 3])
            metered = plan.power[:, :2] * rng.choice([0, 1, 1.1], (2, 2)) + rng.normal(
                0, 0.01, (2, 2)
            )
            fleet = fleet.after(metered, on_infeasible="clip")
        assert fleet.respond(1).power.shape == (2, 1)
    for name in (name for name in RATINGS if hasattr(sample.loads, name)):
        assert (getattr(fleet.members[0], name) == getattr(sample.loads, name)[:, -1:]).all()


@pytest.mark.parametrize("kind", [kind for kind in CONVEX_ARRAYS if "power" not in kind])
def test_behind_a_weak_fuse_the_services_give_way_and_not_the_fuse(kind):
    loads = Sample(kind, 1).loads
    fuse = 0.2 if isinstance(loads, dr.Sites) else 0.0
    demand = -loads.demand.sum(axis=0, keepdims=True) if fuse else 0.0  # which nothing can ease
    with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):
        site = dr.Sites(
            EVEN, loads=[loads], site=[[0, 0]], demand=demand, max_import=fuse, on_infeasible="clip"
        )
    assert (site.max_import == fuse).all() and not loads.clipped
    assert dr.Fleet(site).respond(-1.0).power.max() <= fuse + 1e-6


VARIABLES = {
    "car": "x",
    "store with costs": "charge discharge energy",
    "soft room": "x temperature below_band above_band",
    "building": "heating cooling temperature mass_temperature",
    "shiftable": "x lead below_demand",
    "curtailable": "x",
    "home": "solar_used imported exported loads0_charge loads1_x loads2_heating",
    "appliance": "start",
    "one-way store": "charges",
    "car with a least power": "on last done",
}


@pytest.mark.parametrize("kind", VARIABLES)
def test_the_variables_keep_their_released_names(kind):
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=Sample(kind, 1).loads, device_level=True)
    names = {variable.local_name for variable in model.flex.device[0].component_objects(pyo.Var)}
    assert set(VARIABLES[kind].split()) <= names


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_a_kind_shows_its_arguments_and_little_else(cls):
    loads = Sample(next(name for name, kind in KINDS.items() if kind.make is cls), 1).loads
    others = {name for name in dir(loads) if name[0] != "_"} - {p.name for p in cls.PARAMETERS}
    assert len(others) <= 17
    assert sum(base.__module__.startswith("pyomo_dr.loads") for base in cls.__mro__) <= 4
    assert all(f"\n{name} : " in cls.__doc__ for name in inspect.signature(cls).parameters)
    examples = doctest.DocTestFinder().find(cls, globs={"dr": dr})
    results = [doctest.DocTestRunner().run(example) for example in examples]
    assert sum(result.attempted for result in results) and not any(
        result.failed for result in results
    )
