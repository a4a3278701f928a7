"""Turning the shards' pools of transfers into columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse

if TYPE_CHECKING:
    from pyomo_dr.sweep.pooling import Pools

MOST_HALVINGS = 4  # of the periods' resolution; coarser columns would make the LP's basis dense
SMALLEST = 1e-9  # of a bundle, in the port's unit


@dataclass(frozen=True)
class Bundles:
    """A *bundle* is some like pools that are all taken to the same share. It has one column."""

    sizes: Floats  # a column's value when its whole bundle is taken, in the port's unit
    moves: sparse.csc_array  # the profile of a value of 1
    activity: Floats  # the change of flows that a value of 1 makes, in the port's unit
    members: list[Ints]  # for each pool of each shard, its bundle; past the end if it has none

    @classmethod
    def none(cls, shards: int, periods: int) -> Bundles:
        """Return the bundles of shards that offer nothing."""
        members = [np.empty(0, dtype=np.int64)] * shards
        return cls(np.empty(0), sparse.csc_array((periods + 1, 0)), np.empty(0), members)

    @classmethod
    def of(cls, offers: list[Pools], periods: int, kilowatts: float, reach: float) -> Bundles:
        """Merge the shards' pools by their keys, and bundle them. `_places` explains `reach`."""
        from pyomo_dr.sweep.pooling import pooled, summed_columns
        from pyomo_dr.sweep.transfers import KEYS_PER_PAIR

        merged, (keys, sums) = pooled(
            np.concatenate([o.keys for o in offers]), np.concatenate([o.sums for o in offers])
        )
        pairs, grades = np.divmod(keys, KEYS_PER_PAIR)
        first, second = np.divmod(pairs, periods)
        places = _places(first, second, np.abs(sums[:, 0]), periods, reach)
        bundle, (_, totals) = pooled(places * KEYS_PER_PAIR + grades, sums)

        sizes = np.maximum(np.abs(totals[:, 0]), np.abs(totals[:, 1])) / kilowatts
        kept = np.flatnonzero(sizes > SMALLEST)
        position = np.full(len(sizes), len(kept))
        position[kept] = np.arange(len(kept))
        column, sizes = position[bundle], sizes[kept]

        rows = np.column_stack([first, second, np.full(len(keys), periods)])
        moves = summed_columns(sums, rows, column, shape=(periods + 1, len(kept)))
        moves.data /= np.repeat(sizes, np.diff(moves.indptr))
        activity = (np.abs(totals[kept, 0]) + np.abs(totals[kept, 1])) / sizes / kilowatts
        ends = np.cumsum([len(offer.keys) for offer in offers])
        return cls(sizes, moves, activity, np.split(column[merged], ends[:-1]))

    def shares(self, values: Floats) -> list[Floats]:
        """Return, by shard, the share of each pool that the columns' values take."""
        shares = np.append(values / self.sizes, 0.0)
        return [shares[pools] for pools in self.members]


def _places(first: Ints, second: Ints, sizes: Floats, periods: int, reach: float) -> Ints:
    """Return a number for each pool, which is the same for those near enough to share a column.

    A large pool keeps its exact periods, and so does one that spans fewer than `reach`. For the
    others, each doubling of the span halves how finely the periods are told apart.
    """
    halvings = np.frexp((second - first) / reach)[1].clip(0, MOST_HALVINGS)
    halvings[sizes * len(sizes) > sizes.sum()] = 0
    return ((first >> halvings) * periods + (second >> halvings)) * (MOST_HALVINGS + 1) + halvings
