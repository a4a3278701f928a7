"""An optimisation model as matrices, and the columns in it that stand for fleets."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse, widened
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.fleet.oracle import Oracle
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.loads.reserve import Calls
from pyomo_dr.lp.lazy import LazyRows
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.activity import Activity

TYPICAL_PRICE = 1 / 16  # $ a kWh: near enough to the loads' own costs to choose a unit by


@dataclass(frozen=True, eq=False)
class Enrolment:
    """The `column` with the share of a fleet that responds. The rest keeps to `baseline`.

    The column is at `whole` when all the loads are enrolled.
    """

    column: int
    baseline: Floats
    whole: float = 1.0

    def share(self, values: Floats) -> float:
        """Return the share at some values of the columns."""
        return float(np.clip(values[self.column] / self.whole, 0.0, 1.0))

    def scaled(self, rows: Any, sides: Floats) -> tuple[Floats, Floats]:
        """Turn `rows @ profile <= sides` for all the loads into the same for a share of them.

        Return the factors of the column, and the new sides.
        """
        at_baseline = rows @ self.baseline
        return (at_baseline - sides) / self.whole, at_baseline


@dataclass(frozen=True, eq=False)
class FleetColumns:
    """One fleet's block in a problem: the columns whose values it must be able to deliver.

    `power` has a column for each period, whose unit is `kilowatts` kW. If the problem counts the
    loads' own cost, `cost` is its column, whose unit is `dollars` $. If the fleet holds reserve for
    some `calls`, `reserves` has the columns of up and then of down, in the unit of the power. A
    variable of this type is called a `block`.
    """

    name: str
    fleet: Fleet
    power: Ints
    kilowatts: float
    cost: int | None = None
    dollars: float = 1.0
    outer: Polytope | None = None  # the outer rows, if the user chose them
    enrolment: Enrolment | None = None
    calls: Calls | None = None
    reserves: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def coordinates(self) -> Coordinates:
        """The layout of the fleet's profiles and directions."""
        return Coordinates(self.fleet.periods, self.calls is not None)

    @property
    def oracle(self) -> Oracle:
        """What answers for the block's loads, with their reserve if they hold any."""
        return oracle_of(self.fleet, self.calls)

    @cached_property
    def in_kilowatts(self) -> Ints:
        """The columns of power and of reserve."""
        return np.concatenate([self.power, self.reserves])

    @cached_property
    def entries(self) -> Ints:
        """The entries of a profile that have a column."""
        return np.flatnonzero(self.coordinates.vector(True, self.cost is not None, True))

    @cached_property
    def columns(self) -> Ints:
        """The problem's column for each of `entries`."""
        every = self.coordinates.vector(self.power, self.cost or 0, self.reserves)
        return every[self.entries].astype(np.int64)

    @cached_property
    def units(self) -> Floats:
        """The kW or $ in one unit of each of `columns`."""
        return self.coordinates.vector(self.kilowatts, self.dollars, self.kilowatts)[self.entries]

    @property
    def size(self) -> float:
        """About the most power that the fleet has in a period, in the unit of `power`."""
        return self.oracle.size / self.kilowatts

    def at(self, columns: Ints) -> FleetColumns:
        """Return the same block at other columns, given in the order of `self.columns`."""
        every = self.coordinates.vector().astype(np.int64)
        every[self.entries] = columns
        cost = None if self.cost is None else int(every[self.coordinates.cost])
        power, reserves = every[self.coordinates.power], every[self.coordinates.reserves]
        return replace(self, power=power, cost=cost, reserves=reserves)

    def profile(self, levels: Floats) -> Floats:
        """Return the profile, in kW and $, that one value for each of `columns` stands for."""
        profile = self.coordinates.vector()
        profile[self.entries] = levels * self.units
        return profile

    def levels(self, profile: Floats) -> Floats:
        """Return the value of each of `columns` that stands for a profile."""
        return profile[self.entries] / self.units

    def direction(self, prices: Floats) -> Floats:
        """Return the direction that the loads maximise, at a price for each of `columns`.

        `prices` may also have several such rows.
        """
        direction = np.zeros((*prices.shape[:-1], self.coordinates.size))
        direction[..., self.entries] = -prices / self.units
        # Rounding must not reward a cost, or charge for reserve.
        return np.where(direction * self.coordinates.slack > 0, 0.0, direction)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `costs @ z + constant + curvature @ (forms @ z)**2` for `z` in `program`.

    The columns in `integers` must be whole. Each of `fleets` must be able to deliver the values of
    its columns.

    activity: how far any loads inside `program` are from their baseline, as at device level.
    unit: what 1 of this objective is in the user's. It is negative if the user maximises.
    scaled: whether the numbers suit a solver as they are.
    least_size: a relative gap is taken of at least this much, so that it has a meaning near 0.
    least: a bound below the objective that is known without solving.
    convex: False if the engine adds nonlinear rows of its own, so that a bound is only local.
    lazy: further rows, which are added as solutions break them.
    """

    program: Program
    costs: Floats
    constant: float
    forms: sparse.csr_array
    curvature: Floats
    integers: Ints
    fleets: list[FleetColumns]
    activity: Activity | None = None
    unit: float = 1.0
    scaled: bool = False
    least_size: float = 1.0
    least: float = -np.inf
    convex: bool = True
    lazy: LazyRows | None = None

    @classmethod
    def of_fleets(cls, fleets: list[FleetColumns], width: int) -> Problem:
        """Return a problem with `width` free columns and some fleets, but no rows or objective."""
        no_rows, none, free = sparse.csr_array((0, width)), np.empty(0), np.full(width, np.inf)
        program, integers = Program(no_rows, none, none, -free, free), none.astype(np.int64)
        return cls(program, np.zeros(width), 0.0, no_rows, none, integers, fleets, scaled=True)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.costs)

    @property
    def shares(self) -> Ints:
        """The columns of the fleets' enrolled shares."""
        return np.unique(
            [block.enrolment.column for block in self.fleets if block.enrolment]
        ).astype(int)

    def with_costs(self, costs: Floats) -> Problem:
        """Return the problem with the objective `costs @ z` in place of its own."""
        no_squares = {"forms": self.forms[:0], "curvature": self.curvature[:0]}
        return replace(self, costs=costs, constant=0.0, least=-np.inf, **no_squares)

    def with_fixed(self, columns: Ints, values: Floats) -> Problem:
        """Return the problem with some columns held at these values."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, program=replace(self.program, lower=lower, upper=upper))

    def relaxed(self) -> Problem:
        """Return the problem with no column that must be whole."""
        return replace(self, integers=self.integers[:0])

    def extended(self, more: Program) -> Problem:
        """Return the problem with more columns, at no cost, and more rows over old and new."""
        old, width, activity = self.program, more.matrix.shape[1], self.activity
        program = Program(
            sparse.vstack([widened(old.matrix, width), more.matrix], format="csr"),
            np.concatenate([old.row_lower, more.row_lower]),
            np.concatenate([old.row_upper, more.row_upper]),
            np.concatenate([old.lower, more.lower]),
            np.concatenate([old.upper, more.upper]),
        )
        if activity is not None:
            activity = replace(activity, matrix=widened(activity.matrix, width))
        costs, forms = np.pad(self.costs, (0, len(more.lower))), widened(self.forms, width)
        return replace(self, program=program, costs=costs, forms=forms, activity=activity)

    def objective(self, values: Floats) -> float:
        """Return the objective at some values, which may go on past the problem's columns."""
        z = values[: self.width]
        return float(self.costs @ z + self.constant + self.curvature @ (self.forms @ z) ** 2)

    def bends(self) -> Floats:
        """Return the objective's second derivative along each column."""
        return np.asarray(self.forms.power(2).T @ (2 * self.curvature))

    def gradient(self, values: Floats) -> Floats:
        """Return the objective's slope along each column."""
        z = values[: self.width]
        return np.asarray(self.costs + self.forms.T @ (2 * self.curvature * (self.forms @ z)))
