"""From a table's arrivals and departures to hours on a horizon."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice
from pyomo_dr.horizon import Horizon
from pyomo_dr.io.tables.clocks import HOUR, Clock, Times
from pyomo_dr.io.tables.columns import DURATION
from pyomo_dr.io.tables.contents import A_DATE
from pyomo_dr.io.tables.durations import read_duration
from pyomo_dr.io.tables.moments import (
    CLOCK,
    COUNT,
    DAY,
    MISSING,
    NO_ZONE,
    STAMP,
    Column,
    Moments,
    distinct,
    evident_order,
)
from pyomo_dr.io.tables.stay_columns import IN_HOURS, settle_columns
from pyomo_dr.io.tables.table import Table
from pyomo_dr.io.tables.zones import EPOCH

YEAR = 366 * DAY
STRAYS = 0.25  # most of the rows that count as a slip if they lie over a year before the rest
_A_TIME = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?$")


@dataclass(frozen=True)
class Stays:
    """The stays in a table, in hours, with one value a row. Those of unusable rows mean nothing.

    `arrival` counts from the horizon's `start`, and `time_of_day` from its time of day on the local
    clock. `length` is the time that really passed, also over a clock change. An arrival is `dated`
    unless it is a bare time of day, or a count of hours. With `dates_only`, every arrival and
    departure is a midnight.
    """

    arrival: Floats
    time_of_day: Floats
    length: Floats
    start: datetime | None
    dated: Bools
    dates_only: bool


class StayReader:
    """Reads the columns of a table that say when each load comes and goes."""

    def __init__(
        self,
        table: Table,
        horizon: Horizon,
        timezone: Any,
        dayfirst: bool | None,
        fold: int | None,
        duration_unit: str | None = None,
    ) -> None:
        check_choice("dayfirst", dayfirst, (None, True, False))
        check_choice("duration_unit", duration_unit, (None, "h", "min", "s"))
        settle_columns(table)
        self.table, self.horizon, self.duration_unit = table, horizon, duration_unit
        self.clock = Clock(table, horizon, timezone, fold)
        keys = ("arrival", "arrival_date", "departure", "departure_date")
        self.columns = {key: Column(table, key) for key in keys if key in table.cells}
        self.dayfirst = (
            evident_order(table, [*self.columns.values()]) if dayfirst is None else dayfirst
        )

    def read(self, longest: float = np.inf, dates_matter: bool = True) -> Stays:
        """Return the stays. Reject the rows that have none, or one of over `longest` hours."""
        table = self.table
        arrivals = self._times("arrival", 0.0)
        departures = self._times("departure", self.horizon.hours)
        self._check_nothing_is_overlooked(arrivals, dates_matter)
        self.clock.check_one_place([arrivals, departures], table.usable())
        # Rows that are wrong whatever the start must be found first, lest they move it.
        dated = (arrivals.kinds == STAMP) & (departures.kinds == STAMP)
        known = np.where(dated, departures.absolute - arrivals.absolute, np.nan) / HOUR
        if "departure" not in table.cells or (departures.kinds == CLOCK).any():
            known = np.where(dated, known, self._durations())
        self._reject_lengths(known, longest)

        start, local_start, absolute_start = self._start([arrivals, departures])
        first, last = (_hours(t, local_start, absolute_start) for t in (arrivals, departures))
        on_clock = np.where(arrivals.kinds == STAMP, (arrivals.local - local_start) / HOUR, first)
        # A bare time of day is the next time that the clock shows it.
        length = np.where(departures.kinds == CLOCK, (last - on_clock) % 24, last - first)
        length[(departures.kinds == CLOCK) & (departures.local == DAY) & (length == 0)] = 24.0
        length = np.where(np.isnan(known), length, known)
        self._reject_lengths(length, longest)
        usable, ends = table.usable(), np.array([arrivals.local, departures.local])
        dates_only = bool(
            usable.any() and dated[usable].all() and not (ends[:, usable] % DAY).any()
        )
        return Stays(first, on_clock % 24, length, start, arrivals.kinds == STAMP, dates_only)

    def hours_in(self, key: str) -> Floats:
        """Return a column of durations in hours, with NaN for a cell that is none."""
        cells = distinct(self.table.cells[key])
        read = [self._duration(key, *pair) for pair in zip(cells.rows, cells.values, strict=True)]
        return np.array(read, dtype=float)[cells.codes]

    def _reject_lengths(self, hours: Floats, longest: float) -> None:
        self.table.reject_all(hours < 0, "the departure is before the arrival")
        self.table.reject_all(hours > longest, "the stay is longer than a year")

    def _times(self, key: str, default: float) -> Times:
        """Read the arrivals or the departures. Any that is missing is at `default` hours."""
        table, count = self.table, len(self.table.lines)
        if key not in self.columns:
            return Times(
                np.full(count, COUNT), np.full(count, default * HOUR), np.full(count, np.nan)
            )
        moments = self.columns[key].read(self.dayfirst)
        if f"{key}_date" in self.columns:
            self._join_dates(key, moments)
        missing = moments.kinds == MISSING
        if table.fields[key].required:
            table.reject_all(missing, f"{key} is missing")
        moments.kinds[missing], moments.seconds[missing] = COUNT, default * HOUR
        placeholders = (moments.kinds == STAMP) & (moments.seconds < 2 * DAY)
        table.reject_all(placeholders, f"{key} is a placeholder, from 1970 or before")
        moments.kinds[placeholders] = COUNT
        return self.clock.times(key, moments)

    def _join_dates(self, key: str, moments: Moments) -> None:
        """Give each bare time of day the date that stands beside it."""
        dates = (
            self.columns[f"{key}_date"].read(self.dayfirst) if _lacks_dates(moments).any() else None
        )
        if dates is None or not (dates.kinds == STAMP).any():
            return self.table.ignore(f"{key}_date")
        bare, counted = _lacks_dates(moments), moments.kinds == COUNT
        if (moments.seconds[counted] < HOUR).all():  # Excel holds a time as a share of the day
            moments.seconds[counted] = (24 * moments.seconds[counted]).round()
        of_day = np.where(moments.kinds == STAMP, moments.seconds % DAY, moments.seconds)
        self.table.reject_all(bare & (dates.kinds != STAMP), f"{key} has no date")
        self.table.reject_all(bare & ((of_day < 0) | (of_day > DAY)), f"{key} is no time of day")
        time_of_day = dates.seconds % DAY
        self.table.reject_all(
            bare & (time_of_day > 0) & (np.abs(time_of_day - of_day) > 60),
            f"the date of the {key} has a time of its own, which differs",
        )
        moments.seconds[bare] = (dates.seconds - time_of_day + of_day)[bare]
        moments.kinds[bare] = np.where(dates.kinds == STAMP, STAMP, COUNT)[bare]
        # A midnight is often stamped UTC by a database, whatever clock the times are on.
        for number, zone in enumerate(dates.zones):
            inherits = bare & (dates.zone_numbers == number) & (moments.zone_numbers == NO_ZONE)
            moments.zone_numbers[inherits & (time_of_day > 0)] = moments.number_of(zone)

    def _durations(self) -> Floats:
        """Return each row's hours from a column of durations, or NaN if the table has none."""
        table = self.table
        key = next((key for key in ("duration", "charging_time") if key in table.cells), None)
        if key is None or (key == "charging_time" and "departure" in table.cells):
            return np.full(len(table.lines), np.nan)
        if key == "charging_time":
            warnings.warn(
                f"the log has no departures, so the charging time, {table.title(key)!r}, stands in "
                "for each stay; the cars were probably there for longer, and more flexible",
                PyomoDRWarning,
                stacklevel=4,
            )
        hours = self.hours_in(key)
        table.used(key)
        if "departure" not in table.cells:
            for row in np.flatnonzero(np.isnan(hours)).tolist():
                cell = table.cells[key][row]
                fault = "is missing" if cell is None else f"is no length of time: {cell!r}"
                table.reject(row, f"{key} {fault}")
        return hours

    def _duration(self, key: str, row: int, cell: Any) -> float:
        table = self.table
        number = None if isinstance(cell, str) and ":" in cell else table.number(row, cell)
        if number is None:
            try:
                return np.nan if cell is None else read_duration(cell)
            except ValueError:
                return np.nan
        unit = self.duration_unit or table.unit(key) or IN_HOURS.get(table.name(key), "")
        if unit not in DURATION or ":" in unit or "mm" in unit:
            if "departure" in table.cells:
                return np.nan
            raise InputError(
                f"{table.where(row)}: {table.title(key)!r} is {number:g} of no stated unit; pass "
                "duration_unit='h', 'min' or 's'"
            )
        return number * DURATION[unit]

    def _check_nothing_is_overlooked(self, arrivals: Times, dates_matter: bool) -> None:
        """Refuse times of day beside unread dates, and dates beside unread times of day."""
        table, stamped = self.table, arrivals.kinds == STAMP
        if "arrival_date" in table.chosen:
            return
        if (arrivals.kinds == CLOCK).any() and (other := table.other_column(A_DATE, datetime)):
            message = (
                f"{table.title('arrival')!r} has times of day, and {other!r} has dates; join them "
                f"with columns={{'arrival': ({other!r}, {table.title('arrival')!r})}}, or ignore "
                "the dates with columns={'arrival_date': None}"
            )
            if dates_matter:
                raise InputError(message)
            warnings.warn(message, PyomoDRWarning, stacklevel=4)
        midnights = stamped.any() and not (arrivals.local[stamped] % DAY).any()
        if midnights and (other := table.other_column(_A_TIME)):
            warnings.warn(
                f"every arrival is at midnight, and {other!r} has times; to join them, pass "
                f"columns={{'arrival': ({table.title('arrival')!r}, {other!r})}}",
                PyomoDRWarning,
                stacklevel=4,
            )

    def _start(self, columns: list[Times]) -> tuple[datetime | None, float, float]:
        """Return the horizon's start, or else the log's first midnight.

        Also return that moment in seconds, on the local clock and on one that never changes.
        """
        usable, start, zone = self.table.usable(), self.horizon.start, self.clock.zone
        local = np.concatenate([c.local[usable & (c.kinds == STAMP)] for c in columns])
        offsets = np.concatenate([c.offsets[usable & (c.kinds == STAMP)] for c in columns])
        if start is None:
            if len(local) == 0:
                return None, 0.0, 0.0
            start = EPOCH + timedelta(days=_first_day(local))
        if start.tzinfo is None and zone is None and len(local) and np.isfinite(offsets[0]):
            nearest = np.abs(local - (start - EPOCH).total_seconds()).argmin()
            zone = timezone(timedelta(seconds=offsets[nearest]))
        start = start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
        on_clock = (start.replace(tzinfo=None) - EPOCH).total_seconds()
        return start, on_clock, on_clock - (start.utcoffset() or timedelta()).total_seconds()


def _lacks_dates(moments: Moments) -> Any:
    """Tell which cells are only a time of day, as which Excel's times of 1899 count too."""
    return np.isin(moments.kinds, (CLOCK, COUNT)) | (
        (moments.kinds == STAMP) & (moments.seconds < DAY)
    )


def _first_day(seconds: Floats) -> float:
    """Return a log's first day, but for a few stamps that lie far before all the others."""
    ordered = np.sort(seconds)
    leaps = np.flatnonzero(np.diff(ordered[: int(STRAYS * len(ordered)) + 1]) > YEAR)
    return float(ordered[leaps[-1] + 1 if len(leaps) else 0] // DAY)


def _hours(times: Times, local_start: float, absolute_start: float) -> Floats:
    """Return the hours from the horizon's start."""
    since = np.where(times.kinds == STAMP, times.absolute - absolute_start, times.local)
    return np.where(times.kinds == CLOCK, (times.local - local_start) % DAY, since) / HOUR
