"""Telling when each row of a pandas object is, whatever the type of its index."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from pyomo_dr.arrays import Ints
from pyomo_dr.errors import InputError
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import MAX_TABLE_ROWS
from pyomo_dr.text_times import looks_like_a_time, read_times

MICROSECONDS = 3_600_000_000  # in an hour


def is_time(index: Any) -> bool:
    """Tell whether an index holds moments or offsets in time: typed, as objects or as text."""
    if not hasattr(index, "dropna") or index.ndim != 1 or getattr(index, "nlevels", 1) > 1:
        return False
    if type(index).__name__ in ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex"):
        return True
    labels = index.dropna()
    return index.dtype.kind == "O" and 2 * sum(map(is_a_time, labels)) > len(labels)


def is_a_time(label: Any) -> bool:
    """Tell whether one label is a moment or an offset in time."""
    if isinstance(label, str):
        return looks_like_a_time(label)
    moment = getattr(label, "left", getattr(label, "start_time", label))  # of an Interval, a Period
    return isinstance(moment, date | timedelta | np.datetime64 | np.timedelta64)


@dataclass(frozen=True)
class Timeline:
    """Some `rows` of an index in time order, and their microseconds `since` a horizon's start.

    A horizon without a start begins at the first row.
    """

    rows: Ints
    since: Ints
    horizon: Horizon

    @classmethod
    def of(cls, name: str, index: Any, horizon: Horizon | None) -> Timeline:
        """Read an argument's index of times. Those without a zone are on the horizon's clock."""
        import pandas as pd

        horizon = horizon or Horizon(1)
        start, rows = horizon.start, np.arange(len(index))
        times = _typed(name, index, start)
        if isinstance(times, pd.TimedeltaIndex):
            start = None
        elif start is not None and start.tzinfo and times.tz is None:
            rows, times = _localized(times, start.tzinfo)
        rows, times = rows[times.notna()], times.dropna()
        if len(times) == 0:
            raise InputError(f"{name} has no valid time among its labels, such as {index[0]!r}")
        since = times - (times.min() if start is None else pd.Timestamp(start))
        if isinstance(times, pd.TimedeltaIndex) and horizon.start and isinstance(index[0], str):
            since = times  # times of day, which count from the start already
        microseconds = since.round("us").as_unit("us").asi8
        order = np.argsort(microseconds, kind="stable")
        return cls(rows[order], microseconds[order], horizon)

    @property
    def edges(self) -> Ints:
        """The periods' boundaries, in microseconds."""
        return (self.horizon.edges * MICROSECONDS).round().astype(np.int64)

    def periods_begun(self) -> int:
        """Return how many periods begin by the last row."""
        return int(np.count_nonzero(self.edges[:-1] <= self.since[-1]))

    def has_every_start(self) -> bool:
        """Tell whether there is a row at the start of each period."""
        return bool(np.isin(self.edges[:-1], self.since).all())

    def is_the_horizon(self) -> bool:
        """Tell whether the rows are the periods' starts, in their order."""
        return self.has_every_start() and bool((np.diff(self.rows) > 0).all())

    def rows_by_period(self, name: str) -> tuple[Ints, Ints]:
        """Return the rows within the horizon, and the position of each period's first among them.

        There must be one a period, or they must fill the horizon at one step.
        """
        edges = self.edges
        inside = (edges[0] <= self.since) & (self.since < edges[-1])
        since, steps = self.since[inside], np.diff(self.since[inside])
        for repeated in since[1:][steps == 0]:
            raise InputError(f"{name} has several values for {self._describe(repeated)}")
        wanted = edges[:-1]
        if len(since) > 1 and not np.isin(since, wanted).all():
            count = min(edges[-1] // steps.min(), len(since) + 1)  # enough to find any gap
            wanted = np.union1d(wanted, steps.min() * np.arange(count))
        for missing in np.setdiff1d(wanted, since):
            raise InputError(f"{name} has no single value for {self._describe(missing)}")
        return self.rows[inside], np.searchsorted(since, edges[:-1])

    def held_rows(self, name: str) -> tuple[Ints, Ints] | None:
        """For a series that is coarser than the horizon, return its rows and each period's first.

        The horizon is cut into equal parts, and the result has the row that holds in each part. It
        is None if the series is not coarser, or begins after the horizon does.
        """
        gaps, edges = np.diff(self.since), self.edges
        if not gaps.any() or (step := gaps[gaps > 0].min()) <= np.diff(edges).min():
            return None
        # Days last from 23 to 25 hours where the clocks change.
        longest = step + 2 * MICROSECONDS * (step >= 23 * MICROSECONDS)
        ends = self.since + np.append(np.where(gaps <= longest, gaps, step), np.median(gaps))
        inside = self.since[(edges[0] < self.since) & (self.since < edges[-1])]
        part = np.gcd.reduce(np.concatenate([edges, inside]))
        if self.has_every_start() or self.since[0] > 0 or edges[-1] > MAX_TABLE_ROWS * part:
            return None
        for repeated in self.since[1:][(gaps == 0) & (ends[1:] > 0) & (self.since[1:] < edges[-1])]:
            raise InputError(f"{name} has several values for {self._describe(repeated)}")
        moments = np.arange(0, edges[-1], part)
        latest = np.searchsorted(self.since, moments, "right") - 1
        for missing in moments[moments + part > ends[latest]]:
            raise InputError(f"{name} has no single value for {self._describe(missing)}")
        return self.rows[latest], edges[:-1] // part

    def _describe(self, microseconds: int) -> str:
        import pandas as pd

        if self.horizon.start is None:
            return f"{microseconds / MICROSECONDS:g} h after its first time"
        return str(pd.Timestamp(self.horizon.start) + pd.Timedelta(microseconds=int(microseconds)))


def _typed(name: str, index: Any, start: datetime | None) -> Any:
    """Return a DatetimeIndex or a TimedeltaIndex. Zones are dropped for a `start` without one."""
    import pandas as pd

    on_own_clock = start is not None and start.tzinfo is None
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index.tz_localize(None) if on_own_clock and getattr(index, "tz", None) else index
    labels = [getattr(label, "left", getattr(label, "start_time", label)) for label in index]
    if any(isinstance(label, str) for label in labels):
        as_text = [str(label) if pd.notna(label) else None for label in labels]
        labels = read_times(name, as_text, start)
    if any(isinstance(label, timedelta | np.timedelta64) for label in labels):
        return pd.to_timedelta(labels, errors="coerce")
    stamps = list(map(pd.Timestamp, labels))
    zoned = {stamp.tzinfo is not None for stamp in stamps if stamp is not pd.NaT}
    if on_own_clock or zoned != {True}:
        return pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    return pd.to_datetime(stamps, utc=True)


def _localized(times: Any, zone: Any) -> tuple[Ints, Any]:
    """Put times without a zone on a zone's clock.

    Return the rows that they come from, and the times.

    If a time that the clock shows twice has two rows, the first is the earlier moment. If it has
    one row, that stands for both.
    """
    earlier, later = (
        times.tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    repeats = times.duplicated(keep="last" if times[0] > times[-1] else "first")
    both = np.flatnonzero((earlier < later) & ~times.duplicated(keep=False))
    rows = np.concatenate([np.arange(len(times)), both])
    return rows, earlier.where(~repeats, later).append(later[both])
