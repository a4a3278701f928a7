"""Putting a question to every shard of a fleet, and adding up the answers in a fixed order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from pyomo_dr.arrays import Floats, Ints, row_sizes, sparse
from pyomo_dr.fleet.layout import Layout
from pyomo_dr.fleet.runners import Runner, place, progress
from pyomo_dr.fleet.shards import ChainShard, LpShard, Shard
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.reserve import Calls
from pyomo_dr.sweep.runs import Query
from pyomo_dr.sweep.windows import Windows, as_windows

Result = TypeVar("Result")

SMALL_CELLS = 50_000  # periods of all the stays, below which threads cost more than they save
MUCH_WORK = 1_000_000  # those periods times a question's directions, from which they pay anyway


class Oracle:
    """Answers questions about a whole fleet, by putting them to each of its shards.

    The shards stay on the threads or Dask workers that run them.
    """

    def __init__(self, members: Sequence[Loads], client: Any, calls: Calls | None) -> None:
        self.layout = layout = Layout(members, calls)
        self.periods, self._label = members[0].periods, f"{len(layout.twins):,} loads"
        self.coordinates = layout.coordinates
        self._cells = sum(int(shard.chain.lengths.sum()) for shard in layout.chains.shards)
        self.present = self._cells / self.periods  # distinct chain loads in a mean period
        self.is_small = small = self._cells < SMALL_CELLS
        self.chains: Runner[ChainShard] = place(layout.chains.shards, client, self._label, small)
        self.lps: Runner[LpShard] = place(layout.lps.shards, client, self._label)

    def ask(self, question: Callable[[Shard], Result], directions: int = 1) -> Iterable[Result]:
        """Yield every shard's answer to a question.

        The number of `directions` that it is about tells whether threads are worth starting.
        """
        chains = self.chains.in_parallel() if self._cells * directions >= MUCH_WORK else self.chains
        uncertain = map(question, self.layout.uncertain.shards)  # their scenarios have runners
        return chain(chains.ask(question), self.lps.ask(question), uncertain)

    def total(self, question: Callable[[Shard], Floats], directions: int = 1) -> Floats:
        """Return the sum of the shards' answers."""
        return reduce(np.add, self.ask(question, directions))

    @cached_property
    def baseline(self) -> Floats:
        """The fleet's baseline: its kW in each period, then its cost, then any reserve."""
        return self.total(lambda shard: shard.baseline())

    @cached_property
    def size(self) -> float:
        """About the kW that the fleet can reach in a period, and never 0."""
        means, largest = zip(*self.ask(lambda shard: shard.extent), strict=True)
        return float(max(sum(means), *largest)) or 1.0

    def vertices(self, directions: Floats) -> Floats:
        """Return a profile that maximises each direction. Both may end with the loads' cost."""
        scaled = directions / row_sizes(directions)[:, None]
        return self.total(lambda shard: shard.vertices(scaled), len(scaled))

    def worth(self, directions: Floats) -> Floats:
        """Return the most that `direction @ profile` can be, where directions may weigh the cost.

        For a firm fleet, it is the best bound on that.
        """
        sizes = row_sizes(directions)
        return sizes * self.total(
            lambda shard: shard.worth(directions / sizes[:, None]), len(sizes)
        )

    def limits(self, query: Query) -> Floats:
        """Return the support along a query's directions; for a firm fleet, a quick bound."""
        return self.total(lambda shard: shard.support(query), len(query.directions))

    def envelope(self, steps: Floats, cumulative: bool) -> Floats:
        """Return the most kW in each period, and then minus the least.

        With `cumulative`, return those of the kWh by each period's end. `steps` are the periods'
        hours.
        """
        return self.total(lambda shard: shard.envelope(steps, cumulative))

    def sparse_support(self, matrix: sparse.csr_array) -> Floats:
        """Bound the fleet along sparse rows, in a time that is about linear in their entries."""
        gathered: list[Windows] = as_windows(matrix)
        bounds = np.empty(matrix.shape[0])
        bounds[np.concatenate([windows.positions for windows in gathered])] = self.total(
            lambda shard: np.concatenate([shard.window_support(windows) for windows in gathered])
        )
        return bounds

    def by_load(self, parts: Iterable[tuple[Ints, Floats]]) -> Floats:
        """Return one table with a row for each load, from pairs of positions and their rows.

        Its columns are the entries of a profile that are in kW. Identical loads get the same row.
        """
        layout = self.layout
        power = np.empty((len(layout.twins), len(self.coordinates.kilowatts)))
        for positions, part in parts:
            power[positions] = part
        copies = np.flatnonzero(layout.counts == 0)
        power[copies] = power[layout.twins[copies]]
        return power

    def through(self, solver: Any, directions: Floats) -> Floats:
        """Return the fleet's best profile along each direction, with every LP in a Pyomo solver.

        The loads are solved one by one, since such a solver is not thread-safe.
        """
        layout, total = self.layout, np.zeros(directions.shape)
        distinct = np.flatnonzero(layout.counts)
        for position in progress(distinct, len(distinct), self._label):
            member = int(np.searchsorted(layout.starts, position, "right")) - 1
            load = layout.members[member]._projection(int(position - layout.starts[member]))
            total += layout.counts[position] * load.maximizers(directions, solver)
        return total
