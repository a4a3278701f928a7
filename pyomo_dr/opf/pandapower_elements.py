"""What each of a pandapower net's element tables becomes, so that none is lost in silence."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pyomo_dr.errors import InputError, listing

LOADS = ("load", "motor", "asymmetric_load", "ward", "xward")  # a bus's load, unless controllable
SOURCES = ("sgen", "asymmetric_sgen", "storage")  # generators; fixed ones, unless controllable
MAY_BE_CONTROLLABLE = ("gen", "sgen", "load", "storage")
CONSUMERS = ("load", "storage")  # whose power counts as positive when they take it
AT_A_BUS = (*LOADS, *SOURCES, "gen", "ext_grid", "shunt")
RATED = ("line", "trafo", "trafo3w")
GRID = ("bus", *RATED, "impedance")
REACTIVE = ("svc", "ssc")  # of no effect on a DC power flow
# Elements whose flows pandapower states outside MATPOWER's tables
UNSUPPORTED = ("dcline", "line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "tcsc")


class Fixed(NamedTuple):
    """An element in service whose power is given: the MW that it `takes`, and the Mvar."""

    table: str
    label: Any  # its index in the table
    bus: int
    takes: float
    reactive: float = 0.0


def is_net(value: Any) -> bool:
    """Tell whether something is a pandapower net, without importing pandapower."""
    return type(value).__name__ == "pandapowerNet"


def check_convertible(net: Any) -> None:
    """Refuse a net that the DC-OPF cannot stand for."""
    if not is_net(net):
        raise InputError(f"from_pandapower needs a pandapower net; got {type(net).__name__}")
    if used := [name for name in UNSUPPORTED if name in net and net[name].in_service.any()]:
        raise InputError(f"from_pandapower cannot convert the net's {listing(used)} in service")
    for name in MAY_BE_CONTROLLABLE:
        lacking = [column for column in ("min_p_mw", "max_p_mw") if column not in net[name]]
        if lacking and controllable(net, name).any():
            raise InputError(f"net.{name} has controllable rows, but no {listing(lacking)}")


def controllable(net: Any, name: str) -> Any:
    """Tell for each row of a table whether the OPF sets its power."""
    table, by_default = net[name], name == "gen"
    if name not in MAY_BE_CONTROLLABLE or "controllable" not in table:
        return table.in_service.astype(bool) & by_default
    given = table.controllable.astype(object)
    return table.in_service.astype(bool) & given.where(given.notna(), by_default).astype(bool)


def fixed_elements(net: Any, names: Iterable[str]) -> Iterator[Fixed]:
    """Yield the elements of some tables that are in service, and not controllable."""
    for name in names:
        table = net[name][net[name].in_service.astype(bool) & ~controllable(net, name)]
        sign = -1 if name.endswith("sgen") else 1
        takes = sign * _power(name, table), sign * _reactive_power(name, table).fillna(0.0)
        for index, bus, megawatts, mvar in zip(table.index, table.bus, *takes, strict=True):
            if math.isnan(megawatts):
                raise InputError(f"the power of {name} {index} is missing")
            yield Fixed(name, index, int(bus), float(megawatts), float(mvar))


def _power(name: str, table: Any) -> Any:
    if name.endswith("ward"):
        return table.ps_mw
    if name == "motor":
        return table.pn_mech_mw * table.loading_percent / table.efficiency_percent * table.scaling
    if name.startswith("asymmetric"):
        return (table.p_a_mw + table.p_b_mw + table.p_c_mw) * table.scaling
    return table.p_mw * table.scaling


def _reactive_power(name: str, table: Any) -> Any:
    if name.endswith("ward"):
        return table.qs_mvar
    if name == "motor":
        return _power(name, table) * (1 / table.cos_phi**2 - 1) ** 0.5
    if name.startswith("asymmetric"):
        return (table.q_a_mvar + table.q_b_mvar + table.q_c_mvar) * table.scaling
    return table.q_mvar * table.scaling


def feeder_omissions(net: Any) -> Iterator[str]:
    """Yield a message for each sort of thing in service that only a feeder's model would miss."""
    loads = net.load[net.load.in_service.astype(bool)]
    if len(varying := loads.index[loads.filter(like="const_").fillna(0).any(axis=1)]):
        yield f"load {listing(varying)} takes a constant power, whatever the voltage"
    if len(unbalanced := [n for n in AT_A_BUS if "asymmetric" in n and net[n].in_service.any()]):
        yield f"the net's {listing(unbalanced)} is spread evenly over the phases"
    if unused := [name for name in REACTIVE if name in net and net[name].in_service.any()]:
        yield f"the feeder does not model the net's {listing(unused)}"


def loading_limits(net: Any, name: str, default: float | None) -> Any:
    """Return the `max_loading_percent` of each row of a table, with a default for empty cells."""
    given = net[name].reindex(columns=["max_loading_percent"]).iloc[:, 0].astype(float)
    return given if default is None else given.fillna(default)


def unrated(net: Any, default: float | None) -> Iterator[str]:
    """Yield a message if some lines or transformers in service will have no limit."""
    lacking = {name: loading_limits(net, name, default).isna() for name in RATED}
    indices = {
        name: net[name].index[is_unrated & net[name].in_service]
        for name, is_unrated in lacking.items()
    }
    if found := [f"{name} {listing(labels)}" for name, labels in indices.items() if len(labels)]:
        yield (
            f"there is no max_loading_percent, and so no limit, for {'; '.join(found)}; pass "
            "max_loading_percent=100 to hold them to their ratings"
        )


def omissions(net: Any, supplied: Iterable[int]) -> Iterator[str]:
    """Yield a message for each sort of thing in service that the DC-OPF will lack."""
    buses, cut_off = list(supplied), []
    for name in AT_A_BUS:
        table = net[name][net[name].in_service.astype(bool) & ~net[name].bus.isin(buses)]
        cut_off += [f"{name} {index} (bus {bus})" for index, bus in table.bus.items()]
    if cut_off:
        lost = sum(each.takes for each in fixed_elements(net, LOADS) if each.bus not in buses)
        yield (
            f"left out, with {lost:g} MW of fixed load, since no line connects their bus to a "
            f"slack or it is out of service: {listing(cut_off)}"
        )
    stores = net.storage[net.storage.in_service.astype(bool) & net.storage.bus.isin(buses)]
    if len(stores):
        yield (
            f"storage {listing(stores.index)} keeps its limits on power but has none on energy, "
            "as in rundcopp; for more than one period, give it to the DC-OPF as StorageLoads"
        )
    known = {*AT_A_BUS, *GRID, *REACTIVE, *UNSUPPORTED}
    others = [
        name
        for name, table in net.items()
        if name not in known and "in_service" in getattr(table, "columns", ())
    ]
    if unused := [name for name in others if net[name].in_service.any()]:
        yield f"the DC-OPF does not model the net's {listing(unused)}"
    series = net.impedance[net.impedance.in_service.astype(bool)]
    if len(lopsided := series.index[series.xft_pu != series.xtf_pu]):
        yield f"impedance {listing(lopsided)} has its reactance xft_pu in both directions"
