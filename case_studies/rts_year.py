"""All of RTS-GMLC's 2020 in one model, hour by hour, as a merit order on one bus.

The cars are three real session logs, each repeated over the year by whole weeks. The rooms face
Greensboro's typical weather, and they and the batteries are otherwise made up. Each load stands for
many. docs/case-studies.md says where the data is published.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from rts_gmlc import LOGS, SOURCES, read_table

import pyomo_dr as dr
from pyomo_dr.arrays import Floats
from pyomo_dr.opf import network as mp

from helpers import common

WEEK = 168  # hours
# 2020 begins on a Wednesday, so a log that is read from one keeps its days of the week.
WEDNESDAY_BEFORE = dict(zip(LOGS, ("2018-12-19", "2014-11-12", "2019-05-01"), strict=True))
SHED_COST = 10_000  # $/MWh


def series(folder: Path, name: str, hours: int) -> Floats:
    """Return the sum of a day-ahead file's columns, in MW."""
    path = folder / f"DAY_AHEAD_{name}.csv"
    total = read_table(path).iloc[:hours, 4:].sum(axis=1).to_numpy(float)
    if len(total) < hours:
        raise dr.InputError(f"{path} has {len(total):,} hours, not {hours:,}")
    return np.array(total)


def merit_order(grid: dr.Network, steps: int) -> list[tuple[float, float]]:
    """Return the fuelled units' cost curves as so many steps of equal MW: ($/MWh, MW)."""
    megawatts = []  # the marginal cost of every single MW
    for number, row in grid.in_service("gen").items():
        slopes, intercepts = np.array(grid.generator_cost(number).lines).T
        output = np.arange(round(row[mp.PMAX])) + 0.5
        if slopes.any():  # hydro is free, and comes with the wind and the sun
            megawatts += slopes[(np.outer(output, slopes) + intercepts).argmax(axis=1)].tolist()
    return [(part.mean(), len(part)) for part in np.array_split(np.sort(megawatts), steps)]


def weather(path: Path, year: dr.Horizon) -> Floats:
    """Return a TMY3 file's temperatures. The leap day repeats the 28th of February."""
    typical = read_table(path, skiprows=1)["Dry-bulb (C)"].to_numpy(float)
    return np.concatenate([typical[: 59 * 24], typical[58 * 24 :]])[: year.periods]


def repeated(path: Path, year: dr.Horizon, scale: float) -> dr.DeferrableLoads:
    """Return a log's sessions, moved by whole weeks so that they cover the year."""
    span = dr.Horizon(60 * WEEK, 1.0, WEDNESDAY_BEFORE[path.name])
    log = dr.read_sessions(path, span, max_power=7.2, scale=scale, on_infeasible="clip")
    weeks = math.ceil((log.arrival.max() - log.arrival.min()) / WEEK)
    shifts = WEEK * weeks * np.arange(-1, math.ceil(year.hours / WEEK / weeks) + 1)
    arrival = log.arrival + shifts[:, None]
    departure = log.departure + shifts[:, None]
    inside = (arrival >= 0) & (departure <= year.hours)
    session = np.nonzero(inside)[1]
    return dr.DeferrableLoads(
        year,
        energy=log.energy[session],
        max_power=np.broadcast_to(log.max_power[:, 0], len(log))[session],
        arrival=arrival[inside],
        departure=departure[inside],
    )


def batteries(year: dr.Horizon, count: int, scale: float, pooled: bool) -> dr.StorageLoads:
    """Return the example batteries, each standing for `scale`; or their sum as one."""
    drawn = dr.examples.batteries(year, count)
    sizes = ("capacity", "max_charge", "max_discharge", "initial", "final")
    values = {name: scale * getattr(drawn, name).ravel() for name in sizes}
    losses = {name: getattr(drawn, name) for name in ("charge_efficiency", "discharge_efficiency")}
    if pooled:
        values = {name: value.sum() for name, value in values.items()}
        losses = {name: value.mean() for name, value in losses.items()}
    return dr.StorageLoads(year, **values, **losses)


def rooms(
    year: dr.Horizon, count: int, scale: float, outside: Floats, pooled: bool
) -> dr.ThermostaticLoads:
    """Return the example coolers, each standing for `scale`; or one room as large as all."""
    drawn = dr.examples.coolers(dr.Horizon(1), count)
    sums = {
        "conductance": scale / drawn.resistance,
        "capacitance": scale * drawn.capacitance,
        "rated_power": scale * drawn.rated_power[:, 0],
    }
    means = {"cop": drawn.cop, "setpoint": drawn.setpoint, "deadband": drawn.deadband}
    values: dict[str, Any] = {name: v.sum() if pooled else v for name, v in sums.items()}
    values |= {name: v.mean() if pooled else v.ravel() for name, v in means.items()}
    resistance = 1 / values.pop("conductance")
    return dr.ThermostaticLoads(year, resistance=resistance, ambient=outside, **values)


def pooled_cars(cars: dr.Fleet, year: dr.Horizon) -> dr.PyomoLoad:
    """Return one store that keeps within the cars' summed limits on power and on energy so far."""
    store, periods = pyo.ConcreteModel(), range(year.periods)
    most = cars.bounds()[1]
    low, high = cars.bounds(cumulative=True)
    store.power = pyo.Var(periods, bounds=lambda _, t: (0, most[t] / 1000))  # MW
    store.taken = pyo.Var(periods, bounds=lambda _, t: (low[t] / 1000 - 1e-6, high[t] / 1000))
    store.balance = pyo.Constraint(
        periods, rule=lambda s, t: s.taken[t] == (s.taken[t - 1] if t else 0) + s.power[t]
    )
    return dr.PyomoLoad(year, store, power=[1000 * power for power in store.power.values()])


def dispatch(
    loads: Any, demand: Floats, free: Floats, steps: list[tuple[float, float]]
) -> tuple[Floats, dr.Solution]:
    """Return each hour's cost in $ with these flexible loads, and the solution."""
    model, hours = pyo.ConcreteModel(), range(len(demand))
    steps = [*steps, (SHED_COST, math.inf)]
    model.steps = pyo.RangeSet(0, len(steps) - 1)
    model.output = pyo.Var(model.steps, hours, bounds=lambda _, k, t: (0, steps[k][1]))
    model.supply = pyo.Constraint(  # wind, sun and water that nobody needs are curtailed
        hours, rule=lambda m, t: sum(m.output[k, t] for k in m.steps) >= demand[t] - free[t]
    )
    model.hourly = pyo.Expression(
        hours, rule=lambda m, t: sum(steps[k][0] * m.output[k, t] for k in m.steps)
    )
    model.cost = pyo.Objective(expr=pyo.quicksum(model.hourly.values()))
    if loads is not None:
        model.flex = dr.DemandResponse(loads=loads)
        dr.add_to_balance(model.flex, model.supply)
    solution = dr.solve(model)
    return np.array([pyo.value(cost) for cost in model.hourly.values()]), solution


def draw(savings: pd.DataFrame, path: Path) -> None:
    figure, ax = common.figure(size=(8, 3.8))
    (savings / 1000).plot.bar(ax=ax, color=["C0", "C1"], rot=0, width=0.75)
    ax.set(xlabel="", ylabel="Saving (thousand $)", title="RTS-GMLC, 2020")
    common.save(figure, path)


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "rts_year")
    add = parser.add_argument
    add("data", type=Path, help="the folder that holds rts_gmlc, ev_sessions and weather")
    add("--days", type=int, default=366, choices=range(2, 367), metavar="N", help="(%(default)s)")
    add("--batteries", type=int, default=1_000, help="(%(default)s)")
    add("--rooms", type=int, default=1_000, help="(%(default)s)")
    add("--scale", type=float, default=100, help="homes for each of those (%(default)s)")
    add("--cars", type=float, default=1_000, help="cars for each session (%(default)s)")
    add("--steps", type=int, default=20, help="of the merit order (%(default)s)")
    args = parser.parse_args(argv)
    year, folder = dr.Horizon(24 * args.days, 1.0, "2020-01-01"), args.data / "rts_gmlc"
    demand = series(folder, "regional_Load", year.periods)
    free = np.sum([series(folder, name, year.periods) for name in SOURCES], axis=0)
    steps = merit_order(dr.read_matpower(folder / "RTS_GMLC.m"), args.steps)
    outside = weather(args.data / "weather" / "greensboro_tmy3.csv", year)
    cars = dr.Fleet([repeated(args.data / "ev_sessions" / log, year, args.cars) for log in LOGS])
    fleet, store = (
        dr.Fleet(
            [
                pooled_cars(cars, year) if pooled else cars,
                batteries(year, args.batteries, args.scale, pooled),
                rooms(year, args.rooms, args.scale, outside, pooled),
            ]
        )
        for pooled in (False, True)
    )
    print(f"{fleet}\n")

    runs = {
        "no demand response": (None, demand + fleet.baseline() / 1000),
        "deliverable": (fleet, demand),
        "pooled stores": (store, demand),
    }
    hourly, summary = pd.DataFrame(index=year.index()), {}
    for name, (loads, load) in runs.items():
        (hourly[name], solution), seconds = common.timed(dispatch, loads, load, free, steps)
        summary[name] = {
            "cost ($)": solution.objective,
            "saving ($)": hourly.iloc[:, 0].sum() - hourly[name].sum(),
            "proven gap": solution.gap,
            "proven gap ($)": solution.objective - solution.bound,
            "rounds": solution.rounds,
            "seconds": seconds,
        }
    monthly = hourly.groupby(hourly.index.strftime("%b"), sort=False).sum().rename_axis("month")
    savings = monthly.iloc[:, 1:].rsub(monthly.iloc[:, 0], axis=0)
    common.report(savings.add_suffix(": saving ($)"), args.out / "months.csv", decimals=0)
    common.report(table := pd.DataFrame(summary), args.out / "summary.csv")
    draw(savings, args.out / "rts_year.png")
    return table


if __name__ == "__main__":
    common.run(main)
