"""Running calls on several threads, of which the caller's is one.

A pool's `map` would leave the caller waiting, and waking it for each result takes as long as a
short call.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextvars import copy_context
from threading import Thread
from typing import TypeVar

from pyomo_dr.errors import InputError

Result = TypeVar("Result")


def thread_count() -> int:
    """Return PYOMO_DR_THREADS or NUMBA_NUM_THREADS if set, else the number of usable cores."""
    for name in ("PYOMO_DR_THREADS", "NUMBA_NUM_THREADS"):
        if text := os.environ.get(name):
            if not text.isdecimal() or int(text) < 1:
                raise InputError(f"{name} must be a whole number, at least 1; got {text!r}")
            return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(calls: Sequence[Callable[[], Result]], threads: int) -> Iterator[Result]:
    """Yield each call's result, or raise its error, in order. No thread outlives the iterator.

    The calls see the caller's context variables, and so its deadline.
    """
    results: deque[Future[Result]] = deque(Future() for _ in calls)
    waiting = deque(zip(calls, results, strict=True))

    def make_a_call() -> bool:
        try:
            call, result = waiting.popleft()
        except IndexError:
            return False
        try:
            result.set_result(call())
        except BaseException as error:
            result.set_exception(error)
            waiting.clear()  # all that come before this one have begun
        return True

    def make_calls() -> None:
        while make_a_call():
            pass

    count = min(threads, len(calls)) - 1
    helpers = [Thread(target=copy_context().run, args=[make_calls]) for _ in range(count)]
    for helper in helpers:
        helper.start()
    try:
        while results:
            while not results[0].done() and make_a_call():
                pass
            yield results.popleft().result()
    finally:
        waiting.clear()
        for helper in helpers:
            helper.join()
