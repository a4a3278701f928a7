"""The parts of `benchmark.py` that vary the number of fleets."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_dr as dr

from benchmarks.horizons import PRICES, Rows, horizon_of
from benchmarks.yardstick import against_the_lp, to_schedules

SHED_COST = 1000


def feeder(buses: int, periods: int, **options: Any) -> Any:
    """Return a radial feeder in kW, with 12 to 24 loads at each bus and a merit order at its head.

    Each line is rated below the peak that it would carry with the loads left alone.
    """
    horizon, rng, times = horizon_of(periods), np.random.default_rng(0), range(periods)
    numbers = range(1, buses + 1)
    fleets = {b: dr.examples.mixed_fleet(horizon, int(rng.integers(12, 25)), b) for b in numbers}
    children: dict[int, list[int]] = {b: [] for b in range(buses + 1)}
    for b in numbers:
        children[int(rng.integers(max(0, b - 10), b))].append(b)
    demand = {b: 2 * len(fleets[b]) * dr.examples.load_shape(horizon) for b in numbers}
    carried: dict[int, Any] = {}
    for b in reversed(numbers):
        carried[b] = demand[b] + fleets[b].baseline() + sum(carried[c] for c in children[b])
    ratings = {b: float(carried[b].max() * rng.uniform(0.75, 0.95)) for b in numbers}
    step = 0.4 * sum(float(series.max()) for series in demand.values())

    model, steps = pyo.ConcreteModel(), range(len(PRICES))
    model.flex = dr.DemandResponse(numbers, loads=fleets, unit="kW", **options)
    model.flow = pyo.Var(numbers, times, bounds=lambda _, b, t: (-ratings[b], ratings[b]))
    model.shed = pyo.Var(numbers, times, bounds=lambda _, b, t: (0, float(demand[b][t])))
    model.g = pyo.Var(steps, times, bounds=lambda _, k, t: (0, step if k < steps[-1] else None))

    def balance(m: Any, b: int, t: int) -> Any:
        onward = sum(m.flow[c, t] for c in children[b])
        if b == 0:
            return sum(m.g[k, t] for k in steps) >= onward
        return m.flow[b, t] + m.shed[b, t] == float(demand[b][t]) + m.flex[b].power[t] + onward

    model.balance = pyo.Constraint(list(children), times, rule=balance)
    energy = pyo.quicksum(PRICES[k] * g for (k, _), g in model.g.items())
    model.cost = pyo.Objective(expr=energy + SHED_COST * pyo.quicksum(model.shed.values()))
    return model


def shared_peak(fleets: int, each: int, **options: Any) -> Any:
    """Return a model in which so many fleets shave one peak."""
    day, model = horizon_of(24), pyo.ConcreteModel()
    loads = {seed: dr.examples.mixed_fleet(day, each, seed) for seed in range(fleets)}
    demand = (2 * fleets * each * dr.examples.load_shape(day)).tolist()
    model.flex, model.peak = (
        dr.DemandResponse(list(loads), loads=loads, unit="kW", **options),
        pyo.Var(),
    )
    model.below = pyo.Constraint(
        range(24), rule=lambda m, t: demand[t] + sum(b.power[t] for b in m.flex.values()) <= m.peak
    )
    model.cost = pyo.Objective(expr=model.peak)
    return model


def feeders(args: argparse.Namespace) -> Rows:
    """Radial feeders whose every bus has a fleet and a price, against the device-level LP."""
    sizes = (args.size(300), 24), (args.size(100), 96), (args.size(300), 96)
    return {
        f"{buses} buses x {periods}": against_the_lp(partial(feeder, buses, periods), args.patience)
        for buses, periods in sizes
    }


def fleets(args: argparse.Namespace) -> Rows:
    """Many fleets that share one price, from a few loads each to many."""
    rows = {}
    for count in (args.size(30), args.size(100)):
        for each in (6, 15, 60, 240):
            solution, seconds = to_schedules(partial(shared_peak, count, each))
            rows[f"{count} fleets of {each}"] = {"seconds": seconds, "rounds": solution.rounds}
    return rows


PARTS = feeders, fleets
