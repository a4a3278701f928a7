"""A pandapower net's costs as MATPOWER's `gencost`.

pandapower's own conversion gives a load's square and constant the wrong sign, does not mirror a
load's piecewise cost, and drops constants beside any piecewise one. So the costs are converted
here.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InputError, listing
from pyomo_dr.opf.costs import PIECEWISE, POLYNOMIAL
from pyomo_dr.opf.pandapower_elements import CONSUMERS

Element = tuple[str, Any]  # a table's name, and an index in it
FREE = [POLYNOMIAL, 0, 0, 2, 0.0, 0.0]


def cost_table(net: Any, generators: Sequence[Element], fixed: int) -> Floats:
    """Return a cost row for each of `generators`, and then `fixed` more rows that cost nothing."""
    by_element: dict[Element, list[float]] = {}
    for element, row in _rows(net):
        if by_element.setdefault(element, row) is not row:
            raise InputError(f"{element[0]} {element[1]} has more than one cost")
    rows = [by_element.get(element, FREE) for element in generators] + [FREE] * fixed
    width = max(map(len, rows), default=len(FREE))
    return np.array([row + [0.0] * (width - len(row)) for row in rows], dtype=float)


def cost_doubts(net: Any, generators: Collection[Element]) -> Iterator[str]:
    """Yield a message for each sort of cost that is not taken as it stands."""
    priced = dict(_rows(net))
    if not priced:
        yield "the net has no poly_cost or pwl_cost, so all its power is free"
    in_service = [(t, i) for t, i in priced if t in net and net[t].in_service.get(i, True)]
    if unused := [f"{t} {i}" for t, i in in_service if (t, i) not in generators]:
        yield f"the cost of {listing(unused)} does not count, since the OPF does not set its power"
    costs = net.poly_cost
    turned = costs[costs.et.isin(CONSUMERS) & (costs.cp2_eur_per_mw2 < 0)]
    if names := [f"{t} {i}" for t, i in zip(turned.et, turned.element, strict=True)]:
        yield (
            f"the square in the cost of {listing(names)} is negative, which is not convex; its "
            "sign is turned, as in rundcopp"
        )


def _rows(net: Any) -> Iterator[tuple[Element, list[float]]]:
    """Yield each element with its cost row for active power, as one of the power it gives."""
    for cost in net.poly_cost.itertuples():
        square, slope = cost.cp2_eur_per_mw2, cost.cp1_eur_per_mw
        if cost.et in CONSUMERS:
            square, slope = abs(square), -slope
        yield (cost.et, cost.element), [POLYNOMIAL, 0, 0, 3, square, slope, cost.cp0_eur]
    for cost in net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples():
        starts, ends, slopes = np.array(cost.points, dtype=float).T
        if (starts[1:] != ends[:-1]).any():
            raise InputError(f"the pieces of the cost of {cost.et} {cost.element} leave a gap")
        power = np.append(starts[0], ends)
        money = np.cumsum([starts[0] * slopes[0], *(ends - starts) * slopes])
        points = np.c_[-power, money][::-1] if cost.et in CONSUMERS else np.c_[power, money]
        yield (cost.et, cost.element), [PIECEWISE, 0, 0, len(points), *points.ravel()]
