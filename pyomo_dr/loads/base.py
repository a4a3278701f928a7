"""What the package asks of any kind of load.

A name with a leading underscore is not for users, but any module of the package may call it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InputError, listing
from pyomo_dr.frozen import Frozen
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.course import Course, Stated, States
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.own_rows import OwnRows
from pyomo_dr.loads.slack import Slack
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear
from pyomo_dr.lp.projection import Projection
from pyomo_dr.lp.small_lps import batches, for_highs, suits_lanes
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.threads import side_by_side, thread_count

Found = TypeVar("Found")


class Guess(NamedTuple):
    """The `power` and `cost` of loads that follow a simple rule, and for whom that `fits`."""

    power: Floats
    cost: Floats
    fits: Bools


class Loads(Frozen, ABC):
    """One or more loads over the same periods. Immutable once built."""

    horizon: Horizon | None
    periods: int
    ids: Sequence[Any]
    count: Floats = np.ones(1)  # how many identical loads each stands for
    _answers_itself = False  # whether `best` stands in for the LP of loads that are no chain
    _named = False  # whether the user gave the ids
    _token: Hashable = None  # shared with the objects that are made from this one, as by rolling

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        count = "1 load" if len(self) == 1 else f"{len(self):,} loads"
        return f"<{self.kind}: {count} over {self.horizon or f'{self.periods} periods'}>"

    @property
    def kind(self) -> str:
        """The name of the class that the loads were made with."""
        return type(self).__name__

    def costs(self, power: Floats) -> Floats:
        """Return each load's own cost in $, of a feasible schedule in kW, (loads, periods)."""
        return self._course(power).cost if self._priced else np.zeros(len(self))

    def states(self, power: Floats) -> States:
        """Return what a feasible schedule in kW does to the loads, as (loads, periods) by name."""
        return self._course(power).states

    def first(self, periods: int) -> Loads:
        """Return the loads over their first periods, ending where the rest stays feasible."""
        raise self._cannot_roll()

    def after(self, power: Floats) -> Loads:
        """Return the loads over the rest of the horizon, once they have followed some kW."""
        return self._rest(power, Feedback(np.full(len(self), np.nan)))

    def best(self, weights: Floats, on_cost: Floats) -> tuple[Floats, Floats]:
        """Return each appliance's kW and cost with the most `weights @ kW + on_cost * cost`.

        Those have one row for all, or one a load. For other kinds, ask a Fleet.
        """
        raise NotImplementedError

    # The loads' equations

    def _state(self, equations: Equations, slack: Slack | None = None) -> Stated:
        """Add all the loads' constraints to some equations. One that is not convex is relaxed."""
        raise NotImplementedError

    def _take(self, which: Ints) -> Loads:
        """Return some of the loads, by ascending position."""
        return self

    def _define(self, block: BlockData, i: int) -> list[Any]:
        """State load `i` on a Pyomo block, and return its power in each period, in kW.

        A load that has a cost states it as `block.cost`, and reserve as `block.up` and `.down`.
        Any on/off rule is exact.
        """
        alone, equations = self._take(np.array([i])), Equations()
        stated = alone._state(equations)
        stated.add_rules()
        power, (cost,), *reserves = equations.define(
            block, stated.power, stated.cost, *stated.reserves
        )
        for name, shares in zip(("up", "down"), reserves, strict=False):
            block.add_component(
                name, pyo.Expression(range(self.periods), rule=dict(enumerate(shares)))
            )
        if block.component("x") is None:
            block.x = pyo.Expression(range(self.periods), rule=dict(enumerate(power)))
        if alone._priced:
            block.cost = pyo.Expression(expr=cost)
        return power

    def _projection(self, i: int) -> Projection:
        """Return load `i` as an LP for sub-solves."""
        alone = self._take(np.array([i]))
        both = as_one_lp([alone])
        return both.with_last_as_cost() if alone._priced else both.during(0, self.periods)

    def _chain(self) -> Chain:
        """Return the loads as a chain. Asked only where `_sweeps` is true of some."""
        raise NotImplementedError

    def _sweeps(self) -> Bools:
        """Tell for each load whether the chain sweep answers its LP."""
        return np.zeros(len(self), dtype=bool)

    # What the loads are

    @abstractmethod
    def _own_rows(self) -> OwnRows:
        """Return the rows that these loads bring to an outer bid."""

    def _sparse_rows(self) -> OwnRows:
        """Return such rows for a long horizon, at a cost that is linear in the periods."""
        return self._own_rows()

    @abstractmethod
    def _peaks(self) -> Floats:
        """Return about the greatest kW of each load, by which solvers' numbers are scaled."""

    def _power_range(self) -> tuple[Floats, Floats]:
        """Return kW that no load goes below, and above: each (loads or 1, periods or 1)."""
        return np.full((1, 1), -np.inf), np.full((1, 1), np.inf)

    def _parts(self) -> Sequence[Loads]:
        """Return the loads objects that this one stands for, which as a rule is itself."""
        return [self]

    def _inside(self) -> dict[int, Loads]:
        """Return, by their numbers, the loads objects behind these loads' meters."""
        return {}

    def _and_inside(self) -> list[Loads]:
        """Return this object, and all those behind its meters."""
        return [self, *(one for inner in self._inside().values() for one in inner._and_inside())]

    def _family(self) -> Hashable:
        """Return what two loads objects must share for any of their loads to be identical."""
        return object()

    @classmethod
    def _twins(cls, family: Sequence[Self]) -> Ints:
        """Return for each load of some such objects the position of the first that is identical."""
        return np.arange(len(family[0])) if len(family) == 1 else np.zeros(len(family), np.int64)

    @property
    def _label(self) -> str:
        """What a message calls these loads."""
        return f"{self.kind}: load {listing(map(repr, self.ids))}"

    @property
    def _priced(self) -> bool:
        """Whether some load has a cost of its own."""
        return False

    @property
    def _deliverable(self) -> bool:
        """Whether real loads can follow every schedule that this allows. An outer bid's cannot."""
        return all(inner._deliverable for inner in self._inside().values())

    # What the loads do when left alone

    @abstractmethod
    def _guess(self) -> Guess:
        """Return what the loads prefer. Where that does not fit, an LP finds their baseline."""

    def _baseline(self) -> tuple[Floats, Floats]:
        """Return each load's kW when left alone, (loads, periods), and its cost."""
        power, cost, fits = self._guess()
        if len(unsure := np.flatnonzero(~fits)):
            found = self._courses(unsure, lambda batch, _: batch._at_rest())
            power, cost = power.copy(), cost.copy()
            power[unsure], cost[unsure] = found.power, found.cost
        return power, cost

    # What a schedule does to the loads

    @property
    def _replays(self) -> bool:
        """Whether the loads' states and costs follow from their power without an LP."""
        return False

    def _course(self, power: Floats) -> Course:
        """Return a schedule's costs and states. If it leaves a choice, take the cheapest way."""
        if len(self) == 0:
            return Course(power, np.empty(0), {})
        return self._courses(np.arange(len(self)), lambda batch, at: batch._nearest(power[at]))

    def _breach(self, i: int, power: Floats) -> str:
        """Say by how much load `i` breaks which limit with a row of kW, if the kind can tell."""
        return ""

    @property
    def _can_waste(self) -> bool:
        """Whether some load can lose energy by running both ways at once."""
        return False

    def _wasted(self, power: Floats) -> Floats:
        """Return the kWh that each load must lose by running both ways at once, in a schedule."""
        return self.states(power)["wasted"].sum(axis=1) if self._can_waste else np.zeros(len(self))

    def _kept_below(self, ceiling: Floats) -> Loads:
        """Return the loads with their chain's state held below a ceiling, if waste can do that."""
        return self

    def _with_wear(self) -> Loads:
        """Return these free loads with a cost of $1 on each kWh that a store discharges."""
        return self

    def _round_trips(self) -> Floats:
        """Return the share of a kWh that comes back, for each load that can feed back."""
        return np.empty(0)

    # On/off rules

    @property
    def _convex(self) -> bool:
        """Whether the loads are all that their polytopes are. If not, they have an on/off rule."""
        return True

    def _forbidden(self, power: Floats) -> Floats:
        """Return by how many kW a schedule of the relaxed loads breaks their on/off rule."""
        raise NotImplementedError

    def _relaxed_breach(self, power: Floats) -> Floats:
        """Like `_forbidden`, but where the power leaves a choice, one quick way will do."""
        return self._forbidden(power)

    def _choices(self) -> Ints:
        """Return for each load in how many periods it has an on/off choice."""
        return np.zeros(len(self), dtype=np.int64)

    def _restricted(self, power: Floats, errors: Floats, which: Bools) -> Loads:
        """Hold the marked loads to patterns that keep their rule, near a relaxed schedule.

        `errors` has the kW that such choices have added in each period so far, and is updated.
        """
        raise NotImplementedError

    # Rolling

    def _rest(self, power: Floats, feedback: Feedback, planned: Course | None = None) -> Loads:
        """Return the loads over the rest of the horizon, once they have followed `power`.

        `planned` is their course over those periods, if it is known.
        """
        raise self._cannot_roll()

    def _cannot_roll(self) -> InputError:
        return InputError(f"{self!r} cannot be rolled: its state is not known")

    # Small LPs

    def _shapes(self) -> Ints:
        """Return a number for each load, the same for those whose LPs have about one pattern."""
        return np.zeros(len(self), dtype=np.int64)

    def _by_shape(self, which: Ints) -> list[Ints]:
        """Group some loads by each shape that suits the lanes. The last group has the others."""
        _, shapes, counts = np.unique(
            self._shapes()[which], return_inverse=True, return_counts=True
        )
        alike = [i for i, count in enumerate(counts.tolist()) if suits_lanes(count, self.periods)]
        return [*(which[shapes == i] for i in alike), which[~np.isin(shapes, alike)]]

    def _in_batches(
        self, which: Ints, work: Callable[[Any, Ints], Found]
    ) -> list[tuple[Ints, Found]]:
        """Cut some loads into batches. Return each one's positions and `work(batch, those)`."""

        def of_batch(positions: Ints) -> tuple[Ints, Found]:
            return positions, work(self._take(positions), positions)

        *alike, others = self._by_shape(which)
        every = [at for own in alike for at in batches(own, self.periods)]
        every += for_highs(others, self.periods)
        return list(side_by_side([partial(of_batch, at) for at in every], thread_count()))

    def _courses(self, which: Ints, work: Callable[[Any, Ints], Course]) -> Course:
        """Return the course of some loads, from `work(batch, its positions)`."""
        return Course.merged(self._in_batches(which, work))[1]

    def _at_rest(self) -> Course:
        stated = self._state(equations := Equations())
        aims = stated.unrest(), stated.effort(), stated.cost
        return stated.course(
            equations.minimise(f"{self._label}: the baseline's LP", len(self), aims)
        )

    def _nearest(self, power: Floats, slack: Slack | None = None) -> Course:
        """Return the cheapest course that is nearest to some kW, and then misses limits least."""
        stated = self._state(equations := Equations(), slack)
        misses = slack.objectives() if slack else []
        aims = equations.distance(stated.power, power), *misses, stated.cost, stated.effort()
        values = equations.minimise(f"{self._label}: the schedule's LP", len(self), aims)
        if slack:
            slack.read(values)
        return stated.course(values)


def as_one_lp(members: Sequence[Loads], reserve: bool = False) -> Projection:
    """Put loads side by side in one LP. Its profile has each one's kW, cost and any reserve."""
    equations, profiles = equations_of(members, reserve)
    return equations.projection(" or ".join(m._label for m in members), profiles)


def equations_of(members: Sequence[Loads], reserve: bool) -> tuple[Equations, Linear]:
    """Return the equations of some loads, and their profiles end to end."""
    equations, profiles, periods = Equations(), [], members[0].periods
    for member in members:
        stated, width = member._state(equations), (3 if reserve else 1) * periods + 1
        places = np.arange(len(member) * width).reshape(-1, width)
        parts = stated.power, stated.cost, *stated.reserves
        of_parts = np.split(places, [periods, periods + 1, 2 * periods + 1], axis=1)[: len(parts)]
        in_order = np.concatenate([own.ravel() for own in of_parts])
        profiles.append(Linear.joined(parts).moved(in_order, places.size))
    return equations, Linear.joined(profiles)
