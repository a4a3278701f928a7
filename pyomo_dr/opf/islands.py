"""A grid's islands: their reference angles, and what they lack when the DC-OPF is infeasible."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from pyomo.core.base.block import BlockData

from pyomo_dr.errors import listing
from pyomo_dr.opf import network as mp
from pyomo_dr.opf.network import Network


def islands(grid: Network) -> list[list[int]]:
    """Return the buses of each part of the grid that AC branches join, in the table's order."""
    buses = grid.live_buses()
    neighbours = defaultdict(list)
    for row in grid.in_service("branch").values():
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
        stated = [float(rows[bus][mp.VA]) if len(rows[bus]) > mp.VA else 0.0 for bus in held]
        fixed[held[0]] = 0.0
        for bus, angle in zip(held[1:], stated[1:], strict=True):
            fixed[bus] = angle - stated[0]
    return fixed


def describe_misses(model: BlockData, misses: list[tuple[Any, float]]) -> str:
    """Say where and when power is lacking or left over, given the MW that each balance lacks."""
    parts = islands(model.grid)
    island_of = {bus: number for number, island in enumerate(parts) for bus in island}
    gathered: dict[tuple[int, int, bool], dict[int, float]] = defaultdict(dict)
    for row, megawatts in misses:
        bus, period = row.index()
        gathered[period, island_of[bus], megawatts > 0][bus] = abs(megawatts)
    texts = []
    for (period, island, lacks), by_bus in sorted(gathered.items()):
        place = f"the island of bus {listing(parts[island])}" if len(parts) > 1 else "the grid"
        amount = f"{sum(by_bus.values()):.6g} MW"
        verdict = f"lacks {amount}" if lacks else f"has {amount} too much"
        texts.append(f"in period {period} {place} {verdict} (for one, at bus {listing(by_bus, 3)})")
    remedy = (
        "shed_cost= lets load be shed" if misses[0][1] > 0 else "relax_pmin= lets units go to 0"
    )
    return f"{listing(texts, 3)}; {remedy}"
