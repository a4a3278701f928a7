"""How near to its bound an objective must come."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pyomo_dr.limits import LONG_HORIZON
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.settings import Settings

DEFAULT_GAP = 1e-7
LOOSE_GAP = 1e-5  # acceptable by default on a long horizon, where the last digits come slowly
NEAR_ZERO = 1e-3  # a problem's `least_size`, as a share of its objective if no terms cancelled


@dataclass(frozen=True)
class Tolerance:
    """A relative `gap` to reach, and a wider one that is acceptable once the search slows down.

    A gap is relative to the objective, or to the objective less its `constant` if that is smaller,
    but never to less than `least_size`. So a large constant cannot loosen it, and an optimum of
    zero cannot put it out of reach. `least` is a bound on the objective that is known beforehand.
    """

    gap: float
    acceptable_gap: float
    least_size: float
    constant: float = 0.0
    least: float = -math.inf

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> Tolerance:
        """Return the tolerance for a problem, were it continuous. A user's own gap never yields."""
        is_long = any(block.fleet.periods > LONG_HORIZON for block in problem.fleets)
        gap = settings.gap or DEFAULT_GAP
        by_default = LOOSE_GAP if is_long and settings.gap is None else gap
        acceptable = max(gap, settings.acceptable_gap or by_default)
        return cls(gap, acceptable, problem.least_size, problem.constant, problem.least)

    @classmethod
    def with_integers(cls, problem: Problem, settings: Settings) -> Tolerance:
        """Return the tolerance for a problem that has on/off decisions."""
        continuous = cls.of(problem, settings)
        gap = max(continuous.gap, settings.mip_gap)
        return replace(continuous, gap=gap, acceptable_gap=max(gap, continuous.acceptable_gap))

    @classmethod
    def overall(cls, problem: Problem, settings: Settings) -> Tolerance:
        """Return the tolerance for a whole problem: the wider one if anything in it is on/off."""
        on_off = len(problem.integers) or not all(block.fleet.convex for block in problem.fleets)
        return (cls.with_integers if on_off else cls.of)(problem, settings)

    def allowed(self, objective: float) -> float:
        """Return how far below an objective the bound may lie."""
        return self.gap * self._size(objective)

    def closed(self, objective: float, bound: float) -> bool:
        """Tell whether a bound is within `gap` of an objective."""
        return objective - bound <= self.allowed(objective)

    def acceptable(self, objective: float, bound: float) -> bool:
        """Tell whether a bound is within `acceptable_gap` of an objective."""
        return objective - bound <= self.acceptable_gap * self._size(objective)

    def _size(self, objective: float) -> float:
        return max(min(abs(objective), abs(objective - self.constant)), self.least_size)
