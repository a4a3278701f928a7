"""Finding a table's header, under any title rows, and with it the right sheet or separator."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from pyomo_dr.errors import InputError, listing
from pyomo_dr.io.tables.columns import Field, match_columns
from pyomo_dr.io.tables.sheets import Sheet

TITLE_ROWS = 100  # how far down the header may be
MOST_COLUMNS = 2000  # further columns are not looked at


@dataclass(frozen=True)
class _Candidate:
    """A row taken as the header: how many fields it has `found`, and which needed ones it lacks."""

    sheet: Sheet
    position: int
    cells: list[Any]
    found: int
    missing: list[str]

    @property
    def fits(self) -> bool:
        return self.found > 0 and not self.missing


def find_header(
    sheets: list[Sheet], fields: Mapping[str, Field], chosen: Mapping[str, Any]
) -> tuple[Sheet, int, list[Any]]:
    """Find the first row that names the needed columns, in any sheet or under any separator.

    Return that `Sheet`, the row's position and its cells.
    """
    needed = [key for key, field in fields.items() if field.required or chosen.get(key) is not None]
    rows = [row for sheet in sheets for row in _candidates(sheet, fields, chosen, needed)]
    fitting = [row for row in rows if row.fits]
    if len(titles := [row.sheet.name for row in fitting if row.sheet.name]) > 1:
        raise InputError(f"the sheets {listing(map(repr, titles))} all fit; choose with sheet=")
    if fitting:
        best = max(fitting, key=lambda row: row.found)
        return best.sheet, best.position, best.cells
    missing, seen = needed or list(fields), "nothing"
    if filled := [row for row in rows if any(row.cells)]:
        nearest = max(filled, key=lambda row: (row.found, len(row.cells)))
        missing, seen = nearest.missing or list(fields), listing(map(repr, nearest.cells), 30)
    wanted = listing(f"{key} ({chosen[key]!r})" if key in chosen else key for key in missing)
    raise InputError(
        f"found no column for {wanted} among {seen}; name it with "
        f"columns={{{missing[0]!r}: ...}}, or give its value as an argument if there is one"
    )


def _candidates(
    sheet: Sheet, fields: Mapping[str, Field], chosen: Mapping[str, Any], needed: list[str]
) -> Iterator[_Candidate]:
    """Yield a sheet's first rows as possible headers, up to one that has the needed columns."""
    # Under a wrong separator, a sound file can look malformed.
    with suppress(InputError) if sheet.separator else nullcontext():
        for position, (_, row) in enumerate(islice(sheet.rows(), TITLE_ROWS)):
            cells = ["" if cell is None else cell for cell in row[:MOST_COLUMNS]]
            found = match_columns(cells, fields, chosen)
            covered = found.keys() | {fields[key].helps for key in found if fields[key].stands_in}
            missing = [key for key in needed if key not in covered]
            yield (candidate := _Candidate(sheet, position, cells, len(found), missing))
            if candidate.fits:
                return
