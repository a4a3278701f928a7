"""From a charging log to a saved bid, to an operator's own solver, and back to each car.

The operator never sees a load. With virtual batteries or a hull it solves once. With the outer bid
it may ask too much, and gets a cut back until its dispatch can be met.

The cars and the prices are made up. With --data, both are real.
"""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dr as dr
from pyomo_dr.arrays import Floats

from helpers import common, public_data

BUS, DAY = 4, dr.Horizon(24)
BATTERY = (  # what a saved bid has for each battery and period
    *("min_energy", "max_energy", "max_charge", "max_discharge", "drain", "retention"),
    *("charge_efficiency", "discharge_efficiency", "wear_cost", "charge_cost"),
)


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


def stock_dispatch(path: Path, prices: Floats) -> Floats:
    """Return the cheapest kW of a saved bid of hourly virtual batteries, with Pyomo alone."""
    bid = json.loads(path.read_text(encoding="utf-8"))
    batteries, hours = range(len(bid["initial"])), range(len(prices))
    m = pyo.ConcreteModel()
    m.charge, m.discharge, m.energy = (pyo.Var(batteries, hours) for _ in range(3))
    m.balance, cost = pyo.Constraint(batteries, hours), 0
    for k, t in m.charge:
        row = {name: bid[name][k][t] for name in BATTERY}
        charge, discharge, energy = m.charge[k, t], m.discharge[k, t], m.energy[k, t]
        charge.bounds, discharge.bounds = (0, row["max_charge"]), (0, row["max_discharge"])
        energy.bounds = row["min_energy"], row["max_energy"]
        kept = row["retention"] * (m.energy[k, t - 1] if t else bid["initial"][k])
        stored = row["charge_efficiency"] * charge - discharge / row["discharge_efficiency"]
        m.balance[k, t] = energy == kept + stored - row["drain"]
        cost += prices[t] * (charge - discharge)
        cost += row["charge_cost"] * charge + row["wear_cost"] * discharge
    m.cost = pyo.Objective(expr=cost)
    pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(m))
    flows = [[pyo.value(m.charge[k, t] - m.discharge[k, t]) for t in hours] for k in batteries]
    return np.add(bid["fixed"], np.sum(flows, axis=0))


def kept_share(fleet: dr.Fleet, bid: Any, prices: Floats) -> float:
    """Return the share of a fleet's true saving over some days of prices that a bid offers."""
    alone = prices @ fleet.baseline()
    return float((alone + bid.support(-prices)).sum() / (alone + fleet.support(-prices)).sum())


def variables(bid: Any) -> int:
    """Return how many variables a bid adds to the operator's model."""
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=bid)
    return len(list(model.component_data_objects(pyo.Var)))


def made_up_days(count: int) -> Floats:
    """Return days of prices in $/MWh: the built-in day, moved by a random walk."""
    walks = np.random.default_rng(0).normal(0, 5, (count, 24)).cumsum(axis=1)
    return dr.examples.prices(DAY) + walks - walks.mean(axis=1, keepdims=True)


def on_the_grid(fleet: dr.Fleet, exchanges: int, out: Path) -> tuple[pd.DataFrame, Floats]:
    """Return each bid's cost and undeliverable percentage, and the same after each cut."""
    passive = operator_model(extra_load=common.without_response({BUS: fleet}))
    rows = {"no demand response": (dr.solve(passive).objective, 0.0)}
    dr.aggregate(fleet).save(out / "outer_bid.json")
    model, history = receive(out / "outer_bid.json"), []
    for _ in range(max(0, exchanges) + 1):
        cost, block = dr.solve(model).objective, model.demand_response[BUS]
        answer = dr.disaggregate(fleet, block.profile(), tolerance=1e-4, gap=1e-2)
        history.append((cost, 100 * answer.undeliverable_share))
        if answer.cut is None:
            break
        block.add_cut(answer.cut)
    rows |= {"outer bid": history[0], f"outer bid and {len(history) - 1} cuts": history[-1]}

    forecast = dr.dcopf_results(passive).prices[BUS]  # the prices of a day without response
    dr.inner_hull(fleet, forecast, error=0.3).save(out / "inner_bid.json")
    for name, file in ("inner bid", "inner_bid.json"), ("virtual batteries", "batteries.json"):
        model = receive(out / file)
        cost = dr.solve(model).objective
        answer = dr.disaggregate(fleet, model.demand_response[BUS].profile(), tolerance=1e-6)
        rows[name] = cost, 100 * answer.undeliverable_share
    best = dr.solve(operator_model(demand_response={BUS: fleet})).objective
    rows["operator sees the loads"] = best, 0.0
    return pd.DataFrame(rows, index=["cost ($)", "undeliverable (%)"]).T, np.array(history)


def by_size(fleet: dr.Fleet, days: Floats, most: int) -> pd.DataFrame:
    """Return what bids of each kind and size keep, on days that played no part in them."""
    known, others = days[::4], np.delete(days, slice(None, None, 4), axis=0)
    sizes = [size for size in (3, 6, 12, 24) if size <= most]
    kinds: dict[str, list[Any]] = {
        "Virtual batteries": [dr.virtual_batteries(fleet, size) for size in sizes],
        "Hull": [dr.inner_hull(fleet, scenarios=20 * size) for size in sizes],
        "Block orders": [dr.inner_hull(fleet, known, most=size) for size in sizes],
        "Outer bid, not deliverable": [dr.aggregate(fleet)],
    }
    rows = [
        (kind, variables(bid), 100 * kept_share(fleet, bid, others))
        for kind, bids in kinds.items()
        for bid in bids
    ]
    return pd.DataFrame(rows, columns=["kind", "variables", "kept (%)"]).set_index("kind")


def draw(sizes: pd.DataFrame, table: pd.DataFrame, history: Floats, path: Path) -> None:
    figure, (kept, cuts) = common.figure(1, 2)
    for (kind, rows), colour in zip(sizes.groupby("kind", sort=False), "0241", strict=True):
        kept.semilogx(rows["variables"], rows["kept (%)"], "o-", color=f"C{colour}", label=kind)
    kept.axhline(100, color="k", lw=0.8)
    kept.set(xlabel="Variables in the operator's model", ylabel="Share of the true saving (%)")
    kept.set_title("At days of prices")
    cuts.plot(history[:, 0], "o-", color="C1", ms=4, label="Outer bid with cuts")
    for name, colour in (
        ("operator sees the loads", "k"),
        ("inner bid", "C2"),
        ("virtual batteries", "C0"),
    ):
        label = "Hull of a forecast" if name == "inner bid" else name.capitalize()
        cuts.axhline(table.loc[name, "cost ($)"], color=colour, ls="--", label=label)
    cuts.set(xlabel="Cuts received", ylabel="Cost ($)", title="On the grid")
    cuts.locator_params(axis="x", integer=True)
    cuts.ticklabel_format(useOffset=False)
    kept.legend()
    cuts.legend()
    common.save(figure, path)


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "bidding")
    parser.add_argument("--loads", type=int, default=5_000, help="made-up cars (%(default)s)")
    parser.add_argument("--exchanges", type=int, default=40, help="most cuts (%(default)s)")
    parser.add_argument("--most", type=int, default=24, help="batteries in a bid (%(default)s)")
    parser.add_argument("--data", type=Path, help="the folder of public data")
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    if args.data is None:
        fleet, days = dr.Fleet(dr.examples.vehicles(DAY, args.loads)), made_up_days(120)
    else:
        fleet = dr.Fleet(public_data.pooled_cars(args.data / public_data.LOGS["workplace"], DAY))
        days = public_data.price_days(args.data / public_data.PRICES)

    dr.virtual_batteries(fleet, args.most).save(args.out / "batteries.json")  # the aggregator
    dispatch = stock_dispatch(args.out / "batteries.json", days[-1] / 1000)  # the operator
    schedule = dr.disaggregate(fleet, dispatch, tolerance=1e-6)  # the aggregator
    schedule.to_csv(args.out / "schedules")
    print(
        f"{len(fleet):,} cars {'meet' if schedule.met else 'miss'} the stock solver's dispatch.\n"
    )

    sizes = by_size(fleet, days, args.most)
    common.report(sizes, args.out / "kept.csv", decimals=1)
    table, history = on_the_grid(fleet, args.exchanges, args.out)
    common.report(table, args.out / "summary.csv", decimals=3)
    draw(sizes, table, history, args.out / "bidding.png")
    return table


if __name__ == "__main__":
    common.run(main)
