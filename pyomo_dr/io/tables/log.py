"""A log of charging sessions, and those of them that touch a horizon."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from pyomo_dr import limits
from pyomo_dr.arrays import Bools, Floats, Ints, as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning
from pyomo_dr.horizon import Horizon
from pyomo_dr.io.tables.agreement import disagreements
from pyomo_dr.io.tables.columns import Field
from pyomo_dr.io.tables.fields import BY_ARGUMENT
from pyomo_dr.io.tables.report import ReadReport
from pyomo_dr.io.tables.stay_columns import DATES_AND_ZONES, DURATIONS, split_pairs
from pyomo_dr.io.tables.stays import StayReader, Stays
from pyomo_dr.io.tables.table import Table
from pyomo_dr.io.tables.unused import in_a_log

LONGEST_STAY = 24 * 366.0  # hours; a longer one is a mistyped date
_OF_TABLE = ("encoding", "separator", "decimal", "sheet")
_OF_TIMES = ("timezone", "dayfirst", "fold", "duration_unit")
READING = ("columns", *_OF_TABLE, *_OF_TIMES)  # the arguments that settle how a file is read


class Sessions(NamedTuple):
    """Some sessions on a horizon.

    Each has its row in the log, the whole `days` by which it was moved, and its hours of arrival
    and departure on the horizon.
    """

    rows: Ints
    days: Ints
    arrival: Floats
    departure: Floats
    report: ReadReport


class Log:
    """A log of sessions: its `table`, and each row's `energy` in kWh and `power` in kW."""

    def __init__(
        self,
        source: Any,
        horizon: Horizon,
        max_power: float | None,
        extra: Mapping[str, Field],
        **reading: Any,
    ) -> None:
        rating = None if max_power is None else as_positive("max_power", max_power)
        required = {"arrival": True, "departure": True, "energy": True, "max_power": rating is None}
        fields = {key: replace(BY_ARGUMENT[key], required=must) for key, must in required.items()}
        fields |= {**extra, **DATES_AND_ZONES, **DURATIONS}
        options = {name: reading[name] for name in _OF_TABLE}
        self.table = table = Table(
            source, fields, split_pairs(reading["columns"]), in_a_log, **options
        )
        self.energy = table.numbers("energy")
        logged = "max_power" in table.cells
        self.power = (
            table.numbers("max_power", rating) if logged else np.full(len(self.energy), rating)
        )
        table.reject_all(self.energy < 0, "the energy is negative")
        table.reject_all(self.power < 0, "the power is negative")
        self._horizon = horizon
        self._reader = StayReader(table, horizon, **{name: reading[name] for name in _OF_TIMES})

    def inside(self, pool_days: bool) -> Sessions:
        """Return the usable sessions that touch the horizon, each day if they are pooled.

        Their `days` are those by which pooling moved them.
        """
        horizon, stays = self._horizon, self._stays(dates_matter=not pool_days)
        usable = np.flatnonzero(self.table.usable())
        rows, days = usable, np.zeros(len(usable), dtype=np.int64)
        if pool_days:
            rows, days = _every_day(usable, stays.time_of_day, stays.length, horizon.hours)
        arrival = (stays.time_of_day if pool_days else stays.arrival)[rows] + 24.0 * days
        departure = arrival + stays.length[rows]
        inside = _touch(arrival, departure, horizon)
        rows, days = rows[inside], days[inside]
        report = self.table.report(outside=len(usable) - int(np.count_nonzero(np.bincount(rows))))
        span = Horizon(horizon.periods, horizon.step_hours, stays.start)
        if len(rows) == 0:
            raise InputError(
                f"no session touches the horizon, {span}; the first arrives "
                f"{stays.arrival[usable].min():+.6g} h from its start. Change start=, or pass "
                "pool_days=True"
            )
        if report.outside and horizon.start is None and not pool_days:
            warnings.warn(
                f"{report.outside:,} sessions lie outside the horizon, taken as {span}; give it a "
                "start=, or pass pool_days=True",
                PyomoDRWarning,
                stacklevel=3,
            )
        return Sessions(rows, days, arrival[inside], departure[inside], report)

    def by_date(self) -> tuple[date, Sessions]:
        """Lay the horizon on every date of the log. Return the first date, and the sessions.

        Each session's `days` count from that date to the one on whose horizon it lies.
        """
        stays = self._stays(dates_matter=True)
        usable = np.flatnonzero(self.table.usable())
        if len(usable) and not stays.dated[usable].any():
            raise InputError("the log has no dates, so it cannot be split into days")
        self.table.reject_all(~stays.dated, "the arrival has no date")
        usable = np.flatnonzero(self.table.usable())
        rows, moved = _every_day(usable, stays.time_of_day, stays.length, self._horizon.hours)
        arrival = stays.time_of_day[rows] + 24.0 * moved
        departure = arrival + stays.length[rows]
        # Rounding takes out the hour that a clock change puts between the two.
        arrival_days = ((stays.arrival - stays.time_of_day)[rows] / 24).round().astype(np.int64)
        days = arrival_days - moved
        inside = _touch(arrival, departure, self._horizon)
        if len(rows):  # a horizon of several days reaches the log from dates before its first
            inside &= days >= arrival_days.min()
        report = self.table.report(outside=len(usable) - len(np.unique(rows[inside])))
        if stays.start is None or not inside.any():
            raise InputError(f"on no date does a session touch the horizon, {self._horizon}")
        order = np.flatnonzero(inside)[np.argsort(days[inside], kind="stable")]
        sessions = Sessions(rows[order], days[order], arrival[order], departure[order], report)
        return stays.start.date(), sessions

    def _stays(self, dates_matter: bool) -> Stays:
        """Read the stays, and warn if the rest of the log disagrees with them."""
        stays = self._reader.read(LONGEST_STAY, dates_matter)
        for message in disagreements(self._reader, stays, self.energy, self.power):
            warnings.warn(message, PyomoDRWarning, stacklevel=4)
        return stays

    def names(self, rows: Ints) -> list[str]:
        """Name some rows by their id, with their line if the log repeats the id."""
        table = self.table
        names = table.names("ids", rows)
        cells = [cell if cell is None else str(cell) for cell in table.cells.get("ids", ())]
        if len(set(cells)) < len(cells):
            repeats = Counter(cells)
            for i, row in enumerate(rows.tolist()):
                if cells[row] is not None and repeats[cells[row]] > 1:
                    names[i] += f" ({table.where(row)})"
        return names


def _touch(arrival: Floats, departure: Floats, horizon: Horizon) -> Bools:
    return (arrival < horizon.hours) & ((departure > 1e-9) | (arrival >= 0))


def _every_day(rows: Ints, time_of_day: Floats, length: Floats, hours: float) -> tuple[Ints, Ints]:
    """Repeat each row for every day on which its stay can touch the horizon."""
    first = -((time_of_day + length)[rows] // 24).astype(np.int64)
    counts = int(np.ceil(hours / 24)) - first
    if counts.sum() > limits.MAX_TABLE_ROWS:
        raise InputError(f"the days would have over {limits.MAX_TABLE_ROWS:,} loads, the limit")
    days = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    return np.repeat(rows, counts), days
