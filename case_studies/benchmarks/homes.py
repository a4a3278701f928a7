"""The parts of `benchmark.py` for whole homes, and for rooms with soft comfort."""

from __future__ import annotations

import argparse
import math
import time
from functools import partial
from typing import Any

import pyomo_dr as dr

from benchmarks.horizons import HOSTS, Rows, horizon_of, site, warm_up
from benchmarks.yardstick import DeviceLP, to_schedules
from helpers import common
from helpers.common import timed

DAY = dr.Horizon(24)
DISCOMFORT_COST = 0.03  # $ for each °C and hour, at which rooms leave their band in dear hours only


def in_dollars(host: str, loads: Any, **options: Any) -> Any:
    """Return `site`, whose prices are in $/MWh, with the loads' own cost in its objective."""
    model = site(host, len(loads), loads.periods, loads=loads, **options)
    model.cost.expr = model.cost.expr / 1000 + model.flex.cost
    return model


def with_homes(host: str, count: int, periods: int = 24) -> Any:
    return in_dollars(host, dr.examples.homes(horizon_of(periods), count))


def warm_up_lanes() -> None:
    """Load or compile the kernels that homes need, so that no timing includes that."""
    warm_up()
    to_schedules(partial(with_homes, "tariff", 64))


def _with_memory(host: str, count: int, periods: int) -> dict[str, float]:
    warm_up_lanes()
    busy = time.process_time()
    solution, seconds = to_schedules(partial(with_homes, host, count, periods))
    return {
        "seconds": seconds,
        "ms a home": 1000 * seconds / count,
        "cores busy": (time.process_time() - busy) / seconds,
        "rounds": solution.rounds,
        "unproven": solution.log.unproven.sum(),
        "memory (GB)": common.peak_memory(),
    }


def homes(args: argparse.Namespace) -> Rows:
    """Homes that move prices, against the device-level LP. HiGHS gets three times our time."""
    rows, count = {}, args.size(1500)
    warm_up_lanes()
    for host in HOSTS:
        solution, ours = to_schedules(partial(with_homes, host, count))
        lp = DeviceLP.of(with_homes(host, count))
        cost, by_piqp = lp.by_piqp()
        row = {"seconds": ours, "rounds": solution.rounds, "PIQP (s)": by_piqp}
        row["ratio"] = ours / by_piqp
        for method in ("simplex", "ipm"):
            its_cost, seconds = lp.by_highs(method, 3 * ours)
            row[f"HiGHS {method} (s)"] = math.inf if math.isnan(its_cost) else seconds
        rows[f"{host}, {count:,}"] = row | {"cost difference": solution.objective / cost - 1}
    return rows


def many_homes(args: argparse.Namespace) -> Rows:
    """More homes and more periods, each in a fresh process, against PIQP's time for each cell."""
    some = args.size(1500)
    by_piqp = DeviceLP.of(with_homes("merit", some)).by_piqp()[1] / (some * 24)
    cases = [("tariff", args.size(10_000), 24)]
    cases += [("merit", args.size(count), 24) for count in (1500, 10_000, 100_000)]
    cases += [("merit", some, periods) for periods in (96, 168)]
    rows = {}
    for host, count, periods in cases:
        row = common.in_new_process(_with_memory, host, count, periods)
        scaled = by_piqp * count * periods
        rows[f"{host}, {count:,} x {periods}"] = row | {"of PIQP, scaled": row["seconds"] / scaled}
    return rows


def homes_bid(args: argparse.Namespace) -> Rows:
    """The outer bid of homes."""
    warm_up_lanes()
    count = args.size(1000)
    bid, seconds = timed(lambda: dr.aggregate(dr.examples.homes(DAY, count)))
    return {f"{count:,}": {"seconds": seconds, "rows": len(bid.b)}}


def _homes_with(count: int, on_off: bool = False, **meter: Any) -> dr.Sites:
    """Return the usual homes with other arguments, and perhaps with on/off devices."""
    usual = dr.examples.homes(DAY, count)
    cells, cars, houses = usual.loads
    members = [cells, cars, houses]
    if on_off:
        members = [dr.examples.batteries(DAY, count, one_way=True), houses]
        members += [dr.examples.vehicles(DAY, count, min_power=1.4)]
        members += [dr.examples.appliances(DAY, count)]
    names = "demand", "solar", "max_import", "max_export", "import_cost", "export_cost"
    return dr.Sites(DAY, loads=members, **{name: getattr(usual, name) for name in names} | meter)


def tariffs(args: argparse.Namespace) -> Rows:
    """Homes on the merit order: as usual, with a charge on the peak, and with on/off devices."""
    warm_up_lanes()
    rows, many = {}, args.size(1500)
    cases: dict[str, tuple[int, dict[str, Any]]] = {
        "as usual": (many, {}),
        "a charge on the peak": (many, {"peak_cost": 0.3}),
        "few with on/off devices": (args.size(60), {"on_off": True}),
        "many with on/off devices": (many, {"on_off": True}),
    }
    for name, (count, options) in cases.items():
        model = in_dollars("merit", _homes_with(count, **options))
        solution, seconds = timed(dr.solve, model, mip_gap=0.01)
        rows[name] = {"homes": count, "seconds": seconds, "gap": solution.gap}
    return rows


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


PARTS = homes, many_homes, homes_bid, tariffs, comfort
