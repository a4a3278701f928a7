"""What a kind of load returns to describe itself: its inputs, its states, and their limits.

A number or array here has the shape (loads or 1, periods or 1), in which an axis of 1 stands for
all. All that links two periods is a state.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, partial, reduce
from typing import Any, ClassVar, Self

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.stay import Stay

Table = Any  # an array of shape (loads or 1, periods or 1); a kind may give a plain number
LOWER, UPPER = -1, 1


class Gives(IntEnum):
    """How readily a limit gives way in clipping.

    A limit gives way only as far as all those with a higher number cannot make up the difference.
    """

    NEVER = 0  # a law of physics, such as being full
    HARDWARE = 1  # a fuse or a ramp
    DRAIN = 2  # what is drawn from a store, such as a trip
    SERVICE = 3  # what is asked of a load, such as comfort


class _Node:
    """A part of a `Dynamics`. `TABLES` names its fields that hold arrays, or further such parts."""

    TABLES: ClassVar[tuple[str, ...]]

    def mapped(self: Any, change: Callable[[Table], Any]) -> Any:
        """Return a copy with every table changed."""

        def of(item: Any) -> Any:
            if isinstance(item, tuple):
                return tuple(map(of, item))
            if isinstance(item, Mapping):
                return {name: of(value) for name, value in item.items()}
            return item.mapped(change) if isinstance(item, _Node) else change(item)

        return replace(self, **{name: of(getattr(self, name)) for name in self.TABLES})


@dataclass(frozen=True)
class Limit(_Node):
    """One side of a range, which holds in each period of a load's stay or only at its end.

    way: LOWER or UPPER.
    argument: the load's argument that sets the value. Errors name it, and clipping moves it.
    gives: how readily it gives way in clipping.
    at_end: whether it holds only at the end of the stay.
    cost: the $ for each unit and hour beyond the value, or each unit at the end. Inf forbids that.
    per: by how much the value rises for each unit of the argument.
    steady: whether the argument has one value for all periods.
    drifts: whether it recedes to where the state drifts with no input, as a cooler's floor does.
    title: what an error calls it, if not by its argument.
    fault: a template that explains why it cannot be kept. In braces it may name the load's
        arguments, and also `limit`, `best`, `miss` and `period`.
    """

    TABLES = ("value", "cost", "per")
    way: int
    value: Table
    argument: str = ""
    gives: Gives = Gives.SERVICE
    at_end: bool = False
    cost: Table = np.inf
    per: Table = 1.0
    steady: bool = False
    drifts: bool = False
    title: str = ""
    fault: str = ""

    @property
    def hard(self) -> Floats:
        """The value where it must not be passed, and an infinite one elsewhere."""
        return self._where(np.isinf(self.cost))

    @property
    def soft(self) -> Floats:
        """The value where it may be passed at a cost above 0, and an infinite one elsewhere."""
        return self._where(self.price > 0)

    @property
    def price(self) -> Floats:
        """The cost where that is finite, and 0 elsewhere."""
        return np.where(np.isinf(self.cost), 0.0, self.cost)

    @property
    def binds(self) -> Bools:
        """Whether the value is ever finite, for each load or as one value for all."""
        return np.isfinite(self.value).any(axis=1)

    def is_like(self, other: Limit) -> bool:
        """Tell whether this is the same limit as another, which may be that of fewer loads."""
        return all(
            getattr(self, n) == getattr(other, n) for n in ("way", "argument", "at_end", "gives")
        )

    def _where(self, wanted: Bools) -> Floats:
        if wanted.all():
            return self.value
        return np.where(wanted, self.value if wanted.any() else 0.0, self.way * np.inf)


at_least, at_most = partial(Limit, LOWER), partial(Limit, UPPER)


@dataclass(frozen=True)
class Input(_Node):
    """A flow in kW that a load chooses, such as charging.

    most, least: its range. `most` shrinks with the share of a period that the stay covers.
    share: 1 if it adds to the load's power, -1 if it takes from it, and 0 if neither.
    cost: the $ for each kWh above the level `free_at`.
    delay_cost: the $ for each kWh and each hour since the load's arrival.
    """

    TABLES = ("most", "least", "cost", "free_at", "delay_cost", "limits")
    name: str
    most: Table
    least: Table = 0.0
    share: int = 1
    cost: Table = 0.0
    free_at: Table = 0.0
    delay_cost: Table = 0.0
    limits: tuple[Limit, ...] = ()


@dataclass(frozen=True)
class State(_Node):
    """A quantity that links two periods, such as stored energy or a temperature.

    During the stay, `s[t] = sum(decay * states[t-1]) + sum(gains * inputs[t]) + inflow`.

    decay, gains: the factors, by the names of the states and of the inputs.
    initial: its value on arrival. NaN is unknown; a `cyclic` state then starts where it ends.
    argument: the load's argument that holds `initial`, and that a meter's reading overwrites.
    is_tally: whether it only adds up, from 0, and has limits only at the end. Its `argument` then
        sets one of those limits, and a reading gives what is left up to that limit.
    worth: the $ that each unit is worth by which it ends above its start.
    target, pace: at its baseline a load heads for the target, with up to `pace` of its rating.
    drain: the name of any argument in kW that makes the inflow, as minus that times the hours.
    shown_as: its name in a schedule, if that differs.
    """

    TABLES = ("initial", "decay", "gains", "inflow", "limits", "worth", "target", "pace")
    name: str
    unit: str
    decay: Mapping[str, Table]
    gains: Mapping[str, Table]
    initial: Table = 0.0
    inflow: Table = 0.0
    limits: tuple[Limit, ...] = ()
    argument: str = ""
    is_tally: bool = False
    cyclic: bool = False
    worth: Table = 0.0
    target: Table = np.nan
    pace: Table = 1.0
    drain: str = ""
    shown_as: str = ""

    @property
    def key(self) -> str:
        """Its name among a course's states."""
        return self.shown_as or self.name

    @property
    def reading(self) -> Floats:
        """The value of its `argument`: where it starts, or for a tally the limit that this sets."""
        limits = (x.value for x in self.limits if self.is_tally and x.argument == self.argument)
        return next(limits, self.initial)

    @property
    def start_key(self) -> str:
        """The name among a course's states of where a cycle begins."""
        return f"{self.name} at the start"

    def within_physics(self, path: Floats) -> Floats:
        """Bring some values within what the state can ever be, such as from empty to full."""
        return path.clip(*self.range(False, Gives.NEVER))

    def range(self, at_end: bool, gives: Gives = Gives.SERVICE) -> tuple[Floats, Floats]:
        """Return the tightest hard limits, either on the way or `at_end`.

        Only the limits that give way no more readily than `gives` count.
        """
        return tightest([x for x in self.limits if x.at_end == at_end and x.gives <= gives])


def tally(name: str, gains: Mapping[str, Table], argument: str, **more: Any) -> State:
    """Return a state that adds up kWh, such as those that a car has taken."""
    return State(name, "kWh", {name: 1.0}, gains, argument=argument, is_tally=True, **more)


def tightest(limits: Any) -> tuple[Floats, Floats]:
    """Return the greatest lower and the least upper of some limits, where they are hard."""

    def side(way: int, tighter: Any) -> Floats:
        values = [x.hard for x in limits if x.way == way]
        finite = [value for value in values if value.size != 1 or np.isfinite(value).all()]
        return reduce(tighter, finite) if finite else np.full((1, 1), way * np.inf)

    return side(LOWER, np.maximum), side(UPPER, np.minimum)


@dataclass(frozen=True)
class Row(_Node):
    """Limits on a sum of one period's `inputs`, and of the states `before` and `after` it.

    Each is a dict of factors by name. An input counts by its kW while the load is plugged in. A row
    does not hold in a period that begins from an unknown state.
    """

    TABLES = ("limits", "inputs", "before", "after")
    name: str
    unit: str
    limits: tuple[Limit, ...]
    inputs: Mapping[str, Table] = field(default_factory=dict)
    before: Mapping[str, Table] = field(default_factory=dict)
    after: Mapping[str, Table] = field(default_factory=dict)


@dataclass(frozen=True)
class Dynamics(_Node):
    """The description of many loads of one kind: their inputs, states and rows.

    The first state is the main one, and the first input moves it. A kind may also give:

    one_way: an on/off rule that forbids using two inputs in one period.
    least_power: an on/off rule. The first input is 0 or at least this, except in the last period in
        which it runs.
    weakness: how an error begins if only an LP shows that a load cannot keep its limits.
    at_edge: how an error explains a stay that crosses the edge of the horizon.

    The package fills in the other fields:

    stay: when the loads are plugged in, from their arguments.
    fixed_cost: $ that rolling adds to each load's cost, whatever it does.
    unfinished: 1 for a charger that goes on after a rolling window, and so has no last period in
        it.
    tail: how many of the last periods lie beyond a rolling window. They must stay feasible, but are
        not shown and cost nothing.
    """

    TABLES = ("inputs", "states", "rows", "least_power", "fixed_cost", "unfinished")
    inputs: tuple[Input, ...]
    states: tuple[State, ...] = ()
    rows: tuple[Row, ...] = ()
    one_way: bool = False
    least_power: Table = 0.0
    weakness: str = ""
    at_edge: str = "only the part inside counts"
    stay: Stay = field(default=Stay(Horizon(1), np.empty(0), np.empty(0)))
    fixed_cost: Table = 0.0
    unfinished: Table = 0.0
    tail: int = 0

    def __len__(self) -> int:
        return len(self.stay)

    @property
    def horizon(self) -> Horizon:
        """All the periods, with any tail."""
        return self.stay.horizon

    @property
    def hours(self) -> Floats:
        """The periods' lengths, as (1, periods or 1)."""
        return self.horizon.steps[None, : 1 if self.horizon.is_even else None]

    @cached_property
    def main(self) -> State | None:
        """The first state, unless it is only there to remember the last power."""
        return self.states[0] if self.states and self.states[0].decay else None

    @cached_property
    def live_rows(self) -> list[Row]:
        """The rows that limit some load."""
        return [row for row in self.rows if any(x.binds.any() for x in row.limits)]

    @cached_property
    def live_states(self) -> list[State]:
        """The main state, and any other with a limit or a worth, or that a row or state uses."""
        used = {name for row in self.live_rows for name in (*row.before, *row.after)}
        used |= {name for state in self.states for name in state.decay if name != state.name}
        return [
            s
            for s in self.states
            if s is self.main
            or s.name in used
            or s.worth.any()
            or any(x.binds.any() for x in s.limits)
        ]

    @cached_property
    def priced(self) -> bool:
        """Whether some load has a cost of its own."""
        costs = [table for flow in self.inputs for table in (flow.cost, flow.delay_cost)]
        costs += [state.worth for state in self.states] + [x.price for _, x in self.limits()]
        return any(table.any() for table in costs)

    def limits(self) -> Iterator[tuple[Any, Limit]]:
        """Yield each limit as a pair: the input, state or row that it belongs to, and the limit."""
        parts: tuple[Any, ...] = (*self.inputs, *self.states, *self.rows)
        return ((part, limit) for part in parts for limit in part.limits)

    def by_load(self, table: Floats) -> Floats:
        """View a table that has one column as one value a load."""
        return np.broadcast_to(table[:, 0], len(self))

    def spread(self, table: Floats) -> Floats:
        """View a table as (loads, periods)."""
        return np.broadcast_to(table, (len(self), self.horizon.periods))

    def take(self, which: Ints) -> Self:
        """Return the description of only the loads at the positions `which`."""
        some = self.mapped(lambda table: table[which] if len(table) > 1 else table)
        return replace(some, stay=self.stay.take(which))

    def cut(self, first: int, stop: int) -> Self:
        """Return the description for the periods from `first` to before `stop`, as views.

        Initial states and limits at the end stay as they are; `rolling.py` adjusts those.
        """
        part = self.mapped(lambda table: table[:, first:stop] if table.shape[1] > 1 else table)
        return replace(part, stay=self.stay.cut(first, stop))

    def with_limits(self, change: Callable[[Any, Limit], Limit]) -> Self:
        """Return a copy with each limit replaced by `change(its input, state or row, limit)`."""

        def of(parts: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(replace(p, limits=tuple(change(p, x) for x in p.limits)) for p in parts)

        return replace(self, inputs=of(self.inputs), states=of(self.states), rows=of(self.rows))

    def with_main(self, **changes: Any) -> Self:
        """Return a copy with other fields in the first state."""
        return replace(self, states=(replace(self.states[0], **changes), *self.states[1:]))

    def tables(self) -> list[Floats]:
        """List the stays and every table, in an order that only the `form` decides."""
        found = [self.stay.arrival, self.stay.departure]
        self.mapped(found.append)
        return found

    def form(self) -> str:
        """Return text that is equal for two descriptions which differ only in stays and numbers."""
        return repr(replace(self.mapped(lambda _: None), stay=None))


def compact(value: Table) -> Floats:
    """Return a number or an array as a table, with an axis of 1 wherever all values are alike."""
    table = np.asarray(value, dtype=float)
    table = table if table.ndim == 2 else table.reshape(-1, 1)
    if len(table) > 1 and _same(table[:1], table[-1:]) and _same(table[:1], table):
        table = table[:1].copy()
    if table.shape[1] > 1 and _same(table[:, :1], table[:, -1:]) and _same(table[:, :1], table):
        table = table[:, :1].copy()
    return table


def _same(one: Floats, table: Floats) -> bool:
    return np.array_equal(
        np.broadcast_to(one, table.shape), table, equal_nan=bool(np.isnan(one).any())
    )
