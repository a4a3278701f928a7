"""Every kind and option: seeded arguments, and equations with none of the package's code.

A kind is one line of `KINDS`: its class, how to draw it, and the method that states it.
"""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_dr as dr
from tests import homes


class Kind(NamedTuple):
    make: type
    draw: object  # (rng's `some`, horizon, count, seed) -> arguments
    equations: str


def like(kind, **more):
    """Draw as `homes` does, with further arguments from a range each, or left out for None."""

    def draw(some, horizon, count, seed):
        arguments = homes.draw(kind, horizon, count, seed)
        for name, given in more.items():
            arguments[name] = some(*given) if isinstance(given, tuple) else given
        return {name: value for name, value in arguments.items() if value is not None}

    return draw


def limited(**more):
    def draw(some, horizon, count, seed):
        timed = count, horizon.periods
        limits = {"min_power": some(-2, 0.5, timed), "max_power": some(0.5, 3, timed)}
        return limits | {name: some(*ends) for name, ends in more.items()}

    return draw


def tank(some, horizon, count, seed):
    timed = count, horizon.periods
    sizes = {"capacity": some(8, 12), "initial": some(3, 7), "final": some(2, 5)}
    limits = {"min_energy": some(0, 2, timed), "max_energy": some(7.5, 13, timed)}
    flows = {"max_charge": some(2, 4), "max_discharge": 0.0, "drain": some(0, 1.5, timed)}
    return sizes | limits | flows | {"retention": some(0.97, 1), "final_max": some(7, 12)}


def heater(**more):
    def draw(some, horizon, count, seed):
        timed = count, horizon.periods
        house = {"resistance": some(3, 5), "capacitance": some(2, 8), "rated_power": some(3, 5)}
        weather = {"ambient": some(-2, 8, timed), "gains": some(0, 0.5, timed)}
        band = {"setpoint": 21.0, "deadband": some(0.7, 2), "final": some(20.6, 21.2)}
        others = {name: some(*ends) for name, ends in more.items()}
        others["discretization"] = "euler" if seed % 3 == 0 else "exact"
        return house | weather | band | others | {"cop": some(2.5, 4, timed), "mode": "heating"}

    return draw


def shiftable(some, horizon, count, seed):
    demand = {"demand": some(0, 4, (count, horizon.periods)), "max_power": some(4, 8)}
    demand["balance_every"] = horizon.edges[-1 - seed % 2].item()
    return demand | {"delay": some(0, 5), "advance": some(0, 3), "shift_cost": some(0, 0.03)}


def curtailable(some, horizon, count, seed):
    timed = count, horizon.periods
    cost = {"curtail_cost": some(0.05, 0.3, timed), "max_energy": some(0, 12)}
    return {"demand": some(0, 4, timed)} | cost


def appliance(some, horizon, count, seed):
    stay = {"arrival": some(0, 0.3) * horizon.hours, "departure": some(0.8, 1) * horizon.hours}
    return stay | {"profile": some(0.5, 2, (count, 2)), "delay_cost": some(0, 0.05)}


def as_pyomo_loads(horizon, min_power, max_power):
    def one(least, most):
        block = pyo.ConcreteModel()
        block.x = pyo.Var(range(horizon.periods), bounds=lambda _, t: (least[t], most[t]))
        return dr.PyomoLoad(horizon, block, power=block.x)

    return list(map(one, min_power, max_power))


def site(*kinds, **more):
    def draw(some, horizon, count, seed):
        inside = {kind: drawn(kind, horizon, count + 1, seed + 1) for kind in kinds}
        arguments = homes.draw("site", horizon, count, seed)
        places = [np.random.default_rng(seed).permutation(count + 1) % count for _ in kinds]
        arguments |= {name: some(*ends) for name, ends in more.items()}
        return arguments | {"loads": inside, "site": places, "max_import": some(22, 26)}

    return draw


FREE_STORE = {"wear_cost": None, "final_value": None}
KINDS = {
    "power": Kind(dr.PowerLimitedLoads, limited(), "limited"),
    "power with a ramp": Kind(dr.PowerLimitedLoads, limited(ramp=(0.2, 1)), "limited"),
    "car": Kind(dr.DeferrableLoads, like("car", delay_cost=None), "car"),
    "car with a delay cost": Kind(dr.DeferrableLoads, like("car"), "car"),
    "car that may lack": Kind(dr.DeferrableLoads, like("car", shortfall_cost=(0.1, 0.3)), "car"),
    "car with a ramp": Kind(dr.DeferrableLoads, like("car", ramp=(3, 5)), "car"),
    "store": Kind(dr.StorageLoads, like("store", **FREE_STORE), "store"),
    "store with costs": Kind(dr.StorageLoads, like("store"), "store"),
    "store with a ramp": Kind(dr.StorageLoads, like("store", ramp=(0.5, 2)), "store"),
    "cyclic store": Kind(dr.StorageLoads, like("cyclic"), "store"),
    "store with a warranty": Kind(dr.StorageLoads, like("throughput"), "store"),
    "store that tapers": Kind(dr.StorageLoads, like("taper"), "store"),
    "water tank": Kind(dr.StorageLoads, tank, "store"),
    "soft room": Kind(dr.ThermostaticLoads, like("room"), "room"),
    "heater": Kind(dr.ThermostaticLoads, heater(), "heater"),
    "heater with a ramp": Kind(dr.ThermostaticLoads, heater(ramp=(0.8, 2)), "heater"),
    "building": Kind(dr.BuildingLoads, like("building"), "building"),
    "shiftable": Kind(dr.ShiftableLoads, shiftable, "shiftable"),
    "curtailable": Kind(dr.CurtailableLoads, curtailable, "curtailable"),
    "home": Kind(dr.Sites, site("store that tapers", "car with a delay cost", "building"), "site"),
    "shop": Kind(dr.Sites, site("shiftable", "curtailable", "cyclic store", "heater"), "site"),
    "depot": Kind(dr.Sites, site("car", "store", peak_cost=(0.1, 1), peak_so_far=(0, 3)), "site"),
}

CONVEX_ARRAYS = list(KINDS)
KINDS |= {
    "one-way store": Kind(dr.StorageLoads, like("store", one_way=True), "store"),
    "car with a least power": Kind(dr.DeferrableLoads, like("car", min_power=(1, 2.5)), "car"),
    "appliance": Kind(dr.ApplianceLoads, appliance, "appliance"),
    "Pyomo block": Kind(as_pyomo_loads, limited(), "limited"),
}


def drawn(kind, horizon, count, seed):
    """Return feasible arguments. Each has a row a load, and if it is 2-D a column a period."""
    rng = np.random.default_rng([seed, 1])

    def some(low, high, shape=count):
        return rng.uniform(low, high, shape)

    return KINDS[kind].draw(some, horizon, count, seed)


def made(kind, horizon, arguments):
    if "loads" in arguments:
        inside = [made(name, horizon, own) for name, own in arguments["loads"].items()]
        arguments = arguments | {"loads": inside}
    return KINDS[kind].make(horizon, **arguments)


class Equations(homes.Reference):
    """The LP of any of the kinds."""

    def add(self, kind, arguments, i):
        def a(name, t=0, default=0.0):
            value = np.asarray(arguments.get(name, default))
            return value[(i, t)[: value.ndim]].item()

        if KINDS[kind].equations == "site":
            return self.site(a, arguments, i)
        x = getattr(self, KINDS[kind].equations)(a)
        for t in range(1, len(x)):
            most = a("ramp", default=np.inf) * (self.steps[t - 1] + self.steps[t]) / 2
            self.at_most(most, (1, x[t]), (-1, x[t - 1]))
            self.at_most(most, (-1, x[t]), (1, x[t - 1]))
        return x

    def limited(self, a):
        return [self.variable(a("min_power", t), a("max_power", t)) for t in range(len(self.steps))]

    def appliance(self, a):
        edges = self.edges
        fits = [
            t
            for t in range(len(edges) - 2)
            if a("arrival") <= edges[t] and edges[t + 2] <= a("departure")
        ]
        starts = {t: self.binary() for t in fits}
        self.equal(1, *((1, start) for start in starts.values()))
        self.pay(*((a("delay_cost") * (edges[t] - edges[fits[0]]), starts[t]) for t in fits))
        return [
            self.sum(*((a("profile", k), starts.get(t - k, {})) for k in range(2)))
            for t in range(len(self.steps))
        ]

    def heater(self, a):
        now, x = {0: a("setpoint")}, []
        for t, h in enumerate(self.steps):
            step, r = h / (a("resistance") * a("capacitance")), a("resistance")
            k = 1 - step if a("discretization") == "euler" else np.exp(-step)
            x.append(self.variable(0, a("rated_power")))
            outside = {0: a("ambient", t) + r * a("gains", t)}
            now = self.sum((k, now), (1 - k, outside), ((1 - k) * r * a("cop", t), x[-1]))
            self.states.append(("temperature", t, now))
            self.band(a("setpoint") - a("deadband"), now, a("setpoint") + a("deadband"), np.inf)
        self.at_most(-a("final"), (-1, now))
        return x

    def shiftable(self, a):
        periods = range(len(self.steps))
        x = [self.variable(0, a("max_power")) for _ in periods]
        wanted = np.append(0, np.cumsum([a("demand", t) * self.steps[t] for t in periods]))
        for t, end in enumerate(self.edges[1:]):
            taken, less = self.sum(*zip(self.steps, x[: t + 1], strict=False)), self.variable(0)
            moments = [end - a("delay"), end + a("advance")]
            moments = [end, end] if t == periods[-1] or end == a("balance_every") else moments
            least, most = np.interp(moments, self.edges, wanted)
            self.band(least, taken, most, np.inf)
            self.at_most(-a("demand", t), (-1, x[t]), (-1, less))
            self.pay((a("shift_cost") * self.steps[t], less))
        return x

    def curtailable(self, a):
        cut = [self.variable(0, a("demand", t)) for t in range(len(self.steps))]
        self.at_most(a("max_energy"), *zip(self.steps, cut, strict=True))
        self.pay(*((h * a("curtail_cost", t), cut[t]) for t, h in enumerate(self.steps)))
        return [self.sum((a("demand", t), {0: 1}), (-1, own)) for t, own in enumerate(cut)]

    def include(self, other, share):
        """Add `share`, an expression, times another LP. Return what converts its expressions."""
        columns = [share] + [self.variable() for _ in other.bounds[1:]]

        def converted(expression):
            return self.sum(*((factor, columns[j]) for j, factor in expression.items()))

        for column, (low, high) in zip(columns[1:], other.bounds[1:], strict=True):
            for sign, side in (1, high), (-1, -low):
                if side < np.inf:
                    self.at_most(0, (sign, column), (-side, share))
        for row, side in other.rows:
            self.at_most(0, (1, converted(row)), (-side, share))
        return converted


def replayed_cost(kind, horizon, arguments, i, power, states=None):
    """Return the least that it costs a load to follow a profile, and any states by name; or fail.

    At the edge of what a load can do, the room that rounding needs may be worth much. So the cost
    is extrapolated to no room.
    """

    def least(room):
        lp = Equations(horizon)
        for x, kilowatts in zip(lp.add(kind, arguments, i), power, strict=True):
            lp.band(kilowatts - room, x, kilowatts + room, np.inf)
        for name, t, value in lp.states if states else ():
            lp.band(states[name][t] - 10 * room, value, states[name][t] + 10 * room, np.inf)
        return lp.least()

    return 2 * least(1e-6) - least(2e-6)
