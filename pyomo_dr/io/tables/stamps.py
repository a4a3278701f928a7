"""Timestamps as people write them, one cell at a time."""

from __future__ import annotations

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

from dateutil import parser

# Abbreviations that mean one offset only. CST, IST and BST do not.
_OFFSETS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_OFFSETS |= {"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6}
_OFFSETS |= {"PST": -8, "PDT": -7, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_CLOCK = r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
_TIME = re.compile(_CLOCK, re.IGNORECASE)
_DATE = re.compile(
    r"(?:[^\W\d]{2,9}\.?,?\s+)?(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[,T\s]+(.*))?"
)
_ZONE = re.compile(
    r"(?<=[\dMm.])\s*(?:(?:GMT|UTC)\s?(?=[-+]))?(?P<offset>[-+]\d{1,2}(?::?\d\d)?)?"
    r"\s*[\[(]?(?P<name>[A-Z][A-Za-z_]+(?:/[\w+-]+)+|(?![AP]M)[A-Z]{1,5})?[\])]?$"
)


class UnclearZone(ValueError):
    """An abbreviation that stands for several zones. Holds it, and the rest of the stamp."""


def day_order(text: str) -> tuple[bool, bool] | None:
    """Tell if a date in numbers, with the year last, can be day-first, and month-first."""
    match = _DATE.fullmatch(text)
    if match is None or len(match[1]) > 2:
        return None
    first, second = int(match[1]), int(match[3])
    return first <= 31 and second <= 12, first <= 12 and second <= 31


def read_stamp(cell: Any, dayfirst: bool) -> datetime | time:
    """Return a cell's moment, with any zone that it states, or its bare time. Raises ValueError.

    A year below 100 is one of this century.
    """
    if isinstance(cell, datetime):
        stamp = datetime.combine(cell.date(), cell.timetz())
    elif isinstance(cell, time):
        return cell
    elif isinstance(cell, date):
        stamp = datetime.combine(cell, time())
    else:
        text = " ".join(str(cell).split())
        if _TIME.fullmatch(text):
            return (datetime.min + _clock(text)).time()
        try:
            stamp = datetime.fromisoformat(text)
        except ValueError:
            text, zone = _split_zone(text)
            stamp = _local(text, dayfirst).replace(tzinfo=zone)
    return stamp.replace(year=stamp.year + 2000) if stamp.year < 100 else stamp


@cache
def find_zone(name: str) -> tzinfo:
    """Return a zone of the IANA database. Raises ValueError."""
    try:
        return ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        raise ValueError(f"unknown time zone {name!r}") from None


def _split_zone(text: str) -> tuple[str, tzinfo | None]:
    clock = text.find(":")
    match = _ZONE.search(text, clock) if clock >= 0 else None
    if match is None or not (match["offset"] or match["name"]):
        return text, None
    rest, offset, name = text[: match.start()], match["offset"], match["name"]
    if offset:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        shift = timedelta(hours=int(hours), minutes=int(minutes))
        return rest, timezone(-shift if offset[0] == "-" else shift)
    if "/" in name:
        return rest, find_zone(name)
    if name not in _OFFSETS:
        raise UnclearZone(name, rest)
    return rest, timezone(timedelta(hours=_OFFSETS[name])) if _OFFSETS[name] else UTC


def _local(text: str, dayfirst: bool) -> datetime:
    match = _DATE.fullmatch(text)
    if match is None:
        if not re.search(r"[A-Za-z]{3}", text):
            raise ValueError("not a date")
        # Dates with a month's name. Two defaults show whether a part was missing.
        defaults = (datetime(2001, 1, 1), datetime(2002, 3, 3))
        first, second = (
            parser.parse(text, default=d, dayfirst=True, ignoretz=True) for d in defaults
        )
        if first != second:
            raise ValueError("not a whole date")
        return first
    a, b, c = int(match[1]), int(match[3]), int(match[4])
    year, month, day = (a, b, c) if len(match[1]) > 2 else (c, b, a) if dayfirst else (c, a, b)
    return datetime(year + 2000 * (year < 100), month, day) + _clock(match[5] or "0:00")


def _clock(text: str) -> timedelta:
    match = _TIME.fullmatch(re.sub(r"(?i)^(\d{1,2})\s*(?=[ap]\.?m)", r"\1:00", text))
    if match is None:
        raise ValueError("not a time of day")
    hour, minute, second = int(match[1]), int(match[2]), float(f"{match[3] or 0}.{match[4] or 0}")
    if match[5]:
        hour = hour % 12 + 12 * (match[5].lower() == "p") if hour <= 12 else 99
    clock = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second >= 61 or clock > timedelta(days=1):
        raise ValueError("not a time of day")
    return clock
