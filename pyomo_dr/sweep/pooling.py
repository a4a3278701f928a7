"""Summing the rows that have the same key, in a time that is linear in their number."""

from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.jit import kernel


class Pools(NamedTuple):
    """Distinct keys, in the order in which they first appear, and the sum of each one's rows."""

    keys: Ints
    sums: Floats


def pooled(keys: Ints, rows: Floats) -> tuple[Ints, Pools]:
    """Return the number of each row's pool, and the pools."""
    # NumPy, unlike Numba, asks the system for large pages, which makes random access far quicker.
    table = np.zeros(2 ** (2 * len(keys)).bit_length(), dtype=np.int32)
    numbers, distinct = np.empty(len(keys), dtype=np.int32), np.empty_like(keys)
    count = _number(keys, table, numbers, distinct)
    sums = np.zeros((count, rows.shape[1]))
    _add(rows, numbers, sums)
    return numbers, Pools(distinct[:count].copy(), sums)


def summed_columns(
    entries: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]
) -> "sparse.csc_array":
    """Return the matrix in which each `entries[i, j]` is added at `rows[i, j]` and `columns[i]`.

    The column just past the last is left out. SciPy would sort the entries, which takes far longer.
    """
    data, indices = np.zeros(entries.size), np.empty(entries.size, dtype=np.int32)
    starts = np.zeros(shape[1] + 1, dtype=np.int32)
    _fill_columns(entries, rows, columns, np.full(shape[0], -1), data, indices, starts)
    return sparse.csc_array((data[: starts[-1]], indices[: starts[-1]], starts), shape=shape)


@kernel
def _number(keys: Ints, table: Ints, numbers: Ints, distinct: Ints) -> int:
    """Fill in the keys' `numbers` and the `distinct` keys, and return how many of those there are.

    The hash `table` has a power of 2 places, each with a number plus 1, or 0 if it is free.
    """
    count, last = 0, len(table) - 1
    for n, key in enumerate(keys):
        place = np.int64(np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & last
        while table[place] and distinct[table[place] - 1] != key:
            place = (place + 1) & last
        if not table[place]:
            distinct[count], count = key, count + 1
            table[place] = count
        numbers[n] = table[place] - 1
    return count


@kernel
def _add(rows: Floats, numbers: Ints, sums: Floats) -> None:
    for n, number in enumerate(numbers):
        for column in range(rows.shape[1]):
            sums[number, column] += rows[n, column]


@kernel
def _fill_columns(
    entries: Floats,
    rows: Ints,
    columns: Ints,
    places: Ints,
    data: Floats,
    indices: Ints,
    starts: Ints,
) -> None:
    """Fill in a CSC matrix. `places` has, for each row, where in `data` its latest entry is."""
    last, previous = np.full(len(starts), -1), np.empty_like(columns)  # a list for each column
    for i, column in enumerate(columns):
        previous[i], last[column] = last[column], i
    used = 0
    for column in range(len(starts) - 1):
        i = last[column]
        while i >= 0:
            for j, row in enumerate(rows[i]):
                if entries[i, j]:
                    if places[row] < starts[column]:
                        places[row], indices[used], used = used, row, used + 1
                    data[places[row]] += entries[i, j]
            i = previous[i]
        starts[column + 1] = used
