"""Energy and reserve together on a congested grid, with made-up cars, batteries and coolers.

The day is dispatched without reserve, with reserve from the generators alone, and with the loads
holding it too. Then a call is played out in every hour and each way, load by load.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import pyomo_dr as dr

from helpers import common

DAY = dr.Horizon(24, start="2024-07-09")
BUSES = (2, 3, 4)
NEEDS = {"reserve_up": 200, "reserve_down": 100, "reserve_shortfall_cost": 200}  # MW, MW, $/MW/h
RAMP = 0.15  # share of its rating by which a generator can move in an hour
NONE, GENERATORS, BOTH = "no reserve", "generators alone", "with the loads"


def grid_model(fleets: dict[int, dr.Fleet], **needs: Any) -> Any:
    grid = dr.examples.pjm5()
    ramps = [RAMP * rating for rating in (40, 170, 520, 200, 600)]
    shape = 0.8 * dr.examples.load_shape(DAY)
    return dr.build_dcopf(
        grid, DAY, load_scale=shape, generator_ramp=ramps, demand_response=fleets, **needs
    )


def play_out(schedule: dr.Schedule) -> int:
    """Call every load's whole share in each hour and each way. Return the number of calls.

    `after` refuses a load that breaks a limit, or cannot finish its day from there.
    """
    for t in range(DAY.periods):
        for change in -schedule.up[:, t], schedule.down[:, t]:
            called = schedule.power[:, : t + 1].copy()
            called[:, t] += change
            if t + 1 < DAY.periods:
                schedule.fleet.after(called)
            else:
                dr.Schedule.of(schedule.fleet, called)
    return 2 * DAY.periods


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "reserve")
    parser.add_argument("--loads", type=int, default=30_000, help="in all (%(default)s)")
    args = parser.parse_args(argv)
    fleets = {
        bus: dr.examples.mixed_fleet(
            DAY, args.loads // len(BUSES), bus, wear_cost=0.01, end_cool=True
        )
        for bus in BUSES
    }
    models = {
        NONE: grid_model(fleets),
        **{name: grid_model(fleets, **NEEDS) for name in (GENERATORS, BOTH)},
    }
    for block in models[GENERATORS].demand_response.values():
        block.up.fix(0)
        block.down.fix(0)
    columns = {}
    for name, model in models.items():
        solution, results = dr.solve(model), dr.dcopf_results(model)
        prices = results.reserve_prices.mean()
        columns[name] = {
            "cost ($)": results.cost,
            "up reserve in the loads (mean MW)": results.fleet_up.sum(axis=1).mean(),
            "reserve lacking (MWh)": results.reserve_shortfall.to_numpy().sum(),
            "mean price of up reserve ($/MW/h)": prices.get("up", np.nan),
        }
    table = pd.DataFrame(columns)
    common.report(table, args.out / "summary.csv", decimals=1)
    results.to_csv(args.out / "grid")

    bills = {}
    for bus, block in model.demand_response.items():
        schedule, (up, down) = solution.schedule(block), solution.reserve_prices(block)
        calls = play_out(schedule)
        print(f"Bus {bus}: each of {len(schedule.fleet):,} loads meets all {calls} calls.")
        bills[bus] = schedule.settle(solution.prices(block), up_price=up, down_price=down)
    paid = pd.concat(bills, names=["bus"])
    paid.to_csv(args.out / "bills.csv")
    gain, pay = paid.gain.sum(), paid.reserve_pay.sum()
    print(f"The loads gain ${gain:,.0f}, of which ${pay:,.0f} is paid for reserve.")

    figure, (band, holders) = common.figure(1, 2)
    dr.plot.reserve(schedule, unit="MW", ax=band).set_title(f"The fleet at bus {bus}")
    dr.plot.schedules(schedule, "up", ax=holders).set_title("Each load's share of it")
    common.save(figure, args.out / "reserve.png")
    return table


if __name__ == "__main__":
    common.run(main)
