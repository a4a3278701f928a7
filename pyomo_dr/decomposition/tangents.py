"""Quadratic costs as tangents, so that every solve is a warm LP."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.limits import FEASIBILITY
from pyomo_dr.lp.engine import UNBOUNDED, Answer, Engine
from pyomo_dr.lp.program import value_range
from pyomo_dr.problem.problem import Problem

FIRST_TANGENTS = 5
FAR = 1e4  # how far the first tangents reach where a variable has no bound
# Tangents give duals less precisely than costs. With up to PRICED_SQUARES squares, they are refined
# until each marginal cost is right to PRICE_GAPS times the relative gap.
PRICED_SQUARES, PRICE_GAPS = 1_000, 10


class Tangents:
    """The highest of some tangents to each `q * y**2` of the objective: a bound from below.

    The tangent at `p` is a column with cost `2*q*p`, over the stretch of `y` that is nearer to `p`
    than to any other point; a row adds the stretches up to `y`. A new tangent only shortens its
    neighbours, so the dual simplex method carries on from where it was.
    """

    def __init__(self, engine: Engine, problem: Problem) -> None:
        self.engine, self.forms, self.curvature = engine, problem.forms, problem.curvature
        self.lower, self.upper = _ranges(problem)
        self.anchor = np.clip(0.0, self.lower, self.upper)
        self.rows = engine.add_rows(self.forms, self.anchor, self.anchor)
        constant, one = self.curvature @ self.anchor**2, np.ones(1)
        no_entries = sparse.csc_array((engine.rows, 1))
        self._constant = engine.add_columns(no_entries, constant * one, one, one)
        self.terms: Ints = np.empty(0, dtype=np.int64)  # of each tangent, sorted with `points`
        self.columns = self.terms
        self.points: Floats = np.empty(0)
        self._stretch = np.empty((2, 0))
        self._reach = FAR
        every = np.arange(len(self.anchor))
        self._add(every, self.anchor[:, None])
        low = np.maximum(self.lower, self.anchor - FAR * (1 + np.abs(self.anchor)))
        high = np.minimum(self.upper, self.anchor + FAR * (1 + np.abs(self.anchor)))
        self._add(every, np.linspace(low, high, FIRST_TANGENTS, axis=1))
        self._spread(
            np.flatnonzero((low > self.lower) | (high < self.upper)), FAR / 4.0 ** np.arange(9)
        )

    def suit(self, problem: Problem) -> bool:
        """Tell whether a problem has the same squares, over the same ranges."""
        if not (len(self.curvature) or len(problem.curvature)):
            return True
        same = problem.forms is self.forms and problem.curvature is self.curvature
        return same and np.array_equal(_ranges(problem), [self.lower, self.upper])

    def remove(self) -> None:
        """Take the tangents out of the engine."""
        free = np.full(len(self.rows), np.inf)
        self.engine.set_sides(self.rows, -free, free)
        self.engine.retire(np.concatenate([self.columns, self._constant]))

    def solve(self, seconds: float = np.inf) -> Answer:
        """Solve the engine. If it is unbounded, add more distant tangents and try again."""
        answer = self.engine.solve(seconds=seconds)
        endless = np.flatnonzero(np.isinf(self.upper - self.lower))
        while answer.status == UNBOUNDED and len(endless) and self._reach < 1e12:
            self._reach *= 100
            self._spread(endless, self._reach * np.array([0.1, 1.0]))
            answer = self.engine.solve(seconds=seconds)
        return answer

    def errors(self, values: Floats) -> Floats:
        """Return by how much each square lies above its tangents."""
        return self.curvature * self._distances(self._levels(values)) ** 2

    def mispriced(self, values: Floats, gap: float) -> Bools:
        """Tell which squares are worth refining for the sake of their duals, at a relative gap."""
        if not 0 < len(self.curvature) <= PRICED_SQUARES:
            return np.zeros(len(self.curvature), dtype=bool)
        level = self._levels(values)
        allowed = max(PRICE_GAPS * gap * np.abs(self.curvature * level).max(), FEASIBILITY)
        return self.curvature * self._distances(level) > allowed

    def refine(self, answer: Answer, allowed: float, gap: float) -> bool:
        """Add tangents where a solution shows them to be too coarse. Tell whether any was new.

        The squares' errors may use half of the absolute gap that is `allowed`, and their duals must
        suit the relative `gap`. New tangents go at the solution, and around the level at which the
        true marginal cost meets the price.
        """
        errors = self.errors(answer.values)
        coarse = errors > allowed / (2 * max(1, int(np.count_nonzero(errors))))
        terms = np.flatnonzero(coarse | self.mispriced(answer.values, gap))
        if len(terms) == 0:
            return False
        level = self._levels(answer.values)
        width = self._distances(level)[terms, None]
        priced = (-answer.duals[self.rows] / (2 * self.curvature))[terms, None]
        around = priced + width * np.array([-0.5, -0.125, 0.0, 0.125, 0.5])
        return self._add(terms, np.hstack([level[terms, None], around]))

    def touch(self, values: Floats) -> bool:
        """Add a tangent to every square at a solution. Tell whether any was new."""
        return self._add(np.arange(len(self.anchor)), self._levels(values)[:, None])

    def hold(self, answer: Answer) -> None:
        """Keep every square at its level in a solution."""
        values = answer.values[self.columns]
        self.engine.set_bounds(self.columns, values, values)

    def _levels(self, values: Floats) -> Floats:
        return self.forms @ values[: self.forms.shape[1]]

    def _distances(self, level: Floats) -> Floats:
        distance = np.full(len(level), np.inf)
        np.minimum.at(distance, self.terms, np.abs(self.points - level[self.terms]))
        return distance

    def _spread(self, terms: Ints, offsets: Floats) -> None:
        self._add(terms, self.anchor[terms, None] + np.concatenate([-offsets, offsets]))

    def _add(self, which: Ints, candidates: Floats) -> bool:
        """Add tangents at `candidates[i]` to the square `which[i]`, but for those it has."""
        new_terms = np.repeat(which, candidates.shape[1])
        new_points = np.clip(candidates.ravel(), self.lower[new_terms], self.upper[new_terms])
        terms = np.concatenate([self.terms, new_terms])
        points = np.concatenate([self.points, new_points])
        order = np.lexsort((points, terms))
        terms, points, new = terms[order], points[order], order >= len(self.terms)
        close = (np.diff(terms) == 0) & (np.diff(points) <= 1e-9 * np.abs(points[1:]) + 1e-12)
        repeats = np.zeros(len(terms), dtype=bool)
        repeats[1:] = close & new[1:]
        repeats[:-1] |= close & new[:-1] & ~new[1:]
        terms, points, new = terms[~repeats], points[~repeats], new[~repeats]
        if not new.any():
            return False

        start, end, anchor = self.lower[terms], self.upper[terms], self.anchor[terms]
        inner = np.flatnonzero(np.diff(terms) == 0)
        start[inner + 1] = end[inner] = (points[inner] + points[inner + 1]) / 2
        stretch = np.array([start, end]) - np.clip(anchor, start, end)
        moved = (stretch[:, ~new] != self._stretch).any(axis=0)
        self.engine.set_bounds(self.columns[moved], *stretch[:, ~new][:, moved])
        count = np.count_nonzero(new)
        entries = (-np.ones(count), self.rows[terms[new]], np.arange(count + 1))
        matrix = sparse.csc_array(entries, shape=(self.engine.rows, count))
        slopes = 2 * self.curvature[terms[new]] * points[new]
        columns = np.empty(len(terms), dtype=np.int64)
        columns[~new] = self.columns
        columns[new] = self.engine.add_columns(matrix, slopes, *stretch[:, new])
        self.terms, self.points, self.columns, self._stretch = terms, points, columns, stretch
        return True


def _ranges(problem: Problem) -> tuple[Floats, Floats]:
    """Return the least and the most that each square's `y` can be, by the columns' bounds."""
    return value_range(problem.forms, problem.program.lower, problem.program.upper)
