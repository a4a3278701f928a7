"""Choosing among the columns that could be the arrival or the departure, by what they hold."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

from pyomo_dr.io.tables.cells import cleaned
from pyomo_dr.io.tables.columns import Hit
from pyomo_dr.io.tables.numbers import is_numbers, read_number

# What a cell can be, from the least to the most telling of a moment
NOTHING, NUMBER, DATE_OR_TIME, MOMENT = range(4)
EXCEL_DAYS = 25_569, 73_051  # 1970 to 2100
A_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?(?!\d)|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?\b"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d|[A-Za-z]{3,9}\.? \d\d?,? \d{4}"
)
_A_CLOCK = re.compile(r"\d[:h]\d\d|\d ?[ap]\.?m", re.IGNORECASE)
_MIDNIGHT = re.compile(r"(?<![\d:+-])0?0:00(:00)?(?![\d:])")


def _column_grade(cells: Sequence[Any]) -> int:
    """Return what most of a column's cells are."""
    counts = Counter(_grade(cell) for cell in cleaned(list(cells)) if cell is not None)
    return counts.most_common(1)[0][0] if counts else NOTHING


def is_moments(cells: Sequence[Any], by_name: bool) -> bool:
    """Tell whether most of a column's cells have a time of day.

    Bare numbers count as times only if `by_name` says that the header is a time's.
    """
    if is_numbers(cells):
        return by_name and _column_grade(cells) == MOMENT
    return _column_grade(cells) > NUMBER and any(_A_CLOCK.search(str(cell)) for cell in cells)


def _grade(cell: Any) -> int:
    if isinstance(cell, datetime):
        return MOMENT if cell.time() != time() and cell.year > 1900 else DATE_OR_TIME
    if isinstance(cell, date | time | timedelta):
        return DATE_OR_TIME
    number = read_number(cell, ".")
    if number is not None or (number := read_number(cell, ",")) is not None:
        if EXCEL_DAYS[0] <= number < EXCEL_DAYS[1]:
            return MOMENT if number % 1 else DATE_OR_TIME
        return MOMENT if number > 3e8 else NUMBER  # Unix time
    text = str(cell)
    has_date, has_clock = A_DATE.search(text), _A_CLOCK.search(text)
    if has_date and has_clock and not _MIDNIGHT.search(text):
        return MOMENT
    return DATE_OR_TIME if has_date or has_clock else NOTHING


def choose_by_contents(
    hits: Sequence[Hit], rows: Sequence[Sequence[Any]], dates: tuple[int, ...]
) -> tuple[list[Hit], list[Hit]]:
    """Return the best of some candidates, by their first `rows` and then by their names.

    Also return those that a user may have expected: a likelier name, or other moments. The column
    at the place `dates` is there to help a time of day, and so is no rival to one.
    """
    cells = {
        hit: [row[hit.place] if hit.place < len(row) else None for row in rows] for hit in hits
    }
    grades = {hit: _column_grade(cells[hit]) for hit in hits}
    others = max((grades[hit] for hit in hits if (hit.place,) != dates), default=NOTHING)
    for hit in hits:
        if (hit.place,) == dates and (others > NUMBER or grades[hit] < MOMENT):
            grades[hit] = min(grades[hit], others)
    first = max(hits, key=lambda hit: (grades[hit], -hit.rank))
    best = [hit for hit in hits if (grades[hit], hit.rank) == (grades[first], first.rank)]
    rivals = [
        hit
        for hit in hits
        if hit not in best and (hit.place,) != dates and grades[hit] > NOTHING
        if hit.rank <= first.rank or (grades[hit] == MOMENT and cells[hit] != cells[first])
    ]
    return best, rivals
