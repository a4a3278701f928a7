"""The block in a user's own unit-commitment model. The units and the loads are made up."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pyomo.environ as pyo

import pyomo_dr as dr

from helpers import common

UNITS = pd.DataFrame(
    {
        "least": [60, 30, 20, 5],
        "most": [130, 70, 50, 60],
        "price": [18, 32, 45, 90],
        "idle": [500, 400, 300, 150],
        "start": [4000, 1200, 500, 100],
    },
    index=["coal", "combined cycle", "steam", "turbine"],
)  # MW, MW, $/MWh, $/h, $


def build(demand: Any) -> Any:
    """A plain unit commitment, which knows nothing of demand response."""
    m = pyo.ConcreteModel()
    m.T, m.G = pyo.RangeSet(24), pyo.Set(initialize=list(UNITS.index))
    m.on = pyo.Var(m.G, m.T, domain=pyo.Binary)
    m.start = pyo.Var(m.G, m.T, bounds=(0, 1))
    m.output = pyo.Var(m.G, m.T)
    m.least = pyo.Constraint(
        m.G, m.T, rule=lambda m, g, t: m.output[g, t] >= UNITS.least[g] * m.on[g, t]
    )
    m.most = pyo.Constraint(
        m.G, m.T, rule=lambda m, g, t: m.output[g, t] <= UNITS.most[g] * m.on[g, t]
    )
    m.starting = pyo.Constraint(
        m.G, m.T, rule=lambda m, g, t: m.start[g, t] >= m.on[g, t] - m.on[g, m.T.prevw(t)]
    )
    m.balance = pyo.Constraint(m.T, rule=lambda m, t: sum(m.output[:, t]) == demand[t - 1])
    m.cost = pyo.Objective(
        expr=sum(
            unit.price * m.output[g, t] + unit.idle * m.on[g, t] + unit.start * m.start[g, t]
            for g, unit in UNITS.iterrows()
            for t in m.T
        )
    )
    return m


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = common.parser(__doc__, "unit_commitment")
    parser.add_argument("--loads", type=int, default=20_000, help="fleet size (%(default)s)")
    args = parser.parse_args(argv)
    day = dr.Horizon(24)
    demand = 200 * dr.examples.load_shape(day)
    fleet = dr.examples.mixed_fleet(day, args.loads)

    model = build(demand)
    model.flex = dr.DemandResponse(loads=fleet, time=model.T, unit="MW")
    dr.add_to_balance(model.flex, model.balance)

    rows = {}
    figure, axes = common.figure(1, 2, sharey=True)
    cases = {"no demand response": build(demand + fleet.baseline() / 1000), "deliverable": model}
    for ax, (name, m) in zip(axes, cases.items(), strict=True):
        solution = dr.solve(m)
        rows[name] = {
            "cost ($)": solution.objective,
            "bound ($)": solution.bound,
            "gap (%)": 100 * solution.gap,
        }
        rows[name] |= {
            "unit-hours on": sum(on.value for on in m.on.values()),
            "rounds": solution.rounds,
        }
        output = [[m.output[g, t].value for t in (*m.T, 24)] for g in m.G]
        ax.stackplot(day.edges, output, labels=list(m.G), step="post")
        ax.set(
            title=name.capitalize(),
            xlabel="Time from the start (h)",
            ylabel="Output (MW)",
            xlim=(0, 24),
        )
    axes[0].legend(loc="upper left")
    table = pd.DataFrame(rows).T
    common.report(table, args.out / "summary.csv", decimals=3)
    common.save(figure, args.out / "unit_commitment.png")
    return table


if __name__ == "__main__":
    common.run(main)
