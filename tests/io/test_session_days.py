from datetime import date

import numpy as np
import pandas as pd
import pytest

import pyomo_dr as dr

DAY = dr.Horizon(24)
ROWS = [
    ("2024-03-29 08:00", "2024-03-29 12:00", 10),
    ("2024-03-29 18:00", "2024-03-30 06:00", 24),
    ("2024-04-02 09:30", "2024-04-02 11:00", 6),
]


def read(rows=ROWS, day=DAY, **options):
    log = pd.DataFrame(rows, columns=["arrival", "departure", "energy"])
    return dr.read_session_days(log, day, max_power=7, **options)


def energies(days):
    return {str(when): loads.energy.round(9).tolist() for when, loads in days.items()}


def test_each_date_gets_its_sessions_and_shares_the_nights():
    days = read(scale=2)
    assert energies(days) == {"2024-03-29": [20, 24], "2024-03-30": [24], "2024-04-02": [12]}
    morning = days[date(2024, 3, 30)]
    assert (morning.ids, morning.arrival[0], morning.max_power[0, 0]) == (("row 1",), -6, 14)
    assert morning.horizon == DAY and morning.report.used == 3


def test_a_day_may_start_at_noon_or_be_longer_or_shorter():
    noon = dr.Horizon(24, start="2000-01-01 12:00")
    assert energies(read(day=noon)) == {"2024-03-28": [10], "2024-03-29": [24], "2024-04-01": [6]}
    assert energies(read(ROWS[:2], dr.Horizon(36))) == {"2024-03-29": [10, 24], "2024-03-30": [12]}
    early = read(day=dr.Horizon(7))
    assert energies(early) == {"2024-03-30": [12]} and early[date(2024, 3, 30)].report.outside == 2


def test_days_keep_to_the_local_clock_over_a_change():
    rows = [(f"{d} 07:00Z", f"{d} 09:00Z", 5) for d in ("2024-03-30", "2024-03-31", "2024-10-28")]
    days = read(rows, timezone="Europe/Oslo")
    assert {str(d): loads.arrival[0] for d, loads in days.items()} == {
        "2024-03-30": 8,
        "2024-03-31": 9,
        "2024-10-28": 8,
    }


def test_infeasible_sessions_name_their_date_or_warn_once():
    rows = [
        *ROWS,
        ("2024-03-29 13:00", "2024-03-29 14:00", 9),
        ("2024-04-05 13:00", "2024-04-05 14:00", 8),
    ]
    with pytest.raises(dr.InputError, match=r"on 2024-03-29: .*'row 3'"):
        read(rows)
    with pytest.warns(dr.PyomoDRWarning, match="clipped 2 session.*'row 3', 'row 4'") as said:
        assert energies(read(rows, on_infeasible="clip"))["2024-04-05"] == [7]
    assert len(said) == 1
    with pytest.warns(dr.PyomoDRWarning, match="dropped 2 session"):
        days = read(rows, on_infeasible="drop")
    assert energies(days) == energies(read()) and days[date(2024, 3, 29)].dropped == ["row 3"]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([("08:00", "12:00", 5)], {}, "the log has no dates"),
        ([("2024-03-29 08:00", "2024-03-29 07:00", 5)], {}, "no row is usable"),
        (ROWS[:1], {"day": dr.Horizon(2)}, "on no date does a session touch"),
        (ROWS, {"pool_days": True}, "takes no pool_days"),
    ],
)
def test_bad_input_is_named(rows, options, message):
    with pytest.raises(dr.InputError, match=message):
        read(rows, **options)


@pytest.mark.filterwarnings("ignore::pyomo_dr.PyomoDRWarning")
@pytest.mark.parametrize("name", ["acn_jpl.csv.gz", "norway_residential.csv"])
def test_real_days_are_those_of_read_sessions(name, data):
    path, options = data / "ev_sessions" / name, {"max_power": 7.2, "on_infeasible": "clip"}
    days = dr.read_session_days(path, DAY, **options)
    for when in list(days)[40:100:30]:
        alone = dr.read_sessions(path, dr.Horizon(24, start=when), **options)
        assert days[when].ids == alone.ids
        np.testing.assert_allclose(days[when].energy, alone.energy, atol=1e-9)
        np.testing.assert_allclose(days[when].arrival, alone.arrival, atol=1e-9)
    pooled = dr.read_sessions(path, DAY, pool_days=True, **options)
    assert sum(loads.energy.sum() for loads in days.values()) == pytest.approx(pooled.energy.sum())
