"""What MATPOWER's branch rows mean for a DC power flow, in MW and degrees."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pyomo_dr.arrays import Floats
from pyomo_dr.opf import network as mp

Range = tuple[float, float]
UNLIMITED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Branch:
    """`flow = susceptance * (angle[start] - angle[end] - shift)`, within both ranges.

    The susceptance is infinite without impedance. An angle limit is folded into `flow_range`
    wherever it can be, since a bound solves faster than a row; `angle_range` is what remains.
    """

    start: int
    end: int
    susceptance: float
    shift: float
    flow_range: Range
    angle_range: Range

    @classmethod
    def from_row(cls, row: Floats, base_mva: float, law: str) -> Branch:
        """Read a row under one of `build_dcopf`'s susceptance laws."""
        r, x = float(row[mp.BR_R]), float(row[mp.BR_X])
        if law == "series":
            b, shift = x / (r * r + x * x) if r or x else math.inf, 0.0
        else:
            b, shift = 1 / (x * float(row[mp.TAP] or 1)) if x else math.inf, float(row[mp.SHIFT])
        b *= math.radians(base_mva)  # with angles in radians, large grids' LPs scale badly
        rate = float(row[mp.RATE_A]) or math.inf
        flows, angles = (-rate, rate), _angle_limits(row)
        if 0 < abs(b) < math.inf and angles[0] <= angles[1]:
            least, most = sorted(b * (angle - shift) for angle in angles)
            if max(least, -rate) <= min(most, rate):
                flows, angles = (max(least, -rate), min(most, rate)), UNLIMITED
        return cls(int(row[mp.F_BUS]), int(row[mp.T_BUS]), b, shift, flows, angles)


def _angle_limits(row: Floats) -> Range:
    """Return a branch's limits on its angle difference. Two zeros, or ±360°, mean no limit."""
    low, high = row[mp.ANGMIN : mp.ANGMAX + 1].tolist() if len(row) > mp.ANGMAX else (0, 0)
    if low == high == 0:
        return UNLIMITED
    return low if low > -360 else -math.inf, high if high < 360 else math.inf
