"""The rules for when to stop generating columns.

Each reads this search's rounds in the log, and returns a reason to stop or None.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from pyomo_dr.problem.log import Round
from pyomo_dr.problem.reasons import GAP, PRECISION
from pyomo_dr.problem.tolerance import Tolerance

Rule = Callable[[Sequence[Round], Tolerance], str | None]

SLOW_ROUNDS = 3  # the search is slow if the gap has not halved in so many
STALLED_ROUNDS = 40  # it has stalled if the gap has not lost a twentieth in so many
PRICE_ROUNDS = 12  # it may go on for so many with a closed gap, for the sake of precise duals


def gap_closed(rounds: Sequence[Round], tolerance: Tolerance) -> str | None:
    """Stop once the gap is closed, and the duals are precise or have had their rounds."""
    closed = [tolerance.closed(each.objective, each.bound) for each in rounds]
    prices_will_do = not rounds[-1].imprecise_prices or sum(closed) > PRICE_ROUNDS
    return GAP if closed[-1] and prices_will_do else None


def acceptable_and_slow(rounds: Sequence[Round], tolerance: Tolerance) -> str | None:
    """Settle for the acceptable gap once the search has slowed down."""
    ends = rounds[-1].objective, rounds[-1].bound
    settles = tolerance.acceptable(*ends) and not tolerance.closed(*ends)
    return GAP if settles and is_slow(rounds) else None


def stalled(rounds: Sequence[Round], tolerance: Tolerance) -> str | None:
    """Give up if the gap hardly moves, which the solver's precision explains."""
    return None if _shrank(rounds, 0.95, STALLED_ROUNDS) else PRECISION


RULES: tuple[Rule, ...] = gap_closed, acceptable_and_slow, stalled


def is_slow(rounds: Sequence[Round], within: int = SLOW_ROUNDS) -> bool:
    """Tell whether the gap has failed to halve in the last few rounds."""
    return not _shrank(rounds, 0.5, within)


def _shrank(rounds: Sequence[Round], factor: float, within: int) -> bool:
    return len(rounds) <= within or rounds[-1].gap <= factor * rounds[-1 - within].gap
