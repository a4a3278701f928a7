"""Choosing the rows of an outer polytope."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from pyomo_dr.arrays import Floats, first_of_each, ranges, row_sizes, sparse
from pyomo_dr.bids.tight import windows
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.geometry.bid import check_size
from pyomo_dr.limits import SMALL_COEFFICIENT
from pyomo_dr.loads.bid_rows import BidRows, both_signs, signed_rows

FORGOTTEN = 0.01  # share of a leaky state that is too little to need a longer window


def choose_rows(fleet: Fleet, choice: str) -> Floats:
    """Return the distinct rows, up to positive scaling, of one of `aggregate`'s named choices."""
    periods, name = fleet.periods, f"aggregate(rows={choice!r})"
    check_size(name, 2 * periods, periods)
    parts, by_kind = [], defaultdict(list)
    for member in fleet.parts:
        suggested = member._bid_rows()
        parts.append(suggested.fixed.toarray())
        by_kind[type(member)].append(_counted_rates(suggested, choice != "union"))
    kinds = [np.hstack(of_kind) for of_kind in by_kind.values()]
    rates = np.unique(
        np.concatenate([k[0] if choice == "union" else shared_rates(*k) for k in kinds])
    )
    parts = [distinct_rows(np.vstack(parts))]
    count = len(parts[0]) + 2 * periods * len(rates)
    check_size(name, count + periods**2 if choice == "windows" else count, periods)
    weights = fleet.time.weights
    parts += [both_signs(cumulative_rows(rate, periods, weights)) for rate in rates[::-1]]
    if choice == "windows":
        parts.append(both_signs(windows(periods, periods) * weights))
    return distinct_rows(np.vstack(parts))


def long_rows(fleet: Fleet) -> sparse.csr_array:
    """Return the default rows of a long horizon, whose entries grow about as the periods do.

    Cumulative rows would fill half of a square matrix, so windows stand in for them.
    """
    parts, by_kind = [], defaultdict(list)
    for member in fleet.parts:
        suggested = member._sparse_bid_rows()
        parts.append(suggested.fixed)
        by_kind[type(member)].append(_counted_rates(suggested, True))
    rates = set()
    for kind, counts in map(np.hstack, by_kind.values()):
        parts_of_kind = (part for part in (kind < 1, kind == 1) if part.any())
        rates |= {float(np.average(kind[part], weights=counts[part])) for part in parts_of_kind}
    parts += [signed_rows(window_rows(rate, fleet.time.weights)) for rate in sorted(rates)]
    return _distinct_sparse(sparse.vstack(parts, format="csr"))


def window_rows(rate: float, weights: Floats) -> sparse.csr_array:
    """Return a leaky state's change over windows of 2, 4, 8, ... periods that overlap by half.

    The windows grow until one covers the horizon, or until most of the state leaks away in one.
    """
    levels: list[sparse.csr_array] = []
    length, periods, ages = 1, len(weights), weights.cumsum()
    while not levels or (length < periods and rate**length > FORGOTTEN):
        length *= 2
        starts = np.arange(0, max(1, periods - length // 2), length // 2)
        lengths = np.minimum(length, periods - starts)
        columns = ranges(starts, lengths)
        values = weights[columns] * rate ** (
            np.repeat(ages[starts + lengths - 1], lengths) - ages[columns]
        )
        values[values <= SMALL_COEFFICIENT] = 0.0
        entries = values, columns, np.concatenate([[0], np.cumsum(lengths)])
        levels.append(sparse.csr_array(entries, shape=(len(starts), periods)))
    return sparse.vstack(levels, format="csr")


def cumulative_rows(rate: float, periods: int, weights: Floats | None = None) -> Floats:
    """Return the rows that give a leaky state: `sum(rate**(t - s) * x[s] for s <= t)`.

    On uneven steps, a period counts as `weights` mean ones, in its energy and in its leak.
    """
    weights = np.ones(periods) if weights is None else weights
    ages = weights.cumsum()
    return np.tril(weights * rate ** np.abs(np.subtract.outer(ages, ages)))


def banded_rows(rate: float, periods: int) -> sparse.csr_array:
    """Return `cumulative_rows` without the weights that solvers drop, which keeps them sparse.

    A row then misses at most SMALL_COEFFICIENT of an earlier state.
    """
    weights = rate ** np.arange(periods, dtype=float)
    weights = weights[weights > SMALL_COEFFICIENT]
    check_size("a battery's rows", 2 * periods, len(weights))
    ages = np.arange(len(weights))
    return sparse.diags_array(weights, offsets=-ages, shape=(periods, periods), format="csr")


def shared_rates(rates: Floats, counts: Floats) -> Floats:
    """Return a few leak rates that stand in for all those of one kind of load.

    They are the means of all the rates, of the lowest third and of the highest, weighted by
    `counts`. Loads that do not leak at all keep their own rate, 1.
    """
    order = np.argsort(rates)[: np.count_nonzero(rates < 1)]
    leaky, weights, means = rates[order], counts[order], []
    third = min(math.ceil(weights.sum() / 3), weights.sum())
    for way, wanted in ((1, third), (1, np.inf), (-1, third)) if len(leaky) else ():
        taken = np.diff(weights[::way].cumsum().clip(max=wanted), prepend=0.0)
        group = leaky[::way][taken > 0]
        means.append(np.clip(np.average(group, weights=taken[taken > 0]), group.min(), group.max()))
    return np.array(means if len(leaky) == len(rates) else [*means, 1.0])


def _counted_rates(suggested: BidRows, with_staggered: bool) -> Floats:
    """Return some loads' leak rates as one row, and how many loads have each as another."""
    if suggested.staggered and with_staggered:
        return np.ones((2, 1))
    return np.array([suggested.rates, np.broadcast_to(suggested.counts, len(suggested.rates))])


def distinct_rows(rows: Floats) -> Floats:
    """Drop the rows of zeros, and those that are a positive multiple of an earlier one."""
    rows = rows[rows.any(axis=1)]
    return rows[first_of_each(rows / row_sizes(rows)[:, None])]


def _distinct_sparse(rows: sparse.csr_array) -> sparse.csr_array:
    rows.eliminate_zeros()
    rows.sort_indices()
    seen: dict[tuple[bytes, bytes], int] = {}
    for i, (start, stop) in enumerate(pairwise(rows.indptr.tolist())):
        if stop > start:
            seen.setdefault(
                (rows.indices[start:stop].tobytes(), rows.data[start:stop].tobytes()), i
            )
    return rows[list(seen.values())]
