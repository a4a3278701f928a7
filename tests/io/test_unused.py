"""A column that a reader passes over is named, if it could have changed the result."""

import pandas as pd
import pytest

import pyomo_dr as dr

DAY = dr.Horizon(24, start="2025-02-03")
LOG = {"arrival": ["2025-02-03 07:00"], "departure": ["2025-02-03 12:00"], "energy": [9]}
TABLE = {"capacity": [8], "max_charge": [3], "max_discharge": [3], "initial": [4]}


def sessions(more, **options):
    return dr.read_sessions(pd.DataFrame(LOG | more), DAY, max_power=7, **options)


def stores(more, **options):
    return dr.read_loads(pd.DataFrame(TABLE | more), DAY, kind="storage", **options)


@pytest.mark.parametrize(
    ("read", "more"),
    [
        (sessions, {"Cable pulled": ["2025-02-03 16:30"]}),
        (sessions, {"Metered (kWh)": [11], "Limit kW": [3.7]}),
        (stores, {"Efficiency both ways (%)": [88]}),
        (stores, {"dischrage_efficiency": [0.9], "Reserve share": [0.1]}),
    ],
)
def test_one_warning_and_the_report_name_each(read, more):
    with pytest.warns(dr.PyomoDRWarning) as caught:
        loads = read(more)
    assert loads.report.unused == list(more)
    assert len(caught) == 1 and all(header in str(caught[0].message) for header in more)


@pytest.mark.parametrize(
    ("read", "more"),
    [
        (sessions, {"Street": ["Main St"], "Fee": [3.5], "Price per kWh": [0.3], "Bay": [4]}),
        (stores, {"Maker": ["Acme"]}),
    ],
)
def test_columns_that_could_change_nothing_are_not_named(read, more):
    assert read(more).report.unused == []


def test_naming_the_columns_ends_the_warning_but_not_the_report():
    cars = sessions({"Cable pulled": ["2025-02-03 16:30"]}, columns={"departure": "Cable pulled"})
    assert cars.departure.tolist() == [16.5] and cars.report.unused == ["departure"]


def test_dates_with_the_day_before_the_month_get_a_hint():
    days = [f"2025-{day}-02 " for day in (12, 13, 14)]
    log = {"arrival": [d + "07:00" for d in days], "departure": [d + "12:00" for d in days]}
    with (
        pytest.warns(dr.PyomoDRWarning, match="day and month"),
        pytest.raises(dr.InputError, match="no session touches"),
    ):
        dr.read_sessions(pd.DataFrame(log).assign(energy=9), DAY, max_power=7)
