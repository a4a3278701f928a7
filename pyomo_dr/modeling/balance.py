"""Putting a block's power into a model that was built without it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, is_fixed

from pyomo_dr.arrays import as_positive
from pyomo_dr.errors import InputError, check_choice
from pyomo_dr.modeling.block import DemandResponseData


def add_to_balance(
    block: DemandResponseData, balance: Any, *, demand_side: str | None = None, scale: float = 1.0
) -> None:
    """Add `scale * block.power[t]` as demand to each period's existing balance.

    `balance` has one constraint a period: an indexed constraint or a list, matched by position,
    or a function of the block's time index. A named Expression is taken for a net injection,
    and has the power subtracted.

    `demand_side`, "left" or "right" in `print(constraint.expr)`, is where the demand stands. It
    can be left out for `supply >= demand`, and for an equality with a positive constant side.

    Nothing is changed unless every period can be.
    """
    if not isinstance(block, DemandResponseData):
        raise InputError(f"block must be one DemandResponse block; got {block!r:.60}")
    check_choice("demand_side", demand_side, (None, "left", "right"))
    scale = as_positive("scale", scale)
    targets = _one_a_period(balance, list(block.power))
    relations = [
        _checked(target)
        for target in targets
        if getattr(target, "ctype", None) is not pyo.Expression
    ]
    side = demand_side or _evident_side(relations)
    changed = [
        _with_demand(target, scale * power, side)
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


def _checked(target: Any) -> Any:
    if getattr(target, "ctype", None) is not pyo.Constraint:
        raise InputError(f"a balance must be a Constraint or an Expression; got {target!r:.60}")
    if len(target.expr.args) != 2:
        raise InputError(f"{target.name} has a lower and an upper limit, so no side for demand")
    return target


def _evident_side(relations: list[Any]) -> str:
    """Refuse to guess: the wrong side would silently turn the loads into generators."""
    found = set()
    for relation in relations:
        if not isinstance(relation.expr, EqualityExpression):
            found.add("left")  # Pyomo stores a >= b as b <= a
            continue
        for side, expression in zip(("left", "right"), relation.expr.args, strict=True):
            if is_fixed(expression) and (value := pyo.value(expression)):
                found.add(side if value > 0 else "unclear")
    if relations and found not in ({"left"}, {"right"}):
        raise InputError(
            f"which side of {relations[0].name} holds the demand? It reads "
            f"{relations[0].expr!s:.200}; pass demand_side='left' or 'right'"
        )
    return next(iter(found), "right")


def _with_demand(target: Any, demand: Any, side: str) -> Any:
    if target.ctype is pyo.Expression:
        return target.expr - demand
    left, right = target.expr.args
    left, right = (left + demand, right) if side == "left" else (left, right + demand)
    return left == right if isinstance(target.expr, EqualityExpression) else left <= right
