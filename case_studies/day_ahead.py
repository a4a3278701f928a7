"""Dispatch 60,000 made-up cars, batteries and air conditioners for a day on a congested grid.

This prints the day's cost without demand response, by the outer polytope of Barot and Taylor's
paper, and as the loads can really deliver it. It saves a picture, the schedules and the bills.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import pyomo_dr as dr

BUSES = (2, 3, 4)


def main(argv: list[str] | None = None) -> pd.Series:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loads", type=int, default=60_000, help="in all (%(default)s)")
    parser.add_argument("--out", type=Path, default=Path("results", "day_ahead"), help="a folder")
    args = parser.parse_args(argv)

    # Batteries pay for their wear, and rooms end as cool as they began, so that no saving is
    # borrowed from the next day.
    day = dr.Horizon(periods=24, step_hours=1.0)
    make_fleet = partial(dr.examples.mixed_fleet, day, wear_cost=0.01, end_cool=True)
    fleets = {bus: make_fleet((args.loads + i) // len(BUSES), i) for i, bus in enumerate(BUSES)}
    grid, shape = dr.examples.pjm5(), 0.8 * dr.examples.load_shape(day)
    build = partial(dr.build_dcopf, grid, day, load_scale=shape, shed_cost=10_000)

    # Left alone, the loads are a fixed demand, in MW.
    alone = build(extra_load={bus: fleet.baseline() / 1000 for bus, fleet in fleets.items()})
    dr.solve(alone)

    # The outer polytope promises more than the loads can do, so its cost is only a bound.
    outer = build(demand_response={bus: dr.aggregate(fleet) for bus, fleet in fleets.items()})
    dr.solve(outer)

    # Given the loads themselves, solve finds the best dispatch that they can follow.
    model = build(demand_response=fleets)
    solution = dr.solve(model, log=True)

    before, bound, after = map(dr.dcopf_results, (alone, outer, model))
    names = ["no demand response", "outer polytope (a bound)", "deliverable"]
    costs = pd.Series([before.cost, bound.cost, after.cost], names, name="cost ($)")
    print(f"\nThe day's cost, with {args.loads:,} loads:")
    print(costs.to_string(float_format="${:,.0f}".format))

    bills = {}
    for bus, block in model.demand_response.items():
        schedule = solution.schedule(block)
        schedule.to_csv(args.out / f"bus_{bus}")
        bills[bus] = schedule.settle(solution.prices(block))
    pd.concat(bills, names=["bus"]).to_csv(args.out / "bills.csv")

    figure = Figure(figsize=(11, 7.5), layout="constrained")
    (demand, power), (old_prices, new_prices) = figure.subplots(2, 2)
    for name, results, style in zip(names, (before, bound, after), ("--", ":", "-"), strict=True):
        total = results.load.sum(axis=1) + results.fleet_power.sum(axis=1)
        demand.stairs(total, day.edges, baseline=None, label=name, linestyle=style, linewidth=1.6)
    demand.set(title="Total demand", xlabel="Time from the start (h)", ylabel="Power (MW)")
    demand.legend()
    dr.plot.schedules(schedule, ax=power).set_title(f"Schedules at bus {bus}")
    dr.plot.prices(before.prices, day, ax=old_prices).set_title("Prices without response")
    dr.plot.prices(after.prices, day, ax=new_prices).set_title("Prices with it")
    new_prices.sharey(old_prices)
    figure.savefig(args.out / "day_ahead.png", dpi=110)
    print(f"\nSaved the picture, the schedules and the bills in {args.out}")
    return costs


if __name__ == "__main__":
    main()
