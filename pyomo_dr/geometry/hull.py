"""A set of power profiles stated by the profiles that span it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pyomo_dr.arrays import Bools, Floats, as_finite
from pyomo_dr.errors import InputError
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.geometry.frame import Body
from pyomo_dr.horizon import Horizon
from pyomo_dr.support.program import Program
from pyomo_dr.support.projection import Projection


class VertexHull(Bid):
    """Every convex mix of the rows of `profiles`, in kW."""

    def __init__(self, profiles: ArrayLike, horizon: Horizon | None = None) -> None:
        self.profiles = as_finite("VertexHull: profiles", profiles)
        if self.profiles.ndim != 2 or self.profiles.size == 0:
            raise InputError(
                f"VertexHull: profiles must have shape (count, periods); got {self.profiles.shape}"
            )
        super().__init__(self.profiles.shape, horizon)

    def __repr__(self) -> str:
        return self._describe(f"{len(self.profiles):,} profiles")

    def projection(self, name: str) -> Projection:
        count, one = len(self.profiles), np.ones(1)
        total = sparse.csr_array(np.ones((1, count)))
        program = Program(total, one, one, np.zeros(count), np.full(count, np.inf))
        return Projection(name, program, sparse.csr_array(self.profiles.T), np.zeros(self.dim))

    def body(self) -> Body:
        from pyomo_dr.geometry.qhull import enclose

        return enclose(self._maximizers, self.dim)

    def _maximizers(self, directions: Floats, solver: Any = None) -> Floats:
        if solver is not None:
            return super()._maximizers(directions, solver)
        return self.profiles[(directions @ self.profiles.T).argmax(axis=1)]

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        size = max(1.0, np.abs(self.profiles).max())
        hull = VertexHull(self.profiles / size).projection("the hull")
        return np.array([np.abs(hull.nearest(p) - p).max() <= tolerance for p in points / size])
