"""A solved DC-OPF as tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.errors import InputError
from pyomo_dr.exports import export
from pyomo_dr.files import PathLike

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class DCOPFResults:
    """The cost in $, and tables with a row a period: `prices` in $/MWh, the others in MW.

    The columns are bus, generator or branch numbers. Flows run from a branch's first bus to its
    second. `load` is the fixed load, before fleets and shedding. A price is NaN where the solver
    gave no dual, or the bus is connected to nothing. `fleet_cost` has the loads' own cost by bus,
    in $, which is part of `cost`.
    """

    cost: float
    generation: pd.DataFrame
    flows: pd.DataFrame
    dc_flows: pd.DataFrame
    prices: pd.DataFrame
    load: pd.DataFrame
    fleet_power: pd.DataFrame
    shed: pd.DataFrame
    fleet_cost: pd.Series

    def __repr__(self) -> str:
        return f"<DCOPFResults: ${self.cost:,.2f} over {len(self.load)} periods>"

    def to_csv(self, folder: PathLike) -> None:
        """Write each table that has columns as `<name>.csv`, and any `fleet_cost.csv`.

        These replace an earlier export in the folder, which stays whole if writing fails.
        """
        tables = {field.name: getattr(self, field.name) for field in fields(self)[1:-1]}
        costs = self.fleet_cost.to_frame()
        export(folder, tables | {"fleet_cost": costs if self.fleet_cost.any() else costs[:0]})


def dcopf_results(model: BlockData) -> DCOPFResults:
    """Read the solution that any solver has loaded into a model from `build_dcopf`."""
    import pandas as pd

    if not hasattr(model, "grid"):
        raise InputError("dcopf_results needs a model made by build_dcopf")
    if any(variable.value is None for variable in model.generation.values()):
        raise InputError("the model holds no solution: solve it first, and check the status")
    index, hours = model.horizon.index(), model.horizon.steps

    def table(name: str, units: Iterable[int], value: Callable[[int, int], Any]) -> pd.DataFrame:
        columns = pd.Index(list(units), name=name, dtype=np.int64)
        values = np.array([[value(unit, t) for unit in columns] for t in model.T], dtype=float)
        return pd.DataFrame(values, index, columns)

    def price(bus: int, t: int) -> float:
        duals = getattr(model, "dual", {})
        return (
            duals.get(model.balance[bus, t], np.nan) / hours[t]
            if (bus, t) in model.balance
            else np.nan
        )

    fleets = model.demand_response
    return DCOPFResults(
        cost=float(pyo.value(model.cost)),
        generation=table("generator", model.generators, lambda g, t: model.generation[g, t].value),
        flows=table("branch", model.branches, lambda k, t: model.flow[k, t].value),
        dc_flows=table("dcline", model.dclines, lambda k, t: model.dc_flow[k, t].value),
        prices=table("bus", model.buses, price),
        load=table("bus", model.buses, lambda b, t: model.demand[b][t]),
        fleet_power=table("bus", fleets, lambda b, t: fleets[b].power[t].value),
        shed=table(
            "bus", [b for b, t in model.shed if t == 0], lambda b, t: model.shed[b, t].value
        ),
        fleet_cost=pd.Series(
            {b: pyo.value(fleets[b].cost) for b in fleets}, dtype=float, name="cost"
        ).rename_axis("bus"),
    )
