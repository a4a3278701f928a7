"""Finding identical loads, which are then answered for once and get one schedule."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_dr.arrays import Floats, Ints


def find_twins(arguments: Sequence[Sequence[Floats]], counts: Sequence[int]) -> Ints:
    """Return for each load the position of the first load that is identical to it.

    The loads are those of several objects, end to end, and `counts` has each object's length.
    `arguments` has, for each argument, a list of each object's array.
    """
    if len(counts) > 1:
        differing = (arrays for arrays in arguments if not _is_one_number(arrays))
        return _first_alike([_labels(arrays, counts) for arrays in differing], sum(counts))
    varying = [array for (array,) in arguments if len(array) == counts[0] and array.strides[0]]
    found = _first_alike([array for array in varying if array.size == counts[0]], counts[0])
    # Most loads differ in a value that does not vary in time, so compare those values first.
    return found if (found == np.arange(counts[0])).all() else _first_alike(varying, counts[0])


def _is_one_number(arrays: Sequence[Floats]) -> bool:
    return all(array.size == 1 for array in arrays) and len({a.tobytes() for a in arrays}) == 1


def _labels(arrays: Sequence[Floats], counts: Sequence[int]) -> Floats:
    """Return a number for each load, the same for those with the same value of one argument."""
    tables = [(array if array.strides[0] else array[:1]) for array in arrays]
    tables = [table.reshape(len(table), -1) for table in tables]
    width = max(table.shape[1] for table in tables)
    rows = np.vstack([np.broadcast_to(table, (len(table), width)) for table in tables])
    labels = np.split(_first_alike([rows], len(rows)), np.cumsum([len(t) for t in tables[:-1]]))
    return np.concatenate([*map(np.broadcast_to, labels, counts)], dtype=float)


def _first_alike(arrays: Sequence[Floats], count: int) -> Ints:
    """Return for each of `count` rows the first that is the same in all the arrays."""
    tables = [array.reshape(count, -1).view(np.uint64) for array in arrays]
    digest = np.zeros(count, dtype=np.uint64)
    for table in tables:
        for column in table.T:
            digest = (digest ^ column) * np.uint64(0x9E3779B97F4A7C15)
            digest ^= digest >> np.uint64(32)
    itself = np.arange(count)
    if np.diff(np.sort(digest)).all():
        return itself
    _, first, inverse = np.unique(digest, return_index=True, return_inverse=True)
    same = np.ones(count, dtype=bool)  # a shared digest is only a strong hint
    for table in tables:
        same &= (table == table[first[inverse]]).all(axis=1)
    return np.where(same, first[inverse], itself)
