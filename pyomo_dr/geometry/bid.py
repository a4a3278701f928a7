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
    """An immutable convex set of power profiles in kW, with no data on single loads."""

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
        """State the set as an LP, which errors call `name`."""

    def body(self) -> Body:
        """State the set by rows, in coordinates in which it is not flat."""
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
        """Return a profile that maximises each direction: (m, dim) -> (m, dim)."""
        profiles = self._maximizers(self._as_rows("directions", directions), solver)
        return profiles if np.ndim(directions) == 2 else profiles[0]

    def support(self, directions: ArrayLike, *, solver: Any = None) -> Any:
        """Return the maximum of `direction @ x` over the set: (m, dim) -> (m,)."""
        rows = self._as_rows("directions", directions)
        values = (rows * self._maximizers(rows, solver)).sum(axis=-1)
        return values if np.ndim(directions) == 2 else values[0]

    def bounds(self, *, cumulative: bool = False) -> tuple[Floats, Floats]:
        """Return the least and the most power in each period, or the kWh by each period's end."""
        most = self._envelope(self._time.steps, as_flag("cumulative", cumulative))
        return -most[self.dim :], most[: self.dim]

    def contains(self, profiles: ArrayLike, *, tolerance: float = FEASIBILITY) -> Any:
        """Tell whether a profile, or each of several, is inside, to a relative tolerance."""
        tolerance = as_positive("tolerance", tolerance, or_zero=True)
        inside = self._contains(self._as_rows("profiles", profiles), tolerance)
        return inside if np.ndim(profiles) == 2 else bool(inside[0])

    def vertices(self) -> Floats:
        """Return the vertices, one a row. Refused above `limits.MAX_EXACT_DIM` dimensions."""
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
        """Return the volume in kW^dim, with its standard error.

        `method` is "exact", "box" (Monte Carlo in the bounding box, with `samples` points), "walk"
        (`samples` random walkers, for high dimensions) or "auto": exact where that is cheap, else
        the box if it gets enough hits, else the walk. A flat set has volume 0; with `relative`
        it is measured inside its own affine hull, whose dimension is the result's `dim`.
        """
        return measure(self, method, samples, as_seed(seed), as_flag("relative", relative))

    def save(self, path: PathLike) -> None:
        """Write the bid as JSON, atomically. docs/file-formats.md gives the format."""
        bid_file.save(bid_file.Stored(self.KIND, self._fields(), self.dim, self.horizon), path)

    @staticmethod
    def load(path: PathLike, horizon: Horizon | None = None) -> Any:
        """Read a saved bid of any kind; refuse one made for another `horizon`."""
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
    """Refuse a matrix past the stated limits."""
    if periods > MAX_PERIODS:
        raise InputError(f"{name}: {periods:,} periods are over the limit of {MAX_PERIODS:,}")
    if rows * periods > MAX_MATRIX_ENTRIES:
        raise InputError(
            f"{name}: {rows:,} rows of {periods:,} periods are over the limit of "
            f"{MAX_MATRIX_ENTRIES:,} entries; use fewer rows or a shorter horizon"
        )
