import gzip
import json
import warnings
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import pyomo_dr as dr
from pyomo_dr import limits

DAY = dr.Horizon(24, 1, "2024-03-14")
STAYS = [
    (datetime(2024, 3, 14, 8, 30), datetime(2024, 3, 14, 17, 0), 12.5),
    (datetime(2024, 3, 14, 0, 15), datetime(2024, 3, 14, 12, 45), 7.25),
]


def text(
    header="arrival,departure,energy", time="%Y-%m-%d %H:%M", number=str, separator=",", shift=0
):
    def stamp(moment):
        moment += timedelta(hours=shift)
        return time(moment) if callable(time) else moment.strftime(time)

    rows = [separator.join([stamp(a), stamp(d), number(e)]) for a, d, e in STAYS]
    return "\n".join([header.replace(",", separator), *rows]) + "\n"


def read(tmp_path, content, horizon=DAY, **options):
    path = tmp_path / "log"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return dr.read_sessions(path, horizon, **({"max_power": 7} | options))


def assert_clean(cars):
    np.testing.assert_allclose(
        [cars.arrival, cars.departure, cars.energy], [[8.5, 0.25], [17, 12.75], [12.5, 7.25]]
    )


def comma(value):
    return str(value).replace(".", ",")


RECORDS = [{"Arrival": str(a), "Departure": str(d), "Energy": e} for a, d, e in STAYS]
OSLO = {"timezone": "Europe/Oslo"}
FORMS = {
    "clean": (text(), {}),
    "gzip": (gzip.compress(text().encode()), {}),
    **{
        name: (("Ladeøkter\n" + text()).encode(name), {})
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "old line ends": (text().replace("\n", "\r"), {}),
    "tabs": (text(separator="\t"), {}),
    "semicolons and commas": ("sep=;\n" + text(separator=";", number=comma), {}),
    "quoted commas": (text(number=lambda e: f' "{comma(e)}"'), {}),
    "titles and blanks": ("Report, March\n\n" + text().replace("\n", "\n,,\n\n"), {}),
    "other names": (text(" PLUG-IN time,Disconnect_Time,kWh Delivered"), {}),
    "Wh": (text("start,end,Energy [Wh]", number=lambda e: f'"{e * 1000:,.1f}"'), {}),
    "units in cells": (text(number=lambda e: f"{e * 1000}\xa0Wh"), {}),
    "wide digits": (text(number=lambda e: str(e).replace("5", "\uff15")), {}),
    "Wh joined": (text("start,end,energyWh", number=lambda e: str(e * 1000)), {}),
    "columns=": (
        text("a,b,c_wh", number=lambda e: str(e * 1000)),
        {"columns": {"arrival": "A", "departure": "b", "energy": "c_wh"}},
    ),
    "date and time apart": (
        text("d1,t1,d2,t2,energy", "%d.%m.%Y,%H:%M"),
        {"columns": {"arrival": ("d1", "t1"), "departure": ("d2", "t2")}},
    ),
    "day first": (text(time="%d/%m/%y %H:%M:%S"), {}),
    "month first": (text(time="%m/%d/%Y %I:%M %p"), {}),
    "year first": (text(time="%Y/%m/%d %H.%M"), {}),
    "month's name": (text(time='"%a, %B %d, %Y %I:%M %p"'), {}),
    "year 0024": (text(time="00%y-%m-%d %H:%M"), {}),
    "times alone": (text(time="%H:%M"), {}),
    "hours": (text(time=lambda m: str(m.hour + m.minute / 60)), {}),
    "Excel serials": (
        text(time=lambda m: str((m - datetime(1899, 12, 30)) / timedelta(days=1))),
        {},
    ),
    "local offset": (text(time="%Y-%m-%dT%H:%M-07:00"), {}),
    "UTC": (text(time="%Y-%m-%dT%H:%M:%SZ", shift=-1), OSLO),
    "UTC header": (text("start (UTC),end (UTC),energy", shift=-1), OSLO),
    "Unix": (text(time=lambda m: str((m - datetime(1970, 1, 1)).total_seconds()), shift=-1), OSLO),
    "GMT+2": (text(time="%d.%m.%Y %H:%M GMT+2", shift=1), OSLO),
    "named zone": (text(time="%Y-%m-%d %H:%M America/New_York", shift=-5), OSLO),
    "abbreviation": (text(time="%m/%d/%Y %I:%M %p EDT", shift=-5), OSLO),
    "IST": (text(time="%Y-%m-%d %H:%M IST"), {"timezone": "Asia/Kolkata"}),
    "JSON": (json.dumps(RECORDS), {}),
    "wrapped JSON": (json.dumps({"_meta": {}, "_items": RECORDS}), {}),
    "JSON lines": ("\n".join(map(json.dumps, RECORDS)), {}),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_fleet(name, tmp_path):
    content, options = FORMS[name]
    assert_clean(read(tmp_path, content, **options))


def test_excel_and_dataframes(tmp_path):
    frame = pd.DataFrame(STAYS, columns=["Start", "End", "Energy (kWh)"])
    assert_clean(dr.read_sessions(frame.set_index("Start"), DAY, max_power=7))
    aware = frame.assign(
        **{c: frame[c].dt.tz_localize("Europe/Oslo").dt.tz_convert("UTC") for c in ("Start", "End")}
    )
    assert_clean(
        dr.read_sessions(
            aware, dr.Horizon(24, 1, pd.Timestamp("2024-03-14", tz="Europe/Oslo")), max_power=7
        )
    )
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame({"note": ["cover"]}).to_excel(book, sheet_name="Cover")
        frame.to_excel(book, sheet_name="March", startrow=3)
        frame[:1].to_excel(book, sheet_name="April")
    with pytest.raises(dr.InputError, match="'March', 'April' all fit; choose with sheet="):
        dr.read_sessions(tmp_path / "log.xlsx", DAY, max_power=7)
    assert_clean(dr.read_sessions(tmp_path / "log.xlsx", DAY, max_power=7, sheet="March"))


HEAD = "arrival;departure;energy;id\n"


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (HEAD + "03/04/2024 08:00;03/04/2024 09:00;1", "line 2.*dayfirst=", {"dayfirst": True}, 1),
        (HEAD + "8:00;9:00;1,234", "line 2: '1,234' could be .*decimal=", {"decimal": ","}, 1.234),
        (HEAD + "8:00;9:00;1.234", "line 2: '1.234' could be .*decimal=", {"decimal": "."}, 1.234),
        (
            HEAD + "2024-10-27 02:30 Europe/Oslo;2024-10-27 04:00 Europe/Oslo;1",
            "line 2.*twice.*fold=",
            {"fold": 1},
            1,
        ),
        (HEAD + "2024-01-01 08:00Z;2024-01-01 12:00;1", "line 2.*timezone=", OSLO, 1),
        (
            HEAD + "2024-01-01 08:00 CST;2024-01-01 12:00 CST;1",
            "line 2.*timezone=",
            {"timezone": "America/Chicago"},
            1,
        ),
        (
            "arrival;departure;energy_kwh;energy_wh\n8;9;1;2000",
            "could each be energy.*columns=",
            {"columns": {"energy": "energy_wh"}},
            2,
        ),
        (
            "arrival;departure;strøm\n8;9;1",
            "no column for energy among .*'strøm'.*columns=",
            {"columns": {"energy": "strøm"}},
            1,
        ),
    ],
)
def test_an_ambiguous_file_names_the_argument_that_settles_it(
    content, message, options, expected, tmp_path
):
    with pytest.raises(dr.InputError, match=f"log: .*{message}"):
        read(tmp_path, content, dr.Horizon(24))
    assert read(tmp_path, content, dr.Horizon(24), **options).energy.tolist() == [expected]


@pytest.mark.parametrize(("date", "hours"), [("2024-03-31", 4), ("2024-10-27", 6)])
def test_a_stay_over_a_clock_change_has_its_true_length(date, hours, tmp_path):
    cars = read(tmp_path, HEAD + f"{date} 01:00;{date} 06:00;1", dr.Horizon(24, 1, date), **OSLO)
    assert (cars.arrival[0], cars.departure[0]) == (1, 1 + hours)


def test_unusable_rows_are_listed_by_line(tmp_path):
    rows = [
        "2024-03-14 08:00;NA;1",
        "soon;2024-03-14 09:00;1",
        "9;8;1",
        "8;9;-1",
        "8;9;many",
        "8;9;1;a;extra",
        "2024-03-31 02:30;2024-03-31 05:00;1",
        "Total;;99",
    ]
    with pytest.warns(
        dr.PyomoDRWarning, match=r"left out 8 of 10 rows.*line 3 \(departure is missing"
    ):
        cars = read(tmp_path, HEAD + "\n".join(["8;9;1", *rows, "30;31;1"]), **OSLO)
    assert (len(cars), cars.report.used, cars.report.outside) == (1, 1, 1)
    assert list(cars.report.unusable) == list(range(3, 11))
    assert "skipped" in cars.report.unusable[9]


def test_power_ids_and_scale(tmp_path):
    cars = read(
        tmp_path,
        "id,arrival,departure,energy,Power (W)\n007,8,9,1,3700\nb,8,9,2,\nb,8,9,2,\n",
        scale=10,
    )
    assert cars.ids == ("007", "b (line 3)", "b (line 4)")
    np.testing.assert_allclose(np.c_[cars.energy, cars.max_power], [[10, 37], [20, 70], [20, 70]])


def test_pooling_wraps_a_night_onto_the_morning(tmp_path):
    content = (
        HEAD + "2020-01-05 22:00;2020-01-06 06:00;8;night\n2021-07-01 09:00;2021-07-01 10:00;1;day"
    )
    cars = read(tmp_path, content, pool_days=True)
    assert dict(zip(cars.ids, cars.energy, strict=True)) == {
        "night (day -1)": 6,
        "night": 2,
        "day": 1,
    }
    with pytest.warns(dr.PyomoDRWarning, match="1 sessions lie outside .* 2020-01-05"):
        assert read(tmp_path, content, dr.Horizon(24)).energy.tolist() == [2]
    with pytest.raises(dr.InputError, match="no session touches the horizon"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no column for arrival"),
        (HEAD, "no rows"),
        (HEAD + '8;9;1;"a\n8;9;1;b\n8;9;1;c\n', "line 2: a quote opens"),
        ("arrival,departure,energy (kW)\n8,9,1", "is in 'kw'"),
        ('[{"arrival": 8', "not valid JSON"),
        (gzip.compress(text().encode(), mtime=0)[:-9], "gzip data is damaged"),
        (b"PK\x03\x04junk", "not a readable .xlsx"),
    ],
)
def test_unreadable_files(content, message, tmp_path):
    with pytest.raises(dr.InputError, match=message):
        read(tmp_path, content)


def test_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_ROWS", 1)
    with pytest.raises(dr.InputError, match="more than 1 rows"):
        read(tmp_path, text())
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(dr.InputError, match="larger than the limit"):
        read(tmp_path, gzip.compress(b" " * 10**6))


@pytest.mark.parametrize(
    ("name", "rows", "unusable", "column", "options"),
    [
        ("norway_residential.csv", 6878, 34, "El_kWh", {"sep": ";", "decimal": ","}),
        ("us_workplace.csv", 3395, 0, "kwhTotal", {}),
        ("acn_jpl.csv.gz", 6026, 0, "delivered_energy (kWh)", {}),
    ],
)
def test_real_logs_keep_their_energy_at_any_step(name, rows, unusable, column, options, data):
    path, energies = data / "ev_sessions" / name, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dr.PyomoDRWarning)
        for minutes in (5, 15, 60, 180):
            horizon = dr.Horizon(1440 // minutes, minutes / 60)
            cars = dr.read_sessions(
                path, horizon, max_power=7.2, pool_days=True, on_infeasible="clip"
            )
            energies.append(dr.Fleet(cars).support(np.full(horizon.periods, horizon.step_hours)))
    assert (cars.report.rows, len(cars.report.unusable)) == (rows, unusable)
    np.testing.assert_allclose(energies, energies[0], rtol=1e-10)
    logged = pd.read_csv(path, **options)[column].sum()
    assert 0.99 * logged < energies[0] <= logged + 1e-6  # less what is clipped or unusable


@pytest.mark.parametrize(
    ("name", "encoding", "options"),
    [("Bjørn", "cp1252", {}), ("Bjørn", "utf-16", {}), ("Łódź", "cp1250", {"encoding": "cp1250"})],
)
def test_ids_keep_their_letters(name, encoding, options, tmp_path):
    (tmp_path / "log.csv").write_text(HEAD + f"8:00;9:00;1;{name}", encoding)
    assert dr.read_sessions(tmp_path / "log.csv", DAY, max_power=7, **options).ids == (name,)
