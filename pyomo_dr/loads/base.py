"""What a fleet asks of any kind of load."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.errors import InputError
from pyomo_dr.frozen import Frozen
from pyomo_dr.horizon import Horizon
from pyomo_dr.lp.projection import Projection
from pyomo_dr.sweep.chain import Chain


@dataclass(frozen=True)
class OwnRows:
    """The rows of some loads' constraints.

    `rates` are leak rates, one a load and for a mean period, each standing for the cumulative rows
    of that rate. `staggered` loads have no such rows, but their sum is far tighter with them.
    """

    fixed: sparse.csr_array
    rates: Floats = field(default_factory=lambda: np.empty(0))
    staggered: bool = False


class Loads(Frozen, ABC):
    """One or more loads over the same periods. Immutable once built."""

    horizon: Horizon | None
    periods: int
    ids: Sequence[Any]
    named = False  # whether the user gave the ids

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        count = "1 load" if len(self) == 1 else f"{len(self):,} loads"
        return f"<{type(self).__name__}: {count} over {self.horizon or f'{self.periods} periods'}>"

    @abstractmethod
    def define(self, block: BlockData, i: int) -> list[Any]:
        """State load `i` on a Pyomo block, and return its power in each period, in kW.

        A load that has a cost states it as `block.cost`. One that is not convex is relaxed.
        """

    def define_choices(self, block: BlockData, i: int) -> None:
        """Add to such a block the binary variables that undo the relaxation."""

    @abstractmethod
    def projection(self, i: int) -> Projection:
        """Return load `i`'s block, compiled for sub-solves."""

    @abstractmethod
    def own_rows(self) -> OwnRows:
        """Return the rows that these loads bring to an aggregate."""

    @abstractmethod
    def preferred(self, which: Ints) -> Floats:
        """Return what some loads would do if left alone. It need not be feasible."""

    @abstractmethod
    def peaks(self, which: Ints) -> Floats:
        """Return about the greatest kW of some loads, by which solvers' numbers are scaled."""

    def parts(self) -> Sequence[Loads]:
        """Return the loads objects that this one is made of, which as a rule is itself."""
        return [self]

    def sparse_rows(self) -> OwnRows:
        """Return the rows for a long horizon, at a cost that is linear in the periods."""
        return self.own_rows()

    def chain(self) -> Chain:
        """Return the loads as a chain. Asked only where `sweeps` is true of some."""
        raise NotImplementedError

    def sweeps(self) -> Bools:
        """Tell for each load whether the chain sweep answers its LP."""
        return np.zeros(len(self), dtype=bool)

    def family(self) -> Hashable:
        """Return what two loads objects must share for any of their loads to be identical."""
        return object()

    @classmethod
    def twins(cls, family: Sequence[Self]) -> Ints:
        """Return for each load of some such objects the position of the first that is identical."""
        return np.zeros(len(family), dtype=np.int64)

    @property
    def priced(self) -> bool:
        """Whether some load has a cost of its own."""
        return False

    def costs(self, power: Floats) -> Floats:
        """Return each load's own cost of a feasible schedule, in $."""
        return np.zeros(len(self))

    @property
    def convex(self) -> bool:
        """Whether the loads are all that their polytopes are. If not, the next two apply."""
        return True

    def forbidden(self, power: Floats) -> Floats:
        """Return by how many kW a schedule of the relaxed loads breaks the real ones' rule."""
        raise NotImplementedError

    def restricted(self, power: Floats, errors: Floats) -> Loads:
        """Return convex loads that keep the rule, and can do nearly as in a relaxed schedule.

        `errors` has the kW that such choices have added in each period so far, and is updated.
        """
        raise NotImplementedError

    def first(self, periods: int) -> Loads:
        """Return the loads over their first periods, ending where the rest stays feasible."""
        raise InputError(f"{self!r} cannot be rolled: its state is not known")

    def after(self, power: Floats) -> Loads:
        """Return the loads over the rest of the horizon, once they have followed `power`."""
        return self.first(power.shape[1])

    @property
    def can_waste(self) -> bool:
        """Whether some load can lose energy by charging and discharging at once."""
        return False

    def with_wear(self) -> Loads:
        """Return these free loads with a cost of $1 on each kWh that a store discharges."""
        return self

    def round_trips(self) -> Floats:
        """Return the share of a kWh that comes back, for each load that can feed back."""
        return np.empty(0)

    def wasted(self, which: Ints, power: Floats) -> Floats:
        """Return the kWh that some loads must lose in that way to follow their rows of `power`."""
        return np.zeros(len(which))

    def states(self, power: Floats) -> dict[str, Floats]:
        """Return named (loads, periods) arrays of what a feasible schedule does to the loads."""
        return {}


def both_signs(rows: Floats) -> Floats:
    """Return the rows and their negatives."""
    return np.vstack([rows, 0.0 - rows])


def signed_rows(*groups: Any) -> sparse.csr_array:
    """Stack each group of rows and then its negatives, as a sparse matrix."""
    matrices = map(sparse.csr_array, groups)
    return sparse.vstack([part for rows in matrices for part in (rows, -rows)], format="csr")


def unit_rows(periods: int) -> sparse.csr_array:
    """Return the rows that pick out one period each."""
    return sparse.eye_array(periods, format="csr")
