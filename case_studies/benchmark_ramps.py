"""The part of `benchmark.py` for many loads that need an LP, as those with a ramp limit do."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from benchmark_horizons import HOSTS, Rows, against_devices, horizon_of, site

import pyomo_dr as dr


def ramped_batteries(horizon: dr.Horizon, count: int) -> dr.StorageLoads:
    """Return lossy grid batteries of one to four hours, with a ramp limit."""
    rng = np.random.default_rng(0)
    power = rng.uniform(500, 2000, count)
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


def _site_with(
    kind: Callable[..., Any], host: str, count: int, periods: int, **options: Any
) -> Any:
    loads = kind(horizon_of(periods), count)
    return site(host, count, periods, ramps=True, loads=loads, **options)


def ramps(args: argparse.Namespace) -> Rows:
    """Many ramp-limited loads, against device_level=True."""
    kinds: dict[str, Callable[..., Any]] = {
        "plants": dr.examples.plants,
        "batteries": ramped_batteries,
    }
    return {
        f"{name}, {host}, {count:,} x {periods}": against_devices(
            partial(_site_with, kind, host, count, periods)
        )
        for name, kind in kinds.items()
        for host in HOSTS
        for count, periods in ((args.size(300), 24), (args.size(1500), 24), (args.size(250), 96))
    }
