"""What a call on reserve may ask, and chain loads whose reserve needs an LP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.base import BaselineGuess, Loads
from pyomo_dr.loads.bid_rows import BidRows
from pyomo_dr.loads.chain_equations import chain_equations, reserve_equations
from pyomo_dr.loads.course import Formulation
from pyomo_dr.loads.slack import Slack
from pyomo_dr.lp.equations import Equations


@dataclass(frozen=True)
class Calls:
    """The calls that a fleet's reserve must be able to meet.

    One call, up or down, may begin in any period and last `hours`, rounded up to whole periods.
    `holders` tells for each member of the fleet whether its chain loads hold reserve.
    """

    hours: float
    horizon: Horizon
    holders: tuple[bool, ...]

    @classmethod
    def on(cls, members: Sequence[Loads], horizon: Horizon, hours: float) -> Calls:
        """Return the calls on a fleet's members.

        Only chain loads with no on/off rule hold reserve.
        """
        return cls(hours, horizon, tuple(m._convex and bool(m._sweeps().any()) for m in members))

    @cached_property
    def starts(self) -> Ints:
        """For each period, the earliest in which a call that is still on can have begun."""
        begins = self.horizon.edges[:-1]
        return np.searchsorted(begins, begins - self.hours * (1 - 1e-9))

    @property
    def are_short(self) -> bool:
        """Whether every call lasts one period, so that the sweep can answer for it."""
        return bool((self.starts == np.arange(self.horizon.periods)).all())


class Holding(Loads):
    """Chain loads with their reserve as an LP, for calls that are too long for the sweep."""

    def __init__(self, loads: Loads, calls: Calls) -> None:
        self.loads, self.calls = loads, calls
        self.horizon, self.periods, self.ids = loads.horizon, loads.periods, loads.ids

    @property
    def kind(self) -> str:
        return self.loads.kind

    @property
    def _priced(self) -> bool:
        return self.loads._priced

    def _formulate(self, equations: Equations, slack: Slack | None = None) -> Formulation:
        chain = replace(self.loads._chain(), reserve=True)
        formulation = chain_equations(chain, equations, np.ones(len(self)))
        table = formulation.cells.table
        up, down = reserve_equations(chain, equations, formulation, self.calls.starts)
        return Formulation(
            table(formulation.u - formulation.v),
            formulation.cost,
            reserves=(table(up), table(down)),
        )

    def _take(self, which: Ints) -> Holding:
        return Holding(self.loads._take(which), self.calls)

    def _shapes(self) -> Ints:
        return self.loads._shapes()

    def _bid_rows(self) -> BidRows:
        return self.loads._bid_rows()

    def _peaks(self) -> Floats:
        return self.loads._peaks()

    def _guess_baseline(self) -> BaselineGuess:
        return self.loads._guess_baseline()
