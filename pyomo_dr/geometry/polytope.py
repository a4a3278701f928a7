"""A set of power profiles that is given by inequalities."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, as_finite, as_matrix, sparse, sparse_row_sizes
from pyomo_dr.errors import InputError
from pyomo_dr.geometry.bid import Bid, check_size, in_order
from pyomo_dr.geometry.frame import Body, Frame
from pyomo_dr.horizon import Horizon
from pyomo_dr.labels import by_load
from pyomo_dr.limits import LONG_HORIZON, LP_TOLERANCE
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.projection import Projection


class Polytope(Bid):
    """A bid that allows the profiles `x`, in kW, with `A @ x <= b`.

    `aggregate` makes such a bid from loads.

    Parameters
    ----------
    A : array or SciPy sparse matrix of shape (rows, periods)
        The rows.
    b : array of shape (rows,)
        Their right-hand sides, in kW.
    horizon : Horizon, optional
        The periods, against which a model checks its own. Without it, each is an hour.
    cost_slopes : array of shape (planes, periods), optional
        With `cost_intercepts`, planes below the loads' own cost: a profile costs at least each of
        `cost_slopes @ x + cost_intercepts`. In $ for each kW.
    cost_intercepts : array of shape (planes,), optional
        The planes' values where the power is 0, in $.

    Raises
    ------
    InputError
        If the shapes do not fit together, or a number is not finite.

    Examples
    --------
    >>> triangle = dr.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 4])
    >>> triangle.contains([1, 2]), triangle.contains([3, 2])
    (True, False)
    """

    KIND = "polytope"

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        horizon: Horizon | None = None,
        *,
        cost_slopes: ArrayLike | None = None,
        cost_intercepts: ArrayLike | None = None,
    ) -> None:
        A, b = by_load(
            "Polytope", {"A": in_order("Polytope: A", A, horizon), "b": b}, None
        ).values()
        self._rows = as_matrix("Polytope: A", A)
        self.b, shape = as_finite("Polytope: b", b), self._rows.shape
        if len(shape) != 2 or 0 in shape or self.b.shape != shape[:1]:
            raise InputError(
                "Polytope: A must have shape (rows, periods) and b (rows,); "
                f"got {shape} and {self.b.shape}"
            )
        super().__init__(shape[1], self._rows.size, horizon)
        self.priced = cost_slopes is not None or cost_intercepts is not None
        slopes: Floats = np.empty((0, self.dim))
        intercepts: Floats = np.empty(0)
        if self.priced:
            cost_slopes = in_order("Polytope: cost_slopes", cost_slopes, horizon)
            slopes = as_matrix("Polytope: cost_slopes", cost_slopes)
            intercepts = as_finite("Polytope: cost_intercepts", cost_intercepts)
            planes = intercepts.size
            if not planes or intercepts.ndim != 1 or slopes.shape != (planes, self.dim):
                raise InputError(
                    f"Polytope: cost_slopes must have shape (planes, {self.dim}) and "
                    f"cost_intercepts (planes,); got {slopes.shape} and {intercepts.shape}"
                )
        self.cost_slopes, self.cost_intercepts = slopes, intercepts

    def __repr__(self) -> str:
        return self._describe(f"{len(self.b):,} rows")

    @cached_property
    def A(self) -> Floats:
        """The rows, as a dense and read-only array. On a long horizon, use `matrix`."""
        if isinstance(self._rows, np.ndarray):
            return self._rows
        check_size("Polytope.A (the sparse form is .matrix)", *self._rows.shape)
        return as_finite("Polytope: A", self._rows.toarray())

    @property
    def matrix(self) -> sparse.csr_array:
        """A copy of the rows, as a sparse matrix."""
        return sparse.csr_array(self._rows, copy=True)

    def scaled(self) -> tuple[sparse.csr_array, Floats]:
        """Return the rows and sides with each row's largest entry scaled to 1, as solvers need."""
        rows = self.matrix
        sizes = sparse_row_sizes(rows)
        rows.data /= np.repeat(sizes, np.diff(rows.indptr))
        return rows, self.b / sizes

    @cached_property
    def is_empty(self) -> bool:
        """Whether no profile meets all rows."""
        return self.projection("the polytope").is_empty()

    def check(self, name: str) -> None:
        """Refuse the polytope, as `name`, if it is empty or unbounded."""
        if self.is_empty:
            raise InputError(f"{name} is empty: no profile meets all its rows")
        rows = self.matrix
        single = rows[np.diff(rows.indptr) == 1]
        above, below = set(single.indices[single.data > 0]), set(single.indices[single.data < 0])
        if len(above & below) < self.dim:  # some period has no limits of its own
            self.projection(name).peak()  # which refuses an unbounded set

    def projection(self, name: str) -> Projection:
        lp = self._row_by_row(name)
        if self.dim <= LONG_HORIZON:
            return lp
        # With free variables, the simplex method would take several times as long.
        return replace(lp, program=lp.program.boxed())

    def _row_by_row(self, name: str) -> Projection:
        """Return the set as an LP that has each of its rows, in order, and no bounds."""
        rows, sides = self.scaled()
        # Solvers' tolerances are absolute, so work in a unit near the set's own size.
        sizes = np.abs(sides[sides != 0])
        unit = 2.0 ** np.round(np.log2(np.median(sizes))) if len(sizes) else 1.0
        free = np.full(self.dim, np.inf)
        lower = np.full(len(sides), -np.inf)
        program = Program(rows, lower, sides / unit, -free, free)
        power = unit * sparse.eye_array(self.dim, format="csr")
        return self._with_cost(Projection(name, program, power, np.zeros(self.dim)))

    def _with_cost(self, free: Projection) -> Projection:
        """Add a variable for the cost, above each of its planes."""
        if not self.priced:
            return free
        p, planes = free.program, sparse.csr_array(self.cost_slopes) @ free.power
        unit, count = np.abs(planes.data).max(initial=0.0) or 1.0, len(self.cost_intercepts)
        program = Program(
            sparse.block_array(
                [[p.matrix, None], [planes / unit, -np.ones((count, 1))]], format="csr"
            ),
            np.append(p.row_lower, np.full(count, -np.inf)),
            np.append(p.row_upper, -self.cost_intercepts / unit),
            np.append(p.lower, -np.inf),
            np.append(p.upper, np.inf),
        )
        power = sparse.hstack([free.power, sparse.csr_array((self.dim, 1))], format="csr")
        return Projection(
            free.name, program, power, free.offset, unit * np.eye(1, self.dim + 1, self.dim)[0]
        )

    def remove_redundant(self) -> Polytope:
        """Return the same set without the rows that the others imply. It takes one LP a row.

        Returns
        -------
        Polytope
            The rows that are needed, in their order.

        Raises
        ------
        InputError
            If the polytope is empty or unbounded.
        """
        self.check("the polytope")
        whole = self._row_by_row("the polytope")
        rows, sides = self.scaled()
        limit, unit = whole.program.row_upper.copy(), whole.power.data[0]
        keep = np.ones(len(sides), dtype=bool)
        for i in reversed(range(len(sides))):  # of equal rows, the first stays
            side = limit[i]
            limit[i] = side + 1.0 + abs(side)  # loosened, not removed, to keep the LP bounded
            loose = replace(whole, program=replace(whole.program, row_upper=limit))
            keep[i] = loose.support(rows[i : i + 1].toarray())[0] / unit > side + 10 * LP_TOLERANCE
            limit[i] = side if keep[i] else np.inf
        fewer = Polytope(self._rows[keep], self.b[keep], self.horizon, **self._cost_fields())
        return fewer if self.deliverable else fewer.as_outer()

    def body(self) -> Body:
        rows, sides = self.scaled()
        return Frame.around(self._maximizers, self.dim).body(rows.toarray(), sides)

    def _fields(self) -> dict[str, Any]:
        return {"A": self._rows, "b": self.b} | self._cost_fields()

    def _cost_fields(self) -> dict[str, Any]:
        fields = {"cost_slopes": self.cost_slopes, "cost_intercepts": self.cost_intercepts}
        return fields if self.priced else {}

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        rows, sides = self.scaled()
        room = tolerance * np.maximum(1.0, np.abs(points).max(axis=1, keepdims=True))
        return (points @ rows.T - sides <= room).all(axis=1)
