"""What loads do inside: as expressions in an LP, and as the numbers of a solution."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.lp.linear import Linear

States = dict[str, Floats]  # by name; each has a row a load, and if it is 2-D a column a period
# The key among a course's states of a site member's kW with any tail. It is (loads, 1, periods),
# since only 2-D states are cut to a window.
WHOLE_POWER = "whole power"


@dataclass(frozen=True)
class Course:
    """What some loads do in a schedule: their `power` in kW, `cost` in $ and `states`.

    `power` is (loads, periods), and `cost` has one value a load. Sites also have `parts`. For each
    member's number, that has the positions in the member of the loads at these sites, and the
    course of those loads.
    """

    power: Floats
    cost: Floats
    states: States
    parts: dict[int, tuple[Ints, Course]] = field(default_factory=dict)

    @classmethod
    def merged(cls, pieces: Sequence[tuple[Ints, Course]]) -> tuple[Ints, Course]:
        """Join pairs of some loads' positions and their course into one pair, sorted by position.

        A load that is in several pieces gets its course from the first.
        """
        positions, rows = np.unique(np.concatenate([at for at, _ in pieces]), return_index=True)
        courses, by_number = [course for _, course in pieces], defaultdict(list)
        for course in courses:
            for number, part in course.parts.items():
                by_number[number].append(part)
        return positions, cls(
            np.concatenate([course.power for course in courses])[rows],
            np.concatenate([course.cost for course in courses])[rows],
            {n: np.concatenate([c.states[n] for c in courses])[rows] for n in courses[0].states},
            {number: cls.merged(parts) for number, parts in by_number.items()},
        )

    @property
    def periods(self) -> int:
        """The number of periods."""
        return int(self.power.shape[1])

    def first(self, periods: int) -> Course:
        """Return the course over its first periods. The cost stays as it is."""
        states = {name: a[:, :periods] if a.ndim == 2 else a for name, a in self.states.items()}
        parts = {number: (at, inner.first(periods)) for number, (at, inner) in self.parts.items()}
        return Course(self.power[:, :periods], self.cost, states, parts)


def nothing() -> Linear:
    """Return an objective that prefers nothing."""
    return Linear.joined([])


@dataclass(frozen=True)
class Formulation:
    """Some loads in a set of equations: expressions for what they do, and ways to read a solution.

    whole_power: each load's kW in each period, load after load, with any tail.
    cost: each load's own cost in $.
    states, parts: functions that give those fields of a `Course`, from the variables' values.
    off_baseline: returns how far the loads are from what they would do if left alone. The
        baseline minimises it.
    effort: returns what to minimise where power and cost leave a choice, such as waste.
    add_rules: adds the binary variables and the rows that make any on/off rules exact.
    reserves: the kW of up and of down reserve, laid out like the power, if the loads hold any.
    tail: how many of the last periods lie beyond a rolling window.

    `off_baseline` and `effort` may add to the equations, so they are called only if needed.
    """

    whole_power: Linear
    cost: Linear
    states: Callable[[Floats], States] = lambda values: {}
    parts: Callable[[Floats], dict[int, tuple[Ints, Course]]] = lambda values: {}
    off_baseline: Callable[[], Linear] = nothing
    effort: Callable[[], Linear] = nothing
    add_rules: Callable[[], None] = lambda: None
    reserves: tuple[Linear, ...] = ()
    tail: int = 0

    @property
    def power(self) -> Linear:
        """Each load's kW in each period, load after load, without the tail."""
        if not self.tail:
            return self.whole_power
        periods = len(self.whole_power) // len(self.cost)
        return self.whole_power.where(
            np.arange(len(self.whole_power)) % periods < periods - self.tail
        )

    def course(self, values: Floats) -> Course:
        """Return what the loads do at some values of the variables, without the tail."""
        power = self.whole_power.value(values).reshape(len(self.cost), -1)
        course = Course(power, self.cost.value(values), self.states(values), self.parts(values))
        return course.first(course.periods - self.tail)
