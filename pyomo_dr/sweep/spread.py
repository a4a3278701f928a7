"""How the prices at which loads answer are spread over a fleet."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats


class Spread(NamedTuple):
    """Each load goes from `centre` part of the way to one of the `leans`, and departs from there.

    All are directions: they have an entry for each period, and a last one for the loads' own cost.
    """

    centre: Floats
    noise: Floats  # the scale of that departure
    leans: Floats  # a row each

    @classmethod
    def around(cls, centre: Floats, noise: Floats | float = 0.0) -> Spread:
        """Return a spread that leans nowhere."""
        return cls(centre, noise + np.zeros(len(centre)), centre[None])
