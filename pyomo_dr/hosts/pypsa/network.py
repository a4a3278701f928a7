"""Putting fleets into a PyPSA network, and leaving it as it was if that comes to nothing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, as_mapping
from pyomo_dr.errors import InputError, listing
from pyomo_dr.fleet.fleet import Fleet, as_fleet
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.horizon import Horizon, common_horizon

CARRIER = "demand response"
KILOWATTS = 1000.0  # in PyPSA's unit of power
FOUND_COST = "marginal_cost_piecewise_opt"  # the output for a cost that is not linear, in $/MWh


def generator_of(bus: str) -> str:
    """Return the name of the generator whose `p` is what a bus's fleet takes."""
    return f"{bus} {CARRIER}"


def check_network(network: Any) -> None:
    """Refuse anything but a PyPSA network with one scenario and one investment period."""
    if not hasattr(network, "snapshot_weightings"):
        raise InputError(f"network must be a pypsa.Network; got {type(network).__name__}")
    if not hasattr(network, "has_scenarios"):
        raise InputError("solve_pypsa needs PyPSA 1.4 or later")
    for has, what in (
        (network.has_scenarios, "scenarios"),
        (network.has_periods, "investment periods"),
    ):
        if has:
            raise InputError(f"solve_pypsa cannot take a network with {what}")


def fleets_by_bus(network: Any, given: Any) -> dict[str, Fleet]:
    """Return the fleets, once their buses and periods are known to be the network's."""
    snapshots, buses, fleets = network.snapshots, network.c.buses.static.index, {}
    start = snapshots[0] if snapshots.dtype.kind == "M" else None
    horizon = Horizon(len(snapshots), network.snapshot_weightings["stores"].to_numpy(), start)
    for bus, loads in as_mapping("fleets", given).items():
        if bus not in buses:
            raise InputError(f"fleets: unknown bus {bus!r}; the network has {listing(buses)}")
        fleets[bus] = as_fleet(loads.as_outer() if isinstance(loads, Polytope) else loads)
        periods = fleets[bus].time
        # Snapshots have no time zone, so only a start without one can be compared with theirs.
        periods = (
            periods
            if periods.start and not periods.start.tzinfo
            else Horizon(periods.periods, periods.steps)
        )
        common_horizon(
            f"the fleet at bus {bus!r}",
            periods,
            "the snapshots, by their weighting of stores,",
            horizon,
        )
    return fleets


def cost_weight(network: Any, bus: str) -> float:
    """Return how often the objective counts an hour, and so a fleet's own cost."""
    weightings = network.snapshot_weightings
    ratios = (weightings["objective"] / weightings["stores"]).to_numpy()
    if not np.allclose(ratios, ratios[0], rtol=1e-9, atol=0):
        raise InputError(
            f"the loads at bus {bus!r} have costs of their own, which need one ratio of the "
            f"weightings objective / stores; it runs from {ratios.min():g} to {ratios.max():g}"
        )
    return float(ratios[0])


def add_generators(network: Any, buses: list[str]) -> None:
    """Give each bus a generator for its fleet, in place of those of an earlier solve.

    Clustering moves and renames those, but keeps their carrier, their sign and the end of the name.
    """
    table = network.c.generators.static
    is_ours = (table["carrier"] == CARRIER) & (table["sign"] == -1)
    if earlier := [name for name in table.index[is_ours] if CARRIER in name]:
        network.remove("Generator", earlier)
    names = [generator_of(bus) for bus in buses]
    for name in set(names) & set(network.c.generators.static.index):
        raise InputError(f"the network has a generator {name!r} of its own; rename it")
    if names:
        if CARRIER not in network.c.carriers.static.index:
            network.add("Carrier", CARRIER)
        network.add(
            "Generator", names, bus=buses, carrier=CARRIER, sign=-1, p_nom=np.inf, p_min_pu=-1
        )


def build_model(network: Any, fleets: Mapping[str, Fleet], options: Mapping[str, Any]) -> None:
    """Have PyPSA's own `optimize` check the network and build its model, but not solve it.

    PyPSA sizes the big-M of a unit that is committable and extendable by the peak of its Loads. So
    the fleets' peak stands among those meanwhile, as an inactive one.
    """

    class BuiltError(Exception):
        """Ends `optimize` just before it would call a solver."""

    def stop(*_: Any) -> None:
        raise BuiltError

    members = (member for fleet in fleets.values() for member in fleet.members)
    kilowatts = sum(m.count @ m._peaks() for m in members if len(m))
    bus, name = network.c.buses.static.index[0], f"the peak of all {CARRIER}"
    network.add("Load", name, bus=bus, p_set=kilowatts / KILOWATTS, active=False)
    with suppress(BuiltError):
        network.optimize(extra_functionality=stop, **options)
    network.remove("Load", name)


def hold_generator(network: Any, bus: str, megawatts: Floats, cost: float, fee: float) -> None:
    """Hold a fleet's generator to its dispatch, and to 0 in any snapshots that are added later.

    PyPSA's statistics get the $ of the loads' own `cost` as operational expenditure, unless they
    take no power to spread it over, and the `fee` for enrolment as capital. Neither enters a later
    solve's objective.
    """
    generators, name = network.c.generators, generator_of(bus)
    size = max(np.abs(megawatts).max(), 1 / KILOWATTS)
    energy = network.snapshot_weightings["objective"].to_numpy() @ np.abs(megawatts)
    capital = (fee if energy else fee + cost) / size
    columns = ["p_nom", "p_nom_opt", "p_min_pu", "p_max_pu", "capital_cost"]
    generators.static.loc[name, columns] = [size, size, 0.0, 0.0, capital]
    generators.dynamic["p_min_pu"][name] = generators.dynamic["p_max_pu"][name] = megawatts / size
    if cost and energy:
        found = generators.dynamic[FOUND_COST].reindex(columns=generators.static.index)
        found[name] = np.sign(megawatts) * cost / energy
        generators.dynamic[FOUND_COST] = found.fillna(0.0)


@contextmanager
def restored_on_failure(network: Any) -> Iterator[None]:
    """Put the network's tables and attributes back, if there is an error."""
    components = [network.components[name] for name in network.all_components]
    attributes = dict(vars(network))
    tables = [(c, c.static.copy(), {k: v.copy() for k, v in c.dynamic.items()}) for c in components]
    try:
        yield
    except BaseException:
        vars(network).clear()
        vars(network).update(attributes)
        for component, static, dynamic in tables:
            component.static = static
            component.dynamic.clear()
            component.dynamic.update(dynamic)
        raise
