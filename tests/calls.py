"""Reserve once more, with none of the package's code: a plan of its own after every call."""

import numpy as np

import pyomo_dr as dr
from tests.homes import Reference
from tests.reference import row


class Device:
    """One load as `s[t] = k s[t-1] + a u - b v + c`, from its public arguments."""

    def __init__(self, loads, i):
        horizon, n = loads.horizon, loads.periods
        h, ones = horizon.steps, np.ones(n)
        self.k, self.a, self.b, self.c, self.start = ones, h, h, 0 * ones, 0.0
        self.low, self.out, self.floor, self.ceiling = (
            0 * ones,
            0 * ones,
            -np.inf * ones,
            np.inf * ones,
        )
        self.wear, self.hours = 0.0, h
        if hasattr(loads, "arrival"):
            inside = np.minimum(horizon.edges[1:], loads.departure[i])
            share = (inside - np.maximum(horizon.edges[:-1], loads.arrival[i])).clip(0) / h
        if isinstance(loads, dr.PowerLimitedLoads):
            self.low, self.high = row(loads, "min_power", i), row(loads, "max_power", i)
        elif isinstance(loads, dr.DeferrableLoads):
            self.high = row(loads, "max_power", i) * share
            self.floor[-1] = self.ceiling[-1] = loads.energy[i]
        elif isinstance(loads, dr.StorageLoads):
            self.high, self.out = (
                row(loads, name, i) * share for name in ("max_charge", "max_discharge")
            )
            self.k, self.start = np.where(share > 0, loads.retention[i] ** h, 1), loads.initial[i]
            self.a, self.b = h * loads.charge_efficiency[i], h / loads.discharge_efficiency[i]
            self.floor[:], self.ceiling[:], self.wear = 0, loads.capacity[i], loads.wear_cost[i]
            self.floor[-1] = loads.final[i]
            self.ceiling[-1] = min(loads.final_max[i], loads.capacity[i])
        else:  # a cooler on a hot day, in minus degrees
            self.k = np.exp(-h / (loads.resistance[i] * loads.capacitance[i]))
            self.a = self.b = (1 - self.k) * loads.resistance[i] * loads.cop[i]
            self.high, self.start = row(loads, "rated_power", i), -loads.initial[i]
            self.c = -(1 - self.k) * row(loads, "ambient", i)
            centre, width = -row(loads, "setpoint", i), row(loads, "deadband", i)
            self.floor, self.ceiling = centre - width, centre + width

    def next_state(self, t, state, power):
        return self.k[t] * state + min(self.a[t] * power, self.b[t] * power) + self.c[t]

    def can_follow(self, first, state, powers, room=1e-5):
        """Tell whether it can take some powers from a period on, and then finish, with no waste."""
        lowest = highest = state
        for t in range(first, len(self.k)):
            least, most = self.low[t] - self.out[t], self.high[t]
            if t - first < len(powers):
                if not least - room <= powers[t - first] <= most + room:
                    return False
                least = most = powers[t - first]
            lowest = max(self.next_state(t, lowest, least), self.floor[t] - room)
            highest = min(self.next_state(t, highest, most), self.ceiling[t] + room)
            if lowest > highest:
                return False
        return True

    def plan(self, lp, first, state):
        """State a plan from a period on. Return its power, states and discharge."""
        power, states, given = [], [], []
        for t in range(first, len(self.k)):
            u, v = lp.variable(self.low[t], self.high[t]), lp.variable(0, self.out[t])
            before, state = state, lp.variable(self.floor[t], self.ceiling[t])
            lp.equal(self.c[t], (1, state), (-self.k[t], before), (-self.a[t], u), (self.b[t], v))
            power.append(lp.sum((1, u), (-1, v))), states.append(state), given.append(v)
        return power, states, given


def devices(fleet):
    return [Device(loads, i) for loads in fleet.members for i in range(len(loads))]


def calls(horizon, hours):
    """Yield the periods of each call."""
    for first in range(horizon.periods):
        for last in range(first, horizon.periods):
            if horizon.edges[last] - horizon.edges[first] < hours - 1e-9:
                yield range(first, last + 1)


def assert_deliverable(schedule, hours):
    """Play out every call, in full and in a random part, on every load."""
    rng = np.random.default_rng(0)
    for i, device in enumerate(devices(schedule.fleet)):
        power, states = schedule.power[i], [device.start]
        for t, both in enumerate(schedule.simultaneous[i]):
            wasted = (device.b[t] - device.a[t]) * both
            states.append(device.next_state(t, states[-1], power[t]) - wasted)
        for call in calls(schedule.fleet.horizon, hours):
            for shares in -schedule.up[i, call], schedule.down[i, call]:
                if np.abs(shares).min() > 1e-6 or not schedule.simultaneous[i, call].any():
                    for part in 1, rng.random(len(call)):
                        called = power[call] + part * shares
                        met = device.can_follow(call[0], states[call[0]], called)
                        assert met or (np.ndim(part) and schedule.simultaneous[i].any()), (i, call)


def with_recourse(fleet, hours):
    """Return an LP with a plan for every call, and the fleet's power, up and down by period."""
    lp, periods = Reference(fleet.horizon), range(fleet.periods)
    sums = [[[] for _ in periods] for _ in range(3)]
    for device in devices(fleet):
        power, states, given = device.plan(lp, 0, {0: device.start})
        lp.pay(*zip(device.wear * device.hours, given, strict=True))
        up, down = ([lp.variable(0) for _ in periods] for _ in range(2))
        for call in calls(fleet.horizon, hours):
            start = [{0: device.start}, *states][call[0]]
            for way, shares in (-1, up), (1, down):
                called = device.plan(lp, call[0], start)[0]
                for x, t in zip(called, call, strict=False):
                    lp.equal(0, (1, x), (-1, power[t]), (-way, shares[t]))
                if way > 0:  # the call itself must fit without waste
                    unwasted = start
                    for x, t in zip(called, call, strict=False):
                        unwasted = lp.sum(
                            (device.k[t], unwasted), (device.a[t], x), (device.c[t], {0: 1})
                        )
                        lp.at_most(device.ceiling[t], (1, unwasted))
        for total, own in zip(sums, (power, up, down), strict=True):
            for t in periods:
                total[t].append((1, own[t]))
    return lp, *([lp.sum(*terms) for terms in total] for total in sums)
