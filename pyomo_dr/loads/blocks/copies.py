"""The notes by which a model knows what each PyomoLoad has copied from it.

Unlike a reference from the load, a note follows its model through `clone` and `pickle`, and keeps
the model from going wherever the load does.
"""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables, replace_expressions

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InputError


class Copy(NamedTuple):
    """What one PyomoLoad took from a model: `variables` and `constraints`.

    `columns` has the place of each of those variables in the load's LP.
    """

    variables: list[Any]
    columns: list[int]
    constraints: list[Any]


def note_copy(variables: list[Any], constraints: list[Any], source: Any) -> str:
    """Note on each model what a load took from it, and return the load's token."""
    token, roots = uuid.uuid4().hex, [variable.model() for variable in variables]
    for root in {id(root): root for root in roots if root is not None}.values():
        columns = [j for j, its_root in enumerate(roots) if its_root is root]
        taken = Copy(
            [variables[j] for j in columns], columns, constraints if source is root else []
        )
        root._pyomo_dr_copied = {**copied_from(root), token: taken}
    return token


def copied_from(model: BlockData) -> dict[Hashable, Copy]:
    """Return what each PyomoLoad took from a model, by its token."""
    return getattr(model, "_pyomo_dr_copied", {})


def evaluate(asked: Any, name: str, token: Hashable, values: Floats) -> Any:
    """Return a variable or an expression of a load's block, at the `values` of its LP's columns.

    An indexed component or a dict of them gives a Series, and a list gives an array.
    """
    by_variable: dict[int, float] = {}

    def of_variable(variable: Any) -> float:
        if id(variable) not in by_variable and (copied := copied_from(variable.model()).get(token)):
            by_variable.update(
                zip(map(id, copied.variables), values[copied.columns].tolist(), strict=True)
            )
        if id(variable) not in by_variable and not variable.fixed:
            raise InputError(f"{variable.name} is in no constraint, power or cost of {name}")
        return by_variable.get(id(variable), variable.value)

    def of_one(expression: Any) -> float:
        if not (isinstance(expression, Real) or hasattr(expression, "is_numeric_type")):
            raise InputError(
                f"variable must be a Pyomo variable or expression; got {expression!r:.40}"
            )
        numbers = {id(v): of_variable(v) for v in identify_variables(expression)}
        return float(pyo.value(replace_expressions(expression, numbers)))

    if isinstance(asked, Mapping) or (hasattr(asked, "is_indexed") and asked.is_indexed()):
        import pandas as pd

        return pd.Series({index: of_one(one) for index, one in asked.items()}, dtype=float)
    if isinstance(asked, list | tuple):
        return np.array([of_one(one) for one in asked])
    return of_one(asked)
