"""Lazy rows: constraints that are too many to write, and are added as solutions break them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyomo_dr.arrays import Floats, Ints, placed, sparse, sparse_row_sizes
from pyomo_dr.limits import AUDIT

Key = tuple[Any, ...]


class Rows(NamedTuple):
    """The rows `matrix @ x <= most`, each with a key that tells it from its rule's others."""

    keys: list[Key]
    matrix: sparse.csr_array
    most: Floats

    @classmethod
    def joined(cls, parts: Sequence[Rows], width: int) -> Rows:
        """Put any number of sets of rows over so many variables one below the other."""
        matrix = sparse.vstack([sparse.csr_array((0, width)), *(p.matrix for p in parts)], "csr")
        keys = [key for part in parts for key in part.keys]
        return cls(keys, matrix, np.concatenate([[], *(part.most for part in parts)]))

    def take(self, which: Ints) -> Rows:
        """Return some of the rows."""
        return Rows([self.keys[i] for i in which.tolist()], self.matrix[which], self.most[which])


class Rule(Protocol):
    """A family of rows over some variables, whose values `x` are given as a flat array."""

    def broken(self, x: Floats) -> Rows:
        """Return rows that the values break, if they break any. The worst few will do."""

    def invented(self, x: Floats) -> Floats:
        """Return a weight for each variable that may be above its true value, and otherwise 0.

        This is for a rule whose inequalities stand for equations, as with losses. Charging for the
        variables by these weights brings them down.
        """


@dataclass(frozen=True)
class LazyRows:
    """The lazy rows of one program. Each of `rules` comes with the columns of its variables.

    A column's value times its `units` is what the rules see. The rows `found` so far are in those
    terms too, so scaled copies of the program share them. Their keys begin with the rule's number.
    """

    rules: Sequence[tuple[Rule, Ints]]
    units: Floats
    found: list[Rows] = field(default_factory=list)

    def broken(self, values: Floats) -> Rows:
        """Return the rows that some values of the columns break, by more than a solver would."""
        x, parts = values[: len(self.units)] * self.units, []
        for number, (rule, columns) in enumerate(self.rules):
            keys, matrix, most = rule.broken(x[columns])
            keys = [(number, *key) for key in keys]
            parts.append(Rows(keys, placed(matrix, columns, len(x)), most))
        rows = Rows.joined(parts, len(x))
        return rows.take(np.flatnonzero(rows.matrix @ x - rows.most > AUDIT * self.sizes(rows)))

    def invented(self, values: Floats) -> Floats:
        """Return a weight above 0 for each column that is a loss above its true value, else 0."""
        x, weights = values[: len(self.units)] * self.units, np.zeros(len(self.units))
        for rule, columns in self.rules:
            np.add.at(weights, columns, rule.invented(x[columns]))
        return weights

    def sizes(self, rows: Rows) -> Floats:
        """Return each row's largest entry, on the program's columns."""
        return sparse_row_sizes(rows.matrix @ sparse.diags_array(self.units))

    @property
    def rows(self) -> Rows:
        """All the rows that have been found, in the order in which they were."""
        return Rows.joined(self.found, len(self.units))

    def by_rule(self, duals: Floats) -> Iterator[tuple[Rows, Floats]]:
        """Yield each rule's rows over its own variables, with their part of the `duals`."""
        rows = self.rows
        numbers, duals = np.array([key[0] for key in rows.keys]), padded(duals, len(rows.keys))
        for number, (_, columns) in enumerate(self.rules):
            keys, matrix, most = rows.take(of_rule := np.flatnonzero(numbers == number))
            yield Rows([key[1:] for key in keys], matrix[:, columns], most), duals[of_rule]


def padded(duals: Floats, rows: int) -> Floats:
    """Return the duals of an earlier solve, with 0 for the rows that were added since."""
    return np.pad(duals, (0, rows - len(duals)))
