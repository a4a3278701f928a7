"""What the case studies share: the output folder, tables, figures and timing."""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import pyomo.environ as pyo

import pyomo_dr as dr
from pyomo_dr.arrays import Floats
from pyomo_dr.exports import write_csv
from pyomo_dr.opf import network as mp

T = TypeVar("T")


def parser(doc: str | None, name: str) -> argparse.ArgumentParser:
    """Start a command line with the script's description and its output folder."""
    made = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    made.add_argument(
        "--out", type=Path, default=Path("results", name), help="output folder (%(default)s)"
    )
    return made


def run(main: Callable[[], object]) -> None:
    """Run a script, with the package's errors and warnings as plain lines."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        main()
    except dr.PyomoDRError as error:
        raise SystemExit(f"error: {error}") from None


def report(table: pd.DataFrame, path: Path, decimals: int | None = None) -> None:
    """Print a table, to so many decimals or else to four digits, and save it in full."""

    def show(value: float) -> str:
        if decimals is None and not 1000 <= abs(value) < 1e9:
            return f"{value:.4g}"
        text = f"{value:z,.{decimals or 0}f}"
        return text.rstrip("0").rstrip(".") if "." in text else text

    print(table.to_string(float_format=show, na_rep="-"), end="\n\n", flush=True)
    write_csv(table, path)


def figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.5, 3.8), **options: Any
) -> Any:
    """Return a figure and its axes, each of the given size. No screen is needed."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise SystemExit('error: figures need Matplotlib: pip install ".[plot]"') from None
    made = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return made, made.subplots(rows, columns, **options)


def save(made: Any, path: Path) -> None:
    """Save a figure and say where."""
    path.parent.mkdir(parents=True, exist_ok=True)
    made.savefig(path, dpi=110)
    print(f"Saved {path.name} and the tables in {path.parent}")


def timed(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    """Return a call's result and its seconds."""
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def in_new_process(work: Callable[..., T], *arguments: Any) -> T:
    """Return a call's result from a fresh process, whose memory is then its own."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(work, *arguments).result()


def peak_memory() -> float:
    """Return the most GB that this process has held."""
    import resource  # not on Windows

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def day_of(step_minutes: float, start: str | None = None) -> dr.Horizon:
    """Return 24 hours in steps of the given length."""
    if not step_minutes > 0 or 1440 % step_minutes:
        raise dr.InputError(f"the step must divide a day; got {step_minutes:g} minutes")
    return dr.Horizon(round(1440 / step_minutes), step_minutes / 60, start)


def shrunk(grid: dr.Network, share: float) -> dr.Network:
    """Return a grid with a share of the MW, and with polynomial costs the same prices."""
    bus, gen, branch, gencost = (t.copy() for t in (grid.bus, grid.gen, grid.branch, grid.gencost))
    bus[:, mp.PD] *= share
    gen[:, [mp.PMAX, mp.PMIN]] *= share
    branch[:, mp.RATE_A] *= share
    gencost[gencost[:, 3] == 3, 4] /= share  # the factor of a square
    return replace(grid, bus=bus, gen=gen, branch=branch, gencost=gencost)


def largest_buses(grid: dr.Network, count: int) -> list[int]:
    """Return the buses with the most load."""
    loads = {bus: row[mp.PD] for bus, row in grid.live_buses().items()}
    return sorted(sorted(loads, key=lambda bus: -loads[bus])[:count])


def without_response(fleets: dict[int, dr.Fleet]) -> dict[int, Any]:
    """Return the fleets' baselines in MW, as `extra_load`."""
    return {bus: fleet.baseline() / 1000 for bus, fleet in fleets.items()}


def cheapest(loads: Any, prices: Floats) -> Floats:
    """Return the kW of a fleet or a bid with the least bill, for prices in $ a kW and period."""
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=loads, unit="kW")
    model.bill = pyo.Objective(expr=sum(prices[t] * x for t, x in model.flex.power.items()))
    dr.solve(model)
    return model.flex.profile()


def demand(result: Any) -> pd.Series:
    """Return a dispatch's total demand in each period, in MW."""
    return result.load.sum(axis=1) + result.fleet_power.sum(axis=1)


def same_scale(axes: Any) -> None:
    """Give some axes one vertical range."""
    ends = [end for ax in axes for end in ax.get_ylim()]
    for ax in axes:
        ax.set_ylim(min(ends), max(ends))
