"""What MATPOWER's branch rows mean for a DC power flow."""

from __future__ import annotations

import math

from pyomo_dr.arrays import Floats
from pyomo_dr.opf import network as mp
from pyomo_dr.opf.network import Network


def branch_law(row: Floats, susceptance: str) -> tuple[float, float]:
    """Return the susceptance per unit, infinite without impedance, and the shift in degrees."""
    r, x = float(row[mp.BR_R]), float(row[mp.BR_X])
    if susceptance == "series":
        return (x / (r * r + x * x) if r or x else math.inf), 0.0
    tap = float(row[mp.TAP]) or 1.0
    return (1 / (x * tap) if x else math.inf), float(row[mp.SHIFT])


def angle_limits(row: Floats) -> tuple[float, float]:
    """Return the limits on the angle difference, in degrees. 0/0 and ±360° mean none."""
    low, high = row[mp.ANGMIN : mp.ANGMAX + 1] if len(row) > mp.ANGMAX else (0, 0)
    if low == high == 0:
        return -math.inf, math.inf
    return (
        float(low) if low > -360 else -math.inf,
        float(high) if high < 360 else math.inf,
    )


def reference_buses(grid: Network) -> list[int]:
    """Return one bus of each island: its first reference bus, or failing that its first bus."""
    neighbours: dict[int, list[int]] = {bus: [] for bus in grid.live_buses()}
    for row in grid.in_service("branch").values():
        start, end = int(row[mp.F_BUS]), int(row[mp.T_BUS])
        neighbours[start].append(end)
        neighbours[end].append(start)
    rows = grid.live_buses()
    references = []
    for bus in sorted(rows, key=lambda b: bool(rows[b][mp.BUS_TYPE] != mp.REFERENCE)):
        if bus in neighbours:
            references.append(bus)
            reached = [bus]
            while reached:
                reached += neighbours.pop(reached.pop(), [])
    return references
