"""Columns for many loads that need an LP: convex mixes of their best profiles, or *vertices*.

This is textbook Dantzig-Wolfe decomposition, with a convexity row for each group of loads.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.decomposition.columns.base import Delivery, GeneratedColumns
from pyomo_dr.decomposition.columns.groups import Groups, Vertex
from pyomo_dr.decomposition.columns.mass import Mass
from pyomo_dr.decomposition.linking import Link, Linking
from pyomo_dr.decomposition.stabilisation import Duals, Perturbation
from pyomo_dr.fleet.replies import Reply
from pyomo_dr.fleet.runners import Runner
from pyomo_dr.limits import NO_SHARE
from pyomo_dr.lp.engine import Answer
from pyomo_dr.lp.program import Program

GROUPS = 400  # in all of a model's fleets; more would save rounds, but make their LPs slow
FIRST_OFFERS = 3  # vertices of each group at the prices of a sample
NEAR = 0.1  # the most by which the prices of those vertices differ from the sample's, as a share
IDLE_ROUNDS = 5  # a vertex that goes unused for more rounds is dropped


class VertexColumns(GeneratedColumns):
    """The columns of one fleet's LP loads. In all, `fleets` fleets have such columns.

    A group's profile is `baseline + sum(weight * (vertex - baseline))`, with `sum(weight) <= 1`.
    Each round gives it the vertices that pricing found, and one at perturbed prices of its own.
    Where a share is enrolled, the baseline and that limit are multiplied by it.
    """

    prices_quickly = False

    def __init__(self, linking: Linking, link: Link, fleets: int, program: Program) -> None:
        self._linking, self._engine, self._link, oracle = linking, linking.engine, link, link.oracle
        self._groups = groups = Groups(link, math.ceil(GROUPS / fleets))
        self._replies: Runner[Reply] = oracle.lps.then([Reply.at_baseline] * oracle.lps.count)
        self._baselines = self._latest_profiles()[0]
        self._baseline = self._profile = groups.counts @ self._baselines  # the latter is the latest
        self._mass = link.block.enrolment and Mass(linking, link, program)
        empty = sparse.csr_array((groups.count, len(self._engine.costs)))
        most = 0 * groups.sizes if self._mass else groups.sizes
        self._rows = self._engine.add_rows(empty, np.full(groups.count, -np.inf), most)
        if self._mass:
            room = -groups.sizes / self._mass.size, (self._rows, np.zeros(groups.count, dtype=int))
            entries = sparse.csc_array(room, (self._engine.rows, 1))
            self._mass.add_columns(self._baseline[None], np.zeros(1), entries)
        else:
            linking.add_constants([link], [self._baseline])
        self._vertices: list[Vertex] = []
        self._found: list[Floats] = []  # the loads' best profiles, until `generate` offers them
        self._perturbation, self._random = Perturbation(link), np.random.default_rng(0)

    def deliveries(self, answer: Answer) -> list[Delivery]:
        pairs = zip(self._vertices, self._weights(answer).tolist(), strict=True)
        used = [(vertex, weight) for vertex, weight in pairs if weight]
        profile = sum((weight * vertex.total for vertex, weight in used), self._baseline)
        share = self._share(answer)
        paid = self._mass.paid(answer.duals, share) if self._mass else 0.0
        moves = [(self._groups.members[vertex.group], vertex.steps, w) for vertex, w in used]
        schedules = partial(_schedules, self._link, self._baselines, moves)
        return [Delivery(self._link, share * profile, schedules, paid)]

    def price(self, duals: Floats) -> Floats:
        directions = self._link.direction(duals)
        found = self._ask([directions[:, None]] * self._replies.count)
        worth = np.einsum("n,mnt,mt->m", self._groups.counts, found, directions)
        return self._mass.most_worth(duals, worth) if self._mass else worth

    def start_from(self, directions: Mapping[str, Floats]) -> None:
        """Offer each group's answers to prices near the fleet's `directions`, which are by name."""
        direction, at = directions[self._link.block.name], self._link.block.coordinates
        shape = FIRST_OFFERS, self._groups.count, len(direction)
        spreads = NEAR * self._random.random((*shape[:2], 1))
        factors = 1 + spreads * self._random.uniform(-1, 1, shape)
        factors[..., at.cost] = 1.0
        for drawn in direction * factors:
            self._offer(drawn)
        self._add_new_vertices()

    def generate(self, duals: Duals) -> bool:
        before, self._profile = self._profile, self.deliveries(duals.latest)[0].profile
        spread = self._perturbation.spread(duals, self._profile - before)
        cost = self._link.block.coordinates.cost
        self._offer(spread.draw(self._random, self._groups.count, cost))
        self._drop_idle(duals.latest)
        return self._add_new_vertices()

    def charge_for_activity(self, free: Bools) -> None:
        activity = np.array([vertex.activity for vertex in self._vertices])
        self._engine.set_costs(self._columns(), activity)

    def _offer(self, by_group: Floats) -> None:
        """Find the loads' best profiles along a direction for each group."""
        self._ask(
            of_shard[None] for of_shard in _by_shard(self._link, by_group[self._groups.of_load])
        )

    def _ask(self, directions: Iterable[Floats]) -> Floats:
        """Return the loads' best profiles along each shard's directions, and keep them."""
        steps = [partial(Reply.best_along, directions=of_shard) for of_shard in directions]
        self._replies = self._replies.then(steps)
        found = self._latest_profiles()
        self._found.extend(found)
        self.unproven += sum(self._replies.read(lambda reply: reply.unproven))
        return found

    def _latest_profiles(self) -> Floats:
        return np.concatenate(list(self._replies.read(lambda reply: reply.profiles)), axis=1)

    def _drop_idle(self, answer: Answer) -> None:
        for vertex, weight in zip(self._vertices, self._weights(answer), strict=True):
            vertex.idle = 0 if weight else vertex.idle + 1
        if idle := [vertex.column for vertex in self._vertices if vertex.idle > IDLE_ROUNDS]:
            self._engine.retire(np.array(idle))
            self._vertices = [vertex for vertex in self._vertices if vertex.idle <= IDLE_ROUNDS]

    def _add_new_vertices(self) -> bool:
        """Give a column to each vertex that was found and has none. Tell whether there was any."""
        known = {vertex.key for vertex in self._vertices}
        found = {
            vertex.key: vertex
            for profiles in self._found
            for vertex in self._groups.vertices(profiles, self._baselines)
        }
        self._found = []
        if new := [vertex for key, vertex in found.items() if key not in known]:
            self._add_columns(new)
        return bool(new)

    def _add_columns(self, vertices: list[Vertex]) -> None:
        count, groups = len(vertices), [vertex.group for vertex in vertices]
        moves = np.column_stack([vertex.move for vertex in vertices])
        matrix = self._linking.entries([self._link], [sparse.csc_array(moves)])
        shares = np.ones(count), (self._rows[groups], np.arange(count))
        matrix += sparse.csc_array(shares, matrix.shape)
        zeros = np.zeros(count)
        columns = self._engine.add_columns(matrix, zeros, zeros, self._groups.sizes[groups])
        for vertex, column in zip(vertices, columns.tolist(), strict=True):
            vertex.column = column
        self._vertices += vertices

    def _columns(self) -> Ints:
        return np.array([vertex.column for vertex in self._vertices], dtype=np.int64)

    def _share(self, answer: Answer) -> float:
        enrolment = self._link.block.enrolment
        return 1.0 if enrolment is None else enrolment.share(answer.values)

    def _weights(self, answer: Answer) -> Floats:
        """Return the weight on each vertex, cleared of the solver's rounding."""
        groups = np.array([vertex.group for vertex in self._vertices], dtype=np.int64)
        values = answer.values[self._columns()].clip(0.0)
        sizes = max(self._share(answer), NO_SHARE) * self._groups.sizes
        wholes = np.maximum(sizes, np.bincount(groups, values, self._groups.count))
        return values / wholes[groups]


def _schedules(
    link: Link, baselines: Floats, moves: list[tuple[slice, Floats, float]]
) -> Iterator[tuple[Ints, Floats]]:
    """Carry out `Delivery.schedules`. Each move is some loads, their steps, and its weight.

    This is no method, or a schedule would keep the solver alive, and could not be pickled.
    """
    profiles, kilowatts = baselines.copy(), link.block.coordinates.kilowatts
    for loads, steps, weight in moves:
        profiles[loads] += weight * steps
    parts = (of_shard[:, kilowatts] for of_shard in _by_shard(link, profiles))
    return zip(link.oracle.layout.lps.positions, parts, strict=True)


def _by_shard(link: Link, by_load: Floats) -> list[Floats]:
    sizes = [len(positions) for positions in link.oracle.layout.lps.positions[:-1]]
    return np.split(by_load, np.cumsum(sizes, dtype=int))
