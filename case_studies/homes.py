"""A winter day of homes on a radial feeder, from noon to noon.

Each home has a battery, a car, a heat pump and solar behind its fuse, and a tariff that changes by
the hour. The homes are first left alone. Then each follows its own tariff, which makes a new peak.
Last they are dispatched together, so that the lines keep their ratings.

The homes are made up. With --data, the weather and the cars' stays are real.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from rts_gmlc import read_table

import pyomo_dr as dr
from pyomo_dr.arrays import Floats

from helpers import common

DAY = dr.Horizon(24, start="2020-01-15 12:00")
CLOCK = DAY.index().hour.to_numpy()
CHARGER = 7.2  # kW
PARENTS = {1: 0, 2: 1, 3: 2, 4: 3, 5: 4, 6: 2, 7: 6, 8: 3}  # each bus's line comes from this one
SPARE = 1.1  # a line's rating, over the peak that it carries with the homes left alone
OVERLOAD_COST = 0.5  # $ a day for each kW by which a line would have to be reinforced
ALONE, TARIFF, TOGETHER = "left alone", "own tariff", "together"


def weather(data: Path | None) -> tuple[Floats, Floats]:
    """Return the °C outside, and the sunshine as a share of a panel's rating."""
    if data is None:
        sun = 0.6 * np.cos((CLOCK - 12) * np.pi / 10).clip(0) * (np.abs(CLOCK - 12) < 5)
        return dr.examples.winter_ambient(dr.Horizon(24))[CLOCK], sun
    year = read_table(data / "weather" / "greensboro_tmy3.csv", skiprows=1)
    hours = year.iloc[14 * 24 + 12 :][:24]  # from noon on 15 January
    return hours["Dry-bulb (C)"].to_numpy(), hours["GHI (W/m^2)"].to_numpy() / 1000


def stays(data: Path | None, count: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Return an arrival, a departure and an energy for each home's car."""
    if data is None:
        arrival = rng.normal(6.5, 2, count).clip(1, 11)
        departure, energy = rng.normal(19.5, 1, count).clip(17, 23), rng.gamma(4, 3, count)
        return {"arrival": arrival, "departure": departure, "energy": energy.clip(max=40)}
    log = data / "ev_sessions" / "norway_residential.csv"
    with warnings.catch_warnings(action="ignore", category=dr.PyomoDRWarning):
        days = dr.read_session_days(log, DAY, max_power=CHARGER, on_infeasible="drop")
    winter = [cars for date, cars in days.items() if date.month in (12, 1, 2)]
    names = "arrival", "departure", "energy"
    table = pd.concat(
        pd.DataFrame({name: getattr(cars, name) for name in names}) for cars in winter
    )
    inside = table[(table.arrival >= 0) & (table.departure <= DAY.hours)]
    return dict(zip(names, rng.choice(inside.to_numpy(), count).T, strict=True))


def make_homes(bus: int, cars: dict[str, Floats], outside: Floats, sun: Floats) -> dr.Sites:
    count, rng = len(cars["energy"]), np.random.default_rng(bus)
    tariff = 0.05 + 3 * dr.examples.prices(dr.Horizon(24))[CLOCK] / 1000  # $/kWh
    arguments: Any = cars | {"max_power": CHARGER}
    return dr.Sites(
        DAY,
        loads=[
            dr.examples.batteries(DAY, count, bus, wear_cost=0.03, taper_from=0.8),
            dr.DeferrableLoads(DAY, **arguments),
            dr.examples.buildings(DAY, count, bus, outside, discomfort_cost=0.5),
        ],
        demand=rng.uniform(0.5, 1.2, (count, 1)) * dr.examples.load_shape(dr.Horizon(24))[CLOCK],
        solar=rng.uniform(2, 8, (count, 1)) * sun,
        max_import=14,
        max_export=4,
        import_cost=[tariff],
        export_cost=-0.05,
    )


def carried(by_bus: dict[int, Any]) -> dict[int, Any]:
    """Return what the line to each bus carries: the bus's own power, and that of those beyond."""
    flows = dict(by_bus)
    for bus in sorted(PARENTS, reverse=True):
        if PARENTS[bus]:
            flows[PARENTS[bus]] = flows[PARENTS[bus]] + flows[bus]
    return flows


def dispatch(fleets: dict[int, dr.Fleet], ratings: dict[int, float] | None) -> dict[int, Any]:
    """Minimise the homes' costs, and with `ratings` that of overloads too. Return the schedules."""
    model = pyo.ConcreteModel()
    model.homes = dr.DemandResponse(list(fleets), loads=fleets, unit="kW")
    model.cost = pyo.Objective(expr=sum(block.cost for block in model.homes.values()))
    if ratings is not None:
        model.overload, model.lines = pyo.Var(list(ratings), bounds=(0, None)), pyo.ConstraintList()
        for t in range(DAY.periods):
            for bus, flow in carried({b: model.homes[b].power[t] for b in fleets}).items():
                model.lines.add(flow <= ratings[bus] + model.overload[bus])
        model.cost.expr += OVERLOAD_COST * sum(model.overload.values())
    solution = dr.solve(model, gap=1e-6)
    return {bus: solution.schedule(block) for bus, block in model.homes.items()}


def draw(
    heads: dict[str, Floats],
    rating: float,
    bills: pd.DataFrame,
    together: dict[int, Any],
    path: Path,
) -> None:
    figure, (feeder, devices, gains) = common.figure(1, 3, (4.6, 3.8))
    for (name, power), colour in zip(heads.items(), ("0.5", "C1", "C0"), strict=True):
        feeder.stairs(power / 1000, DAY.edges, baseline=None, color=colour, label=name.capitalize())
    feeder.axhline(rating / 1000, color="k", ls=":", label="Rating")
    feeder.set(title="The feeder's first line", ylabel="Power (MW)")
    for number, name in enumerate(("Batteries", "Cars", "Heat pumps")):
        parts = (
            schedule.part(schedule.fleet.members[0].loads[number]) for schedule in together.values()
        )
        devices.stairs(
            sum(part.delivered for part in parts) / 1000, DAY.edges, baseline=None, label=name
        )
    devices.set(title="Behind the meters, together", ylabel="Power (MW)")
    for ax in feeder, devices:
        ax.set_xticks(DAY.edges[:-1:4], [f"{hour:02}:00" for hour in CLOCK[::4]])
    feeder.legend()
    devices.margins(y=0.15)
    devices.legend(loc="lower center", ncols=3)
    dr.plot.gains(bills, ax=gains).set_title("Each home on its own tariff")
    common.save(figure, path)


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "homes")
    parser.add_argument("--homes", type=int, default=10_000, help="in all (%(default)s)")
    parser.add_argument("--data", type=Path, help="the folder of public data")
    args = parser.parse_args(argv)
    cars, climate = stays(args.data, args.homes, np.random.default_rng(0)), weather(args.data)
    fleets = {}
    for bus in PARENTS:
        at_bus = {name: values[bus - 1 :: len(PARENTS)] for name, values in cars.items()}
        fleets[bus] = dr.Fleet(make_homes(bus, at_bus, *climate))

    flows = {ALONE: carried({bus: fleet.baseline() for bus, fleet in fleets.items()})}
    costs = {ALONE: sum(fleet.baseline_cost() for fleet in fleets.values())}
    ratings = {bus: SPARE * float(flow.max()) for bus, flow in flows[ALONE].items()}
    schedules = {TARIFF: dispatch(fleets, None), TOGETHER: dispatch(fleets, ratings)}
    for name, by_bus in schedules.items():
        flows[name] = carried({bus: schedule.delivered for bus, schedule in by_bus.items()})
        costs[name] = sum(schedule.total_cost for schedule in by_bus.values())

    columns = {}
    for name, by_line in flows.items():
        overload = sum(max(flow.max() - ratings[bus], 0.0) for bus, flow in by_line.items())
        columns[name] = {
            "the homes' costs ($)": costs[name],
            "the feeder's peak (kW)": by_line[1].max(),
            "overload of all the lines (kW)": overload,
            "costs with reinforcement ($)": costs[name] + OVERLOAD_COST * overload,
        }
    table = pd.DataFrame(columns)
    common.report(table, args.out / "summary.csv", decimals=0)
    bills = pd.concat(
        {bus: schedule.settle(0) for bus, schedule in schedules[TARIFF].items()}, names=["bus"]
    )
    bills.to_csv(args.out / "bills.csv")
    low, median, high = bills.gain.quantile([0.05, 0.5, 0.95])
    print(f"On its own tariff, a home gains ${median:.2f}; nine in ten ${low:.2f} to ${high:.2f}.")
    heads = {name: by_line[1] for name, by_line in flows.items()}
    draw(heads, ratings[1], bills, schedules[TOGETHER], args.out / "homes.png")
    return table


if __name__ == "__main__":
    common.run(main)
