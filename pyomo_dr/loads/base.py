"""What a fleet asks of any kind of load."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Bools, Floats, Ints, sparse
from pyomo_dr.errors import InputError, listing
from pyomo_dr.frozen import Frozen
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.course import Course, Stated, States
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear
from pyomo_dr.lp.projection import Projection
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.threads import side_by_side, thread_count

Found = TypeVar("Found")

# So many loads are solved as one LP, which spreads HiGHS's fixed cost and frees the GIL for longer
BATCH_LOADS, BATCH_CELLS = 16, 2_000


@dataclass(frozen=True)
class OwnRows:
    """The rows of some loads' constraints.

    `rates` are leak rates, one a load and for a mean period, each standing for the cumulative rows
    of that rate. Each counts for `counts` loads. `staggered` loads have no such rows, but their sum
    is far tighter with them.
    """

    fixed: sparse.csr_array
    rates: Floats = field(default_factory=lambda: np.empty(0))
    staggered: bool = False
    counts: Floats = field(default_factory=lambda: np.ones(1))


class Natural(NamedTuple):
    """The `power` and `cost` of loads that follow their simple rule, and for whom that `fits`."""

    power: Floats
    cost: Floats
    fits: Bools


class Loads(Frozen, ABC):
    """One or more loads over the same periods. Immutable once built."""

    horizon: Horizon | None
    periods: int
    ids: Sequence[Any]
    count: Floats = np.ones(1)  # how many identical loads each stands for
    answers_itself = False  # whether `best` stands in for the LP of loads that are no chain
    named = False  # whether the user gave the ids
    token: Hashable = None  # shared with the objects that are made from this one, as by rolling

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        count = "1 load" if len(self) == 1 else f"{len(self):,} loads"
        return f"<{self.kind}: {count} over {self.horizon or f'{self.periods} periods'}>"

    @property
    def kind(self) -> str:
        """The name of the class that the user made the loads with."""
        return type(self).__name__

    @property
    def label(self) -> str:
        """What a message calls these loads."""
        return f"{self.kind}: load {listing(map(repr, self.ids))}"

    # The loads' equations

    def state(self, equations: Equations, shown: int) -> Stated:
        """Add all the loads' constraints to some equations. One that is not convex is relaxed.

        Only the first `shown` periods cost anything.
        """
        raise NotImplementedError

    def take(self, which: Ints) -> Loads:
        """Return some of the loads, by ascending position."""
        return self

    def define(self, block: BlockData, i: int) -> list[Any]:
        """State load `i` on a Pyomo block, and return its power in each period, in kW.

        A load that has a cost states it as `block.cost`, and reserve as `block.up` and `.down`.
        """
        alone, equations = self.take(np.array([i])), Equations()
        stated = alone.state(equations, self.periods)
        power, (cost,), *reserves = equations.define(
            block, stated.power, stated.cost, *stated.reserves
        )
        for name, shares in zip(("up", "down"), reserves, strict=False):
            block.add_component(
                name, pyo.Expression(range(self.periods), rule=dict(enumerate(shares)))
            )
        if block.component("x") is None:
            block.x = pyo.Expression(range(self.periods), rule=dict(enumerate(power)))
        if alone.priced:
            block.cost = pyo.Expression(expr=cost)
        return list(block.x.values())

    def define_choices(self, block: BlockData, i: int) -> None:
        """Add to such a block the binary variables that undo the relaxation."""

    def projection(self, i: int) -> Projection:
        """Return load `i` as an LP for sub-solves."""
        alone = self.take(np.array([i]))
        both = as_one_lp([alone])
        return both.with_last_as_cost() if alone.priced else both.during(0, self.periods)

    def chain(self) -> Chain:
        """Return the loads as a chain. Asked only where `sweeps` is true of some."""
        raise NotImplementedError

    def sweeps(self) -> Bools:
        """Tell for each load whether the chain sweep answers its LP."""
        return np.zeros(len(self), dtype=bool)

    def best(self, weights: Floats, on_cost: Floats) -> tuple[Floats, Floats]:
        """Return each load's kW and cost with the most `weights @ kW + on_cost * cost`.

        Those have one row for all, or one a load. Asked only of a kind that `answers_itself`.
        """
        raise NotImplementedError

    # What the loads are

    @abstractmethod
    def own_rows(self) -> OwnRows:
        """Return the rows that these loads bring to an aggregate."""

    def sparse_rows(self) -> OwnRows:
        """Return the rows for a long horizon, at a cost that is linear in the periods."""
        return self.own_rows()

    @abstractmethod
    def peaks(self, which: Ints) -> Floats:
        """Return about the greatest kW of some loads, by which solvers' numbers are scaled."""

    def parts(self) -> Sequence[Loads]:
        """Return the loads objects that this one stands for, which as a rule is itself."""
        return [self]

    def inside(self) -> dict[int, Loads]:
        """Return, by their numbers, the loads objects behind these loads' meters."""
        return {}

    def and_inside(self) -> list[Loads]:
        """Return this object, and all those behind its meters."""
        return [self, *(own for inner in self.inside().values() for own in inner.and_inside())]

    def family(self) -> Hashable:
        """Return what two loads objects must share for any of their loads to be identical."""
        return object()

    @classmethod
    def twins(cls, family: Sequence[Self]) -> Ints:
        """Return for each load of some such objects the position of the first that is identical."""
        return np.arange(len(family[0])) if len(family) == 1 else np.zeros(len(family), np.int64)

    @property
    def priced(self) -> bool:
        """Whether some load has a cost of its own."""
        return False

    @property
    def deliverable(self) -> bool:
        """Whether real loads can follow every schedule that this allows. An outer bid's cannot."""
        return all(inner.deliverable for inner in self.inside().values())

    # What the loads do when left alone

    @abstractmethod
    def preferred(self, which: Ints) -> Floats:
        """Return what some loads would do if left alone. It need not be feasible."""

    def natural(self) -> Natural:
        """Return what all of them prefer. Where that may not fit, an LP finds their baseline."""
        power, count = self.preferred(np.arange(len(self))), len(self)
        return Natural(power, np.zeros(count), np.zeros(count, dtype=bool))

    def left_alone(self) -> tuple[Floats, Floats]:
        """Return the baseline: each load's kW, (loads, periods), and its cost."""
        natural = self.natural()
        power, cost, unsure = (
            natural.power.copy(),
            natural.cost.copy(),
            np.flatnonzero(~natural.fits),
        )
        if len(unsure):
            found = Course.joined(self.in_batches(unsure, lambda batch, _: batch._at_rest()))
            power[unsure], cost[unsure] = found.power, found.cost
        return power, cost

    # What a schedule does to the loads

    @property
    def replays(self) -> bool:
        """Whether the loads' states and costs follow from their power without an LP."""
        return True

    def costs(self, power: Floats) -> Floats:
        """Return each load's own cost of a feasible schedule, in $."""
        return np.zeros(len(self)) if self.replays or not self.priced else self.course(power).cost

    def states(self, power: Floats) -> States:
        """Return named (loads, periods) arrays of what a feasible schedule does to the loads."""
        return {} if self.replays else self.course(power).states

    def course(self, power: Floats) -> Course:
        """Return both. Where the power leaves the loads a choice, they take the cheapest way."""
        if len(self) == 0:
            return Course(power, np.empty(0), {})
        if self.replays:
            cost = self.costs(power) if self.priced else np.zeros(len(self))
            return Course(power, cost, self.states(power))
        every = np.arange(len(self))
        return Course.joined(self.in_batches(every, lambda batch, at: batch._nearest(power[at])))

    @property
    def can_waste(self) -> bool:
        """Whether some load can lose energy by running both ways at once."""
        return False

    def wasted(self, which: Ints, power: Floats) -> Floats:
        """Return the kWh that some loads must lose in that way to follow their rows of `power`."""
        if self.replays or not self.can_waste:
            return np.zeros(len(which))
        return self.take(which).states(power)["wasted"].sum(axis=1)

    def kept_below(self, ceiling: Floats) -> Loads:
        """Return the loads with their chain's state held below a ceiling, if waste can do that."""
        return self

    def with_wear(self) -> Loads:
        """Return these free loads with a cost of $1 on each kWh that a store discharges."""
        return self

    def round_trips(self) -> Floats:
        """Return the share of a kWh that comes back, for each load that can feed back."""
        return np.empty(0)

    # Rules that are not convex

    @property
    def convex(self) -> bool:
        """Whether the loads are all that their polytopes are. If not, they have a rule."""
        return True

    def forbidden(self, power: Floats) -> Floats:
        """Return by how many kW a schedule of the relaxed loads breaks the real ones' rule."""
        raise NotImplementedError

    def choices(self) -> Ints:
        """Return for each load in how many periods it has an on/off choice."""
        return np.zeros(len(self), dtype=np.int64) if self.convex else self.chain().lengths

    def restricted(self, power: Floats, errors: Floats, which: Bools) -> Loads:
        """Hold the marked loads to patterns that keep the rule, near a relaxed schedule.

        `errors` has the kW that such choices have added in each period so far, and is updated.
        """
        raise NotImplementedError

    # Rolling

    def first(self, periods: int) -> Loads:
        """Return the loads over their first periods, ending where the rest stays feasible."""
        raise self._cannot_roll()

    def rest(self, power: Floats, feedback: Feedback, planned: Course | None = None) -> Loads:
        """Return the loads over the rest of the horizon, once they have followed `power`.

        `planned` is their course over those periods, if it is known.
        """
        raise self._cannot_roll()

    def following(self, past: Course, feedback: Feedback) -> Loads:
        """Do the same for a course that is known to be feasible."""
        raise self._cannot_roll()

    def after(self, power: Floats) -> Loads:
        """Do the same with no feedback."""
        return self.rest(power, Feedback(np.full(len(self), np.nan)))

    def in_batches(self, which: Ints, work: Callable[[Any, Ints], Found]) -> list[Found]:
        """Return `work(batch, its positions)` for small batches of some loads, on threads."""
        size = max(1, min(BATCH_LOADS, BATCH_CELLS // self.periods))

        def of_batch(positions: Ints) -> Found:
            return work(self.take(positions), positions)

        calls = [partial(of_batch, own) for own in np.split(which, range(size, len(which), size))]
        return list(side_by_side(calls, thread_count()))

    def _at_rest(self) -> Course:
        stated = self.state(equations := Equations(), self.periods)
        assert stated.unrest is not None
        aims = stated.unrest(), stated.effort(), stated.cost
        return stated.course(equations.minimise(f"{self.label}: the baseline's LP", aims))

    def _nearest(self, power: Floats) -> Course:
        stated = self.state(equations := Equations(), self.periods)
        aims = equations.distance(stated.power, power), stated.cost, stated.effort()
        return stated.course(equations.minimise(f"{self.label}: the schedule's LP", aims))

    def _cannot_roll(self) -> InputError:
        return InputError(f"{self!r} cannot be rolled: its state is not known")


def as_one_lp(members: Sequence[Loads], reserve: bool = False) -> Projection:
    """Put loads side by side in one LP. Its profile has each one's kW, cost and any reserve."""
    equations, profiles, periods = Equations(), [], members[0].periods
    for member in members:
        stated, width = member.state(equations, periods), (3 if reserve else 1) * periods + 1
        places = np.arange(len(member) * width).reshape(-1, width)
        parts = stated.power, stated.cost, *stated.reserves
        of_parts = np.split(places, [periods, periods + 1, 2 * periods + 1], axis=1)[: len(parts)]
        in_order = np.concatenate([own.ravel() for own in of_parts])
        profiles.append(Linear.joined(parts).moved(in_order, places.size))
    return equations.projection(" or ".join(m.label for m in members), Linear.joined(profiles))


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
