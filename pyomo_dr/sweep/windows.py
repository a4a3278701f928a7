"""Sparse rows as windows, so that a row costs its own length and not the horizon's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse


@dataclass(frozen=True)
class Windows:
    """Rows of similar length: `rows[m]` begins in period `starts[m]`, and those ascend.

    `positions` are the rows' numbers in the matrix that they came from.
    """

    positions: Ints
    starts: Ints
    rows: Floats

    def matrix(self, periods: int) -> sparse.csr_array:
        """Return the rows over all of a horizon's periods."""
        row, offset = np.nonzero(self.rows)
        entries = self.rows[row, offset], (row, self.starts[row] + offset)
        return sparse.csr_array(entries, shape=(len(self.rows), periods))


def as_windows(matrix: sparse.csr_array) -> list[Windows]:
    """Gather the rows of a matrix, none of them empty, by their length up to a power of two."""
    starts = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1]).astype(np.int64)
    lengths = np.maximum.reduceat(matrix.indices, matrix.indptr[:-1]) + 1 - starts
    classes = np.ceil(np.log2(lengths))
    gathered = []
    for size in np.unique(classes):
        positions = np.flatnonzero(classes == size)
        positions = positions[np.argsort(starts[positions], kind="stable")]
        entries = matrix[positions].tocoo()
        rows = np.zeros((len(positions), lengths[positions].max()))
        rows[entries.row, entries.col - starts[positions][entries.row]] = entries.data
        gathered.append(Windows(positions, starts[positions], rows))
    return gathered
