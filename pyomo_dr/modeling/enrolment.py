"""A block's enrolled share: checking it, and writing loads that are multiplied by it."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_dr.arrays import Floats, sparse
from pyomo_dr.errors import InputError
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.loads.base import Loads, as_one_lp
from pyomo_dr.lp.program import products


def share_variable(block: BlockData, fleet: Fleet | None, given: Any) -> VarData:
    """Return the variable of a block's share. A number becomes the fixed variable `block.share`."""
    if fleet is None or fleet.uncertain:
        what = "a bid" if fleet is None else "a FirmFleet"
        raise InputError(f"{block.name}: enrolled needs loads with a known baseline, not {what}")
    if isinstance(given, Real) and not isinstance(given, bool):
        block.share = pyo.Var()
        block.share.fix(float(given))
        given = block.share
    if not isinstance(given, VarData):
        raise InputError(
            f"{block.name}: enrolled must be a number or one variable; got {given!s:.60}"
        )
    check_share(block.name, given)
    return given


def check_share(name: str, share: VarData) -> None:
    """Refuse a share that can be outside 0 to 1."""
    low, high = (share.value, share.value) if share.fixed else share.bounds
    if low is None or high is None or not 0 <= low <= high <= 1:
        found = f"is {low}" if share.fixed else f"{share.name} has the bounds {low} and {high}"
        raise InputError(f"{name}: the enrolled share must be from 0 to 1, but {found}")


def baseline_profile(fleet: Fleet, at: Coordinates) -> Floats:
    """Return the profile of loads that are not enrolled: their baseline, and no reserve."""
    oracle = oracle_of(fleet)
    return at.vector(
        oracle.baseline[oracle.coordinates.power], oracle.baseline[oracle.coordinates.cost]
    )


def define_share_of(
    device: BlockData, loads: Loads, i: int, share: VarData, at: Coordinates
) -> None:
    """Write `share` times load `i` on a block, as its `power`, `cost`, and any `up` and `down`."""
    lp = as_one_lp([loads._take(np.array([i]))], at.reserve)
    z = lp.program.times_a_share().define(device)
    device.same_share = pyo.Constraint(expr=z[-1] == share)
    profile = products(sparse.hstack([lp.power, sparse.csr_array(lp.offset[:, None])]), z)
    device.cost = pyo.Expression(expr=profile.pop(at.cost))
    for start, name in zip(
        range(0, len(profile), at.periods), ("power", "up", "down"), strict=False
    ):
        entries = dict(enumerate(profile[start : start + at.periods]))
        device.add_component(name, pyo.Expression(range(at.periods), rule=entries))
