"""The clock that time limits go by, and a deadline that every LP solve obeys.

A solve sets off LPs in many places: its own, the loads' baselines, their best profiles. The
deadline is a context variable, so that none of those can be left out.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline = ContextVar("deadline", default=math.inf)
_not_counted = 0.0  # seconds


def now() -> float:
    """Return the time in seconds, from an arbitrary start."""
    return time.monotonic() - _not_counted


def leave_out(seconds: float) -> None:
    """Set the clock back by a time that no limit should count, such as that of compiling."""
    global _not_counted
    _not_counted += seconds


def seconds_left() -> float:
    """Return the time until the deadline, which is infinite if there is none."""
    return _deadline.get() - now()


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Give the LP solves in this context `seconds` in all, or less if a deadline is set already."""
    token = _deadline.set(min(_deadline.get(), now() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)
