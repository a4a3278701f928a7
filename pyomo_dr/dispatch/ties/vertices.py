"""Tying many LP loads in by a convex mix of their best profiles, the vertices of their sum."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, row_sizes, sparse
from pyomo_dr.dispatch.ties.base import Delivery, GrowingTie, Guide, Socket
from pyomo_dr.fleet.oracle import Oracle
from pyomo_dr.fleet.shards import LpShard
from pyomo_dr.lp.engine import Answer

GROUPS = 16  # of shards that mix apart, which takes far fewer rounds at no cost in sub-solves
NO_COLUMN = -1


class VertexTie(GrowingTie):
    """A group's power is `baseline + sum(weight * (vertex - baseline))`, `sum(weight) <= 1`.

    Only the directions that gave the vertices are kept; one more pass rebuilds the loads' parts.
    """

    def __init__(self, socket: Socket) -> None:
        self.socket, self._oracle = socket, socket.oracle
        shards, width = self._oracle.lps.count, self._oracle.periods + 1
        groups = min(shards, GROUPS)
        self._group = np.arange(shards) * groups // shards
        self._baselines = self._by_group(self._oracle.lps.ask(LpShard.baseline))
        socket.add_constant(self._baselines.sum(axis=0))
        empty = sparse.csr_array((groups, len(socket.engine.costs)))
        self._rows = socket.engine.add_rows(empty, np.full(groups, -np.inf), np.ones(groups))
        self._directions: Floats = np.empty((0, width))
        self._steps: Floats = np.empty((groups, 0, width))  # each vertex less the baseline
        self._columns: Ints = np.full((groups, 0), NO_COLUMN)
        self._considered = 0  # vertices of each group that `extend` has seen
        self._offered: set[tuple[int, bytes]] = set()

    def delivery(self, answer: Answer) -> Delivery:
        weights = self._weights(answer)
        profile = self._baselines.sum(axis=0) + np.einsum("gm,gmt->t", weights, self._steps)
        recipe = self._directions, weights[self._group]
        return Delivery(profile, partial(_schedules, self._oracle, *recipe))

    def support(self, directions: Floats) -> Floats:
        """Also keep the vertices, for `extend` to choose from."""
        scaled = directions / row_sizes(directions)[:, None]
        found = self._oracle.lps.ask(lambda shard: shard.vertices(scaled, repeatable=True))
        vertices = self._by_group(found)
        self._directions = np.vstack([self._directions, scaled])
        self._steps = np.concatenate([self._steps, vertices - self._baselines[:, None]], axis=1)
        self._columns = np.pad(self._columns, ((0, 0), (0, len(scaled))), constant_values=NO_COLUMN)
        return np.einsum("gmt,mt->m", vertices, directions)

    def extend(self, guide: Guide) -> bool:
        """Add each new vertex that would gain, and each old one that gains half as much as any."""
        worths = self._steps @ self.socket.direction(guide.answer.duals)
        gains = worths - (self._weights(guide.answer) * worths).sum(axis=1, keepdims=True)
        old = np.arange(gains.shape[1]) < self._considered
        least = np.where(old, 0.5 * gains.max(axis=1, keepdims=True).clip(0.0), 0.0)
        self._considered, picked = gains.shape[1], []
        for group, vertex in np.argwhere((self._columns == NO_COLUMN) & (gains > least)).tolist():
            if (key := (group, self._steps[group, vertex].tobytes())) not in self._offered:
                self._offered.add(key)
                picked.append((group, vertex))
        if picked:
            self._add_columns(*np.array(picked).T)
        return bool(picked)

    def price_activity(self, free: Bools) -> None:
        offered = self._columns != NO_COLUMN
        activity = np.abs(self._steps[offered][:, :-1]).sum(axis=1) / self.socket.kilowatts
        self.socket.engine.set_costs(self._columns[offered], activity)

    def _add_columns(self, group: Ints, vertex: Ints) -> None:
        steps, count = self._steps[group, vertex], len(group)
        steps[np.abs(steps) < 1e-12 * self._oracle.size] = 0.0
        matrix = self.socket.entries(sparse.csc_array(steps.T))
        matrix += sparse.csc_array(
            (np.ones(count), (self._rows[group], range(count))), matrix.shape
        )
        zeros = np.zeros(count)
        self._columns[group, vertex] = self.socket.engine.add_columns(
            matrix, zeros, zeros, zeros + 1
        )

    def _weights(self, answer: Answer) -> Floats:
        """Return each group's weights on its vertices, cleared of the solver's rounding."""
        weights = np.where(self._columns == NO_COLUMN, 0.0, answer.values[self._columns])
        weights[weights < 1e-13] = 0.0
        return weights / np.maximum(1.0, weights.sum(axis=1, keepdims=True))

    def _by_group(self, answers: Iterable[Floats]) -> Floats:
        sums: dict[int, Floats] = {}
        for group, answer in zip(self._group.tolist(), answers, strict=True):
            sums[group] = sums[group] + answer if group in sums else answer
        return np.array(list(sums.values()))


def _schedules(
    oracle: Oracle, directions: Floats, weights: Floats
) -> Iterator[tuple[Ints, Floats]]:
    questions = [
        partial(LpShard.mix, directions=directions[w > 0], weights=w[w > 0]) for w in weights
    ]
    return zip(oracle.layout.lps.positions, oracle.lps.ask_each(questions), strict=True)
