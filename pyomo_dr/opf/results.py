"""A solved grid as tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.errors import InputError
from pyomo_dr.exports import export
from pyomo_dr.files import PathLike
from pyomo_dr.opf.additions import Additions
from pyomo_dr.opf.branch_results import branch_tables

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class DCOPFResults:
    """The cost in $, and tables with a row a period: `prices` in $/MWh, the others in MW.

    The columns are bus, generator or branch numbers. Flows run from a branch's first bus to its
    second. `load` is the fixed load, before fleets and shedding. A price is NaN where the solver
    gave no dual, or the bus is connected to nothing. `fleet_cost` has the loads' own cost by bus,
    in $, which is part of `cost`.

    Fleets that were added to a balance count with the others at their bus. Whatever else was added
    there is in `other_load`.

    With reserve, `generator_up`, `generator_down`, `fleet_up` and `fleet_down` show who holds it.
    `reserve_shortfall` and `reserve_prices`, in $ for each MW and hour, have the columns "up" and
    "down". Without reserve, these six have no columns.

    Three tables go by the branches' names, if the grid has any. `loading` is a share of the rating.
    `line_prices` is the $ an hour that a further MW of rating would save. `losses` is in MW, if the
    model has any. A feeder also has each bus's `voltage` in per unit.

    `binding_outages` has a row for each `period`, `branch` and `outage` in which the `flow` after
    the outage reaches its limit, with its `loading` and its part of the line's `price`.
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
    other_load: pd.DataFrame
    generator_up: pd.DataFrame
    generator_down: pd.DataFrame
    fleet_up: pd.DataFrame
    fleet_down: pd.DataFrame
    reserve_shortfall: pd.DataFrame
    reserve_prices: pd.DataFrame
    loading: pd.DataFrame
    line_prices: pd.DataFrame
    losses: pd.DataFrame
    voltage: pd.DataFrame
    binding_outages: pd.DataFrame

    def __repr__(self) -> str:
        return f"<DCOPFResults: ${self.cost:,.2f} over {len(self.load)} periods>"

    def to_csv(self, folder: PathLike) -> None:
        """Write each table that has columns as `<name>.csv`, and any `fleet_cost.csv`.

        These replace an earlier export in the folder, which stays whole if writing fails.
        """
        tables = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        costs = self.fleet_cost.to_frame()
        export(folder, tables | {"fleet_cost": costs if self.fleet_cost.any() else costs[:0]})


def dcopf_results(model: BlockData) -> DCOPFResults:
    """Read the solution that any solver has loaded into a model of a grid."""
    import pandas as pd

    if not hasattr(model, "grid"):
        raise InputError("dcopf_results needs a model made by build_dcopf or build_feeder")
    if any(variable.value is None for variable in model.generation.values()):
        raise InputError("the model holds no solution: solve it first, and check the status")
    table, fleets, added = partial(_table, model), model.demand_response, Additions(model)
    power = added.fleets
    costs: dict[int, float] = defaultdict(float)
    for bus, block in fleets.items():
        for t in model.T:
            power[bus, t] += block.power[t].value
    for block, bus in [*zip(fleets.values(), fleets, strict=True), *added.blocks.items()]:
        costs[bus] += pyo.value(block.cost)
    return DCOPFResults(
        cost=float(pyo.value(model.cost)),
        generation=table("generator", model.generators, lambda g, t: model.generation[g, t].value),
        flows=table("branch", model.branches, lambda k, t: model.flow[k, t].value),
        dc_flows=table("dcline", model.dclines, lambda k, t: model.dc_flow[k, t].value),
        prices=table("bus", model.buses, partial(_price, model, model.balance)),
        load=table("bus", model.buses, lambda b, t: model.demand[b][t]),
        fleet_power=table(
            "bus", dict.fromkeys([*fleets, *_buses(power)]), lambda b, t: power[b, t]
        ),
        shed=table("bus", _buses(model.shed), lambda b, t: model.shed[b, t].value),
        fleet_cost=pd.Series(costs, dtype=float, name="cost").rename_axis("bus"),
        other_load=table("bus", _buses(added.other), lambda b, t: added.other.get((b, t), 0.0)),
        **_reserve_tables(model),
        **branch_tables(model),
    )


def _reserve_tables(model: BlockData) -> dict[str, pd.DataFrame]:
    table, fleets, ways = partial(_table, model), model.demand_response, getattr(model, "ways", ())
    holders = [bus for bus, block in fleets.items() if block.calls is not None]

    def of_generator(way: str, g: int, t: int) -> Any:
        return model.reserve[way, g, t].value

    def of_fleet(way: str, bus: int, t: int) -> Any:
        return fleets[bus].component(way)[t].value

    tables = {}
    for way in ("up", "down"):
        generators = model.generators if ways else ()
        tables[f"generator_{way}"] = table("generator", generators, partial(of_generator, way))
        tables[f"fleet_{way}"] = table("bus", holders, partial(of_fleet, way))
    prices = table("way", ways, lambda way, t: _price(model, model.reserve_need, way, t))
    lacking = table("way", ways, lambda way, t: model.reserve_shortfall[way, t].value)
    # Where none is needed, any price up to the true one fits, also one below 0.
    return tables | {"reserve_shortfall": lacking, "reserve_prices": prices.clip(lower=0.0)}


def _table(
    model: BlockData, name: str, units: Iterable[Any], value: Callable[[Any, int], Any]
) -> pd.DataFrame:
    import pandas as pd

    columns = pd.Index(list(units), name=name, dtype=object if name == "way" else np.int64)
    values = np.array([[value(unit, t) for unit in columns] for t in model.T], dtype=float)
    return pd.DataFrame(values, model.horizon.index(), columns)


def _price(model: BlockData, rows: Any, unit: Any, t: int) -> float:
    """Return a row's dual for each hour."""
    if (unit, t) not in rows:
        return np.nan
    return float(getattr(model, "dual", {}).get(rows[unit, t], np.nan) / model.horizon.steps[t])


def _buses(by_bus_and_period: Iterable[tuple[int, int]]) -> list[int]:
    return list(dict.fromkeys(bus for bus, _ in by_bus_and_period))
