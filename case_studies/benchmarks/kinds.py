"""The parts of `benchmark.py` that vary the kind of load."""

from __future__ import annotations

import argparse
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import winter

import pyomo_dr as dr

from benchmarks.horizons import Rows, site
from benchmarks.yardstick import to_schedules
from helpers.common import timed

DAY = dr.Horizon(24)


def kinds(args: argparse.Namespace) -> Rows:
    """The sweep's time for one load and one profile of prices, by kind."""
    count, rng = args.size(50_000), np.random.default_rng(0)
    demand = rng.uniform(1, 5, (count, 1)) * dr.examples.load_shape(DAY)
    fleets: dict[str, Any] = {
        "batteries": dr.examples.batteries(DAY, count),
        "coolers": dr.examples.coolers(DAY, count),
        "heat pumps": winter.heat_pumps(DAY, count, winter.weather(DAY, rng)[0], rng),
        "water heaters": winter.water_heaters(DAY, count, rng),
        "commuters": winter.commuters(DAY, count, rng),
        "shiftable": winter.industry(DAY, count, rng),
        "curtailable": dr.CurtailableLoads(DAY, demand=demand, curtail_cost=0.3, max_energy=9),
    }
    prices, rows = -dr.examples.prices(DAY) * rng.uniform(0.8, 1.2, (40, 24)), {}
    for name, loads in fleets.items():
        fleet = dr.Fleet(loads)
        fleet.baseline()
        seconds = min(timed(fleet.extreme_profiles, prices)[1] for _ in range(3))
        rows[name] = {"ns a load": 1e9 * seconds / count / len(prices)}
        rows[name]["against batteries"] = rows[name]["ns a load"] / rows["batteries"]["ns a load"]
    return rows


def rolling(args: argparse.Namespace) -> Rows:
    """One `first` and one `after` in the middle of horizons of different length."""
    rows = {}
    for days in (7, 365):
        horizon, rng = dr.Horizon(24 * days), np.random.default_rng(0)
        count, outside = args.size(200), winter.weather(horizon, rng)[0]
        makers = winter.water_heaters, winter.commuters, winter.industry
        fleet = dr.Fleet(
            [
                winter.heat_pumps(horizon, count, outside, rng),
                *(m(horizon, count, rng) for m in makers),
            ]
        )
        seconds = []
        for _ in range(5):
            window, first = timed(fleet.first, 24)
            fleet, after = timed(fleet.after, window.baselines())
            seconds.append(first + after)
        rows[f"{days} days"] = {"first window (s)": seconds[0], "later ones (s)": min(seconds[1:])}
    return rows


def patterns(args: argparse.Namespace) -> Rows:
    """Loads that are not convex: the proven gap, as a share of the most that they could save."""
    count, rows = args.size(1000), {}
    fleets = {
        "min_power": dr.examples.vehicles(DAY, count, min_power=3.0),
        "one_way": dr.examples.batteries(DAY, count, one_way=True),
    }
    for rule, loads in fleets.items():
        for host in ("peak", "merit", "negative"):
            build = partial(site, host, count, 24)
            fixed = dr.VertexHull([dr.Fleet(loads).baseline()])
            alone = dr.solve(build(loads=fixed)).objective
            with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):
                solution, seconds = to_schedules(partial(build, loads=loads))
            gap = (solution.objective - solution.bound) / (alone - solution.bound)
            rows[f"{rule}, {host}"] = {"seconds": seconds, "gap (% of the saving)": 100 * gap}
    return rows


def logs(args: argparse.Namespace) -> Rows:
    """Reading a CSV log and pooling it onto a day, against pandas on the same columns."""
    count, rng = args.size(1_000_000), np.random.default_rng(0)
    start = pd.Timestamp("2023") + pd.to_timedelta(rng.integers(0, 365 * 86_400, count), unit="s")
    end = start + pd.to_timedelta(rng.integers(7_200, 40_000, count), unit="s")
    table = pd.DataFrame({"start": start, "end": end, "energy": rng.uniform(0, 14, count).round(3)})
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "log.csv"), index_label="id")
        _, seconds = timed(dr.read_sessions, path, DAY, max_power=7.2, pool_days=True)
        _, bare = timed(pd.read_csv, path, parse_dates=["start", "end"])
    return {f"{count:,} rows": {"seconds": seconds, "pandas (s)": bare, "ratio": seconds / bare}}


def _firm_site(host: str, make: Any, count: int, seeds: range, reliability: float | None) -> Any:
    fleets = [make(DAY, count, seed) for seed in seeds]
    loads = fleets if reliability is None else dr.FirmFleet(fleets, reliability)
    return site(host, count, DAY.periods, loads=loads)


def firm(args: argparse.Namespace) -> Rows:
    """A firm fleet of 50 scenarios, in times as long as one of them takes as a plain fleet."""
    makers, rows = (dr.examples.vehicles, dr.examples.mixed_fleet), {}
    for make, count, host in product(makers, (60, args.size(1000)), ("peak", "merit", "tariff")):
        build = partial(_firm_site, host, make, count)
        singles = [to_schedules(partial(build, range(s, s + 1), None))[1] for s in range(5)]
        row = {"one (s)": float(np.median(singles))}
        for reliability in (1.0, 0.9):
            solution, seconds = to_schedules(partial(build, range(50), reliability))
            row[f"ratio at {reliability}"] = seconds / row["one (s)"]
            row[f"gap at {reliability}"] = solution.gap
        rows[f"{make.__name__}, {count:,}, {host}"] = row
    return rows


PARTS = kinds, rolling, patterns, logs, firm
