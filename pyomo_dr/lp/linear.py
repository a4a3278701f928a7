"""Vectors of linear expressions, and the cells of loads and periods that they run over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, Ints, ranges, sparse

NOWHERE = -1  # the place of an entry that is left out


@dataclass(frozen=True)
class Linear:
    """A vector of linear expressions in some variables `z`, with NumPy's `+`, `-` and `*`.

    It is `constant`, with `factors[k] * z[columns[k]]` added to entry `entries[k]` for each `k`.
    """

    constant: Floats
    entries: Ints
    columns: Ints
    factors: Floats

    __array_ufunc__ = None  # so that `array * linear` comes here

    @classmethod
    def of(cls, constant: Floats) -> Linear:
        """Return expressions without variables."""
        none = np.empty(0, dtype=np.int64)
        return cls(constant, none, none, np.empty(0))

    @classmethod
    def joined(cls, parts: Sequence[Linear]) -> Linear:
        """Put any number of vectors end to end."""
        parts = [cls.of(np.empty(0)), *parts]
        starts = np.cumsum([0, *map(len, parts)])
        return cls(
            np.concatenate([part.constant for part in parts]),
            np.concatenate([p.entries + start for p, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.factors for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Linear | ArrayLike) -> Linear:
        if not isinstance(other, Linear):
            return Linear(self.constant + np.asarray(other), *self._terms)
        terms = map(np.concatenate, zip(self._terms, other._terms, strict=True))
        return Linear(self.constant + other.constant, *terms)

    def __mul__(self, other: ArrayLike) -> Linear:
        by = np.asarray(other)
        factors = self.factors * (by[self.entries] if by.ndim else by)
        return Linear(self.constant * by, self.entries, self.columns, factors)

    def __sub__(self, other: Linear | Floats | float) -> Linear:
        return self + other * -1.0

    def __rsub__(self, other: Floats | float) -> Linear:
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__

    def moved(self, places: Ints, size: int) -> Linear:
        """Return a vector of length `size`, with each entry `i` added at `places[i]`.

        An entry whose place is NOWHERE is left out.
        """
        stays, entries = places != NOWHERE, places[self.entries]
        constant = np.bincount(places[stays], self.constant[stays], size).astype(float)
        kept = entries != NOWHERE
        return Linear(constant, entries[kept], self.columns[kept], self.factors[kept])

    def where(self, wanted: Bools) -> Linear:
        """Return the entries that a mask marks."""
        return self.moved(np.where(wanted, np.cumsum(wanted) - 1, NOWHERE), int(wanted.sum()))

    def times(self, matrix: Any) -> Linear:
        """Return `matrix @ self`, for a sparse matrix."""
        product = sparse.coo_array(matrix @ self.matrix(int(self.columns.max(initial=0)) + 1))
        return Linear(matrix @ self.constant, product.row, product.col, product.data)

    def matrix(self, width: int) -> sparse.csr_array:
        """Return the factors, with a row for each entry."""
        matrix = sparse.csr_array((self.factors, (self.entries, self.columns)), (len(self), width))
        matrix.eliminate_zeros()
        return matrix

    def slopes(self, width: int) -> Floats:
        """Return the factor of each variable in the sum of all the entries."""
        return np.bincount(self.columns, self.factors, width).astype(float)

    def value(self, z: Floats) -> Floats:
        """Return the entries at some values of the variables."""
        return self.constant + np.bincount(self.entries, self.factors * z[self.columns], len(self))

    @property
    def _terms(self) -> tuple[Any, Any, Any]:
        return self.entries, self.columns, self.factors


@dataclass(frozen=True)
class Cells:
    """Some entries of a table with a row for each load and a column for each period.

    Cell `j` is period `periods[j]` of load `loads[j]`, in the table's order. A *table* of
    expressions has all its entries, row after row.
    """

    shape: tuple[int, int]
    loads: Ints
    periods: Ints

    @classmethod
    def between(cls, first: Ints, stop: Ints, periods: int) -> Cells:
        """Return each load's periods from its `first` to before its `stop`."""
        loads = np.repeat(np.arange(len(first)), stop - first)
        return cls((len(first), periods), loads, ranges(first, stop - first))

    @classmethod
    def all(cls, loads: int, periods: int) -> Cells:
        """Return a whole table."""
        return cls.between(np.zeros(loads, dtype=np.int64), np.full(loads, periods), periods)

    def __len__(self) -> int:
        return len(self.loads)

    @cached_property
    def first(self) -> Bools:
        """Whether each cell is its load's first."""
        return np.diff(self.loads, prepend=-1) != 0

    @cached_property
    def last(self) -> Bools:
        """Whether each cell is its load's last."""
        return np.diff(self.loads, append=-1) != 0

    def where(self, wanted: Bools) -> Cells:
        """Return the cells that a mask marks."""
        return Cells(self.shape, self.loads[wanted], self.periods[wanted])

    def of(self, array: Floats) -> Floats:
        """Return each cell's value, from one a load or from (loads or 1, periods or 1)."""
        if array.ndim == 1:
            return array[self.loads]
        by_load, by_period = (int(size > 1) for size in array.shape)
        return array[self.loads * by_load, self.periods * by_period]

    def at_end(self, by_load: Floats, otherwise: float) -> Floats:
        """Return each load's value in its last cell, and another in the rest."""
        return np.where(self.last, self.of(by_load), otherwise)

    def before(self, values: Linear, start: Floats | None) -> Linear:
        """Return for each cell the value in the one before it.

        A load's first cell gets its `start`; or if that is None, the value in its last.
        """
        following = np.arange(1, len(self) + 1)
        following[self.last] = np.flatnonzero(self.first) if start is None else NOWHERE
        moved = values.moved(following, len(self))
        return moved if start is None else moved + self.first * self.of(start)

    def total(self, values: Linear) -> Linear:
        """Return for each load the sum of its cells' expressions."""
        return values.moved(self.loads, self.shape[0])

    def table(self, values: Linear) -> Linear:
        """Return the values as a table, with 0 outside the cells."""
        return values.moved(self._places, self.shape[0] * self.shape[1])

    def pick(self, table: Linear) -> Linear:
        """Return the cells' entries of a table."""
        places = np.full(len(table), NOWHERE)
        places[self._places] = np.arange(len(self))
        return table.moved(places, len(self))

    def array(self, values: Floats) -> Floats:
        """Return one number a cell as an array (loads, periods), with 0 outside the cells."""
        array = np.zeros(self.shape)
        array[self.loads, self.periods] = values
        return array

    @property
    def _places(self) -> Ints:
        return self.loads * self.shape[1] + self.periods
