"""The limits on a search."""

import time
from dataclasses import dataclass, field


@dataclass
class Budget:
    """The rounds and the time that a search may still use, and the seconds that each round took."""

    max_rounds: float
    deadline: float
    seconds: list[float] = field(default_factory=list)
    _mark: float = field(default_factory=time.monotonic)

    def count_round(self) -> None:
        """Note that the solver has run once more."""
        now = time.monotonic()
        self.seconds.append(now - self._mark)
        self._mark = now

    @property
    def time_left(self) -> float:
        """Seconds until the deadline."""
        return self.deadline - time.monotonic()

    @property
    def spent(self) -> bool:
        """Whether either limit is reached."""
        return len(self.seconds) >= self.max_rounds or self.time_left <= 0
