"""The first periods of loads that need an LP."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import InputError
from pyomo_dr.loads.base import Loads, OwnRows, signed_rows, unit_rows
from pyomo_dr.loads.course import Course, Stated
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Cells


class Window(Loads):
    """The `whole` loads, of which only the first periods show and cost anything.

    The later periods stay in the LP as inner variables, so they remain feasible.
    """

    def __init__(self, whole: Loads, periods: int) -> None:
        if not whole.convex:
            raise InputError(f"{whole!r} cannot be rolled: it needs an LP, and is not convex")
        assert whole.horizon is not None
        self.whole, self.periods, self.horizon = whole, periods, whole.horizon.part(0, periods)
        self.count = whole.count
        self.ids, self.named, self.token = whole.ids, whole.named, whole.token

    @property
    def kind(self) -> str:
        return self.whole.kind

    @property
    def priced(self) -> bool:
        return self.whole.priced

    @property
    def deliverable(self) -> bool:
        return self.whole.deliverable

    @property
    def can_waste(self) -> bool:
        return self.whole.can_waste

    @property
    def replays(self) -> bool:
        return False

    def state(self, equations: Equations, shown: int) -> Stated:
        stated = self.whole.state(equations, shown)
        shows = Cells.all(len(self), self.whole.periods).periods < self.periods
        return replace(stated, power=stated.power.where(shows))

    def take(self, which: Ints) -> Window:
        return Window(self.whole.take(which), self.periods)

    def own_rows(self) -> OwnRows:
        rates = np.append(self.whole.sparse_rows().rates, 1.0)
        return OwnRows(signed_rows(unit_rows(self.periods)), rates)

    def preferred(self, which: Ints) -> Floats:
        return self.whole.preferred(which)[:, : self.periods]

    def peaks(self, which: Ints) -> Floats:
        return self.whole.peaks(which)

    def inside(self) -> dict[int, Loads]:
        return {number: loads.first(self.periods) for number, loads in self.whole.inside().items()}

    def with_wear(self) -> Window:
        return Window(self.whole.with_wear(), self.periods)

    def round_trips(self) -> Floats:
        return self.whole.round_trips()

    def first(self, periods: int) -> Window:
        return Window(self.whole, periods)

    def rest(self, power: Floats, feedback: Feedback, planned: Course | None = None) -> Window:
        return Window(self.whole.rest(power, feedback, planned), self.periods - power.shape[1])

    def following(self, past: Course, feedback: Feedback) -> Window:
        return Window(self.whole.following(past, feedback), self.periods - past.periods)
