"""Labels that are times as text are read or refused. They never become positions or loads."""

import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr

HOURS = dr.Horizon(3, start="2025-04-03 10:00")
CAR = dr.Fleet(dr.DeferrableLoads(HOURS, energy=4, max_power=4))
FORMS = [
    " 2025-04-03T{}:00:00",
    "03.04.2025 {}:00",
    "03/04/2025 {}:00",
    "04/03/2025 {}:00",
    "3 Apr 2025 {}:00",
    "Thu, 03 Apr 2025 {}:00",
    "03.04.2025 {0}:00 - 03.04.2025 {0}:59",
    "{}:00",
]


@pytest.mark.parametrize("form", FORMS)
def test_a_series_goes_by_its_times_in_any_order(form):
    series = pd.Series([3.0, 2.0, 1.0], [form.format(hour) for hour in (12, 11, 10)])
    assert CAR.respond(series).power.tolist() == [[4, 0, 0]]
    assert dr.Sites(HOURS, demand=series).demand.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("form", ["2025-04-03 slot {}b", "2025-04-03 {}:00 XYZT"])
def test_a_label_that_cannot_be_read_is_shown_with_its_argument(form):
    series = pd.Series([3.0, 2.0, 1.0], [form.format(hour) for hour in (10, 11, 12)])
    with pytest.raises(dr.InputError, match=f"prices: the label '{form.format(10)}'"):
        CAR.respond(series)
    with pytest.raises(dr.InputError, match="demand: the label"):
        dr.Sites(HOURS, demand=series)


@pytest.mark.parametrize("as_label", [pd.Timestamp, str])
def test_a_time_set_must_agree_with_the_horizon(as_label):
    def block(stamps):
        model = pyo.ConcreteModel()
        model.T = pyo.Set(initialize=list(map(as_label, stamps)))
        model.flex = dr.DemandResponse(loads=CAR, time=model.T, unit="kW")

    block(HOURS.index())
    for wrong in HOURS.index() + pd.Timedelta(hours=5), pd.date_range(HOURS.start, periods=3):
        with pytest.warns(dr.PyomoDRWarning, match="time has the times .* matched by position"):
            block(wrong)
