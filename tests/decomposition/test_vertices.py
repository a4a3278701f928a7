"""Many loads that need an LP, and their vertices."""

import pickle
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from pyomo_dr.decomposition.columns import choice, vertices
from pyomo_dr.fleet.fleet import oracle_of
from pyomo_dr.fleet.replies import Reply
from tests import reference
from tests.fleets import KINDS, random_loads, tank
from tests.models import EIGHT, peak_shaving, plain_optimum

from benchmarks.horizons import site
from benchmarks.ramps import ramped_batteries

generated = pytest.mark.parametrize("columns", ["generated"], indirect=True)
pytestmark = pytest.mark.filterwarnings("ignore:.*charge and discharge at once")


@pytest.fixture(scope="module")
def batteries():
    return dr.Fleet(ramped_batteries(dr.Horizon(24), 12))


def shaving(fleet, **options):
    return site("peak", len(fleet), fleet.periods, ramps=True, loads=fleet, **options)


@generated
def test_a_peak_of_hundreds_of_megawatts_closes_in_a_few_rounds(columns, masters):
    """With bare weights for columns, HiGHS never finishes one of these rounds."""
    model = site("peak", 300, 24, ramps=True)
    solution = dr.solve(model, time_limit=60)
    assert masters == [["Vertex"]]
    assert solution.certified and solution.gap <= 1e-7 and solution.rounds <= 6


@generated
@settings(max_examples=6)
@given(
    kind=st.sampled_from(KINDS),
    seed=st.integers(0, 999),
    size=st.sampled_from([1e-3, 1, 1e4]),
    groups=st.sampled_from([1, 3, 400]),
)
def test_any_grouping_of_unequal_loads_gives_the_device_level_optimum(
    columns, kind, seed, size, groups
):
    ramped = random_loads(kind, EIGHT, 4, seed, ramp=True, size=size)
    fleet = dr.Fleet([ramped, tank(EIGHT), ramped])
    model = peak_shaving(fleet)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vertices, "GROUPS", groups)
        solution = dr.solve(model)
    expected = plain_optimum(peak_shaving(fleet, device_level=True))
    assert solution.certified and solution.objective == pytest.approx(expected, rel=1e-6)
    reference.assert_feasible(solution.schedule(model.flex))


@generated
def test_stores_that_flatten_a_day_take_few_rounds(columns, batteries):
    """In one group they take 70."""
    solution = dr.solve(shaving(batteries))
    expected = plain_optimum(shaving(batteries, device_level=True))
    assert solution.rounds <= 40 and solution.objective == pytest.approx(expected, rel=2e-7)


@generated
def test_vertices_do_not_depend_on_the_threads(columns, batteries, monkeypatch):
    answers = set()
    for threads in ("1", "3"):
        monkeypatch.setenv("PYOMO_DR_THREADS", threads)
        model = shaving(batteries)
        answers.add(dr.solve(model, max_rounds=6).schedule(model.flex).power.tobytes())
    assert len(answers) == 1


def test_a_reply_that_was_sent_to_a_worker_breaks_ties_as_it_would_at_home(batteries):
    first = Reply.at_baseline(oracle_of(batteries).layout.lps.shards[0])
    home = first.best_along(np.random.default_rng(0).normal(size=(1, 1, 25)))
    ties = np.eye(25)[None, [12]]
    sent = pickle.loads(pickle.dumps(home)).best_along(ties).profiles
    assert (sent == home.best_along(ties).profiles).all()
    assert (sent != first.best_along(ties).profiles).any()


@pytest.mark.filterwarnings("ignore:.*charge and discharge at once")
def test_ramp_limited_schedules_are_rebuilt_whatever_the_ties_among_prices(columns):
    cells = random_loads("storage", dr.Horizon(24, 1 / 12), 4, 3, ramp=True)
    model = peak_shaving(cells)
    model.miss = pyo.Var(range(24))
    signal = np.random.default_rng(2).integers(-3, 4, 24)
    model.track = pyo.Constraint(
        range(24), [1, -1], rule=lambda m, t, s: s * (m.flex.power[t] - signal[t]) <= m.miss[t]
    )
    model.cost.expr = sum(model.miss.values())
    reference.assert_feasible(dr.solve(model).schedule(model.flex))


def test_vertices_do_not_overstate_what_the_loads_lack(batteries, monkeypatch):
    model = shaving(batteries)
    model.peak.setub(0.8 * dr.solve(model).objective / 24)

    def lacking():
        with pytest.raises(dr.InfeasibleError) as error:
            dr.solve(model)
        return float(re.search(r"by (\S+) kW", str(error.value))[1])

    exact = lacking()
    monkeypatch.setattr(choice, "DIRECT_LPS", 2)
    assert lacking() == pytest.approx(exact, rel=0.011)


@generated
def test_a_schedule_pickles_before_it_is_read(columns):
    model = peak_shaving(dr.examples.batteries(EIGHT, 3, ramp=0.5))
    schedule = dr.solve(model).schedule(model.flex)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(schedule)).power, schedule.power)
