"""Turning the shards' pools of transfers into columns.

A long horizon has very many pairs of periods, and so very many small pools. Those that span a long
time share a column with their neighbours, which keeps the master small.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyomo_dr.arrays import Floats, Ints, placed, sparse
from pyomo_dr.fleet.coordinates import Coordinates

if TYPE_CHECKING:
    from pyomo_dr.sweep.transfers import Offer

EXACT_SPAN = 4  # a pool between periods that are less far apart has a column of its own
MOST_HALVINGS = 4  # of the periods' resolution; coarser columns would make the LP's basis dense
SMALLEST = 1e-9  # a smaller bundle gets no column; in the fleet's unit of power


@dataclass(frozen=True)
class Bundles:
    """A *bundle* is some like pools that are all taken to the same share. It has one column."""

    sizes: Floats  # a column's value when its whole bundle is taken, in the fleet's unit
    moves: sparse.csc_array  # the profile of a value of 1
    activity: Floats  # the change of flows that a value of 1 makes, in the fleet's unit
    members: list[Ints]  # for each pool of each shard, its bundle; past the end if it has none

    @classmethod
    def none(cls, shards: int, at: Coordinates) -> Bundles:
        """Return the bundles of shards that offer nothing."""
        members = [np.empty(0, dtype=np.int64)] * shards
        return cls(np.empty(0), sparse.csc_array((at.size, 0)), np.empty(0), members)

    @classmethod
    def of(cls, offers: list[Offer], at: Coordinates, kilowatts: float, bundle: bool) -> Bundles:
        """Merge the shards' pools by their keys, and if `bundle` those of near periods too."""
        from pyomo_dr.sweep.pooling import pooled, summed_columns
        from pyomo_dr.sweep.transfers import KEYS_PER_PAIR

        merged, (keys, sums) = pooled(
            np.concatenate([o.keys for o in offers]), np.concatenate([o.sums for o in offers])
        )
        pairs, grades = np.divmod(keys, KEYS_PER_PAIR)
        first, second = np.divmod(pairs, at.periods)
        places = _places(first, second, np.abs(sums[:, 0]), at.periods) if bundle else pairs
        of_pool, (_, totals) = pooled(places * KEYS_PER_PAIR + grades, sums)

        sizes = np.maximum(np.abs(totals[:, 0]), np.abs(totals[:, 1])) / kilowatts
        kept = np.flatnonzero(sizes > SMALLEST)
        position = np.full(len(sizes), len(kept))
        position[kept] = np.arange(len(kept))
        column, sizes = position[of_pool], sizes[kept]

        rows = np.column_stack([first, second, np.full(len(keys), at.cost)])
        moves = summed_columns(sums, rows, column, shape=(at.size, len(kept)))
        if at.reserve:
            moves += _reserve_moves(offers, column[merged], at, len(kept))
        moves.data /= np.repeat(sizes, np.diff(moves.indptr))
        activity = (np.abs(totals[kept, 0]) + np.abs(totals[kept, 1])) / sizes / kilowatts
        ends = np.cumsum([len(offer.keys) for offer in offers])
        return cls(sizes, moves, activity, np.split(column[merged], ends[:-1]))

    def shares(self, values: Floats) -> list[Floats]:
        """Return, by shard, the share of each pool that the columns' values take."""
        shares = np.append(values / self.sizes, 0.0)
        return [shares[pools] for pools in self.members]


def _reserve_moves(
    offers: list[Offer], columns: Ints, at: Coordinates, count: int
) -> sparse.csc_array:
    """Add up the pools' changes of reserve for each of `count` columns.

    `columns` has each pool's column, or `count` for a pool that has none.
    """
    width = 2 * at.periods
    parts = [
        sparse.csr_array((len(o.keys), width)) if o.reserve is None else o.reserve for o in offers
    ]
    entries = np.ones(len(columns)), (columns, np.arange(len(columns)))
    summed = sparse.csr_array(entries, shape=(count + 1, len(columns)))[:count] @ sparse.vstack(
        parts
    )
    return placed(summed, np.arange(at.size)[at.reserves], at.size).T


def _places(first: Ints, second: Ints, sizes: Floats, periods: int) -> Ints:
    """Return a number for each pool, which is the same for those near enough to share a column.

    A large pool keeps its exact periods, and so does one that spans less than `EXACT_SPAN`. For
    the others, each doubling of the span halves how finely the periods are told apart.
    """
    halvings = np.frexp((second - first) / EXACT_SPAN)[1].clip(0, MOST_HALVINGS)
    halvings[sizes * len(sizes) > sizes.sum()] = 0
    return ((first >> halvings) * periods + (second >> halvings)) * (MOST_HALVINGS + 1) + halvings
