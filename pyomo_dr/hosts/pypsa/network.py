"""Putting fleets into a PyPSA network, and leaving it as it was if that comes to nothing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, as_mapping
from pyomo_dr.errors import InputError, listing
from pyomo_dr.fleet.fleet import Fleet, as_fleet
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.horizon import Horizon, common_horizon

CARRIER = "demand response"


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
    snapshots, fleets = network.snapshots, {}
    start = snapshots[0] if snapshots.dtype.kind == "M" else None
    horizon = Horizon(len(snapshots), network.snapshot_weightings["stores"].to_numpy(), start)
    for bus, loads in as_mapping("fleets", given).items():
        if bus not in network.buses.index:
            raise InputError(
                f"fleets: unknown bus {bus!r}; the network has {listing(network.buses.index)}"
            )
        if isinstance(loads, Bid):
            raise InputError(f"fleets: solve_pypsa needs the loads at bus {bus!r}, and not a bid")
        fleets[bus] = as_fleet(loads)
        own = fleets[bus].time
        # Snapshots have no time zone, so only a start without one can be compared with theirs.
        own = own if own.start and not own.start.tzinfo else Horizon(own.periods, own.steps)
        common_horizon(
            f"the fleet at bus {bus!r}",
            own,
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
    """Give each bus a generator for its fleet, in place of those of an earlier solve."""
    earlier = network.generators.index[network.generators["carrier"] == CARRIER]
    ours = [name for name in earlier if name == generator_of(network.generators.at[name, "bus"])]
    if ours:
        network.remove("Generator", ours)
    names = [generator_of(bus) for bus in buses]
    for name in set(names) & set(network.generators.index):
        raise InputError(f"the network has a generator {name!r} of its own; rename it")
    if names:
        if CARRIER not in network.carriers.index:
            network.add("Carrier", CARRIER)
        network.add(
            "Generator", names, bus=buses, carrier=CARRIER, sign=-1, p_nom=np.inf, p_min_pu=-1
        )


def hold_generators(network: Any, megawatts: Mapping[str, Floats]) -> None:
    """Hold those generators to their dispatch. PyPSA's own solve would take them for free power."""
    for bus, power in megawatts.items():
        network.generators.loc[generator_of(bus), ["p_nom", "p_nom_opt"]] = np.abs(power).max()
        network.generators_t["p_set"][generator_of(bus)] = power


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
