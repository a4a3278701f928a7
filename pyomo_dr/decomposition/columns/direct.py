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
from pyomo_dr.limits import NO_SHARE
from pyomo_dr.lp.engine import Answer
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.activity import Activity

# An interior-point method is preferred from so many of these columns for each of the problem's
# rows. With fewer, a meshed grid can fill its factorisations until the simplex method is quicker.
INTERIOR_POINT_RATIO = 3
WHOLE = 64.0  # a share of 1, in a unit like that of a load's own variables


class DirectColumns(Columns):
    """Some shards of some fleets, stated in the engine. The user's model gets none of this."""

    def __init__(self, linking: Linking, parts: Sequence[tuple[Link, Shards]]) -> None:
        self._engine = engine = linking.engine
        self._parts = [_Stated(link, shards) for link, shards in parts]
        links = [part.link for part in self._parts]
        self._program = program = Program.stack([part.program for part in self._parts])
        if len(program.lower) >= INTERIOR_POINT_RATIO * (engine.rows - len(linking.rows)):
            engine.prefer_interior_point()
        entries = linking.entries(links, [part.profiles for part in self._parts])
        no_costs = np.zeros(len(program.lower))
        self._columns = engine.add_columns(entries, no_costs, program.lower, program.upper)
        rows = engine.placed(program.matrix, self._columns)
        engine.add_rows(rows, program.row_lower, program.row_upper)
        linking.add_constants(links, [part.offset for part in self._parts])
        self._ends = np.cumsum([len(part.program.lower) for part in self._parts])
        for part, last in zip(self._parts, self._columns[self._ends - 1], strict=True):
            if (enrolment := part.link.fleet.enrolment) is not None:
                both = np.array([last, enrolment.column])
                same = engine.placed(np.array([[1.0, -WHOLE / enrolment.whole]]), both)
                engine.add_rows(same, np.zeros(1), np.zeros(1))

    def deliveries(self, answer: Answer) -> list[Delivery]:
        values = answer.values[self._columns].clip(self._program.lower, self._program.upper)
        return list(map(_Stated.delivery, self._parts, np.split(values, self._ends)))

    def charge_for_activity(self, free: Bools) -> None:
        matrices, baselines, weights = zip(*(part.activity() for part in self._parts), strict=True)
        matrix = sparse.block_diag(matrices, format="csr")
        activity = Activity(matrix, np.concatenate(baselines), np.concatenate(weights))
        activity.minimise(self._engine, self._program, self._columns, free)


class _Stated:
    """Some shards of one fleet. Their profile is `profiles @ z + offset`, for `z` in `program`.

    Where a share is enrolled, `z` is that share of the loads' variables. Its last entry is the
    share itself, which is at WHOLE for all.
    """

    def __init__(self, link: Link, shards: Shards) -> None:
        self.link, self.shards = link, shards
        self.statements: list[Statement] = [
            shard.statement(link.fleet.kilowatts) for shard in shards.shards
        ]
        self.program = Program.stack([statement.program for statement in self.statements])
        self.profiles = sparse.hstack([s.total() for s in self.statements], format="csc")
        self.offset = np.sum([s.total_offset() for s in self.statements], axis=0)
        if link.fleet.enrolment is not None:
            self.program = self.program.times_a_share(WHOLE)
            of_share = sparse.csc_array(self.offset[:, None] / WHOLE)
            self.profiles, self.offset = (
                sparse.hstack([self.profiles, of_share], format="csc"),
                0 * self.offset,
            )

    def activity(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """Return the parts of an `Activity` over `z`."""
        found = [
            own.activity(s) for own, s in zip(self.shards.shards, self.statements, strict=True)
        ]
        matrix = sparse.block_diag([matrix for matrix, _, _ in found], format="csr")
        rest, kilowatts = (np.concatenate([own[i] for own in found]) for i in (1, 2))
        if self.link.fleet.enrolment is not None:
            of_share = sparse.csr_array(-rest[:, None] / WHOLE)
            matrix, rest = sparse.hstack([matrix, of_share], format="csr"), 0 * rest
        return matrix, rest, kilowatts / self.link.fleet.kilowatts

    def delivery(self, values: Floats) -> Delivery:
        profile = self.profiles @ values + self.offset
        return Delivery(self.link, profile, partial(self._schedules, values))

    def _schedules(self, values: Floats) -> Iterator[tuple[Ints, Floats]]:
        share = 1.0 if self.link.fleet.enrolment is None else values[-1] / WHOLE
        if share < NO_SHARE:
            width = len(self.link.fleet.coordinates.kilowatts) - self.link.fleet.fleet.periods
            resting = (
                np.pad(shard.baselines(), ((0, 0), (0, width))) for shard in self.shards.shards
            )
            return zip(self.shards.positions, resting, strict=True)
        ends = np.cumsum([len(statement.program.lower) for statement in self.statements])
        schedules = map(Statement.schedules, self.statements, np.split(values / share, ends))
        return zip(self.shards.positions, schedules, strict=True)
