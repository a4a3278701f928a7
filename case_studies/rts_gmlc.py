"""A real day of RTS-GMLC, with and without demand response.

Load, wind, sun and hydro are the test system's day-ahead series. The vehicles are three real
session logs, each pooled onto the day; the coolers face Greensboro's typical weather for the date;
they and the batteries are otherwise made up. docs/case-studies.md says where the data is published.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyomo_dr as dr
from pyomo_dr.arrays import Floats
from pyomo_dr.opf import network as mp

from helpers import common

LOGS = ("norway_residential.csv", "us_workplace.csv", "acn_jpl.csv.gz")
SOURCES = ("wind", "pv", "rtpv", "hydro")


def read_table(path: Path, **options: Any) -> pd.DataFrame:
    try:
        return pd.read_csv(path, **options)
    except OSError as error:
        raise dr.InputError(f"{path}: cannot be read ({error.strerror})") from None


def day_ahead(folder: Path, name: str, when: date) -> pd.DataFrame:
    """Return one day of a series file, in MW."""
    path = folder / f"DAY_AHEAD_{name}.csv"
    table = read_table(path)
    table = table[
        (table[["Year", "Month", "Day"]] == [when.year, when.month, when.day]).all(axis=1)
    ]
    if len(table) != 24:
        raise dr.InputError(f"{path} has {len(table)} hours for {when}, not 24")
    return table.sort_values("Period").iloc[:, 4:].reset_index(drop=True)


def system(folder: Path, when: date) -> tuple[dr.Network, pd.DataFrame, pd.DataFrame]:
    """Return the grid with its renewables on, their MW by generator, and each bus's load factor."""
    grid = dr.read_matpower(folder / "RTS_GMLC.m")
    numbers = {name: number for number, name in enumerate(grid.gen_names, 1)}
    supply = pd.concat([day_ahead(folder, name, when) for name in SOURCES], axis=1)
    supply = supply.rename(columns=numbers)
    gen = grid.gen.copy()
    gen[supply.columns.to_numpy(int) - 1, mp.GEN_STATUS] = 1
    buses = read_table(folder / "bus.csv", index_col="Bus ID")
    by_area = day_ahead(folder, "regional_Load", when).rename(columns=int)
    factors = by_area / buses.groupby("Area")["MW Load"].sum()
    return (
        replace(grid, gen=gen),
        supply,
        pd.DataFrame({b: factors[a] for b, a in buses["Area"].items()}),
    )


def temperature(path: Path, when: date) -> Floats:
    """Return the 24 hours of a TMY3 file that end at 01:00 to 24:00 of the date."""
    table = read_table(path, skiprows=1)
    hours = table.loc[table.iloc[:, 0].str.startswith(f"{when:%m/%d}"), "Dry-bulb (C)"]
    if len(hours) != 24:
        raise dr.InputError(f"{path} has {len(hours)} hours for {when:%m/%d}, not 24")
    return np.array(hours)


def make_fleets(args: argparse.Namespace, grid: dr.Network, day: dr.Horizon) -> dict[int, dr.Fleet]:
    outside = temperature(args.data / "weather" / "greensboro_tmy3.csv", args.date)
    options = {"max_power": 7.2, "pool_days": True, "scale": args.scale, "on_infeasible": "clip"}
    cars = [dr.read_sessions(args.data / "ev_sessions" / log, day, **options) for log in LOGS]
    return {
        bus: dr.Fleet(
            [
                cars,
                dr.examples.coolers(day, args.coolers, bus, outside),
                dr.examples.batteries(day, args.batteries, bus),
            ]
        )
        for bus in args.buses or common.largest_buses(grid, 6)
    }


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "rts_gmlc")
    add = parser.add_argument
    add("data", type=Path, help="the folder that holds rts_gmlc, ev_sessions and weather")
    add("--date", type=date.fromisoformat, default=date(2020, 7, 15), help="in 2020 (%(default)s)")
    add("--buses", type=int, nargs="+", help="where the fleets are (the six largest loads)")
    add("--scale", type=float, default=3, help="cars a session, at each bus (%(default)s)")
    add("--coolers", type=int, default=15_000, help="at each bus (%(default)s)")
    add("--batteries", type=int, default=10_000, help="at each bus (%(default)s)")
    args = parser.parse_args(argv)
    day = dr.Horizon(24, 1.0, args.date)
    grid, supply, load_scale = system(args.data / "rts_gmlc", args.date)
    fleets = make_fleets(args, grid, day)
    print(f"{grid}\n{sum(map(len, fleets.values())):,} loads at buses {list(fleets)}, over {day}\n")

    availability = supply / grid.gen[supply.columns - 1, mp.PMAX]
    shared = {
        "load_scale": load_scale,
        "availability": availability,
        "relax_pmin": True,
        "shed_cost": 10_000,
    }
    cases: dict[str, dict[str, Any]] = {
        "no demand response": {"extra_load": common.without_response(fleets)},
        "deliverable": {"demand_response": fleets},
    }
    columns = {}
    figure, axes = common.figure(2, 3, (5.2, 3.9))
    for ax, (name, options), colour in zip(axes[1], cases.items(), ("0.35", "C0"), strict=False):
        model = dr.build_dcopf(grid, day, **shared, **options)
        solution = dr.solve(model)
        result = dr.dcopf_results(model)
        result.to_csv(args.out / name.replace(" ", "_"))
        curtailed = supply.sum(axis=1).to_numpy() - result.generation[supply.columns].sum(axis=1)
        full = (result.flows.abs() >= grid.branch[result.flows.columns - 1, mp.RATE_A] - 1e-4).sum(
            axis=1
        )
        columns[name] = {
            "cost ($)": result.cost,
            "peak demand (MW)": common.demand(result).max(),
            "peak of the other units (MW)": result.generation.drop(columns=supply.columns)
            .sum(axis=1)
            .max(),
            "curtailed (MWh)": curtailed.sum(),
            "load shed (MWh)": result.shed.to_numpy().sum(),
            "line-hours at the limit": full.sum(),
            "mean price ($/MWh)": result.prices.mean(axis=None),
            "highest price ($/MWh)": result.prices.max(axis=None),
        }
        series = {
            "Demand (MW)": common.demand(result),
            "Curtailed (MW)": curtailed,
            "Lines at their limit": full,
        }
        for top, (label, values) in zip(axes[0], series.items(), strict=True):
            top.stairs(
                values, day.edges, baseline=None, color=colour, lw=1.6, label=name.capitalize()
            )
            top.set(xlabel="Time from the start (h)", ylabel=label, xlim=(0, 24))
        dr.plot.prices(result.prices, day, ax=ax).set_title(f"Prices: {name}")
    axes[0, 0].legend()
    axes[0, 2].locator_params(axis="y", integer=True)
    common.same_scale(axes[1, :2])
    total = sum(schedule.delivered for schedule in solution.schedules.values())
    dr.plot.power_envelope(list(fleets.values()), total, unit="MW", ax=axes[1, 2]).set_title(
        "All fleets"
    )
    table = pd.DataFrame(columns)
    common.report(table, args.out / "summary.csv", decimals=2)
    common.save(figure, args.out / "rts_gmlc.png")
    return table


if __name__ == "__main__":
    common.run(main)
