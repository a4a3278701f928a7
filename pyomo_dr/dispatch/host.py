"""A model as matrices, with the places at which its fleets are to be tied in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse, widened
from pyomo_dr.dispatch.activity import Activity
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.lp.program import Program

PRICE = 1 / 16  # $ a kWh: near enough to the loads' own costs to choose a unit by
# For the hosts that the package makes itself, around one fleet
OWN_PORT = "the fleet"
UNITS = 1024  # of the solver in the fleet's peak power


@dataclass(frozen=True)
class Port:
    """The columns that hold a fleet's power, one a period, in a unit of so many `kilowatts`.

    If the loads have a cost, `cost_column` holds that, in a unit of so many `dollars`.
    """

    name: str
    fleet: Fleet
    columns: Ints
    kilowatts: float
    outer: Polytope | None = None  # the user's own choice of outer rows
    cost_column: int | None = None
    dollars: float = 1.0
    real_fleet: Fleet | None = None  # the loads that `fleet` is a convex part of, if not itself

    @property
    def coordinates(self) -> Ints:
        """The columns of the power, and then any of the cost."""
        if self.cost_column is None:
            return self.columns
        return np.append(self.columns, self.cost_column)

    @property
    def units(self) -> Floats:
        """The kW or $ in a unit of each of those."""
        units = np.full(len(self.columns), self.kilowatts)
        return units if self.cost_column is None else np.append(units, self.dollars)

    def direction(self, duals: Floats) -> Floats:
        """Return what the loads should maximise, given the duals of the rows that tie them in.

        That is minus the price of a kW in each period, and then minus that of a $ of their cost.
        """
        direction = np.zeros((*duals.shape[:-1], len(self.columns) + 1))
        direction[..., : duals.shape[-1]] = -duals / self.units
        direction[..., -1] = np.minimum(direction[..., -1], 0.0)  # rounding must not reward a cost
        return direction


@dataclass(frozen=True)
class Host:
    """Minimise `costs @ z + constant + curvature @ (forms @ z)**2` over `program`.

    The columns in `integers` must be whole, and each port's power deliverable by its fleet.
    """

    program: Program
    costs: Floats
    constant: float
    forms: sparse.csr_array
    curvature: Floats
    integers: Ints
    ports: list[Port]
    activity: Activity | None = None  # of loads that the program states itself

    @classmethod
    def of_fleet(cls, fleet: Fleet, priced: bool) -> Host:
        """Return a host with nothing but a fleet's power, and if `priced` any cost that it has."""
        periods, kilowatts = fleet.periods, oracle_of(fleet).size / UNITS
        cost = periods if priced and fleet.priced else None
        port = Port(OWN_PORT, fleet, np.arange(periods), kilowatts, None, cost, PRICE * kilowatts)
        return cls.of_ports([port], len(port.coordinates))

    @classmethod
    def of_ports(cls, ports: list[Port], width: int) -> Host:
        """Return a host of so many free columns, with no rows and no objective."""
        no_rows, none, free = sparse.csr_array((0, width)), np.empty(0), np.full(width, np.inf)
        program = Program(no_rows, none, none, -free, free)
        return cls(program, np.zeros(width), 0.0, no_rows, none, none.astype(np.int64), ports)

    def constraints_alone(self) -> Host:
        """Return the host without its objective and its fleets."""
        bare = Host.of_ports([], len(self.costs))
        return replace(bare, program=self.program, integers=self.integers)

    def extended(self, more: Program) -> Host:
        """Return the host with more columns, at no cost, and more rows over the old and the new."""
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
        """Return the objective at a solution, which may have more columns than the host."""
        z = values[: len(self.costs)]
        return float(self.costs @ z + self.constant + self.curvature @ (self.forms @ z) ** 2)

    def gradient(self, values: Floats) -> Floats:
        """Return the objective's slope along each column."""
        z = values[: len(self.costs)]
        return np.asarray(self.costs + self.forms.T @ (2 * self.curvature * (self.forms @ z)))
