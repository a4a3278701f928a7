"""A set of power profiles stated by rows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, as_finite, row_sizes, sparse
from pyomo_dr.errors import InputError
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.geometry.frame import Body, Frame
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import LP_TOLERANCE
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.projection import Projection


class Polytope(Bid):
    """The profiles `x`, in kW, with `A @ x <= b`. The `horizon` lets others check their own."""

    KIND = "polytope"

    def __init__(self, A: ArrayLike, b: ArrayLike, horizon: Horizon | None = None) -> None:
        self.A, self.b = as_finite("Polytope: A", A), as_finite("Polytope: b", b)
        if self.A.ndim != 2 or self.A.size == 0 or self.b.shape != self.A.shape[:1]:
            raise InputError(
                "Polytope: A must have shape (rows, periods) and b (rows,); "
                f"got {self.A.shape} and {self.b.shape}"
            )
        super().__init__(self.A.shape, horizon)

    def __repr__(self) -> str:
        return self._describe(f"{len(self.b):,} rows")

    def scaled(self) -> tuple[Floats, Floats]:
        """Return `A` and `b` with each row's largest entry scaled to 1, as solvers need."""
        sizes = row_sizes(self.A)
        return self.A / sizes[:, None], self.b / sizes

    @cached_property
    def is_empty(self) -> bool:
        """Whether no profile meets all rows."""
        return self.projection("the polytope").is_empty()

    def check(self, name: str) -> None:
        """Refuse the polytope, as `name`, if it is empty or unbounded."""
        if self.is_empty:
            raise InputError(f"{name} is empty: no profile meets all its rows")
        single = self.A[np.count_nonzero(self.A, axis=1) == 1]
        unit = np.eye(self.dim)
        unlimited = np.vstack([unit[~(single > 0).any(axis=0)], -unit[~(single < 0).any(axis=0)]])
        if len(unlimited):
            self.projection(name).support(unlimited)

    def projection(self, name: str) -> Projection:
        rows, sides = self.scaled()
        # Solvers' tolerances are absolute, so work in a unit near the set's own size.
        sizes = np.abs(sides[sides != 0])
        unit = 2.0 ** np.round(np.log2(np.median(sizes))) if len(sizes) else 1.0
        free = np.full(self.dim, np.inf)
        lower = np.full(len(sides), -np.inf)
        program = Program(sparse.csr_array(rows), lower, sides / unit, -free, free)
        power = unit * sparse.eye_array(self.dim, format="csr")
        return Projection(name, program, power, np.zeros(self.dim))

    def remove_redundant(self) -> Polytope:
        """Return the same set without the rows that the others imply, by one LP a row."""
        self.check("the polytope")
        whole = self.projection("the polytope")
        rows, sides = self.scaled()
        limit, unit = whole.program.row_upper.copy(), whole.power.data[0]
        keep = np.ones(len(sides), dtype=bool)
        for i in reversed(range(len(sides))):  # of equal rows, the first stays
            side = limit[i]
            limit[i] = side + 1.0 + abs(side)  # loosened, not removed, to keep the LP bounded
            loose = replace(whole, program=replace(whole.program, row_upper=limit))
            keep[i] = loose.support(rows[i : i + 1])[0] / unit > side + 10 * LP_TOLERANCE
            limit[i] = side if keep[i] else np.inf
        return Polytope(self.A[keep], self.b[keep], self.horizon)

    def body(self) -> Body:
        return Frame.around(self._maximizers, self.dim).body(*self.scaled())

    def _fields(self) -> dict[str, Any]:
        return {"A": self.A, "b": self.b}

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        rows, sides = self.scaled()
        room = tolerance * np.maximum(1.0, np.abs(points).max(axis=1, keepdims=True))
        return (points @ rows.T - sides <= room).all(axis=1)
