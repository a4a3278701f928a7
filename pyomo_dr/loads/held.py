"""Holding many loads of one kind as arrays, and cutting those by load or by period."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import ClassVar, Self

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InputError
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.twins import find_twins


class HeldLoads(Loads):
    """Loads whose arrays, listed in `_names`, are (loads,) or (loads or 1, periods or 1)."""

    NOUN = "load"  # what a message calls one of them
    SWITCHES: ClassVar[tuple[str, ...]] = ()  # attributes beside the arrays that change the loads
    CACHES: ClassVar[tuple[str, ...]] = ()  # cached properties that depend on the arrays
    horizon: Horizon
    _names: set[str]

    def take(self, which: Ints) -> Self:
        if len(which) == len(self):
            return self
        some = self._changed()
        some._keep(which)
        return some

    def family(self) -> Hashable:
        return type(self), *(getattr(self, name) for name in self.SWITCHES)

    @classmethod
    def twins(cls, family: Sequence[Self]) -> Ints:
        names = sorted(family[0]._names - {"count"})
        arguments = [[getattr(own, name) for own in family] for name in names]
        return find_twins(arguments, [len(own) for own in family])

    @property
    def _steps(self) -> Floats:
        """The periods' hours, as (1, periods or 1)."""
        return self.horizon.steps[None, : 1 if self.horizon.is_even else None]

    def _energy(self, power: Floats) -> Floats:
        """Return each load's kWh at some kW, given as (loads or 1, periods or 1)."""
        return np.broadcast_to((power * self.horizon.steps).sum(axis=1), len(self))

    def _changed(self, **arrays: Floats) -> Self:
        """Return a copy with other arrays, which are not checked."""
        changed = copy.copy(self)
        changed._names = set(self._names)
        changed._set(**arrays)
        return changed

    def _cut(self, first: int, stop: int, **arrays: Floats) -> Self:
        """Return the loads over some periods, with other arrays. The rest are views, not copies."""
        held = {name: getattr(self, name) for name in self._names}
        timed = {n: a[:, first:stop] for n, a in held.items() if a.ndim == 2 and a.shape[1] > 1}
        part = self._changed(**(timed | arrays))
        vars(part).update(horizon=self.horizon.part(first, stop), periods=stop - first)
        return part

    def _keep(self, which: Ints) -> None:
        """Leave out all but some of the loads."""
        count, arrays = len(self), {name: getattr(self, name) for name in self._names}
        self._set(**{name: a[which] for name, a in arrays.items() if len(a) == count})
        vars(self)["ids"] = tuple(self.ids[i] for i in which.tolist())

    def _set(self, **arrays: Floats) -> None:
        for name in self.CACHES:
            vars(self).pop(name, None)
        for name, array in arrays.items():
            array = array.view()
            array.flags.writeable = False
            vars(self)[name] = array
            self._names.add(name)

    def _spread(self, array: Floats) -> Floats:
        """View a 2-D array as (loads, periods)."""
        return np.broadcast_to(array, (len(self), self.periods))

    def _refuse(self, bad: Bools, explain: Callable[[int], str]) -> None:
        """Raise for the first of the marked loads, if any."""
        which = np.flatnonzero(bad)
        if len(which):
            raise InputError(self._blame(which, explain))

    def _blame(self, which: Ints, explain: Callable[[int], str]) -> str:
        more = f" ({len(which) - 1:,} more fail too)" if len(which) > 1 else ""
        return f"{self.kind}: {self.NOUN} {self.ids[which[0]]!r}: {explain(which[0])}{more}"


def replaced(array: Floats, which: Ints, values: Floats) -> Floats:
    """Return a copy of `array` with other values for some loads."""
    changed = array.copy()
    changed[which] = values
    return changed
