"""The paper's thermostatic experiment: volumes over the necessary battery's, for 1,000 rooms.

One hour is cut into more and more slots. docs/paper.md lists what the paper leaves open.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

import pyomo_dr as dr

from helpers import common

SPREADS = {"low": 0.1, "high": 0.2}
MEANS = {
    "capacitance": 2,
    "resistance": 2,
    "rated_power": 5.6,
    "cop": 2.5,
    "setpoint": 22.5,
    "deadband": 0.3,
}
SETS: dict[str, Any] = {
    "outer": dr.aggregate,
    "paper's outer": dr.mean_leak_aggregate,
    "sufficient": dr.sufficient_battery,
}


def rooms(count: int, spread: float, slots: int, ambient: float, seed: int) -> dr.ThermostaticLoads:
    """Draw the same rooms for any number of slots."""
    rng = np.random.default_rng(seed)
    drawn: dict[str, Any] = {
        name: mean * rng.uniform(1 - spread, 1 + spread, count) for name, mean in MEANS.items()
    }
    drawn["initial"] = drawn["setpoint"] + drawn["deadband"] * rng.uniform(-1, 1, count)
    return dr.ThermostaticLoads(
        dr.Horizon(slots, 1 / slots), ambient=ambient, discretization="euler", **drawn
    )


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "paper_thermostatic")
    add = parser.add_argument
    add("--slots", type=int, nargs="+", default=[2, 3, 4, 5, 6, 8, 10, 12], help="(%(default)s)")
    add("--ambient", type=float, default=32.0, help="°C (%(default)s)")
    add("--full", action="store_true", help="the paper's method: 10^9 points in the box; hours")
    add("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    def volume(polytope: dr.Polytope) -> tuple[float, float]:
        found = polytope.volume(method="box", samples=10**9) if args.full else polytope.volume()
        return found.value, found.standard_error / (found.value or 1)

    rows = {}
    for name, spread in SPREADS.items():
        for slots in args.slots:
            fleet = rooms(1000, spread, slots, args.ambient, args.seed)
            necessary, error = volume(dr.necessary_battery(fleet))
            volumes = {label: volume(make(fleet)) for label, make in SETS.items()}
            rows[name, slots] = {
                f"{label} / necessary": v / necessary for label, (v, _) in volumes.items()
            }
            rows[name, slots]["relative error"] = max(
                math.hypot(error, e) for _, e in volumes.values()
            )
    table = pd.DataFrame(rows).T.rename_axis(["heterogeneity", "slots"])
    common.report(table, args.out / "thermostatic.csv")

    figure, (left, right) = common.figure(1, 2)
    left.axhspan(1 / 2, 1 / 1.5, color="0.9", label="Paper: 1.5 to 2 times smaller")
    for name, colour in zip(SPREADS, ("C0", "C3"), strict=True):
        part = table.loc[name]
        left.plot(
            part["outer / necessary"], "o-", color=colour, label=f"Outer, {name} heterogeneity"
        )
        left.plot(
            part["paper's outer / necessary"],
            "x--",
            color=colour,
            label="The same, widened to the mean leak",
        )
        right.semilogy(
            part["sufficient / necessary"],
            "o-",
            color=colour,
            label=f"{name.capitalize()} heterogeneity",
        )
    left.set_ylim(0, 1.05)
    for ax, label in ((left, "Outer"), (right, "Sufficient")):
        ax.set(xlabel="Slots in one hour", ylabel=f"{label} / necessary volume (ratio)")
        ax.legend(fontsize="small")
    common.save(figure, args.out / "thermostatic.png")
    return table


if __name__ == "__main__":
    common.run(main)
