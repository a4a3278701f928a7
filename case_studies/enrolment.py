"""What to build, and how many cars, batteries and rooms to enrol, as the fee for a customer rises.

Five weighted days stand for a year, and a made-up sample for 300,000 loads. Beside the true plan
stands that of pooled stores, which keep only each segment's summed limits on power and energy.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dr as dr

from helpers import common

DAY = dr.Horizon(24)
HOURS = range(DAY.periods)
SEGMENTS = ("cars", "batteries", "rooms")
CUSTOMERS = 100_000  # in each segment
DAYS = pd.DataFrame(  # days a year, other demand in MW, °C below a hot day, and the sun's strength
    [
        (5, 1500, 0, 0.8),
        (60, 1300, 2, 0.8),
        (100, 1150, 4, 0.6),
        (120, 1050, 5, 0.4),
        (80, 1200, 6, 0.1),
    ],
    columns=["weight", "peak", "cooler", "sun"],
)
PLANTS = {"base": (150e3, 30), "peaker": (60e3, 110), "solar": (55e3, 0)}  # $/MW a year, $/MWh

Fleets = dict[tuple[str, int], Any]


def sample(size: int) -> Fleets:
    """Return each segment's loads on each day. `size` of them stand for its customers."""
    fleets: Fleets = {}
    each = {"stands_for": CUSTOMERS / size}
    for d, day in DAYS.iterrows():
        outside = np.maximum(dr.examples.ambient(DAY) - day.cooler, 23.5)
        fleets["cars", d] = dr.examples.vehicles(DAY, size, d, **each)
        fleets["batteries", d] = dr.examples.batteries(DAY, size, 0, **each)
        fleets["rooms", d] = dr.examples.coolers(DAY, size, 0, outside, end_cool=True, **each)
    return {key: dr.Fleet(loads) for key, loads in fleets.items()}


def pooled(fleet: dr.Fleet) -> dr.PyomoLoad:
    """Return one store within a fleet's summed limits on power, and on the energy so far."""
    store, power, energy = pyo.ConcreteModel(), fleet.bounds(), fleet.bounds(cumulative=True)
    store.power = pyo.Var(HOURS, bounds=lambda _, t: (power[0][t], power[1][t]))
    store.taken = pyo.Var(HOURS, bounds=lambda _, t: (energy[0][t] - 1e-3, energy[1][t] + 1e-3))
    store.balance = pyo.Constraint(
        HOURS, rule=lambda s, t: s.taken[t] == (s.taken[t - 1] if t else 0) + s.power[t]
    )
    return dr.PyomoLoad(DAY, store, power=store.power, baseline=fleet.baseline())


def plan(fleets: Fleets, fee: float, shares: dict[str, float] | None = None) -> Any:
    """Return the year's model, at a fee in $ for each enrolled customer. `shares` fixes those."""
    model, days = pyo.ConcreteModel(), list(DAYS.index)
    model.share = pyo.Var(SEGMENTS, bounds=(0, 1))
    for segment, share in (shares or {}).items():
        model.share[segment].fix(share)
    model.flex = dr.DemandResponse(
        SEGMENTS, days, loads=fleets, enrolled=lambda m, segment, d: m.share[segment]
    )
    model.built = pyo.Var(PLANTS, domain=pyo.NonNegativeReals)
    model.output = pyo.Var(PLANTS, days, HOURS, domain=pyo.NonNegativeReals)
    model.rows = pyo.ConstraintList()
    shape, daylight = dr.examples.load_shape(DAY), np.sin((DAY.middles - 6) * np.pi / 12).clip(0)
    for d, day in DAYS.iterrows():
        for t in HOURS:
            demand = day.peak * shape[t] + sum(model.flex[s, d].power[t] for s in SEGMENTS)
            model.rows.add(sum(model.output[p, d, t] for p in PLANTS) >= demand)
            for p in PLANTS:
                available = day.sun * daylight[t] if p == "solar" else 1
                model.rows.add(model.output[p, d, t] <= available * model.built[p])
    model.cost = pyo.Objective(
        expr=fee * CUSTOMERS * sum(model.share.values())
        + sum(PLANTS[p][0] * size for p, size in model.built.items())
        + sum(DAYS.weight[d] * PLANTS[p][1] * mwh for (p, d, _), mwh in model.output.items())
    )
    return model


def compare(fleets: Fleets, stores: Fleets, fee: float, unenrolled: float) -> dict[str, float]:
    """Return the true plan and the pooled stores', with savings against the cost `unenrolled`."""

    def saving(model: Any) -> float:
        return (unenrolled - dr.solve(model, gap=1e-6).objective) / 1e6

    true, rough = plan(fleets, fee), plan(stores, fee)
    row = {"saving ($M)": saving(true)}
    row |= {f"{s} (%)": 100 * share.value for s, share in true.share.items()}
    row |= {f"{p} (MW)": size.value for p, size in true.built.items()}
    row["pooled: saving claimed ($M)"] = saving(rough)
    chosen = {s: float(np.clip(share.value, 0, 1)) for s, share in rough.share.items()}
    row["pooled: saving in truth ($M)"] = saving(plan(fleets, fee, chosen))
    return row | {f"pooled: {s} (%)": 100 * share for s, share in chosen.items()}


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "enrolment")
    parser.add_argument("--sample", type=int, default=1000, help="loads a segment (%(default)s)")
    parser.add_argument(
        "--fees", type=float, nargs="+", default=[20, 50, 100, 200, 300], help="$ a customer a year"
    )
    args = parser.parse_args(argv)
    fleets = sample(args.sample)
    stores = {key: pooled(fleet) for key, fleet in fleets.items()}
    unenrolled = dr.solve(plan(fleets, 0, dict.fromkeys(SEGMENTS, 0.0))).objective
    print(f"With nobody enrolled, the year costs ${unenrolled / 1e6:,.1f}M.")
    table = pd.DataFrame({fee: compare(fleets, stores, fee, unenrolled) for fee in args.fees})
    common.report(table.rename_axis(columns="fee ($)"), args.out / "summary.csv", decimals=1)
    return table


if __name__ == "__main__":
    common.run(main)
