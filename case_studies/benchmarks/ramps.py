"""The part of `benchmark.py` for many loads that need an LP, as those with a ramp limit do."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import pyomo_dr as dr

from benchmarks.horizons import HOSTS, Rows, horizon_of, site
from benchmarks.yardstick import against_the_lp


def ramped_batteries(horizon: dr.Horizon, count: int, megawatts: float = 1.0) -> dr.StorageLoads:
    """Return lossy batteries of about this power and one to four hours, with a ramp limit."""
    rng = np.random.default_rng(0)
    power = megawatts * rng.uniform(500, 2000, count)
    capacity = power * rng.uniform(1, 4, count)
    return dr.StorageLoads(
        horizon,
        capacity=capacity,
        max_charge=power,
        max_discharge=power,
        initial=capacity / 2,
        charge_efficiency=rng.uniform(0.88, 0.97, count),
        discharge_efficiency=rng.uniform(0.88, 0.97, count),
        ramp=power * rng.uniform(0.2, 0.8, count),
    )


def partly_ramped(horizon: dr.Horizon, count: int) -> dr.Fleet:
    """Return the usual mixed loads, but for a quarter that are small ramp-limited batteries."""
    ramped = ramped_batteries(horizon, count // 4, megawatts=0.004)
    return dr.Fleet([ramped, dr.examples.mixed_fleet(horizon, count - len(ramped))])


def ramped_cars(horizon: dr.Horizon, count: int) -> dr.DeferrableLoads:
    """Return cars with a ramp limit that stay for ten hours, at any time."""
    rng = np.random.default_rng(0)
    arrival, energy = rng.uniform(0, horizon.hours - 10, count), rng.uniform(10, 30, count)
    return dr.DeferrableLoads(
        horizon, energy=energy, max_power=7, ramp=3, arrival=arrival, departure=arrival + 10
    )


def _site_with(
    kind: Callable[..., Any], host: str, count: int, periods: int, **options: Any
) -> Any:
    loads, large = kind(horizon_of(periods), count), kind in (dr.examples.plants, ramped_batteries)
    return site(host, count, periods, ramps=large, loads=loads, **options)


def ramps(args: argparse.Namespace) -> Rows:
    """Many ramp-limited loads, against the device-level LP."""
    many = (args.size(300), 24), (args.size(1500), 24), (args.size(250), 96)
    sizes: dict[Callable[..., Any], Sequence[tuple[int, int]]] = {
        dr.examples.plants: many,
        ramped_batteries: many,
        partly_ramped: [(max(4, args.size(100)), 288)],
        ramped_cars: [(args.size(100), 2184)],
    }
    return {
        f"{kind.__name__}, {host}, {count:,} x {periods}": against_the_lp(
            partial(_site_with, kind, host, count, periods), args.patience
        )
        for kind in sizes
        for count, periods in sizes[kind]
        for host in HOSTS
    }
