"""Where shards do their work: on this machine's threads, or on Dask workers."""

from __future__ import annotations

import os
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from pyomo_dr.errors import InputError
from pyomo_dr.fleet.shards import Shard

Calls = Sequence[tuple[Any, ...]]  # the arguments for each shard
PROGRESS_DELAY = 1.0  # seconds


def thread_count() -> int:
    """Return PYOMO_DR_THREADS or NUMBA_NUM_THREADS if set, else the number of usable cores."""
    for name in ("PYOMO_DR_THREADS", "NUMBA_NUM_THREADS"):
        if text := os.environ.get(name):
            if not text.isdecimal() or int(text) < 1:
                raise InputError(f"{name} must be a whole number, at least 1; got {text!r}")
            return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def progress(items: Iterable[Any], total: int | None, label: str) -> Iterable[Any]:
    """Show a bar on a terminal, once the work has taken a while."""
    if sys.stderr is None or not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=PROGRESS_DELAY, leave=False)


def _call(shard: Shard, method: str, *arguments: Any) -> Any:
    return getattr(shard, method)(*arguments)


def _keep(shard: Shard) -> Shard:
    return shard


class Threads:
    """Runs shards here. The sweep and HiGHS both release the GIL."""

    def __init__(self, shards: Sequence[Shard]) -> None:
        self.shards = shards

    def run(self, method: str, calls: Calls) -> Iterator[Any]:
        """Call a method of every shard, and yield the answers in the shards' order."""
        pool = ThreadPoolExecutor(thread_count())
        try:
            yield from pool.map(lambda shard, call: _call(shard, method, *call), self.shards, calls)
        finally:
            pool.shutdown(cancel_futures=True)


class Workers(Threads):
    """Runs shards on a Dask cluster, where they stay; or here, once the client is closed."""

    def __init__(self, shards: Sequence[Shard], client: Any) -> None:
        super().__init__(shards)
        self.client, name = client, uuid.uuid4().hex
        # As a task's result, unlike scattered data, a shard comes back if its worker is lost.
        self.homes = [
            client.submit(_keep, shard, key=f"shard-{name}-{i}") for i, shard in enumerate(shards)
        ]

    def run(self, method: str, calls: Calls) -> Iterator[Any]:
        if self.client.status != "running":
            yield from super().run(method, calls)
            return
        columns = [list(column) for column in zip(*calls, strict=True)]
        methods = [method] * len(calls)
        answers = self.client.map(_call, self.homes, methods, *columns, pure=False)
        for first in range(0, len(answers), 32):
            yield from self.client.gather(answers[first : first + 32])
