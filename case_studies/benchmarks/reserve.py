"""The parts of `benchmark.py` for energy and reserve together, with calls of one period."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

import pyomo.environ as pyo

from benchmarks.horizons import Rows, site, warm_up
from benchmarks.yardstick import against_the_lp, to_schedules
from helpers import common

NEED = 2.5  # kW each way for each load, which is about as much as the fleet can hold
SHORTFALL_COST = 10  # for what the fleet does not hold, beside energy at 5 to 200


def with_reserve(count: int, periods: int = 24, hours: float | None = None) -> Any:
    """Return the merit order, which also needs reserve each way."""
    model = site("merit", count, periods, reserve_hours=hours or 24 / periods)
    model.lacking = pyo.Var(("up", "down"), range(periods), bounds=(0, None))
    model.needs = pyo.ConstraintList()
    for (way, t), lacking in model.lacking.items():
        model.needs.add(model.flex.component(way)[t] + lacking >= NEED * count)
    model.cost.expr += SHORTFALL_COST * pyo.quicksum(model.lacking.values())
    return model


def _warm_up() -> None:
    warm_up()
    to_schedules(partial(with_reserve, 900))


def _against_energy_alone(count: int) -> dict[str, float]:
    _warm_up()
    alone, its_seconds = to_schedules(partial(site, "merit", count, 24), gap=1e-6)
    solution, seconds = to_schedules(partial(with_reserve, count), gap=1e-6)
    return {
        "seconds": seconds,
        "rounds": solution.rounds,
        "energy alone (s)": its_seconds,
        "its rounds": alone.rounds,
        "ratio": seconds / its_seconds,
        "memory (GB)": common.peak_memory(),
    }


def reserve(args: argparse.Namespace) -> Rows:
    """Against the device-level LP, also for calls of two periods."""
    _warm_up()
    cases = (args.size(1500), 24, 1), (args.size(300), 96, 0.25), (args.size(300), 24, 2)
    return {
        f"{count:,} x {periods}, {hours} h": against_the_lp(
            partial(with_reserve, count, periods, hours), args.patience, gap=1e-6
        )
        for count, periods, hours in cases
    }


def much_reserve(args: argparse.Namespace) -> Rows:
    """A large fleet, against its dispatch of energy alone, in a fresh process."""
    count = args.size(100_000)
    return {f"{count:,} x 24": common.in_new_process(_against_energy_alone, count)}


PARTS = reserve, much_reserve
