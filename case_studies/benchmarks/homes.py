"""The parts of `benchmark.py` for whole homes, and for rooms with soft comfort."""

from __future__ import annotations

import argparse
import math
import time
from functools import partial
from typing import Any

import pyomo_dr as dr

from benchmarks.horizons import HOSTS, Rows, site, warm_up
from benchmarks.yardstick import DeviceLP, to_schedules
from helpers import common

DAY = dr.Horizon(24)
DISCOMFORT_COST = 0.03  # $ for each °C and hour, at which rooms leave their band in dear hours only


def in_dollars(host: str, loads: Any, **options: Any) -> Any:
    """Return `site`, whose prices are in $/MWh, with the loads' own cost in its objective."""
    model = site(host, len(loads), loads.periods, loads=loads, **options)
    model.cost.expr = model.cost.expr / 1000 + model.flex.cost
    return model


def with_homes(host: str, count: int) -> Any:
    return in_dollars(host, dr.examples.homes(DAY, count))


def _with_memory(host: str, count: int) -> dict[str, float]:
    warm_up()
    busy = time.process_time()
    solution, seconds = to_schedules(partial(with_homes, host, count))
    return {
        "seconds": seconds,
        "ms a home": 1000 * seconds / count,
        "cores busy": (time.process_time() - busy) / seconds,
        "rounds": solution.rounds,
        "memory (GB)": common.peak_memory(),
    }


def homes(args: argparse.Namespace) -> Rows:
    """Homes that move prices, against the device-level LP. HiGHS gets three times our time."""
    rows, count = {}, args.size(1500)
    for host in HOSTS:
        solution, ours = to_schedules(partial(with_homes, host, count))
        lp = DeviceLP.of(with_homes(host, count))
        cost, by_piqp = lp.by_piqp()
        row = {"seconds": ours, "rounds": solution.rounds, "PIQP (s)": by_piqp}
        for method in ("simplex", "ipm"):
            its_cost, seconds = lp.by_highs(method, 3 * ours)
            row[f"HiGHS {method} (s)"] = math.inf if math.isnan(its_cost) else seconds
        rows[f"{host}, {count:,}"] = row | {"cost difference": solution.objective / cost - 1}
    return rows


def many_homes(args: argparse.Namespace) -> Rows:
    """Time and memory for more homes, at fixed prices and moving them, each in a fresh process."""
    cases = ("tariff", args.size(2500)), ("tariff", args.size(10_000)), ("merit", args.size(10_000))
    return {f"{host}, {n:,}": common.in_new_process(_with_memory, host, n) for host, n in cases}


def comfort(args: argparse.Namespace) -> Rows:
    """Rooms with a soft band, against the same rooms with a hard one."""
    rows, count = {}, args.size(30_000)

    def build(host: str, cost: float | None) -> Any:
        return in_dollars(host, dr.examples.coolers(DAY, count, discomfort_cost=cost))

    dr.solve(in_dollars("merit", dr.examples.coolers(DAY, 500, discomfort_cost=DISCOMFORT_COST)))
    for host in (*HOSTS, "tariff"):
        hard, hard_seconds = to_schedules(partial(build, host, None))
        soft, seconds = to_schedules(partial(build, host, DISCOMFORT_COST))
        rows[f"{host}, {count:,}"] = {
            "hard (s)": hard_seconds,
            "its rounds": hard.rounds,
            "soft (s)": seconds,
            "rounds": soft.rounds,
            "ratio": seconds / hard_seconds,
            "gap": soft.gap,
        }
    return rows


PARTS = homes, many_homes, comfort
