"""The time grid that loads, bids and models share."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, as_count, as_positive, as_profile
from pyomo_dr.errors import InputError, listing
from pyomo_dr.limits import MAX_PERIODS

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, init=False)
class Horizon:
    """The periods that loads, bids and models share.

    Parameters
    ----------
    periods : int
        The number of periods, up to 40,000.
    step_hours : float or array of shape (periods,), default 1
        The periods' length in hours. The attribute is a tuple only if the lengths differ.
    start : datetime, date or str, optional
        When the first period begins, with or without a time zone. Text must be in ISO form. With a
        start, tables are labelled by time, and a Series is matched to the periods by its times.

    Raises
    ------
    InputError
        If there are too many periods, a length is not positive, or the start cannot be read.

    Examples
    --------
    >>> evening = dr.Horizon(4, step_hours=0.5, start="2024-07-09 18:00")
    >>> print(evening)
    4 periods of 0.5 h from 2024-07-09 18:00:00
    >>> evening.edges
    array([0. , 0.5, 1. , 1.5, 2. ])
    """

    periods: int
    step_hours: Any
    start: datetime | None

    def __init__(
        self, periods: int, step_hours: ArrayLike = 1.0, start: datetime | date | str | None = None
    ) -> None:
        periods = as_count("Horizon: periods", periods)
        if periods > MAX_PERIODS:
            raise InputError(f"Horizon: {periods:,} periods are over the limit of {MAX_PERIODS:,}")
        object.__setattr__(self, "periods", periods)
        object.__setattr__(self, "step_hours", _step_hours(step_hours, periods))
        object.__setattr__(self, "start", _timestamp(start))

    @property
    def is_even(self) -> bool:
        """Whether all periods have one length."""
        return not isinstance(self.step_hours, tuple)

    @cached_property
    def steps(self) -> Floats:
        """Each period's length, in hours."""
        return np.broadcast_to(np.array(self.step_hours, dtype=float), self.periods)

    @property
    def weights(self) -> Floats:
        """Each period's length over the mean one: exactly 1 where the steps are even."""
        return np.ones(self.periods) if self.is_even else self.steps / self.steps.mean()

    @property
    def hours(self) -> float:
        """The length of the whole horizon, in hours."""
        return float(self.periods * self.step_hours if self.is_even else self._uneven_edges[-1])

    @property
    def edges(self) -> Floats:
        """The `periods + 1` period boundaries, in hours from the start."""
        if self.is_even:
            return np.arange(self.periods + 1, dtype=float) * self.step_hours
        return self._uneven_edges.copy()

    @property
    def middles(self) -> Floats:
        """The middle of each period, in hours from the start."""
        return self.edges[:-1] + self.steps / 2

    def in_periods(self, hours: Floats) -> Floats:
        """Return moments, given in hours, as periods since the start, clipped to the horizon.

        A moment that misses a period's edge only by rounding is put on that edge.
        """
        if self.is_even:
            position = np.clip(hours / self.step_hours, 0, self.periods)
        else:
            position = np.interp(hours, self._uneven_edges, np.arange(self.periods + 1))
        return np.where(np.abs(position - position.round()) < 1e-10, position.round(), position)

    def part(self, first: int, stop: int) -> Horizon:
        """Return the horizon of the periods from `first` to before `stop`."""
        start, since = self.start, timedelta(hours=float(self.steps[:first].sum()))
        if start is not None and start.tzinfo:  # hours that pass, whatever the clocks do
            start = (start.astimezone(UTC) + since).astimezone(start.tzinfo)
        elif start is not None:
            start += since
        return Horizon(
            stop - first, self.step_hours if self.is_even else self.steps[first:stop], start
        )

    @cached_property
    def _uneven_edges(self) -> Floats:
        return np.append(0.0, self.steps.cumsum())

    def index(self) -> pd.Index:
        """Return labels for the periods.

        Returns
        -------
        pandas.Index
            The periods' starting times if there is a `start`, and otherwise their numbers.
        """
        import pandas as pd

        if self.start is None:
            return pd.RangeIndex(self.periods, name="period")
        offsets = pd.to_timedelta(self.edges[:-1], unit="h").round("us")
        return (pd.Timestamp(self.start) + offsets).rename("time")

    def __str__(self) -> str:
        since = f" from {self.start.isoformat(' ')}" if self.start else ""
        step = f"{self.step_hours:g}" if self.is_even else listing(f"{h:g}" for h in self.steps)
        return f"{self.periods} periods of {step} h{since}"


def check_horizon(owner: str, horizon: object) -> None:
    """Refuse anything but a Horizon."""
    if not isinstance(horizon, Horizon):
        raise InputError(f"{owner}: horizon must be a Horizon; got {type(horizon).__name__}")


def common_horizon(
    name: str, horizon: Horizon | None, other_name: str, other: Horizon | None
) -> Horizon | None:
    """Return the more specific of two horizons, such as the one with a start.

    Raise InputError, which calls them `name` and `other_name`, if they disagree.
    """
    if horizon is None or other is None:
        return horizon or other
    if (
        horizon.periods != other.periods
        or not (
            horizon.step_hours == other.step_hours
            or np.allclose(horizon.steps, other.steps, 1e-7, 0)
        )
        or (horizon.start and other.start and not _same_moment(horizon.start, other.start))
    ):
        raise InputError(f"mismatched horizons: {name} has {horizon}, but {other_name} has {other}")
    return horizon if horizon.start else other


def _step_hours(value: Any, periods: int) -> float | tuple[float, ...]:
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return as_positive("Horizon: step_hours", value)
    steps = as_profile("Horizon: step_hours", value, periods)
    for t in np.flatnonzero(steps <= 0):
        raise InputError(f"Horizon: step_hours must be positive; got {steps[t]:g} in period {t}")
    return tuple(steps.tolist()) if np.ptp(steps) else float(steps[0])


def _same_moment(first: datetime, second: datetime) -> bool:
    if first.tzinfo and second.tzinfo:
        return first.timestamp() == second.timestamp()
    return first == second


def _timestamp(start: object) -> datetime | None:
    if start is None:
        return None
    try:
        # pandas' timestamps are datetimes too; their NaT fails on timetz().
        if isinstance(start, datetime):
            return datetime.combine(start.date(), start.timetz())
        return datetime.fromisoformat(str(start))
    except ValueError:
        raise InputError(
            f"Horizon: start must be a datetime or ISO text like '2024-07-09 00:00'; got {start!r}"
        ) from None
