"""Checking each load's schedule against its limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import SolverError
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.fleet.layout import Layout
from pyomo_dr.fleet.runners import Threads
from pyomo_dr.fleet.shards import ChainShard, LpShard
from pyomo_dr.limits import AUDIT
from pyomo_dr.loads.base import Loads


def check_limits(fleet: Fleet, power: Floats, members: Sequence[Loads]) -> None:
    """Raise SolverError for the first load that cannot follow its row of `power`.

    `members` are the fleet's, in which sites may be held to the patterns that keep their rules.
    """
    layout = oracle_of(fleet).layout
    copies = np.flatnonzero(layout.counts == 0)
    if (power[copies] != power[layout.twins[copies]]).any():  # then one cannot stand for all
        layout = Layout(fleet.members, merge=False)
    shards: list[ChainShard | LpShard] = [*layout.chains.shards, *layout.lps.shards]
    positions = [*layout.chains.positions, *layout.lps.positions]
    checks = [partial(_first_fault, at, power) for at in positions]
    for fault in chain(
        Threads(shards, "checking").ask_each(checks), _broken_rules(fleet.of(list(members)), power)
    ):
        if fault is not None:
            load, period, miss = fault
            number = int(np.searchsorted(layout.starts, load, "right")) - 1
            breach = fleet.members[number]._breach(load - layout.starts[number], power[load])
            breach = breach or f"by {miss:.3g} kW in period {period}"
            raise SolverError(
                f"the schedule of load {fleet.ids[load]!r} breaks its limits {breach}"
            )


def _broken_rules(fleet: Fleet, power: Floats) -> Iterator[tuple[int, int, float]]:
    start = 0
    for member, rows in fleet.split(power):
        if not (member._convex or member._answers_itself):  # whose shard checks its rule
            misses = member._forbidden(rows)
            room = 10 * AUDIT * np.maximum(np.abs(rows).max(axis=1, keepdims=True), 0.1)
            yield from (
                (start + i, t, misses[i, t]) for i, t in np.argwhere(misses > room).tolist()
            )
        start += len(member)


def _first_fault(
    positions: Ints, power: Floats, shard: ChainShard | LpShard
) -> tuple[int, int, float] | None:
    misses = shard.misses(power[positions])
    room = 10 * AUDIT * np.maximum(shard.peaks, 0.1)[:, None]
    for i, t in np.argwhere(~(misses <= room)):
        return int(positions[i]), int(t), float(misses[i, t])
    return None
