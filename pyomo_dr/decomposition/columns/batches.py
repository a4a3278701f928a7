"""Making one LP of alike shards, whichever fleets they are from.

A feeder has hundreds of fleets with a few loads of each kind. To build their LP shard by shard
would take a third as long as to solve it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.decomposition.columns.base import Delivery
from pyomo_dr.decomposition.linking import Link, Linking
from pyomo_dr.fleet.layout import Shards
from pyomo_dr.fleet.shards import ChainShard, LpShard
from pyomo_dr.limits import NO_SHARE

WHOLE = (
    64.0  # the value that stands for an enrolled share of 1, near a load's own variables in size
)


class Piece(NamedTuple):
    """A shard, and its loads' positions in the fleet of the `link`."""

    link: Link
    shard: ChainShard | LpShard
    positions: Ints


class Batch:
    """Some pieces as one `program`, in whose variables `z` their profiles are linear.

    The profiles at `z = 0` are the `offsets`. Where a share is enrolled, `z` is that share of the
    loads' variables. Its last entry is then the share itself, which is at WHOLE for all.
    """

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.pieces, self.links = pieces, [piece.link for piece in pieces]
        self._block, self.enrolment = self.links[0].block, self.links[0].block.enrolment
        self._shard = _joined([piece.shard for piece in pieces])
        self._lp = self._shard.direct_lp(self._block.kilowatts)
        self._sizes = np.array([len(piece.positions) for piece in pieces])
        self.program = self._lp.program
        self._profiles, offset = self._lp.totals(self._sizes)
        if self.enrolment is not None:
            self.program = self.program.times_a_share(WHOLE)
            self._profiles, offset = _times_the_share(self._profiles, offset), 0 * offset
        self.offsets = offset.reshape(len(pieces), -1)

    def entries(self, linking: Linking) -> sparse.csc_array:
        """Return the matrix of `z` in the linking rows."""
        each_entry = sparse.eye_array(self.offsets.shape[1], format="csc")
        return linking.entries(self.links, [each_entry] * len(self.links)) @ self._profiles

    def activity(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """Return the matrix, the baseline and the weights of the loads' `Activity`, over `z`."""
        matrix, baseline, kilowatts = self._shard.activity(self._lp)
        if self.enrolment is not None:
            matrix, baseline = _times_the_share(matrix, -baseline), 0 * baseline
        return matrix, baseline, kilowatts / self._block.kilowatts

    def deliveries(self, values: Floats) -> list[Delivery]:
        """Return what each piece does at some values of `z`."""
        profiles = (self._profiles @ values).reshape(self.offsets.shape) + self.offsets
        solved = _Solved(self, values)
        return [
            Delivery(piece.link, profiles[i], partial(solved.schedules, i))
            for i, piece in enumerate(self.pieces)
        ]

    def schedules(self, values: Floats) -> list[Floats]:
        """Return for each piece its loads' entries that are in kW."""
        share = 1.0 if self.enrolment is None else values[-1] / WHOLE
        if share < NO_SHARE:
            at = self._block.coordinates
            table = at.vector(self._shard.baselines())[:, at.kilowatts]
        else:
            table = self._lp.schedules(values[: len(self._lp.program.lower)] / share)
        return np.split(table, np.cumsum(self._sizes)[:-1])


@dataclass
class _Solved:
    """A batch at some values. Its schedules are worked out once, when a piece first needs them."""

    batch: Batch
    values: Floats

    @cached_property
    def _by_piece(self) -> list[Floats]:
        return self.batch.schedules(self.values)

    def schedules(self, piece: int) -> list[tuple[Ints, Floats]]:
        return [(self.batch.pieces[piece].positions, self._by_piece[piece])]


def in_batches(parts: Sequence[tuple[Link, Shards]]) -> list[Batch]:
    """Return some fleets' shards as batches. Chains of one form, unit and enrolment go together."""
    alike: dict[Hashable, list[Piece]] = defaultdict(list)
    for link, shards in parts:
        block = link.block
        for shard, positions in zip(shards.shards, shards.positions, strict=True):
            form = shard.chain.form() if isinstance(shard, ChainShard) else object()
            key = form, block.coordinates, block.kilowatts, block.enrolment and link
            alike[key].append(Piece(link, shard, positions))
    return [Batch(pieces) for pieces in alike.values()]


def _joined(shards: Sequence[ChainShard | LpShard]) -> ChainShard | LpShard:
    chains = [shard for shard in shards if isinstance(shard, ChainShard)]
    return ChainShard.joined(chains) if len(chains) > 1 else shards[0]


def _times_the_share(matrix: sparse.csr_array, constants: Floats) -> sparse.csr_array:
    """Turn the constants of `matrix @ z + constants` into a last column, which is the share's."""
    return sparse.hstack([matrix, sparse.csr_array(constants[:, None] / WHOLE)], format="csr")
