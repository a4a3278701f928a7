"""Fleets in Egret's unit commitment, on the PJM 5-bus grid with made-up commitment data.

Needs the `egret` extra.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from egret.data.model_data import ModelData
from egret.models.unit_commitment import create_tight_unit_commitment_model
from pyomo.common.log import LoggingIntercept

import pyomo_dr as dr
from pyomo_dr.opf import network as mp

from helpers import common

BASE_MVA = 100.0
DAY = dr.Horizon(24)


def egret_data(extra_load: dict[int, Any]) -> ModelData:
    """Return the system as Egret takes it, with so many MW on top of some buses' load."""
    grid, shape = dr.examples.pjm5(), 0.8 * dr.examples.load_shape(DAY)
    elements: dict[str, dict[str, Any]] = {"bus": {}, "load": {}, "generator": {}, "branch": {}}
    for bus, row in grid.live_buses().items():
        series = {
            "data_type": "time_series",
            "values": (row[mp.PD] * shape + extra_load.get(bus, 0)).tolist(),
        }
        elements["bus"][str(bus)] = {"base_kv": 230.0}
        elements["load"][str(bus)] = {"bus": str(bus), "in_service": True, "p_load": series}
    for g, row in grid.in_service("gen").items():
        most, price = float(row[mp.PMAX]), grid.generator_cost(g).lines[0][0]
        points = [(mw, price * mw + 2 * most) for mw in (0.3 * most, most)]
        elements["generator"][str(g)] = {
            "generator_type": "thermal",
            "bus": str(int(row[mp.GEN_BUS])),
            "in_service": True,
            "p_min": 0.3 * most,
            "p_max": most,
            "p_cost": {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points},
            "startup_cost": 10 * most,
            "initial_status": 8,
            "initial_p_output": 0.3 * most,
            **dict.fromkeys(["min_up_time", "min_down_time"], 3),
            **dict.fromkeys(
                ["ramp_up_60min", "ramp_down_60min", "startup_capacity", "shutdown_capacity"],
                0.6 * most,
            ),
        }
    for line, row in grid.in_service("branch").items():
        elements["branch"][str(line)] = {
            "from_bus": str(int(row[mp.F_BUS])),
            "to_bus": str(int(row[mp.T_BUS])),
            "in_service": True,
            "branch_type": "line",
            "resistance": float(row[mp.BR_R]),
            "reactance": float(row[mp.BR_X]),
            "rating_long_term": float(row[mp.RATE_A]),
            "angle_diff_min": -30.0,
            "angle_diff_max": 30.0,
        }
    system = {"baseMVA": BASE_MVA, "reference_bus": "4", "reference_bus_angle": 0.0}
    system |= {"time_keys": [str(t) for t in range(24)], "time_period_length_minutes": 60}
    return ModelData({"elements": elements, "system": system})


def egret_model(extra_load: dict[int, Any]) -> Any:
    """Build Egret's tight formulation."""
    data = egret_data(extra_load)
    with LoggingIntercept(module="pyomo.core"):  # Pyomo remarks on two of Egret's parameters
        return create_tight_unit_commitment_model(data, network_constraints="btheta_power_flow")


def add_fleets(model: Any, fleets: dict[int, dr.Fleet]) -> None:
    """Take each fleet's power out of its bus's net injection, which Egret keeps per unit."""
    model.flex = dr.DemandResponse(list(fleets), loads=fleets, time=model.TimePeriods, unit="MW")
    for bus in fleets:
        injections = [model.TransmissionBlock[t].pg[str(bus)] for t in model.TimePeriods]
        dr.add_to_balance(model.flex[bus], injections, scale=1 / BASE_MVA)


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "egret_commitment")
    parser.add_argument(
        "--loads", type=int, default=5_000, help="at each of two buses (%(default)s)"
    )
    args = parser.parse_args(argv)
    fleets = {bus: dr.examples.mixed_fleet(DAY, args.loads, seed=bus) for bus in (2, 4)}
    model = egret_model({})
    add_fleets(model, fleets)
    solution = dr.solve(model)
    # The check: Egret alone, with the sum of the loads' schedules as fixed load.
    scheduled = {bus: solution.schedule(model.flex[bus]).power.sum(axis=0) / 1000 for bus in fleets}
    solutions = {
        "no demand response": dr.solve(egret_model(common.without_response(fleets))),
        "deliverable": solution,
        "its schedules as fixed load": dr.solve(egret_model(scheduled)),
    }
    rows = {name: np.array([s.objective, s.bound, 100 * s.gap]) for name, s in solutions.items()}
    table = pd.DataFrame(rows, index=["cost ($)", "bound ($)", "gap (%)"]).T
    common.report(table, args.out / "summary.csv", decimals=3)
    return table


if __name__ == "__main__":
    common.run(main)
