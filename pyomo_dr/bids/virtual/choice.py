"""Choosing the prototypes of each battery, for the most gain to a sample of the loads."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.bids.virtual.prototypes import Prototypes
from pyomo_dr.bids.virtual.tubes import Tubes

REVISIONS = 3  # passes in which each battery is chosen anew, given all the others
NO_GAIN = 1e-9  # share of the best prototype's gain below which another is not worth adding


def choose(loads: Tubes, weights: Floats, prototypes: Prototypes, count: int) -> list[Ints]:
    """Return for each of up to `count` batteries the numbers of the prototypes that make it up.

    `loads` is a sample, in which each stands for `weights` loads. Batteries are chosen one by one,
    as if a load could hold only one prototype in each stay.
    """
    gains = sparse.csc_array(weights[:, None] * prototypes.fits(loads)[1])
    offered = np.repeat(np.arange(gains.shape[1]), np.diff(gains.indptr))
    stays = loads.stays[gains.indices, prototypes.spans[offered, 0]]
    least = NO_GAIN * gains.sum(axis=0).max()
    batteries = [np.empty(0, dtype=np.int64)] * min(count, gains.shape[1])
    for number in list(range(len(batteries))) * (1 + REVISIONS):
        others = np.isin(
            offered, np.concatenate([[], *batteries[:number], *batteries[number + 1 :]])
        )
        so_far = np.zeros(stays.max(initial=0) + 1)
        np.maximum.at(so_far, stays[others], gains.data[others])
        added = np.bincount(offered, (gains.data - so_far[stays]).clip(min=0.0), gains.shape[1])
        batteries[number] = _best_battery(np.where(added > least, added, 0.0), prototypes)
    return [battery for battery in batteries if len(battery)]


def _best_battery(gains: Floats, prototypes: Prototypes) -> Ints:
    """Return the one prototype, or the several that take turns, whose gains add up to most.

    This is weighted interval scheduling, in which one that cannot share takes all the periods.
    """
    periods = len(prototypes.prices)
    spans = np.where(prototypes.can_share[:, None], prototypes.spans, [0, periods])
    totals = np.zeros(periods + 1)  # of the best choice that ends by each period's start
    choices: list[list[int]] = [[]]
    for stop in range(1, periods + 1):
        totals[stop], best = totals[stop - 1], choices[-1]
        if len(ending := np.flatnonzero((spans[:, 1] == stop) & (gains > 0))):
            with_each = totals[spans[ending, 0]] + gains[ending]
            if with_each.max() > totals[stop]:
                q = int(ending[with_each.argmax()])
                totals[stop], best = with_each.max(), [*choices[spans[q, 0]], q]
        choices.append(best)
    return np.array(choices[-1], dtype=np.int64)
