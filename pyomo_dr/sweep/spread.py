"""How the prices at which loads answer are spread over a fleet."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats

LOUDNESS = -2.5, -0.5  # the range of a draw's share of the noise, in powers of ten


class Spread(NamedTuple):
    """The distribution from which each load draws the prices that it answers.

    A load goes from `centre` part of the way to one of the `forecasts`, and adds noise. All three
    are directions: they have an entry for each period, one for the loads' own cost, and any for
    reserve.
    """

    centre: Floats
    noise: Floats  # the scale of the noise in each entry
    forecasts: Floats  # a row each

    @classmethod
    def around(cls, centre: Floats, noise: Floats | float = 0.0) -> Spread:
        """Return a spread with no forecasts."""
        return cls(centre, noise + np.zeros(len(centre)), centre[None])

    def draw(self, random: np.random.Generator, count: int, cost: int) -> Floats:
        """Return directions for so many LP loads. Chains draw theirs inside their kernel."""
        towards = self.forecasts[random.integers(len(self.forecasts), size=count)]
        drawn = self.centre + random.random((count, 1)) * (towards - self.centre)
        loudness = 10 ** random.uniform(*LOUDNESS, (count, 1))
        departures = loudness * self.noise * random.uniform(-1, 1, drawn.shape)
        departures[:, cost] = 0.0  # that entry, the loads' own cost, keeps its weight
        return drawn + departures
