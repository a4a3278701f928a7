"""The time grid that loads, bids and models share."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import date, datetime
from typing import TYPE_CHECKING

import numpy as np

from pyomo_dr.arrays import Floats, as_count, as_positive
from pyomo_dr.errors import InputError
from pyomo_dr.limits import MAX_PERIODS

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, init=False)
class Horizon:
    """`periods` steps of `step_hours` each, optionally from the timestamp `start`."""

    periods: int
    step_hours: float
    start: datetime | None

    def __init__(
        self, periods: int, step_hours: float = 1.0, start: datetime | date | str | None = None
    ) -> None:
        periods = as_count("Horizon: periods", periods)
        if periods > MAX_PERIODS:
            raise InputError(f"Horizon: {periods:,} periods are over the limit of {MAX_PERIODS:,}")
        object.__setattr__(self, "periods", periods)
        object.__setattr__(self, "step_hours", as_positive("Horizon: step_hours", step_hours))
        object.__setattr__(self, "start", _timestamp(start))

    @property
    def hours(self) -> float:
        """The whole length."""
        return self.periods * self.step_hours

    @property
    def edges(self) -> Floats:
        """The `periods + 1` period boundaries, in hours from the start."""
        return np.arange(self.periods + 1, dtype=float) * self.step_hours

    def index(self) -> pd.Index:
        """Label the periods: by their starting time if there is a `start`, else by number."""
        import pandas as pd

        if self.start is None:
            return pd.RangeIndex(self.periods, name="period")
        offsets = pd.to_timedelta(self.edges[:-1], unit="h").round("us")
        return (pd.Timestamp(self.start) + offsets).rename("time")

    def __str__(self) -> str:
        since = f" from {self.start.isoformat(' ')}" if self.start else ""
        return f"{self.periods} periods of {self.step_hours:g} h{since}"


def check_horizon(owner: str, horizon: object) -> None:
    """Refuse anything but a Horizon."""
    if not isinstance(horizon, Horizon):
        raise InputError(f"{owner}: horizon must be a Horizon; got {type(horizon).__name__}")


def common_horizon(
    name: str, horizon: Horizon | None, other_name: str, other: Horizon | None
) -> Horizon | None:
    """Return the more specific of two horizons, which must agree in all that both state."""
    if horizon is None or other is None:
        return horizon or other
    if (
        horizon.periods != other.periods
        or not math.isclose(horizon.step_hours, other.step_hours, rel_tol=1e-7)
        or (horizon.start and other.start and not _same_moment(horizon.start, other.start))
    ):
        raise InputError(f"mismatched horizons: {name} has {horizon}, but {other_name} has {other}")
    return horizon if horizon.start else other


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
