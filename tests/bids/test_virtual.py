"""Virtual batteries, against the tests' own LP of every load."""

import json
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import pyomo_dr as dr
from pyomo_dr.bids.virtual import build
from tests.kinds import Equations, drawn, made
from tests.models import peak_shaving, plain_optimum
from tests.real import KINDS, UNEVEN, real_loads

from helpers import public_data

pytestmark = pytest.mark.filterwarnings("ignore:.*charge and discharge at once")

DAY = dr.Horizon(24)
HORIZONS = dr.Horizon(8, 1.5), UNEVEN
MOVABLE = ["power", "car", "car with a delay cost", "car that may lack", "store", "water tank"]
MOVABLE += ["store with costs", "soft room", "heater", "shiftable", "curtailable"]


@pytest.fixture
def few_candidates(monkeypatch):
    monkeypatch.setattr(build, "CANDIDATES", 60)


@pytest.fixture(scope="module")
def mixed():
    fleet = dr.examples.mixed_fleet(DAY, 300)
    return fleet, dr.virtual_batteries(fleet)


def true_cost(members, horizon, profile):
    """Return the least cost at which the loads sum to a profile; or fail."""
    lp, sums = Equations(horizon), [[] for _ in profile]
    for kind, arguments in members:
        for i, count in enumerate(arguments["count"]):
            own = Equations(horizon)
            power = own.add(kind, arguments, i)
            convert = lp.include(own, {0: 1})
            lp.pay((count, convert(own.cost)))
            for terms, x in zip(sums, power, strict=True):
                terms.append((count, convert(x)))
    room = 1e-7 * np.abs(profile).max() + 1e-7
    for terms, kilowatts in zip(sums, profile, strict=True):
        lp.band(kilowatts - room, lp.sum(*terms), kilowatts + room, np.inf)
    return lp.least()


def assert_deliverable(kinds, horizon, seed, count):
    rng = np.random.default_rng(seed)
    members = [
        (kind, drawn(kind, horizon, 4, seed + i) | {"count": rng.choice([1, 2.5, 40], 4)})
        for i, kind in enumerate(kinds)
    ]
    bid = dr.virtual_batteries([made(kind, horizon, own) for kind, own in members], count)
    corners = bid.extreme_profiles(rng.normal(size=(3, horizon.periods)))
    for profile in *corners, corners.mean(axis=0):
        claimed = dr.Fleet(bid).costs(profile[None])[0]
        assert true_cost(members, horizon, profile) <= claimed + 1e-5 * max(1, abs(claimed))
    assert len(bid.initial) <= count
    return corners


@pytest.mark.parametrize("kind", MOVABLE)
def test_each_kind_moves_and_can_follow_any_dispatch_at_no_more_cost(kind, few_candidates, lanes):
    assert np.ptp(assert_deliverable([kind], UNEVEN, 1, 4), axis=0).max() > 0.1


@settings(max_examples=15)
@given(
    kinds=st.lists(st.sampled_from(MOVABLE), min_size=2, max_size=4),
    horizon=st.sampled_from(HORIZONS),
    seed=st.integers(0, 10**6),
    count=st.integers(1, 6),
)
def test_any_mix_of_kinds_can_follow_any_dispatch(few_candidates, kinds, horizon, seed, count):
    assert_deliverable(kinds, horizon, seed, count)


@pytest.mark.parametrize("kind", KINDS)
def test_clipped_loads_with_every_argument_can_follow_too(kind, few_candidates):
    loads = real_loads(kind, UNEVEN, 40, 3)
    bid = dr.virtual_batteries(loads, 5)
    for profile in bid.extreme_profiles(np.random.default_rng(0).normal(size=(2, 8))):
        schedule = dr.disaggregate(loads, profile, tolerance=1e-6)
        assert schedule.met and schedule.total_cost <= dr.Fleet(bid).costs(profile[None])[0] + 1e-4


def test_loads_of_one_shape_lose_nothing(few_candidates):
    sizes = np.array([1.0, 2, 5])
    limits = {"max_charge": sizes, "max_discharge": sizes, "initial": 2 * sizes}
    cells = dr.StorageLoads(
        DAY, capacity=4 * sizes, **limits, charge_efficiency=0.9, wear_cost=0.01
    )
    bid, prices = dr.virtual_batteries(cells), np.random.default_rng(0).uniform(0.05, 0.3, 24)
    ours, best = (dr.Fleet(own).respond(prices) for own in (bid, cells))
    assert prices @ ours.delivered + ours.total_cost == pytest.approx(
        prices @ best.delivered + best.total_cost
    )
    assert len(bid.initial) == 1 and bid.table().capacity.iloc[0] == pytest.approx(32 / 0.9)


def test_the_table_is_one_of_ordinary_storage_loads(mixed):
    table, stores = mixed[1].table(), []
    for _, rows in table.groupby("battery"):
        timed = "min_energy", "max_energy", "max_charge", "max_discharge", "drain"
        assert (rows.drop(columns=list(timed)).nunique() == 1).all()
        arguments = rows.iloc[0].to_dict() | {name: [rows[name].to_numpy()] for name in timed}
        stores.append(dr.StorageLoads(DAY, **arguments))
    directions = np.random.default_rng(0).normal(size=(5, 24))
    theirs = dr.Fleet(stores).support(directions) + directions @ mixed[1].fixed
    np.testing.assert_allclose(theirs, mixed[1].support(directions), rtol=1e-7)
    assert len(table) == 12 * 24 and not table.drain.any()


@pytest.mark.parametrize("count", [1, 12])
def test_a_plain_solver_gives_a_dispatch_that_is_delivered(mixed, count):
    fleet, bid = mixed[0], mixed[1] if count == 12 else dr.virtual_batteries(mixed[0], 1)
    model = peak_shaving(bid)
    cost = plain_optimum(model)
    assert dr.disaggregate(fleet, model.flex.profile(), tolerance=1e-6).met
    assert model.flex.energy[count - 1, 23].value >= 0
    solution = dr.solve(model)
    assert solution.certified and solution.objective == pytest.approx(cost)
    model.flex.balance.deactivate()
    with pytest.warns(dr.PyomoDRWarning, match="outside its bid"):
        assert not dr.solve(model).certified


def test_it_goes_where_other_bids_go(mixed):
    fleet, bid = mixed
    shape = 0.8 * dr.examples.load_shape(DAY)
    grids = [
        dr.build_dcopf(dr.examples.pjm5(), DAY, load_scale=shape, demand_response={4: offer})
        for offer in (fleet, bid, [bid])
    ]
    best, alone, listed = (dr.solve(model).objective for model in grids)
    assert best < alone == pytest.approx(listed)
    assert dr.disaggregate(bid, grids[1].demand_response[4].profile()).met
    for cumulative in False, True:
        (low, high), (least, most) = (own.bounds(cumulative=cumulative) for own in (bid, fleet))
        assert (least - 1e-4 <= low).all() and (low <= high).all() and (high <= most + 1e-4).all()
    assert bid.contains(bid.extreme_profiles(shape)) and not bid.contains(fleet.bounds()[1])
    assert dr.plot.two_periods(fleet, (18, 19), inner=bid, ax=Figure().subplots()).patches
    assert dr.plot.power_envelope(bid, ax=Figure().subplots()).has_data()
    assert pickle.loads(pickle.dumps(bid)).table().equals(bid.table())


def test_a_forecast_steers_the_choice(mixed):
    fleet, prices = mixed[0], np.where(np.arange(24) % 2, 0.1, 0.2)  # like no smooth day
    with_it, without = (dr.virtual_batteries(fleet, 3, own) for own in (prices, None))
    assert without.support(-prices) < with_it.support(-prices) <= fleet.support(-prices)


def test_what_cannot_move_keeps_its_baseline_and_one_warning_names_it(few_candidates):
    cars = dr.examples.vehicles(DAY, 3, min_power=[0, 2, 0], ids=["a", "stepped", "b"])
    others = [dr.examples.buildings(DAY, 1, ids=["house"]), dr.examples.appliances(DAY, 1)]
    with pytest.warns(dr.PyomoDRWarning, match="3 load.*'stepped', 'house'.*inner_hull") as caught:
        bid = dr.virtual_batteries([cars, others])
    fleet = dr.Fleet([cars, others])
    free, resting = fleet.without(["stepped", "house", 0]), fleet.baselines()[[1, 3, 4]].sum(axis=0)
    assert len(caught) == 1 and dr.disaggregate(free, bid.extreme_profiles(resting) - resting).met


def test_a_bid_of_nothing_that_moves_is_a_fixed_profile(tmp_path):
    plants = dr.examples.plants(DAY, 2)
    with pytest.warns(dr.PyomoDRWarning, match="baseline"):
        dr.virtual_batteries(plants).save(tmp_path / "bid.json")
    bid, rigid = (
        dr.Polytope.load(tmp_path / "bid.json"),
        dr.DeferrableLoads(DAY, energy=24, max_power=1),
    )
    model = peak_shaving(bid)
    assert dr.solve(model).certified and bid.table().empty
    np.testing.assert_allclose(model.flex.profile(), dr.Fleet(plants).baseline())
    np.testing.assert_allclose(dr.virtual_batteries(rigid).bounds(), np.ones((2, 24)))


def test_a_battery_that_its_margin_leaves_empty_is_given_up(mixed, monkeypatch):
    verdicts = iter([np.arange(3) == 0, np.zeros(2, dtype=bool)])
    with monkeypatch.context() as patched:
        patched.setattr(build, "is_empty", lambda _: next(verdicts))
        bid = dr.virtual_batteries(mixed[0], 3)
    assert len(bid.initial) == 2
    assert dr.disaggregate(mixed[0], bid.extreme_profiles(np.arange(24.0)), tolerance=1e-6).met


def test_uncertain_and_outer_loads_are_refused(mixed):
    with pytest.raises(dr.InputError, match="FirmFleet"):
        dr.virtual_batteries(dr.FirmFleet([mixed[0]] * 2))
    with pytest.raises(dr.InputError, match="outer bid"):
        dr.virtual_batteries([mixed[0], dr.aggregate(mixed[0])])


def test_it_is_saved_as_format_3_and_opens_whole(tmp_path, few_candidates):
    bid = dr.virtual_batteries(real_loads("storage", UNEVEN, 5, 0))
    bid.save(tmp_path / "bid.json")
    again = dr.Polytope.load(tmp_path / "bid.json", UNEVEN)
    assert json.loads((tmp_path / "bid.json").read_text())["version"] == 3
    assert again.table().equals(bid.table()) and again.deliverable
    assert (again.fixed == bid.fixed).all() and again.fixed_cost == bid.fixed_cost != 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "needs format version 3"),
        ({"fixed": [1, 2]}, "damaged"),
        ({"fixed": [1]}, '"fixed" has 1 periods'),
        ({"fixed_cost": "3"}, '"fixed_cost" must be a number'),
        ({"initial": [0, 0]}, "needs 2 rows of 2 numbers"),
        ({"drain": [[0]]}, '"drain" needs 1 rows of 2 numbers'),
        ({"drain": [[0, 9]]}, "battery 0 in period 1: its energy cannot be"),
        ({"max_charge": [[3, -1]]}, "battery 0 in period 1: max_charge is negative"),
        ({"retention": [[0, 1]]}, "retention is not above 0"),
        ({"min_energy": [[5, 0]]}, "min_energy is above max_energy"),
        ({"A": [[1, 1]]}, "unknown field A"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(change, message, tmp_path):
    path = tmp_path / "bid.json"
    dr.VirtualBatteries([1, 1], initial=[0], max_energy=4, max_charge=3).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(dr.InputError, match=f"bid.json: .*{message}"):
        dr.Polytope.load(path)


def kept(fleet, bid, prices):
    alone = prices @ fleet.baseline()
    return (alone + bid.support(-prices)).sum() / (alone + fleet.support(-prices)).sum()


def test_bids_keep_most_of_the_saving_at_real_prices(mixed, data):
    (fleet, batteries), days = mixed, public_data.price_days(data / public_data.PRICES)
    assert 0.88 < kept(fleet, batteries, days[::5]) < 1
    assert 0.88 < kept(fleet, dr.inner_hull(fleet), days) < 1
    assert 0.9 < kept(fleet, dr.inner_hull(fleet, days[100:160], most=24), days[160:167]) < 1


@pytest.mark.parametrize("wear", [0, 0.02])
def test_block_orders_are_few_whole_profiles_with_their_costs(wear):
    fleet = dr.examples.mixed_fleet(DAY, 30, wear_cost=wear)
    days = np.random.default_rng(0).uniform(0.05, 0.3, (3, 24))
    table = dr.inner_hull(fleet, days, most=3, error=0).table()
    power, costs = table.drop(columns="cost").to_numpy(), table["cost"].to_numpy()
    for prices in days:
        best = fleet.respond(prices)
        least = prices @ best.delivered + best.total_cost
        assert (power @ prices + costs).min() == pytest.approx(least)
    blocks = dr.inner_hull(fleet, most=5)
    assert len(blocks.table()) == 5 and not blocks.pieces and blocks.priced == bool(wear)
    assert all(dr.disaggregate(fleet, profile).met for profile in blocks.profiles)


def test_the_batteries_variables_are_in_the_blocks_unit():
    model = pyo.ConcreteModel()
    bid = dr.VirtualBatteries([0, 0], initial=[0], max_energy=4000, max_charge=3000)
    model.flex = dr.DemandResponse(loads=bid, unit="MW")
    assert model.flex.energy[0, 1].ub == 4 and model.flex.charge[0, 0].ub == 3
