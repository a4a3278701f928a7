"""Dispatch a day on a grid: without demand response, by outer bounds, and as the loads can deliver.

With no arguments: the PJM 5-bus grid (Li and Bo, 2010) and made-up vehicles, batteries, coolers
and a few ramp-limited plants. Without demand response, cars charge on arrival, batteries idle and
rooms hold their setpoint. With it, batteries pay for their wear, and rooms end as cool as they
began, so that no saving is borrowed from the next day.

The outer bound is shown with the default rows, and with three tighter choices. Last, each load
is billed at the prices of the deliverable dispatch.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.expr import replace_expressions

import pyomo_dr as dr
from pyomo_dr.exports import write_csv
from pyomo_dr.opf.network import PD

from helpers import common

SHED_COST = 10_000.0  # $/MWh; keeps a stressed grid feasible
WITHOUT, OUTER, DELIVERABLE = "no demand response", "outer bound", "deliverable"
TIGHT, FORECAST, TIGHTENED = "tight rows", "forecast rows", "tightened"


def arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = common.parser(__doc__, "dispatch")
    add = parser.add_argument
    add("--case", type=Path, help="a MATPOWER file")
    add("--buses", type=int, nargs="+", help="where the fleets are (the three largest loads)")
    add("--loads", type=int, default=60_000, help="made-up loads in all (%(default)s)")
    add("--plants", type=int, default=2, help="ramp-limited plants at each bus (%(default)s)")
    add("--step", type=float, default=60, help="minutes a period (%(default)s)")
    add("--load-level", type=float, default=0.8, help="peak over the grid's own load (%(default)s)")
    add("--sessions", type=Path, help="a log of charging sessions, pooled onto the day and added")
    add("--max-power", type=float, default=7.2, help="kW of a logged session (%(default)s)")
    add("--share", type=float, default=0.05, help="the log's share of the energy (%(default)s)")
    add("--wear", type=float, default=0.01, help="$ a kWh that a battery gives (%(default)s)")
    add("--brief", action="store_true", help="leave out the tighter outer bounds")
    add("--seed", type=int, default=0)
    return parser.parse_args(argv)


def make_fleets(
    args: argparse.Namespace, grid: dr.Network, day: dr.Horizon, shape: Any
) -> dict[int, dr.Fleet]:
    """Spread the loads evenly over the buses."""
    buses = list(dict.fromkeys(args.buses or common.largest_buses(grid, 3)))
    logged = []
    if args.sessions:
        options = {"max_power": args.max_power, "pool_days": True, "on_infeasible": "clip"}
        cars = dr.read_sessions(args.sessions, day, **options)
        grid_kwh = 1000 * grid.bus[:, PD].sum() * shape.sum() * day.step_hours
        scale = args.share * grid_kwh / cars.energy.sum() / len(buses)
        print(f"{cars.report.used:,} logged sessions, each for {scale:,.1f} cars at each bus")
        with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):  # said above
            logged = [dr.read_sessions(args.sessions, day, scale=scale, **options)]
    fleets = {}
    for i, bus in enumerate(buses):
        count, seed = (args.loads + i) // len(buses), 1000 * args.seed + i
        made_up = (
            [dr.examples.mixed_fleet(day, count, seed, wear_cost=args.wear, end_cool=True)]
            if count
            else []
        )
        plants = [dr.examples.plants(day, args.plants, seed)] if args.plants else []
        fleets[bus] = dr.Fleet([logged, made_up, plants])
    return fleets


def make_model(name: str, build: Any, fleets: dict[int, dr.Fleet], without: Any) -> Any:
    """Return one of the study's models. The outer bounds hold bids, as an operator would."""
    if name == WITHOUT:
        return build(extra_load=common.without_response(fleets))
    rows: dict[str, dict[str, Any]] = {
        TIGHT: {"rows": "tight"},
        FORECAST: {"prices": without.prices},
    }
    model = build(demand_response=fleets, **rows.get(name, {}))
    if name == DELIVERABLE:
        return model
    outer = build(demand_response={b: block.bid for b, block in model.demand_response.items()})
    if name == TIGHTENED:
        dr.tighten(model)
        for bus, block in model.demand_response.items():
            copy_rows(block, outer.demand_response[bus])
    return outer


def copy_rows(source: Any, target: Any) -> None:
    """Give a block made from a bid the rows that `tighten` added to the fleet's own block."""
    pairs = zip(source.coordinates(), target.coordinates(), strict=True)
    swaps = {id(old): new for old, new in pairs}
    for row in source.tight.values():
        target.cuts.add(replace_expressions(row.expr, swaps))


def draw(
    day: dr.Horizon, results: dict[str, Any], schedule: dr.Schedule, bus: int, path: Path
) -> None:
    figure, axes = common.figure(2, 3, (5.2, 3.9))
    styles: dict[str, dict[str, Any]] = {
        WITHOUT: {"color": "0.35", "ls": "--"},
        OUTER: {"color": "C1", "lw": 1.2},
        DELIVERABLE: {"color": "C0", "lw": 2},
    }
    for name, style in styles.items():
        demand = common.demand(results[name])
        axes[0, 0].stairs(demand, day.edges, baseline=None, label=name.capitalize(), **style)
    axes[0, 0].set(
        title="Total demand", xlabel="Time from the start (h)", ylabel="Power (MW)", xlim=(0, 24)
    )
    axes[0, 0].legend()
    for ax, name in zip(axes[0, 1:], (WITHOUT, DELIVERABLE), strict=True):
        dr.plot.prices(results[name].prices, day, ax=ax).set_title(f"Prices: {name}")
    common.same_scale(axes[0, 1:])
    for ax, plot in zip(axes[1], (dr.plot.power_envelope, dr.plot.energy_envelope), strict=False):
        plot(schedule.fleet, schedule.delivered, unit="MW", ax=ax).set_title(
            f"The fleet at bus {bus}"
        )
    dr.plot.schedules(schedule, ax=axes[1, 2]).set_title("Its loads' schedules")
    common.save(figure, path)


def settle(model: Any, solution: dr.Solution, out: Path) -> None:
    """Show what the loads gain at the prices of their buses, and save every load's bill."""
    tables = {
        bus: solution.schedule(block).settle(solution.prices(block))
        for bus, block in model.demand_response.items()
    }
    bills = pd.concat(tables, names=["bus"])
    write_csv(bills, out / "bills.csv")
    gains = bills.gain.groupby("bus").agg(["min", "median", "max", "sum"])
    common.report(gains.add_prefix("gain ($): "), out / "gains.csv", decimals=2)
    figure, ax = common.figure(size=(6.5, 3.4))
    dr.plot.gains(bills, ax=ax).set_title("What the loads gain in the day, at their buses' prices")
    common.save(figure, out / "gains.png")


def main(argv: list[str] | None = None) -> pd.DataFrame:
    args = arguments(argv)
    day = common.day_of(args.step)
    grid = dr.read_matpower(args.case) if args.case else dr.examples.pjm5()
    shape = args.load_level * dr.examples.load_shape(day)
    fleets = make_fleets(args, grid, day, shape)
    count = sum(map(len, fleets.values()))
    print(f"{grid}\n{count:,} loads at buses {list(fleets)}, over {day}\n")

    def build(**options: Any) -> Any:
        return dr.build_dcopf(
            grid, day, load_scale=shape, relax_pmin=True, shed_cost=SHED_COST, **options
        )

    columns: dict[str, dict[str, float]] = {}
    results: dict[str, Any] = {}
    tighter = () if args.brief else (TIGHT, FORECAST, TIGHTENED)
    for name in (WITHOUT, OUTER, *tighter, DELIVERABLE):
        model = make_model(name, build, fleets, results.get(WITHOUT))
        solution, seconds = common.timed(dr.solve, model)
        results[name] = result = dr.dcopf_results(model)
        result.to_csv(args.out / name.replace(" ", "_"))
        schedules = [
            solution.schedule(block)
            if solution.certified
            else dr.disaggregate(fleets[bus], block.profile(), gap=1e-3)
            for bus, block in model.demand_response.items()
        ]
        missed = sum(s.undeliverable for s in schedules)
        asked = sum(np.abs(s.requested).sum() for s in schedules)
        columns[name] = {
            "cost ($)": result.cost,
            "of which the loads' own ($)": result.fleet_cost.sum(),
            "saving ($)": results[WITHOUT].cost - result.cost,
            "undeliverable share (%)": 100 * missed / (asked or 1),
            "peak demand (MW)": common.demand(result).max(),
            "load shed (MWh)": result.shed.to_numpy().sum() * day.step_hours,
            "variables": model.nvariables(),
            "constraints": model.nconstraints(),
            "rounds": solution.rounds,
            "solve (s)": seconds,
        }
    table = pd.DataFrame(columns)
    saving = table.loc["saving ($)"]
    table.loc["saving overstated by (%)"] = 100 * (saving / saving[DELIVERABLE] - 1).clip(lower=0)
    common.report(table, args.out / "summary.csv", decimals=2)
    draw(day, results, schedules[-1], list(fleets)[-1], args.out / "dispatch.png")
    settle(model, solution, args.out)
    return table


if __name__ == "__main__":
    common.run(main)
