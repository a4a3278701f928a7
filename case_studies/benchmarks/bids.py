"""Inner bids: what they keep of the true saving, and how long they take to make."""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from bidding import kept_share, variables
from inner_bid import true_prices, unused

import pyomo_dr as dr

from benchmarks.horizons import Rows
from helpers import public_data
from helpers.common import timed

DAY = dr.Horizon(24)
PEER = Path(__file__).parent / "pyflexad_peer.py"
PAST_DAYS = 60  # on which block orders are chosen


def _warm_up() -> None:
    dr.virtual_batteries(dr.examples.mixed_fleet(DAY, 300))


def kept(args: argparse.Namespace) -> Rows:
    """The percentage of the true saving that bids keep, at real prices that they have not seen."""
    if args.data is None:
        print("Skipped: pass --data.")
        return {}
    days, count = public_data.price_days(args.data / public_data.PRICES), args.size(300)
    quarters, week = dr.Horizon(96, 0.25), dr.Horizon(168)
    cases = {"mixed": (dr.examples.mixed_fleet(DAY, count), days)}
    for name, log in public_data.LOGS.items():
        cases[name] = _some_sessions(args.data / log, args.size(2000)), days
    hours = np.arange(24) + 0.5
    smoothed = np.array([np.interp(quarters.middles, hours, day) for day in days[::3]])
    cases["mixed, quarter hours"] = dr.examples.mixed_fleet(quarters, count), smoothed
    weeks = days[: len(days) // 7 * 7].reshape(-1, 168)
    cases["mixed, a week"] = dr.examples.mixed_fleet(week, count), weeks
    rows = {}
    for name, (fleet, prices) in cases.items():
        bids: dict[str, Any] = {f"{n} batteries": dr.virtual_batteries(fleet, n) for n in (12, 24)}
        bids["hull"] = dr.inner_hull(fleet)
        rows[name] = {kind: 100 * kept_share(fleet, bid, prices) for kind, bid in bids.items()}
        if fleet.periods == 24:
            rows[name]["24 blocks"] = 100 * _kept_by_blocks(fleet, prices)
    rooms = dr.examples.coolers(DAY, count)
    bids = {f"{n} batteries": dr.virtual_batteries(rooms, n) for n in (1, 12)}
    bids["sufficient battery"] = dr.sufficient_battery(rooms)
    bids["necessary battery"] = dr.necessary_battery(rooms)
    rows["rooms"] = {
        kind: 100 * kept_share(dr.Fleet(rooms), bid, days) for kind, bid in bids.items()
    }
    return rows


def _some_sessions(log: Path, count: int) -> dr.Fleet:
    """Return so many of a log's sessions, drawn at random and pooled onto one day."""
    fleet = dr.Fleet(public_data.pooled_cars(log, DAY))
    return fleet.without(
        fleet.ids[i] for i in np.random.default_rng(0).permutation(len(fleet))[count:]
    )


def _kept_by_blocks(fleet: dr.Fleet, days: Any) -> float:
    """Return the share that block orders keep in the week after the days that chose them."""
    shares, savings = [], []
    for first in range(PAST_DAYS, len(days) - 6, 35):
        with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):  # of waste
            bid = dr.inner_hull(fleet, days[first - PAST_DAYS : first], most=24, per="MWh")
        week = days[first : first + 7]
        shares.append(kept_share(fleet, bid, week))
        savings.append((week @ fleet.baseline() + fleet.support(-week)).sum())
    return float(np.average(shares, weights=savings))


def virtual(args: argparse.Namespace) -> Rows:
    """The time to make 12 virtual batteries of a mixed fleet."""
    _warm_up()
    rows = {}
    sizes = (10_000, DAY), (100_000, DAY), (3_000, dr.Horizon(96, 0.25)), (3_000, dr.Horizon(168))
    for count, horizon in sizes:
        fleet = dr.examples.mixed_fleet(horizon, args.size(count))
        rows[f"{len(fleet):,} x {horizon.periods}"] = {
            "seconds": timed(dr.virtual_batteries, fleet)[1]
        }
    return rows


def lowest_peak(loads: Any, base: Any) -> float:
    model = pyo.ConcreteModel()
    model.flex, model.peak = dr.DemandResponse(loads=loads, unit="kW"), pyo.Var()
    model.above = pyo.Constraint(
        range(len(base)), rule=lambda m, t: m.peak >= base[t] + m.flex.power[t]
    )
    model.cost = pyo.Objective(expr=model.peak)
    return dr.solve(model).objective


def peer(args: argparse.Namespace) -> Rows:
    """Inner bids of the same lossless batteries, against PyFlexAD's."""
    if args.peer_python is None:
        print("Skipped: pass --peer-python.")
        return {}
    rows, count = {}, args.size(200)
    _warm_up()
    for periods in (24, 96):
        horizon = dr.Horizon(periods, 24 / periods)
        drawn = dr.examples.batteries(horizon, count)
        capacity, power, initial = drawn.capacity, drawn.max_charge[:, 0], drawn.initial
        cells = dr.StorageLoads(
            horizon,
            capacity=capacity,
            max_charge=power,
            max_discharge=power,
            initial=initial,
            final=initial,
        )
        with tempfile.TemporaryDirectory() as folder:
            source, target = Path(folder, "in.npz"), Path(folder, "out.npz")
            np.savez(source, periods=periods, batteries=np.c_[capacity, power, initial])
            subprocess.run(
                [args.peer_python, PEER, source, target],
                check=True,
            )
            with np.load(target) as theirs:
                hull, seconds = dr.VertexHull(theirs["vertices"]), float(theirs["seconds"])
        bids: dict[str, Any] = {"PyFlexAD": (hull, seconds)}
        base = 5 * count * dr.examples.load_shape(horizon)
        bids["hull for prices"] = timed(dr.inner_hull, cells, dr.examples.prices(horizon))
        bids["hull for the peak"] = timed(dr.inner_hull, cells, base, error=1.0)
        bids["hull, no forecast"] = timed(dr.inner_hull, cells)
        bids["12 batteries, no forecast"] = timed(dr.virtual_batteries, cells)
        best, seconds = timed(lowest_peak, cells, base)
        for name, (bid, took) in bids.items():
            rows[f"{name}, {periods}"] = {
                "variables": variables(bid),
                "ms a device": 1000 * took / count,
                "times faster": bids["PyFlexAD"][1] / took,
                "cost unused (%)": unused(
                    dr.Fleet(cells), bid, true_prices(dr.examples.prices(horizon), 200, slow=True)
                ).mean(),
                "peak unused (%)": 100 * (lowest_peak(bid, base) - best) / (base.max() - best),
            }
        rows[f"solve for the peak, {periods}"] = {
            "ms a device": 1000 * seconds / count,
            "times faster": bids["PyFlexAD"][1] / seconds,
        }
    return rows


PARTS = kept, virtual, peer
