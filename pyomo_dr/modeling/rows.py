"""Rows over a fleet's profile, as constraints on a block's variables."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, sparse, sparse_row_sizes
from pyomo_dr.bids.reserve import reserve_rows
from pyomo_dr.limits import SMALL_COEFFICIENT
from pyomo_dr.lp.program import products


def outer_rows(block: Any, variables: list[Any]) -> dict[int, Any]:
    """Return a block's `limits` by number: its polytope, planes below its cost, and any reserve."""
    bid, at = block.bid, block.layout
    rows, sides = bid.scaled()
    found = inequalities(block, at.rows(rows), sides, variables)
    planes = at.rows(bid.cost_slopes, cost=-1.0)
    found += inequalities(block, planes, -bid.cost_intercepts, variables, rescale=False)
    if block.calls is not None:
        found += inequalities(block, *reserve_rows(block.loads, block.calls, bid), variables)
    return dict(enumerate(found))


def inequalities(
    block: Any, rows: Any, sides: Floats, variables: list[Any] | None = None, rescale: bool = True
) -> list[Any]:
    """Return `rows @ profile <= sides` as Pyomo relations on a block's variables.

    The rows are in kW and $, and hold when all the block's loads are enrolled. With `rescale`, each
    gets a largest entry of 1, and loses the entries that solvers would drop.
    """
    units, variables = block.units(), variables or block.coordinates()
    matrix = sparse.csr_array(sparse.csr_array(rows) @ sparse.diags_array(units))[:, units > 0]
    sizes = sparse_row_sizes(matrix) if rescale else np.ones(len(sides))
    matrix.data /= np.repeat(sizes, np.diff(matrix.indptr))
    if rescale:
        matrix.data[np.abs(matrix.data) <= SMALL_COEFFICIENT] = 0.0
    if block.enrolled is not None:  # the room beyond the baseline shrinks with the share
        at_baseline = rows @ block.baseline
        of_share = sparse.csr_array(((at_baseline - sides) / sizes)[:, None])
        matrix, sides = sparse.hstack([matrix, of_share], format="csr"), at_baseline
        variables = [*variables, block.enrolled]
    matrix.eliminate_zeros()
    pairs = zip(products(matrix, variables), (sides / sizes).tolist(), strict=True)
    return [(None, body, side) for body, side in pairs]
