"""A grid's islands, and their reference angles."""

from __future__ import annotations

from collections import defaultdict

from pyomo_dr.opf import network as mp
from pyomo_dr.opf.network import Network


def islands(grid: Network, *, dclines: bool = False) -> list[list[int]]:
    """Return the buses of each part of the grid that AC branches, and any `dclines`, join."""
    buses = grid.live_buses()
    neighbours = defaultdict(list)
    joining = ("branch", "dcline") if dclines else ("branch",)
    for row in (row for table in joining for row in grid.in_service(table).values()):
        neighbours[int(row[mp.F_BUS])].append(int(row[mp.T_BUS]))
        neighbours[int(row[mp.T_BUS])].append(int(row[mp.F_BUS]))
    first_bus: dict[int, int] = {}  # of each bus's island
    members = defaultdict(list)
    for bus in buses:
        waiting = [bus]
        while waiting:
            if (other := waiting.pop()) not in first_bus:
                first_bus[other] = bus
                waiting += neighbours[other]
        members[first_bus[bus]].append(bus)
    return list(members.values())


def reference_angles(grid: Network) -> dict[int, float]:
    """Return the fixed angles, in degrees.

    As in MATPOWER, every reference bus keeps its Va; here that counts from the first of its island.
    An island without one has its first bus at 0.
    """
    rows = grid.live_buses()
    fixed: dict[int, float] = {}
    for island in islands(grid):
        held = [bus for bus in island if rows[bus][mp.BUS_TYPE] == mp.REFERENCE] or island[:1]
        given = [float(rows[bus][mp.VA]) if len(rows[bus]) > mp.VA else 0.0 for bus in held]
        fixed[held[0]] = 0.0
        for bus, angle in zip(held[1:], given[1:], strict=True):
            fixed[bus] = angle - given[0]
    return fixed
