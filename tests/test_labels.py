"""Every public function lines up a Series or a DataFrame by the same rule."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import pyomo_dr as dr

NIGHT = dr.Horizon(4, start=pd.Timestamp("2025-10-26 01:00", tz="Europe/Rome"))  # 02:00 comes twice
VALUES = np.array([1.0, 4.0, 2.0, 3.0])
PUMPS = dr.PowerLimitedLoads(NIGHT, max_power=[9, 5], ids=["well", "pool"])
FLEET, ONE = dr.Fleet(PUMPS), np.ones((2, 4))


def taken(prices, horizon):
    """Return the value that each period gets."""
    return dr.PowerLimitedLoads(horizon, max_power=prices).max_power[0]


def cut_row(a):
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=PUMPS, unit="kW")
    row = model.flex.add_cut((a, 1.0))
    return [term.args[0] for term in row.body.args]


def drawn(plot, *arguments):
    return plot(*arguments, ax=Figure().subplots()).patches[-1].get_data().values


USES = {
    "a load's argument": lambda v: (
        dr.CurtailableLoads(
            NIGHT, demand=[VALUES], curtail_cost=v[None] if isinstance(v, np.ndarray) else v
        ).curtail_cost
    ),
    "settle": lambda v: dr.Schedule.of(PUMPS, [VALUES, VALUES]).settle(v).bill,
    "disaggregate": lambda v: dr.disaggregate(PUMPS, v).delivered,
    "a fleet's support": lambda v: FLEET.support(v * [1, 1, 1, 1] - 2.5),
    "extreme_profiles": lambda v: FLEET.extreme_profiles(v - 2.5),
    "a bid's support": lambda v: dr.VertexHull([VALUES], NIGHT).support(v),
    "contains": lambda v: dr.VertexHull([VALUES], NIGHT).contains(v),
    "prices=": lambda v: dr.aggregate(PUMPS, prices=v).A,
    "rows=": lambda v: dr.aggregate(PUMPS, rows=v).A,
    "add_cut": cut_row,
    "load_scale": lambda v: dr.build_dcopf(dr.examples.pjm5(), NIGHT, load_scale=v).demand[2],
    "plot.prices": lambda v: drawn(dr.plot.prices, v, NIGHT),
    "plot.power_envelope": lambda v: drawn(dr.plot.power_envelope, PUMPS, v),
}


@pytest.mark.parametrize("use", USES)
def test_every_function_goes_by_the_times(use):
    backwards = pd.Series(VALUES, NIGHT.index())[::-1]
    np.testing.assert_allclose(USES[use](backwards), USES[use](VALUES))


INDEXES = {
    "in UTC": lambda times: times.tz_convert("UTC"),
    "objects with two offsets": lambda times: pd.Index(
        [pd.Timestamp(time.isoformat()) for time in times], dtype=object
    ),
    "datetimes": lambda times: pd.Index(list(times.to_pydatetime()), dtype=object),
    "text": lambda times: pd.Index([time.isoformat(" ") for time in times]),
    "intervals": lambda times: pd.IntervalIndex.from_arrays(times, times + pd.Timedelta("1h")),
    "the local clock": lambda times: times.tz_localize(None),
    "seconds": lambda times: times.as_unit("s"),
}


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize("order", [1, -1])
def test_whatever_the_type_of_the_index(kind, order):
    times = pd.date_range("2025-10-26", periods=7, freq="h", tz="Europe/Rome")
    series = pd.Series([7, *VALUES, 8, 9], INDEXES[kind](times))
    assert taken(series.iloc[::order], NIGHT).tolist() == VALUES.tolist()


def test_dates_and_period_numbers():
    days = dr.Horizon(2, 24, "2025-03-02")
    dates = pd.date_range("2025-03-01", periods=3)
    for index in dates.date, dates.to_period("D"), dates.strftime("%Y-%m-%d"):
        assert taken(pd.Series([1, 2, 3], index)[::-1], days).tolist() == [2, 3]
    for first in (0, 1):
        assert (
            dr.disaggregate(PUMPS, pd.Series(VALUES, first + np.arange(4))[::-1]).delivered[0] == 1
        )


@given(st.lists(st.integers(1, 6), min_size=1, max_size=5), st.integers(0, 9), st.integers(0, 99))
def test_a_long_step_gets_the_mean(quarters, late, seed):
    times = pd.date_range("2025-05-05", periods=48, freq="15min")
    values = np.random.default_rng(seed).uniform(0, 9, 48)
    horizon = dr.Horizon(len(quarters), np.array(quarters) / 4, times[late])
    means = [part.mean() for part in np.split(values[late:], np.cumsum(quarters))[:-1]]
    np.testing.assert_allclose(taken(pd.Series(values, times)[::-1], horizon), means)


def test_a_flaw_matters_only_inside_the_horizon():
    times = pd.date_range("2025-01-01", periods=96, freq="h")
    series = pd.Series(np.arange(96.0), times).astype(object)
    series.iloc[30] = "n/a"
    flawed = pd.concat([series.drop(times[55]), series[[times[75]]], pd.Series(1, [pd.NaT])])
    assert taken(flawed, dr.Horizon(2, 12, times[0])).tolist() == [5.5, 17.5]
    causes = {24: "must be a number", 48: "no single value for 2025-01-03 07", 72: "several values"}
    for start, cause in causes.items():
        with pytest.raises(dr.InputError, match=cause):
            taken(flawed, dr.Horizon(2, 12, times[start]))
    with pytest.raises(dr.InputError, match="no single value for 2025-01-05 00"):
        taken(series, dr.Horizon(2, [1, 4], times[93]))


@pytest.mark.parametrize("ids", [["well", "pool"], [1, 0], ["2025-01-02", "2025-01-01"]])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_table_of_schedules_goes_by_id_and_time(ids, transposed):
    if transposed and ids[0] == "2025-01-02":
        ids = ["b", "a"]
    cells = dr.StorageLoads(NIGHT, capacity=50, max_charge=9, max_discharge=0, initial=0, ids=ids)
    power = np.array([VALUES, 2 * VALUES])
    table = dr.Schedule.of(cells, power).table().sort_index().iloc[:, ::-1]
    assert (dr.Schedule.of(cells, table.T if transposed else table).power == power).all()
    past = table.iloc[:, 2:]
    later = dr.Fleet(cells).after(past.T if transposed else past)
    assert later.members[0].initial.tolist() == [5, 10]


def test_a_table_of_other_loads_warns():
    table = pd.DataFrame(ONE, ["well", "pond"])
    with pytest.warns(dr.PyomoDRWarning, match="labelled well, pond, but ids well, pool"):
        dr.Schedule.of(PUMPS, table)


def test_a_bids_arrays_go_by_their_labels():
    profiles = pd.DataFrame([VALUES, 2 * VALUES], ["low", "high"], NIGHT.index()).iloc[:, ::-1]
    hull = dr.VertexHull(profiles, NIGHT, costs=pd.Series({"high": 7, "low": 3}))
    assert (hull.profiles[0].tolist(), hull.costs.tolist()) == (VALUES.tolist(), [3, 7])
    rows = dr.Polytope(profiles, pd.Series({"high": 7, "low": 3}), NIGHT)
    assert (rows.A[0].tolist(), rows.b.tolist()) == (VALUES.tolist(), [3, 7])
