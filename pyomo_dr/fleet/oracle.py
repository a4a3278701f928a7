"""Putting a question to every shard of a fleet, and adding up the answers in a fixed order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.runners import Calls, Threads, Workers, progress
from pyomo_dr.fleet.shards import Layout
from pyomo_dr.loads.base import Loads


class Oracle:
    """A fleet's shards, and the threads or Dask workers that run them."""

    def __init__(self, members: Sequence[Loads], client: Any) -> None:
        self.layout = Layout(members)
        shards = self.layout.shards
        self._runner = Threads(shards) if client is None else Workers(shards, client)
        self._label = f"{len(self.layout.twins):,} loads"

    def total(self, method: str, *arguments: Any) -> Any:
        """Return the sum over the shards of what one of their methods returns."""
        return sum(self._ask(method, *arguments))

    @cached_property
    def group_baselines(self) -> Floats:
        """The baseline of each of the fleet's groups, (groups, periods)."""
        return self._by_group(self._ask("baseline"))

    def group_vertices(self, directions: Floats) -> Floats:
        """Return each group's maximizers, (groups, m, periods), as `mix` will rebuild them."""
        return self._by_group(self._ask("vertices", directions, True))

    def mix(self, directions: Floats, weights: Floats) -> Floats:
        """Return every load's schedule. `weights[g]` is on group g's baseline and vertices."""
        layout = self.layout
        mixes = [(directions[w[1:] > 0], w[1:][w[1:] > 0], float(w[0])) for w in weights]
        power = np.empty((len(layout.twins), directions.shape[1]))
        answers = self._run("mix", [mixes[group] for group in layout.group])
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

    def _ask(self, method: str, *arguments: Any) -> Iterable[Any]:
        return self._run(method, [arguments] * len(self.layout.shards))

    def _run(self, method: str, calls: Calls) -> Iterable[Any]:
        return progress(self._runner.run(method, calls), len(calls), self._label)

    def _by_group(self, answers: Iterable[Floats]) -> Floats:
        sums: list[Any] = [0.0] * self.layout.groups
        for group, answer in zip(self.layout.group, answers, strict=True):
            sums[group] = sums[group] + answer
        return np.array(sums)
