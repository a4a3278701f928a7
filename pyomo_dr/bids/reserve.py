"""Outer rows for reserve: they hold for every plan and reserve that the loads can deliver."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats, sparse
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.limits import LONG_HORIZON
from pyomo_dr.loads.bid_rows import signed_rows, unit_rows
from pyomo_dr.loads.reserve import Calls


def reserve_rows(fleet: Fleet, calls: Calls, outer: Polytope) -> tuple[sparse.csr_array, Floats]:
    """Return `rows` and `sides` with `rows @ profile <= sides`, in the coordinates with reserve.

    Up to the end of a call, the called power is the start of a feasible profile. So each row of the
    `outer` polytope holds with the worst call that ends in that row's last period, and so do the
    limits on power. On a short horizon, each period also gets the most reserve that it can have.
    """
    oracle, (own_rows, own_sides), (low, high) = (
        oracle_of(fleet, calls),
        outer.scaled(),
        fleet.bounds(),
    )
    at = oracle.coordinates
    on_power = sparse.vstack([own_rows, signed_rows(unit_rows(at.periods))], format="csr")
    limits, entries = np.concatenate([own_sides, high, -low]), on_power.tocoo()
    last = np.zeros(len(limits), dtype=np.int64)
    np.maximum.at(last, entries.row, entries.col)
    in_call = entries.col >= calls.starts[last[entries.row]]
    rows, sides = [], []
    for sign, first in (-1.0, at.reserves.start), (1.0, at.reserves.start + at.periods):
        pushed = in_call & (sign * entries.data > 0)
        places = entries.row[pushed], first + entries.col[pushed]
        called = sparse.csr_array((sign * entries.data[pushed], places), (len(limits), at.size))
        changed = np.unique(places[0])
        rows.append((at.rows(on_power) + called)[changed])
        sides.append(limits[changed])
    if at.periods <= LONG_HORIZON:
        each = np.eye(at.size)[at.reserves]
        rows.append(sparse.csr_array(each))
        sides.append(oracle.worth(each))
    return sparse.vstack(rows, format="csr"), np.concatenate(sides)
