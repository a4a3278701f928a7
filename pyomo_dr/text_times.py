"""Reading labels that are times as text, such as those of a price list or a meter's export."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from dateutil import parser

from pyomo_dr.errors import InputError

_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?(?: ?([ap])\.?m\.?)?", re.IGNORECASE)
_YEAR = r"(?:\d{4}(?![\d.])|\d\d,? \d\d?:)"  # one of two digits counts only before a time of day
_DATE = re.compile(
    rf"(?:[^\W\d]+\.?,? )?(?:(?P<year_first>\d{{4}}[-/.]\d\d?[-/.]\d\d?(?!\d)|\d{{8}}[T ]\d\d)"
    rf"|\d\d?[-/.]\d\d?[-/.]{_YEAR}|\d\d?\.?[- ][^\W\d]{{3,}}\.?[- ]{_YEAR}"
    rf"|[^\W\d]{{3,}}\.? \d\d?,? {_YEAR})"
)
_UNTIL = re.compile(r" (?:[-\u2013]|to) .*|(?<=^\d\d:\d\d)[-\u2013].*")  # the end of a range
DAY = timedelta(days=1)


def looks_like_a_time(label: str) -> bool:
    """Tell whether a label begins with a date, or is a time of day."""
    text = _beginning(label)
    return bool(_DATE.match(text) or _CLOCK.fullmatch(text))


def read_times(name: str, labels: Sequence[Any], start: datetime | None) -> list[Any]:
    """Return the moment of each label, or for bare times of day the time since a horizon's `start`.

    A range stands for its beginning, and a missing label gives None. Errors call the labels `name`.
    """
    texts = [_beginning(label) if isinstance(label, str) else None for label in labels]
    clocks = [_CLOCK.fullmatch(text or "") for text in texts]
    if all(clocks):
        return _since_start([_time_of_day(clock) for clock in clocks if clock], start)
    first = next(text for text in texts if text is not None)
    year_first = (date := _DATE.match(first)) and date["year_first"]
    orders = [False] if year_first else [True] if re.match(r"\D*\d+\.", first) else [True, False]
    readings = [[text and _moment(text, dayfirst) for text in texts] for dayfirst in orders]
    whole = [
        moments
        for moments in readings
        if moments.count(None) == texts.count(None) and "" not in moments
    ]
    if not whole:
        best = min(readings, key=lambda moments: moments.count(None))
        bad = next(labels[i] for i, text in enumerate(texts) if text is not None and not best[i])
        raise InputError(
            f"{name}: the label {bad!r} cannot be read as a time; convert the labels with "
            "pandas.to_datetime, or pass .to_numpy() to take the values in their order"
        )
    # Read in the wrong order, the days lie months apart, or far from the start.
    return min(whole, key=lambda moments: _span(moments, start))


def _beginning(label: str) -> str:
    return _UNTIL.sub("", " ".join(label.split()))


def _moment(text: str, dayfirst: bool) -> datetime | None:
    """Return a label's moment, or None if it has none with the day and the month in this order."""
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    with suppress(ValueError, OverflowError):
        moment = parser.parse(text, dayfirst=dayfirst, tzinfos=_stated_offset)
        numbers = re.match(r"(?:\d{4}\D)?(\d\d?)[-/.]\d", text)  # dateutil swaps them if it must
        in_order = not numbers or int(numbers[1]) == (moment.day if dayfirst else moment.month)
        return moment if in_order and _DATE.match(text) else None
    return None


def _stated_offset(abbreviation: str | None, seconds: int | None) -> int | None:
    """Refuse a zone that is only an abbreviation, which dateutil would drop."""
    if abbreviation and seconds is None:
        raise ValueError(abbreviation)
    return seconds


def _span(moments: list[Any], start: datetime | None) -> timedelta:
    local = [moment.replace(tzinfo=None) for moment in (*moments, start) if moment]
    return max(local) - min(local)


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hour = int(clock[1]) if clock[4] is None else int(clock[1]) % 12 + 12 * (clock[4] in "pP")
    return timedelta(hours=hour, minutes=int(clock[2]), seconds=int(clock[3] or 0))


def _since_start(clocks: list[timedelta], start: datetime | None) -> list[timedelta]:
    """Count times of day from the start's, or from the earliest label. Repeats are later days."""
    backwards = sum(later < earlier for earlier, later in pairwise(clocks))
    origin = clocks[-1 if 2 * backwards >= len(clocks) else 0]
    if start is not None:
        origin = start - start.replace(hour=0, minute=0, second=0, microsecond=0)
    since = [clock - origin + (clock < origin) * DAY for clock in clocks]
    if len(set(since)) == len(since):
        return since
    days = np.cumsum([0, *(b <= a for a, b in pairwise(since))])
    return [offset + day * DAY for offset, day in zip(since, days.tolist(), strict=True)]
