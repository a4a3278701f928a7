"""Unit commitment on a real day of RTS-GMLC, with a fleet at each of its load buses.

The thermal units have the test system's least output, start costs, and least times up and down.
The day is taken to repeat, so it ends as it began. The loads are made up, in proportion to each
bus's load. docs/case-studies.md says where the data is published.
"""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from rts_gmlc import read_table, system

import pyomo_dr as dr

from helpers import common

THERMAL = ("Coal", "NG", "Oil", "Nuclear")


def thermal_units(folder: Path, grid: dr.Network) -> pd.DataFrame:
    """Return the units that are committed, by their numbers in the grid."""
    units = read_table(folder / "gen.csv", index_col="GEN UID").loc[list(grid.gen_names)]
    units.index = range(1, len(units) + 1)
    return units[units["Fuel"].isin(THERMAL)]


def commitment(grid: dr.Network, day: dr.Horizon, units: pd.DataFrame, **options: Any) -> Any:
    """Return the DC-OPF, in which these units run and cost anything only while they are on."""
    free = grid.gencost.copy()
    free[units.index - 1, 5::2] = 0  # the $ of each point on a unit's cost curve
    model = dr.build_dcopf(replace(grid, gencost=free), day, relax_pmin=True, **options)
    cells = list(units.index), model.T
    model.on, model.start = pyo.Var(*cells, domain=pyo.Binary), pyo.Var(*cells, bounds=(0, 1))
    model.fuel, model.rules = pyo.Var(*cells), pyo.ConstraintList()
    on, start, add = model.on, model.start, model.rules.add
    for g, unit in units.iterrows():
        points = grid.gencost[g - 1, 4:].reshape(-1, 2)
        up, down = (min(math.ceil(unit[f"Min {way} Time Hr"]), 24) for way in ("Up", "Down"))
        for t in model.T:
            output = model.generation[g, t]
            add(output >= unit["PMin MW"] * on[g, t])
            add(output <= unit["PMax MW"] * on[g, t])
            add(start[g, t] >= on[g, t] - on[g, (t - 1) % 24])
            add(sum(start[g, (t - k) % 24] for k in range(up)) <= on[g, t])
            add(sum(start[g, (t - k) % 24] for k in range(down)) <= 1 - on[g, (t - down) % 24])
            for (mw, cost), (more_mw, more_cost) in pairwise(points):
                slope = (more_cost - cost) / (more_mw - mw)
                add(model.fuel[g, t] >= (cost - slope * mw) * on[g, t] + slope * output)
    starts = pyo.quicksum(grid.gencost[g - 1, 1] * x for (g, _), x in start.items())
    model.cost.expr += starts + pyo.quicksum(model.fuel.values())
    return model


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "rts_commitment")
    add = parser.add_argument
    add("data", type=Path, help="the folder that holds rts_gmlc")
    add("--date", type=date.fromisoformat, default=date(2020, 7, 15), help="in 2020 (%(default)s)")
    add("--loads", type=int, default=600, help="in the sample at each bus (%(default)s)")
    add("--per-mw", type=float, default=35, help="loads for each MW of a bus's load (%(default)s)")
    add("--mip-gap", type=float, default=0.01, help="the relative gap to reach (%(default)s)")
    args = parser.parse_args(argv)
    day, folder = dr.Horizon(24, 1.0, args.date), args.data / "rts_gmlc"
    grid, supply, load_scale = system(folder, args.date)
    units, fleets = thermal_units(folder, grid), {}
    megawatts = read_table(folder / "bus.csv", index_col="Bus ID")["MW Load"]
    for bus, load in megawatts[megawatts > 0].items():
        sample = day, args.loads // 3, bus
        each = args.per_mw * load / args.loads
        cars = dr.examples.vehicles(*sample, stands_for=each)
        cells = dr.examples.batteries(*sample, stands_for=each)
        rooms = dr.examples.coolers(*sample, end_cool=True, stands_for=each)
        fleets[bus] = dr.Fleet([cars, cells, rooms])
    total = sum(fleet.counts.sum() for fleet in fleets.values())
    print(f"{len(units)} units to commit, and {total:,.0f} loads at {len(fleets)} buses\n")

    rating = pd.Series(grid.gen[:, 8], range(1, len(grid.gen) + 1))  # MATPOWER's Pmax
    shared = {"load_scale": load_scale, "availability": supply / rating[supply.columns]}
    cases: dict[str, dict[str, Any]] = {
        "no response": {"extra_load": common.without_response(fleets)},
        "deliverable": {"demand_response": fleets},
    }
    columns = {}
    for name, options in cases.items():
        model = commitment(grid, day, units, **shared, shed_cost=10_000, **options)
        solution, seconds = common.timed(dr.solve, model, mip_gap=args.mip_gap)
        columns[name] = {
            "cost ($)": solution.objective,
            "proven gap (%)": 100 * solution.gap,
            "starts": sum(start.value for start in model.start.values()),
            "load shed (MWh)": dr.dcopf_results(model).shed.to_numpy().sum(),
            "seconds": seconds,
        }
    table, log = pd.DataFrame(columns), solution.log
    common.report(table, args.out / "summary.csv", decimals=2)
    steps = log[log.phase != log.phase.shift(-1)]  # the last round of each
    common.report(steps[["phase", "objective", "bound", "seconds"]], args.out / "steps.csv", 1)
    return table


if __name__ == "__main__":
    common.run(main)
