"""A winter week with heat pumps, water heaters, commuting cars and shiftable industry.

The week is dispatched three ways: with the loads left alone; rolled day by day, each day's plan
looking some hours further; and in one model with perfect foresight. Everything is made up, and
seeded: the loads, the weather, and a merit order with wind.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dr as dr
from pyomo_dr.arrays import Floats

from helpers import common

UNITS = {
    "nuclear": (8, 0.5),
    "coal": (45, 0.3),
    "gas": (80, 0.3),
    "oil": (220, 9.0),
}  # $/MWh, share
ALONE, ROLLED, FORESIGHT = "left alone", "rolled", "perfect foresight"


def bump(week: dr.Horizon, hour: Any, width: float) -> Floats:
    """Return a daily bell around an hour of the day, whose values add up to 1 a day."""
    distance = (week.middles - hour + 12) % 24 - 12
    return np.array(np.exp(-((distance / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi)))


def weather(week: dr.Horizon, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the temperature in °C, and the wind as a share of the peak demand."""
    knots = np.arange(0, week.hours + 24, 18)
    cold, wind = (np.interp(week.middles, knots, rng.uniform(0, 1, len(knots))) for _ in range(2))
    return 3 - 9 * cold + 3 * np.cos((week.middles - 14) * np.pi / 12), 0.7 * wind**2


def heat_pumps(week: dr.Horizon, count: int, outside: Floats, rng: np.random.Generator) -> Any:
    """Return houses whose COP falls with the temperature outside, and that the sun warms."""
    setpoint = rng.uniform(20, 22, count)
    return dr.ThermostaticLoads(
        week,
        mode="heating",
        resistance=rng.uniform(4, 6, count),
        capacitance=rng.uniform(5, 10, count),
        rated_power=rng.uniform(3.5, 4.5, count),
        cop=[3.0 + 0.08 * outside],
        gains=[0.3 + 5 * bump(week, 12.5, 2.0)],
        setpoint=setpoint,
        final=setpoint,
        deadband=1.0,
        ambient=outside,
    )


def water_heaters(week: dr.Horizon, count: int, rng: np.random.Generator) -> Any:
    """Return tanks as stores of heat, drained by a morning and an evening draw."""
    morning, evening = rng.normal(7, 0.7, (count, 1)), rng.normal(20, 1.0, (count, 1))
    draws = rng.uniform(2, 4, (count, 1)) * (bump(week, morning, 0.8) + bump(week, evening, 1.2))
    heat = rng.uniform(8, 12, count)
    return dr.StorageLoads(
        week,
        capacity=heat,
        min_energy=0.2 * heat,
        initial=0.8 * heat,
        final=0.8 * heat,
        max_charge=2.0,
        max_discharge=0.0,
        retention=0.995,
        drain=draws,
    )


def commuters(week: dr.Horizon, count: int, rng: np.random.Generator) -> Any:
    """Return cars that are home at night, drive each day, and can feed back at a cost in wear."""
    days = 24 * np.arange(-1, week.hours // 24)
    shape = count, len(days)
    stays = {
        "vehicle": np.repeat(np.arange(count), len(days)),
        "arrival": (days + rng.normal(18, 1.2, shape).clip(14, 23)).ravel(),
        "departure": (days + 24 + rng.normal(7.5, 0.7, shape).clip(5, 10)).ravel(),
        "trip": (rng.uniform(4, 14, shape) * (days >= 0)).ravel(),
    }
    return dr.StorageLoads.from_stays(
        week,
        stays,
        capacity=60,
        initial=45,
        final=45,
        min_energy=15,
        max_charge=7.4,
        max_discharge=3.7,
        charge_efficiency=0.93,
        discharge_efficiency=0.93,
        wear_cost=0.04,
    )


def industry(week: dr.Horizon, count: int, rng: np.random.Generator) -> Any:
    """Return plants that work by day, and can be four hours late or two early within a day."""
    size = rng.uniform(40, 120, count)
    return dr.ShiftableLoads(
        week,
        demand=size[:, None] * (0.4 + 6 * bump(week, 13, 4.0)),
        max_power=1.3 * size,
        delay=4,
        advance=2,
        shift_cost=0.015,
        balance_every=24,
    )


def dispatch(fleet: dr.Fleet | None, net: Floats, size: float) -> tuple[Floats, Any]:
    """Meet a net demand in MW. Return each hour's cost of generation, and the fleet's schedules."""
    model, hours = pyo.ConcreteModel(), range(len(net))
    model.output = pyo.Var(UNITS, hours, bounds=lambda _, unit, t: (0, size * UNITS[unit][1]))
    model.supply = pyo.Constraint(hours, rule=lambda m, t: sum(m.output[:, t]) >= net[t])
    fuel = [sum(UNITS[unit][0] * model.output[unit, t] for unit in UNITS) for t in hours]
    model.cost = pyo.Objective(expr=sum(fuel))
    if fleet is not None:
        model.flex = dr.DemandResponse(loads=fleet)
        dr.add_to_balance(model.flex, model.supply)
        model.cost.expr += model.flex.cost
    schedules = dr.solve(model).schedules
    return np.array([pyo.value(cost) for cost in fuel]), schedules.get("flex")


def roll(fleet: dr.Fleet, net: Floats, size: float, ahead: int) -> tuple[Floats, Floats]:
    """Plan `24 + ahead` hours, keep 24, and go on. Return the hourly costs and every load's kW."""
    costs, kept = [], []
    for start in range(0, len(net), 24):
        window = fleet.first(min(24 + ahead, fleet.periods))
        fuel, schedule = dispatch(window, net[start : start + window.periods], size)
        costs.append(fuel[:24])
        kept.append(schedule.power[:, :24])
        if fleet.periods > 24:
            fleet = fleet.after(kept[-1])
    return np.concatenate(costs), np.hstack(kept)


def draw(
    week: dr.Horizon, net: Floats, fleet: dr.Fleet, powers: dict[str, Floats], path: Path
) -> None:
    figure, axes = common.figure(2, 1, (11, 3.3), sharex=True)
    for (name, power), colour in zip(powers.items(), ("0.5", "C0", "C1"), strict=True):
        total = net + power.sum(axis=0) / 1000
        axes[0].stairs(total, week.edges, baseline=None, color=colour, label=name.capitalize())
    axes[0].set(ylabel="Demand less wind (MW)")
    names = "Heat pumps", "Water heaters", "Cars", "Industry"
    for name, (_, moved) in zip(names, fleet.split(powers[ROLLED] - powers[ALONE]), strict=True):
        axes[1].stairs(moved.sum(axis=0) / 1000, week.edges, baseline=None, label=name)
    axes[1].set(
        xlabel="Time from the start (h)", ylabel="Rolled less left alone (MW)", xlim=(0, week.hours)
    )
    for ax in axes:
        ax.legend(ncols=4, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    common.save(figure, path)


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "winter")
    add = parser.add_argument
    add("--loads", type=int, default=1_000, help="of each kind of home load (%(default)s)")
    add("--days", type=int, default=7, choices=range(1, 367), metavar="N", help="(%(default)s)")
    add("--ahead", type=int, default=12, help="hours that a day's plan looks on (%(default)s)")
    add("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    week, rng = dr.Horizon(24 * args.days, 1.0, "2025-01-13"), np.random.default_rng(args.seed)
    outside, wind = weather(week, rng)
    fleet = dr.Fleet(
        [
            heat_pumps(week, args.loads, outside, rng),
            water_heaters(week, args.loads, rng),
            commuters(week, args.loads, rng),
            industry(week, max(1, args.loads // 50), rng),
        ]
    )
    size = 0.025 * args.loads  # MW of peak demand
    net = size * (0.45 + 1.2 * bump(week, 9, 2.5) + 2 * bump(week, 18.5, 2.5) - wind)
    print(f"{fleet}\n")

    powers = {ALONE: fleet.baselines()}
    fuel = {ALONE: dispatch(None, net + fleet.baseline() / 1000, size)[0]}
    fuel[ROLLED], powers[ROLLED] = roll(fleet, net, size, args.ahead)
    fuel[FORESIGHT], schedule = dispatch(fleet, net, size)
    powers[FORESIGHT] = schedule.power
    columns = {}
    for name, power in powers.items():
        loads_cost = dr.Schedule.of(
            fleet, power
        ).cost.sum()  # which also checks the week as a whole
        columns[name] = {
            "cost ($)": fuel[name].sum() + loads_cost,
            "of which the loads' own ($)": loads_cost,
            "peak of demand less wind (MW)": (net + power.sum(axis=0) / 1000).max(),
        }
    table = pd.DataFrame(columns)
    table.loc["saving ($)"] = table.loc["cost ($)", ALONE] - table.loc["cost ($)"]
    common.report(table, args.out / "summary.csv", decimals=1)
    draw(week, net, fleet, powers, args.out / "winter.png")
    return table


if __name__ == "__main__":
    common.run(main)
