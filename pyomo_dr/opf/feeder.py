"""The branch-flow model of a radial grid, as a Pyomo model."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import as_flag
from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.modeling.lazy import LazyConstraint
from pyomo_dr.opf import network as mp
from pyomo_dr.opf import parts
from pyomo_dr.opf.conflicts import EXPLANATION
from pyomo_dr.opf.losses import Squares
from pyomo_dr.opf.network import Network
from pyomo_dr.opf.pandapower_case import pandapower_case
from pyomo_dr.opf.pandapower_elements import is_net
from pyomo_dr.opf.parts import linear
from pyomo_dr.opf.radial import LosslessVoltage, sources, voltage_limits
from pyomo_dr.opf.series import series


class Line(NamedTuple):
    """A branch between two buses. `r` and `x` are per unit of 1 MVA, and `rating` is in MVA.

    The impedance lies behind an ideal transformer at `start`, which divides the voltage by `tap`.
    At 1 per unit, its shunts take `g` MW and give `b` Mvar, half on either side of the impedance.
    """

    start: int
    end: int
    r: float
    x: float
    tap: float
    rating: float
    g: float
    b: float


def build_feeder(
    grid: Any,
    horizon: Horizon,
    price: Any,
    voltage: tuple[float, float] | None = None,
    *,
    load_scale: Any = None,
    extra_load: Any = None,
    availability: Any = None,
    relax_pmin: bool = False,
    shed_cost: float | None = None,
    demand_response: Mapping[int, Any] | None = None,
    rows: str | ArrayLike = "shared",
    device_level: bool = False,
) -> Any:
    """Build the cheapest dispatch of a radial grid that keeps its voltages and currents.

    This is the branch-flow model of Baran and Wu (1989), with the convex relaxation of Farivar and
    Low (2013). `P` and `Q` enter a branch at its first bus, `v` is a squared voltage, and `l` a
    squared current::

        P = load + fleets + onward P + r*l      v[to] = v[from] - 2*(r*P + x*Q) + (r² + x²)*l
        Q = reactive load + onward Q + x*l      (P² + Q²) / v[from] <= l <= rating²

    Parameters
    ----------
    grid : Network, PYPOWER case dict or pandapower net
        A grid without loops. The generator at its reference bus is the *source*.
    horizon : Horizon
        The periods.
    price : float or array of shape (periods,)
        The $/MWh at which the source buys and sells.
    voltage : pair of float, optional
        The least and the most voltage in per unit. By default each bus has its own limits.
    load_scale, extra_load, availability, relax_pmin, shed_cost : optional
        As for `build_dcopf`. Reactive load is scaled and shed with the active load. `extra_load`
        takes no reactive power.
    demand_response : dict, optional
        Loads or a bid for some buses. They take no reactive power.
    rows, device_level : optional
        As for `DemandResponse`.

    Returns
    -------
    ConcreteModel
        The model, in MW, Mvar and $. Solve it with `solve`, and read it with `dcopf_results`.

    Raises
    ------
    InputError
        If the grid has a loop or a DC line, or a part of it has no source or several.

    Examples
    --------
    >>> case = dr.examples.village()
    >>> model = dr.build_feeder(case, dr.Horizon(1), price=50, voltage=(0.9, 1.1))
    >>> _ = dr.solve(model)
    >>> round(float(dr.dcopf_results(model).voltage.min().min()), 2)
    0.99
    """
    if is_net(grid):
        grid = pandapower_case(grid, max_loading_percent=100.0, for_a_feeder=True)
    grid = parts.as_network(grid, "a Network, a PYPOWER case dict or a pandapower net")
    check_horizon("build_feeder", horizon)
    if dclines := grid.in_service("dcline"):
        raise InputError(f"build_feeder cannot take dcline {listing(dclines)}; use build_dcopf")
    model = parts.new_model("feeder", grid, horizon)
    model.sources = sources(grid)
    model.lines = {k: _line(grid, k, row) for k, row in grid.in_service("branch").items()}
    parts.define_load(model, load_scale, extra_load, shed_cost is not None, shunts=False)
    parts.define_generation(model, availability, as_flag("relax_pmin", relax_pmin))
    options = {"rows": rows, "device_level": as_flag("device_level", device_level)}
    parts.define_fleets(model, demand_response, None, None, **options)
    _define_branches(model, voltage)
    _define_balances(model)
    prices = series("price", price, horizon)
    parts.define_cost(model, shed_cost, dict.fromkeys(model.sources.values(), prices))
    EXPLANATION.attach(model)
    return model


def _line(grid: Network, number: int, row: Any) -> Line:
    base, (rating,) = grid.base_mva, grid.ratings([number]).tolist()
    r, x, b, tap = row[[mp.BR_R, mp.BR_X, mp.BR_B, mp.TAP]].tolist()
    g = float(grid.branch_g[number - 1]) if len(grid.branch_g) else 0.0
    ends = int(row[mp.F_BUS]), int(row[mp.T_BUS])
    return Line(*ends, r / base, x / base, tap or 1.0, rating, g * base, b * base)


def _define_branches(model: BlockData, voltage: Any) -> None:
    """Add each branch's flows, its current, and the drop in voltage along it."""
    limits = voltage_limits(model.grid, voltage, model.sources)
    v = model.squared_voltage = pyo.Var(model.buses, model.T)
    for (bus, _), variable in v.items():
        variable.bounds = tuple((limits[bus] ** 2).tolist())
    held = {(bus, t): v[bus, t] == v[bus, t].ub for bus in model.sources for t in model.T}
    model.source_voltage = pyo.Constraint(list(held), rule=held)
    p = model.flow = pyo.Var(model.branches, model.T)
    q = model.reactive_flow = pyo.Var(model.branches, model.T)
    current = model.squared_current = pyo.Var(model.branches, model.T)
    model.voltage_law = pyo.Constraint(model.branches, model.T)
    keys, lines = list(current), [model.lines[k] for k, _ in current]
    for (k, t), (start, end, r, x, tap, rating, *_) in zip(keys, lines, strict=True):
        current[k, t].bounds = 0.0, rating**2
        drop = [(2 * r, p[k, t]), (2 * x, q[k, t]), (-(r * r + x * x), current[k, t])]
        model.voltage_law[k, t] = (linear([(1.0, v[end, t]), (-1 / tap**2, v[start, t]), *drop]), 0)
    if keys:
        flows = [list(p.values()), list(q.values())]
        voltages = [v[line.start, t] for (_, t), line in zip(keys, lines, strict=True)]
        factors, weights = np.transpose([(line.tap**2, np.hypot(line.r, line.x)) for line in lines])
        squares = Squares(keys, list(current.values()), flows, voltages, factors, weights)
        model.current_law = LazyConstraint(squares)
        model.lossless_voltage = LazyConstraint(LosslessVoltage(model))


def _define_balances(model: BlockData) -> None:
    """Add the rows that make what enters each bus equal its load, in MW and in Mvar."""
    grid, buses = model.grid, model.grid.live_buses()
    active: parts.Entering = defaultdict(list)
    reactive: parts.Entering = defaultdict(list)
    shunts = {
        b: -row[mp.GS] + 1j * (row[mp.BS] if len(row) > mp.BS else 0) for b, row in buses.items()
    }
    for k, line in model.lines.items():
        for terms, flow, loss in (
            (active, model.flow, line.r),
            (reactive, model.reactive_flow, line.x),
        ):
            terms[line.start].append((-1.0, flow, k))
            terms[line.end] += [(1.0, flow, k), (-loss, model.squared_current, k)]
        shunts[line.start] += complex(-line.g, line.b) / 2 / line.tap**2
        shunts[line.end] += complex(-line.g, line.b) / 2
    for bus, shunt in shunts.items():
        active[bus].append((float(shunt.real), model.squared_voltage, bus))
        reactive[bus].append((float(shunt.imag), model.squared_voltage, bus))
    parts.define_balance(model, active, {})

    loads = {bus: row[mp.QD] * model.load_factors[bus] for bus, row in buses.items()}
    model.reactive_supply = pyo.Var(list(model.sources), model.T)
    regulating = []
    for g, row in grid.in_service("gen").items():
        if model.sources.get(bus := int(row[mp.GEN_BUS])) == g:
            reactive[bus].append((1.0, model.reactive_supply, bus))
        else:
            loads[bus] = loads[bus] - np.nan_to_num(row[mp.QG]) * model.available[g]
            regulating += [g] if buses[bus][mp.BUS_TYPE] == mp.REGULATED else []
    model.reactive_balance = pyo.Constraint(model.buses, model.T)
    for bus, row in buses.items():
        for t, load in enumerate(loads[bus].tolist()):
            given = [(factor, variable[unit, t]) for factor, variable, unit in reactive[bus]]
            if (bus, t) in model.shed and model.demand[bus][t] > 0:
                per_mw = row[mp.QD] * model.load_factors[bus][t] / model.demand[bus][t]
                given.append((float(per_mw), model.shed[bus, t]))
            model.reactive_balance[bus, t] = (linear(given), load)
    if regulating:
        message = (
            f"generator {listing(regulating)} gives a fixed reactive power, and holds no voltage"
        )
        warnings.warn(message, PyomoDRWarning, stacklevel=3)
