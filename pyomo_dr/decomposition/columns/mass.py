"""The row that ties some generated columns to a fleet's enrolled share."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.decomposition.linking import Link, Linking
from pyomo_dr.lp.program import Program


class Mass:
    """A `row` that holds the total weight on whole profiles of some loads to the enrolled share.

    A weight of 1 is a column's value of `size`. The row's dual is the price of enrolment.
    """

    def __init__(self, linking: Linking, link: Link, program: Program) -> None:
        enrolment, self._linking, self._link = link.block.enrolment, linking, link
        assert enrolment is not None
        self.size, column = link.block.size, np.array([enrolment.column])
        self.least, self.most = (
            b[enrolment.column] / enrolment.whole for b in (program.lower, program.upper)
        )
        entry = linking.engine.placed(np.array([[-self.size / enrolment.whole]]), column)
        self.row = int(linking.engine.add_rows(entry, np.zeros(1), np.zeros(1))[0])

    def add_columns(
        self, profiles: Floats, least: Floats, more: sparse.csc_array | None = None
    ) -> Ints:
        """Add a column for each row of `profiles`, with its least weight and any `more` entries."""
        count, engine = len(profiles), self._linking.engine
        matrix = self._linking.entries([self._link], [sparse.csc_array(profiles.T / self.size)])
        ones = np.ones(count), (np.full(count, self.row), np.arange(count))
        matrix += sparse.csc_array(ones, matrix.shape)
        matrix = matrix if more is None else matrix + more
        return engine.add_columns(
            matrix, np.zeros(count), least * self.size, np.full(count, np.inf)
        )

    def paid(self, duals: Floats, weight: float) -> float:
        """Return what a weight is worth at the row's dual."""
        return float(weight * self.size * duals[self.row])

    def most_worth(self, duals: Floats, of_all: Floats) -> Floats:
        """Return the most that any enrolled share is worth, at each row of duals.

        `of_all` is the worth at those duals if all the loads are enrolled.
        """
        gain = of_all + self.size * duals[:, self.row]
        return np.maximum(self.least * gain, self.most * gain)
