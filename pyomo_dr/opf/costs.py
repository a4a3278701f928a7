"""Convex costs from MATPOWER's cost rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InputError

PIECEWISE, POLYNOMIAL = 1, 2
PRINTED = 1e-4  # a dent, relative to the cost's range, that rounding in a file can explain


@dataclass(frozen=True)
class Cost:
    """`quadratic * p**2 + max(slope * p + intercept)` over `lines`, in $/h for p in MW."""

    quadratic: float
    lines: list[tuple[float, float]]


def read_cost(name: str, row: Floats) -> Cost:
    """Convert one cost row, whatever its padding; refuse it, as `name`'s, if it is not convex."""
    if len(row) < 4 or row[0] not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"{name}: a cost row starts with model 1 or 2, startup, shutdown and n")
    count = row[3] * (2 if row[0] == PIECEWISE else 1)
    if (
        not 0 <= count <= len(row) - 4
        or row[3] % 1
        or not np.isfinite(row[4 : 4 + int(count)]).all()
    ):
        raise InputError(f"{name}: its cost row has n = {row[3]:g}, but not that many values")
    values = row[4 : 4 + int(count)]
    return _piecewise(name, values) if row[0] == PIECEWISE else _polynomial(name, values)


def _polynomial(name: str, coefficients: Floats) -> Cost:
    if coefficients[:-3].any():
        raise InputError(f"{name}: its cost has a degree above 2, which a DC-OPF cannot hold")
    quadratic, slope, constant = [0.0, 0.0, 0.0, *coefficients.tolist()][-3:]
    if quadratic < 0:
        raise InputError(f"{name}: its cost is not convex (quadratic coefficient {quadratic:g})")
    return Cost(quadratic, [(slope, constant)])


def _piecewise(name: str, values: Floats) -> Cost:
    points = values.reshape(-1, 2)
    points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]  # a repeat adds nothing
    power, cost = points.T
    if len(power) == 0 or (np.diff(power) <= 0).any():
        raise InputError(f"{name}: the points of its piecewise cost must rise in power")
    if len(power) == 1:
        return Cost(0.0, [(0.0, float(cost[0]))])
    slopes = np.diff(cost) / np.diff(power)
    intercepts = cost[:-1] - slopes * power[:-1]
    dent = (np.outer(power, slopes) + intercepts).max(axis=1) - cost
    if dent.max() > PRINTED * np.ptp(cost) + 1e-12 * np.abs(cost).max():
        at = int(np.diff(slopes).argmin())
        raise InputError(
            f"{name}: its cost is not convex; at {power[at + 1]:g} MW the slope falls from "
            f"{slopes[at]:g} to {slopes[at + 1]:g} $/MWh"
        )
    return Cost(0.0, list(zip(slopes.tolist(), intercepts.tolist(), strict=True)))
