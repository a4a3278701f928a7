import io
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests.fleets import KINDS, everything, random_loads

SIX = dr.Horizon(6)


@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), rows=st.sampled_from(["shared", "union", "windows"]))
def test_the_aggregate_contains_every_sum_of_feasible_profiles_and_touches_them(seed, rows):
    fleet, rng = everything(SIX, seed), np.random.default_rng(seed)
    bid = dr.aggregate(fleet, rows=rows)
    loads = [member._projection(i) for member in fleet.members for i in range(len(member))]
    sums = sum(load.maximizers(rng.normal(size=(20, 6))) for load in loads)  # each its own way
    assert bid.contains(sums).all()
    np.testing.assert_allclose(sum(load.support(bid.A) for load in loads), bid.b, atol=1e-6)


def test_shared_rows_do_not_grow_with_the_fleet_but_the_union_does():
    few, many = dr.examples.coolers(SIX, 10), dr.examples.coolers(SIX, 500)
    assert len(dr.aggregate(few).b) == len(dr.aggregate(many).b) == 12 + 3 * 10
    assert len(dr.aggregate(few, rows="union").b) == 12 + 10 * 10


def test_windows_hold_every_run_and_own_rows_are_used_as_given():
    cells = dr.examples.batteries(SIX, 3)
    assert len(dr.aggregate(cells, rows="windows").b) == 6 * 7
    rows = [[2.0, 0, 0, 0, 0, 0]] * 2
    bid = dr.aggregate(cells, rows=rows)
    assert bid.A.tolist() == rows
    assert bid.b[0] == pytest.approx(2 * dr.aggregate(cells).bounds()[1][0])


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("storage", "v2g")])
def test_one_ramp_limited_load_aggregates_to_itself(kind):
    load, directions = (
        random_loads(kind, SIX, 1, 5, ramp=True),
        np.random.default_rng(0).normal(size=(9, 6)),
    )
    np.testing.assert_allclose(
        dr.aggregate(load).support(directions), dr.Fleet(load).support(directions), atol=1e-6
    )


@pytest.mark.parametrize("size", [1, 1e6])
def test_aggregates_can_be_aggregated_again(size):
    parts = [
        random_loads(kind, SIX, 5, 1, size=size) for kind in ("deferrable", "storage", "cooling")
    ]
    nested, direct = dr.aggregate([dr.aggregate(part) for part in parts]), dr.aggregate(parts)
    assert nested.horizon == SIX
    assert (nested.support(direct.A) >= direct.b - 1e-7 * size).all()
    np.testing.assert_allclose(nested.bounds(), direct.bounds(), atol=1e-6 * size)


def test_no_coefficient_is_small_enough_for_a_solver_to_drop():
    rooms = random_loads("cooling", dr.Horizon(48), 4, 0, fast_leak=True)
    bid = dr.aggregate(rooms)
    assert np.abs(bid.A[bid.A != 0]).min() > 1e-9
    assert (dr.Fleet(rooms).support(bid.A) <= bid.b + 1e-11).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda cars: dr.Fleet([cars, dr.examples.vehicles(dr.Horizon(6, 0.5), 1)]),
            "member 1.*0.5 h",
        ),
        (lambda cars: dr.Fleet([cars, dr.VertexHull([[1, 2]])]), "member 1.*2 periods"),
        (lambda cars: dr.Fleet([cars, "pump"]), r"loads\[1\] must be"),
        (lambda cars: dr.Fleet([]), "no loads"),
        (lambda cars: dr.aggregate(cars, rows="all"), "rows must be one of"),
        (lambda cars: dr.aggregate(cars, rows=np.ones((2, 5))), r"rows must have shape"),
        (lambda cars: dr.Fleet(cars).support([np.nan] * 6), "must be finite"),
        (
            lambda _: dr.aggregate(dr.examples.vehicles(dr.Horizon(672), 1), rows="windows"),
            "over the limit",
        ),
    ],
)
def test_bad_fleets_and_rows_are_refused(make, message):
    with pytest.raises(dr.InputError, match=message):
        make(dr.examples.vehicles(SIX, 2))


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("pyomo_dr.fleet.runners.PROGRESS_DELAY", 0)
    dr.aggregate(dr.examples.vehicles(SIX, 20))
    assert ("20 loads" in screen.getvalue()) == terminal
