"""Putting a block's power into a model that was built without it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import EqualityExpression, identify_variables, is_fixed
from pyomo.repn import generate_standard_repn

from pyomo_dr.arrays import as_list, as_positive
from pyomo_dr.errors import InputError, check_choice
from pyomo_dr.modeling.block import DemandResponseData


def add_to_balance(
    block: DemandResponseData, balance: Any, *, demand_side: str | None = None, scale: float = 1.0
) -> None:
    """Add a block's power as demand to the balances of a model that was built without it.

    Nothing is changed unless every period can be.

    Parameters
    ----------
    block : DemandResponse
        One block.
    balance : indexed Constraint or Expression, list, dict or function
        The balance of each period. They are matched to the periods by position, or a function is
        called with each member of the block's `time`. An Expression is taken for a net injection,
        and has the power subtracted.
    demand_side : {"left", "right"}, optional
        The side on which demand stands in `print(constraint.expr)`. It can be left out for
        `supply >= demand`, and for an equality of supply with a positive constant. A fixed variable
        could be either, so there the objective must show that the other side costs.
    scale : float, default 1
        A factor on the power, such as 0.01 for a model in per unit of 100 MW.

    Raises
    ------
    InputError
        If there is not one balance for each period, or the side of the demand is not clear.

    Examples
    --------
    >>> model = pyo.ConcreteModel()
    >>> model.supply = pyo.Var(range(2))
    >>> model.balance = pyo.Constraint(range(2), rule=lambda m, t: m.supply[t] == 5)
    >>> model.flex = dr.DemandResponse(loads=dr.examples.batteries(dr.Horizon(2), 3))
    >>> dr.add_to_balance(model.flex, model.balance)
    >>> print(model.balance[0].expr)
    supply[0]  ==  5 + flex.power[0]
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
        targets = as_list("balance", balance)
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


def _evident_side(relations: list[ConstraintData]) -> str:
    """Return the side of some balances that holds the demand, or refuse if it is not evident.

    A wrong guess would silently turn the loads into generators.
    """
    equalities = [row for row in relations if isinstance(row.expr, EqualityExpression)]
    found, slopes = set(), _objective_slopes(equalities[0]) if equalities else {}
    leanings: set[float] = set()  # of the objective, as the sides facing a constant grow
    proof_needed = False
    for relation in relations:
        if not isinstance(relation.expr, EqualityExpression):
            found.add("left")  # Pyomo stores a >= b as b <= a
            continue
        sides = relation.expr.args
        for side, constant, other in zip(("left", "right"), sides, sides[::-1], strict=True):
            if is_fixed(constant) and (value := pyo.value(constant)):
                found.add(side if value > 0 else "unclear")
                proof_needed |= bool(list(identify_variables(constant, include_fixed=True)))
                terms = generate_standard_repn(other, quadratic=False)
                pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
                leanings |= {np.sign(factor * slopes.get(id(v), 0.0)) for factor, v in pairs}
    # A side that only ever earns is a sale, so what faces it is supply.
    if 1 not in leanings and (proof_needed or -1 in leanings):
        found.add("unclear")
    if relations and found not in ({"left"}, {"right"}):
        raise InputError(
            f"which side of {relations[0].name} holds the demand? It reads "
            f"{relations[0].expr!s:.200}; pass demand_side='left' or 'right'"
        )
    return next(iter(found), "right")


def _objective_slopes(relation: ConstraintData) -> dict[int, float]:
    """Return by `id` the cost of each variable in the model's objective, as far as it is linear."""
    slopes = {}
    for objective in relation.model().component_data_objects(pyo.Objective, active=True):
        terms = generate_standard_repn(objective.expr, quadratic=False)
        for cost, variable in zip(terms.linear_coefs, terms.linear_vars, strict=True):
            slopes[id(variable)] = int(objective.sense) * cost
    return slopes


def _with_demand(target: Any, demand: Any, side: str) -> Any:
    if target.ctype is pyo.Expression:
        return target.expr - demand
    left, right = target.expr.args
    left, right = (left + demand, right) if side == "left" else (left, right + demand)
    return left == right if isinstance(target.expr, EqualityExpression) else left <= right
