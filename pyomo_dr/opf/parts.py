"""What the DC-OPF and the feeder have in common: load, generation, fleets, balances and cost."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_dr.arrays import Floats, as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.fleet.fleet import as_fleet
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.horizon import Horizon, common_horizon
from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.modeling.component import DemandResponse
from pyomo_dr.opf import network as mp
from pyomo_dr.opf.costs import read_cost
from pyomo_dr.opf.network import Network
from pyomo_dr.opf.series import by_unit, check_unit

# By bus: a factor, a variable that is indexed by unit and period, and the unit
Entering = dict[int, list[tuple[float, Any, int]]]


def as_network(grid: Any, wanted: str) -> Network:
    """Return a builder's grid as a Network. `wanted` says what the builder takes."""
    if not isinstance(grid, Network | Mapping):
        raise InputError(f"grid must be {wanted}; got {grid!r:.60}")
    return grid if isinstance(grid, Network) else Network.from_case(grid)


def new_model(name: str, grid: Network, horizon: Horizon) -> Any:
    """Return a model with the sets of periods, and of the grid's parts that are in service."""
    model = pyo.ConcreteModel(name=name)
    model.horizon, model.grid = horizon, grid
    model.T = pyo.Set(initialize=range(horizon.periods))
    model.buses = pyo.Set(initialize=list(grid.live_buses()))
    model.generators = pyo.Set(initialize=list(grid.in_service("gen")))
    model.branches = pyo.Set(initialize=list(grid.in_service("branch")))
    model.dclines = pyo.Set(initialize=list(grid.in_service("dcline")))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _bus_numbers(grid: Network) -> list[int]:
    return [int(number) for number in grid.bus[:, mp.BUS_I]]


def linear(terms: list[tuple[float, Any]]) -> Any:
    """Sum coefficients times variables, several times faster than with operators."""
    return LinearExpression([MonomialTermExpression(term) for term in terms])


def define_load(
    model: BlockData, load_scale: Any, extra_load: Any, shedding: bool, shunts: bool
) -> None:
    """Work out `load = Pd * load_scale + extra_load` with any `shunts`; add `0 <= shed <= load`."""
    buses = model.grid.live_buses()
    units = ("bus", _bus_numbers(model.grid), buses, model.horizon)
    scale = by_unit("load_scale", load_scale, *units)
    extra = by_unit("extra_load", extra_load, *units)
    model.load_factors = {b: scale.get(b, np.ones(len(model.T))) for b in buses}
    model.demand = {
        b: (row[mp.PD] * model.load_factors[b] + shunts * row[mp.GS] + extra.get(b, 0.0)).tolist()
        for b, row in buses.items()
    }
    sheddable = [b for b in buses if shedding and max(model.demand[b]) > 0]
    bounds = {(b, t): (0.0, max(model.demand[b][t], 0.0)) for b in sheddable for t in model.T}
    model.shed = pyo.Var(sheddable, model.T, bounds=bounds)


def define_generation(model: BlockData, availability: Any, relax_pmin: bool) -> None:
    """Add `Pmin <= generation[g, t] <= Pmax * availability`, with Pmin no higher than that."""
    units = model.grid.in_service("gen")
    numbers = range(1, len(model.grid.gen) + 1)
    shares = by_unit("availability", availability, "generator", numbers, units, model.horizon)
    model.available = {g: shares.get(g, np.ones(len(model.T))) for g in units}
    model.generation = pyo.Var(model.generators, model.T)
    for g, row in units.items():
        least, most = float(row[mp.PMIN]), float(row[mp.PMAX])
        if least > most or least == math.inf or most == -math.inf:
            raise InputError(f"generator {g}: Pmin ({least:g} MW) is above Pmax ({most:g} MW)")
        if relax_pmin:
            least = min(least, 0.0)
        for t, share in enumerate(model.available[g].tolist()):
            if not -INPUT_ROUNDING <= share <= 1 + INPUT_ROUNDING:
                raise InputError(
                    f"availability of generator {g} is a share of Pmax, from 0 to 1; "
                    f"got {share:g} in period {t}"
                )
            high = most * min(share, 1.0) if share > 0 else 0.0
            model.generation[g, t].bounds = min(least, high), high


def define_fleets(
    model: BlockData,
    given: Mapping[int, Any] | None,
    prices: Any,
    hours: float | None,
    **options: Any,
) -> None:
    """Add a block in `demand_response` for each bus that has loads or a bid."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(f"demand_response must be a dict by bus number; got {given!r:.60}")
    fleets, numbers = {}, _bus_numbers(model.grid)
    for bus, loads in given.items():
        check_unit("demand_response", "bus", bus, numbers, model.buses)
        fleets[int(bus)] = loads = loads if isinstance(loads, Bid) else as_fleet(loads)
        common_horizon(
            f"the demand response at bus {bus}", loads.horizon, f"the {model.name}", model.horizon
        )
    if isinstance(prices, Mapping) or hasattr(prices, "columns"):
        for bus in prices:
            check_unit("prices", "bus", bus, numbers, numbers)
        prices = {bus: prices[bus] for bus in fleets if bus in prices}
    stateless = [bus for bus, loads in fleets.items() if isinstance(loads, Bid) or loads.uncertain]
    if hours and stateless:
        message = f"the bids or firm fleets at bus {listing(stateless)} hold no reserve"
        warnings.warn(message, PyomoDRWarning, stacklevel=3)
    options["reserve_hours"] = {bus: None if bus in stateless else hours for bus in fleets}
    model.demand_response = DemandResponse(
        list(fleets), loads=fleets, time=model.T, prices=prices, per="MWh", **options
    )


def define_balance(model: BlockData, entering: Entering, lost: Mapping[int, float]) -> None:
    """Add the rows that make what enters each bus equal its load and the MW `lost` there.

    `entering` has the branches' terms. Those of the generators, the shedding and the fleets are
    added to it.
    """
    for g, row in model.grid.in_service("gen").items():
        entering[int(row[mp.GEN_BUS])].insert(0, (1.0, model.generation, g))
    model.balance = pyo.Constraint(model.buses, model.T)
    for b in model.buses:
        if (b, 0) in model.shed:
            entering[b].append((1.0, model.shed, b))
        for t, load in enumerate(model.demand[b]):
            terms = [(sign, variable[unit, t]) for sign, variable, unit in entering[b]]
            if b in model.demand_response:
                terms.append((-1.0, model.demand_response[b].power[t]))
            if terms:
                model.balance[b, t] = (linear(terms), load + lost.get(b, 0.0))
            elif load:
                raise InputError(
                    f"bus {b} has {load:g} MW of load, but no generator or branch in service"
                )
    model.balance_as_built = {key: row.expr for key, row in model.balance.items()}


def define_cost(model: BlockData, shed_cost: float | None, prices: Mapping[int, Floats]) -> None:
    """Add the objective. The generators in `prices` pay those, in $/MWh, in place of their cost.

    A piecewise-linear cost is a variable above each of its lines.
    """
    grid, others = model.grid, [g for g in model.generators if g not in prices]
    units = {("gen", g): (model.generation, grid.generator_cost(g)) for g in others}
    if len(grid.dclinecost):
        for line in model.dclines:
            row = grid.dclinecost[line - 1]
            units["dcline", line] = model.dc_flow, read_cost(f"dcline {line}", row)
    stepped = [key for key, (_, cost) in units.items() if len(cost.lines) > 1]
    model.piecewise_cost = pyo.Var([(*key, t) for key in stepped for t in model.T])
    model.cost_line = pyo.ConstraintList()
    terms, squares, constant, hours = [], [], 0.0, model.horizon.steps.tolist()
    for (kind, number), (variable, cost) in units.items():
        for t, h in enumerate(hours):
            power = variable[number, t]
            if len(cost.lines) > 1:
                above = model.piecewise_cost[kind, number, t]
                for slope, intercept in cost.lines:
                    model.cost_line.add((intercept, linear([(1.0, above), (-slope, power)]), None))
                terms.append((h, above))
            else:
                terms.append((h * cost.lines[0][0], power))
                constant += h * cost.lines[0][1]
            if cost.quadratic:
                squares.append(h * cost.quadratic * power**2)
    for g, by_period in prices.items():
        terms += [(hours[t] * float(by_period[t]), model.generation[g, t]) for t in model.T]
    if shed_cost is not None:
        price = as_positive("shed_cost", shed_cost, or_zero=True)
        terms += [(hours[t] * price, shed) for (_, t), shed in model.shed.items()]
    terms += [(1.0, block.cost) for block in model.demand_response.values() if block.priced]
    model.cost = pyo.Objective(expr=linear(terms) + pyo.quicksum(squares) + constant)
