"""A pandapower net as MATPOWER's tables, with the net's own bus indices."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import InputError, listing

# Elements whose flows pandapower states outside the tables
UNSUPPORTED = ("dcline", "line_dc", "vsc", "tcsc")
BUS_COLUMNS, BRANCH_COLUMNS = 13, 13
PLAIN, ISOLATED = 1, 4  # bus types


def pandapower_case(net: Any) -> dict[str, Any]:
    """Return a case dict. The net is left as it is.

    pandapower fuses the buses at a closed switch; here they stay apart, joined by a branch without
    reactance or limit. Buses that it adds, as inside a three-winding transformer, are numbered
    after the net's own.
    """
    if type(net).__name__ != "pandapowerNet":
        raise InputError(f"from_pandapower needs a pandapower net; got {type(net).__name__}")
    from pandapower.converter.pypower import to_ppc

    if used := [name for name in UNSUPPORTED if name in net and net[name].in_service.any()]:
        raise InputError(f"from_pandapower cannot convert the net's {listing(used)} in service")
    if net.poly_cost.empty and net.pwl_cost.empty:
        raise InputError("the net has no poly_cost or pwl_cost, so there is nothing to optimise")
    net = copy.deepcopy(net)
    try:
        case = to_ppc(net, calculate_voltage_angles=True, init="flat", mode="opf")
    except (KeyError, ValueError, UserWarning) as error:
        raise InputError(f"pandapower cannot state the net's OPF: {error}") from error
    bus = case["bus"][:, :BUS_COLUMNS].copy()
    branch = case["branch"][:, :BRANCH_COLUMNS].real.copy()
    gen, own = case["gen"].copy(), net.bus.index.to_numpy()
    rows = net._pd2ppc_lookups["bus"][own]  # past the table's end for a bus without supply
    live = (rows >= 0) & (rows < len(bus))

    numbers = _numbers(own[live], rows[live], len(bus), first_free=own.max() + 1)
    bus[:, 0], gen[:, 0] = numbers, numbers[gen[:, 0].astype(int)]
    branch[:, :2] = numbers[branch[:, :2].astype(int)]
    fused = live & ~np.isin(own, numbers)
    return {
        "baseMVA": case["baseMVA"],
        "bus": np.vstack(
            [bus, _empty_buses(own[fused], PLAIN), _empty_buses(own[~live], ISOLATED)]
        ),
        "gen": gen,
        "branch": np.vstack([branch, _couplers(numbers[rows[fused]], own[fused])]),
        "gencost": case["gencost"],
    }


def _numbers(own: Ints, rows: Ints, count: int, first_free: int) -> Ints:
    """Return for each row of the bus table the first of the net's buses in it, or a new number."""
    numbers = np.full(count, -1)
    taken, first = np.unique(rows, return_index=True)
    numbers[taken] = own[first]
    added = numbers < 0
    numbers[added] = first_free + np.arange(added.sum())
    return numbers


def _empty_buses(numbers: Ints, kind: int) -> Floats:
    table = np.zeros((len(numbers), BUS_COLUMNS))
    table[:, 0], table[:, 1] = numbers, kind
    return table


def _couplers(first: Ints, second: Ints) -> Floats:
    table = np.zeros((len(first), BRANCH_COLUMNS))
    table[:, 0], table[:, 1], table[:, 10] = first, second, 1  # in service
    return table
