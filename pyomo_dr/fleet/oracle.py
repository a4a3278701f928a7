"""Putting a question to every shard of a fleet, and adding up the answers in a fixed order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.runners import place, progress
from pyomo_dr.fleet.shards import Layout, Shard
from pyomo_dr.loads.base import Loads


class Oracle:
    """A fleet's shards, and the threads or Dask workers that run them."""

    def __init__(self, members: Sequence[Loads], client: Any) -> None:
        self.layout = Layout(members)
        self._label = f"{len(self.layout.twins):,} loads"
        self._runner = place(self.layout.shards, client, self._label)

    def total(self, question: Callable[[Shard], Floats]) -> Floats:
        """Return the sum of the shards' answers."""
        return reduce(np.add, self._runner.ask(question))

    @cached_property
    def group_baselines(self) -> Floats:
        """The baseline of each of the fleet's groups, (groups, periods)."""
        return self._by_group(self._runner.ask(lambda shard: shard.baseline()))

    def group_vertices(self, directions: Floats) -> Floats:
        """Return each group's maximizers, (groups, m, periods), as `mix` will rebuild them."""
        return self._by_group(
            self._runner.ask(lambda shard: shard.vertices(directions, repeatable=True))
        )

    def mix(self, directions: Floats, weights: Floats) -> Floats:
        """Return every load's schedule. `weights[g]` is on group g's baseline and vertices."""
        layout = self.layout
        power = np.empty((len(layout.twins), directions.shape[1]))
        answers = self._runner.ask_each(
            [partial(_mix, directions, weights[group]) for group in layout.group]
        )
        for positions, part in zip(layout.positions, answers, strict=True):
            power[positions] = part
        copies = np.flatnonzero(layout.counts == 0)
        power[copies] = power[layout.twins[copies]]
        return power

    def through(self, solver: Any, directions: Floats) -> Floats:
        """Sum the loads' maximizers by a Pyomo solver, one by one: it is not thread-safe."""
        layout, total = self.layout, np.zeros(directions.shape)
        distinct = np.flatnonzero(layout.counts)
        for position in progress(distinct, len(distinct), self._label):
            member = int(np.searchsorted(layout.starts, position, "right")) - 1
            load = layout.members[member].projection(int(position - layout.starts[member]))
            total += layout.counts[position] * load.maximizers(directions, solver)
        return total

    def _by_group(self, answers: Iterable[Floats]) -> Floats:
        sums: list[Any] = [0.0] * self.layout.groups
        for group, answer in zip(self.layout.group, answers, strict=True):
            sums[group] = sums[group] + answer
        return np.array(sums)


def _mix(directions: Floats, weights: Floats, shard: Shard) -> Floats:
    used = weights[1:] > 0
    return shard.mix(directions[used], weights[1:][used], float(weights[0]))
