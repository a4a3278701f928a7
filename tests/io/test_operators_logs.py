"""Logs with the headers of common exports. The rows are made up."""

import json
from contextlib import nullcontext
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest

import pyomo_dr as dr

DAYS = dr.Horizon(96, 1, "2023-06-20")
# The second stay spans two nights, which times of day alone cannot say.
STAYS = [
    (datetime(2023, 6, 20, 7, 30), datetime(2023, 6, 20, 16, 0), 9.5),
    (datetime(2023, 6, 21, 19, 15), datetime(2023, 6, 23, 6, 45), 31.0),
]
ARRIVALS, DEPARTURES = [7.5, 43.25], [16, 78.75]
HOUR = timedelta(hours=1)


def clock(length):
    return f"{length // HOUR}:{length.seconds // 60 % 60:02}:00"


def read(tmp_path, header, row, horizon=DAYS, stays=STAYS, **options):
    (tmp_path / "log").write_text("\n".join([header, *(row(*stay) for stay in stays)]), "utf-8")
    return dr.read_sessions(tmp_path / "log", horizon, **({"max_power": 11} | options))


def assert_right(cars):
    np.testing.assert_allclose(
        [cars.arrival, cars.departure, cars.energy], [ARRIVALS, DEPARTURES, [9.5, 31]]
    )


EXPORTS = {
    "UK council": (
        "CP ID,Start Date,Start Time,End Date,End Time,Total kWh",
        lambda a, d, e: f"7,{a:%d/%m/%Y,%H:%M},{d:%d/%m/%Y,%H:%M},{e}",
    ),
    "dates stamped at midnight": (
        "Start Date,Start Time,End Date,End Time,Total kWh",
        lambda a, d, e: f"{a:%Y-%m-%dT00:00:00Z,%H:%M},{d:%Y-%m-%dT00:00:00Z,%H:%M},{e}",
    ),
    "DfT": (
        "ChargingEvent,CPID,StartDate,StartTime,EndDate,EndTime,EnergySupplied,PluginDuration",
        lambda a, d, e: f"1,AB1,{a:%Y-%m-%d,%H:%M:%S},{d:%Y-%m-%d,%H:%M:%S},{e},{(d - a) / HOUR}",
    ),
    "one date, and a duration": (
        "Date,Start,End,Duration (min),kWh",
        lambda a, d, e: f"{a:%d.%m.%Y,%H:%M},{d:%H:%M},{60 * (d - a) / HOUR:.0f},{e}",
    ),
    "whole stamps beside a date": (
        "Start Date,Start Time,End Time,Energy",
        lambda a, d, e: f"{a:%Y-%m-%d},{a},{d},{e}",
    ),
    "ChargePoint": (
        "Start Date,Start Time Zone,End Date,End Time Zone,Total Duration (hh:mm:ss),"
        "Charging Time (hh:mm:ss),Energy (kWh)",
        lambda a, d, e: f"{a:%m/%d/%Y %H:%M},PDT,{d:%m/%d/%Y %H:%M},PDT,{clock(d - a)},1:00:00,{e}",
    ),
    "ChargePoint without an end": (
        "Start_Date___Time,Total_Duration__hh_mm_ss_,Charging_Time__hh_mm_ss_,Energy__kWh_",
        lambda a, d, e: f"{a},{clock(d - a)},1:00:00,{e}",
    ),
    "ElaadNL without a stop": (
        "TransactionId,Started,ConnectedTime,ChargeTime,TotalEnergy",
        lambda a, d, e: f"1,{a},{(d - a) / HOUR},1.5,{e}",
    ),
    "evcc": (
        "Created,Finished,Charging point,Vehicle,Meter start (kWh),Energy (kWh),Duration",
        lambda a, d, e: f"{a},{d},Garage,e-Golf,100,{e},2h5m0s",
    ),
    "evcc in German": (
        "Startzeit;Endzeit;Ladepunkt;Energie (kWh);Ladedauer",
        lambda a, d, e: f"{a};{d};Garage;{str(e).replace('.', ',')};2h5m0s",
    ),
    "French": (
        "Date de début;Heure de début;Date de fin;Heure de fin;Énergie consommée (Wh)",
        lambda a, d, e: f"{a:%d/%m/%Y;%Hh%M};{d:%d/%m/%Y;%Hh%M};{1000 * e:.0f}",
    ),
    "French duration": (
        "Début;Durée;Énergie en kWh",
        lambda a, d, e: f"{a:%d/%m/%Y %H:%M};{clock(d - a)[:-3].replace(':', 'h')};{e}",
    ),
    "a zone in a column": (
        "start,end,energy,Time zone",
        lambda a, d, e: f"{a - 2 * HOUR}Z,{d - 2 * HOUR}Z,{e},Europe/Paris",
    ),
    "a zone in the header": (
        "start (Pacific Time),end (UTC),energy",
        lambda a, d, e: f"{a},{d + 7 * HOUR},{e}",
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_needs_no_arguments(name, tmp_path):
    unused = pytest.warns(dr.PyomoDRWarning, match="did not use 'Meter start")
    with unused if name == "evcc" else nullcontext():
        assert_right(read(tmp_path, *EXPORTS[name]))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("UTCTransactionStart,UTCTransactionStop,TotalEnergy", "{a},{d},{e}"),
        ("start_utc,end_utc,energy", "{a},{d},{e}"),
        ("start (GMT),end (GMT),energy", "{a},{d},{e}"),
        ("start,end,energy,timezone", "{a},{d},{e},UTC"),
    ],
)
def test_stamps_in_utc_move_to_the_given_zone(header, row, tmp_path):
    def in_utc(a, d, e):
        return row.format(a=a - 2 * HOUR, d=d - 2 * HOUR, e=e)

    assert_right(read(tmp_path, header, in_utc, timezone="Europe/Amsterdam"))


def test_acn_data_names_its_zone_in_a_field(tmp_path):
    records = [
        {
            "connectionTime": f"{a + 7 * HOUR:%a, %d %b %Y %H:%M:%S} GMT",
            "disconnectTime": f"{d + 7 * HOUR:%a, %d %b %Y %H:%M:%S} GMT",
            "kWhDelivered": e,
            "timezone": "America/Los_Angeles",
        }
        for a, d, e in STAYS
    ]
    (tmp_path / "log").write_text(json.dumps({"_items": records}))
    assert_right(dr.read_sessions(tmp_path / "log", DAYS, max_power=11))
    records[1]["timezone"] = "America/New_York"
    (tmp_path / "log").write_text(json.dumps(records))
    with pytest.raises(dr.InputError, match=r"several time zones.*timezone="):
        dr.read_sessions(tmp_path / "log", DAYS, max_power=11)


def test_typed_dates_times_and_durations():
    rows = [(pd.Timestamp(a.date()), time(a.hour, a.minute), d - a, e) for a, d, e in STAYS]
    frame = pd.DataFrame(rows, columns=["Start Date", "Start Time", "Duration", "Energy"])
    cars = dr.read_sessions(frame, DAYS, max_power=11)
    assert_right(cars)
    assert set(cars.report.columns.values()) == set(frame)


@pytest.mark.parametrize("columns", [None, {"departure": "Charging Time"}])
def test_a_charging_time_stands_in_with_a_warning(columns, tmp_path):
    with pytest.warns(dr.PyomoDRWarning, match="'Charging Time', stands in"):
        row = lambda a, d, e: f"{a},{clock(d - a)},{e}"  # noqa: E731
        assert_right(read(tmp_path, "Start,Charging Time,Energy", row, columns=columns))


def test_a_duration_of_no_unit_is_not_guessed(tmp_path):
    log = "start,duration,energy", lambda a, d, e: f"{a},{(d - a).total_seconds():.0f},{e}"
    with pytest.raises(dr.InputError, match=r"line 2: 'duration' is 30600 .*duration_unit="):
        read(tmp_path, *log)
    assert_right(read(tmp_path, *log, duration_unit="s"))


def test_times_of_day_are_never_read_beside_unknown_dates(tmp_path):
    log = (
        "Von,Bis,Start,End,Energy",
        lambda a, d, e: f"{a:%Y-%m-%d},{d:%Y-%m-%d},{a:%H:%M},{d:%H:%M},{e}",
    )
    with pytest.raises(dr.InputError, match=r"'Start' has times of day, and 'Von' has dates"):
        read(tmp_path, *log)
    assert_right(
        read(tmp_path, *log, columns={"arrival": ("Von", "Start"), "departure": ("Bis", "End")})
    )
    assert read(tmp_path, *log, columns={"arrival_date": None}).arrival.tolist() == [7.5, 19.25]


@pytest.mark.parametrize(
    "bad",
    [
        (STAYS[0][0], datetime(1970, 1, 1), 0),
        (datetime(1970, 1, 1), datetime(1970, 1, 1), 0),
        (datetime(1, 1, 1), datetime(1, 1, 1), 0),
        (datetime(2000, 1, 1), STAYS[0][1], 1),
        (datetime(2000, 1, 1, 8), datetime(2000, 1, 1, 9), 1),
        (datetime(2023, 6, 1, 9), datetime(2023, 6, 1, 8), 1),
    ],
)
def test_a_bad_row_does_not_move_the_default_start(bad, tmp_path):
    log = "start,end,energy", lambda *stay: ",".join(map(str, stay))
    with pytest.warns(dr.PyomoDRWarning, match="left out 1 of 5|1 sessions lie outside"):
        cars = read(tmp_path, *log, dr.Horizon(96), [*STAYS, bad, *STAYS])
    assert cars.arrival.tolist() == 2 * ARRIVALS


def test_a_long_log_reads_as_its_rows_do_one_by_one(tmp_path):
    rng = np.random.default_rng(0)
    arrivals = [STAYS[0][0] + timedelta(seconds=int(s)) for s in rng.integers(200_000, size=900)]
    stays = [(a, a + 3 * HOUR, round(rng.uniform(0, 9), 2)) for a in arrivals]
    stays[600] = (*stays[600][:2], " 2500 Wh")
    cars = read(tmp_path, "start;end;energy", lambda *stay: ";".join(map(str, stay)), stays=stays)
    np.testing.assert_allclose(cars.arrival, [(a - DAYS.start) / HOUR for a in arrivals])
    assert cars.energy.tolist() == pytest.approx(
        [2.5 if i == 600 else s[2] for i, s in enumerate(stays)]
    )
