"""What every kind of bid has in common."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, as_flag, as_positive, as_rows, as_seed
from pyomo_dr.errors import InputError
from pyomo_dr.files import PathLike
from pyomo_dr.frozen import Frozen
from pyomo_dr.geometry import bid_file
from pyomo_dr.geometry.frame import Body
from pyomo_dr.geometry.volume import Volume, measure
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.labels import by_period
from pyomo_dr.limits import FEASIBILITY, MAX_MATRIX_ENTRIES, MAX_PERIODS
from pyomo_dr.lp.envelope import envelope
from pyomo_dr.lp.projection import Projection
from pyomo_dr.lp.solvers import find_solver


class Bid(Frozen, ABC):
    """An immutable convex set of power profiles in kW, with no data on single loads.

    This is the base of `Polytope`, `VertexHull` and `VirtualBatteries`, which all have its methods.

    Attributes
    ----------
    dim : int
        The number of periods.
    horizon : Horizon or None
        The periods, if they were given.
    """

    KIND: ClassVar[str]  # what a saved bid calls the class
    priced: bool  # whether the profiles have a cost
    deliverable = True  # whether its loads can follow every profile, as far as is known

    def __init__(self, periods: int, entries: int, horizon: Horizon | None) -> None:
        kind = type(self).__name__
        check_size(kind, entries // periods, periods)
        if horizon is not None and horizon.periods != periods:
            raise InputError(f"{kind}: {periods} columns, but the horizon has {horizon}")
        self.dim = periods
        self.horizon = horizon

    @abstractmethod
    def projection(self, name: str) -> Projection:
        """Return the set as an LP whose output is the profile. Errors call it `name`."""

    def body(self) -> Body:
        """Return the set as rows, in coordinates in which it is not flat."""
        from pyomo_dr.geometry.qhull import enclose

        return enclose(self._maximizers, self.dim)

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """Return the arrays to save, by the names of the constructor's arguments."""

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        lp = self.projection("the bid")
        size = max(np.abs(lp.power.data).max(initial=1.0), np.abs(lp.offset).max())
        lp = replace(lp, power=lp.power / size, offset=lp.offset / size)
        return np.array([np.abs(lp.nearest(p) - p).max() <= tolerance for p in points / size])

    @property
    def _time(self) -> Horizon:
        """The horizon; or periods of an hour, if the bid states none."""
        return self.horizon or Horizon(self.dim)

    def as_outer(self) -> Self:
        """Return the same set, marked as one with profiles that its loads may be unable to follow.

        No dispatch that holds such a bid is certified.
        """
        outer = copy.copy(self)
        vars(outer)["deliverable"] = False
        return outer

    def _maximizers(self, directions: Floats, solver: Any = None) -> Floats:
        return self.projection("the polytope").maximizers(directions, find_solver(solver))

    def _envelope(self, steps: Floats, cumulative: bool) -> Floats:
        return envelope(self.projection("the polytope"), steps, cumulative)

    def extreme_profiles(self, directions: ArrayLike, *, solver: Any = None) -> Floats:
        """Return a profile of the bid that goes furthest along each direction.

        Parameters
        ----------
        directions : array of shape (periods,) or (m, periods)
            The weights on each period's kW.
        solver : str or Pyomo solver, optional
            The solver for the LPs; by default HiGHS.

        Returns
        -------
        array of the same shape
            The profile in kW with the most `direction @ profile`, for each direction.

        Raises
        ------
        InputError
            If the directions have the wrong shape, or the set is empty or unbounded.
        """
        profiles = self._maximizers(self._as_rows("directions", directions), solver)
        return profiles if np.ndim(directions) == 2 else profiles[0]

    def support(self, directions: ArrayLike, *, solver: Any = None) -> Any:
        """Return the most that a weighted sum of the bid's power can be: its support function.

        Parameters
        ----------
        directions : array of shape (periods,) or (m, periods)
            The weights on each period's kW.
        solver : str or Pyomo solver, optional
            The solver for the LPs; by default HiGHS.

        Returns
        -------
        float or array of shape (m,)
            The most that `direction @ profile` can be, for each direction.

        Raises
        ------
        InputError
            If the directions have the wrong shape, or the set is empty or unbounded.
        """
        rows = self._as_rows("directions", directions)
        values = (rows * self._maximizers(rows, solver)).sum(axis=-1)
        return values if np.ndim(directions) == 2 else values[0]

    def bounds(self, *, cumulative: bool = False) -> tuple[Floats, Floats]:
        """Return the least and the most that the bid allows in each period.

        Parameters
        ----------
        cumulative : bool, default False
            Whether to bound the kWh taken by each period's end, in place of the kW in it.

        Returns
        -------
        least, most : arrays of shape (periods,)
            In kW, or in kWh if `cumulative`.
        """
        most = self._envelope(self._time.steps, as_flag("cumulative", cumulative))
        return -most[self.dim :], most[: self.dim]

    def contains(self, profiles: ArrayLike, *, tolerance: float = FEASIBILITY) -> Any:
        """Tell whether a profile is in the bid.

        Parameters
        ----------
        profiles : array of shape (periods,) or (m, periods)
            One profile or several, in kW.
        tolerance : float, default 1e-7
            The relative distance at which a profile still counts as inside.

        Returns
        -------
        bool or array of shape (m,)
            The answer for each profile.

        Examples
        --------
        >>> dr.VertexHull([[2, 0], [0, 2]]).contains([[1, 1], [2, 2]])
        array([ True, False])
        """
        tolerance = as_positive("tolerance", tolerance, or_zero=True)
        inside = self._contains(self._as_rows("profiles", profiles), tolerance)
        return inside if np.ndim(profiles) == 2 else bool(inside[0])

    def vertices(self) -> Floats:
        """Return the bid's corners.

        Returns
        -------
        array of shape (vertices, periods)
            The corners in kW, sorted.

        Raises
        ------
        InputError
            If the set has more than 8 dimensions, or 6 for a bid that is no Polytope.
        """
        from pyomo_dr.geometry.vertices import vertices

        return vertices(self.body())

    def volume(
        self,
        *,
        method: str = "auto",
        samples: int | None = None,
        seed: int | None = 0,
        relative: bool = False,
    ) -> Volume:
        """Measure the bid's volume, by which bids of the same loads can be compared.

        Parameters
        ----------
        method : {"auto", "exact", "box", "walk"}, default "auto"
            "exact" is a sum over the vertices. "box" draws uniform points in the bounding box, as
            Barot and Taylor do. "walk" sends random walkers through a shrinking ball, which suits
            many dimensions. "auto" is exact where that is cheap, up to 6 dimensions; otherwise it
            takes the box if 1 % of the points hit the set, and else the walk.
        samples : int, optional
            The number of points or of walkers; by default a million points, or 4,000 walkers.
        seed : int or None, default 0
            The seed of the random draws.
        relative : bool, default False
            Whether to measure a flat set in the dimensions that it has. Otherwise its volume is 0.
            Any fleet of deferrable loads is flat.

        Returns
        -------
        Volume
            Its `value` is in kW to the power `dim`. It also has the `standard_error`, the
            `log_value` and the `method` used.

        Raises
        ------
        InputError
            If the set has too many dimensions: over 8 for "exact", or over 6 for a bid that is no
            Polytope.

        Examples
        --------
        >>> round(dr.VertexHull([[0, 0], [2, 0], [0, 2]]).volume().value, 6)
        2.0
        """
        return measure(self, method, samples, as_seed(seed), as_flag("relative", relative))

    def save(self, path: PathLike) -> None:
        """Write the bid to a JSON file, which is replaced whole or not at all.

        Parameters
        ----------
        path : str or Path
            The file.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        >>> dr.VertexHull([[2, 0], [0, 2]]).save("bid.json")
        >>> dr.VertexHull.load("bid.json")
        <VertexHull: 2 profiles over 2 periods, kW>
        """
        bid_file.save(bid_file.Stored(self.KIND, self._fields(), self.dim, self.horizon), path)

    @staticmethod
    def load(path: PathLike, horizon: Horizon | None = None) -> Any:
        """Read a saved bid of any kind, in any version of the format.

        Parameters
        ----------
        path : str or Path
            The file.
        horizon : Horizon, optional
            The horizon that the bid must be for.

        Returns
        -------
        Polytope, VertexHull or VirtualBatteries
            The bid, of the kind that was saved.

        Raises
        ------
        InputError
            If the file is damaged, is from a newer release, or is for another horizon.
        """
        if horizon is not None:
            check_horizon("load", horizon)
        return bid_file.load(path, horizon, _from_file)

    def _as_rows(self, name: str, given: ArrayLike) -> Floats:
        return as_rows(name, by_period(name, given, self.horizon), self.dim)

    def _describe(self, size: str) -> str:
        return f"<{type(self).__name__}: {size} over {self.horizon or f'{self.dim} periods'}, kW>"


def in_order(name: str, given: Any, horizon: Horizon | None) -> Any:
    """Return an argument of a bid's constructor with its periods in order."""
    if horizon is not None:
        check_horizon(name, horizon)
    return by_period(name, given, horizon)


def _from_file(stored: bid_file.Stored) -> Bid:
    kinds: dict[str, Any] = {kind.KIND: kind for kind in Bid.__subclasses__()}
    bid = kinds[stored.kind](**stored.fields, horizon=stored.horizon)
    return bid.as_outer() if stored.kind == "polytope" else bid  # the file does not say whose it is


def check_size(name: str, rows: int, periods: int) -> None:
    """Refuse a matrix past the limits on size."""
    if periods > MAX_PERIODS:
        raise InputError(f"{name}: {periods:,} periods are over the limit of {MAX_PERIODS:,}")
    if rows * periods > MAX_MATRIX_ENTRIES:
        raise InputError(
            f"{name}: {rows:,} rows of {periods:,} periods are over the limit of "
            f"{MAX_MATRIX_ENTRIES:,} entries; use fewer rows or a shorter horizon"
        )
