"""A user's table: its header found, its columns named, and every unusable row accounted for."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import time, timedelta
from functools import cached_property
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice, check_type, listing
from pyomo_dr.files import read_bytes
from pyomo_dr.io.tables.cells import Percentage, cleaned, is_blank, joined
from pyomo_dr.io.tables.columns import (
    HOURS,
    SHARE,
    Field,
    candidates,
    match_columns,
    split_header,
    unit_factor,
)
from pyomo_dr.io.tables.contents import choose_by_contents
from pyomo_dr.io.tables.durations import read_duration
from pyomo_dr.io.tables.header import find_header
from pyomo_dr.io.tables.numbers import evident_marks, plain_numbers, read_number, split_unit
from pyomo_dr.io.tables.report import ReadReport
from pyomo_dr.io.tables.sheets import check_row_count, file_sheets, frame_sheets
from pyomo_dr.io.tables.unused import Matters

TIMES = ("arrival", "departure")  # seldom numbers, and so the last to be asked about a decimal mark
BATCH = 256  # rows; many more at once keep Python's garbage collector busy
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|average|mean):?", re.IGNORECASE)


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Put the source's name before any error about its content."""
    try:
        yield
    except InputError as error:
        name = "the DataFrame" if hasattr(source, "columns") else str(source)[:300]
        raise (error if str(error).startswith(name) else InputError(f"{name}: {error}")) from None


class Table:
    """The wanted columns of a source. `cells[key]` has one entry a row, None where it is empty.

    `matters(header, cells)` tells whether a column that is not read must be named in the report.
    """

    def __init__(
        self,
        source: Any,
        fields: Mapping[str, Field],
        columns: Mapping[str, Any] | None,
        matters: Matters,
        *,
        encoding: str | None,
        separator: str | None,
        decimal: str | None,
        sheet: str | None,
    ) -> None:
        check_choice("decimal", decimal, (None, ".", ","))
        for name, text in ("encoding", encoding), ("separator", separator), ("sheet", sheet):
            check_type(name, text, str | None, "text")
        self.fields, self._decimal, self.chosen = fields, decimal, dict(columns or {})
        self._matters, self._columns_given = matters, columns is not None
        self._rivals: set[int] = set()  # columns that could as well be a time that was read
        self._doubts: list[str] = []
        if unknown := [key for key in self.chosen if key not in fields]:
            raise InputError(f"columns= names {listing(unknown)}; it takes {listing(fields, 20)}")
        if hasattr(source, "columns"):
            sheets = frame_sheets(source)
        else:
            sheets = file_sheets(read_bytes(source), encoding, separator, sheet)
        self.sheet, skip, self.header = find_header(sheets, fields, self.chosen)
        self._found = match_columns(self.header, fields, self.chosen)
        for key in TIMES:
            if key in self._found and key not in self.chosen:
                self._choose_by_contents(key, skip)
        for key, (places, rivals) in list(self._found.items()):
            field = fields[key]
            if not places and field.stands_in and field.helps in self._found:
                del self._found[key]
            elif not places:
                raise InputError(
                    f"{rivals} could each be {key}; choose with columns={{{key!r}: ...}}"
                )
        self._used = [key for key in self._found if not fields[key].helps]
        self.lines: list[int] = []
        self.cells: dict[str, list[Any]] = {key: [] for key in self._found}
        self.unusable: dict[int, str] = {}
        self._sample: list[Sequence[Any]] = []  # the first rows, whole
        self._read_rows(skip)

    def title(self, key: str) -> str:
        """Return the header of a field's column."""
        return " + ".join(str(self.header[place]).strip() for place in self._found[key][0])

    def unit(self, key: str) -> str:
        """Return the unit that a field's header states, in lower case."""
        return self._found[key][1]

    def name(self, key: str) -> str:
        """Return a field's header without its unit, in lower case and letters alone."""
        return split_header(self.title(key))[0]

    def place(self, key: str) -> tuple[int, ...]:
        """Return the position of a field's column, or of those that are joined for it."""
        return self._found[key][0]

    def used(self, key: str) -> None:
        """Have the report name a column that helped to read another."""
        self._used.append(key)

    def ignore(self, key: str) -> None:
        """Forget a column that turns out not to be needed."""
        del self.cells[key], self._found[key]

    def other_column(self, pattern: re.Pattern[str], *types: type) -> Any:
        """Return the header of a column that is not read, and whose first cells mostly match."""
        taken = {place for key in self._found for place in self.place(key)}
        for place in sorted(set(range(len(self.header))) - taken):
            cells = [row[place] for row in self._sample[:50] if place < len(row)]
            fits = [isinstance(c, types) or bool(pattern.match(str(c).strip())) for c in cells]
            if 2 * sum(fits) > len(cells):
                return self.header[place]
        return None

    def where(self, row: int) -> str:
        """Name a row as its user would find it."""
        return f"{self.sheet.place} {self.lines[row]}"

    def reject(self, row: int, reason: str) -> None:
        """Mark a row as unusable. The first reason stands."""
        self.unusable.setdefault(self.lines[row], reason)

    def reject_all(self, bad: Bools, reason: str) -> None:
        """Mark several rows as unusable."""
        for row in np.flatnonzero(bad).tolist():
            self.reject(row, reason)

    def usable(self) -> Bools:
        """Tell which rows have not been rejected."""
        return (
            ~np.isin(self.lines, list(self.unusable))
            if self.unusable
            else np.ones(len(self.lines), bool)
        )

    def numbers(self, key: str, default: float | None = None) -> Floats:
        """Return a column in the package's unit. An empty cell is `default`, if there is one."""
        field = self.fields[key]
        factor = unit_factor(key, field, self.unit(key), self.title(key))
        values = np.full(len(self.lines), np.nan)
        for row, cell in self._irregular(self.cells[key], values, factor):
            digits, unit = _with_own_unit(cell, field)
            value = default if cell is None else self.number(row, digits)
            if value is None:
                self.reject(
                    row, f"{key} is missing" if cell is None else f"{key} is no number: {cell!r}"
                )
            else:
                values[row] = value if cell is None else value * (unit or factor)
        if factor == SHARE["%"] and (values <= factor).any():
            warnings.warn(
                f"{self.title(key)!r} is taken to be in percent, so {key} is as low as "
                f"{np.nanmin(values):g}; if it holds shares, drop the unit from its header",
                PyomoDRWarning,
                stacklevel=3,
            )
        return values

    def _irregular(
        self, cells: list[Any], values: Floats, factor: float
    ) -> Iterator[tuple[int, Any]]:
        """Fill in each batch of plain numbers at once, and yield the other rows and cells."""
        for first in range(0, len(cells), BATCH):
            batch = cells[first : first + BATCH]
            if self._decimal and (plain := plain_numbers(batch, self._decimal)) is not None:
                values[first : first + BATCH] = factor * plain
            else:
                yield from enumerate(batch, first)

    def number(self, row: int, cell: Any) -> float | None:
        """Return a cell's value, or None if it is no number; refuse one that could be two."""
        if self._decimal:
            return read_number(cell, self._decimal)
        point, comma = read_number(cell, "."), read_number(cell, ",")
        if point == comma:
            return point
        self._decimal = self._evident_mark
        if self._decimal is None and None not in (point, comma):
            raise InputError(
                f"{self.where(row)}: {cell!r} could be {point:g} or {comma:g}; "
                "pass decimal='.' or decimal=','"
            )
        if self._decimal:
            return read_number(cell, self._decimal)
        return comma if point is None else point

    def names(self, key: str, rows: Ints) -> list[str]:
        """Return some rows' names, kept as text. A row without one goes by its line."""
        names, cells = [], self.cells.get(key)
        for row in rows.tolist():
            cell = cells[row] if cells else None
            whole = isinstance(cell, float) and cell.is_integer()
            names.append(self.where(row) if cell is None else str(int(cell) if whole else cell))
        return names

    def report(self, outside: int = 0) -> ReadReport:
        """Account for every row and column, and warn of those that were left out."""
        unusable, rows = dict(sorted(self.unusable.items())), len(self.lines)
        reasons = listing(f"{self.sheet.place} {n} ({why})" for n, why in unusable.items())
        if len(unusable) == rows:
            raise InputError(
                f"no row is usable: {reasons}" if rows else "there are no rows under the header"
            )
        if unusable:
            warnings.warn(
                f"left out {len(unusable):,} of {rows:,} rows, listed in .report.unusable: "
                + reasons,
                PyomoDRWarning,
                stacklevel=4,
            )
        titles = {key: self.title(key) for key in self._used if key in self._found}
        used = rows - len(unusable) - outside
        return ReadReport(rows, used, outside, unusable, titles, self._unused())

    def _choose_by_contents(self, key: str, skip: int) -> None:
        """Settle which column is a time if several could be, and say so if that is in doubt."""
        named = {
            place for other in self.chosen if other in self._found for place in self.place(other)
        }
        hits = [
            hit for hit in candidates(self.header, key, self.fields[key]) if hit.place not in named
        ]
        if len(hits) < 2:
            return
        rows = [cells for _, cells in islice(self.sheet.rows(), skip + 1, skip + 1 + BATCH)]
        dates = self.place(f"{key}_date") if f"{key}_date" in self._found else ()
        best, rivals = choose_by_contents(hits, rows, dates)
        titles = [
            listing(repr(self.header[hit.place]) for hit in group) for group in (best, rivals)
        ]
        self._found[key] = ((best[0].place,), best[0].unit) if len(best) == 1 else ((), titles[0])
        if rivals and len(best) == 1:
            self._rivals |= {hit.place for hit in rivals}
            self._doubts.append(f"took {titles[0]} for the {key}, and not {titles[1]}; ")

    def _unused(self) -> list[str]:
        """Return the headers of the unread columns that could matter, and warn of them once."""
        read = {place for key in self._found for place in self.place(key)}
        cells = {place: self._filled(place) for place in range(len(self.header))}
        known = [cells[place] for place in read]  # a copy of which can change nothing
        places = [
            place
            for place, column in cells.items()
            if place not in read and column
            if place in self._rivals
            or (column not in known and self._matters(self.header[place], column))
        ]
        unused = [str(self.header[place]).strip() for place in places]
        if unused and not self._columns_given:
            warnings.warn(
                f"did not use {listing(map(repr, unused), 10)}, listed in .report.unused: "
                f"{''.join(self._doubts)}name any that matters with columns={{...}}, or pass "
                "columns={} if none does",
                PyomoDRWarning,
                stacklevel=5,
            )
        return unused

    def _filled(self, place: int) -> list[Any]:
        """Return the cells of a column that are not empty, in the first rows."""
        cells = cleaned([row[place] for row in self._sample])
        return [cell for cell in cells if cell is not None]

    def _read_rows(self, skip: int) -> None:
        """Keep the wanted cells, a batch of rows at a time so that the others do not pile up."""
        rows = islice(self.sheet.rows(), skip + 1, None)
        while batch := list(islice(rows, BATCH)):
            lines, kept = zip(*batch, strict=True)
            if not self._are_plain(kept):
                batch = [(line, cells) for line, cells in batch if self._is_a_row(line, cells)]
                lines = tuple(line for line, _ in batch)
                kept = tuple(
                    [*cells, *[None] * (len(self.header) - len(cells))] for _, cells in batch
                )
            self.lines += lines
            check_row_count(len(self.lines))
            self._sample += kept[: 1000 - len(self._sample)]
            for key, (places, _) in self._found.items():
                parts = [cleaned(list(map(itemgetter(place), kept))) for place in places]
                self.cells[key] += parts[0] if len(parts) == 1 else map(joined, *parts)

    def _are_plain(self, rows: Sequence[Sequence[Any]]) -> bool:
        """Tell quickly that `_is_a_row` would find nothing to do in some rows of a CSV file."""
        if not self.sheet.separator or set(map(len, rows)) != {len(self.header)}:
            return False
        firsts = list(map(str.strip, map(itemgetter(0), rows)))
        return all(firsts) and not any(map(_TOTAL.fullmatch, firsts))

    def _is_a_row(self, line: int, cells: Sequence[Any]) -> bool:
        """Tell whether a row holds anything, and reject it if it is too long or one of totals."""
        first = cells[0].strip() if cells and type(cells[0]) is str else ""
        if not first and all(map(is_blank, cells)):
            return False
        width = len(self.header)
        if len(cells) > width and self.sheet.separator and not all(map(is_blank, cells[width:])):
            self.unusable[line] = f"it has {len(cells)} cells, and the header {width}"
        if _TOTAL.fullmatch(first):
            self.unusable[line] = "it is a row of totals"
        return True

    @cached_property
    def _evident_mark(self) -> str | None:
        """Return the table's decimal mark.

        Cells that are a number under only one mark decide: those of the wanted columns, or else
        any. Failing those, the mark that is usual for such a file is taken.
        """
        numeric = (
            c
            for key, cells in sorted(self.cells.items(), key=lambda item: item[0] in TIMES)
            if self.fields[key].units is not None
            for c in cells
        )
        for votes in (evident_marks(numeric), evident_marks(_texts(self._sample))):
            if votes["."] != votes[","]:
                return max(votes, key=lambda mark: votes[mark])
        commas = any(
            "," in str(c)
            for k, cells in self.cells.items()
            if self.fields[k].units is not None
            for c in cells
        )
        return None if commas or self.sheet.separator not in (",", "") else "."


def _with_own_unit(cell: Any, field: Field) -> tuple[Any, float | None]:
    """Return a cell's digits, and the factor of any unit of its own, which beats the header's."""
    if isinstance(cell, Percentage):
        return cell, 1.0
    if field.units is HOURS and isinstance(cell, time | timedelta):
        return read_duration(cell), 1.0
    return split_unit(cell, field.units or {})


def _texts(rows: list[Sequence[Any]]) -> list[str]:
    return [cell.strip() for row in rows for cell in row if isinstance(cell, str)]
