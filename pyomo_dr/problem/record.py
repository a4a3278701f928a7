"""Following a record of what loads really did, in which some may have missed their limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.limits import AUDIT
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.course import Course
from pyomo_dr.loads.slack import Slack


class Missed(NamedTuple):
    """The most by which a `load` misses one `limit`, in a `unit`, and in which `period`."""

    load: Any
    limit: str
    period: int
    amount: float
    unit: str


def followed(loads: Loads, ids: Sequence[Any], power: Floats) -> tuple[Course, list[Missed]]:
    """Return the course of some loads' recorded kW, and the limits that they missed."""
    if not len(loads):
        return loads._course(power), []

    def of_batch(batch: Loads, at: Ints) -> tuple[Course, list[Missed]]:
        course = batch._nearest(power[at], slack := Slack(follow=True))
        beyond = (
            np.abs(course.power - power[at])
            if batch._convex or batch._inside()
            else batch._forbidden(power[at])
        )
        room, names = 10 * AUDIT * np.maximum(batch._peaks(), 0.1), [ids[i] for i in at]
        found = [
            Missed(names[i], "power", int(beyond[i].argmax()), float(beyond[i].max()), "kW")
            for i in np.flatnonzero(beyond.max(axis=1) > room)
        ]
        return course, [*found, *_worst(batch, names, slack, float(room.min()))]

    pieces = loads._in_batches(np.arange(len(loads)), of_batch)
    course = Course.merged([(at, piece) for at, (piece, _) in pieces])[1]
    return course, [missed for _, (_, missed_by_batch) in pieces for missed in missed_by_batch]


def _worst(loads: Loads, ids: Sequence[Any], slack: Slack, room: float) -> Iterator[Missed]:
    """Yield the greatest miss of each limit by each load, behind meters too."""
    for miss in slack.misses:
        owner, names = loads, ids
        for number in miss.owner:
            owner = owner._inside()[number]
            names = owner.ids
        limit = miss.limit.title or miss.limit.argument or "empty"
        for i in np.unique(miss.loads[miss.amounts > room]).tolist():
            at = np.where(miss.loads == i, miss.amounts, 0.0).argmax()
            yield Missed(names[i], limit, int(miss.periods[at]), float(miss.amounts[at]), miss.unit)
