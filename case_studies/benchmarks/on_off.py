"""The parts of `benchmark.py` for loads with on/off rules."""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dr as dr
from pyomo_dr.arrays import Floats
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.interior_point import interior_optimum
from pyomo_dr.lp.linear import Cells

from benchmarks.horizons import Rows, site
from benchmarks.yardstick import to_schedules
from helpers import common

DAY = dr.Horizon(24)
HEADROOM = 1.1
SEEDS = {50: 20, 500: 6, 5000: 2}  # by the number of loads
MAKERS: dict[str, Any] = {
    "min_power": partial(dr.examples.vehicles, min_power=1.4),
    "one_way": partial(dr.examples.batteries, one_way=True),
    "appliances": dr.examples.appliances,
}


def valid_schedule(loads: Any, rng: np.random.Generator) -> Floats:
    """Return the kW of some loads that keep their rules, with each group at prices of its own."""
    groups = np.array_split(np.arange(len(loads)), 10)
    return np.sum([dr.Fleet(loads._take(g)).respond(rng.random(24)).delivered for g in groups], 0)


def limits(valid: Floats) -> tuple[float, float]:
    """Return the least and the most kW that leave a valid profile its headroom."""
    return HEADROOM * min(valid.min(), 0), HEADROOM * valid.max()


def behind_a_fuse(loads: Any, valid: Floats, prices: Floats, **options: Any) -> Any:
    """Return a model at fixed prices, with those limits on its power."""
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=loads, unit="kW", **options)
    for power in model.flex.power.values():
        power.bounds = limits(valid)
    model.bill = pyo.Objective(expr=sum(prices[t] * x for t, x in model.flex.power.items()))
    return model


def one_way_bound(cells: Any, least: float, most: float, prices: Floats) -> float:
    """Return a bound below the bill of one-way example batteries, whose sum is within two limits.

    The bound of `solve` lets them waste energy freely. This LP adds rows that every one-way
    schedule keeps: the two directions share a period's time, and each must fit by itself.
    """
    equations, at = Equations(), Cells.all(len(cells), DAY.periods)
    power, capacity = at.of(cells.max_charge), at.of(cells.capacity)
    charge, discharge = (equations.variables(name, at, 0.0, power) for name in ("in", "out"))
    energy = equations.variables("energy", at, at.at_end(cells.final, 0.0), capacity)
    before, stored = at.before(energy, cells.initial), charge * at.of(cells.charge_efficiency)
    drawn = discharge * at.of(1 / cells.discharge_efficiency)
    equations.equal("balance", at, energy, before + stored - drawn)
    equations.rows("time", at, -np.inf, charge + discharge, power)
    equations.rows("room", at, -np.inf, before + stored, capacity)
    equations.rows("stock", at, 0.0, before - drawn, np.inf)
    total = (charge - discharge).moved(at.periods, DAY.periods)
    equations.rows("fuse", Cells.all(1, DAY.periods), least, total, most)
    costs = (total * prices).slopes(equations.width)
    if (found := interior_optimum(equations.program(), costs)) is None:
        raise dr.SolverError("PIQP found no optimum of the bound's LP")
    return float(costs @ found[0])


def _trial(rule: str, count: int, seed: int) -> dict[str, float]:
    """Solve one model. The gain is over the valid profile's bill, which is known to be reached."""
    loads, rng = MAKERS[rule](DAY, count, seed), np.random.default_rng(seed)
    prices = rng.normal(-10, 30, 24) if rule == "one_way" else dr.examples.prices(DAY)
    valid = valid_schedule(loads, rng)
    try:
        solution, seconds = to_schedules(partial(behind_a_fuse, loads, valid, prices))
    except dr.SolverError:
        return {"solved": 0}
    best = solution.bound
    if count <= 50:  # where the bound is loose, and the device-level MILP can be tried
        stated = behind_a_fuse(loads, valid, prices, device_level=True)
        best = min(solution.objective, dr.solve(stated, time_limit=5).objective)
    elif rule == "one_way":
        best = one_way_bound(loads, *limits(valid), prices)
    lost = float(100 * (solution.objective - best) / (prices @ valid - best))
    return {"solved": 1, "within 2 %": float(lost <= 2), "lost (%)": lost, "seconds": seconds}


def rounding(args: argparse.Namespace) -> Rows:
    """The share of the gain that is lost: to the MILP's best for 50 loads, else to a bound."""
    rows = {}
    for rule in MAKERS:
        for count, seeds in SEEDS.items():
            with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):
                trials = pd.DataFrame([_trial(rule, args.size(count), s) for s in range(seeds)])
            rows[f"{rule}, {args.size(count):,}"] = {
                "models": seeds,
                "solved": trials["solved"].sum(),
                "within 2 %": trials["within 2 %"].sum(),
                "most lost (%)": trials["lost (%)"].max(),
                "mean seconds": trials["seconds"].mean(),
            }
    return rows


def _appliances(host: str, count: int) -> dict[str, float]:
    def build() -> Any:
        loads = dr.examples.appliances(DAY, count)
        # Beside a demand of about their own peak, so that the peak is theirs to shave.
        return site(host, count // 10, 24, loads=loads)

    with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):
        solution, seconds = to_schedules(build)
    row = {"seconds": seconds, "rounds": solution.rounds, "gap (%)": 100 * solution.gap}
    return row | {"memory (GB)": common.peak_memory()}


def appliances(args: argparse.Namespace) -> Rows:
    """Shaving a peak, and at fixed prices, each in a fresh process."""
    cases = ("peak", args.size(3000)), ("tariff", args.size(1_000_000))
    return {f"{n:,}, {host}": common.in_new_process(_appliances, host, n) for host, n in cases}


PARTS = rounding, appliances
