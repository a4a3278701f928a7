"""The base class of all loads: the questions that the package asks of any kind.

A name with a leading underscore is not for users, but any module of the package may call it.
docs/glossary.md explains terms such as baseline, chain, course and pattern.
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
from pyomo_dr.loads.bid_rows import BidRows
from pyomo_dr.loads.course import Course, Formulation, States
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.slack import Slack
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear
from pyomo_dr.lp.projection import Projection
from pyomo_dr.lp.small_lps import batches, for_highs, suits_lanes
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.threads import side_by_side, thread_count

Found = TypeVar("Found")


class BaselineGuess(NamedTuple):
    """A first try at some loads' baseline, from a simple rule such as charging on arrival.

    `power` is in kW, (loads, periods), and `cost` in $ by load. `fits` tells for each load whether
    that power keeps its limits. Where it does not, an LP finds the baseline.
    """

    power: Floats
    cost: Floats
    fits: Bools


class Loads(Frozen, ABC):
    """One or more loads over the same periods, which cannot be changed once made.

    This is the base of every kind. `len(loads)` counts its rows. To ask about their sum, or to roll
    them with readings, put them into a `Fleet`.

    Attributes
    ----------
    horizon : Horizon
        The periods.
    ids : sequence
        Each load's name.
    count : array of shape (loads,)
        How many identical loads each stands for.
    """

    horizon: Horizon | None
    periods: int
    ids: Sequence[Any]
    count: Floats = np.ones(1)  # how many identical loads each stands for
    _answers_itself = False  # whether `best` finds the best profiles, in place of an LP
    _named = False  # whether the user gave the ids
    _token: Hashable = None  # identifies the object, and those that rolling makes from it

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
        """Return each load's own cost of a feasible schedule.

        Parameters
        ----------
        power : array of shape (loads, periods)
            Each load's power, in kW.

        Returns
        -------
        array of shape (loads,)
            The costs in $, such as those of wear or delay.
        """
        return self._course(power).cost if self._priced else np.zeros(len(self))

    def states(self, power: Floats) -> States:
        """Return the states that the loads pass through in a feasible schedule.

        Parameters
        ----------
        power : array of shape (loads, periods)
            Each load's power, in kW.

        Returns
        -------
        dict of arrays of shape (loads, periods)
            Each state at the periods' ends, by a name such as "temperature".
        """
        return self._course(power).states

    def first(self, periods: int) -> Loads:
        """Return the loads over their first periods, ending where the rest stays feasible.

        Parameters
        ----------
        periods : int
            How many periods to keep.

        Returns
        -------
        loads object
            Loads of the same kind.

        Raises
        ------
        InputError
            For a PyomoLoad, whose state is not known.
        """
        raise self._cannot_roll()

    def after(self, power: Floats) -> Loads:
        """Return the loads over the rest of the horizon, once they have followed some power.

        Parameters
        ----------
        power : array of shape (loads, periods gone by)
            What each load took, in kW.

        Returns
        -------
        loads object
            Loads of the same kind, starting from the states that they have reached.

        Raises
        ------
        InputError
            If the power breaks a load's limits, or the load is a PyomoLoad.
        """
        return self._rest(power, Feedback(np.full(len(self), np.nan)))

    def best(self, weights: Floats, on_cost: Floats) -> tuple[Floats, Floats]:
        """Return each appliance's run with the most `weights @ kW + on_cost * cost`.

        Only appliances answer this themselves. For other kinds, use `Fleet.respond`.

        Parameters
        ----------
        weights : array of shape (loads or 1, periods)
            The worth of a kW in each period.
        on_cost : array of shape (loads or 1,)
            The worth of each $ of the load's own cost, which is usually -1.

        Returns
        -------
        power : array of shape (loads, periods)
            Each load's run, in kW.
        cost : array of shape (loads,)
            Its cost, in $.

        Raises
        ------
        NotImplementedError
            For any kind but ApplianceLoads.
        """
        raise NotImplementedError

    # The loads' equations

    def _formulate(self, equations: Equations, slack: Slack | None = None) -> Formulation:
        """Add the loads' variables and rows to some equations, and return their power and cost.

        On/off rules are relaxed until the result's `add_rules` is called. With a `slack`, the
        limits that it frees may be missed.
        """
        raise NotImplementedError

    def _take(self, which: Ints) -> Loads:
        """Return only the loads at the positions `which`, which must be in rising order."""
        return self

    def _define(self, block: BlockData, i: int) -> list[Any]:
        """Write load `i` on a Pyomo block, and return its power in each period, in kW.

        Any cost becomes `block.cost`, and any reserve `block.up` and `block.down`. An on/off rule
        gets binary variables, and so is exact.
        """
        single, equations = self._take(np.array([i])), Equations()
        formulation = single._formulate(equations)
        formulation.add_rules()
        power, (cost,), *reserves = equations.define(
            block, formulation.power, formulation.cost, *formulation.reserves
        )
        for name, shares in zip(("up", "down"), reserves, strict=False):
            block.add_component(
                name, pyo.Expression(range(self.periods), rule=dict(enumerate(shares)))
            )
        if block.component("x") is None:
            block.x = pyo.Expression(range(self.periods), rule=dict(enumerate(power)))
        if single._priced:
            block.cost = pyo.Expression(expr=cost)
        return power

    def _projection(self, i: int) -> Projection:
        """Return load `i` as an LP of its own, with its power and cost as the outputs."""
        single = self._take(np.array([i]))
        both = as_one_lp([single])
        return both.with_last_as_cost() if single._priced else both.during(0, self.periods)

    def _chain(self) -> Chain:
        """Return the loads in the form that the sweep takes.

        The result is right only for the loads that `_sweeps` marks.
        """
        raise NotImplementedError

    def _sweeps(self) -> Bools:
        """Tell for each load whether the sweep finds its best profile, so that it needs no LP."""
        return np.zeros(len(self), dtype=bool)

    # What the loads are

    @abstractmethod
    def _bid_rows(self) -> BidRows:
        """Return the rows that an outer bid should have to enclose these loads tightly."""

    def _sparse_bid_rows(self) -> BidRows:
        """Return the outer bid's rows for a long horizon, in a time linear in the periods."""
        return self._bid_rows()

    @abstractmethod
    def _peaks(self) -> Floats:
        """Return about the greatest kW of each load, by which solvers' numbers are scaled."""

    def _power_range(self) -> tuple[Floats, Floats]:
        """Return a lower and an upper bound on the loads' kW, each (loads or 1, periods or 1)."""
        return np.full((1, 1), -np.inf), np.full((1, 1), np.inf)

    def _parts(self) -> Sequence[Loads]:
        """Return the loads objects that make this one up: itself, or a firm fleet's scenarios."""
        return [self]

    def _inside(self) -> dict[int, Loads]:
        """Return the loads objects behind these loads' meters, by member number.

        Only sites have any.
        """
        return {}

    def _and_inside(self) -> list[Loads]:
        """Return this object, and all those behind its meters."""
        return [self, *(one for inner in self._inside().values() for one in inner._and_inside())]

    def _family(self) -> Hashable:
        """Return what two loads objects must share for any of their loads to be identical."""
        return object()

    @classmethod
    def _twins(cls, family: Sequence[Self]) -> Ints:
        """Return for each load the position of the first load that is identical to it.

        The loads are those of the objects in `family`, end to end, which all have one `_family`.
        """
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
    def _guess_baseline(self) -> BaselineGuess:
        """Return a baseline from a simple rule, and for which loads it is feasible."""

    def _baseline(self) -> tuple[Floats, Floats]:
        """Return each load's baseline in kW, (loads, periods), and its cost in $."""
        power, cost, fits = self._guess_baseline()
        if len(unsure := np.flatnonzero(~fits)):
            found = self._courses(unsure, lambda batch, _: batch._baseline_by_lp())
            power, cost = power.copy(), cost.copy()
            power[unsure], cost[unsure] = found.power, found.cost
        return power, cost

    # What a schedule does to the loads

    @property
    def _replays(self) -> bool:
        """Whether the loads' states and costs follow from their power without an LP."""
        return False

    def _course(self, power: Floats) -> Course:
        """Return the costs and states of a schedule in kW, (loads, periods).

        Where a load can reach its power in several ways, as a site can, the cheapest is taken.
        """
        if len(self) == 0:
            return Course(power, np.empty(0), {})
        return self._courses(np.arange(len(self)), lambda batch, at: batch._nearest(power[at]))

    def _breach(self, i: int, power: Floats) -> str:
        """Say which limit load `i` breaks with a profile in kW, and by how much.

        The result is empty if the kind cannot tell.
        """
        return ""

    @property
    def _can_waste(self) -> bool:
        """Whether some load can lose energy by running both ways at once."""
        return False

    def _wasted(self, power: Floats) -> Floats:
        """Return the kWh that each load must lose by running both ways at once, in a schedule."""
        return self.states(power)["wasted"].sum(axis=1) if self._can_waste else np.zeros(len(self))

    def _kept_below(self, ceiling: Floats) -> Loads:
        """Return the loads with a further ceiling on their chain's state, as reserve may need."""
        return self

    def _with_wear(self) -> Loads:
        """Return the loads with a cost of $1 on each kWh that a store discharges.

        Minimising that cost finds the schedules with the least waste.
        """
        return self

    def _round_trips(self) -> Floats:
        """Return the share of a kWh that comes back, for each load that can feed back."""
        return np.empty(0)

    # On/off rules

    @property
    def _convex(self) -> bool:
        """Whether the loads are polytopes, which means that none has an on/off rule."""
        return True

    def _forbidden(self, power: Floats) -> Floats:
        """Return by how many kW a schedule breaks the loads' on/off rule, (loads, periods)."""
        raise NotImplementedError

    def _relaxed_breach(self, power: Floats) -> Floats:
        """Return by how many kW a schedule breaks the loads' on/off rule, without a search.

        Where the power can be shared among devices in several ways, only the cheapest is checked.
        """
        return self._forbidden(power)

    def _choices(self) -> Ints:
        """Return for each load in how many periods it has an on/off choice."""
        return np.zeros(len(self), dtype=np.int64)

    def _restricted(self, power: Floats, errors: Floats, which: Bools) -> Loads:
        """Hold the loads that `which` marks to patterns that keep their on/off rule.

        Each pattern is near the load's row of `power`, a schedule that may break the rule. `errors`
        has the kW that rounding has added in each period so far. It is updated in place, so that
        later loads can cancel the errors of earlier ones.
        """
        raise NotImplementedError

    # Rolling

    def _rest(self, power: Floats, feedback: Feedback, planned: Course | None = None) -> Loads:
        """Return the loads over the rest of the horizon, once they have followed `power`.

        `feedback` has any readings. `planned` is the loads' course over the periods gone by, if a
        schedule tells it.
        """
        raise self._cannot_roll()

    def _cannot_roll(self) -> InputError:
        return InputError(f"{self!r} cannot be rolled: its state is not known")

    # Small LPs

    def _shapes(self) -> Ints:
        """Return a number for each load, the same for those whose LPs have about one pattern."""
        return np.zeros(len(self), dtype=np.int64)

    def _by_shape(self, which: Ints) -> list[Ints]:
        """Group the positions `which` by the shape of those loads' LPs.

        Each group is large enough for the lanes, but for the last, which has all the other loads.
        """
        _, shapes, counts = np.unique(
            self._shapes()[which], return_inverse=True, return_counts=True
        )
        alike = [i for i, count in enumerate(counts.tolist()) if suits_lanes(count, self.periods)]
        return [*(which[shapes == i] for i in alike), which[~np.isin(shapes, alike)]]

    def _in_batches(
        self, which: Ints, work: Callable[[Any, Ints], Found]
    ) -> list[tuple[Ints, Found]]:
        """Call `work(batch, positions)` for batches of the loads at `which`, on several threads.

        Return each batch's positions with its result.
        """

        def of_batch(positions: Ints) -> tuple[Ints, Found]:
            return positions, work(self._take(positions), positions)

        *alike, others = self._by_shape(which)
        every = [at for of_shape in alike for at in batches(of_shape, self.periods)]
        every += for_highs(others, self.periods)
        return list(side_by_side([partial(of_batch, at) for at in every], thread_count()))

    def _courses(self, which: Ints, work: Callable[[Any, Ints], Course]) -> Course:
        """Return the joined course of the loads at `which`, from `work(batch, positions)`."""
        return Course.merged(self._in_batches(which, work))[1]

    def _baseline_by_lp(self) -> Course:
        """Find the loads' baseline by an LP, and return its course."""
        formulation = self._formulate(equations := Equations())
        aims = formulation.off_baseline(), formulation.effort(), formulation.cost
        return formulation.course(
            equations.minimise(f"{self._label}: the baseline's LP", len(self), aims)
        )

    def _nearest(self, power: Floats, slack: Slack | None = None) -> Course:
        """Return the course whose power is nearest to some kW, (loads, periods), by an LP.

        Ties go to the least misses of any `slack`, then to the least cost, and then to the least
        effort.
        """
        formulation = self._formulate(equations := Equations(), slack)
        misses = slack.objectives() if slack else []
        aims = (
            equations.distance(formulation.power, power),
            *misses,
            formulation.cost,
            formulation.effort(),
        )
        values = equations.minimise(f"{self._label}: the schedule's LP", len(self), aims)
        if slack:
            slack.read(values)
        return formulation.course(values)


def as_one_lp(members: Sequence[Loads], reserve: bool = False) -> Projection:
    """Put loads side by side in one LP, whose output is each one's kW, cost and any reserve."""
    equations, profiles = equations_of(members, reserve)
    return equations.projection(" or ".join(m._label for m in members), profiles)


def equations_of(members: Sequence[Loads], reserve: bool) -> tuple[Equations, Linear]:
    """Return the equations of some loads, and expressions for their profiles, end to end."""
    equations, profiles, periods = Equations(), [], members[0].periods
    for member in members:
        formulation, width = member._formulate(equations), (3 if reserve else 1) * periods + 1
        places = np.arange(len(member) * width).reshape(-1, width)
        parts = formulation.power, formulation.cost, *formulation.reserves
        of_parts = np.split(places, [periods, periods + 1, 2 * periods + 1], axis=1)[: len(parts)]
        in_order = np.concatenate([entries.ravel() for entries in of_parts])
        profiles.append(Linear.joined(parts).moved(in_order, places.size))
    return equations, Linear.joined(profiles)
