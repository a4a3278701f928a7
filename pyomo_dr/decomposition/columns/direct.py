"""Direct columns: the loads' own variables and rows in the master, which need no rounds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_dr.arrays import Bools, sparse
from pyomo_dr.decomposition.columns.base import Columns, Delivery
from pyomo_dr.decomposition.columns.batches import WHOLE, Batch, in_batches
from pyomo_dr.decomposition.linking import Link, Linking
from pyomo_dr.fleet.layout import Shards
from pyomo_dr.lp.engine import Answer
from pyomo_dr.lp.interior_point import LEAST_COLUMNS
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.activity import Activity

# An interior-point method is preferred from so many of these columns for each of the problem's
# rows. With fewer, a meshed grid can fill its factorisations until the simplex method is quicker.
INTERIOR_POINT_RATIO = 3
# Many dispatches share the least activity, and crossover is slow from the middle of them. So in a
# large LP the weights differ by up to this share, which leaves one.
UNEVEN = 2e-3


class DirectColumns(Columns):
    """The LPs of some shards of some fleets, added to the engine but not to the user's model."""

    def __init__(self, linking: Linking, parts: Sequence[tuple[Link, Shards]]) -> None:
        self._engine = engine = linking.engine
        self._batches = batches = in_batches(parts)
        self._program = program = Program.stack([batch.program for batch in batches])
        if len(program.lower) >= INTERIOR_POINT_RATIO * (engine.rows - len(linking.rows)):
            engine.prefer_interior_point()
        entries = sparse.hstack([batch.entries(linking) for batch in batches], format="csc")
        no_costs = np.zeros(len(program.lower))
        self._columns = engine.add_columns(entries, no_costs, program.lower, program.upper)
        rows = engine.placed(program.matrix, self._columns)
        engine.add_rows(rows, program.row_lower, program.row_upper)
        links = [link for batch in batches for link in batch.links]
        linking.add_constants(links, [offset for batch in batches for offset in batch.offsets])
        self._ends = np.cumsum([len(batch.program.lower) for batch in batches])
        for batch, last in zip(batches, self._columns[self._ends - 1], strict=True):
            if (enrolment := batch.enrolment) is not None:
                both = np.array([last, enrolment.column])
                same = engine.placed(np.array([[1.0, -WHOLE / enrolment.whole]]), both)
                engine.add_rows(same, np.zeros(1), np.zeros(1))

    def deliveries(self, answer: Answer) -> list[Delivery]:
        values = answer.values[self._columns].clip(self._program.lower, self._program.upper)
        by_batch = map(Batch.deliveries, self._batches, np.split(values, self._ends))
        return [delivery for of_batch in by_batch for delivery in of_batch]

    def charge_for_activity(self, free: Bools) -> None:
        matrices, baselines, by_batch = zip(*map(Batch.activity, self._batches), strict=True)
        weights = np.concatenate(by_batch)
        if len(self._columns) >= LEAST_COLUMNS:
            weights *= 1 + UNEVEN * np.random.default_rng(0).random(len(weights))
        matrix = sparse.block_diag(matrices, format="csr")
        activity = Activity(matrix, np.concatenate(baselines), weights)
        activity.minimise(self._engine, self._program, self._columns, free)
