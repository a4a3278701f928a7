"""Finding a loads object in a schedule: as a member of its fleet, or behind a site's meter."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InputError
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.course import Course


class Part(NamedTuple):
    """One loads object in a schedule, with its `power` and `shares` of reserve in kW.

    `course` is what the loads do inside, if that is known.
    """

    loads: Loads
    power: Floats
    shares: Floats
    course: Course | None

    def and_inside(self) -> Iterator[Part]:
        """Yield this part, and all those behind its meters."""
        yield self
        for number, inner in self.loads._inside().items():
            assert self.course is not None
            course = self.course.parts[number][1]
            none = np.zeros((2, *course.power.shape))
            yield from Part(inner, course.power, none, course).and_inside()


def find_part(fleet: Fleet, wanted: Loads, of_member: Callable[[int], Part]) -> Part:
    """Return the part of a schedule that belongs to the loads object `wanted`.

    `of_member(number)` returns the part of one whole member of the fleet.
    """

    def is_wanted(loads: Loads) -> bool:
        return loads is wanted or (loads._token is not None and loads._token == wanted._token)

    holders = [
        i for i, member in enumerate(fleet.members) if any(map(is_wanted, member._and_inside()))
    ]
    found = [part for i in holders for part in of_member(i).and_inside() if is_wanted(part.loads)]
    if len(found) != 1:
        cause = f"is in it {len(found)} times" if found else "is neither a member nor at a site"
        raise InputError(f"no part of {fleet!r}: {wanted!r} {cause}")
    return found[0]
