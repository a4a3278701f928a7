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
    """One limit that some loads miss: load `loads[k]` by `amounts[k]` in period `periods[k]`.

    The amounts are in `unit`. For loads behind a meter, `owner` has the member numbers that lead
    from the site to their object.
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

    def where(self, marked: Bools) -> Miss:
        """Return the entries that a mask marks."""
        return self._replace(
            loads=self.loads[marked], periods=self.periods[marked], amounts=self.amounts[marked]
        )


@dataclass(frozen=True)
class Slack:
    """Says which limits an LP may miss, and collects the variables that measure the misses.

    By default it frees the limits that clipping may move, and with `behind_meters` also those of a
    site's members. With `follow`, the LP is to follow a measured power, so it frees every limit
    that is not on the power itself. After `read`, `misses` has what a solution misses.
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
        """Return the slack for a site's member by its number, or None if its limits must hold."""
        return replace(self, owner=(*self.owner, number)) if self.behind_meters else None

    def add(self, limit: Limit, unit: str, cells: Cells, amounts: Linear) -> None:
        """Register the expressions for how far a limit is missed in some cells."""
        blank = Miss(limit, unit, cells.loads, cells.periods, np.empty(0), self.owner)
        self.added.append((blank, amounts))

    def objectives(self) -> list[Linear]:
        """Return the sums of misses to minimise in turn: of physics first, of services last."""
        return [
            Linear.joined([x for m, x in self.added if m.limit.gives == rank]) for rank in Gives
        ]

    def read(self, values: Floats) -> None:
        """Fill `misses` with the limits that are missed at some values of the variables."""
        for miss, expression in self.added:
            amounts = expression.value(values)
            if (missed := amounts > LP_TOLERANCE).any():
                entries = miss.loads[missed], miss.periods[missed], amounts[missed]
                self.misses.append(Miss(miss.limit, miss.unit, *entries, miss.owner))
