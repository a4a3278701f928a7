"""A month of a car park behind one fuse, with a battery and a charge on its peak.

Each hour is planned from what is known by then. A car is not known until it arrives, some leave
before they said that they would, and the battery's meter is noisy. That control is compared with
none, and with perfect foresight.

The cars and the prices are made up. With --data, both are real, though of different years.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyomo_dr as dr

from helpers import common, public_data

CHARGER, FUSE = public_data.CHARGER, 50.0  # kW
PEAK_COST, SHORTFALL_COST = 10.0, 3.0  # $ a kW of the whole run's peak, and a kWh not delivered
LOOK_AHEAD = 24  # hours


def cars_and_prices(hours: int, data: Path | None) -> tuple[pd.DataFrame, Any]:
    """Return each car's stay in whole hours and its energy, and the prices in $/kWh."""
    if data is None:
        month = dr.Horizon(hours)
        cars, prices = dr.examples.vehicles(month, hours // 3), dr.examples.prices(month)
    else:
        month, log = dr.Horizon(hours, start="2019-04-01"), data / public_data.LOGS["Trondheim"]
        cars = dr.read_sessions(log, month, max_power=CHARGER, on_infeasible="drop")
        prices = public_data.day_ahead_prices(data / public_data.PRICES)["2024-04"]
        prices = prices.reindex(pd.date_range("2024-04", periods=hours, freq="h"))
    stays = pd.DataFrame({"arrival": np.ceil(cars.arrival), "energy": cars.energy})
    stays["says"] = np.floor(cars.departure).clip(max=hours)
    early = np.random.default_rng(0).choice([0, 3], len(stays), p=[0.9, 0.1])
    stays["leaves"] = np.maximum(stays.says - early, stays.arrival + 1)
    stays = stays[(stays.arrival >= 0) & (stays.says > stays.arrival)]
    return stays.rename(index="car {}".format), np.asarray(prices) / 1000


def cars(horizon: Any, stays: pd.DataFrame, arrival: Any, departure: Any) -> dr.DeferrableLoads:
    limits = {"max_power": CHARGER, "shortfall_cost": SHORTFALL_COST, "ids": stays.index}
    return dr.DeferrableLoads(
        horizon, energy=stays.energy, arrival=arrival, departure=departure, **limits
    )


def car_park(prices: Any) -> dr.Fleet:
    """Return the site with its battery, and no cars yet."""
    month = dr.Horizon(len(prices))
    sizes = {"capacity": 60, "initial": 30, "final": 30, "max_charge": 20, "max_discharge": 20}
    battery = dr.StorageLoads(month, **sizes, charge_efficiency=0.9, ids=["battery"])
    meter = {
        "max_import": FUSE,
        "max_export": 0,
        "peak_cost": PEAK_COST,
        "import_cost": [prices + 0.1],
    }
    return dr.Fleet(dr.Sites(month, loads=[battery], site=[["park"]], **meter))


def controlled(stays: pd.DataFrame, prices: Any) -> tuple[Any, float]:
    """Plan each hour anew. Return the meter's kW, and the kWh that the cars got."""
    fleet, rng, meter, delivered = car_park(prices), np.random.default_rng(1), [], 0.0
    for hour in range(len(prices)):
        new = stays[stays.arrival == hour]
        fleet = fleet.without(stays.index[stays.leaves == hour])
        fleet = fleet.with_loads(cars(fleet.horizon, new, 0, new.says - hour), site="park")
        plan = fleet.first(min(LOOK_AHEAD, fleet.periods)).respond(0)
        devices = plan.part(plan.fleet.members[0].loads)
        meter.append(plan.delivered[0])
        delivered += devices.table().drop("battery").iloc[:, 0].sum()
        if fleet.periods > 1:
            reading = devices.table("state_of_charge").iloc[0, 0] + rng.normal(0, 0.1)
            fleet = fleet.after(plan, {"battery": reading}, "clip", periods=1)
    return np.array(meter), delivered


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "backtest")
    parser.add_argument("--days", type=int, default=30, help="up to 30 (%(default)s)")
    parser.add_argument("--data", type=Path, help="the folder of public data")
    args = parser.parse_args(argv)
    warnings.filterwarnings("ignore", "after: clipped")  # as a noisy reading of a full battery is
    stays, prices = cars_and_prices(24 * args.days, args.data)
    park = car_park(prices)
    known = cars(park.horizon, stays, stays.arrival, stays.leaves)
    park = park.with_loads(known, site="park")
    alone, foresight = dr.Schedule.of(park, park.baselines()), park.respond(0)
    runs = {
        "no control": (alone.delivered, alone.part(known).power.sum()),
        "this control": controlled(stays, prices),
        "perfect foresight": (foresight.delivered, foresight.part(known).power.sum()),
    }
    table = pd.DataFrame(
        {
            "bill ($)": power @ (prices + 0.1) + PEAK_COST * power.max(),
            "peak (kW)": power.max(),
            "not delivered (kWh)": stays.energy.sum() - delivered,
        }
        for power, delivered in runs.values()
    ).set_axis(list(runs))
    common.report(table, args.out / "summary.csv", decimals=1)
    figure, axes = common.figure(1, 3, (4, 3.4))
    for ax, (name, values) in zip(axes, table.items(), strict=True):
        ax.bar(table.index, values, color=["0.5", "C0", "C2"])
        ax.set_title(name)
    common.save(figure, args.out / "backtest.png")
    return table


if __name__ == "__main__":
    common.run(main)
