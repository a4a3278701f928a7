"""Putting a block's power into a model that was built without it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression

from pyomo_dr.arrays import as_positive
from pyomo_dr.errors import InputError, check_choice
from pyomo_dr.modeling.block import DemandResponseData


def add_to_balance(
    block: DemandResponseData, balance: Any, *, demand_side: str | None = None, scale: float = 1.0
) -> None:
    """Add `scale * block.power[t]` as demand to each period's existing balance.

    `balance` has one constraint a period: an indexed constraint or a list, matched by position,
    or a function of the block's time index. `demand_side` is the side that holds the demand,
    "left" or "right", in `print(constraint.expr)`. By default that is the right of
    `supply == demand`, and the smaller side of an inequality. A named Expression is taken for a
    net injection, and has the power subtracted.

    Nothing is changed unless every period can be.
    """
    if not isinstance(block, DemandResponseData):
        raise InputError(f"block must be one DemandResponse block; got {block!r:.60}")
    check_choice("demand_side", demand_side, (None, "left", "right"))
    scale = as_positive("scale", scale)
    targets = _one_a_period(balance, list(block.power))
    changed = [
        _with_demand(target, scale * power, demand_side)
        for target, power in zip(targets, block.power.values(), strict=True)
    ]
    for target, expression in zip(targets, changed, strict=True):
        target.set_value(expression)


def _one_a_period(balance: Any, time: list[Any]) -> list[Any]:
    if hasattr(balance, "is_indexed"):
        targets = list(balance.values()) if balance.is_indexed() else [balance]
    elif isinstance(balance, Mapping):
        targets = list(balance.values())
    elif callable(balance):
        targets = [balance(t) for t in time]
    else:
        targets = list(balance)
    if len(targets) != len(time) or len(set(map(id, targets))) != len(time):
        raise InputError(
            f"balance must have one entry for each of the {len(time)} periods, and has "
            f"{len(set(map(id, targets)))}; for one bus, pass lambda t: model.balance[bus, t]"
        )
    return targets


def _with_demand(target: Any, demand: Any, side: str | None) -> Any:
    kind = getattr(target, "ctype", None)
    if kind is pyo.Expression:
        return target.expr - demand
    if kind is not pyo.Constraint:
        raise InputError(f"a balance must be a Constraint or an Expression; got {target!r:.60}")
    sides = list(target.expr.args)
    if len(sides) != 2:
        raise InputError(f"{target.name} has a lower and an upper limit, so no side for demand")
    side = side or ("right" if target.equality else "left")  # Pyomo stores a >= b as b <= a
    left, right = (sides[0] + demand, sides[1]) if side == "left" else (sides[0], sides[1] + demand)
    return EqualityExpression((left, right)) if target.equality else left <= right
