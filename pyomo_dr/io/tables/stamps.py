"""Timestamps as people write them, one cell at a time."""

from __future__ import annotations

import re
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

from dateutil import parser

from pyomo_dr.io.tables.zones import Zone, read_zone

_CLOCK = r"(\d{1,2})[:.h](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
_TIME = re.compile(_CLOCK, re.IGNORECASE)
_DATE = re.compile(
    r"(?:[^\W\d]{2,9}\.?,?\s+)?(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[,T\s]+(.*))?"
)
_ZONE = re.compile(
    r"(?<=[\dMm.])\s*(?:(?:GMT|UTC)\s?(?=[-+]))?(?P<offset>[-+]\d{1,2}(?::?\d\d)?)?"
    r"\s*[\[(]?(?P<name>[A-Z][A-Za-z_]+(?:/[\w+-]+)+|(?![AP]M)[A-Z]{1,5})?[\])]?$"
)


def day_order(text: str) -> tuple[bool, bool] | None:
    """Tell if a date in numbers, with the year last, can be day-first, and month-first."""
    match = _DATE.fullmatch(text)
    if match is None or len(match[1]) > 2:
        return None
    first, second = int(match[1]), int(match[3])
    return first <= 31 and second <= 12, first <= 12 and second <= 31


def read_stamp(cell: Any, dayfirst: bool) -> tuple[datetime | timedelta, Zone | None]:
    """Return a cell's moment on its own clock, and any zone that it states.

    A bare time of day comes back as the time since midnight, which may be all 24 hours.
    A year below 100 is one of this century. Raises ValueError.
    """
    zone: Zone | None = None
    if isinstance(cell, datetime):
        stamp = cell
    elif isinstance(cell, time):
        return datetime.combine(datetime.min, cell, None) - datetime.min, None
    elif isinstance(cell, timedelta):
        return cell, None
    elif isinstance(cell, date):
        stamp = datetime.combine(cell, time())
    else:
        text = " ".join(str(cell).split())
        if _TIME.fullmatch(text):
            return _clock(text), None
        try:
            stamp = datetime.fromisoformat(text)
        except ValueError:
            text, zone = _split_zone(text)
            if _TIME.fullmatch(text):
                return _clock(text), zone
            stamp = _local(text, dayfirst)
    if (offset := stamp.utcoffset()) is not None:
        zone = timezone(offset)
    stamp = datetime.combine(stamp.date(), stamp.time())
    if stamp.date() == date.min:
        raise ValueError("a placeholder")
    return stamp.replace(year=stamp.year + 2000) if stamp.year < 100 else stamp, zone


def _split_zone(text: str) -> tuple[str, Zone | None]:
    clock = text.find(":")
    match = _ZONE.search(text, clock) if clock >= 0 else None
    if match is None or not (match["offset"] or match["name"]):
        return text, None
    return text[: match.start()], read_zone(match["offset"] or match["name"])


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
    if day <= 12 < month:
        raise ValueError(f"there is no month {month}, so day and month may be swapped")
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
