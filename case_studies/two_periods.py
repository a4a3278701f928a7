"""The method in one picture: a car and a battery over two hours, as docs/method.md tells it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyomo_dr as dr
from pyomo_dr.arrays import Floats

from helpers import common

HOURS = dr.Horizon(2)
PRICES = np.array([0.3, 0.1])  # $/kWh
CAR = dr.DeferrableLoads(HOURS, energy=4, max_power=4)
BATTERY = dr.StorageLoads(
    HOURS, capacity=6, initial=3, final=3, max_charge=5, max_discharge=5, charge_efficiency=0.6
)
FLEET = dr.Fleet([CAR, BATTERY])
SUM = {"fc": "#c6dbef", "ec": "C0"}


def outline(loads: Any) -> Floats:
    """Return the two coordinates of points around all that some loads can do."""
    angles = np.radians(np.arange(0.5, 360))
    return dr.Fleet(loads).extreme_profiles(np.c_[np.cos(angles), np.sin(angles)]).T


def draw(outer: dr.Polytope, profiles: dict[str, Floats], path: Path) -> None:
    figure, axes = common.figure(1, 3, (4.0, 4.2), sharex=True, sharey=True)
    loads, total, dispatch = axes
    loads.fill(*outline(BATTERY), fc="#dadaeb", ec="C4", label="Battery")
    loads.plot(*outline(CAR), color="C2", lw=3, label="Car")
    loads.set(title="1. What each load can do", ylabel="Power in the second hour (kW)")

    total.fill(*outline(FLEET), **SUM, label="The sum")
    total.plot(*profiles["left alone"], "ko", label="Left alone")
    total.set(title="2. What they can do together")

    dispatch.fill(*outline(outer), fc="#fde0c5", ec="C1", lw=2, label="Outer polytope")
    dispatch.fill(*outline(FLEET), **SUM)
    dispatch.plot(*profiles["outer polytope"], "X", color="C3", ms=10, label="Its cheapest point")
    dispatch.plot(*profiles["deliverable"], "*", color="C0", ms=15, label="Deliverable dispatch")
    dispatch.set(title="3. The cheapest dispatch")
    for ax in axes:
        ax.set(xlim=(-5, 14), ylim=(-5, 14), xlabel="Power in the first hour (kW)")
        ax.set(xticks=range(-3, 13, 3), yticks=range(-3, 13, 3), axisbelow=True)
        ax.grid(color="0.92")
        ax.legend(loc="upper right")
    common.save(figure, path)


def main(argv: list[str] | None = None) -> pd.DataFrame:
    args = common.parser(__doc__, "two_periods").parse_args(argv)
    outer = dr.aggregate(FLEET)
    profiles = {
        "left alone": FLEET.baseline(),
        "outer polytope": common.cheapest(outer, PRICES),
        "deliverable": common.cheapest(FLEET, PRICES),
    }
    table = pd.DataFrame(profiles, index=["first hour (kW)", "second hour (kW)"]).T
    table["bill ($)"] = table @ PRICES
    common.report(table, args.out / "dispatches.csv", decimals=2)
    draw(outer, profiles, args.out / "two_periods.png")
    return table


if __name__ == "__main__":
    common.run(main)
