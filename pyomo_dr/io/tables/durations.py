"""Lengths of time as people write them."""

from __future__ import annotations

import re
from datetime import datetime, time, timedelta
from typing import Any

_CLOCK = re.compile(
    r"(?:(\d+)\s*(?:d|days?|j|[.:](?=\d+:\d+:))[,\s]*)?(\d+):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))?"
)
_PART = re.compile(r"(\d+(?:[.,]\d+)?)\s*([a-z]*)[\s,]*")
_HOURS = {
    **dict.fromkeys(("d", "day", "days", "j"), 24.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std"), 1.0),
    **dict.fromkeys(("m", "mn", "min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1 / 3600),
}


def read_duration(cell: Any) -> float:
    """Return the hours in "26:30:00", "1 day, 2:30", "2h30m", "PT2H30M" or a typed cell.

    Raises ValueError.
    """
    if isinstance(cell, datetime) and cell.year <= 1900:  # Excel's way to hold over 24 hours
        cell = cell - datetime(1899, 12, 31)
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        return cell / timedelta(hours=1)
    text = str(cell).strip().lower()
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (
            float((p or "0").replace(",", ".")) for p in clock.groups()
        )
        return 24 * days + hours + minutes / 60 + seconds / 3600
    if text.startswith("p"):
        text = text[1:].replace("t", "")
    parts = _PART.findall(text)
    if len(parts) == 2 and (parts[0][1], parts[1][1]) == ("h", ""):  # the French "2h30"
        parts[1] = parts[1][0], "m"
    if not parts or _PART.sub("", text) or any(unit not in _HOURS for _, unit in parts):
        raise ValueError("not a length of time")
    return sum(float(number.replace(",", ".")) * _HOURS[unit] for number, unit in parts)
