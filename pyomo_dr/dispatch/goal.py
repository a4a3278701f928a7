"""How near to its bound a solution must come."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pyomo_dr.dispatch.scaling import Scaling
from pyomo_dr.limits import LONG_HORIZON

DEFAULT_GAP, LONG_GAP = 1e-7, 1e-5
NEAR_ZERO = 1e-3  # of the objective's magnitude


@dataclass(frozen=True)
class Goal:
    """A relative `gap` to reach, and a wider one that is `enough` if the search slows down.

    A gap is relative to the objective, or to its part that is not `constant` if that is smaller,
    but never to less than `floor`. So neither a constant nor an optimum of zero changes its sense.
    """

    gap: float
    enough: float
    constant: float
    floor: float
    least: float = -math.inf  # a bound on the objective that is known beforehand

    @classmethod
    def of(cls, scaling: Scaling, gap: float | None) -> Goal:
        """Return the goal for a scaled host. Only a default gap yields, on a long horizon."""
        host = scaling.host
        long = any(port.fleet.periods > LONG_HORIZON for port in host.ports)
        gaps = (gap, gap) if gap else (DEFAULT_GAP, LONG_GAP if long else DEFAULT_GAP)
        return cls(*gaps, host.constant, NEAR_ZERO * scaling.magnitude)

    def allowed(self, objective: float) -> float:
        """Return how far the bound may lie below an objective."""
        return self.gap * self._reference(objective)

    def tolerated(self, objective: float) -> float:
        """Return how far it may lie below once the search has slowed down."""
        return self.enough * self._reference(objective)

    def _reference(self, objective: float) -> float:
        return max(min(abs(objective), abs(objective - self.constant)), self.floor)
