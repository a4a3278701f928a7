"""Laying small LPs out for the lanes: one pattern, equations only, and variables from 0 to 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.lp.lanes.pattern import Pattern, pattern_of
from pyomo_dr.lp.program import Program, value_range

SNAP = 1e-10  # share of its range within which a variable is put at its bound


class Labels(NamedTuple):
    """For each row or each column of a program, the small LP that it is in, and a key.

    `owners` has the LPs' numbers. What has the same key in two LPs should play the same part in
    them. `keys` rise with time.
    """

    owners: Ints
    keys: Ints

    def of(self, which: Ints) -> Labels:
        """Return the labels of some rows or columns."""
        return Labels(self.owners[which], self.keys[which])


@dataclass(frozen=True)
class Tables:
    """LPs as `a·x = b` with x from 0 to 1, in sets of lanes. What an LP lacks is 0.

    The program's variable `j` is `low[j] + width[j] * x.flat[places[j]]`. `used` marks the lanes
    that hold an LP, and `open_ended` the variables whose upper bound is not a true one.
    """

    pattern: Pattern
    a: Floats
    b: Floats
    open_ended: Bools
    used: Bools
    places: Ints
    low: Floats
    width: Floats

    @classmethod
    def of(cls, program: Program, columns: Labels, rows: Labels, count: int) -> Tables | None:
        """Lay out so many LPs, or return None if they cannot be boxed or factorised cheaply."""
        from pyomo_dr.lp.lanes.boxes import box
        from pyomo_dr.lp.lanes.simd import LANES

        matrix, sides = program.matrix, np.array([program.row_lower, program.row_upper])
        compressed = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        order = np.argsort(rows.keys, kind="stable")
        low, high, is_open = box(
            *compressed, sides, order, np.array([program.lower, program.upper])
        )
        if (
            not (np.isfinite(high - low).all() and (low <= high).all())
            or (sides[0] > sides[1]).any()
        ):
            return None

        # Each row that is no equation gets a variable for its slack.
        levels, slacks, open_rows = _slacks(matrix, sides, low, high, is_open > 0)
        ranged, (height, row_keys) = np.flatnonzero(slacks), _numbered(rows.keys)
        spans = np.append(high - low, slacks[ranged])
        owners = np.append(columns.owners, rows.owners[ranged])
        width, keys = _numbered(np.append(columns.keys, columns.keys.max() + 1 + row_keys[ranged]))
        of_row = np.append(np.repeat(np.arange(len(levels)), np.diff(matrix.indptr)), ranged)
        of_column = np.append(matrix.indices, len(low) + np.arange(len(ranged)))
        values = np.append(matrix.data, -np.ones(len(ranged))) * spans[of_column]
        lengths = np.sqrt(np.bincount(of_row, values**2, len(levels)))
        lengths[lengths == 0] = 1.0

        pairs = keys[of_column] * height + row_keys[of_row]
        size, entries = _numbered(pairs)
        distinct = np.empty(size, dtype=np.int64)
        distinct[entries] = pairs
        pattern = pattern_of(distinct % height, distinct // height, height) if height else None
        if pattern is None:
            return None
        sets = -(-count // LANES)

        def flat(owner: Ints, key: Ints, size: int) -> Ints:
            return (owner // LANES * size + key) * LANES + owner % LANES

        a, b = np.zeros((sets, size, LANES)), np.zeros((sets, height, LANES))
        a.ravel()[flat(rows.owners[of_row], entries, size)] = values / lengths[of_row]
        b.ravel()[flat(rows.owners, row_keys, height)] = (levels - matrix @ low) / lengths
        places = flat(owners, keys, width).astype(np.int32)
        open_ended = np.zeros((sets, width, LANES), dtype=bool)
        open_ended.ravel()[places] = np.append(is_open, open_rows[ranged])
        used = (np.arange(sets * LANES) < count).reshape(sets, LANES)
        return cls(pattern, a, b, open_ended, used, places[: len(low)], low.copy(), high - low)

    def costs(self, objectives: Floats) -> Floats:
        """Return some rows of the program's costs as those of x."""
        costs = np.zeros((len(objectives), *self.open_ended.shape))
        for table, objective in zip(costs, objectives, strict=True):
            table.ravel()[self.places] = objective * self.width
        return costs

    def values(self, x: Floats) -> Floats:
        """Return the program's variables at some x."""
        shares = x.ravel()[self.places]
        shares[shares < SNAP], shares[np.abs(shares - 1) < SNAP] = 0.0, 1.0
        return self.low + self.width * shares

    def program(self, which: int, lane: int) -> Program:
        """Return the LP in one lane of one set, without the upper bounds that are not true."""
        rows, columns, b = self.pattern.rows, self.pattern.columns, self.b[which, :, lane]
        upper = np.where(self.open_ended[which, :, lane], np.inf, 1.0)
        matrix = sparse.csr_array((self.a[which, :, lane], (rows, columns)), (len(b), len(upper)))
        matrix.eliminate_zeros()
        return Program(matrix, b, b, np.zeros(len(upper)), upper)


def _slacks(
    matrix: sparse.csr_array, sides: Floats, low: Floats, high: Floats, is_open: Bools
) -> tuple[Floats, Floats, Bools]:
    """Write each row as `matrix @ z = level + span * x`, with x from 0 to 1.

    Return the levels, the spans, and where x = 1 is no true limit: that of a row with one side,
    which has a variable that `is_open`.
    """
    least, most = value_range(matrix, low, high)
    spare, has_open = 0.1 * (most - least), abs(matrix) @ is_open > 0
    within = np.array([least - spare, most + spare]).clip(*sides)
    least, most = np.where(has_open & np.isfinite(sides), sides, within)
    from_above = np.isinf(sides[0])
    spans = np.where(from_above, least - most, most - least)
    return np.where(from_above, most, least), spans, has_open & np.isinf(sides).any(axis=0)


def _numbered(keys: Ints) -> tuple[int, Ints]:
    """Return how many distinct keys there are, and each one's rank among those."""
    if keys.max(initial=0) > 4 * len(keys):
        distinct, ranks = np.unique(keys, return_inverse=True)
        return len(distinct), ranks
    ranks = np.cumsum(np.bincount(keys, minlength=1) > 0)
    return int(ranks[-1]), ranks[keys] - 1
