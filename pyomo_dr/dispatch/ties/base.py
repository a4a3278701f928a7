"""What the search asks of a tie, whichever way it holds its loads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.dispatch.host import Port
from pyomo_dr.fleet.fleet import oracle_of
from pyomo_dr.lp.engine import NO_PRICE, Answer, Engine

Parts = Iterable[tuple[Ints, Floats]]  # some loads' positions in their fleet, and their kW


class Socket:
    """The rows `a port's power = the sum of its ties' power`, and `its cost >= the sum of theirs`.

    Ties speak to it in *profiles*: the kW of each period, and then the loads' own cost in $.
    """

    def __init__(self, engine: Engine, port: Port) -> None:
        self.engine, self.kilowatts, self.oracle = engine, port.kilowatts, oracle_of(port.fleet)
        self._port, self._units, count = port, port.units, len(port.coordinates)
        self._constant = np.zeros(count)
        self._room = np.where(np.arange(count) < len(port.columns), 0.0, np.inf)
        own = engine.placed(sparse.eye_array(count), port.coordinates)
        self.rows = engine.add_rows(own, self._constant, self._room)

    def add_constant(self, profile: Floats) -> None:
        """Add a fixed profile to the fleet's."""
        self._constant = self._constant + profile[: len(self.rows)] / self._units
        self.engine.set_sides(self.rows, self._constant, self._constant + self._room)

    def entries(self, profiles: sparse.csc_array) -> sparse.csc_array:
        """Return the engine's columns for variables that add `profiles @ z` to the fleet's."""
        used = sparse.csc_array(profiles)[: len(self.rows)]
        parts = -used.data / self._units[used.indices], self.rows[used.indices], used.indptr
        return sparse.csc_array(parts, shape=(self.engine.rows, used.shape[1]))

    def direction(self, duals: Floats) -> Floats:
        """Return minus the price of each entry of a profile: what the loads should maximise."""
        return self._port.direction(duals[..., self.rows])

    def has_prices(self, duals: Floats) -> bool:
        """Whether power costs something in every period, so that wasting it never pays."""
        return bool((self.direction(duals)[:-1] * self.kilowatts < -NO_PRICE).all())


@dataclass(frozen=True)
class Delivery:
    """What a tie's loads do in one solution. It stays valid however the search goes on."""

    profile: Floats  # their sum: kW by period, and then their cost
    schedules: Callable[[], Parts]  # shard by shard


def parts_of(deliveries: Iterable[Delivery]) -> Parts:
    """Yield the schedules of all the shards in some deliveries."""
    return (part for delivery in deliveries for part in delivery.schedules())


@dataclass(frozen=True)
class Guide:
    """Where the search stands, for a tie that is to offer more."""

    answer: Answer  # the latest solution
    best_duals: Floats  # those of the best bound
    doubt: float  # the gap, as a share of what all the fleets' power is worth
    market: dict[int, Floats]  # by number of periods, the fleets' summed direction at `best_duals`
    seeking: bool  # whether a slack that may yet vanish has been slow to


class Tie(ABC):
    """Some of a fleet's loads in the model. Every solution gives them a deliverable profile."""

    @abstractmethod
    def delivery(self, answer: Answer) -> Delivery:
        """Return the loads' part in a solution, which must be the latest."""

    # The rest serves `tidy`. A load's activity is the summed distance of its flows from baseline.

    def price_activity(self, free: Bools) -> None:  # noqa: B027
        """Make the loads' activity the cost of the tie's columns, of which `free` can move."""

    def offer_return(self, answer: Answer, duals: Floats) -> float:
        """Offer ways back to the baseline that the columns lack. Return the activity on offer."""
        return 0.0

    def offer_netting(self, answer: Answer, duals: Floats) -> float:
        """Likewise offer to end charging and discharging at once, if that may be going on."""
        return 0.0

    def returned(self, answer: Answer) -> float:
        """Return how much of that activity a solution undoes."""
        return 0.0


class GrowingTie(Tie):
    """A tie that holds only part of what its loads can do, and finds more round by round."""

    socket: Socket
    blends: tuple[float, ...] = (0.0, 0.5, 0.9, 0.99)  # at which it is worth asking: `DualBound`
    samples = False  # whether `estimate` asks only some of the loads

    @abstractmethod
    def support(self, directions: Floats) -> Floats:
        """Return the most that the loads can be worth along each direction."""

    def estimate(self, answer: Answer, directions: Floats) -> Floats:
        """Return about the same, given the latest solution. It proves nothing."""
        return self.support(directions)

    @abstractmethod
    def extend(self, guide: Guide) -> bool:
        """Offer more, without losing the latest solution. Tell whether anything is new."""
