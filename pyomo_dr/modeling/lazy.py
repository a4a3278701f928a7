"""Constraints of a Pyomo model that `solve` adds only as its solutions break them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InputError
from pyomo_dr.lp.lazy import Key, Rows
from pyomo_dr.lp.program import products
from pyomo_dr.modeling.deferred import DeferredRows


class ModelRule(ABC):
    """A family of lazy rows over some of a model's `variables`.

    Its methods take the values `x` of those variables, in their order.
    """

    variables: list[Any]

    @abstractmethod
    def broken(self, x: Floats) -> Rows:
        """Return rows that the values break, if they break any."""

    def invented(self, x: Floats) -> Floats:
        """Return a weight above 0 for each loss that may be higher than its flows cause, else 0."""
        return np.zeros(len(x))

    @abstractmethod
    def in_full(self) -> Mapping[Key, Any]:
        """Return the whole family as Pyomo relations by index, for a solver that needs them all."""

    def relations(self, rows: Rows) -> dict[Key, Any]:
        """Return some of the rows as Pyomo relations by index."""
        sides = zip(
            rows.keys, products(rows.matrix, self.variables), rows.most.tolist(), strict=True
        )
        return {key: (None, body, most) for key, body, most in sides}

    def values(self) -> Floats:
        """Return the values that the variables hold, with NaN for none."""
        return np.array([variable.value for variable in self.variables], dtype=float)


class Priced(NamedTuple):
    """The `rows` of a rule that a solve needed, their `duals`, and its final `values`."""

    rows: Rows
    duals: Floats
    values: Floats


class LazyConstraint(DeferredRows):
    """A constraint whose rows `solve` takes from a rule, as they are needed.

    Any other solver that reads it gets the rule in full; or, after `tighten`, the rows that were
    needed then.
    """

    def __init__(self, rule: ModelRule) -> None:
        super().__init__(rule.in_full)
        self.lazy_rule = rule
        self.priced: Priced | None = None

    def check_unedited(self) -> None:
        """Refuse rows that were changed one by one, since the rule would not know."""
        if self.is_built and (self.edited() or not all(row.active for row in self.values())):
            raise InputError(
                f"rows of {self.name} were changed or deactivated, but solve takes them from a "
                "rule; deactivate all of it, or build the model anew"
            )

    def latest(self) -> Priced | None:
        """Return what `solve` found, unless the model has had another solution since."""
        fresh = self.priced and np.array_equal(self.priced.values, self.lazy_rule.values())
        return self.priced if fresh else None


class LazyRow(NamedTuple):
    """One row of a lazy constraint, which answers to its name as Pyomo's own rows do."""

    component: LazyConstraint
    key: Key

    @property
    def name(self) -> str:
        """The constraint's name, with the row's index."""
        return f"{self.component.name}[{','.join(map(str, self.key))}]"

    def parent_component(self) -> LazyConstraint:
        """Return the constraint."""
        return self.component

    def index(self) -> Key:  # type: ignore[override]
        """Return the row's index."""
        return self.key


def lazy_constraints(model: BlockData) -> list[LazyConstraint]:
    """Return a model's active lazy constraints."""
    active = model.component_objects(pyo.Constraint, active=True)
    return [constraint for constraint in active if isinstance(constraint, LazyConstraint)]
