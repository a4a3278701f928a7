"""A set of power profiles that is given by the profiles that span it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, as_finite, as_list, sparse
from pyomo_dr.errors import InputError
from pyomo_dr.geometry.bid import Bid, in_order
from pyomo_dr.horizon import Horizon
from pyomo_dr.labels import by_load
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.projection import Projection

if TYPE_CHECKING:
    import pandas as pd


class VertexHull(Bid):
    """A bid that allows every weighted mean of some profiles.

    `inner_hull` makes such a bid from loads.

    Parameters
    ----------
    profiles : array of shape (count, periods)
        The profiles, in kW.
    horizon : Horizon, optional
        The periods. Without it, each is an hour.
    pieces : list of arrays, optional
        Parts of further profiles. Each array has rows over a run of periods, and together they
        cover the horizon in order. The hull also holds every profile that joins one row of each.
    costs : array of shape (count,), optional
        The loads' own cost of each profile, in $. A hull with pieces has none.

    Raises
    ------
    InputError
        If the shapes do not fit together, or a number is not finite.

    Examples
    --------
    >>> bid = dr.VertexHull([[2, 0], [0, 2]])
    >>> bid.bounds()
    (array([0., 0.]), array([2., 2.]))
    """

    KIND = "vertex_hull"

    def __init__(
        self,
        profiles: ArrayLike,
        horizon: Horizon | None = None,
        *,
        pieces: Iterable[ArrayLike] = (),
        costs: ArrayLike | None = None,
    ) -> None:
        given: dict[str, Any] = {
            "profiles": in_order("VertexHull: profiles", profiles, horizon),
            "costs": costs,
        }
        profiles, costs = by_load("VertexHull", given, None).values()
        self.profiles, pieces = _matrix("profiles", profiles), as_list("VertexHull: pieces", pieces)
        self.pieces = tuple(_matrix(f"pieces[{i}]", piece) for i, piece in enumerate(pieces))
        super().__init__(self.profiles.shape[1], self.profiles.size, horizon)
        if self.pieces and (width := sum(piece.shape[1] for piece in self.pieces)) != self.dim:
            raise InputError(
                f"VertexHull: the pieces cover {width} periods, the profiles {self.dim}"
            )
        self.priced = costs is not None
        self.costs = None if costs is None else as_finite("VertexHull: costs", costs)
        if self.costs is not None and (self.pieces or self.costs.shape != self.profiles.shape[:1]):
            raise InputError(
                "VertexHull: costs needs one value a profile, and a hull without pieces"
            )

    def __repr__(self) -> str:
        pieces = f" and {sum(map(len, self.pieces)):,} rows in {len(self.pieces)} pieces"
        return self._describe(f"{len(self.profiles):,} profiles{pieces if self.pieces else ''}")

    def projection(self, name: str) -> Projection:
        """Return the hull as an LP with a weight for each row of `profiles` and of `pieces`.

        The weights of the profiles and those of any one piece add up to 1.
        """
        power = sparse.csr_array(self.profiles.T)
        totals = sparse.csr_array(np.ones((len(self.pieces) or 1, len(self.profiles))))
        if self.pieces:
            ones = [np.ones((1, len(piece))) for piece in self.pieces]
            power = sparse.hstack(
                [power, sparse.block_diag([sparse.csr_array(p.T) for p in self.pieces])], "csr"
            )
            totals = sparse.hstack(
                [totals, sparse.block_diag([*map(sparse.csr_array, ones)])], "csr"
            )
        one, zero = np.ones(totals.shape[0]), np.zeros(totals.shape[1])
        return Projection(
            name,
            Program(totals, one, one, zero, zero + np.inf),
            power,
            np.zeros(self.dim),
            self.costs,
        )

    def table(self) -> pd.DataFrame:
        """Return the whole profiles, such as a market's block orders. Any `pieces` are left out.

        Returns
        -------
        DataFrame
            A row for each profile, with its kW in each period, and last its `cost` in $.

        Examples
        --------
        >>> dr.VertexHull([[2, 0], [0, 2]], costs=[0, 0.5]).table().loc[1].tolist()
        [0.0, 2.0, 0.5]
        """
        import pandas as pd

        table = pd.DataFrame(self.profiles, columns=self._time.index()).rename_axis("profile")
        return table.assign(cost=0.0 if self.costs is None else self.costs)

    def _maximizers(self, directions: Floats, solver: Any = None) -> Floats:
        if solver is not None:
            return super()._maximizers(directions, solver)
        whole = _best(self.profiles, directions)
        if not self.pieces:
            return whole
        parts = np.split(directions, np.cumsum([p.shape[1] for p in self.pieces])[:-1], axis=1)
        joined = np.hstack([*map(_best, self.pieces, parts)])
        return np.where(
            ((joined - whole) * directions).sum(axis=1, keepdims=True) > 0, joined, whole
        )

    def _envelope(self, steps: Floats, cumulative: bool) -> Floats:
        def most(pieces: Sequence[Floats], sign: float) -> Floats:
            """Return the most in each period, or by its end, for pieces joined in any way."""
            found: list[Floats] = []
            for piece in pieces:
                values, done = sign * piece, sum(map(len, found))
                if cumulative:
                    values = (values * steps[done : done + piece.shape[1]]).cumsum(axis=1)
                    values += found[-1][-1] if found else 0.0
                found.append(values.max(axis=0))
            return np.concatenate(found)

        ways = [(self.profiles,), self.pieces] if self.pieces else [(self.profiles,)]
        return np.max([np.append(most(way, 1.0), most(way, -1.0)) for way in ways], axis=0)

    def _fields(self) -> dict[str, Any]:
        fields = {"profiles": self.profiles, "pieces": self.pieces}
        return fields if self.costs is None else fields | {"costs": self.costs}


def _matrix(name: str, value: ArrayLike) -> Floats:
    matrix = as_finite(f"VertexHull: {name}", value)
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"VertexHull: {name} must have shape (count, periods); got {matrix.shape}")
    return matrix


def _best(rows: Floats, directions: Floats) -> Floats:
    return rows[(directions @ rows.T).argmax(axis=1)]
