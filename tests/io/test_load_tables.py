import numpy as np
import pandas as pd
import pytest

import pyomo_dr as dr

DAY = dr.Horizon(24, 1, "2024-03-14")
CELLS = pd.DataFrame({"capacity": [10, 5], "max_charge": 3, "max_discharge": 3, "initial": 1})


def test_storage_with_units_defaults_and_a_bad_row(tmp_path):
    path = tmp_path / "cells.csv"
    path.write_text(
        "ID;Capacity (Wh);Max charge [W];MAX_DISCHARGE;initial;Charge efficiency (%);"
        "retention;ramp;departure\n"
        "a;10 000;3000;2,5;1;95;99,5%;;14.03.2024 06:30\n"
        "b;5000;2000;2;0;;1;1,5;\n"
        "c;;2000;2;0;90;1;;\n"
    )
    with pytest.warns(dr.PyomoDRWarning, match=r"line 4 \(capacity is missing"):
        cells = dr.read_loads(path, DAY, kind="storage", final=0.5)
    expected = dr.StorageLoads(
        DAY,
        capacity=[10, 5],
        max_charge=[3, 2],
        max_discharge=[2.5, 2],
        initial=[1, 0],
        final=0.5,
        charge_efficiency=[0.95, 1],
        retention=[0.995, 1],
        ramp=[np.inf, 1.5],
        departure=[6.5, 24],
    )
    assert cells.ids == ("a", "b")
    np.testing.assert_allclose(dr.aggregate(cells).b, dr.aggregate(expected).b, atol=1e-9)


def test_a_row_of_totals_is_no_load():
    frame = pd.concat([CELLS, CELLS.sum().to_frame("Total").T]).rename_axis("name")
    with pytest.warns(dr.PyomoDRWarning, match="row of totals"):
        assert len(dr.read_loads(frame, DAY, kind="storage")) == 2


def test_the_other_kinds():
    rooms = pd.DataFrame(
        {
            "resistance": [2, 3],
            "capacitance": 2,
            "rated_power": 5,
            "COP": 2.5,
            "setpoint (°C)": 22,
            "deadband": 1,
        }
    )
    by_argument = dr.read_loads(rooms, DAY, kind="thermostatic", ambient=np.full(24, 32))
    by_column = dr.read_loads(rooms.assign(ambient=32), DAY, kind="thermostatic")
    for loads in (by_argument, by_column):
        np.testing.assert_allclose(dr.Fleet(loads).baseline(), 10 / 5 + 10 / 7.5)
    pumps = dr.read_loads(pd.DataFrame({"max_power_MW": [1, 2]}), DAY, kind="power_limited")
    assert dr.Fleet(pumps).support(np.eye(24)[0]) == 3000
    cars = dr.read_loads(
        pd.DataFrame({"energy": [4], "arrival": [3]}), DAY, kind="deferrable", max_power=2
    )
    assert dr.Fleet(cars).baseline()[2:6].tolist() == [0, 2, 2, 0]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (CELLS.drop(columns="initial"), {}, "no column for initial"),
        (CELLS.assign(capacity=[10, -5]), {}, "load 'row 1': capacity"),
        (CELLS, {"initial": 2}, "both a column and an argument"),
        (CELLS, {"colour": 2}, "take no colour"),
        (CELLS, {"columns": {"size": "capacity"}}, "columns= names size"),
        (CELLS, {"columns": {"final": "end"}}, r"no column for final \('end'\)"),
        (CELLS.rename(columns={"initial": "initial (%)"}), {}, "is in '%'"),
    ],
)
def test_errors(frame, options, message):
    with pytest.raises(dr.InputError, match=message):
        dr.read_loads(frame, DAY, kind="storage", **options)
