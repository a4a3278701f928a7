"""Time zones as logs name them, and conversions of whole columns. Times are seconds from 1970."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from pyomo_dr.arrays import Floats

EPOCH = datetime(1970, 1, 1)
QUARTER = 900  # seconds; clocks change only on a quarter of an hour
# Abbreviations that mean one offset only. CST, IST and BST do not.
_OFFSETS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_OFFSETS |= {"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6}
_OFFSETS |= {"PST": -8, "PDT": -7, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_REGIONS = {
    "pacific": "Los_Angeles",
    "mountain": "Denver",
    "central": "Chicago",
    "eastern": "New_York",
}

# An abbreviation that stands for several zones stays as its text.
Zone = tzinfo | str


@cache
def find_zone(name: str) -> tzinfo:
    """Return a zone of the IANA database. Raises ValueError."""
    try:
        return ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        raise ValueError(f"unknown time zone {name!r}") from None


def read_zone(text: str) -> Zone:
    """Read an offset, an abbreviation or a zone's name. Raises ValueError."""
    text = text.strip()
    if offset := re.fullmatch(r"(?:GMT|UTC)?\s?([-+])(\d{1,2}):?(\d\d)?", text):
        hours, minutes = offset[2], offset[3] or "0"
        shift = timedelta(hours=int(hours), minutes=int(minutes))
        return timezone(-shift if offset[1] == "-" else shift)
    if region := re.fullmatch(rf"({'|'.join(_REGIONS)}) time.*", text.lower()):
        return find_zone(f"America/{_REGIONS[region[1]]}")
    if text.upper() in _OFFSETS:
        return timezone(timedelta(hours=_OFFSETS[text.upper()]))
    return text if re.fullmatch("[A-Z]{2,5}", text) else find_zone(text)


def header_zone(title: str) -> Zone | None:
    """Return the zone that a header states, as in "Start (CET)" or "UTCTransactionStart"."""
    for inside in re.findall(r"[(\[]([^()\[\]]+)[)\]]", title):
        try:
            zone = read_zone(inside)
        except ValueError:  # a unit, or a format
            continue
        if not isinstance(zone, str) or zone.endswith("T"):
            return zone
    return UTC if re.search(r"^\W*(utc|gmt)|(utc|gmt)[\W_]*$", title.lower()) else None


def offsets_on_clock(zone: tzinfo, clock: Floats) -> tuple[Floats, Floats]:
    """Return a zone's offset at each time on its clock, before and after any change then."""
    quarters, inverse = np.unique(clock // QUARTER, return_inverse=True)
    moments = [
        (EPOCH + timedelta(seconds=QUARTER * q)).replace(tzinfo=zone) for q in quarters.tolist()
    ]
    early, late = (np.array([_offset(m.replace(fold=f)) for m in moments])[inverse] for f in (0, 1))
    return early, late


def offsets_at(zone: tzinfo, utc: Floats) -> Floats:
    """Return a zone's offset at each moment."""
    quarters, inverse = np.unique(utc // QUARTER, return_inverse=True)
    moments = (
        EPOCH.replace(tzinfo=UTC) + timedelta(seconds=QUARTER * q) for q in quarters.tolist()
    )
    return np.array([_offset(moment.astimezone(zone)) for moment in moments])[inverse]


def offset_called(name: str, zone: tzinfo | None, clock: float) -> float | None:
    """Return the offset that an abbreviation has in a zone, in the year around a time."""
    if zone is None:
        return None
    for days in (0, -182, 182):
        moment = (EPOCH + timedelta(days=days, seconds=clock)).replace(tzinfo=zone)
        if moment.tzname() == name:
            return _offset(moment)
    return None


def _offset(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()
