"""Small seeded models in which the features cross, stated in Pyomo and again as the tests' own LP.

Some blocks buy energy at a price, share a charge for their peak, and may sell reserve.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import pyomo_dr as dr
from tests.calls import assert_deliverable, with_recourse
from tests.fleets import random_loads
from tests.kinds import CONVEX_ARRAYS, Equations, drawn, made, replayed_cost

HORIZONS = dr.Horizon(6, 2.0), dr.Horizon(6, [1, 1, 2, 4, 1.5, 2.5]), dr.Horizon(8, 1.5)
KILOWATTS = {"kW": 1, "MW": 1e3, "GW": 1e6}
RESERVE_PAY = 0.04  # $ for a kW and hour
ROUTES = ["aggregated"] * 4 + ["device level", "wrapped", "inner bid", "listed bid", "outer bid"]
ROUTES += ["battery bid"]


@dataclass
class Block:
    """How one block is made. `members` has each loads object's kind and arguments."""

    route: str
    unit: str
    members: list
    fleet: dr.Fleet
    reserve_hours: float | None = None
    reserve_fleet: dr.Fleet | None = None  # the first members of `fleet`, which hold the reserve
    share: float | None = None  # a fixed enrolled share
    fee: float | None = None  # for enrolling all, if the share is a decision
    budget: float | None = None  # on the cost, which the objective then lacks
    bid: object = None

    @classmethod
    def draw(cls, rng, horizon, prices):
        members, route = [], str(rng.choice(ROUTES))
        for kind in rng.choice(CONVEX_ARRAYS, rng.integers(1, 4), replace=False).tolist():
            count = int(rng.integers(1, 4))
            arguments = drawn(kind, horizon, count, int(rng.integers(1e6)))
            counts = rng.choice([1, 1, 1, 2.5, 40, 3000], count)
            members.append((kind, arguments | {"count": counts}))
        loads = [made(kind, horizon, arguments) for kind, arguments in members]
        block = cls(route, str(rng.choice(list(KILOWATTS))), members, dr.Fleet(loads))
        if "bid" in route:
            options = {"scenarios": 6, "joints": 0, "error": 0.6}
            fleet = block.fleet
            if route == "battery bid" or (route == "listed bid" and rng.random() < 0.5):
                block.bid = dr.virtual_batteries(fleet, 3, prices if rng.random() < 0.5 else None)
            elif route == "outer bid":
                block.bid = dr.aggregate(fleet)
            else:
                block.bid = dr.inner_hull(fleet, prices, most=rng.choice([None, 3]), **options)
            return block
        if route != "wrapped" and rng.random() < 0.4:
            block.hold_reserve(rng, horizon, prices)
        if rng.random() < 0.3:
            block.share = [None, None, 0.0, 0.3, 1.0][rng.integers(5)]
            block.fee = None if block.share is not None else rng.uniform(0, 0.3) * block.size
        if block.fleet.priced and route != "wrapped" and rng.random() < 0.25:
            block.budget = block.fleet.baseline_cost() + rng.choice([0.02, 100]) * block.size
        return block

    def hold_reserve(self, rng, horizon, prices):
        """Put loads that hold reserve first, and keep of the others those that hold none."""
        kinds = rng.choice(["power", "deferrable", "storage"], rng.integers(1, 3), replace=False)
        size, seed = rng.choice([1, 300]), int(rng.integers(1e6))
        holders = [random_loads(kind, horizon, 2, seed, size=size) for kind in kinds]
        self.members = [own for own in self.members if own[0] in ("building", "home", "shop")]
        others = [made(kind, horizon, arguments) for kind, arguments in self.members]
        self.reserve_hours = float(rng.choice([0.5, 2, 3.5]))
        # With losses, long calls have limits (docs/reserve.md), and the tests' LP forbids waste.
        if self.reserve_hours > 1 or prices.min() < 0.05:
            holders = list(map(_without_losses, holders))
        self.reserve_fleet, self.fleet = dr.Fleet(holders), dr.Fleet([holders, others])

    @property
    def size(self):
        return float(self.fleet.counts.sum())

    def add_to(self, holder):
        """Make the block `holder.flex`, and return the $ of its fee."""
        holder.share = pyo.Var(bounds=(0, 1))
        enrolled = holder.share if self.fee is not None else self.share
        options = {"unit": self.unit, "reserve_hours": self.reserve_hours, "enrolled": enrolled}
        if self.route == "wrapped":
            inner, kilowatts = pyo.ConcreteModel(), KILOWATTS[self.unit]
            inner.share = pyo.Var(bounds=(0, 1))
            options["enrolled"] = inner.share if self.fee is not None else self.share
            inner.flex = dr.DemandResponse(loads=self.fleet, **options)
            power = [kilowatts * x for x in inner.flex.power.values()]
            cost = inner.flex.cost + (self.fee or 0) * inner.share
            whole = dr.PyomoLoad(self.fleet.horizon, inner, power=power, cost=cost)
            holder.flex = dr.DemandResponse(loads=whole, unit=self.unit)
            return 0
        loads = [self.bid] if self.route == "listed bid" else self.bid or self.fleet
        holder.flex = dr.DemandResponse(
            loads=loads, device_level=self.route == "device level", **options
        )
        return (self.fee or 0) * holder.share

    def state(self, lp):
        """State the block in the tests' LP. Return its power, its reserve, its cost and its fee."""
        horizon = self.fleet.horizon
        if self.bid is not None:
            power, cost = _bid(lp, self.bid)
            return power, [], cost, {}
        share = lp.variable(*((0, 1) if self.share is None else (self.share,) * 2))
        share = {0: 1} if self.share is None and self.fee is None else share
        rest, reserves = lp.sum((1, {0: 1}), (-1, share)), []
        parts = [[(rest_kw, rest)] for rest_kw in self.fleet.baseline()]
        costs = [(self.fleet.baseline_cost(), rest)]

        def include(own, power, count):
            convert = lp.include(own, share)
            for terms, x in zip(parts, power, strict=True):
                terms.append((count, convert(x)))
            costs.append((count, convert(own.cost)))
            return convert

        if self.reserve_fleet is not None:
            own, power, up, down = with_recourse(self.reserve_fleet, self.reserve_hours)
            reserves = list(map(include(own, power, 1), up + down))
        for kind, arguments in self.members:
            for i, count in enumerate(arguments["count"]):
                own = Equations(horizon)
                include(own, own.add(kind, arguments, i), count)
        power = [lp.sum(*terms) for terms in parts]
        return power, reserves, lp.sum(*costs), lp.sum((self.fee or 0, share))

    def replay(self, block, solution):
        """Check that each load can follow its schedule, and that the block shows their sums."""
        if self.bid is not None or self.route == "wrapped":
            if self.route != "outer bid":
                assert dr.disaggregate(self.fleet, block.profile(), tolerance=1e-6).met
            return
        schedule, horizon = solution.schedule(block), self.fleet.horizon
        row = 0 if self.reserve_fleet is None else len(self.reserve_fleet)
        if row:
            assert_deliverable(schedule.part(self.reserve_fleet), self.reserve_hours)
        for kind, arguments in self.members:
            for i in range(len(arguments["count"])):
                cost = replayed_cost(kind, horizon, arguments, i, schedule.power[row])
                assert abs(schedule.cost[row] - cost) < 1e-4, (kind, i)
                row += 1
        share, counts = schedule.enrolled, self.fleet.counts
        power = share * counts @ schedule.power + (1 - share) * self.fleet.baseline()
        cost = share * counts @ schedule.cost + (1 - share) * self.fleet.baseline_cost()
        room = 1e-5 * max(self.size, np.abs(power).max())
        assert np.abs(block.profile() - power).max() < room
        reach = np.abs(self.fleet.bounds()).max()  # by which the audit scales a cost's tolerance
        assert abs(pyo.value(block.cost) - cost) < room + 1e-6 * reach


def _without_losses(loads):
    if not isinstance(loads, dr.StorageLoads):
        return loads
    names = "capacity", "max_charge", "max_discharge", "initial", "final", "retention"
    return dr.StorageLoads(loads.horizon, **{name: getattr(loads, name) for name in names})


def _bid(lp, bid):
    """State a bid from its own arrays or table. Return its power and its cost."""
    if isinstance(bid, dr.VirtualBatteries):
        return _batteries(lp, bid)
    if isinstance(bid, dr.VertexHull):
        weights = [lp.variable(0) for _ in bid.profiles]
        lp.equal(1, *((1, weight) for weight in weights))
        power = [lp.sum(*zip(column, weights, strict=True)) for column in bid.profiles.T]
        return power, lp.sum(*zip(bid.costs, weights, strict=True)) if bid.priced else {}
    power, cost = [lp.variable() for _ in range(bid.dim)], lp.variable() if bid.priced else {}
    for row, side in zip(bid.A, bid.b, strict=True):
        lp.at_most(side, *zip(row, power, strict=True))
    for row, intercept in zip(bid.cost_slopes, bid.cost_intercepts, strict=True):
        lp.at_most(-intercept, *zip(row, power, strict=True), (-1, cost))
    return power, cost


def _batteries(lp, bid):
    power, cost = [{0: kilowatts} for kilowatts in bid.fixed], {0: bid.fixed_cost}
    for _, rows in bid.table().groupby("battery"):
        energy = {0: rows.initial.iloc[0]}
        for t, (h, row) in enumerate(zip(lp.steps, rows.itertuples(), strict=True)):
            charge, discharge = lp.variable(0, row.max_charge), lp.variable(0, row.max_discharge)
            flows = (h * row.charge_efficiency, charge), (-h / row.discharge_efficiency, discharge)
            energy = lp.sum((row.retention**h, energy), *flows, (-h * row.drain, {0: 1}))
            room = 1e-9 * row.capacity
            lp.band(row.min_energy - room, energy, row.max_energy + room, np.inf)
            power[t] = lp.sum((1, power[t]), (1, charge), (-1, discharge))
            paid = (h * getattr(row, "charge_cost", 0), charge), (h * row.wear_cost, discharge)
            cost = lp.sum((1, cost), *paid)
    return power, cost


class Case:
    """One drawn `model`, with a `holder[i].flex` for each of `blocks`."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.horizon = HORIZONS[rng.integers(len(HORIZONS))]
        self.prices = rng.uniform(rng.choice([-0.05, 0.05, 0.05]), 0.3, self.horizon.periods)
        self.prices = self.prices.round(rng.choice([1, 6]))  # rounding makes ties
        self.peak_cost, self.sense = rng.choice([0, 0.1, 1]), rng.choice([1, -1])
        self.money, self.generated = rng.choice([1, 1, 1e-3, 1e4]), rng.random((3, 2)) < 0.5
        with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):
            count = rng.integers(1, 4)
            self.blocks = [Block.draw(rng, self.horizon, self.prices) for _ in range(count)]
            self.model = self._in_pyomo()

    def _in_pyomo(self):
        model, periods = pyo.ConcreteModel(), range(self.horizon.periods)
        model.holder, model.rows = pyo.Block(range(len(self.blocks))), pyo.ConstraintList()
        model.peak, cost, power = pyo.Var(), 0, np.zeros(len(periods), dtype=object)
        for block, holder in zip(self.blocks, model.holder.values(), strict=True):
            cost += block.add_to(holder)
            flex, kilowatts = holder.flex, KILOWATTS[block.unit]
            power += [kilowatts * flex.power[t] for t in periods]
            if block.budget is None:
                cost += flex.cost
            else:
                model.rows.add(flex.cost <= block.budget)
            for t in periods if block.reserve_hours else ():
                pay = RESERVE_PAY * kilowatts * self.horizon.steps[t]
                cost -= float(pay) * (flex.up[t] + flex.down[t])
        for t in periods:
            model.rows.add(power[t] <= model.peak)
            cost += float(self.prices[t] * self.horizon.steps[t]) * power[t]
        total = float(self.sense * self.money) * (cost + float(self.peak_cost) * model.peak)
        model.aim = pyo.Objective(expr=total, sense=int(self.sense))
        return model

    def optimum(self):
        """Return the objective of the tests' own LP."""
        lp, steps = Equations(self.horizon), self.horizon.steps
        peak, powers = lp.variable(), []
        for block in self.blocks:
            power, reserves, cost, fee = block.state(lp)
            powers.append(power)
            lp.pay((1, fee), *zip(self.prices * steps, power, strict=True))
            lp.pay(*zip(-RESERVE_PAY * np.tile(steps, 2), reserves, strict=False))
            if block.budget is None:
                lp.pay((1, cost))
            else:
                lp.at_most(block.budget, (1, cost))
        for period in zip(*powers, strict=True):
            lp.at_most(0, (-1, peak), *((1, x) for x in period))
        lp.pay((self.peak_cost, peak))
        return self.sense * self.money * lp.least()
