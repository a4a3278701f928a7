"""Sites with a charge on the peak, any tariff, and on/off devices, against the tests' own MILP."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr
from pyomo_dr.loads.kinds import site_rules
from pyomo_dr.steps import rounding
from tests.kinds import Equations, drawn, made

SIX = dr.Horizon(6, 2.0)
ON_OFF = ["car with a least power", "one-way store", "appliance"]


def arguments(count, seed, kinds=("car", "store"), inverted=False):
    rng = np.random.default_rng(seed)
    tariff = rng.uniform(-0.1 * inverted, 0.3, (count, 6))
    meter = {"demand": rng.uniform(0, 1, (count, 6)), "solar": rng.uniform(0, 3, (count, 6))}
    meter |= {"max_import": 5.5, "max_export": 3.0, "import_cost": tariff}
    meter["export_cost"] = -rng.uniform(0, 0.25, (count, 6)) if inverted else -0.5 * tariff
    return meter | {"peak_cost": 0.4, "peak_so_far": 1.0}, {
        k: drawn(k, SIX, count, seed) for k in kinds
    }


def sites_of(meter, members):
    return dr.Sites(SIX, loads=[made(k, SIX, own) for k, own in members.items()], **meter)


def least_cost(meter, members, i, prices, power=None):
    lp, flows = Equations(SIX), []
    for kind, own in members.items():
        flows.append(x := lp.add(kind, own, i))
        if kind == "car with a least power":
            done = {}
            for t, share in enumerate(
                np.diff(SIX.edges.clip(own["arrival"][i], own["departure"][i])) / 2
            ):
                on, last = lp.binary(), lp.binary()
                done = lp.sum((1, done), (1, last))
                lp.at_most(0, (1, x[t]), (-9, on), (-9, last))
                lp.at_most(0, (-1, x[t]), (share * own["min_power"][i], on))
                lp.at_most(1, (1, on), (1, done))
    peak = lp.variable(meter["peak_so_far"])
    for t in range(6):
        drawn_, fed, draws = lp.variable(0), lp.variable(0), lp.binary()
        lp.at_most(0, (1, drawn_), (-meter["max_import"], draws))
        lp.at_most(meter["max_export"], (1, fed), (meter["max_export"], draws))
        sun = lp.variable(0, meter["solar"][i, t])
        lp.equal(
            meter["demand"][i, t], (1, drawn_), (-1, fed), (1, sun), *((-1, x[t]) for x in flows)
        )
        lp.at_most(0, (1, drawn_), (-1, peak))
        lp.pay((2 * (meter["import_cost"][i, t] + prices[t]), drawn_))
        lp.pay((2 * (meter["export_cost"][i, t] - prices[t]), fed))
    lp.pay((meter["peak_cost"], peak), (-meter["peak_cost"] * meter["peak_so_far"], {0: 1}))
    return lp.least()


def solved(sites, prices, **options):
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=sites, unit="kW", **options)
    bill = sum(2 * prices[t] * model.flex.power[t] for t in range(6))
    model.cost = pyo.Objective(expr=bill + model.flex.cost)
    solution = dr.solve(model, mip_gap=1e-6)
    return solution, solution.schedule(model.flex)


def assert_keeps_every_rule(schedule, sites):
    inside = sum(dr.Schedule.of(m, schedule.part(m).power).power for m in sites.loads)
    np.testing.assert_allclose(
        inside + sites.demand - schedule.solar_used, schedule.power, atol=1e-6
    )
    assert (schedule.power < sites.max_import + 1e-6).all()


@pytest.mark.parametrize("device_level", [False, True])
@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("kinds", [["car", "store"], ["car with a least power", "appliance"]])
def test_small_fleets_reach_the_optimum_of_the_milp(kinds, inverted, device_level):
    meter, members = arguments(2, 3, kinds, inverted)
    sites, prices = sites_of(meter, members), np.linspace(0.05, 0, 6)
    solution, schedule = solved(sites, prices, device_level=device_level)
    best = sum(least_cost(meter, members, i, prices) for i in range(2))
    assert solution.certified and solution.objective == pytest.approx(best, abs=1e-5)
    assert schedule.settle(prices)[["bill", "cost"]].sum().sum() == pytest.approx(best, abs=1e-5)
    assert_keeps_every_rule(schedule, sites)


@pytest.mark.filterwarnings("ignore:keeping to one_way")
@pytest.mark.parametrize("few", [0, 64])
def test_the_dive_keeps_every_rule_and_the_fuse(few, monkeypatch, columns):
    monkeypatch.setattr(site_rules, "FEW", max(few, 1))
    monkeypatch.setattr(rounding, "BINARY_CELLS", 0)
    sites = sites_of(*arguments(8, 1, ON_OFF, inverted=True))
    solution, schedule = solved(sites, np.zeros(6))
    assert solution.certified and solution.objective == pytest.approx(schedule.cost.sum())
    assert solution.bound <= solved(sites, np.zeros(6), device_level=True)[0].objective + 1e-6
    assert_keeps_every_rule(schedule, sites)
    assert_keeps_every_rule(dr.Schedule.of(sites, dr.Fleet(sites).baselines()), sites)


def test_a_price_below_zero_is_no_rule_for_a_site_that_cannot_feed_in():
    car, tariff = dr.DeferrableLoads(dr.Horizon(4), energy=7, max_power=7), [0.2, -0.02, 0.2, 0.2]
    home = dr.Fleet(
        dr.Sites(car.horizon, loads=[car], demand=0.5, solar=1, max_export=0, import_cost=[tariff])
    )
    assert home.convex and home.respond(0).total_cost == pytest.approx(-0.02 * 7.5)


def test_rolled_periods_pay_for_the_peak_once():
    fleet = dr.Fleet(sites_of(*arguments(3, 0, ["store"])))
    plan = fleet.respond(0)
    rest, paid = fleet.after(plan, periods=2), dr.Schedule.of(fleet.first(2), plan.power[:, :2])
    np.testing.assert_allclose(rest.members[0].peak_so_far, plan.power[:, :2].max(axis=1).clip(1))
    assert paid.total_cost + rest.respond(0).total_cost == pytest.approx(plan.total_cost, abs=1e-5)


def test_an_appliance_behind_a_meter_runs_on_and_rules_hold_in_a_window():
    washer = dr.ApplianceLoads(SIX, profile=[2, 1, 1], ids=["washer"])
    car = dr.DeferrableLoads(SIX, energy=14, max_power=4, min_power=2.5, ids=["car"])
    fleet = dr.Fleet(dr.Sites(SIX, loads=[washer, car], max_import=4, ids=["home"]))
    plan = fleet.first(4).respond([0.1, 0.2, 0.3, 0.9])
    assert plan.part(washer).power[0].tolist() == pytest.approx([2, 1, 1, 0])
    for past in plan, plan.power:
        rest = fleet.after(past, periods=1).respond([9, 9, 0.1, 0.1, 0.1])
        assert rest.part(washer).power[0].tolist() == pytest.approx([1, 1, 0, 0, 0])


def test_rules_that_do_not_fit_the_fuse_name_the_site():
    car = dr.DeferrableLoads(SIX, energy=20, max_power=7, min_power=6)
    with pytest.raises(dr.InputError, match=r"site 'flat'.*do not fit its fuse"):
        dr.Fleet(dr.Sites(SIX, loads=[car], max_import=4, ids=["flat"])).baseline()


def car(name, energy=8, horizon=SIX, **options):
    return dr.DeferrableLoads(horizon, energy=energy, max_power=7, ids=[name], **options)


def test_loads_come_change_and_go_behind_meters():
    depot = dr.Sites(SIX, loads=[car("old")], site=[["east"]], ids=["east", "west"], max_import=3)
    fleet = dr.Fleet([depot, car("street")]).with_loads(
        [car("a"), car("b", 4)], site=["east", "west"]
    )

    def energies(fleet):
        return dict(
            zip(fleet.ids, (2 * fleet.respond(0.1).power.sum(axis=1)).round(6), strict=True)
        )

    assert energies(fleet) == {"east": 16, "west": 4, "street": 8}
    fleet = fleet.with_loads([car("a", 2, departure=2), car("street", 1)]).without(["old"])
    assert energies(fleet) == {"east": 2, "west": 4, "street": 1} and len(fleet.members) == 2
    rest = fleet.after(fleet.respond(np.arange(6.0)), states={"b": 3}, periods=1)
    assert energies(rest.with_loads(car("c", 5, rest.horizon), site="west"))["west"] == 8
    with pytest.raises(dr.InputError, match="no site 'north', but east, west"):
        fleet.with_loads(car("c"), site="north")
    with pytest.raises(dr.InputError, match="'west': it cannot keep its fuse"):
        fleet.with_loads(car("c", 40), site="west")
    with pytest.warns(dr.PyomoDRWarning, match="clipped 'west'"):
        assert energies(fleet.with_loads(car("c", 40), "west", "clip"))["west"] == 36


def test_a_record_says_who_fell_short_and_can_be_settled():
    yard = dr.Sites(SIX, loads=[car("van")], import_cost=0.1, ids=["yard"])
    record = np.zeros((3, 6))
    record[:, 0] = 4, 2.5, 1
    with pytest.warns(dr.PyomoDRWarning, match="'early' its energy by 3 kWh"):
        schedule = dr.Schedule.of([car("fine"), car("early"), yard], record, on_infeasible="clip")
    missed = schedule.missed.set_index("load")
    assert missed.amount.round(6).to_dict() == {"early": 3, "van": 6} and set(missed.unit) == {
        "kWh"
    }
    bills = schedule.settle(0.5)
    assert bills.bill.tolist() == [4, 2.5, 1] and bills.cost["yard"] == pytest.approx(0.2)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_hourly_prices_hold_over_their_quarters_as_the_clocks_change(day):
    start = pd.Timestamp(day, tz="Europe/Berlin")
    hourly = pd.Series(
        np.arange(30.0), pd.date_range(start - pd.Timedelta("2h"), periods=30, freq="h")
    )
    quarters = dr.Horizon(96, 0.25, start)
    for given in hourly, hourly.tz_convert("UTC"), hourly.tz_localize(None):
        site = dr.Sites(quarters, import_cost=given)
        assert site.import_cost.ravel().tolist() == np.repeat(np.arange(2, 26), 4).tolist()
    with pytest.raises(dr.InputError, match=f"no single value for {day} 09:00"):
        dr.Sites(quarters, import_cost=hourly[hourly.index.hour != 9])
    uneven = dr.Horizon(3, [0.5, 1, 2.5], start)
    assert dr.Sites(uneven, import_cost=hourly).import_cost.ravel() == pytest.approx([2, 2.5, 4.2])


@pytest.mark.parametrize(
    ("tariff", "readings", "message"),
    [
        ({"import_cost": [[1, 1, 1], [1, 1, np.nan]]}, {}, "site 'z': import_cost.*in period 2"),
        ({"peak_cost": [1, -1]}, {}, "site 'z': peak_cost must be finite and not negative"),
        ({}, {"second": 9}, "site 'z', after period 0: .*'second'.* 9 kWh is above capacity"),
        ({}, {"second": "full"}, "the reading of load 'second' must be a number"),
        ({"peak_cost": 1}, {"z": -3}, "site 'z': the peak so far cannot be negative; got -3"),
    ],
)
def test_bad_tariffs_and_readings_are_named(tariff, readings, message):
    day = dr.Horizon(3)
    cells = dr.StorageLoads(
        day, capacity=5, max_charge=2, max_discharge=2, initial=1, ids=["first", "second"]
    )
    with pytest.raises(dr.InputError, match=message):
        fleet = dr.Fleet(dr.Sites(day, loads=[cells], site=[["a", "z"]], **tariff))
        fleet.after(fleet.respond(0.1), readings, periods=1)
