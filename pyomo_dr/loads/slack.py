"""Letting loads miss their limits in an LP, and reading off by how much they must."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.limits import LP_TOLERANCE
from pyomo_dr.loads.dynamics.data import Gives, Input, Limit, State
from pyomo_dr.lp.linear import Cells, Linear


class Miss(NamedTuple):
    """By what `amounts`, in a `unit`, some `loads` miss a limit in some `periods`.

    For loads behind a meter, `owner` has the numbers of the members that lead to their object.
    """

    limit: Limit
    unit: str
    loads: Ints
    periods: Ints
    amounts: Floats
    owner: tuple[int, ...] = ()

    @property
    def cells(self) -> Cells:
        """The loads and periods, for reading a table's values there."""
        return Cells((0, 0), self.loads, self.periods)

    def where(self, own: Bools) -> Miss:
        """Return some of the entries."""
        return self._replace(
            loads=self.loads[own], periods=self.periods[own], amounts=self.amounts[own]
        )


@dataclass(frozen=True)
class Slack:
    """Says which limits may be missed, and collects the variables by which they are.

    By default those are the limits that clipping may move, `behind_meters` too or not. To
    `follow` a power that was measured, they are instead all that do not limit the power itself.
    """

    behind_meters: bool = True
    follow: bool = False
    owner: tuple[int, ...] = ()
    added: list[tuple[Miss, Linear]] = field(default_factory=list)
    misses: list[Miss] = field(default_factory=list)

    def frees(self, part: object, limit: Limit) -> bool:
        """Tell whether a limit of an input, a state or a row may be missed."""
        if self.follow:
            return isinstance(part, State) or not (
                isinstance(part, Input) or limit.gives == Gives.NEVER
            )
        return limit.gives != Gives.NEVER

    def within(self, number: int) -> Slack | None:
        """Return the slack of the member of some sites with this number."""
        return replace(self, owner=(*self.owner, number)) if self.behind_meters else None

    def add(self, limit: Limit, unit: str, cells: Cells, amounts: Linear) -> None:
        """Note by how much a limit is missed in some cells."""
        blank = Miss(limit, unit, cells.loads, cells.periods, np.empty(0), self.owner)
        self.added.append((blank, amounts))

    def objectives(self) -> list[Linear]:
        """Return what to minimise in turn, from the limits that are least ready to give way."""
        return [
            Linear.joined([x for m, x in self.added if m.limit.gives == rank]) for rank in Gives
        ]

    def read(self, values: Floats) -> None:
        """Fill `misses` with the limits that are missed at some values of the variables."""
        for miss, expression in self.added:
            amounts = expression.value(values)
            if (missed := amounts > LP_TOLERANCE).any():
                own = miss.loads[missed], miss.periods[missed], amounts[missed]
                self.misses.append(Miss(miss.limit, miss.unit, *own, miss.owner))
