"""The parts of `benchmark.py` for planning: enrolment as a decision, and PyPSA as a host."""

from __future__ import annotations

import argparse
import importlib.util
from typing import Any
from unittest.mock import patch

import enrolment as study
import numpy as np
import pandas as pd

import pyomo_dr as dr
from pyomo_dr.steps.pipeline import pipeline

from benchmarks.horizons import Rows
from helpers.common import timed


def enrolment(args: argparse.Namespace) -> Rows:
    """Three segments over five weighted days, against the same with the best shares fixed."""
    size, rows = args.size(10_000), {}
    for fee in 50, 100, 200:
        model = study.plan(study.sample(size), fee)
        free, seconds = timed(dr.solve, model, gap=1e-6)
        shares = {s: float(np.clip(share.value, 0, 1)) for s, share in model.share.items()}
        fixed, its_seconds = timed(dr.solve, study.plan(study.sample(size), fee, shares), gap=1e-6)
        rows[f"3 x {size:,} loads, ${fee}"] = shares | {
            "seconds": seconds,
            "rounds": free.rounds,
            "shares fixed (s)": its_seconds,
            "its rounds": fixed.rounds,
            "ratio": seconds / its_seconds,
            "cost difference": free.objective / fixed.objective - 1,
        }
    return rows


def pypsa_host(args: argparse.Namespace) -> Rows:
    """A ring of five buses over a quarter of a year: the time outside the search."""
    if importlib.util.find_spec("pypsa") is None:
        print("Skipped: this needs the pypsa extra.")
        return {}
    import pypsa

    quarter, rng = dr.Horizon(2184, start="2025-04-01"), np.random.default_rng(0)
    network, buses = pypsa.Network(snapshots=quarter.index()), list("abcde")
    network.snapshot_weightings["objective"] = 8760 / quarter.hours
    network.add("Carrier", "AC")
    network.add("Bus", buses)
    network.add("Line", buses, bus0=buses, bus1=[*buses[1:], "a"], x=0.1, r=0.01, s_nom=60)
    days = rng.uniform(0.8, 1.1, (91, 5)).repeat(24, axis=0)
    demand = 200 * days * dr.examples.load_shape(quarter)[:, None]
    network.add("Load", buses, bus=buses, p_set=pd.DataFrame(demand, network.snapshots, buses))
    sun = np.sin((quarter.middles - 6) * np.pi / 12).clip(0) * days[:, 0] ** 4 / 1.5
    for plant, (capital, marginal) in study.PLANTS.items():
        network.add(
            "Generator",
            [f"{bus} {plant}" for bus in buses],
            bus=buses,
            p_nom_extendable=True,
            capital_cost=capital * rng.uniform(0.9, 1.1, 5),
            marginal_cost=marginal,
        )
    for bus in buses:
        network.generators_t.p_max_pu[f"{bus} solar"] = sun
    cells = dr.examples.batteries(quarter, args.size(300), stands_for=50)
    search = 0.0

    def timed_search(*arguments: Any) -> Any:
        nonlocal search
        result, search = timed(pipeline(), *arguments)
        return result

    with patch("pyomo_dr.hosts.pypsa.solve.pipeline", lambda: timed_search):
        solution, seconds = timed(dr.solve_pypsa, network, {"a": cells}, gap=1e-5)
    row = {"seconds": seconds, "search (s)": search, "rounds": solution.rounds}
    return {"2,184 snapshots": row | {"all else, over the search": seconds / search - 1}}


PARTS = enrolment, pypsa_host
