"""Seeded arguments for the kinds of a home, and their equations with none of the package's code."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import linprog

import pyomo_dr as dr

CLASSES = {
    "car": dr.DeferrableLoads,
    "room": dr.ThermostaticLoads,
    "building": dr.BuildingLoads,
    **dict.fromkeys(("store", "cyclic", "throughput", "taper"), dr.StorageLoads),
}
KINDS = ["cyclic", "throughput", "taper", "room", "building", "site"]


def draw(kind, horizon, count, seed):
    """Return feasible arguments. Each has a row a load, and if it is 2-D a column a period."""
    rng, hours, timed = np.random.default_rng(seed), horizon.hours, (count, horizon.periods)

    def some(low, high, shape=count):
        return rng.uniform(low, high, shape)

    def either(first, second):
        return np.where(rng.random(count) < 0.5, first, second)

    if kind == "car":
        arrival, stay = some(0, hours / 2), some(0.2, 0.5) * hours
        ends = {"arrival": arrival, "departure": arrival + stay, "delay_cost": some(0, 0.01)}
        return {"energy": stay * some(0, 2), "max_power": some(3, 7), **ends}
    if kind == "room":
        return {
            "resistance": some(1.5, 3),
            "capacitance": some(0.2, 6),
            "rated_power": some(0.5, 4),
            "cop": some(2, 3, timed),
            "setpoint": some(21, 23, timed),
            "deadband": some(0, 1.5),
            "initial": some(19, 26),
            "ambient": some(26, 36, timed),
            "discomfort_cost": some(0, 0.3),
        }
    if kind == "building":
        return {
            "resistance": some(3, 7),
            "capacitance": some(0.5, 3),
            "mass_resistance": some(0.4, 2),
            "mass_capacitance": some(5, 15),
            "ambient": some(5, 33, timed),
            "gains": some(0, 1, timed),
            "min_temperature": some(19, 20.5, timed),
            "max_temperature": some(21.5, 24, timed),
            "initial": some(20.5, 21.5),
            "mass_initial": some(20, 22),
            "final_min": either(19.5, -np.inf),
            "final_max": either(23, np.inf),
            "heating_power": some(3, 5),
            "heating_cop": some(2.5, 4, timed),
            "cooling_power": some(3, 5),
            "cooling_cop": some(2.5, 4, timed),
            "discomfort_cost": either(some(0, 0.3), np.inf),
        }
    if kind == "site":
        inside = {
            name: draw(name, horizon, count + 1, seed + 1) for name in ("taper", "car", "building")
        }
        tariff = some(0, 0.2, timed)
        return {
            "loads": inside,
            "site": [rng.permutation(count + 1) % count for _ in inside],
            "demand": some(0, 2, timed),
            "solar": some(-3, 8, timed).clip(0),
            "max_import": some(13, 16),
            "max_export": some(0, 4),
            "import_cost": tariff,
            "export_cost": -tariff * some(0, 1, timed).round(1),
        }
    capacity = some(4, 12)
    store = {
        "capacity": capacity,
        "max_charge": some(1, 4),
        "max_discharge": some(1, 4),
        "retention": either(1, some(0.97, 1)),
        "charge_efficiency": some(0.8, 1),
        "discharge_efficiency": some(0.8, 1),
        "wear_cost": some(0, 0.03),
        "final_value": either(0, 0.1),
        "arrival": either(0, some(0, hours / 3)),
        "departure": either(hours, some(hours / 2, hours)),
    }
    if kind == "cyclic":
        return store | {"cyclic": True, "min_energy": some(0, 1), "drain": some(0, 0.05)}
    store["initial"] = capacity * some(0, 1)
    if kind == "throughput":
        store["max_throughput"] = some(0, 5)
    return store | ({"taper_from": some(0, 1)} if kind == "taper" else {})


def make(kind, horizon, arguments):
    if kind != "site":
        return CLASSES[kind](horizon, **arguments)
    inside = [make(name, horizon, own) for name, own in arguments["loads"].items()]
    return dr.Sites(horizon, **arguments | {"loads": inside})


class Reference:
    """An LP of some loads. An expression is a dict of factors by column; column 0 is fixed at 1."""

    def __init__(self, horizon):
        self.steps, self.edges = horizon.steps, horizon.edges
        self.bounds, self.rows, self.cost = [(1, 1)], [], {}
        self.binaries, self.states = [], []  # each of the latter is a name, a period and a value

    def variable(self, low=-np.inf, high=np.inf):
        self.bounds.append((low, high))
        return {len(self.bounds) - 1: 1.0}

    def binary(self):
        self.binaries.append(len(self.bounds))
        return self.variable(0, 1)

    @staticmethod
    def sum(*pairs):
        total = {}
        for factor, expression in pairs:
            for column, own in expression.items():
                total[column] = total.get(column, 0.0) + factor * own
        return total

    def at_most(self, side, *pairs):
        if side < np.inf:
            self.rows.append((self.sum(*pairs), side))

    def equal(self, side, *pairs):
        self.at_most(side, *pairs)
        self.at_most(-side, (-1, self.sum(*pairs)))

    def pay(self, *pairs):
        self.cost = self.sum((1, self.cost), *pairs)

    def add(self, kind, arguments, i):
        """State one load, and return its power in each period."""

        def a(name, t=0, default=0.0):
            value = np.asarray(arguments.get(name, default))
            return value[(i, t)[: value.ndim]].item()

        if kind == "site":
            return self.site(a, arguments, i)
        return getattr(self, kind if kind in ("car", "room", "building") else "store")(a)

    def shares(self, a):
        departure = a("departure", default=np.inf)
        inside = np.minimum(self.edges[1:], departure) - np.maximum(self.edges[:-1], a("arrival"))
        return inside.clip(0) / self.steps

    def car(self, a):
        x = [self.variable(0, a("max_power") * share) for share in self.shares(a)]
        may_lack = a("shortfall_cost", default=np.inf) < np.inf
        lacking = self.variable(0, np.inf if may_lack else 0)
        self.equal(a("energy"), (1, lacking), *zip(self.steps, x, strict=True))
        self.pay((a("shortfall_cost"), lacking))
        if a("min_power"):
            on = [self.binary() for _ in x]
            for t, share in enumerate(self.shares(a)):
                self.at_most(0, (1, x[t]), (-a("max_power"), on[t]))
                least = a("min_power") * share
                for later in on[t + 1 :]:  # which makes this period not the last
                    self.at_most(least, (least, on[t]), (least, later), (-1, x[t]))
        waits = (self.edges[:-1] + self.steps / 2 - a("arrival")).clip(0)
        self.pay(*zip(a("delay_cost") * waits * self.steps, x, strict=True))
        return x

    def store(self, a):
        start = self.variable(*((0, np.inf) if a("cyclic") else (a("initial"),) * 2))
        energy, x, given, taper = start, [], [], a("taper_from", default=1)
        for t, (h, share) in enumerate(zip(self.steps, self.shares(a), strict=True)):
            most = a("max_charge") * share
            up, down = self.variable(0, most), self.variable(0, a("max_discharge") * share)
            x.append(self.sum((1, up), (-1, down)))
            given.append((h, down))
            if share > 0:
                ceiling = min(a("capacity"), a("max_energy", t, np.inf))
                before, energy = energy, self.variable(a("min_energy", t), ceiling)
                into, out = (a(f"{way}_efficiency", default=1) for way in ("charge", "discharge"))
                flows = (h * into, up), (-h / out, down)
                self.equal(h * a("drain", t), (a("retention") ** h, before), *flows, (-1, energy))
                self.at_most(most, (1 - taper, up), (most / a("capacity"), before))
            if a("one_way"):
                self.at_most(0, (1, up), (-most, charges := self.binary()))
                self.at_most(a("max_discharge"), (1, down), (a("max_discharge"), charges))
            self.states.append(("state_of_charge", t, energy))
        self.band(a("final"), energy, a("final_max", default=np.inf), np.inf)
        if a("cyclic"):
            self.equal(0, (1, start), (-1, energy))
        self.at_most(a("max_throughput", default=np.inf), *given)
        worth = a("final_value")
        self.pay((a("wear_cost"), self.sum(*given)), (worth, start), (-worth, energy))
        return x

    def band(self, low, temperature, high, price):
        outside = self.variable(0, np.inf if price < np.inf else 0)
        self.at_most(high, (1, temperature), (-1, outside))
        self.at_most(-low, (-1, temperature), (-1, outside))
        self.pay((price if price < np.inf else 0, outside))

    def room(self, a):
        now, edge, x = {0: a("initial")}, a("initial"), []
        for t, h in enumerate(self.steps):
            k = np.exp(-h / (a("resistance") * a("capacitance")))
            x.append(self.variable(0, a("rated_power")))
            cooled = -(1 - k) * a("resistance") * a("cop", t)
            now = self.sum((k, now), (1 - k, {0: a("ambient", t)}), (cooled, x[-1]))
            self.states.append(("temperature", t, now))
            edge = min(a("setpoint", t) - a("deadband"), k * edge + (1 - k) * a("ambient", t))
            self.band(edge, now, a("setpoint", t) + a("deadband"), h * a("discomfort_cost"))
        return x

    def building(self, a):
        nodes, x = [{0: a("initial")}, {0: a("mass_initial")}], []
        for t, h in enumerate(self.steps):
            heating, cooling = (
                self.variable(0, a("heating_power")),
                self.variable(0, a("cooling_power")),
            )
            x.append(self.sum((1, heating), (1, cooling)))
            heat = (a("heating_cop", t), heating), (-a("cooling_cop", t), cooling)
            inputs = [*nodes, {0: a("ambient", t)}, self.sum(*heat, (a("gains", t), {0: 1}))]
            nodes = [self.sum(*zip(row, inputs, strict=True)) for row in building_step(a, h)]
            self.states += [("temperature", t, nodes[0]), ("mass_temperature", t, nodes[1])]
            limits = a("min_temperature", t), nodes[0], a("max_temperature", t)
            self.band(*limits, h * a("discomfort_cost"))
        for node in nodes:
            self.band(a("final_min"), node, a("final_max"), np.inf)
        return x

    def site(self, a, arguments, i):
        members = zip(arguments["loads"].items(), arguments["site"], strict=True)
        inside = [self.add(*own, j) for own, sites in members for j in np.flatnonzero(sites == i)]
        self.states = []  # which are the members', and not the site's
        x = [self.variable(-a("max_export"), a("max_import")) for _ in self.steps]
        for t, h in enumerate(self.steps):
            solar, bill = self.variable(0, a("solar", t)), self.variable()
            self.equal(a("demand", t), (1, x[t]), (1, solar), *((-1, own[t]) for own in inside))
            for price in a("import_cost", t), -a("export_cost", t):
                self.at_most(0, (price * h, x[t]), (-1, bill))
            self.pay((1, bill))
        if a("peak_cost"):
            rise = self.variable(0)
            for own in x:
                self.at_most(a("peak_so_far"), (1, own), (-1, rise))
            self.pay((a("peak_cost"), rise))
        return x

    def fleet(self, kind, arguments, count):
        """State all the loads, and return their summed power in each period."""
        loads = [self.add(kind, arguments, i) for i in range(count)]
        return [self.sum(*((1, x) for x in period)) for period in zip(*loads, strict=True)]

    def least(self):
        matrix = sparse.lil_array((len(self.rows), len(self.bounds)))
        for i, (row, _) in enumerate(self.rows):
            matrix[i, list(row)] = list(row.values())
        costs = [self.cost.get(column, 0.0) for column in range(len(self.bounds))]
        sides, whole = [side for _, side in self.rows], np.isin(range(len(costs)), self.binaries)
        exact = {"integrality": whole, "options": {"mip_rel_gap": 0}} if self.binaries else {}
        solve = partial(linprog, costs, matrix.tocsr(), sides, bounds=self.bounds)
        result = solve(**exact)
        if result.status != 0 and not exact:  # presolve can lose a band as thin as its tolerance
            result = solve(options={"presolve": False})
        assert result.status == 0, result.message
        return result.fun


def building_step(a, h):
    """Return the air's and the mass's factors on air, mass, ambient and heat, after `h` hours."""
    out, inner = 1 / a("resistance"), 1 / a("mass_resistance")
    rates = np.zeros((4, 4))
    rates[0] = np.array([-out - inner, inner, out, 1]) / a("capacitance")
    rates[1] = np.array([inner, -inner, 0, 0]) / a("mass_capacitance")
    return expm(rates * h)[:2]
