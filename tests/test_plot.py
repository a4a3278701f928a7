import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pyomo_dr as dr
from tests.hosts.test_reserve import two_batteries

TWO = dr.Horizon(2, 0.5)
CARS = dr.DeferrableLoads(TWO, energy=[1000, 500], max_power=[2000, 600])


@pytest.fixture
def ax():
    return Figure().subplots()


def test_two_periods_draws_the_three_sets(ax):
    box = dr.PowerLimitedLoads(TWO, max_power=[[1000, 2000]])
    assert (
        dr.plot.two_periods(
            box, inner=dr.VertexHull([[0, 0], [500, 0], [0, 500]]), unit="MW", ax=ax
        )
        is ax
    )
    corners = {patch.get_label(): patch.get_xy().max(axis=0).tolist() for patch in ax.patches}
    assert corners == {"Outer": [1, 2], "Exact": [1, 2], "Inner": [0.5, 0.5]}
    assert ax.get_xlabel() == "Power in period 0 (MW)"


def test_envelopes(ax):
    band, baseline, dispatch = dr.plot.power_envelope(CARS, [1000, 2000], ax=ax).patches
    np.testing.assert_allclose(
        [band.get_data().baseline, band.get_data().values], [[400, 400], [2600, 2600]]
    )
    np.testing.assert_allclose(
        [baseline.get_data().values, dispatch.get_data().values], [[2600, 400], [1000, 2000]]
    )
    energy = dr.plot.energy_envelope(
        dr.aggregate(CARS), [1000, 2000], unit="MW", ax=Figure().subplots()
    )
    np.testing.assert_allclose(energy.lines[-1].get_xydata(), [[0, 0], [0.5, 0.5], [1, 1.5]])
    assert energy.get_ylabel().endswith("(MWh)")


@pytest.mark.parametrize(
    ("buses", "labels"), [(2, ["Bus 0", "Bus 1"]), (9, ["Range of 9 buses", "Median"])]
)
def test_prices(buses, labels, ax):
    dr.plot.prices(pd.DataFrame(np.ones((2, buses))), TWO, ax=ax)
    assert ax.get_legend_handles_labels()[1] == labels


def test_schedules(ax):
    schedule = dr.disaggregate(CARS, [2600, 400])
    drawn = dr.plot.schedules(schedule, ax=ax).collections[0].get_array()
    np.testing.assert_allclose(drawn, [[2000, 0], [600, 400]], atol=1e-9)
    with pytest.raises(dr.InputError, match="no load of this fleet has a temperature"):
        dr.plot.schedules(schedule, "temperature", ax=ax)


def test_gains_counts_every_load_and_keeps_an_outlier_from_squeezing_the_rest(ax):
    table = pd.DataFrame({"gain": [*np.linspace(-1, 3, 199), 500]})
    bars = dr.plot.gains(table, bins=4, ax=ax).patches
    assert [bar.get_height() for bar in bars] == [50, 49, 50, 51]
    assert bars[-1].get_x() + bars[-1].get_width() == pytest.approx(3)
    with pytest.raises(dr.InputError, match="table of Schedule"):
        dr.plot.gains(np.ones(3), ax=ax)


@pytest.mark.parametrize(
    ("periods", "start", "labels"),
    [
        (24, "2025-03-03 10:00", ["12:00", "16:00", "20:00", "00:00", "04:00", "08:00"]),
        (72, "2025-03-03", ["Mon 00:00", "Mon 12:00", "Tue 00:00"]),
        (168, "2025-03-03", ["03 Mar", "04 Mar"]),
    ],
)
def test_a_horizon_with_a_start_shows_the_clock(periods, start, labels):
    ax = dr.plot.prices(np.ones(periods), dr.Horizon(periods, start=start), ax=Figure().subplots())
    shown = [tick.get_text() for tick in ax.get_xticklabels() if tick.get_position()[0] >= 0]
    assert shown[: len(labels)] == labels


def test_the_band_of_reserve_lies_around_the_plan():
    model = two_batteries()
    schedule = dr.solve(model).schedule(model.flex)
    down, up, plan = (
        p.get_data().values for p in dr.plot.reserve(schedule, ax=Figure().subplots()).patches
    )
    assert (plan - up)[1] == pytest.approx(3) and down - plan == pytest.approx(
        schedule.down.sum(axis=0)
    )
