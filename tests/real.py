"""Seeded loads that use every argument, and their physics, with none of the package's code."""

import warnings

import numpy as np

import pyomo_dr as dr

KINDS = ["storage", "trips", "deferrable", "heating", "cooling", "shiftable", "curtailable"]
UNEVEN = dr.Horizon(8, [1, 1, 2, 4, 0.5, 1.5, 2, 4])


def real_loads(kind, horizon, count, seed, **options):
    rng, timed, hours = np.random.default_rng(seed), (count, horizon.periods), horizon.hours

    def draw(low, high, zero=0.0, shape=count):
        return rng.uniform(low, high, shape) * (rng.random(shape) >= zero)

    arrival = draw(-0.1, 0.4) * hours
    stay = {"arrival": arrival, "departure": arrival + draw(0.3, 0.9) * hours}
    options = {"on_infeasible": "clip", "ids": range(count)} | options
    with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):
        if kind in ("storage", "trips"):
            size = draw(8, 20)
            options |= {
                "capacity": size,
                "max_charge": draw(2, 6),
                "max_discharge": draw(1, 5, 0.2),
                "min_energy": size[:, None] * draw(0, 0.4, 0.5, timed),
                "retention": 1 - draw(0, 0.04, 0.4),
                "charge_efficiency": 1 - draw(0, 0.2, 0.2),
                "discharge_efficiency": 1 - draw(0, 0.2, 0.2),
                "wear_cost": draw(0, 0.08, 0.2),
                "final_value": draw(0, 0.3, 0.3),
            }
        if kind == "storage":
            return dr.StorageLoads(
                horizon,
                initial=size * draw(0, 1),
                final=size * draw(0, 0.5),
                final_max=size * draw(0.5, 1.2),
                max_energy=size[:, None] * draw(0.6, 1.5, shape=timed),
                drain=draw(-1, 2, 0.4, timed),
                **(stay if seed % 2 else {}),
                **options,
            )
        if kind == "trips":
            del options["ids"]
            times = np.sort(rng.uniform(-0.1, 1.1, (count, 6))) * hours
            stays = {"arrival": times[:, ::2].ravel(), "departure": times[:, 1::2].ravel()}
            stays |= {"vehicle": np.repeat(range(count), 3), "trip": draw(0, 5, 0.2, 3 * count)}
            return dr.StorageLoads.from_stays(horizon, stays, **options)
        if kind == "deferrable":
            price = np.where(rng.random(count) < 0.5, draw(0.05, 0.4), np.inf)
            power = draw(3, 9, 0.1, timed) if seed % 2 else draw(3, 9)
            return dr.DeferrableLoads(
                horizon,
                energy=draw(2, 40),
                max_power=power,
                shortfall_cost=price,
                delay_cost=draw(0, 0.02, 0.3),
                **stay,
                **options,
            )
        if kind in ("heating", "cooling"):
            return dr.ThermostaticLoads(
                horizon,
                resistance=draw(2, 4),
                capacitance=draw(2, 8),
                rated_power=draw(2, 5),
                cop=draw(2, 4, shape=timed),
                gains=draw(-1, 1.5, 0.3, timed),
                setpoint=21,
                deadband=draw(0.5, 2),
                final=draw(20.6, 21.4),
                ambient=draw(0, 8, shape=horizon.periods) + (27 if kind == "cooling" else 5),
                mode=kind,
                **options,
            )
        demand = draw(0, 6, 0.2, timed)
        if kind == "curtailable":
            most = np.where(rng.random(count) < 0.7, draw(0, 25), np.inf)
            cost = draw(0.05, 0.4, shape=timed)
            return dr.CurtailableLoads(
                horizon, demand=demand, curtail_cost=cost, max_energy=most, **options
            )
        return dr.ShiftableLoads(
            horizon,
            demand=demand,
            max_power=draw(4, 10),
            delay=draw(0, 7),
            advance=draw(0, 5, 0.4),
            shift_cost=draw(0, 0.05, 0.3),
            balance_every=hours / 2 if seed % 2 and horizon.periods % 2 == 0 else None,
            **options,
        )


def replay(loads, power, both=None):
    """Check that each load can follow its row of `power`, and return what that costs it."""
    both = np.zeros(power.shape) if both is None else both
    check = {
        dr.StorageLoads: _storage,
        dr.DeferrableLoads: _deferrable,
        dr.ThermostaticLoads: _room,
        dr.ShiftableLoads: _shiftable,
        dr.CurtailableLoads: _curtailable,
    }[type(loads)]
    steps = np.broadcast_to(loads.horizon.step_hours, loads.periods)
    return np.array([check(_Load(loads, i), steps, power[i], both[i]) for i in range(len(loads))])


def assert_real(schedule):
    costs, start = [], 0
    for loads in schedule.fleet.members:
        rows = slice(start, start := start + len(loads))
        costs += replay(loads, schedule.power[rows], schedule.simultaneous[rows]).tolist()
    np.testing.assert_allclose(schedule.cost, costs, atol=1e-5)


class _Load:
    def __init__(self, loads, i):
        self.loads, self.i = loads, i

    def __getattr__(self, name):
        value = getattr(self.loads, name)
        if np.ndim(value) == 2:
            return np.broadcast_to(value, (len(self.loads), self.loads.periods))[self.i]
        return value[self.i] if np.ndim(value) else value


def _within(low, value, high):
    assert np.all(low - 2e-5 <= value) and np.all(value <= high + 2e-5), (low, value, high)


def _present(load, h):
    ends = h.cumsum()
    share = (np.minimum(load.departure, ends) - np.maximum(load.arrival, ends - h)) / h
    return np.where(share > 1e-9, share, 0.0)


def _storage(load, h, x, both):
    charge, discharge, share = x.clip(0) + both, (-x).clip(0) + both, _present(load, h)
    _within(0, charge, share * load.max_charge)
    _within(0, discharge, share * load.max_discharge)
    assert not load.one_way or both.max() < 1e-6
    energy = load.initial
    for t in np.flatnonzero(share):
        flow = load.charge_efficiency * charge[t] - discharge[t] / load.discharge_efficiency
        energy = load.retention ** h[t] * energy + h[t] * (flow - load.drain[t])
        _within(load.min_energy[t], energy, min(load.capacity, load.max_energy[t]))
    if share.any():
        _within(load.final, energy, load.final_max)
    return load.wear_cost * h @ discharge - load.final_value * (energy - load.initial)


def _deferrable(load, h, x, _):
    share, may_lack = _present(load, h), np.isfinite(load.shortfall_cost)
    _within(0, x, share * load.max_power)
    _within(0 if may_lack else load.energy, h @ x, load.energy)
    earlier = np.flatnonzero(x > 2e-5)[:-1]
    _within(load.min_power * share[earlier], x[earlier], np.inf)
    waits = np.maximum(h.cumsum() - h / 2 - load.arrival, 0)
    lack = load.shortfall_cost * (load.energy - h @ x) if may_lack else 0
    return load.delay_cost * (h * waits) @ x + lack


def _room(load, h, x, _):
    _within(0, x, load.rated_power)
    sign, theta, idle = 1 if load.mode == "heating" else -1, load.initial, load.initial
    for t, k in enumerate(np.exp(-h / load.resistance / load.capacitance)):
        outside = load.ambient[t] + load.resistance * load.gains[t]
        cop = np.broadcast_to(load.cop, len(h))[t]
        theta = k * theta + (1 - k) * (outside + sign * load.resistance * cop * x[t])
        free = max(
            sign * load.setpoint[t] + load.deadband[t], sign * (k * idle + (1 - k) * outside)
        )
        idle, needed = sign * free, sign * load.setpoint[t] - load.deadband[t]
        _within(needed - load.overshoot[t], sign * theta, free)
    _within(sign * load.final, sign * theta, np.inf)
    return 0.0


def _shiftable(load, h, x, _):
    _within(0, x, load.max_power)
    ends, taken = h.cumsum(), (h * x).cumsum()

    def due(moment):
        return np.clip(moment - (ends - h), 0, h) @ load.demand

    for end, energy, backlog in zip(ends, taken, load.backlog, strict=True):
        even = end == ends[-1] or (load.balance_every and end % load.balance_every < 1e-9)
        _within(
            due(end - load.delay * (not even)) - backlog,
            energy,
            due(end + load.advance * (not even)),
        )
    return load.shift_cost * h @ (load.demand - x).clip(0)


def _curtailable(load, h, x, _):
    _within(0, x, load.demand)
    _within(0, h @ (load.demand - x), load.max_energy)
    return (h * load.curtail_cost) @ (load.demand - x)
