"""What the master asks of its loads' columns, whichever kind they are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.decomposition.linking import Link
from pyomo_dr.decomposition.stabilisation import Duals
from pyomo_dr.lp.engine import Answer


@dataclass(frozen=True)
class Delivery:
    """What some of a fleet's loads do in one solution. It stays valid as the search goes on.

    `profile` is the sum of the enrolled ones. `schedules()` yields, shard by shard, the loads'
    positions in their fleet and their entries that are in kW. `paid` is what their enrolment is
    worth at the solution's duals.
    """

    link: Link
    profile: Floats
    schedules: Callable[[], Iterable[tuple[Ints, Floats]]]
    paid: float = 0.0


class Columns(ABC):
    """The master's columns for some loads, which may be in any number of fleets.

    All their feasible values are deliverable. The last three methods serve to break ties. They go
    by the loads' *activity*, which is the sum of the kW by which they depart from their baseline.
    """

    @abstractmethod
    def deliveries(self, answer: Answer) -> list[Delivery]:
        """Return what the loads do in a solution, which must be the latest."""

    def charge_for_activity(self, free: Bools) -> None:  # noqa: B027
        """Make activity the cost of these columns. `free` tells which of the engine's can move."""

    def offer_return(self, answer: Answer, duals: Floats) -> float:
        """Add ways back to the baseline that the columns lack. Return how much they could undo."""
        return 0.0

    def returned(self, answer: Answer) -> float:
        """Return how much activity a solution undoes through the columns of `offer_return`."""
        return 0.0


class GeneratedColumns(Columns):
    """Columns that cover only part of what their loads can do. Each round finds better ones.

    `unproven` counts the loads' answers that the lanes have left to HiGHS in this round.
    """

    unproven = 0
    prices_quickly = True  # whether pricing is cheap beside the rest of a round

    @abstractmethod
    def price(self, duals: Floats) -> Floats:
        """Solve the pricing problem: return the most that the loads are worth at each row of duals.

        Their *worth* is `direction @ profile`, summed over the fleets.
        """

    @abstractmethod
    def generate(self, duals: Duals) -> bool:
        """Add columns, keeping the latest solution feasible. Tell whether any is new."""
