"""The rows that loads bring to an outer bid, and ways to make such rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, sparse


@dataclass(frozen=True)
class OwnRows:
    """The rows of some loads' constraints.

    `rates` are leak rates, one a load and for a mean period, each standing for the cumulative rows
    of that rate. Each counts for `counts` loads. `staggered` loads have no such rows, but their sum
    is far tighter with them.
    """

    fixed: sparse.csr_array
    rates: Floats = field(default_factory=lambda: np.empty(0))
    staggered: bool = False
    counts: Floats = field(default_factory=lambda: np.ones(1))


def both_signs(rows: Floats) -> Floats:
    """Return the rows and their negatives."""
    return np.vstack([rows, 0.0 - rows])


def signed_rows(*groups: Any) -> sparse.csr_array:
    """Stack each group of rows and then its negatives, as a sparse matrix."""
    matrices = map(sparse.csr_array, groups)
    return sparse.vstack([part for rows in matrices for part in (rows, -rows)], format="csr")


def unit_rows(periods: int) -> sparse.csr_array:
    """Return the rows that pick out one period each."""
    return sparse.eye_array(periods, format="csr")
