"""The rows that loads bring to an outer bid, and ways to make such rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, sparse


@dataclass(frozen=True)
class BidRows:
    """The rows that some loads' constraints suggest for an outer bid.

    fixed: rows that the bid should have as they are.
    rates: for each load, the share of its state that is left after a mean period. Each rate stands
        for the cumulative rows that leak at that rate, so that a fleet can merge similar ones.
    staggered: whether the loads' stays differ, so that cumulative rows tighten their sum although
        no single load has such a row.
    counts: how many loads each rate stands for.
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
