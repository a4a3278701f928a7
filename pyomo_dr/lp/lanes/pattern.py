"""The symbolic factorisation that all the LPs of one sparsity pattern share."""

from __future__ import annotations

import heapq
from collections import defaultdict
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Ints

# With more multiply-adds than this for each entry of the matrix, a pattern does not suit the lanes.
MOST_WORK = 40


class Pattern(NamedTuple):
    """Where a matrix A has entries, and the multiply-adds that factorise `A·D·A' = L·P·L'`.

    The *factor* holds the pivots P by row, and then the entries of L below its diagonal.

    rows, columns: those of each entry of A.
    order: the rows in the order of their elimination.
    products: for each term of `A·D·A'`, its place in the factor, its two entries and its column.
    below: the row and the column of each entry of L, in that order of columns.
    updates: for each term of an elimination, the place that it changes and the two that it takes.
    ends: for each row in `order`, where its entries of `below` end, and its `updates`.
    """

    rows: Ints
    columns: Ints
    order: Ints
    products: Ints
    below: Ints
    updates: Ints
    ends: Ints


def pattern_of(rows: Ints, columns: Ints, height: int) -> Pattern | None:
    """Return the pattern of a matrix with these entries, or None if its factor would fill up."""
    return _analysed(rows.astype(np.int64).tobytes(), columns.astype(np.int64).tobytes(), height)


@lru_cache(maxsize=32)
def _analysed(row_bytes: bytes, column_bytes: bytes, height: int) -> Pattern | None:
    """Do the work of `pattern_of`, for indices given as bytes so that the cache can hash them."""
    rows, columns = (np.frombuffer(data, np.int64).tolist() for data in (row_bytes, column_bytes))
    by_column = defaultdict(list)
    for entry, column in enumerate(columns):
        by_column[column].append(entry)
    budget = MOST_WORK * len(rows) - sum(len(entries) ** 2 for entries in by_column.values()) // 2
    cliques = [{rows[entry] for entry in entries} for entries in by_column.values()]
    if budget < 0 or (eliminated := _minimum_degree(cliques, height, budget)) is None:
        return None
    below = [(i, j) for j, others in eliminated for i in others]
    places = {(j, j): j for j in range(height)}
    for place, (i, j) in enumerate(below, height):
        places[i, j] = places[j, i] = place
    products = [
        (places[rows[p], rows[q]], p, q, column)
        for column, entries in by_column.items()
        for p, q in combinations_with_replacement(entries, 2)
    ]
    updates = [
        (places[i, k], places[i, j], places[k, j])
        for j, others in eliminated
        for i, k in combinations_with_replacement(others, 2)
    ]
    sizes = np.array([len(others) for _, others in eliminated], dtype=np.int64)
    ends = np.stack([sizes, sizes * (sizes + 1) // 2], axis=1).cumsum(axis=0)
    tables = np.reshape(products, (-1, 4)), np.reshape(below, (-1, 2)), np.reshape(updates, (-1, 3))
    arrays = rows, columns, [j for j, _ in eliminated], *tables, ends
    return Pattern(*(np.array(array, dtype=np.uint32) for array in arrays))  # type: ignore[arg-type]


def _minimum_degree(
    cliques: list[set[int]], height: int, budget: int
) -> list[tuple[int, list[int]]] | None:
    """Eliminate the row with the fewest neighbours, again and again. Return each with those.

    The rows of a clique are neighbours. Give up once that takes more multiply-adds than the budget.
    """
    neighbours: dict[int, set[int]] = {row: set() for row in range(height)}
    for clique in cliques:
        for row in clique:
            neighbours[row] |= clique - {row}
    queue, eliminated = sorted((len(adjacent), row) for row, adjacent in neighbours.items()), []
    while queue:
        degree, row = heapq.heappop(queue)
        if row not in neighbours or degree != len(neighbours[row]):
            continue
        if (budget := budget - degree * (degree + 1) // 2) < 0:
            return None
        others = neighbours.pop(row)
        eliminated.append((row, sorted(others)))
        for other in others:
            neighbours[other] |= others
            neighbours[other] -= {other, row}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return eliminated
