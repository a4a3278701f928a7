"""The paper's storage experiment: the volume of pairs' outer sums, and its error.

Lossless storage is a generalized polymatroid: it, and any sum of such sets, is exactly described by
limits on the energy of each subset of periods. That gives the exact sum quickly; up to four periods
the first pairs are checked against Qhull's. A failure stops the run, so no pair can be lost.
"""

from __future__ import annotations

import itertools
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import pyomo_dr as dr

from helpers import common

EXACT_PERIODS = 6


def pair(number: int, periods: int, seed: int) -> dr.StorageLoads:
    """Draw the same two units for any number of periods."""
    rng = np.random.default_rng([seed, number])
    power, capacity = rng.uniform(30, 70, 2), rng.uniform(120, 280, 2)
    return dr.StorageLoads(
        dr.Horizon(periods),
        capacity=capacity,
        max_charge=power,
        max_discharge=power,
        initial=rng.uniform(0, capacity),
    )


def measure(case: tuple[int, int], seed: int) -> dict[str, float]:
    """Return one pair's volumes and, in low dimension, their percentage over the exact one."""
    periods, number = case
    fleet = dr.Fleet(pair(number, periods, seed))
    volumes = {}
    for name, rows in (("outer", "union"), ("windows", "windows")):
        method = "exact" if periods <= EXACT_PERIODS else "walk"
        volumes[name] = (
            dr.aggregate(fleet, rows=rows).volume(method=method, samples=500, seed=number).value
        )
    row = {"periods": periods} | {f"{name} volume": value for name, value in volumes.items()}
    if periods <= EXACT_PERIODS:
        subsets = np.array(list(itertools.product([0, 1], repeat=periods))[1:])
        exact = (
            dr.aggregate(fleet, rows=np.vstack([subsets, -subsets])).volume(method="exact").value
        )
        if (
            periods <= 4
            and number < 10
            and not math.isclose(exact, dr.minkowski_sum(fleet).volume().value, rel_tol=1e-7)
        ):
            raise dr.SolverError(f"pair {number}: the two exact sums differ at {periods} periods")
        row |= {f"{name} error (%)": 100 * (value / exact - 1) for name, value in volumes.items()}
    return row


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "paper_storage")
    add = parser.add_argument
    add("--pairs", type=int, default=120, help="up to six periods; a tenth above (%(default)s)")
    add("--periods", type=int, nargs="+", default=list(range(2, 21)), help="(2 to 20)")
    add("--full", action="store_true", help="the paper's 1,000 pairs at every number of periods")
    add("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    few, many = (1000, 1000) if args.full else (math.ceil(args.pairs / 10), args.pairs)
    cases = [(d, i) for d in args.periods for i in range(many if d <= EXACT_PERIODS else few)]
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame(pool.map(partial(measure, seed=args.seed), cases, chunksize=5))
    by_periods = rows.groupby("periods")
    table = by_periods.mean().assign(pairs=by_periods.size())
    errors = table.filter(like="error").dropna()
    if not errors.empty:
        table["worst outer error (%)"] = by_periods["outer error (%)"].max()
    common.report(table, args.out / "storage.csv")

    figure, (left, right) = common.figure(1, 2)
    right.axhline(0.7, color="0.5", ls=":", label="Paper: below 0.7 %")
    for name, style, label in (("outer", "o-", "The paper's rows"), ("windows", "x--", "Windows")):
        left.semilogy(table[f"{name} volume"], style, label=label)
        right.plot(errors.get(f"{name} error (%)", []), style, label=label)
    for ax, label in (
        (left, "Mean volume (kW$^D$)"),
        (right, "Mean excess over the exact volume (%)"),
    ):
        ax.set(xlabel="Periods, $D$", ylabel=label)
        ax.locator_params(axis="x", integer=True)
        ax.legend()
    common.save(figure, args.out / "storage.png")
    return table


if __name__ == "__main__":
    common.run(main)
