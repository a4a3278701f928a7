"""Constraints that are built when something first looks at them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.constraint import IndexedConstraint


class LazyRows(IndexedConstraint):
    """An ordinary indexed constraint, numbered from 0, whose rows come from `relations()`.

    `solve` never reads a fleet's outer rows, and for a small fleet they would cost more than the
    solve itself. Pyomo reaches a component's rows only through `_data`, so that is where they are
    built: for any solver, writer, transformation or user alike.
    """

    _relations: Callable[[], list[Any]] | None = None  # until the rows are built

    def __init__(self, relations: Callable[[], list[Any]]) -> None:
        self._rows: dict[int, Any] = {}
        self._as_built: list[Any] = []
        super().__init__(pyo.Any)
        self._relations = relations

    @property
    def is_built(self) -> bool:
        """Whether anything has looked at the rows."""
        return self._relations is None

    def edited(self) -> list[Any]:
        """Return the rows that were changed or added after they were built."""
        built = dict(enumerate(self._as_built))
        return [row for i, row in self._rows.items() if row.expr is not built.get(i)]

    @property
    def _data(self) -> dict[int, Any]:
        if self._relations is not None:
            relations, self._relations = self._relations, None
            try:
                for i, relation in enumerate(relations()):
                    self[i] = relation
                self._as_built = [row.expr for row in self._rows.values()]
            except BaseException:  # an interruption must not leave half of the rows
                self._rows, self._relations = {}, relations
                raise
        return self._rows

    @_data.setter
    def _data(self, rows: dict[int, Any]) -> None:
        self._rows = rows
