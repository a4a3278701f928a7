"""How near to its bound a solution must come."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pyomo_dr.dispatch.host import UNITS
from pyomo_dr.dispatch.scaling import Scaling
from pyomo_dr.limits import LONG_HORIZON

DEFAULT_GAP, LONG_GAP = 1e-7, 1e-5
SEASON, SEASON_ROUNDS = 2_500, 20  # above so many periods, so many rounds count as slow too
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
    patience: float = math.inf  # rounds after which `enough` will do, however fast the gap shrinks

    @classmethod
    def of(cls, scaling: Scaling, gap: float | None) -> Goal:
        """Return the goal for a scaled host. Only a default gap yields, on a long horizon."""
        host = scaling.host
        periods = max((port.fleet.periods for port in host.ports), default=0)
        enough = gap or (LONG_GAP if periods > LONG_HORIZON else DEFAULT_GAP)
        patience = SEASON_ROUNDS if periods > SEASON else math.inf
        floor = NEAR_ZERO * scaling.magnitude
        return cls(gap or DEFAULT_GAP, enough, host.constant, floor, patience=patience)

    @classmethod
    def of_fleet(cls, periods: int, slope: float) -> Goal:
        """Return the goal for `Host.of_fleet`, with an objective of about this slope."""
        return cls(DEFAULT_GAP, LONG_GAP, 0.0, floor=NEAR_ZERO * slope * UNITS * periods)

    def allowed(self, objective: float) -> float:
        """Return how far the bound may lie below an objective."""
        return self.gap * self._reference(objective)

    def tolerated(self, objective: float) -> float:
        """Return how far it may lie below once the search has slowed down."""
        return self.enough * self._reference(objective)

    def _reference(self, objective: float) -> float:
        return max(min(abs(objective), abs(objective - self.constant)), self.floor)
