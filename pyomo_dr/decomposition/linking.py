"""The linking rows, which make each fleet's columns in a problem the sum of what its loads do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.fleet.oracle import Oracle
from pyomo_dr.lp.engine import NO_PRICE, Engine
from pyomo_dr.problem.problem import FleetColumns


@dataclass(frozen=True, eq=False)
class Link:
    """One fleet's `block` in the master, and its linking `rows`, whose duals are its prices.

    There is a row for each of the block's columns.
    """

    block: FleetColumns
    rows: Ints

    @property
    def oracle(self) -> Oracle:
        """What answers for the fleet's loads."""
        return self.block.oracle

    def direction(self, duals: Floats) -> Floats:
        """Return what the loads maximise at the master's duals; or at several rows of them."""
        return self.block.direction(duals[..., self.rows])


class Linking:
    """The rows `a fleet's columns = a constant profile + the profiles of its loads' columns`.

    A cost may also be more than that sum, and reserve less. Each method takes any number of fleets,
    and makes one call to the engine: with hundreds, a call for each would take longer than the LP.

    Where only a share is enrolled, the loads' columns give that share of their profile, and these
    rows add the baseline of the rest.
    """

    def __init__(self, engine: Engine, fleets: Sequence[FleetColumns]) -> None:
        self.engine = engine
        columns = _joined([block.columns for block in fleets], np.int64)
        slack = _joined([block.coordinates.slack[block.entries] for block in fleets], float)
        self._first_row = engine.rows
        self._constants = np.zeros(len(columns))
        self._room = np.array([np.where(slack < 0, -np.inf, 0.0), np.where(slack > 0, np.inf, 0.0)])
        matrix = engine.placed(sparse.eye_array(len(columns), format="csr"), columns)
        if any(block.enrolment for block in fleets):
            matrix += sparse.vstack(
                [self._enrolled_baseline(block) for block in fleets], format="csr"
            )
        self.rows = engine.add_rows(matrix, *self._room)
        ends = np.cumsum([len(block.columns) for block in fleets], dtype=int)
        self.links = list(map(Link, fleets, np.split(self.rows, ends)))
        enrolled = [(link, enrolment) for link in self.links if (enrolment := link.block.enrolment)]
        if enrolled:
            self.add_constants(
                [link for link, _ in enrolled], [enrolment.baseline for _, enrolment in enrolled]
            )

    def add_constants(self, links: Sequence[Link], profiles: Sequence[Floats]) -> None:
        """Add a fixed profile to each of some fleets' sums."""
        for link, profile in zip(links, profiles, strict=True):
            self._constants[link.rows - self._first_row] += link.block.levels(profile)
        self.engine.set_sides(self.rows, *self._constants + self._room)

    def hold(self, duals: Floats) -> None:
        """Make each row that has a price an equation, whatever constants are added later."""
        self._room[:, np.abs(duals[self.rows]) > NO_PRICE] = 0.0

    def _enrolled_baseline(self, block: FleetColumns) -> sparse.csr_array:
        """Return the entries by which an enrolled share takes its part of the baseline away."""
        if block.enrolment is None:
            return sparse.csr_array((len(block.columns), len(self.engine.costs)))
        levels = block.levels(block.enrolment.baseline)[:, None] / block.enrolment.whole
        return self.engine.placed(levels, np.array([block.enrolment.column]))

    def entries(
        self, links: Sequence[Link], profiles: Sequence[sparse.csc_array]
    ) -> sparse.csc_array:
        """Return the engine's matrix for new columns that add profiles to some fleets' sums.

        `profiles[i]` has, for each new column of `links[i]`, the profile that a value of 1 adds.
        """
        data, rows = [], []
        for link, moves in zip(links, profiles, strict=True):
            size, entries = link.block.coordinates.size, link.block.entries
            factors, row_of = np.zeros(size), np.zeros(size, dtype=np.int64)
            factors[entries], row_of[entries] = -1 / link.block.units, link.rows
            data.append(factors[moves.indices] * moves.data)
            rows.append(row_of[moves.indices])
        starts = np.append(0, np.cumsum(_joined([np.diff(p.indptr) for p in profiles], np.int64)))
        parts = _joined(data, float), _joined(rows, np.int64), starts
        matrix = sparse.csc_array(parts, shape=(self.engine.rows, len(starts) - 1))
        matrix.eliminate_zeros()  # among them the costs of a fleet that has no column for its cost
        return matrix


def _joined(arrays: Sequence[np.ndarray], kind: type) -> np.ndarray:
    """Concatenate any number of arrays, none included."""
    return np.concatenate([np.empty(0, kind), *arrays])
