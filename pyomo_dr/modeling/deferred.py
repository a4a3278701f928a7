"""Constraints that are built when something first looks at them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import IndexedConstraint


class DeferredRows(IndexedConstraint):
    """An ordinary indexed constraint, whose rows come from `relations()`, by index.

    `solve` never reads such rows, and they could cost more than the solve itself. Pyomo reaches a
    component's rows only through `_data`, so that is where they are built: for any solver, writer,
    transformation or user alike.
    """

    _relations: Callable[[], Mapping[Any, Any]] | None = None  # until the rows are built

    def __init__(self, relations: Callable[[], Mapping[Any, Any]]) -> None:
        self._rows: dict[Any, Any] = {}
        self._as_built: dict[Any, Any] = {}
        super().__init__(pyo.Any)
        self._relations = relations

    @property
    def is_built(self) -> bool:
        """Whether anything has looked at the rows."""
        return self._relations is None

    def edited(self) -> list[Any]:
        """Return the rows that were changed or added after they were built."""
        return [row for i, row in self._rows.items() if row.expr is not self._as_built.get(i)]

    def write(self, relations: Mapping[Any, Any]) -> None:
        """Add rows that count as built. They take the place of any that are not built yet."""
        self._relations = None
        for index, relation in relations.items():
            self[index] = relation
            self._as_built[index] = self._rows[index].expr

    def activate(self) -> None:
        """Activate the constraint, without building its rows."""
        self._active = True
        for row in self._rows.values():
            row.activate()

    def deactivate(self) -> None:
        """Deactivate the constraint, without building its rows."""
        self._active = False
        for row in self._rows.values():
            row.deactivate()

    def _create_objects_for_deepcopy(self, memo: Any, components: list[Any]) -> Any:
        """Let a model be cloned without building the rows."""
        parent = IndexedConstraint if self.is_built else Component
        return parent._create_objects_for_deepcopy(self, memo, components)

    @property
    def _data(self) -> dict[Any, Any]:
        if (relations := self._relations) is not None:
            try:
                self.write(relations())
            except BaseException:  # an interruption must not leave half of the rows
                self._rows, self._relations = {}, relations
                raise
            if not self._active:
                self.deactivate()
        return self._rows

    @_data.setter
    def _data(self, rows: dict[Any, Any]) -> None:
        self._rows = rows
