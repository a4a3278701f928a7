"""A pandapower net as MATPOWER's tables, with the net's own bus indices."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, Ints, as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning
from pyomo_dr.opf import pandapower_elements as elements
from pyomo_dr.opf.pandapower_costs import Element, cost_doubts, cost_table
from pyomo_dr.opf.pandapower_elements import Fixed

BUS_COLUMNS, BRANCH_COLUMNS = 13, 13
PLAIN, ISOLATED = 1, 4  # bus types
PD, QD, VMAX, VMIN, RATE_A = 2, 3, 11, 12, 5  # columns of the buses, and one of the branches
GEN_BUS, PG, QG, GEN_STATUS, PMAX, PMIN = 0, 1, 2, 7, 8, 9


def pandapower_case(
    net: Any, max_loading_percent: float | None, for_a_feeder: bool = False
) -> dict[str, Any]:
    """Return a case dict, and warn of what it lacks. The net is left as it is.

    pandapower fuses the buses at a closed switch; here they stay apart, joined by a branch without
    reactance or limit. Buses that it adds, as inside a three-winding transformer, are numbered
    after the net's own.
    """
    elements.check_convertible(net)
    if max_loading_percent is not None:
        max_loading_percent = as_positive("max_loading_percent", max_loading_percent)
    converted, case = _by_pandapower(net, max_loading_percent)
    bus = case["bus"][:, :BUS_COLUMNS].copy()
    branch = case["branch"][:, :BRANCH_COLUMNS].real.copy()
    gen, indices = case["gen"].copy(), net.bus.index.to_numpy()
    rows = converted._pd2ppc_lookups["bus"][
        indices
    ]  # past the table's end for a bus without supply
    live = (rows >= 0) & (rows < len(bus))

    numbers = _numbers(indices[live], rows[live], len(bus), first_free=indices.max() + 1)
    bus[:, 0], gen[:, GEN_BUS] = numbers, numbers[gen[:, GEN_BUS].astype(int)]
    branch[:, :2] = numbers[branch[:, :2].astype(int)]
    branch[np.isnan(branch[:, RATE_A]), RATE_A] = 0.0  # no max_loading_percent is no limit
    fused = live & ~np.isin(indices, numbers)
    bus = np.vstack(
        [bus, _empty_buses(indices[fused], PLAIN), _empty_buses(indices[~live], ISOLATED)]
    )
    # pandapower would narrow a generator's bus to its set point. A 0 stands for no limit.
    limits = net.bus.reindex(bus[:, 0].astype(int), columns=["max_vm_pu", "min_vm_pu"])
    bus[:, [VMAX, VMIN]] = limits.astype(float).fillna(0.0)

    supplied = set(indices[live].tolist())
    loads, sources = (
        [each for each in elements.fixed_elements(net, names) if each.bus in supplied]
        for names in (elements.LOADS, elements.SOURCES)
    )
    _place_loads(bus, loads)
    generators = _generators(converted, case)
    lacks = *elements.omissions(net, supplied), *elements.unrated(net, max_loading_percent)
    doubts = elements.feeder_omissions(net) if for_a_feeder else cost_doubts(net, set(generators))
    for message in *lacks, *doubts:
        warnings.warn(f"from_pandapower: {message}", PyomoDRWarning, stacklevel=3)
    named = [*generators, *((each.table, each.label) for each in sources)]
    return {
        "baseMVA": case["baseMVA"],
        "bus": bus,
        "gen": np.vstack([gen, _fixed_generators(sources, gen.shape[1])]),
        "branch": np.vstack([branch, _couplers(numbers[rows[fused]], indices[fused])]),
        "gencost": cost_table(net, generators, len(sources)),
        "gen_names": tuple(f"{table} {index}" for table, index in named),
        "branch_names": [
            *_branch_names(converted, case),
            *(f"switch to bus {b}" for b in indices[fused]),
        ],
        "branch_g": np.append(case.get("branch_g", np.zeros(len(branch))), np.zeros(fused.sum())),
    }


def _by_pandapower(net: Any, max_loading_percent: float | None) -> tuple[Any, dict[str, Any]]:
    """Convert a copy of the net without its costs and fixed sources. Return it, and its case."""
    from pandapower import create_poly_cost
    from pandapower.converter.pypower import to_ppc

    net = copy.deepcopy(net)
    net.poly_cost, net.pwl_cost = net.poly_cost[:0].copy(), net.pwl_cost[:0].copy()
    create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=0, check=False)  # it logs a lack of any
    for name in elements.RATED:
        net[name]["max_loading_percent"] = elements.loading_limits(net, name, max_loading_percent)
    if "controllable" in net.ext_grid:  # which only frees its voltage; an empty cell would fail
        net.ext_grid["controllable"] = net.ext_grid.controllable.eq(True)
    for name in elements.SOURCES:
        net[name]["in_service"] = elements.controllable(net, name)
    for name in elements.MAY_BE_CONTROLLABLE:  # it asks for limits that go unused here
        for column in {"min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"} - set(net[name]):
            net[name][column] = np.nan
    net.gen["p_mw"] *= net.gen.scaling  # which it overlooks for one that is not controllable
    try:
        return net, to_ppc(net, calculate_voltage_angles=True, init="flat", mode="opf")
    except (KeyError, ValueError, UserWarning) as error:
        raise InputError(f"pandapower cannot state the net's OPF: {error}") from error


def _generators(converted: Any, case: dict[str, Any]) -> list[Element]:
    """Return the element that each row of the case's generators stands for."""
    found: list[Element] = []
    for kind in converted._gen_order:
        table = kind.removesuffix("_controllable")
        found += [(table, index) for index in converted[table].index[converted._is_elements[kind]]]
    return [each for each, kept in zip(found, case["internal"]["gen_is"], strict=True) if kept]


def _branch_names(converted: Any, case: dict[str, Any]) -> list[str]:
    """Return the element that each row of the case's branches stands for."""
    names = []
    for table, (first, stop) in converted._pd2ppc_lookups["branch"].items():
        indices, sides = (
            converted[table].index,
            (" hv", " mv", " lv") if table == "trafo3w" else ("",),
        )
        if table == "switch":  # only those with an impedance are branches
            indices = indices[converted._impedance_bb_switches]
        names += [f"{table} {index}{side}" for side in sides for index in indices][: stop - first]
    return [name for name, kept in zip(names, case["internal"]["branch_is"], strict=True) if kept]


def _place_loads(bus: Floats, loads: Sequence[Fixed]) -> None:
    """Put each load on its own bus, once their sum is seen to be that of pandapower's case."""
    theirs = bus[:, PD].sum()
    ours = sum(each.takes for each in loads if each.table != "asymmetric_load")  # which it drops
    if not np.isclose(ours, theirs):
        raise InputError(
            f"the net's loads come to {ours:g} MW, but pandapower's conversion has {theirs:g} MW"
        )
    row_of = {number: row for row, number in enumerate(bus[:, 0].tolist())}
    bus[:, [PD, QD]] = 0.0
    for each in loads:
        bus[row_of[each.bus], [PD, QD]] += each.takes, each.reactive


def _fixed_generators(sources: Sequence[Fixed], width: int) -> Floats:
    table = np.zeros((len(sources), width))
    table[:, GEN_BUS], table[:, GEN_STATUS] = [each.bus for each in sources], 1
    table[:, PG] = table[:, PMAX] = table[:, PMIN] = [-each.takes for each in sources]
    table[:, QG] = [-each.reactive for each in sources]
    return table


def _numbers(indices: Ints, rows: Ints, count: int, first_free: int) -> Ints:
    """Return for each row of the bus table the first of the net's buses in it, or a new number."""
    numbers = np.full(count, -1)
    taken, first = np.unique(rows, return_index=True)
    numbers[taken] = indices[first]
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
