"""An aggregator and an operator who exchange only bids, dispatches and cuts.

The operator never sees a load. With the outer bid it may ask too much, and gets a cut back until
its dispatch can be met. With the inner bid it solves once.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyomo_dr as dr

from helpers import common

BUS, DAY = 4, dr.Horizon(24)


def operator_model(**options: Any) -> Any:
    """The PJM 5-bus grid, with marginal costs that rise by half over each unit's range."""
    grid = dr.examples.pjm5()
    price, size = grid.gencost[:, 4], grid.gen[:, 8]
    gencost = np.c_[grid.gencost[:, :3], np.full(5, 3), price / size / 4, price, np.zeros(5)]
    shape = 0.8 * dr.examples.load_shape(DAY)
    return dr.build_dcopf(replace(grid, gencost=gencost), DAY, load_scale=shape, **options)


def receive(path: Path) -> Any:
    """The operator's side: a model from a bid file."""
    return operator_model(demand_response={BUS: dr.Polytope.load(path, DAY)})


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "bidding")
    parser.add_argument("--loads", type=int, default=10_000, help="vehicles (%(default)s)")
    parser.add_argument("--exchanges", type=int, default=40, help="most cuts (%(default)s)")
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    fleet = dr.Fleet(dr.examples.vehicles(DAY, args.loads))
    passive = operator_model(extra_load=common.without_response({BUS: fleet}))
    rows = {"no demand response": (dr.solve(passive).objective, 0.0)}

    dr.aggregate(fleet).save(args.out / "outer_bid.json")
    model = receive(args.out / "outer_bid.json")
    history = []
    for _ in range(max(0, args.exchanges) + 1):
        cost = dr.solve(model).objective
        answer = dr.disaggregate(
            fleet, model.demand_response[BUS].profile(), tolerance=1e-4, gap=1e-2
        )
        history.append((cost, 100 * answer.undeliverable_share))
        if answer.cut is None:
            break
        model.demand_response[BUS].add_cut(answer.cut)
    rows |= {"outer bid": history[0], f"outer bid and {len(history) - 1} cuts": history[-1]}

    forecast = dr.dcopf_results(passive).prices[BUS]  # the prices of a day without response
    dr.inner_hull(fleet, forecast, error=0.3).save(args.out / "inner_bid.json")
    model = receive(args.out / "inner_bid.json")
    cost = dr.solve(model).objective
    answer = dr.disaggregate(fleet, model.demand_response[BUS].profile())
    rows["inner bid"] = cost, 100 * answer.undeliverable_share
    rows["operator sees the loads"] = (
        dr.solve(operator_model(demand_response={BUS: fleet})).objective,
        0.0,
    )

    table = pd.DataFrame(rows, index=["cost ($)", "undeliverable (%)"]).T
    common.report(table, args.out / "summary.csv", decimals=3)
    figure, axes = common.figure(1, 2)
    for ax, values, label in zip(
        axes, np.transpose(history), ("Cost ($)", "Undeliverable share (%)"), strict=True
    ):
        ax.plot(values, "o-", color="C1", ms=4, label="Outer bid with cuts")
        ax.set(xlabel="Cuts received", ylabel=label)
        ax.locator_params(axis="x", integer=True)
    for name, style in (("operator sees the loads", "C0-"), ("inner bid", "C2--")):
        axes[0].axhline(rows[name][0], color=style[:2], ls=style[2:], label=name.capitalize())
    axes[0].ticklabel_format(useOffset=False)
    axes[0].legend()
    common.save(figure, args.out / "bidding.png")
    return table


if __name__ == "__main__":
    common.run(main)
