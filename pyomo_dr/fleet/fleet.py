"""Any mix of loads, asked as one."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import (
    Bools,
    Floats,
    Ints,
    as_count,
    as_finite,
    as_flag,
    as_floats,
    as_list,
    as_rows,
)
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice, listing
from pyomo_dr.fleet import changes
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.oracle import Oracle
from pyomo_dr.fleet.uncertain import UncertainLoad
from pyomo_dr.frozen import Frozen
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.horizon import Horizon, common_horizon
from pyomo_dr.labels import by_load_and_period, by_period, is_labelled
from pyomo_dr.limits import ROUNDING
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.blocks.single import BidLoad
from pyomo_dr.loads.feedback import Feedback, as_readings
from pyomo_dr.loads.reserve import Calls
from pyomo_dr.lp.solvers import find_solver
from pyomo_dr.sweep.runs import Query

# Whatever holds loads: a loads object, a bid, a fleet, or any nesting of lists of those
LoadsLike: TypeAlias = "Loads | Bid | Fleet | Iterable[LoadsLike]"


class Fleet(Frozen):
    """Loads objects, bids and other fleets over one horizon. `len(fleet)` counts their rows.

    Given a Dask `client`, the loads are sent to its workers once and answer from there.
    """

    # Responding takes the solver, which is built on fleets. Importing the package sets this.
    _respond: ClassVar[Callable[[Fleet, ArrayLike, str], Any]]

    def __init__(self, loads: LoadsLike, *, client: Any = None) -> None:
        self.members = tuple(_members(loads))
        if not self.members:
            raise InputError("Fleet: there are no loads")
        if client is not None and not hasattr(client, "submit"):
            raise InputError(f"Fleet: client must be a Dask client; got {type(client).__name__}")
        self.periods = self.members[0].periods
        horizon: Horizon | None = None
        for i, member in enumerate(self.members):
            name = f"member {i} ({member.kind})"
            horizon = common_horizon(name, member.horizon, "an earlier one", horizon)
            if member.periods != self.periods:
                raise InputError(
                    f"mismatched horizons: {name} has {member.periods} periods, "
                    f"but member 0 has {self.periods}"
                )
        self.horizon, self._client = horizon, client
        self._oracles: dict[Calls | None, Oracle] = {}

    def __len__(self) -> int:
        return sum(map(len, self.members))

    def __bool__(self) -> bool:
        return True  # also with no loads

    def __repr__(self) -> str:
        kinds = listing(f"{len(member):,} {member.kind}" for member in self.members)
        return f"<Fleet: {kinds} over {self.horizon or f'{self.periods} periods'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.members,)  # without the caches and the client

    @cached_property
    def ids(self) -> list[Any]:
        """The loads' ids. Should members share any, all are prefixed with their member's number."""
        ids = [name for member in self.members for name in member.ids]
        if len(set(ids)) == len(ids):
            return ids
        if not any(member._named for member in self.members):
            return list(range(len(ids)))
        return [f"{i}:{name}" for i, member in enumerate(self.members) for name in member.ids]

    @cached_property
    def counts(self) -> Floats:
        """How many identical loads each stands for. Sums over the fleet are weighted by these."""
        return as_floats("counts", np.concatenate([member.count for member in self.members]))

    def support(self, directions: ArrayLike, *, solver: Any = None) -> Any:
        """Return the most that `direction @ x` can be for the fleet: (m, periods) -> (m,).

        For a FirmFleet that may leave scenarios out, it is a bound above that.

        With a Pyomo `solver`, or its name, every load's LP goes through it.
        """
        rows = self._directions(directions)
        if solver is not None:
            values = np.einsum("mt,mt->m", rows, self.extreme_profiles(rows, solver=solver))
        elif self.uncertain:
            values = self._oracle.worth(rows)
        else:
            values = self._oracle.limits(Query.plan(rows))
        return values if np.ndim(directions) == 2 else values[0]

    def extreme_profiles(self, directions: ArrayLike, *, solver: Any = None) -> Floats:
        """Return a deliverable profile that attains each support: (m, periods) -> (m, periods)."""
        rows = self._directions(directions)
        if solver is None:
            profiles = self._oracle.vertices(rows)
        else:
            profiles = self._oracle.through(find_solver(solver), rows)
        return profiles if np.ndim(directions) == 2 else profiles[0]

    def bounds(self, *, cumulative: bool = False) -> tuple[Floats, Floats]:
        """Return the least and the most kW in each period, or the kWh by each period's end."""
        most = self._oracle.envelope(self.time.steps, as_flag("cumulative", cumulative))
        return -most[self.periods :], most[: self.periods]

    def baseline(self) -> Floats:
        """Return the fleet's profile without demand response, in kW.

        Cars charge on arrival, batteries idle and rooms hold their setpoint, each as nearly as its
        limits allow, so the profile is deliverable.
        """
        return self._oracle.baseline[Coordinates(self.periods).power].copy()

    def baselines(self) -> Floats:
        """Return each load's own baseline, (loads, periods)."""
        layout = self._oracle.layout
        positions = [*layout.chains.positions, *layout.lps.positions, *layout.uncertain.positions]
        parts = self._oracle.ask(lambda shard: shard.baselines())
        return self._oracle.by_load(zip(positions, parts, strict=True))

    def baseline_cost(self) -> float:
        """Return the loads' own cost when left alone, in $."""
        return float(self._oracle.baseline[Coordinates(self.periods).cost])

    def baseline_costs(self) -> Floats:
        """Return each load's own cost when left alone."""
        layout, at = self._oracle.layout, self._oracle.coordinates
        parts = self.split(self.baselines())
        costs = np.concatenate(
            [m.costs(own) if m._priced and m._replays else np.zeros(len(m)) for m, own in parts]
        )
        # Such a load's baseline need not be the cheapest way to its power.
        by_lp = self._oracle.lps.ask(lambda shard: shard.resting[:, at.cost])
        for positions, own in zip(layout.lps.positions, by_lp, strict=True):
            costs[positions] = own
        return costs[layout.twins]

    def costs(self, power: Floats) -> Floats:
        """Return each load's own cost of a feasible schedule, (loads, periods), in $."""
        parts = self.split(power)
        return np.concatenate([m.costs(own) if m._priced else np.zeros(len(m)) for m, own in parts])

    def first(self, periods: int) -> Fleet:
        """Return the fleet over its first periods, ending only where the rest stays feasible."""
        if as_count("periods", periods) > self.periods:
            raise InputError(f"the fleet has {self.periods} periods, not {periods}")
        return self.of([member.first(periods) for member in self.members])

    def after(
        self,
        power: Any,
        states: Any = None,
        on_infeasible: str = "raise",
        *,
        periods: int | None = None,
    ) -> Fleet:
        """Return the fleet over the rest, once each load has followed its row of `power` (kW).

        power: (loads, periods gone by), or a Schedule, which also knows what the devices behind
            each site's meter did. With `periods`, only its first so many count.
        states: what was measured since, by load id: kWh in a store, °C of the air, or kWh that a
            deferrable load still needs. NaN is no reading. A load behind a meter goes by its id
            too, or else a key may be its loads object, with such readings as its value.
        on_infeasible: for a load whose power or reading is past its limits, or that can no longer
            do what is asked. "clip" eases it and "drop" leaves it out, with one warning.
        """
        check_choice("on_infeasible", on_infeasible, ("raise", "clip", "drop"))
        schedule = power if hasattr(power, "course") and not is_labelled(power) else None
        rows = self._gone_by(power if schedule is None else schedule.power, periods)
        tokens = [member._token for member in self.members]
        if schedule is not None and [member._token for member in schedule.fleet.members] != tokens:
            raise InputError(f"{schedule!r} is not of the members of {self!r}")
        feedback, rests = self._feedback(states, on_infeasible), []
        readings = [own for _, own in self.split(feedback.readings)]
        for number, (member, own) in enumerate(self.split(rows)):
            planned, known = None, replace(feedback, readings=readings[number])
            if schedule is not None and not member._replays:
                planned = schedule.course(number).first(rows.shape[1])
                known = replace(known, is_checked=schedule._keeps_limits_of(number, member))
            rests.append(member._rest(own, known, planned))
        if feedback.notes:
            warnings.warn(f"after: {'; '.join(feedback.notes)}", PyomoDRWarning, stacklevel=2)
        return self.of(rests)

    def without(self, ids: Iterable[Any]) -> Fleet:
        """Return the fleet without some loads.

        Parameters
        ----------
        ids : list
            Their ids. An id that is none of the fleet's own may be that of a load behind a meter.

        Returns
        -------
        Fleet
            The other loads.

        Raises
        ------
        InputError
            If no load has an id, or a site cannot keep its fuse without that load.
        """
        directory, gone = changes.Directory(self.members, self.ids), []
        for name in as_list("ids", ids):
            if (place := directory.find(name)) is None:
                raise InputError(f"{self!r} has no load {name!r:.60}")
            gone.append(place)
        return self.of(changes.changed(self.members, gone, [], Feedback(np.empty(0))))

    def with_loads(self, loads: LoadsLike, site: Any = None, on_infeasible: str = "raise") -> Fleet:
        """Return the fleet with further loads, which replace any that have the same ids.

        Parameters
        ----------
        loads : loads object or list of those
            The new loads, over the fleet's horizon. There may be none.
        site : id, list or dict, optional
            The site behind whose meter they go: one for all, one a load, or by the loads' ids. By
            default a load goes where the one that it replaces was, or else into the fleet itself.
        on_infeasible : {"raise", "clip"}, default "raise"
            With "clip", the loads of a site that can no longer keep its fuse are eased.

        Returns
        -------
        Fleet
            All the loads.

        Raises
        ------
        InputError
            If a site is unknown, or can no longer keep its fuse.

        Examples
        --------
        >>> day = dr.Horizon(3)
        >>> depot = dr.Fleet(dr.Sites(day, max_import=5, ids=["yard"]))
        >>> van = dr.DeferrableLoads(day, energy=8, max_power=7, ids=["van"])
        >>> depot.with_loads(van, site="yard").baseline().round(6)
        array([5., 3., 0.])
        """
        check_choice("on_infeasible", on_infeasible, ("raise", "clip"))
        new, feedback = list(_members(loads)), Feedback(np.empty(0), on_infeasible)
        Fleet([self, new])  # which checks their horizons
        members = changes.with_loads(self.members, self.ids, new, site, feedback)
        if feedback.notes:
            warnings.warn(f"with_loads: {'; '.join(feedback.notes)}", PyomoDRWarning, stacklevel=2)
        return self.of(members)

    def respond(self, prices: ArrayLike, per: str = "kWh") -> Any:
        """Return the Schedule that is cheapest for each load, with its own costs, at fixed prices.

        `prices` is a number or one value a period, in $ `per` "kWh" or "MWh".
        """
        return self._respond(prices, per)

    def _feedback(self, states: Any, on_infeasible: str) -> Feedback:
        inner = {}
        if isinstance(states, Mapping):
            tokens = {own._token for member in self.members for own in member._and_inside()[1:]}
            for loads in (key for key in states if isinstance(key, Loads)):
                if loads._token not in tokens:
                    raise InputError(f"states: {loads!r} is at no site; give its readings by id")
                inner[loads._token] = states[loads]
            states = {key: value for key, value in states.items() if not isinstance(key, Loads)}
            directory = changes.Directory(self.members, self.ids)
            for name in list(states):
                if (place := directory.find(name)) and place.part:
                    token = place.part.loads._token
                    inner[token] = {**dict(inner.get(token, {})), name: states.pop(name)}
        ids = range(len(self)) if states is None else self.ids
        return Feedback(as_readings(states, ids), on_infeasible, inner)

    def _gone_by(self, power: Any, periods: int | None) -> Floats:
        if is_labelled(power):
            power = by_load_and_period("power", power, self.ids, self.horizon, begun=True)
        rows = as_finite("power", power)
        if periods is not None and rows.ndim == 2:
            if as_count("periods", periods) > rows.shape[1]:
                raise InputError(f"power has {rows.shape[1]} periods, not {periods}")
            rows = rows[:, :periods]
        if rows.ndim != 2 or len(rows) != len(self) or not 0 < rows.shape[1] < self.periods:
            raise InputError(
                f"power needs a row for each of the {len(self):,} loads, and from 1 to "
                f"{self.periods - 1} columns; got shape {rows.shape}"
            )
        return rows

    def _directions(self, given: ArrayLike) -> Floats:
        return as_rows("directions", by_period("directions", given, self.horizon), self.periods)

    def split(self, rows: Any) -> Iterator[tuple[Loads, Any]]:
        """Yield each member, and its part of an array with a row a load."""
        ends = np.cumsum([len(member) for member in self.members])
        return zip(self.members, np.split(rows, ends[:-1]), strict=True)

    def choices(self) -> Ints:
        """Return for each load in how many periods it has an on/off choice."""
        return np.concatenate([member._choices() for member in self.members])

    def breaking(self, power: Floats) -> Bools:
        """Tell for each load whether its row of a relaxed schedule breaks an on/off rule."""
        misses = [0 * own if m._convex else m._relaxed_breach(own) for m, own in self.split(power)]
        return np.vstack(misses).max(axis=1) > ROUNDING * np.abs(power).max(axis=1)

    def restricted(self, power: Floats, which: Bools | None = None) -> Fleet:
        """Hold all loads, or some, to patterns that keep their rules, near a relaxed schedule."""
        errors, marks = np.zeros(self.periods), np.ones(len(self), bool) if which is None else which
        members = [
            member if member._convex or not some.any() else member._restricted(own, errors, some)
            for (member, own), (_, some) in zip(self.split(power), self.split(marks), strict=True)
        ]
        return self.of(members)

    def narrowed(self, direction: Floats) -> Fleet:
        """Return the fleet with each uncertain load held to scenarios that suit a direction."""
        if not self.uncertain:
            return self
        members = self.members
        return self.of(
            [m.narrowed(direction) if isinstance(m, UncertainLoad) else m for m in members]
        )

    def of(self, members: list[Loads]) -> Fleet:
        """Return a fleet of other members, which works where this one does."""
        return Fleet(members, client=self._client)

    @cached_property
    def time(self) -> Horizon:
        """The horizon; or periods of an hour, for bids that state none."""
        return self.horizon or Horizon(self.periods)

    @cached_property
    def uncertain(self) -> list[UncertainLoad]:
        """The members that are firm fleets."""
        return [member for member in self.members if isinstance(member, UncertainLoad)]

    @cached_property
    def parts(self) -> list[Loads]:
        """The distinct loads objects, with those of a firm fleet's scenarios in place of it."""
        return list(
            {id(part): part for member in self.members for part in member._parts()}.values()
        )

    @cached_property
    def priced(self) -> bool:
        """Whether some load has a cost of its own."""
        return any(member._priced for member in self.members)

    @cached_property
    def deliverable(self) -> bool:
        """Whether real loads can follow every profile of the fleet: it holds no outer bid."""
        return all(member._deliverable for member in self.members)

    @cached_property
    def convex(self) -> bool:
        """Whether no load has an on/off rule, which a polytope cannot hold."""
        return all(member._convex for member in self.members)

    @property
    def _oracle(self) -> Oracle:
        return oracle_of(self)


def oracle_of(fleet: Fleet, calls: Calls | None = None) -> Oracle:
    """Return what answers for a fleet, and any reserve, when this package itself asks."""
    if calls not in fleet._oracles:
        fleet._oracles[calls] = Oracle(fleet.members, fleet._client, calls)
    return fleet._oracles[calls]


def as_fleet(loads: LoadsLike) -> Fleet:
    """Return a fleet as it is, and make one of anything else that holds loads."""
    return loads if isinstance(loads, Fleet) else Fleet(loads)


def _members(loads: LoadsLike, place: str = "") -> Iterator[Loads]:
    if isinstance(loads, Fleet):
        yield from loads.members
    elif isinstance(loads, Loads):
        yield loads
    elif isinstance(loads, Bid):
        yield BidLoad(loads, f"the {type(loads).__name__}{place and f' at {place}'}")
    elif isinstance(loads, Iterable) and not isinstance(loads, str | bytes | Mapping):
        for i, item in enumerate(loads):
            yield from _members(item, f"{place}[{i}]")
    else:
        raise InputError(
            f"loads{place} must be a loads object, a PyomoLoad, a bid, a Fleet or a list of "
            f"those; got {type(loads).__name__}"
        )
