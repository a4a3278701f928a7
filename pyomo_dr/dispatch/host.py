"""A model as matrices, with the places at which its fleets are to be tied in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.dispatch.activity import Activity
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.lp.program import Program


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
        return (
            self.columns if self.cost_column is None else np.append(self.columns, self.cost_column)
        )

    @property
    def units(self) -> Floats:
        """The kW or $ in a unit of each of those."""
        return np.append(np.full(len(self.columns), self.kilowatts), self.dollars)[
            : len(self.coordinates)
        ]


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

    def objective(self, values: Floats) -> float:
        """Return the objective at a solution, which may have more columns than the host."""
        z = values[: len(self.costs)]
        return float(self.costs @ z + self.constant + self.curvature @ (self.forms @ z) ** 2)

    def gradient(self, values: Floats) -> Floats:
        """Return the objective's slope along each column."""
        z = values[: len(self.costs)]
        return np.asarray(self.costs + self.forms.T @ (2 * self.curvature * (self.forms @ z)))
