"""Stating loads by their own variables and constraints, which needs no rounds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.decomposition.columns.base import Columns, Delivery
from pyomo_dr.decomposition.linking import Link, Linking
from pyomo_dr.fleet.layout import Shards
from pyomo_dr.fleet.statement import Statement
from pyomo_dr.lp.engine import Answer
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.activity import Activity

# An interior-point method is preferred from so many of these columns for each of the problem's
# rows. With fewer, a meshed grid can fill its factorisations until the simplex method is quicker.
INTERIOR_POINT_RATIO = 3


class DirectColumns(Columns):
    """Some shards of some fleets, stated in the engine. The user's model gets none of this."""

    def __init__(self, linking: Linking, parts: Sequence[tuple[Link, Shards]]) -> None:
        self._engine = engine = linking.engine
        self._parts = [_Stated(link, shards) for link, shards in parts]
        links = [part.link for part in self._parts]
        self._program = program = Program.stack(
            [statement.program for part in self._parts for statement in part.statements]
        )
        if len(program.lower) >= INTERIOR_POINT_RATIO * (engine.rows - len(linking.rows)):
            engine.prefer_interior_point()
        entries = linking.entries(links, [part.profiles for part in self._parts])
        no_costs = np.zeros(len(program.lower))
        self._columns = engine.add_columns(entries, no_costs, program.lower, program.upper)
        rows = engine.placed(program.matrix, self._columns)
        engine.add_rows(rows, program.row_lower, program.row_upper)
        linking.add_constants(links, [part.offset for part in self._parts])

    def deliveries(self, answer: Answer) -> list[Delivery]:
        values = answer.values[self._columns].clip(self._program.lower, self._program.upper)
        ends = np.cumsum([part.profiles.shape[1] for part in self._parts])
        return list(map(_Stated.delivery, self._parts, np.split(values, ends)))

    def charge_for_activity(self, free: Bools) -> None:
        matrices, baselines, weights = [], [], []
        for part in self._parts:
            for shard, statement in zip(part.shards.shards, part.statements, strict=True):
                matrix, baseline, kilowatts = shard.activity(statement)
                matrices.append(matrix)
                baselines.append(baseline)
                weights.append(kilowatts / part.link.fleet.kilowatts)
        matrix = sparse.block_diag(matrices, format="csr")
        activity = Activity(matrix, np.concatenate(baselines), np.concatenate(weights))
        activity.minimise(self._engine, self._program, self._columns, free)


class _Stated:
    """Some shards of one fleet. Their profile is `profiles @ z + offset`, for their variables."""

    def __init__(self, link: Link, shards: Shards) -> None:
        self.link, self.shards = link, shards
        self.statements: list[Statement] = [
            shard.statement(link.fleet.kilowatts) for shard in shards.shards
        ]
        self.profiles = sparse.hstack([s.total() for s in self.statements], format="csc")
        self.offset = np.sum([s.total_offset() for s in self.statements], axis=0)

    def delivery(self, values: Floats) -> Delivery:
        profile = self.profiles @ values + self.offset
        return Delivery(self.link, profile, partial(self._schedules, values))

    def _schedules(self, values: Floats) -> Iterator[tuple[Ints, Floats]]:
        ends = np.cumsum([len(statement.program.lower) for statement in self.statements])
        schedules = map(Statement.schedules, self.statements, np.split(values, ends))
        return zip(self.shards.positions, schedules, strict=True)
