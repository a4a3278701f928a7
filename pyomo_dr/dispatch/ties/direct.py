"""Tying loads in by their own rows, which is exact in one round."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.dispatch.ties.base import Delivery, Socket, Tie
from pyomo_dr.fleet.layout import Shards
from pyomo_dr.fleet.statement import Statement
from pyomo_dr.lp.engine import Answer
from pyomo_dr.lp.program import Program


class DirectTie(Tie):
    """Each load's variables and constraints, in the engine only: the user's model gets none."""

    def __init__(self, socket: Socket, shards: Shards) -> None:
        engine, self._positions = socket.engine, shards.positions
        self._statements = [shard.statement(socket.kilowatts) for shard in shards.shards]
        program = Program.stack([statement.program for statement in self._statements])
        self._power = sparse.hstack([s.total() for s in self._statements], format="csc")
        self._offset = np.sum([s.total_offset() for s in self._statements], axis=0)
        self._lower, self._upper = program.lower, program.upper
        self.columns = engine.add_columns(
            socket.entries(self._power), np.zeros(len(program.lower)), program.lower, program.upper
        )
        own = program.matrix
        shape = own.shape[0], len(engine.costs)
        rows = sparse.csr_array((own.data, self.columns[own.indices], own.indptr), shape=shape)
        engine.add_rows(rows, program.row_lower, program.row_upper)
        socket.add_constant(self._offset)

    def delivery(self, answer: Answer) -> Delivery:
        values = answer.values[self.columns].clip(self._lower, self._upper)
        schedules = partial(_schedules, self._statements, self._positions, values)
        return Delivery(self._power @ values + self._offset, schedules)


def _schedules(
    statements: list[Statement], positions: list[Ints], values: Floats
) -> Iterator[tuple[Ints, Floats]]:
    ends = np.cumsum([len(statement.program.lower) for statement in statements])
    for statement, at, own in zip(statements, positions, np.split(values, ends), strict=False):
        yield at, statement.schedules(own)
