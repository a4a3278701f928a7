"""How many cars and heat pumps a real low-voltage feeder can take on a winter day.

Houses get a car and a heat pump one after another, in a drawn order, and then a second of each, as
for a second flat. The feeder is full when a voltage or a current would pass its limit. The loads
are first left alone, and then dispatched. pandapower's AC power flow checks both answers.

The feeder is one of Kerber's typical German ones. The loads are made up. Needs pandapower.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import pyomo_dr as dr

from helpers import common

DAY = dr.Horizon(24, start="2020-01-15")
VOLTAGE = 0.95, 1.05  # per unit
SHAPE = 0.3 * dr.examples.load_shape(DAY)  # the nets state each house's load at its design peak
MOST = 5  # cars and heat pumps that a house may get


def car_and_heat_pump(seed: int) -> list[Any]:
    """Return a car, and a heated home that ends the day as warm as it began."""
    size = np.random.default_rng(seed).uniform(0.7, 1.4)
    home = dr.ThermostaticLoads(
        DAY,
        resistance=6 / size,
        capacitance=8 * size,
        rated_power=3 * size,
        cop=3,
        setpoint=21,
        deadband=1,
        final=21,
        ambient=[dr.examples.winter_ambient(DAY)],
        mode="heating",
    )
    return [dr.examples.vehicles(DAY, 1, seed), home]


def fleets(net: Any, count: int) -> dict[int, dr.Fleet]:
    """Return the first so many cars and heat pumps, by the bus of their house."""
    houses = np.random.default_rng(0).permutation(net.load.bus).tolist()
    return {
        bus: dr.Fleet([car_and_heat_pump(seed) for seed in range(first, count, len(houses))])
        for first, bus in enumerate(houses[:count])
    }


def dispatched(net: Any, loads: dict[int, dr.Fleet], respond: bool) -> Any:
    """Return the solved feeder, or None if it cannot take the loads."""
    given = (
        {"demand_response": loads} if respond else {"extra_load": common.without_response(loads)}
    )
    model = dr.build_feeder(net, DAY, dr.examples.prices(DAY), VOLTAGE, load_scale=SHAPE, **given)
    try:
        return model if dr.solve(model).certified else None
    except dr.InfeasibleError:
        return None


def capacity(net: Any, respond: bool) -> tuple[int, Any]:
    """Return the most cars and heat pumps that the feeder takes, by bisection, and that model."""
    low, high, best = 0, MOST * len(net.load) + 1, dispatched(net, {}, respond)
    if best is None:
        raise dr.InputError("the feeder passes its limits with no cars or heat pumps at all")
    while high - low > 1:
        middle = (low + high) // 2
        if (model := dispatched(net, fleets(net, middle), respond)) is None:
            high = middle
        else:
            low, best = middle, model
    return low, best


def by_ac_power_flow(net: Any, megawatts: pd.DataFrame) -> tuple[float, float]:
    """Return the day's lowest voltage and highest loading in %, with further MW at some buses."""
    net, houses, lowest, highest = copy.deepcopy(net), net.load.index, np.inf, 0.0
    added = pp.create_loads(net, megawatts.columns, 0.0)
    for share, row in zip(SHAPE, megawatts.to_numpy(), strict=True):
        net.load.loc[houses, "scaling"], net.load.loc[added, "p_mw"] = share, row
        pp.runpp(net, numba=False)
        lowest = min(lowest, net.res_bus.vm_pu.min())
        highest = max(highest, *net.res_line.loading_percent, *net.res_trafo.loading_percent)
    return lowest, highest


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "hosting_capacity")
    parser.add_argument("--net", default="landnetz_freileitung_1", help="Kerber's (%(default)s)")
    args = parser.parse_args(argv)
    if not hasattr(pandapower.networks, f"create_kerber_{args.net}"):
        parser.error(f"pandapower has no net create_kerber_{args.net}")
    net, columns, models = getattr(pandapower.networks, f"create_kerber_{args.net}")(), {}, {}
    for name, respond in ("left alone", False), ("with response", True):
        count, models[name] = capacity(net, respond)
        results = dr.dcopf_results(models[name])
        baseline = pd.DataFrame(common.without_response(fleets(net, count)), index=range(24))
        lowest, highest = by_ac_power_flow(net, results.fleet_power if respond else baseline)
        columns[name] = {
            "cars, and as many heat pumps": count,
            "lowest voltage (pu)": results.voltage.min().min(),
            "the same by AC power flow": lowest,
            "highest loading (%)": 100 * results.loading.max().max(),
            "that by AC power flow": highest,
        }
    table = pd.DataFrame(columns)
    print(f"The feeder has {len(net.load)} houses.")
    common.report(table, args.out / "summary.csv", decimals=4)

    # The same loads left alone, on the feeder without its limits
    options: dict[str, Any] = {"extra_load": common.without_response(fleets(net, count))}
    unlimited = copy.deepcopy(net)
    unlimited.line["max_loading_percent"] = unlimited.trafo["max_loading_percent"] = 1000.0
    alone = dr.build_feeder(unlimited, DAY, 50, (0.5, 1.5), load_scale=SHAPE, **options)
    dr.solve(alone)
    alone.grid = models["with response"].grid  # so that its loading is a share of the true ratings
    figure, (left, right) = common.figure(1, 2)
    dr.plot.loading(models["with response"], alone, worst=2, ax=left)
    dr.plot.voltage(models["with response"], alone, ax=right)
    figure.suptitle(f"{count} cars and {count} heat pumps at {len(net.load)} houses")
    common.save(figure, args.out / "hosting_capacity.png")
    return table


if __name__ == "__main__":
    common.run(main)
