"""The vertices of a fleet that a search has found so far."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_dr.arrays import Floats, row_sizes
from pyomo_dr.fleet.fleet import Fleet, oracle_of


class Pool:
    """Each group's baseline and vertices, with the directions that can rebuild them load by load.

    `profiles[g, 0]` is group g's baseline, and `profiles[g, 1 + j]` its maximizer of direction j.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self._oracle = fleet, oracle_of(fleet)
        self.directions: Floats = np.empty((0, fleet.periods))
        self.profiles: Floats = self._oracle.group_baselines[:, None]

    def add(self, directions: Floats) -> Floats:
        """Ask the fleet, and return the new vertices, (groups, m, periods)."""
        directions = directions / row_sizes(directions)[:, None]
        vertices = self._oracle.group_vertices(directions)
        self.directions = np.vstack([self.directions, directions])
        self.profiles = np.concatenate([self.profiles, vertices], axis=1)
        return vertices

    def blend(self, weights: Floats) -> Floats:
        """Return each group's profile for (groups, m) weights on its first m profiles."""
        return np.einsum("gm,gmt->gt", weights, self.profiles[:, : weights.shape[1]])

    def recipe(self, weights: Floats) -> Callable[[], Floats]:
        """Return a function that builds every load's schedule for these weights."""
        used = np.flatnonzero(weights[:, 1:].any(axis=0))
        return partial(self._oracle.mix, self.directions[used], weights[:, [0, *(used + 1)]])
