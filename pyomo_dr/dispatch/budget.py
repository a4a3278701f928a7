"""The limits on a search."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace

# However tight the limits, the search for a first dispatch may take this long.
FIRST_ROUNDS, FIRST_SECONDS = 50, 5.0


@dataclass
class Budget:
    """The rounds and the time that a search may use, and the seconds that each round took."""

    max_rounds: float
    max_seconds: float
    seconds: list[float] = field(default_factory=list)
    patient: bool = True  # until there is a dispatch to return
    first_share: float = 1.0  # of `max_seconds`, that may go into finding one
    _start: float = field(default_factory=time.monotonic)
    _grace: float = FIRST_SECONDS
    _rounds_before: int = 0
    _ended: bool = False

    def count_round(self) -> None:
        """Note that the solver has run once more."""
        self.seconds.append(time.monotonic() - self._start - sum(self.seconds))

    def part(self, rounds: int) -> Budget:
        """Return a budget of at most so many more rounds, which count in this one too."""
        most = min(self.max_rounds, len(self.seconds) + rounds)
        return replace(self, max_rounds=most, patient=False)

    def start_over(self) -> None:
        """Give another search for a first dispatch all the time that is left, and some anyway."""
        self.first_share, self._grace = 1.0, time.monotonic() - self._start + FIRST_SECONDS
        self.patient, self._ended, self._rounds_before = True, False, len(self.seconds)

    def end(self) -> None:
        """Note that the solver has met a limit, so that the search must stop."""
        self._ended = True

    @property
    def time_left(self) -> float:
        """Seconds until the deadline."""
        allowed = self.max_seconds
        if self.patient:
            allowed = max(self.first_share * allowed, self._grace)
        return self._start + allowed - time.monotonic()

    @property
    def has_room(self) -> bool:
        """Whether the limits allow another round, without the grace that a first dispatch gets."""
        return not self.part(1).spent

    @property
    def spent(self) -> bool:
        """Whether a limit is reached."""
        rounds = self.max_rounds
        if self.patient:
            rounds = max(rounds, self._rounds_before + FIRST_ROUNDS)
        return self._ended or len(self.seconds) >= rounds or self.time_left <= 0
