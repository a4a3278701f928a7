"""The rows of a CSV, Excel or JSON file or of a DataFrame, before anything is known of them."""

from __future__ import annotations

import csv
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

from pyomo_dr import limits
from pyomo_dr.errors import InputError, listing
from pyomo_dr.files import check_size
from pyomo_dr.io.tables.cells import Percentage
from pyomo_dr.io.text import decode

_LITERAL = re.compile(
    r'"[^"]*"|\\.|\[[^\]]*\]'
)  # parts of Excel's formats that say nothing of the value
FRAME_ROWS = 10_000  # a DataFrame's rows are made into Python objects so many at a time
EXCEL_MIDNIGHT = datetime(1899, 12, 31)  # from which a time of 24:00 or more counts
Rows = Iterator[tuple[int, Sequence[Any]]]  # each with the number by which a user finds it


@dataclass(frozen=True)
class Sheet:
    """One way to see a source as rows: a CSV file under one separator, or a workbook's sheet."""

    rows: Callable[[], Rows]
    place: str = "line"  # what the rows' numbers count
    name: str = ""
    separator: str = ""


def check_row_count(count: int) -> None:
    """Refuse a table over the limit."""
    if count > limits.MAX_TABLE_ROWS:
        raise InputError(f"more than {limits.MAX_TABLE_ROWS:,} rows, the limit")


def frame_sheets(frame: Any) -> list[Sheet]:
    """View a DataFrame, with a named index as a column. Rows count from 0."""
    check_row_count(len(frame))
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()

    def rows() -> Rows:
        yield -1, list(frame.columns)
        for first in range(0, len(frame), FRAME_ROWS):
            part = frame.iloc[first : first + FRAME_ROWS]
            cells = part.astype(object).where(part.notna(), None)
            yield from enumerate(cells.itertuples(index=False, name=None), first)

    return [Sheet(rows, "row")]


def file_sheets(
    data: bytes, encoding: str | None, separator: str | None, sheet: str | None
) -> list[Sheet]:
    """View a file's content, whose format is told by the content itself."""
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("an old or encrypted Excel file; save it as .xlsx or CSV")
    text = decode(data, encoding)
    if re.match(r'\s*(\[\s*[{\]]|\{\s*")', text):
        return [Sheet(partial(_record_rows, _records(text)), "record")]
    if separator is not None and len(separator) != 1:
        raise InputError(f"separator must be one character; got {separator!r}")
    return [Sheet(partial(_csv_rows, text, s), "line", "", s) for s in separator or ",;\t|"]


def _csv_rows(text: str, separator: str) -> Rows:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A stray quote would swallow the rows after it without a word.
            if reader.line_num > line and any(_holds_rows(c, separator, len(cells)) for c in cells):
                raise csv.Error("a quote opens here and runs on over later rows")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None


def _lines(text: str) -> Iterator[str]:
    """Yield the lines. One StringIO of a whole large file would take four bytes a character."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + 2**16) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return any(part.count(separator) >= max(2, width - 1) for part in cell.split("\n")[1:])


def _records(text: str) -> list[Any]:
    try:
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON ({error})") from None
    if isinstance(content, dict):  # such as {"meta": ..., "items": [records]}, or one record
        lists = [
            v for v in content.values() if isinstance(v, list) and v and isinstance(v[0], dict)
        ]
        content = lists[0] if len(lists) == 1 else [content]
    for number, record in enumerate(content, 1):
        if not isinstance(record, dict):
            raise InputError(f"record {number} is not a JSON object")
    return list(content)


def _record_rows(records: list[Any]) -> Rows:
    header = list(dict.fromkeys(key for record in records for key in record))
    yield 0, header
    for number, record in enumerate(records, 1):
        yield number, [record.get(key) for key in header]


def _workbook(data: bytes, wanted: str | None) -> list[Sheet]:
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading Excel files needs openpyxl: pip install openpyxl") from None
    try:
        check_size(
            "unpacked", sum(i.file_size for i in zipfile.ZipFile(io.BytesIO(data)).infolist())
        )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip layers raise
        raise InputError(f"not a readable .xlsx workbook ({error})") from None
    sheets = [s for s in book.worksheets if wanted in (None, s.title)]
    if not sheets:
        raise InputError(f"no sheet is called {wanted!r}; there are {listing(book.sheetnames)}")
    return [Sheet(partial(_excel_rows, s), "row", s.title) for s in sheets]


def _excel_rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some writers state too small a size, which would hide rows
    try:
        for number, row in enumerate(sheet.iter_rows(), 1):
            yield number, [_as_shown(cell) for cell in row]
    except Exception as error:
        raise InputError(f"the sheet {sheet.title!r} is damaged ({error})") from None


def _as_shown(cell: Any) -> Any:
    """Return a cell's value, as what its format says it is."""
    value = cell.value
    if type(value) in (int, float) and "%" in _LITERAL.sub("", cell.number_format):
        return Percentage(value)
    if isinstance(value, datetime) and value.year == 1900:
        has_date = re.search("[dy]", _LITERAL.sub("", cell.number_format).lower())
        return value if has_date else value - EXCEL_MIDNIGHT
    return value
