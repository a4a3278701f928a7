"""Tables that could be read in a wrong way that looks right."""

import warnings
from datetime import date, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr

WEEK = dr.Horizon(168, start="2025-06-09")
CELL = {"kind": "storage", "capacity": 9, "max_charge": 3, "max_discharge": 3, "initial": 0}


def table(text):
    header, *rows = (line.strip().split(";") for line in text.strip().splitlines())
    return pd.DataFrame(rows, columns=header)


def stays(source, horizon=WEEK, **options):
    cars = dr.read_sessions(source, horizon, max_power=7, **options)
    return np.c_[cars.arrival, cars.departure].round(6).tolist()


def workbook(path, rows, formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, shown in formats.items():
        book.active[cell].number_format = shown
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Connect Time (min)", "150"), ("Connected", "2.5"), ("Plug-in time", "02:30:00")],
)
def test_a_length_of_stay_is_not_taken_for_the_arrival(header, cell):
    log = table(f"{header};Start;End;kWh\n{cell};2025-06-09 10:00;2025-06-09 12:30;5")
    with pytest.warns(
        dr.PyomoDRWarning, match=f"took 'Start' for the arrival, and not '{header[:7]}"
    ):
        assert stays(log) == [[10, 12.5]]
    assert stays(log, columns={"arrival": "Start"}) == [[10, 12.5]]


def test_of_two_columns_of_moments_the_one_taken_is_named_and_a_flag_is_no_rival():
    log = table("""Plug in;Start;Unplugged;End;kWh
        2025-06-09 10:00;2025-06-09 11:00;yes;2025-06-09 14:00;5""")
    with pytest.warns(dr.PyomoDRWarning) as said:
        assert stays(log) == [[10, 14]]
    assert len(said) == 1 and "Unplugged" not in str(said[0].message)
    assert "took 'Plug in' for the arrival, and not 'Start'" in str(said[0].message)


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        (
            "Duration",
            ["2:00", "7:00", "2:00"],
            "'Duration' disagrees .* in 1 of 3 rows, such as row 1",
        ),
        ("Charge time (min)", ["60", "120", "200"], "says 3.333 h, and they 2 h"),
        ("Parking duration", ["2:00", "2:00", "1:00"], "says 1 h, and they 2 h"),
        ("Parking duration", ["2:01", "n/a", "1:55"], None),
        ("Charge time (min)", ["60", "120", "5"], None),
    ],
)
def test_a_duration_is_checked_against_the_times(header, cells, message):
    log = table("Start;End;kWh" + "\n2025-06-09 10:00;2025-06-09 12:00;5" * 3).assign(
        **{header: cells}
    )
    with pytest.warns(dr.PyomoDRWarning, match=message) if message else warnings.catch_warnings():
        assert stays(log) == [[10, 12]] * 3


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            "2025-06-09 10:00;2025-06-09 12:00;5000",
            "too short for the energy in 'Energy' in 3 of 3",
        ),
        ("2025-06-09;2025-06-09;5", "no times of day in 'Start' and 'End'"),
    ],
)
def test_a_log_whose_energies_cannot_fit_says_why(row, message):
    with pytest.warns(dr.PyomoDRWarning, match=message), pytest.raises(dr.InputError):
        stays(table("Start;End;Energy" + f"\n{row}" * 3))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date;Start;End;kWh\n10.06.25;08:00;09:30;1", [[32, 33.5]]),
        ("Datum;Start time;End time;kWh\n10.06.25;08.05.24;09.11.24;1", [[32.09, 33.19]]),
        ("Start;End;kWh\n10.06.25 08:00;11.06.25 09:00;1", [[32, 57]]),
        ("Start;End;kWh\n10.06.25;12.06.25;1", [[24, 72]]),
        ("Start;End;kWh\n08.30.00;09.00.00;1", [[8.5, 9]]),
        (
            "Start date;Start time;End date;End time;kWh\n10.06.25;20:00;10.06.25;24:00;1",
            [[44, 48]],
        ),
        ("Date;Start;End;kWh\n10.06.25;24:00;02:00;1", [[48, 50]]),
        ("Date;Start;End;kWh\n10.06.25;00:00;24:00;1", [[24, 48]]),
        ("Start;End;kWh\n\u200e10.06.25 08:00;2025-06-10 24:00;\u200b1", [[32, 48]]),
    ],
)
def test_dotted_dates_and_the_end_of_a_day(text, expected):
    assert stays(table(text)) == expected


@pytest.mark.parametrize("shown", ["h:mm", "[h]:mm"])
def test_excels_24_hours_end_the_day(shown, tmp_path):
    day = date(2025, 6, 10)
    rows = [["Start date", "Start time", "End date", "End time", "kWh"], [day, 0.75, day, 1.0, 5]]
    assert stays(workbook(tmp_path, rows, {"B2": shown, "D2": shown})) == [[42, 48]]


def test_excels_elapsed_hours(tmp_path):
    rows = [["Start", "Duration", "kWh"], ["2025-06-09 10:00", 1.125, 5]]
    assert stays(workbook(tmp_path, rows, {"B2": "[h]:mm"})) == [[10, 37]]
    rows = [["Start", "End", "kWh"], [0.75, 2.25, 5]]
    assert stays(workbook(tmp_path, rows, {"A2": "[h]:mm", "B2": "[h]:mm"})) == [[18, 54]]
    rows = [["demand", "max power", "delay"], [1, 2, time(2)], [1, 2, timedelta(hours=30)]]
    assert dr.read_loads(workbook(tmp_path, rows, {}), WEEK, kind="shiftable").delay.tolist() == [
        2,
        30,
    ]


@pytest.mark.parametrize("header", ["charge efficiency", "charge efficiency (%)"])
def test_excels_percent_cells(header, tmp_path):
    book = workbook(tmp_path, [[header], [0.925], [1]], {"A2": "0.0%", "A3": "0%"})
    assert dr.read_loads(book, WEEK, **CELL).charge_efficiency.tolist() == [0.925, 1]


def test_a_percent_sign_that_is_only_shown_and_shares_under_a_percent_header(tmp_path):
    book = workbook(tmp_path, [["charge efficiency (%)"], [92]], {"A2": '0"%"'})
    assert dr.read_loads(book, WEEK, **CELL).charge_efficiency == pytest.approx([0.92])
    with pytest.warns(dr.PyomoDRWarning, match="as low as 0.0092"):
        dr.read_loads(pd.DataFrame({"charge efficiency (%)": [0.92]}), WEEK, **CELL)


@pytest.mark.parametrize("other", ["bus\xa07", "bus  7", "\uff42us 7"])
def test_ids_that_look_the_same_are_one_vehicle(other):
    log = table(f"""Vehicle;Start;End;kWh
        bus 7;2025-06-09 10:00;2025-06-09 12:00;5
        {other};2025-06-10 10:00;2025-06-10 12:00;5
        \ufeffbus 7\u200b;2025-06-11 10:00;2025-06-11 12:00;5""")
    with pytest.warns(dr.PyomoDRWarning, match="only by spaces or invisible marks are one vehicle"):
        assert dr.read_vehicles(log, WEEK, capacity=40, max_power=7).ids == ("bus 7",)


def test_ids_that_differ_only_by_case_stay_apart_with_a_warning():
    trips = {"vehicle": ["Van", "van."], "arrival": [0, 5], "departure": [2, 7], "trip": [0, 0]}
    with pytest.warns(dr.PyomoDRWarning, match="different vehicles: 'Van' and 'van"):
        assert len(dr.StorageLoads.from_stays(WEEK, trips, capacity=9, max_charge=3)) == 2


def test_a_dataframe_over_the_limit_is_refused_before_it_is_copied():
    huge = pd.DataFrame(
        np.broadcast_to(0.0, (10**9, 3)), columns=["Start", "End", "kWh"], copy=False
    )
    with pytest.raises(dr.InputError, match="the DataFrame: more than 5,000,000 rows"):
        stays(huge)


def random_log(rng):
    """Return two days of three cars' sessions. Some cross the edges of the day in between."""
    hours = np.sort(rng.uniform(-12, 36, (3, 6))).round(2)
    start, end = (
        pd.Timestamp("2025-06-10") + pd.to_timedelta(h.ravel(), unit="h")
        for h in (hours[:, ::2], hours[:, 1::2])
    )
    energy = rng.uniform(0, 2, 9) * np.diff(hours)[:, ::2].ravel()
    log = pd.DataFrame(
        {"Vehicle": np.repeat(list("abc"), 3), "Start": start, "End": end, "kWh": energy}
    )
    noon = {"Vehicle": "d", "Start": "2025-06-10 11:00", "End": "2025-06-10 13:00", "kWh": 1}
    return pd.DataFrame([*log.to_dict("records"), noon])


def load_table(kind, rng):
    """Return loads that have no energy to save: no leak, no surplus, and no band to drift in."""
    a, b, c = rng.uniform(1, 2, (3, 4))
    ends = {"arrival": 9 * a - 12, "departure": 20 * b}
    return {
        "deferrable": {"energy": 5 * c, "max_power": 7, "delay_cost": 0.01, **ends},
        "storage": {
            "capacity": 9,
            "max_charge": a,
            "max_discharge": b,
            "initial": c,
            "final": c + a,
            "charge_efficiency": b / 2,
            **ends,
        },
        "power_limited": {"min_power": a, "max_power": a + b},
        "shiftable": {"demand": a, "max_power": a + b, "delay": 3 * c, "advance": b},
        "curtailable": {"demand": a, "curtail_cost": b},
        "thermostatic": {
            "resistance": a,
            "capacitance": b,
            "rated_power": 9,
            "cop": 3,
            "setpoint": 21 + c,
            "deadband": 0,
            "ambient": 30,
        },
    }[kind]


KINDS = "deferrable", "storage", "power_limited", "shiftable", "curtailable", "thermostatic"
READERS = {
    "sessions": lambda day, rng: dr.read_sessions(random_log(rng), day, max_power=7),
    "pooled": lambda day, rng: dr.read_sessions(random_log(rng), day, max_power=7, pool_days=True),
    "days": lambda day, rng: [*dr.read_session_days(random_log(rng), day, max_power=7).values()],
    "vehicles": lambda day, rng: dr.read_vehicles(random_log(rng), day, capacity=99, max_power=7),
    "vehicles that feed back": lambda day, rng: dr.read_vehicles(
        random_log(rng), day, capacity=99, max_power=7, max_discharge=5, charge_efficiency=0.9
    ),
} | {
    kind: lambda day, rng, kind=kind: dr.read_loads(
        pd.DataFrame(load_table(kind, rng)), day, kind=kind
    )
    for kind in KINDS
}


@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=8)
@given(seed=st.integers(0, 9999), periods=st.sampled_from([8, 24]))
def test_a_flat_price_gives_no_gain(reader, seed, periods):
    day = dr.Horizon(periods, 24 / periods, "2025-06-10")
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(
        loads=READERS[reader](day, np.random.default_rng(seed)), unit="kW"
    )
    energy = day.step_hours * sum(model.flex.power.values())
    model.bill = pyo.Objective(expr=0.3 * energy + model.flex.cost)
    np.testing.assert_allclose(dr.solve(model).schedule(model.flex).settle(0.3).gain, 0, atol=1e-6)
