"""A load with a count is as many loads."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dr as dr
from tests.homes import draw, make
from tests.hosts.test_reserve import market
from tests.loads.test_homes import UNEVEN, billed, tariff
from tests.loads.test_sites import FOUR, PRICES, solved
from tests.models import peak_shaving, plain_optimum

KINDS = ["car", "store", "room", "taper", "building"]


def both(kind, counts, seed):
    """Return loads with counts, and the same loads repeated."""
    arguments = draw(kind, UNEVEN, len(counts), seed)
    repeated = {name: np.repeat(value, counts, axis=0) for name, value in arguments.items()}
    return dr.Fleet(make(kind, UNEVEN, arguments | {"count": counts})), dr.Fleet(
        make(kind, UNEVEN, repeated)
    )


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6), counts=st.lists(st.integers(1, 4), min_size=3, max_size=3))
def test_a_whole_count_is_the_load_repeated(columns, kind, seed, counts):
    counted, repeated = both(kind, counts, seed)
    assert counted.baseline() == pytest.approx(repeated.baseline())
    model, expected = billed(counted, tariff(seed)), dr.solve(billed(repeated, tariff(seed)))
    solution = dr.solve(model)
    assert solution.certified and solution.objective == pytest.approx(expected.objective, abs=1e-5)
    schedule = solution.schedule(model.flex)
    again = dr.Schedule.of(repeated, np.repeat(schedule.power, counts, axis=0))
    assert again.delivered == pytest.approx(schedule.delivered)
    assert again.total_cost == pytest.approx(dr.Schedule.of(counted, schedule.power).total_cost)
    bills = schedule.settle(tariff(seed))
    assert (bills.gain * bills.get("count", 1)).sum() == pytest.approx(
        again.settle(tariff(seed)).gain.sum()
    )
    rest = counted.after(schedule, periods=2).first(3)
    assert rest.bounds()[1] == pytest.approx(
        repeated.after(again, periods=2).first(3).bounds()[1], abs=1e-5
    )


@pytest.mark.parametrize("kind", ["store", "room"])
def test_bids_reserve_firm_fleets_and_device_level_are_the_same(kind):
    fleets = both(kind, [3, 1, 4, 2], 1)
    bids = list(map(dr.aggregate, fleets))
    np.testing.assert_allclose(bids[0].A, bids[1].A, atol=1e-12)
    np.testing.assert_allclose(bids[0].b, bids[1].b, atol=1e-9)
    needs = np.full((2, 7), 9.0)
    expected = plain_optimum(market(fleets[1], 0.5, tariff(1), needs, device_level=True))
    for options in {}, {"device_level": True}:
        model = market(fleets[0], 0.5, tariff(1), needs, **options)
        solution = dr.solve(model)
        assert solution.certified and solution.objective == pytest.approx(expected)
        held = fleets[0].counts @ solution.schedule(model.flex).down
        assert held == pytest.approx([v.value for v in model.flex.down.values()], abs=1e-6)
    others = both(kind, [1, 2, 2, 5], 2)
    firm = [dr.FirmFleet(days).support(-tariff(1)) for days in zip(fleets, others, strict=True)]
    assert firm[0] == pytest.approx(firm[1], rel=1e-4)


def test_the_papers_batteries_count_rooms():
    room = {
        "resistance": [2, 3],
        "capacitance": 2,
        "rated_power": 5,
        "cop": 2.5,
        "setpoint": 22,
        "deadband": 1,
        "ambient": 30,
    }
    counted = dr.ThermostaticLoads(FOUR, **room, count=[2, 1])
    repeated = dr.ThermostaticLoads(FOUR, **room | {"resistance": [2, 2, 3]})
    for battery in dr.necessary_battery, dr.sufficient_battery, dr.mean_leak_aggregate:
        assert battery(counted).b == pytest.approx(battery(repeated).b)


def test_sites_their_loads_and_pyomo_loads_have_counts():
    vans = dr.DeferrableLoads(FOUR, energy=4, max_power=4, count=3)
    block = pyo.ConcreteModel()
    block.x = pyo.Var(range(4), bounds=(1, 2))
    pumps = dr.PyomoLoad(FOUR, block, power=block.x, count=0.5)
    schedule = solved([dr.Sites(FOUR, loads=vans, max_import=3, count=1000.5), pumps], PRICES)
    assert schedule.delivered == pytest.approx([3002] * 4)
    assert schedule.part(vans).power[0] == pytest.approx([1] * 4)


@pytest.mark.filterwarnings("ignore:keeping to one_way")
def test_rounding_errors_cancel_by_the_counts(day):
    counts = np.random.default_rng(0).uniform(0.01, 0.2, 300)
    model = peak_shaving(dr.examples.vehicles(day, 300, min_power=3, stands_for=counts))
    solution = dr.solve(model)
    assert solution.certified and solution.gap < 0.02 and solution.schedule(model.flex).power.any()


def test_a_table_has_a_column_of_counts():
    table = pd.DataFrame({"energy": [4, 8], "max_power": 4, "count": [2.5, None]})
    assert dr.Fleet(dr.read_loads(table, FOUR, kind="deferrable")).baseline() == pytest.approx(
        [14, 4, 0, 0]
    )
    with pytest.raises(dr.InputError, match="load 1: count must be finite and positive"):
        dr.DeferrableLoads(FOUR, energy=4, max_power=4, count=[1, 0])
