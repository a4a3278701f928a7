"""The multi-period DC optimal power flow, as a plain Pyomo model."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import as_flag, as_floats, as_positive
from pyomo_dr.errors import InputError, check_choice
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.labels import is_labelled
from pyomo_dr.modeling.lazy import LazyConstraint
from pyomo_dr.opf import network as mp
from pyomo_dr.opf import parts
from pyomo_dr.opf.branches import UNLIMITED, Branch
from pyomo_dr.opf.conflicts import EXPLANATION
from pyomo_dr.opf.islands import reference_angles
from pyomo_dr.opf.losses import define_losses
from pyomo_dr.opf.network import Network
from pyomo_dr.opf.parts import linear
from pyomo_dr.opf.reserve import define_reserve
from pyomo_dr.opf.security import ReserveCalls, define_outages
from pyomo_dr.opf.series import check_unit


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
    contingencies: Any = None,
    emergency_rating: float = 1.0,
    losses: bool = False,
    deliverable_reserve: bool = False,
) -> Any:
    """Build a DC optimal power flow over many periods, with fleets at some buses.

    The model is in MW, degrees and $. With `h` a period's hours, it is::

        minimise    sum(h * (cost[g](generation[g, t]) + shed_cost * shed[b, t]))
                    + sum(demand_response[b].cost)
        subject to  generation + inflow - outflow + shed = load + demand_response[b].power
                    flow[l, t] = susceptance[l] * (angle[from, t] - angle[to, t] - shift[l])
                    and the limits on generation, ramps, flows and angle differences.

    Parameters
    ----------
    grid : Network or PYPOWER case dict
        The buses, generators and branches.
    horizon : Horizon
        The periods.
    load_scale, extra_load, availability : optional
        Factors on the buses' load (default 1), MW on top of it (default 0), and shares of the
        generators' Pmax (default 1). Each is a number or one value a period for all, a dict or
        DataFrame of those by bus or generator, or an array with a row for each row of the grid's
        table. Pmin gives way where it is above what is available.
    generator_ramp : float, array of shape (generators,) or dict, optional
        The most MW by which output changes in an hour.
    relax_pmin : bool, default False
        Let generators go down to 0, since nothing here switches them off.
    shed_cost : float, optional
        Let fixed load be shed, at so many $/MWh.
    susceptance : {"matpower", "series"}, default "matpower"
        The first is `1/(x * tap)`, with phase shifts. The second is `x/(r² + x²)` with neither, as
        in PGLib's baseline.
    demand_response : dict, optional
        Loads or a bid for some buses.
    rows, device_level : optional
        As for `DemandResponse`.
    prices : array, dict or DataFrame, optional
        Forecasts in $/MWh around which the blocks get tighter rows, for all the fleets or by bus.
    reserve_up, reserve_down : float or array of shape (periods,), optional
        The MW of reserve to hold in fleets and generators.
    reserve_hours : float, default 1
        The longest call on the fleets' reserve.
    reserve_shortfall_cost : float, optional
        Let reserve fall short, at so many $ for each MW and hour.
    contingencies : "n-1" or list of branches, optional
        The branches whose loss, one at a time, the dispatch must survive; by number or by name.
    emergency_rating : float, default 1
        The multiple of its rating that a branch may carry after such an outage.
    losses : bool, default False
        Count `r * flow**2` for each branch, drawn half at either end.
    deliverable_reserve : bool, default False
        Keep the branches within their ratings when all the reserve of either way is called.

    Returns
    -------
    ConcreteModel
        The model, whose objective `cost` is the total over the horizon.

    Raises
    ------
    InputError
        If an argument names a part that the grid lacks, or a cost is not convex.

    Examples
    --------
    >>> model = dr.build_dcopf(dr.examples.pjm5(), dr.Horizon(1))
    >>> round(dr.solve(model).objective)
    17480
    """
    grid = parts.as_network(grid, "a Network or a PYPOWER case dict")
    check_horizon("build_dcopf", horizon)
    check_choice("susceptance", susceptance, ("matpower", "series"))
    has_reserve = reserve_up is not None or reserve_down is not None
    if reserve_shortfall_cost is not None and not has_reserve:
        raise InputError("reserve_shortfall_cost needs reserve_up or reserve_down")
    if as_flag("deliverable_reserve", deliverable_reserve) and not has_reserve:
        raise InputError("deliverable_reserve needs reserve_up or reserve_down")
    if as_positive("emergency_rating", emergency_rating) != 1 and contingencies is None:
        raise InputError("emergency_rating needs contingencies")
    hours = as_positive("reserve_hours", reserve_hours)
    options = {"rows": rows, "device_level": as_flag("device_level", device_level)}

    model = parts.new_model("DC-OPF", grid, horizon)
    parts.define_load(model, load_scale, extra_load, shed_cost is not None, shunts=True)
    parts.define_generation(model, availability, as_flag("relax_pmin", relax_pmin))
    _define_ramps(model, generator_ramp)
    _define_flows(model, susceptance)
    _define_dclines(model)
    if as_flag("losses", losses):
        define_losses(model)
    parts.define_fleets(model, demand_response, prices, hours if has_reserve else None, **options)
    _define_balance(model)
    parts.define_cost(model, shed_cost, {})
    if has_reserve:
        define_reserve(model, {"up": reserve_up, "down": reserve_down}, reserve_shortfall_cost)
    if deliverable_reserve and len(model.branches):
        model.call_limit = LazyConstraint(ReserveCalls(model))
    if contingencies is not None:
        define_outages(model, contingencies, float(emergency_rating))
    EXPLANATION.attach(model)
    return model


def _define_ramps(model: BlockData, ramp: Any) -> None:
    """Add `|generation[g, t] - generation[g, t-1]| <= ramp * the hours between their middles`."""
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
    """Add `flow = b * (angle difference - shift)`.

    Without reactance, the difference is the shift.
    """
    grid = model.grid
    rows = grid.in_service("branch").items()
    branches = {line: Branch.from_row(row, grid.base_mva, susceptance) for line, row in rows}
    model.branch_laws = branches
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
                law = linear([(b, start), (-b, end), (-1.0, flow)])
                model.flow_law[line, t] = (law, b * branch.shift)
            if branch.angle_range != UNLIMITED:
                model.angle_limit[line, t] = (low, start - end, high)


def _define_dclines(model: BlockData) -> None:
    """Add the DC lines' flows and limits.

    As in MATPOWER, a negative limit holds at the "to" end.
    """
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


def _define_balance(model: BlockData) -> None:
    """Add each bus's balance. A DC line delivers `dc_flow * (1 - loss1) - loss0`."""
    entering: parts.Entering = defaultdict(list)
    lost: dict[int, float] = defaultdict(float)
    for line, row in model.grid.in_service("branch").items():
        entering[int(row[mp.F_BUS])].append((-1.0, model.flow, line))
        entering[int(row[mp.T_BUS])].append((1.0, model.flow, line))
        if (line, 0) in getattr(model, "loss", ()):
            for end in mp.F_BUS, mp.T_BUS:
                entering[int(row[end])].append((-0.5, model.loss, line))
    for line, row in model.grid.in_service("dcline").items():
        entering[int(row[mp.F_BUS])].append((-1.0, model.dc_flow, line))
        entering[int(row[mp.T_BUS])].append((1.0 - float(row[mp.LOSS1]), model.dc_flow, line))
        lost[int(row[mp.T_BUS])] += float(row[mp.LOSS0])
    parts.define_balance(model, entering, lost)
