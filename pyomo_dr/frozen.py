"""Objects that cannot be changed once built, since fleets and models keep what they derive."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from pyomo_dr.errors import InputError


class FrozenError(InputError, AttributeError):
    """An attribute of an immutable object was assigned to."""


class Frozen:
    """A public attribute can be set once. A copy of such an object is the object itself."""

    def __setattr__(self, name: str, value: Any) -> None:
        self._refuse_change(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._refuse_change(name)
        super().__delattr__(name)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():  # a pickle forgets that an array was read-only
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)

    def _refuse_change(self, name: str) -> None:
        if name in vars(self) and not name.startswith("_"):
            raise FrozenError(f"{type(self).__name__}.{name} cannot be changed; make a new object")
