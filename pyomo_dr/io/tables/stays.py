"""From a table's arrivals and departures to hours on a horizon."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InputError, check_choice
from pyomo_dr.horizon import Horizon
from pyomo_dr.io.tables.columns import HOURS
from pyomo_dr.io.tables.stamps import UnclearZone, day_order, find_zone, read_stamp
from pyomo_dr.io.tables.table import Table

HOUR = timedelta(hours=1)
EXCEL_EPOCH, EXCEL_DAYS = datetime(1899, 12, 30), (25_569, 73_051)  # 1970 to 2100
Moment = datetime | time | float | None  # a float is hours from the horizon's start


@dataclass(frozen=True)
class Stays:
    """Hours, one a row, and NaN for an unusable row.

    `arrival` counts from the horizon's `start`, `time_of_day` from its time of day on the local
    clock. `length` is the time that really passed, also over a clock change.
    """

    arrival: Floats
    time_of_day: Floats
    length: Floats
    start: datetime | None


class StayReader:
    """Reads the "arrival" and "departure" columns of a table."""

    def __init__(
        self, table: Table, horizon: Horizon, timezone: Any, dayfirst: bool | None, fold: int | None
    ) -> None:
        check_choice("dayfirst", dayfirst, (None, True, False))
        check_choice("fold", fold, (None, 0, 1))
        self.table, self.horizon, self.fold = table, horizon, fold
        try:
            zone = timezone if isinstance(timezone, tzinfo | None) else find_zone(str(timezone))
        except ValueError as error:
            raise InputError(f"timezone=: {error}; use a name such as 'Europe/Oslo'") from None
        zone = zone or (horizon.start.tzinfo if horizon.start else None)
        # A pytz zone is tied to one offset, and would miss the clock changes.
        self.zone = find_zone(name) if (name := getattr(zone, "zone", None)) else zone
        self.dayfirst = self._evident_order() if dayfirst is None else dayfirst

    def read(self) -> Stays:
        """Return the stays, and reject the rows that have none."""
        rows = range(len(self.table.lines))
        arrivals = [self._moment("arrival", row, 0.0) for row in rows]
        departures = [self._moment("departure", row, self.horizon.hours) for row in rows]
        dated = [
            (r, m) for r in rows for m in (arrivals[r], departures[r]) if isinstance(m, datetime)
        ]
        self._check_zones(dated)
        start = self._start([m for r, m in dated if self.table.lines[r] not in self.table.unusable])
        clock = _time_of_day(start) if start else 0.0
        values = np.full((3, len(rows)), np.nan)
        for row, arrival, departure in zip(rows, arrivals, departures, strict=True):
            if arrival is None or departure is None:
                continue
            first, last = _hours(arrival, start, clock), _hours(departure, start, clock)
            local = _time_of_day(arrival) - clock if isinstance(arrival, datetime) else first
            if isinstance(departure, time):  # the next time that the clock shows it
                last = first + (last - local) % 24
            if last < first:
                self.table.reject(row, "the departure is before the arrival")
            else:
                values[:, row] = first, local % 24, last - first
        return Stays(values[0], values[1], values[2], start)

    def _moment(self, key: str, row: int, default: float) -> Moment:
        table = self.table
        cell = table.cells[key][row] if key in table.cells else None
        if cell is None:
            if table.fields[key].required:
                table.reject(row, f"{key} is missing")
                return None
            return default
        try:
            number = None if isinstance(cell, str) and ":" in cell else table.number(row, cell)
            moment = self._stamp(row, cell) if number is None else self._count(key, number)
            if not isinstance(moment, datetime):
                return moment
            if moment.tzinfo is None:
                moment = moment.replace(tzinfo=UTC if table.unit(key) == "utc" else self.zone)
            return self._settled(row, moment, typed=getattr(cell, "tzinfo", None) is not None)
        except InputError:
            raise
        except (ValueError, OverflowError, OSError) as error:
            table.reject(row, f"{key} {cell!r} is no usable time: {error}")
            return None

    def _count(self, key: str, number: float) -> Moment:
        """Read a bare number: hours, an Excel date, or Unix seconds or milliseconds."""
        unit = self.table.unit(key)
        if unit in HOURS or abs(number) < EXCEL_DAYS[0]:
            return number * HOURS.get(unit, 1.0)
        if number < EXCEL_DAYS[1]:
            return EXCEL_EPOCH + timedelta(seconds=round(number * 86_400))
        seconds = number / 1000 if number > 1e11 else number
        if not 3e8 < seconds < 4.2e9:
            raise ValueError("neither hours, an Excel date nor Unix time")
        return datetime.fromtimestamp(seconds, UTC)

    def _stamp(self, row: int, cell: Any) -> Moment:
        try:
            return read_stamp(cell, self.dayfirst)
        except UnclearZone as unclear:
            name, rest = unclear.args
        stamp = read_stamp(rest, self.dayfirst)
        for fold in (0, 1):
            if (moment := stamp.replace(tzinfo=self.zone, fold=fold)).tzname() == name:
                return moment.astimezone(UTC) if isinstance(moment, datetime) else moment
        raise InputError(
            f"{self.table.where(row)}: {name!r} does not name one time zone; pass the timezone= "
            "that it stands for, such as 'America/Chicago'"
        )

    def _settled(self, row: int, moment: datetime, typed: bool) -> datetime:
        """Deal with clock changes, and move the moment to the local zone if that is known."""
        if moment.tzinfo is None:
            return moment
        early, late = moment.replace(fold=0), moment.replace(fold=1)
        if not typed and early.utcoffset() != late.utcoffset():
            if early.timestamp() > late.timestamp():
                raise ValueError(f"the clocks skipped it in {moment.tzinfo}")
            if self.fold is None:
                raise InputError(
                    f"{self.table.where(row)}: {moment:%Y-%m-%d %H:%M} happened twice in "
                    f"{moment.tzinfo}; pass fold=0 for the first time or fold=1 for the second"
                )
            moment = late if self.fold else early
        return moment.astimezone(self.zone) if self.zone else moment

    def _check_zones(self, dated: list[tuple[int, datetime]]) -> None:
        """Without a known zone, the stamps' own clocks must be one place's."""
        if self.zone or not dated:
            return
        usual = dated[0][1].utcoffset()
        for row, moment in dated:
            offset = moment.utcoffset()
            if offset != usual and (offset is None or usual is None or abs(offset - usual) > HOUR):
                raise InputError(
                    f"{self.table.where(row)}: {moment} and {dated[0][1]} are on different clocks; "
                    "pass timezone= to say which is local"
                )

    def _start(self, moments: list[datetime]) -> datetime | None:
        """Return the horizon's start on the local clock, or else the log's first midnight."""
        start = self.horizon.start
        if start is None:
            if not moments:
                return None
            start = datetime.combine(min(moment.date() for moment in moments), time())
        if start.tzinfo:
            return start.astimezone(self.zone)
        if self.zone or not moments or moments[0].tzinfo is None:
            return start.replace(tzinfo=self.zone)
        nearest = min(moments, key=lambda moment: abs(moment.replace(tzinfo=None) - start))
        return start.replace(tzinfo=nearest.tzinfo)

    def _evident_order(self) -> bool:
        """Tell from the dates whether the day comes first; refuse if they could be either."""
        proof: dict[bool, str] = {}
        doubt = None
        for key in ("arrival", "departure"):
            for row, cell in enumerate(self.table.cells.get(key, ())):
                order = day_order(" ".join(cell.split())) if isinstance(cell, str) else None
                if order is None:
                    continue
                where = f"{self.table.where(row)}: {cell!r}"
                if order[0] != order[1]:
                    proof.setdefault(order[0], where)
                elif order[0] and not re.search(r"^\D*\d+\. ?\d+\.", cell):  # dots mean day first
                    doubt = doubt or where
        if len(proof) == 2:
            raise InputError(
                f"{proof[True]} has the day first, but {proof[False]} the month; "
                "pass dayfirst=True or dayfirst=False to leave out the others"
            )
        if doubt and not proof:
            raise InputError(
                f"{doubt} could have the day or the month first; "
                "pass dayfirst=True or dayfirst=False"
            )
        return next(iter(proof), True)


def _time_of_day(moment: datetime | time) -> float:
    return moment.hour + moment.minute / 60 + (moment.second + moment.microsecond / 1e6) / 3600


def _hours(moment: datetime | time | float, start: datetime | None, clock: float) -> float:
    if isinstance(moment, time):
        return (_time_of_day(moment) - clock) % 24
    if not isinstance(moment, datetime):
        return moment
    if start is None:  # only rejected rows have dates
        return np.nan
    if moment.tzinfo:
        return (moment.timestamp() - start.timestamp()) / 3600
    return (moment - start.replace(tzinfo=None)) / HOUR
