"""The multi-period DC optimal power flow, as a plain Pyomo model."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.block import BlockData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_dr.arrays import as_flag, as_floats, as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice, listing
from pyomo_dr.fleet.fleet import as_fleet
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.horizon import Horizon, check_horizon, common_horizon
from pyomo_dr.labels import is_labelled
from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.modeling.component import DemandResponse
from pyomo_dr.opf import network as mp
from pyomo_dr.opf.branches import UNLIMITED, Branch
from pyomo_dr.opf.conflicts import EXPLANATION
from pyomo_dr.opf.costs import read_cost
from pyomo_dr.opf.islands import reference_angles
from pyomo_dr.opf.network import Network
from pyomo_dr.opf.reserve import define_reserve
from pyomo_dr.opf.series import by_unit, check_unit


def build_dcopf(
    grid: Network | Mapping[str, Any],
    horizon: Horizon,
    *,
    load_scale: Any = None,
    extra_load: Any = None,
    availability: Any = None,
    generator_ramp: Any = None,
    relax_pmin: bool = False,
    shed_cost: float | None = None,
    susceptance: str = "matpower",
    demand_response: Mapping[int, Any] | None = None,
    rows: str | ArrayLike = "shared",
    device_level: bool = False,
    prices: Any = None,
    reserve_up: Any = None,
    reserve_down: Any = None,
    reserve_hours: float = 1,
    reserve_shortfall_cost: float | None = None,
) -> Any:
    """Build the model, in MW, degrees and $; `model.cost` is the total over the horizon.

        minimise    sum(h * (cost[g](generation[g, t]) + shed_cost * shed[b, t]))
                    + sum(demand_response[b].cost)
        subject to  generation + inflow - outflow + shed = load + demand_response[b].power
                    flow[l, t] = susceptance[l] * (angle[from, t] - angle[to, t] - shift[l])
                    and the limits on generation, ramps, flows and angle differences.

    grid: a Network or a PYPOWER case dict.
    load_scale: factors on the buses' load. extra_load: MW on top. availability: shares of the
        generators' Pmax. Each is a number or one value a period for all, a dict of those by bus or
        generator number, or an array with a row for each row of the grid's table.
    generator_ramp: MW per hour; a number, one value a generator, or a dict by generator number.
    relax_pmin: let generators go down to 0.
    shed_cost: allow load to be shed at this many $/MWh.
    susceptance: "matpower" is 1/(x * tap); "series" is x/(r² + x²), without tap or shift.
    demand_response: a fleet or a bid for some buses. rows, device_level: as for DemandResponse.
    prices: $/MWh around which the blocks get rows: a forecast or several, for all the fleets or as
        a dict or DataFrame by bus.
    reserve_up, reserve_down: the MW to hold in fleets and generators, as a number or one a period.
    reserve_hours: as for DemandResponse. reserve_shortfall_cost: lets reserve fall short, at so
        many $ for each MW and hour.
    """
    if not isinstance(grid, Network | Mapping):
        raise InputError(f"grid must be a Network or a PYPOWER case dict; got {grid!r:.60}")
    grid = grid if isinstance(grid, Network) else Network.from_case(grid)
    check_horizon("build_dcopf", horizon)
    check_choice("susceptance", susceptance, ("matpower", "series"))
    model = pyo.ConcreteModel(name="DC-OPF")
    model.horizon, model.grid = horizon, grid
    model.T = pyo.Set(initialize=range(horizon.periods))
    model.buses = pyo.Set(initialize=list(grid.live_buses()))
    model.generators = pyo.Set(initialize=list(grid.in_service("gen")))
    model.branches = pyo.Set(initialize=list(grid.in_service("branch")))
    model.dclines = pyo.Set(initialize=list(grid.in_service("dcline")))
    _define_load(model, load_scale, extra_load, shed_cost is not None)
    _define_generation(model, availability, as_flag("relax_pmin", relax_pmin))
    _define_ramps(model, generator_ramp)
    _define_flows(model, susceptance)
    _define_dclines(model)
    fleets = {} if demand_response is None else demand_response
    has_reserve = reserve_up is not None or reserve_down is not None
    if reserve_shortfall_cost is not None and not has_reserve:
        raise InputError("reserve_shortfall_cost needs reserve_up or reserve_down")
    hours = as_positive("reserve_hours", reserve_hours)
    options = {"rows": rows, "device_level": as_flag("device_level", device_level)}
    _define_fleets(model, fleets, prices, hours if has_reserve else None, **options)
    _define_balance(model)
    _define_cost(model, shed_cost)
    if has_reserve:
        define_reserve(model, {"up": reserve_up, "down": reserve_down}, reserve_shortfall_cost)
    EXPLANATION.attach(model)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _bus_numbers(grid: Network) -> list[int]:
    return [int(number) for number in grid.bus[:, mp.BUS_I]]


def _linear(terms: list[tuple[float, Any]]) -> Any:
    """Sum coefficients times variables, several times faster than with operators."""
    return LinearExpression([MonomialTermExpression(term) for term in terms])


def _define_load(model: BlockData, load_scale: Any, extra_load: Any, shedding: bool) -> None:
    """load[b, t] = Pd * load_scale + Gs + extra_load, and 0 <= shed <= load."""
    buses = model.grid.live_buses()
    units = ("bus", _bus_numbers(model.grid), buses, model.horizon)
    scale = by_unit("load_scale", load_scale, *units)
    extra = by_unit("extra_load", extra_load, *units)
    flat = np.ones(len(model.T))
    model.demand = {
        b: (row[mp.PD] * scale.get(b, flat) + row[mp.GS] + extra.get(b, 0.0)).tolist()
        for b, row in buses.items()
    }
    sheddable = [b for b in buses if shedding and max(model.demand[b]) > 0]
    bounds = {(b, t): (0.0, max(model.demand[b][t], 0.0)) for b in sheddable for t in model.T}
    model.shed = pyo.Var(sheddable, model.T, bounds=bounds)


def _define_generation(model: BlockData, availability: Any, relax_pmin: bool) -> None:
    """Pmin <= generation[g, t] <= Pmax * availability, with Pmin no higher than that."""
    units = model.grid.in_service("gen")
    numbers = range(1, len(model.grid.gen) + 1)
    shares = by_unit("availability", availability, "generator", numbers, units, model.horizon)
    model.generation = pyo.Var(model.generators, model.T)
    for g, row in units.items():
        least, most = float(row[mp.PMIN]), float(row[mp.PMAX])
        if least > most or least == math.inf or most == -math.inf:
            raise InputError(f"generator {g}: Pmin ({least:g} MW) is above Pmax ({most:g} MW)")
        if relax_pmin:
            least = min(least, 0.0)
        for t, share in enumerate(shares[g].tolist() if g in shares else [1.0] * len(model.T)):
            if not -INPUT_ROUNDING <= share <= 1 + INPUT_ROUNDING:
                raise InputError(
                    f"availability of generator {g} is a share of Pmax, from 0 to 1; "
                    f"got {share:g} in period {t}"
                )
            high = most * min(share, 1.0) if share > 0 else 0.0
            model.generation[g, t].bounds = min(least, high), high


def _define_ramps(model: BlockData, ramp: Any) -> None:
    """|generation[g, t] - generation[g, t-1]| <= ramp * the hours between their middles."""
    numbers = range(1, len(model.grid.gen) + 1)
    if is_labelled(ramp) and list(ramp.index) != list(range(len(ramp))):  # by generator number
        ramp = ramp.to_dict() if set(ramp.index) <= set(numbers) else ramp
    if isinstance(ramp, Mapping):
        for g in ramp:
            live = numbers if len(ramp) == len(numbers) else model.generators
            check_unit("generator_ramp", "generator", g, numbers, live)
        ramp = [ramp.get(g, math.inf) for g in numbers]
    limits = as_floats("generator_ramp", math.inf if ramp is None else ramp)
    if limits.shape not in ((), (len(numbers),)):
        raise InputError(
            f"generator_ramp needs {len(numbers)} values, one a generator; got {limits.shape}"
        )
    rates, gaps = np.broadcast_to(limits, len(numbers)), np.diff(model.horizon.middles).tolist()
    model.ramp_rate = {g: float(rates[g - 1]) for g in model.generators}
    model.ramp_limit = pyo.Constraint(model.generators, model.T)
    for g, rate in model.ramp_rate.items():
        if not rate >= 0:
            raise InputError(f"generator_ramp of generator {g} must be 0 or more; got {rate:g}")
        if rate == math.inf:
            continue
        for t, hours in enumerate(gaps, 1):
            change = model.generation[g, t] - model.generation[g, t - 1]
            model.ramp_limit[g, t] = (-rate * hours, change, rate * hours)


def _define_flows(model: BlockData, susceptance: str) -> None:
    """flow = b * (angle difference - shift); without reactance, the difference is the shift."""
    grid = model.grid
    rows = grid.in_service("branch").items()
    branches = {line: Branch.from_row(row, grid.base_mva, susceptance) for line, row in rows}
    model.angle = pyo.Var(model.buses, model.T)
    angle = {b: [model.angle[b, t] for t in model.T] for b in model.buses}
    for bus, degrees in reference_angles(grid).items():
        for variable in angle[bus]:
            variable.fix(degrees)
    model.flow = pyo.Var(model.branches, model.T)
    model.flow_law = pyo.Constraint(model.branches, model.T)
    model.angle_limit = pyo.Constraint(model.branches, model.T)
    for line, branch in branches.items():
        b, (low, high) = branch.susceptance, branch.angle_range
        for t, (start, end) in enumerate(zip(angle[branch.start], angle[branch.end], strict=True)):
            flow = model.flow[line, t]
            flow.bounds = branch.flow_range
            if math.isinf(b):
                model.flow_law[line, t] = (start - end, branch.shift)
            else:
                law = _linear([(b, start), (-b, end), (-1.0, flow)])
                model.flow_law[line, t] = (law, b * branch.shift)
            if branch.angle_range != UNLIMITED:
                model.angle_limit[line, t] = (low, start - end, high)


def _define_dclines(model: BlockData) -> None:
    """Pmin <= dc_flow <= Pmax. As in MATPOWER, a negative limit holds at the "to" end."""
    model.dc_flow = pyo.Var(model.dclines, model.T)
    for line, row in model.grid.in_service("dcline").items():
        if row[mp.DC_PMIN] > row[mp.DC_PMAX]:
            raise InputError(f"dcline {line}: PMIN is above PMAX")
        if row[mp.LOSS1] >= 1:
            raise InputError(f"dcline {line}: LOSS1 must be below 1; got {row[mp.LOSS1]:g}")
        bounds = tuple(
            float(limit if limit >= 0 else (limit + row[mp.LOSS0]) / (1 - row[mp.LOSS1]))
            for limit in row[[mp.DC_PMIN, mp.DC_PMAX]]
        )
        for t in model.T:
            model.dc_flow[line, t].bounds = bounds


def _define_fleets(
    model: BlockData, given: Mapping[int, Any], prices: Any, hours: float | None, **options: Any
) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"demand_response must be a dict by bus number; got {given!r:.60}")
    fleets, numbers = {}, _bus_numbers(model.grid)
    for bus, loads in given.items():
        check_unit("demand_response", "bus", bus, numbers, model.buses)
        fleets[int(bus)] = loads = loads if isinstance(loads, Bid) else as_fleet(loads)
        common_horizon(
            f"the demand response at bus {bus}", loads.horizon, "the DC-OPF", model.horizon
        )
    if isinstance(prices, Mapping) or hasattr(prices, "columns"):
        for bus in prices:
            check_unit("prices", "bus", bus, numbers, numbers)
        prices = {bus: prices[bus] for bus in fleets if bus in prices}
    stateless = [bus for bus, own in fleets.items() if isinstance(own, Bid) or own.uncertain]
    if hours and stateless:
        message = f"the bids or firm fleets at bus {listing(stateless)} hold no reserve"
        warnings.warn(message, PyomoDRWarning, stacklevel=3)
    options["reserve_hours"] = {bus: None if bus in stateless else hours for bus in fleets}
    model.demand_response = DemandResponse(
        list(fleets), loads=fleets, time=model.T, prices=prices, per="MWh", **options
    )


def _define_balance(model: BlockData) -> None:
    """What enters a bus equals its load. A DC line delivers dc_flow * (1 - loss1) - loss0."""
    entering: dict[int, list[tuple[float, Any, int]]] = defaultdict(list)
    lost: dict[int, float] = defaultdict(float)
    for g, row in model.grid.in_service("gen").items():
        entering[int(row[mp.GEN_BUS])].append((1.0, model.generation, g))
    for line, row in model.grid.in_service("branch").items():
        entering[int(row[mp.F_BUS])].append((-1.0, model.flow, line))
        entering[int(row[mp.T_BUS])].append((1.0, model.flow, line))
    for line, row in model.grid.in_service("dcline").items():
        entering[int(row[mp.F_BUS])].append((-1.0, model.dc_flow, line))
        entering[int(row[mp.T_BUS])].append((1.0 - float(row[mp.LOSS1]), model.dc_flow, line))
        lost[int(row[mp.T_BUS])] += float(row[mp.LOSS0])
    model.balance = pyo.Constraint(model.buses, model.T)
    for b in model.buses:
        if (b, 0) in model.shed:
            entering[b].append((1.0, model.shed, b))
        for t, load in enumerate(model.demand[b]):
            terms = [(sign, variable[unit, t]) for sign, variable, unit in entering[b]]
            if b in model.demand_response:
                terms.append((-1.0, model.demand_response[b].power[t]))
            if terms:
                model.balance[b, t] = (_linear(terms), load + lost[b])
            elif load:
                raise InputError(
                    f"bus {b} has {load:g} MW of load, but no generator or branch in service"
                )
    model.balance_as_built = {key: row.expr for key, row in model.balance.items()}


def _define_cost(model: BlockData, shed_cost: float | None) -> None:
    """A piecewise-linear cost is a variable above each of its lines."""
    grid = model.grid
    units = {("gen", g): (model.generation, grid.generator_cost(g)) for g in model.generators}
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
                    model.cost_line.add((intercept, _linear([(1.0, above), (-slope, power)]), None))
                terms.append((h, above))
            else:
                terms.append((h * cost.lines[0][0], power))
                constant += h * cost.lines[0][1]
            if cost.quadratic:
                squares.append(h * cost.quadratic * power**2)
    if shed_cost is not None:
        price = as_positive("shed_cost", shed_cost, or_zero=True)
        terms += [(hours[t] * price, shed) for (_, t), shed in model.shed.items()]
    terms += [(1.0, block.cost) for block in model.demand_response.values() if block.priced]
    model.cost = pyo.Objective(expr=_linear(terms) + pyo.quicksum(squares) + constant)
