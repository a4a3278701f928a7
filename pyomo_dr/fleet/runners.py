"""Where shards do their work: on this machine's threads, or on Dask workers."""

from __future__ import annotations

import sys
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

from pyomo_dr import clock
from pyomo_dr.threads import side_by_side, thread_count

Item = TypeVar("Item", covariant=True)
Result = TypeVar("Result")

PROGRESS_DELAY = 1.0  # seconds


def progress(items: Iterable[Result], total: int | None, label: str) -> Iterable[Result]:
    """Show a bar on a terminal, once the work has taken a while."""
    if sys.stderr is None or not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=PROGRESS_DELAY, leave=False)


class Runner(ABC, Generic[Item]):
    """Immutable items, such as shards, in the place where they work.

    Answers always come in the items' order, so that their sum does not depend on that place.
    """

    count: int
    label: str  # of the progress bar

    def ask(self, question: Callable[[Item], Result]) -> Iterable[Result]:
        """Yield every item's answer to one question."""
        return self.ask_each([question] * self.count)

    def ask_each(self, questions: Sequence[Callable[[Item], Result]]) -> Iterable[Result]:
        """Yield every item's answer to a question of its own."""
        return progress(self._answers(questions), self.count, self.label)

    def read(self, question: Callable[[Item], Result]) -> Iterable[Result]:
        """Yield every item's answer to a question that takes no work, and so needs no threads."""
        return self.ask(question)

    def in_parallel(self) -> Runner[Item]:
        """Return a runner for a question that is worth spreading, however small the items."""
        return self

    @abstractmethod
    def then(self, steps: Sequence[Callable[[Item], Result]]) -> Runner[Result]:
        """Apply `steps[i]` to item `i`, and return a runner of the results, in the same place."""

    @abstractmethod
    def _answers(self, questions: Sequence[Callable[[Item], Result]]) -> Iterator[Result]: ...


def place(items: Sequence[Result], client: Any, label: str, small: bool = False) -> Runner[Result]:
    """Send items to the workers of a Dask client, or keep them here if there is none."""
    return Threads(items, label, small) if client is None else Workers(items, client, label)


class Threads(Runner[Item]):
    """Runs the items on this machine's threads. The sweep and HiGHS both release the GIL.

    Items that are `small` are not worth starting threads for.
    """

    def __init__(self, items: Sequence[Item], label: str, small: bool = False) -> None:
        self.items, self.count, self.label, self._small = items, len(items), label, small

    def read(self, question: Callable[[Item], Result]) -> Iterable[Result]:
        return map(question, self.items)

    def in_parallel(self) -> Threads[Item]:
        return Threads(self.items, self.label)

    def then(self, steps: Sequence[Callable[[Item], Result]]) -> Threads[Result]:
        return Threads(list(self.ask_each(steps)), self.label, self._small)

    def _answers(self, questions: Sequence[Callable[[Item], Result]]) -> Iterator[Result]:
        calls = [partial(ask, item) for ask, item in zip(questions, self.items, strict=True)]
        return side_by_side(calls, 1 if self._small else thread_count())


class Workers(Runner[Item]):
    """Runs the items on a Dask cluster, where they stay; or here, once the client is closed.

    The present items come from applying each of `_steps` in turn to the `first` ones. Dask replays
    those steps for a worker that is lost, and this class does so for a cluster that was restarted
    or is gone.
    """

    def __init__(self, first: Sequence[Any], client: Any, label: str) -> None:
        self._first, self._client, self.count, self.label = first, client, len(first), label
        self._steps: list[Sequence[Callable[[Any], Any]]] = []
        self._futures: list[Any] = []

    def then(self, steps: Sequence[Callable[[Item], Result]]) -> Runner[Result]:
        if self._client.status != "running":
            return self._here.then(steps)
        later: Workers[Result] = Workers(self._first, self._client, self.label)
        later._steps, later._futures = [*self._steps, steps], self._submit(steps, self._homes())
        return later

    def _answers(self, questions: Sequence[Callable[[Item], Result]]) -> Iterator[Result]:
        if self._client.status != "running":
            yield from self._here._answers(questions)
            return
        answers = self._submit(questions, self._homes())
        for first in range(0, len(answers), 32):
            yield from self._client.gather(answers[first : first + 32])

    def _homes(self) -> list[Any]:
        """Return the items' futures, sending the items if the cluster does not have them."""
        if not self._futures or any(future.cancelled() for future in self._futures):
            # As a task's result, unlike scattered data, an item comes back if its worker is lost.
            name = uuid.uuid4().hex
            futures = [
                self._client.submit(partial(_keep, item), key=f"shard-{name}-{i}")
                for i, item in enumerate(self._first)
            ]
            for steps in self._steps:
                futures = self._submit(steps, futures)
            self._futures = futures
        return self._futures

    def _submit(self, calls: Sequence[Callable[[Any], Any]], futures: list[Any]) -> list[Any]:
        put = partial(_put, time.time() + clock.seconds_left())
        return list(self._client.map(put, calls, futures, pure=False)) if futures else []

    @cached_property
    def _here(self) -> Threads[Item]:
        here = Threads(self._first, self.label)
        for steps in self._steps:
            here = here.then(steps)
        return here


def _put(deadline: float, question: Callable[[Any], Result], item: Any) -> Result:
    """Answer on a worker, by a deadline on the wall clock, which is the one that machines share."""
    with clock.deadline(deadline - time.time()):
        return question(item)


def _keep(item: Result) -> Result:
    return item
