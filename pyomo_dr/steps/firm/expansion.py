"""Rewriting a problem so that it has no firm fleet, only rows and ordinary fleets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, placed, sparse, sparse_row_sizes, widened
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.activity import Activity
from pyomo_dr.problem.problem import FleetColumns, Problem
from pyomo_dr.steps.firm.shift import Shift


@dataclass(frozen=True)
class Place:
    """Where one firm fleet's shift is in the new problem.

    owner: the block that it is a part of. The shift's `columns` are laid out like that block's.
    rows: the problem's rows that hold the shift within reach. They are scaled by `factors`.
    included: the name of each included scenario's fleet, by the scenario's number.
    kept: which scenarios were kept when the problem was made.
    """

    shift: Shift
    owner: FleetColumns
    columns: Ints
    rows: Ints
    factors: Floats
    included: dict[int, str]
    kept: Bools

    def value(self, values: Floats) -> Floats:
        """Return the shift in a solution, as a profile."""
        return self.owner.profile(values[self.columns])


class Expansion:
    """A new `problem` without firm fleets, which begins with the old one's columns and rows.

    For each block that has some `shifts`, it has the rows

        the block's profile = that of its certain loads + the sum of (mean + shift),    in `sums`
        shift = an included scenario's profile - its baseline,
        rows @ shift <= what the kept scenarios reach,

    where a cost has >= for =. The certain loads keep the block's name. If `relaxed`, no scenario is
    included, and the sides are those that any choice of scenarios must keep.
    """

    def __init__(
        self, problem: Problem, shifts: Mapping[FleetColumns, list[Shift]], relaxed: bool = False
    ) -> None:
        self._relaxed, self._width = relaxed, problem.width
        self._height = len(problem.program.row_lower)
        self._limits: list[Floats] = []  # each new column is within plus or minus its limit
        self._rows: list[tuple[sparse.csr_array, Floats, Floats]] = []
        self._fleets = [block for block in problem.fleets if block not in shifts]
        self.places: list[Place] = []
        self.sums: dict[FleetColumns, Ints] = {}
        self.owners: dict[str, str] = {}  # the old fleet's name, by that of a included scenario
        for owner, own_shifts in shifts.items():
            self._expand(owner, own_shifts)
        self.problem = self._extended(problem)

    def _expand(self, owner: FleetColumns, shifts: list[Shift]) -> None:
        places, fleet = [self._place(owner, shift) for shift in shifts], owner.fleet
        parts = [place.columns for place in places]
        if certain := [member for member in fleet.members if member not in fleet.uncertain]:
            parts.append(self._add_fleet(owner, owner.name, fleet.of(certain)))
        mean = np.sum([shift.scenarios.mean for shift in shifts], axis=0)
        self.sums[owner] = self._equate(owner, owner.columns, parts, mean)
        self.places += places

    def _place(self, owner: FleetColumns, shift: Shift) -> Place:
        scenarios, columns = shift.scenarios, self._add_columns(owner, shift.priced)
        rows = shift.rows[:, owner.entries] @ sparse.diags_array(owner.units)
        factors = 1 / sparse_row_sizes(rows)
        sides = factors * (scenarios.common(shift.reach) if self._relaxed else shift.sides())
        numbers = self._add_rows(sparse.diags_array(factors) @ rows, columns, sides - np.inf, sides)
        included = {}
        for s in np.flatnonzero(shift.included & shift.kept & (not self._relaxed)).tolist():
            name = f"{owner.name} (scenario {scenarios.names[s]})"
            while name in self.owners:  # two firm fleets in one block may name scenarios alike
                name += "'"
            scenario = self._add_fleet(owner, name, scenarios.fleets[s])
            self._equate(owner, columns, [scenario], -scenarios.baselines[s])
            included[s], self.owners[name] = name, owner.name
        return Place(shift, owner, columns, numbers, factors, included, shift.kept.copy())

    def _add_fleet(self, like: FleetColumns, name: str, fleet: Fleet) -> Ints:
        columns = self._add_columns(like, fleet.priced)
        moved = like.at(columns)
        cost = moved.cost if fleet.priced else None
        self._fleets.append(replace(moved, name=name, fleet=fleet, cost=cost, outer=None))
        return columns

    def _add_columns(self, like: FleetColumns, priced: bool) -> Ints:
        """Add free columns like those of a block. That of the cost is held at 0 unless `priced`."""
        limits = like.coordinates.vector(np.inf, np.inf if priced else 0.0)[like.entries]
        self._limits.append(limits)
        self._width += len(limits)
        return np.arange(self._width - len(limits), self._width)

    def _equate(self, like: FleetColumns, whole: Ints, parts: list[Ints], constant: Floats) -> Ints:
        """Add the rows `whole = sum(parts) + constant`, in which the cost may also be more."""
        unit, lower = sparse.eye_array(len(whole)), like.levels(constant)
        rows = sparse.hstack([unit, *[-unit] * len(parts)])
        upper = np.where(like.coordinates.slack[like.entries] > 0, np.inf, lower)
        return self._add_rows(rows, np.concatenate([whole, *parts]), lower, upper)

    def _add_rows(
        self, rows: sparse.csr_array, columns: Ints, lower: Floats, upper: Floats
    ) -> Ints:
        self._rows.append((placed(rows, columns, self._width), lower, upper))
        self._height += len(lower)
        return np.arange(self._height - len(lower), self._height)

    def _extended(self, problem: Problem) -> Problem:
        matrices, lower, upper = zip(*self._rows, strict=True)
        matrix = sparse.vstack([widened(rows, self._width) for rows in matrices], format="csr")
        limits = np.concatenate(self._limits)
        wider = problem.extended(
            Program(matrix, np.concatenate(lower), np.concatenate(upper), -limits, limits)
        )
        # Among equal optima, a shift is to be small.
        power = np.concatenate([place.owner.at(place.columns).power for place in self.places])
        picks = sparse.eye_array(self._width, format="csr")[power]
        activity = Activity(picks, np.zeros(len(power)), np.ones(len(power)))
        return replace(wider, fleets=self._fleets, activity=activity.plus(wider.activity))
