"""Seeded random loads, with the awkward cases mixed in."""

import warnings

import numpy as np
import pyomo.environ as pyo

import pyomo_dr as dr

KINDS = ["power", "deferrable", "storage", "v2g", "cooling", "heating"]


def random_loads(kind, horizon, count, seed, ramp=False, fast_leak=False, size=1.0):
    rng = np.random.default_rng(seed)

    def draw(low, high, zero=0.0, shape=count):
        return rng.uniform(low, high, shape) * (rng.random(shape) >= zero)

    timed, hours = (count, horizon.periods), horizon.hours
    options = {"ramp": size * draw(1, 4) if ramp else None, "on_infeasible": "clip"}
    arrival = draw(0, 0.6 * hours)
    stay = {"arrival": arrival, "departure": arrival + draw(0.1, 0.6) * hours}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dr.PyomoDRWarning)
        if kind == "power":
            low = size * draw(-2, 2, shape=timed)
            high = low + size * draw(0, 4, 0.2, timed)
            return dr.PowerLimitedLoads(horizon, min_power=low, max_power=high, **options)
        if kind == "deferrable":
            power = size * draw(2, 11)
            energy = power * (stay["departure"] - arrival) * draw(0, 1.1, 0.1)
            return dr.DeferrableLoads(horizon, energy=energy, max_power=power, **stay, **options)
        if kind in ("storage", "v2g"):
            capacity = size * draw(2, 15, 0.1)
            return dr.StorageLoads(
                horizon,
                capacity=capacity,
                max_charge=size * draw(1, 5),
                max_discharge=size * draw(1, 5, 0.1),
                initial=capacity * draw(0, 1, 0.2),
                final=0 if fast_leak else capacity * draw(0, 0.2, 0.3),
                retention=draw(0.001, 0.2) if fast_leak else 1 - draw(0, 0.05, 0.4),
                charge_efficiency=1 - draw(0, 0.3, 0.3),
                discharge_efficiency=1 - draw(0, 0.3, 0.3),
                **(stay if kind == "v2g" else {}),
                **options,
            )
        swing = 6 * np.sin(np.arange(horizon.periods) * horizon.step_hours / 4 + rng.uniform(0, 6))
        return dr.ThermostaticLoads(
            horizon,
            resistance=draw(1.5, 2.5) / size,
            capacitance=size * (draw(0.02, 0.1) if fast_leak else draw(1, 4)),
            rated_power=size * draw(5, 7),
            cop=draw(2, 3),
            setpoint=22.0,
            deadband=draw(0.2, 2, 0.15),
            ambient=swing + (25 if kind == "cooling" else 19),
            mode=kind,
            **options,
        )


def tank(horizon, size=1.0):
    """A pump that fills a leaking tank against a steady draw: a Pyomo load with an inner state."""
    block, periods = pyo.ConcreteModel(), range(1, horizon.periods + 1)
    block.pump = pyo.Var(periods, bounds=(0, 4 * size))
    block.level = pyo.Var(periods, bounds=(0, 6 * size))
    block.balance = pyo.ConstraintList()
    for t in periods:
        before = block.level[t - 1] if t > 1 else 3 * size
        block.balance.add(block.level[t] == 0.9 * before + block.pump[t] - size)
    return dr.PyomoLoad(horizon, block, power=block.pump)


def everything(horizon, seed=0, size=1.0):
    """A few loads of every kind, ramp-limited ones, a Pyomo load and a bare polytope."""
    unit = np.eye(horizon.periods)
    simplex = dr.Polytope(np.vstack([-unit, unit.sum(axis=0)]), [0] * len(unit) + [5 * size])
    plain = [random_loads(kind, horizon, 3, seed, size=size) for kind in KINDS]
    ramped = [random_loads(kind, horizon, 1, seed + 1, ramp=True, size=size) for kind in KINDS[1:3]]
    return dr.Fleet([plain, ramped, tank(horizon, size), simplex])
