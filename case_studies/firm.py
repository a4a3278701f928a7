"""How reliable a firm bid is on days that it has not seen, and how much of the saving it keeps.

The latest busy weekdays of each real charging log are split at random into scenarios and other
days. A firm fleet of the scenarios is dispatched at a day's prices, and its shift from the baseline
is tried on the other days. So is the shift of the mean day, which pools the scenarios' sessions.
The saving is a share of what the other days could have saved, had each been known beforehand.
"""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_dr as dr
from pyomo_dr.arrays import Floats

from helpers import common

# Each log's file, and when its day starts: at a time when few of its cars have much left to charge
LOGS = {"JPL": ("acn_jpl.csv.gz", 0), "Trondheim": ("norway_residential.csv", 12)}
MEAN_DAY = "mean day"
SAVING = "saving kept (%)"
OWN = "scenarios met (%)"
MET = "other days met (%)"
NEARLY = "met within 5 % (%)"


def busy_weekdays(path: Path, day: dr.Horizon, most: int) -> list[dr.Fleet]:
    """Return the latest weekdays with at least half the sessions of the upper quartile's."""
    with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):  # of a few rows
        days = dr.read_session_days(path, day, max_power=7.2, on_infeasible="clip")
    weekdays = [loads for date, loads in days.items() if date.weekday() < 5]
    least = np.quantile([len(loads) for loads in weekdays], 0.75) / 2
    return [dr.Fleet(loads) for loads in weekdays if len(loads) >= least][-most:]


def try_split(
    scenarios: list[dr.Fleet], others: list[dr.Fleet], prices: Floats, reliabilities: list[float]
) -> pd.DataFrame:
    """Return a row of results for each reliability, and one for the mean day."""
    bids = {f"{r:g}": common.cheapest(dr.FirmFleet(scenarios, r), prices) for r in reliabilities}
    bids[MEAN_DAY] = common.cheapest(dr.Fleet(scenarios), prices) / len(scenarios)
    hindsight = np.mean([prices @ day.baseline() + day.support(-prices) for day in others])
    firm, rows = dr.FirmFleet(scenarios), {}
    for name, profile in bids.items():
        missed = firm.missed(profile, others)
        rows[name] = {
            SAVING: prices @ (firm.baseline() - profile) / hindsight,
            OWN: np.mean(firm.missed(profile, scenarios) == 0),
            MET: np.mean(missed == 0),
            NEARLY: np.mean(missed <= 0.05),
        }
    return 100 * pd.DataFrame(rows).T


def draw(table: pd.DataFrame, path: Path) -> None:
    logs = table.index.unique("log")
    figure, axes = common.figure(1, len(logs), (5.2, 3.9), sharey=True, squeeze=False)
    for ax, log in zip(axes[0], logs, strict=True):
        firm, mean = table.loc[log].drop(MEAN_DAY), table.loc[log, MEAN_DAY]
        ax.plot(firm[SAVING], firm[MET], "o-", color="C0", label="Firm fleet")
        ax.plot(firm[SAVING], firm[NEARLY], "o--", color="C0", mfc="white", label="Within 5 %")
        ax.plot(mean[SAVING], mean[MET], "s", color="C1", label="Mean day")
        ax.plot(mean[SAVING], mean[NEARLY], "s", color="C1", mfc="white")
        for reliability, row in firm.iterrows():
            place = {"xytext": (-4, -11), "textcoords": "offset points", "ha": "right"}
            ax.annotate(reliability, (row[SAVING], row[MET]), color="C0", **place)
        ax.set(title=log, xlabel="Saving kept (% of hindsight's)", xlim=(-5, 110), ylim=(-5, 105))
    axes[0, 0].set_ylabel("Other days that deliver (%)")
    axes[0, 0].legend(loc="lower left", title="Numbers are the reliability asked")
    common.save(figure, path)


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "firm")
    add = parser.add_argument
    add("data", type=Path, help="the folder that docs/case-studies.md describes")
    add("--logs", nargs="+", choices=list(LOGS), default=list(LOGS))
    add("--reliabilities", type=float, nargs="+", default=[1.0, 0.9, 0.8, 0.7, 0.5])
    add("--scenarios", type=int, default=45, help="days that the bid is made from (%(default)s)")
    add("--others", type=int, default=40, help="days that it is tried on (%(default)s)")
    add("--splits", type=int, default=5, help="random splits to average over (%(default)s)")
    args = parser.parse_args(argv)
    tables = {}
    for log in args.logs:
        file, hour = LOGS[log]
        day = dr.Horizon(24, start=f"2000-01-01 {hour:02}:00")
        prices = np.roll(dr.examples.prices(day), -hour) / 1000
        days = busy_weekdays(args.data / "ev_sessions" / file, day, args.scenarios + args.others)
        if len(days) <= args.scenarios:
            raise dr.InputError(f"{log} has only {len(days)} busy weekdays; lower --scenarios")
        print(f"{log}: {len(days)} days, of {np.mean([*map(len, days)]):.0f} sessions on average")
        splits = []
        for seed in range(args.splits):
            order = [days[i] for i in np.random.default_rng(seed).permutation(len(days))]
            scenarios, others = order[: args.scenarios], order[args.scenarios :]
            splits.append(try_split(scenarios, others, prices, args.reliabilities))
        tables[log] = sum(splits) / len(splits)
    table = pd.concat(tables, names=["log", "reliability"])
    common.report(table, args.out / "reliability.csv", decimals=0)
    draw(table, args.out / "firm.png")
    return table


if __name__ == "__main__":
    common.run(main)
