"""A PyPSA network that builds its generation, and enrols as much of a fleet as pays.

A sample of 900 made-up loads stands for 90,000, and one day for a year. Needs the `pypsa` extra.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

import pyomo_dr as dr


def main(argv: list[str] | None = None) -> pypsa.Network:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fee", type=float, default=40, help="$ a load and year (%(default)s)")
    parser.add_argument("--out", type=Path, default=Path("results", "pypsa"), help="a folder")
    args = parser.parse_args(argv)

    day = dr.Horizon(24, start="2025-07-09")
    network = pypsa.Network(snapshots=day.index())
    network.snapshot_weightings[["objective", "generators"]] = 365.0  # "stores" stays 1 hour
    network.add("Carrier", ["AC", "gas", "solar"])
    network.add("Bus", "town")
    network.add(
        "Load",
        "demand",
        bus="town",
        p_set=pd.Series(300 * dr.examples.load_shape(day), network.snapshots),
    )
    sun = pd.Series(np.sin((day.middles - 6) * np.pi / 12).clip(0), network.snapshots)
    built = {"bus": "town", "p_nom_extendable": True}
    network.add("Generator", "gas", carrier="gas", capital_cost=60e3, marginal_cost=70, **built)
    network.add("Generator", "solar", carrier="solar", capital_cost=90e3, p_max_pu=sun, **built)

    cars = dr.examples.vehicles(day, 600, stands_for=100)
    cells = dr.examples.batteries(day, 300, stands_for=100, wear_cost=0.01)
    fleet = dr.Fleet([cars, cells])
    solution = dr.solve_pypsa(network, {"town": fleet}, {"town": args.fee * fleet.counts.sum()})

    schedule = solution.schedules["town"]
    print(f"${solution.objective:,.0f} a year, with {schedule.enrolled:.0%} of the loads enrolled")
    print(network.generators.p_nom_opt.round(1).to_string())
    schedule.to_csv(args.out)
    network.export_to_netcdf(args.out / "network.nc")
    return network


if __name__ == "__main__":
    main()
