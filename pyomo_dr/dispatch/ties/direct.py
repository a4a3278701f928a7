"""Tying loads in by their own rows, which is exact in one round."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.dispatch.activity import Activity
from pyomo_dr.dispatch.ties.base import Delivery, Socket, Tie
from pyomo_dr.fleet.layout import Shards
from pyomo_dr.fleet.statement import Statement
from pyomo_dr.lp.engine import Answer
from pyomo_dr.lp.program import Program


class DirectTie(Tie):
    """Each load's variables and constraints, in the engine only: the user's model gets none."""

    def __init__(self, socket: Socket, shards: Shards) -> None:
        engine, self._socket, self._shards = socket.engine, socket, shards
        self._statements = [shard.statement(socket.kilowatts) for shard in shards.shards]
        program = Program.stack([statement.program for statement in self._statements])
        self._profiles = sparse.hstack([s.total() for s in self._statements], format="csc")
        self._offset = np.sum([s.total_offset() for s in self._statements], axis=0)
        self._program = program
        self.columns = engine.add_columns(
            socket.entries(self._profiles),
            np.zeros(len(program.lower)),
            program.lower,
            program.upper,
        )
        engine.add_rows(
            engine.placed(program.matrix, self.columns), program.row_lower, program.row_upper
        )
        socket.add_constant(self._offset)

    def delivery(self, answer: Answer) -> Delivery:
        values = answer.values[self.columns].clip(self._program.lower, self._program.upper)
        schedules = partial(_schedules, self._statements, self._shards.positions, values)
        return Delivery(self._profiles @ values + self._offset, schedules)

    def price_activity(self, free: Bools) -> None:
        pairs = zip(self._shards.shards, self._statements, strict=True)
        matrices, rests, weights = zip(*(shard.activity(own) for shard, own in pairs), strict=True)
        activity = Activity(
            sparse.block_diag(matrices, format="csr"),
            np.concatenate(rests),
            np.concatenate(weights) / self._socket.kilowatts,
        )
        activity.minimise(self._socket.engine, self._program, self.columns, free)


def _schedules(
    statements: list[Statement], positions: list[Ints], values: Floats
) -> Iterator[tuple[Ints, Floats]]:
    ends = np.cumsum([len(statement.program.lower) for statement in statements])
    for statement, at, own in zip(statements, positions, np.split(values, ends), strict=False):
        yield at, statement.schedules(own)
