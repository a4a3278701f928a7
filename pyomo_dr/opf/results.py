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
    """A solved grid as tables, which `dcopf_results` returns.

    Unless it says otherwise, each table has a row a period, and a column for each bus, generator or
    branch by its number.

    Attributes
    ----------
    cost : float
        The objective, in $.
    fleet_cost : Series
        The loads' own part of that cost, by bus.
    generation, flows, dc_flows : DataFrame
        In MW. A flow runs from a branch's first bus to its second.
    prices : DataFrame
        In $/MWh, at any length of period. A price is NaN where the solver gave no dual, or the bus
        is connected to nothing.
    load, fleet_power, shed, other_load : DataFrame
        In MW: the fixed load, the fleets' power, the load that is shed, and anything else that was
        added to a balance. Fleets that were added to a balance count with the others at their bus.
    generator_up, generator_down, fleet_up, fleet_down : DataFrame
        Who holds the reserve, in MW. They have no columns if there is no reserve.
    reserve_shortfall, reserve_prices : DataFrame
        In MW, and in $ for each MW and hour, with the columns "up" and "down".
    loading, line_prices, losses : DataFrame
        Each branch's flow as a share of its rating, the $ an hour that a further MW of rating would
        save, and the MW lost if the model has losses. These go by the branches' names, if the grid
        has any.
    voltage : DataFrame
        In a feeder, each bus's voltage in per unit.
    binding_outages : DataFrame
        A row for each `period`, `branch` and `outage` in which the `flow` after the outage reaches
        its limit, with its `loading` and its part of the line's `price`.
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

        Parameters
        ----------
        folder : str or Path
            The folder, which is made if it does not exist.

        Raises
        ------
        InputError
            If a file cannot be written.
        """
        tables = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        costs = self.fleet_cost.to_frame()
        export(folder, tables | {"fleet_cost": costs if self.fleet_cost.any() else costs[:0]})


def dcopf_results(model: BlockData) -> DCOPFResults:
    """Read the solution that any solver has loaded into a model of a grid.

    Parameters
    ----------
    model : ConcreteModel
        A solved model from `build_dcopf` or `build_feeder`.

    Returns
    -------
    DCOPFResults
        The cost, and tables of generation, flows, prices and more.

    Raises
    ------
    InputError
        If the model is of another kind, or holds no solution.

    Examples
    --------
    >>> model = dr.build_dcopf(dr.examples.pjm5(), dr.Horizon(1))
    >>> solution = dr.solve(model)
    >>> dr.dcopf_results(model).prices.loc[0].round(2).tolist()
    [16.98, 26.38, 30.0, 39.94, 10.0]
    """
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
