"""Writing an inner bid on a block, so that any solver's dispatch of it can be delivered."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_dr.geometry.hull import VertexHull
from pyomo_dr.geometry.virtual_batteries import VirtualBatteries
from pyomo_dr.limits import SMALL_COEFFICIENT
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.program import indexed_rows, products

COMPONENTS = ("weight", "convexity", "charge", "discharge", "energy", "balance")


def define_hull(block: Any, hull: VertexHull) -> None:
    """Add a `weight` for each profile, and the rows `convexity`, `total` and `total_cost`."""
    mix = hull.projection(block.name)
    block.weight = pyo.Var(range(mix.power.shape[1]), bounds=(0, None))
    weights = list(block.weight.values())
    totals = products(mix.program.matrix, weights)
    block.convexity = indexed_rows({i: total == 1 for i, total in enumerate(totals)})
    size = np.abs(mix.power.data).max(initial=0.0) or 1.0
    profiles = mix.power / size
    profiles.data[np.abs(profiles.data) <= SMALL_COEFFICIENT] = 0.0
    profiles.eliminate_zeros()
    block.define_total(products(profiles, weights), block.kilowatts / size)
    if hull.costs is not None:
        block.total_cost = pyo.Constraint(expr=block.cost == products(hull.costs[None], weights)[0])


def define_batteries(block: Any, bid: VirtualBatteries) -> None:
    """Add `charge`, `discharge`, `energy` and `balance` by battery and period, and the totals."""
    equations = Equations()
    power, (cost,) = equations.define(
        block, *bid.formulate(equations, block.kilowatts), by_load=True
    )
    block.define_total(power, 1.0)
    if bid.priced:
        block.total_cost = pyo.Constraint(expr=block.cost == cost)
