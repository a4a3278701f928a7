"""A column of times as arrays.

A log has few distinct dates and few distinct times of day, however long it is. So each cell is cut
into those two parts, and each distinct part is read once.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import InputError
from pyomo_dr.io.tables.columns import HOURS
from pyomo_dr.io.tables.contents import EXCEL_DAYS
from pyomo_dr.io.tables.stamps import day_order, read_stamp
from pyomo_dr.io.tables.table import TIMES, Table
from pyomo_dr.io.tables.zones import EPOCH, Zone

MISSING, UNREADABLE, COUNT, CLOCK, STAMP = range(5)  # kinds of cell; a count is of hours
NO_ZONE = -1
DAY = 86_400.0
EXCEL_EPOCH = datetime(1899, 12, 30)
ANY_DATE = "1970-01-01"
_DOTTED = re.compile(r"(\d\d?)\.(\d\d?)\.(\d\d)")  # a date, or a time of day with its seconds
_SAYS_TIME = re.compile("time|zeit|heure|tid")


@dataclass
class Moments:
    """A column of times as it was written.

    For each row it has the kind of cell, its seconds, and its zone's number in `zones`. The seconds
    count from 1970 on the cell's own clock for a stamp, from midnight for a time of day, and from
    the horizon's start for a count of hours.
    """

    kinds: Ints
    seconds: Floats
    zone_numbers: Ints
    zones: list[Zone]

    def number_of(self, zone: Zone | None) -> int:
        """Return a zone's number, adding it to `zones` if it is new."""
        if zone is not None and zone not in self.zones:
            self.zones.append(zone)
        return NO_ZONE if zone is None else self.zones.index(zone)


class Column:
    """A table's column of times, cut into its distinct parts."""

    def __init__(self, table: Table, key: str) -> None:
        self.table, self.key, self.cells = table, key, table.cells[key]
        cuts = [cell.find(":") - 2 if type(cell) is str else 0 for cell in self.cells]
        pairs = zip(self.cells, cuts, strict=True)
        self.heads = distinct([cell[:cut] if cut > 5 else cell for cell, cut in pairs])
        pairs = zip(self.cells, cuts, strict=True)
        self.tails = distinct([cell[cut:] if cut > 5 else None for cell, cut in pairs])
        self._settle_dotted()

    @cached_property
    def _counts_on(self) -> bool:
        """Whether typed lengths of time count from the horizon's start, since some pass a day."""
        cells = (cell for key in TIMES for cell in self.table.cells.get(key, ()))
        return any(isinstance(cell, timedelta) and cell.total_seconds() > DAY for cell in cells)

    def _settle_dotted(self) -> None:
        """Spell out the cells such as 13.05.24: all as dates if they can be, else as times."""
        heads = self.heads.values
        found = {
            i: _DOTTED.fullmatch(h.rstrip(" ,")) for i, h in enumerate(heads) if type(h) is str
        }
        dotted = {i: match.groups() for i, match in found.items() if match}
        fit = [0 < int(day) <= 31 and 0 < int(month) <= 12 for day, month, _ in dotted.values()]
        name = self.table.name(self.key)
        says_date = self.key.endswith("_date") or "dat" in name
        has_times = any(tail is not None for tail in self.tails.values)
        no_clock = any(int(hour) > 24 for hour, _, _ in dotted.values())
        dates = says_date or has_times or (all(fit) and (no_clock or not _SAYS_TIME.search(name)))
        for i, (first, second, last) in dotted.items():
            heads[i] = f"{first}.{second}.20{last}" if dates else f"{first}:{second}:{last}"

    def day_orders(self) -> Iterator[tuple[int, tuple[bool, bool], bool]]:
        """Yield for each date in numbers a row, its `day_order`, and whether it has dots."""
        for head, row in zip(self.heads.values, self.heads.rows, strict=True):
            if isinstance(head, str) and (order := day_order(" ".join(head.rstrip(" T,").split()))):
                yield row, order, bool(re.search(r"^\D*\d+\. ?\d+\.", head))

    def read(self, dayfirst: bool) -> Moments:
        """Read every cell, and reject the rows of those that cannot be read."""
        count = len(self.cells)
        moments = Moments(np.zeros(count, np.int64), np.zeros(count), np.full(count, NO_ZONE), [])

        def read_all(part: Distinct, rewrite: Callable[[str], str] = str) -> Floats:
            cells = (rewrite(v) if isinstance(v, str) else v for v in part.values)
            read = [self._cell(row, c, dayfirst) for c, row in zip(cells, part.rows, strict=True)]
            table = [(kind, seconds, moments.number_of(zone)) for kind, seconds, zone, _ in read]
            return np.array(table, dtype=float).reshape(-1, 3)[part.codes].T

        kinds, seconds, zones = read_all(self.heads, lambda head: head.rstrip(" T,"))
        tail_kinds, tail_seconds, tail_zones = read_all(self.tails, lambda t: f"{ANY_DATE} {t}")
        cut = tail_kinds != MISSING
        moments.kinds[:], moments.seconds[:] = kinds, seconds + tail_seconds
        moments.zone_numbers[:] = np.where(cut, tail_zones, zones)
        doubtful = (cut & ((kinds != STAMP) | (tail_kinds != STAMP))) | (kinds == UNREADABLE)
        for row in np.flatnonzero(doubtful).tolist():  # as a whole, it may yet make sense
            kind, moments.seconds[row], zone, fault = self._cell(row, self.cells[row], dayfirst)
            moments.kinds[row], moments.zone_numbers[row] = kind, moments.number_of(zone)
            if fault:
                self.table.reject(row, f"{self.key} {self.cells[row]!r} is no usable time: {fault}")
        return moments

    def _cell(self, row: int, cell: Any, dayfirst: bool) -> tuple[int, float, Zone | None, str]:
        """Return a cell's kind, seconds and zone, and what is wrong with it."""
        if cell is None:
            return MISSING, 0.0, None, ""
        try:
            is_text = isinstance(cell, str) and ":" in cell
            number = None if is_text else self.table.number(row, cell)
            moment, zone = read_stamp(cell, dayfirst) if number is None else self._count(number)
        except InputError:
            raise
        except (ValueError, OverflowError, OSError) as error:
            return UNREADABLE, 0.0, None, str(error) or "out of range"
        if isinstance(moment, timedelta):
            counts = isinstance(cell, timedelta) and self._counts_on
            return COUNT if counts else CLOCK, moment.total_seconds(), zone, ""
        if isinstance(moment, datetime):
            return STAMP, (moment - EPOCH).total_seconds(), zone, ""
        return COUNT, 3600 * moment, None, ""

    def _count(self, number: float) -> tuple[datetime | float, Zone | None]:
        """Read a bare number: hours, an Excel date, or Unix seconds or milliseconds."""
        unit = self.table.unit(self.key)
        if unit in HOURS or abs(number) < EXCEL_DAYS[0]:
            return number * HOURS.get(unit, 1.0), None
        if number < EXCEL_DAYS[1]:
            return EXCEL_EPOCH + timedelta(seconds=round(number * DAY)), None
        seconds = number / 1000 if number > 1e11 else number
        if not 3e8 < seconds < 4.2e9:
            raise ValueError("neither hours, an Excel date nor Unix time")
        return EPOCH + timedelta(seconds=seconds), UTC


@dataclass(frozen=True)
class Distinct:
    """Some cells as `values[codes]`, and the first row that has each value."""

    values: list[Any]
    codes: Ints
    rows: list[int]


def distinct(cells: list[Any]) -> Distinct:
    """Find the distinct cells. Typed stamps are all kept, since equal ones may differ in zone."""
    if not set(map(type, cells)) <= {str, float, int, type(None)}:
        return Distinct(cells, np.arange(len(cells)), list(range(len(cells))))
    import pandas as pd

    codes = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)[0]
    rows = np.unique(codes, return_index=True)[1].tolist()
    return Distinct([cells[row] for row in rows], codes, rows)


def evident_order(table: Table, columns: list[Column]) -> bool:
    """Tell from the dates whether the day comes first; refuse if they could be either."""
    proof: dict[bool, str] = {}
    doubt = None
    for column in columns:
        for row, (day_first, month_first), dotted in column.day_orders():
            where = f"{table.where(row)}: {column.cells[row]!r}"
            if day_first != month_first:
                proof.setdefault(day_first, where)
            elif day_first and not dotted:  # dots mean day first
                doubt = doubt or where
    if len(proof) == 2:
        raise InputError(
            f"{proof[True]} has the day first, but {proof[False]} the month; "
            "pass dayfirst=True or dayfirst=False to leave out the others"
        )
    if doubt and not proof:
        raise InputError(
            f"{doubt} could have the day or the month first; pass dayfirst=True or dayfirst=False"
        )
    return next(iter(proof), True)
