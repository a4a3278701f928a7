"""What each entry of a profile or a direction is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints, sparse, widened


@dataclass(frozen=True)
class Coordinates:
    """The layout of the vectors that loads and models exchange.

    A *profile* says what some loads do: their kW in each period, and their own cost in $. With
    `reserve`, it goes on with the kW of up reserve in each period, and then of down reserve. A
    *direction* has the same layout, and says what a unit of each is worth to the loads, which is
    minus its price. Their best profile maximises `direction @ profile`.

    Index the last axis by name, as in `profile[coordinates.cost]`. Only the compiled kernels in
    `sweep/` and the sub-solves in `lp/`, which make such vectors, go by position.
    """

    periods: int
    reserve: bool = False

    @property
    def power(self) -> slice:
        """The entries of the kW in each period."""
        return slice(0, self.periods)

    @property
    def cost(self) -> int:
        """The entry of the loads' own cost."""
        return self.periods

    @property
    def reserves(self) -> slice:
        """The entries of up and then of down reserve, if there are any."""
        return slice(self.periods + 1, self.size)

    @property
    def kilowatts(self) -> Ints:
        """The entries that are in kW: those of power, and then any of reserve."""
        return np.delete(np.arange(self.size), self.cost)

    @property
    def size(self) -> int:
        """The number of entries."""
        return (3 if self.reserve else 1) * self.periods + 1

    @property
    def slack(self) -> Floats:
        """For each entry, the way in which a model's value may differ from the loads' sum.

        That is 1 for the cost, which may be higher; -1 for reserve, which may be less; and 0 for
        power.
        """
        return self.vector(cost=1.0, reserves=-1.0)

    def vector(
        self, power: ArrayLike = 0.0, cost: ArrayLike = 0.0, reserves: ArrayLike = 0.0
    ) -> Floats:
        """Put a profile or a direction together; or several, from a `power` with a row each."""
        vector = np.empty((*np.shape(power)[:-1], self.size))
        vector[..., self.power], vector[..., self.cost] = power, cost
        vector[..., self.reserves] = reserves
        return vector

    def rows(self, power: Floats | sparse.csr_array, cost: float = 0.0) -> sparse.csr_array:
        """Return sparse directions, from rows of weights on `power` and one weight on the cost."""
        of_power = sparse.csr_array(power)
        of_cost = sparse.csr_array(np.full((of_power.shape[0], 1), cost))
        return widened(sparse.hstack([of_power, of_cost], format="csr"), self.size)

    def describe(self, entry: int) -> str:
        """Name an entry for a message."""
        if entry <= self.cost:
            return "the limit on its cost" if entry == self.cost else f"period {entry}"
        down, period = divmod(entry - self.reserves.start, self.periods)
        return f"the {'down' if down else 'up'} reserve of period {period}"
