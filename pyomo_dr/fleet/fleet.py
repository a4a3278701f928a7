"""Any mix of loads, asked as one."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import (
    Bools,
    Floats,
    Ints,
    as_count,
    as_flag,
    as_floats,
    as_list,
    as_rows,
)
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice, listing
from pyomo_dr.fleet import changes, rolling
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.oracle import Oracle
from pyomo_dr.fleet.uncertain import UncertainLoad
from pyomo_dr.frozen import Frozen
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.horizon import Horizon, common_horizon
from pyomo_dr.labels import by_period
from pyomo_dr.limits import ROUNDING
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.blocks.single import BidLoad
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.reserve import Calls
from pyomo_dr.lp.solvers import find_solver
from pyomo_dr.sweep.runs import Query

# Whatever holds loads: a loads object, a bid, a fleet, or any nesting of lists of those
LoadsLike: TypeAlias = "Loads | Bid | Fleet | Iterable[LoadsLike]"


class Fleet(Frozen):
    """Any mix of loads over one horizon, which answers questions about their sum.

    `len(fleet)` counts its rows. A row is one load, which may stand for many identical ones.

    Parameters
    ----------
    loads : loads object, bid, Fleet or list of those
        The members. Lists may be nested, and a fleet among them is replaced by its members.
    client : distributed.Client, optional
        A Dask client. The loads are sent to its workers once, and answer from there. By default
        they answer on this machine's threads.

    Attributes
    ----------
    members : tuple
        The loads objects.
    horizon : Horizon or None
        Their horizon, which is None if all are bids without one.
    periods : int
        The number of periods.

    Raises
    ------
    InputError
        If there are no members, or their horizons differ.

    Examples
    --------
    >>> hours = dr.Horizon(3)
    >>> cars = dr.DeferrableLoads(hours, energy=[4, 6], max_power=4)
    >>> fleet = dr.Fleet([cars, dr.PowerLimitedLoads(hours, min_power=1, max_power=2)])
    >>> len(fleet), fleet.baseline()
    (3, array([9., 3., 1.]))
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
        """Return the most that a weighted sum of the fleet's power can be.

        This is the support function of the fleet's set of profiles. For a FirmFleet with a
        reliability below 1, it is an upper bound on that.

        Parameters
        ----------
        directions : array of shape (periods,) or (m, periods)
            The weights on each period's kW.
        solver : str or Pyomo solver, optional
            A solver through which every load's LP is to go, as a check.

        Returns
        -------
        float or array of shape (m,)
            The most that `direction @ profile` can be, for each direction.

        Raises
        ------
        InputError
            If the directions have the wrong shape, or are not finite.

        Examples
        --------
        >>> cars = dr.Fleet(dr.DeferrableLoads(dr.Horizon(3), energy=[4, 6], max_power=4))
        >>> cars.support([[1, 0, 0], [1, 1, 0]])
        array([ 8., 10.])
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
        """Return a deliverable profile that goes furthest along each direction.

        Parameters
        ----------
        directions : array of shape (periods,) or (m, periods)
            The weights on each period's kW. The loads' own costs do not count.
        solver : str or Pyomo solver, optional
            A solver through which every load's LP is to go, as a check.

        Returns
        -------
        array of the same shape
            The profile in kW with the most `direction @ profile`, for each direction.

        Raises
        ------
        InputError
            If the directions have the wrong shape, or are not finite.
        """
        rows = self._directions(directions)
        if solver is None:
            profiles = self._oracle.vertices(rows)
        else:
            profiles = self._oracle.through(find_solver(solver), rows)
        return profiles if np.ndim(directions) == 2 else profiles[0]

    def bounds(self, *, cumulative: bool = False) -> tuple[Floats, Floats]:
        """Return the least and the most that the fleet can take in each period.

        Each period is looked at alone, so the fleet cannot as a rule follow either bound
        throughout.

        Parameters
        ----------
        cumulative : bool, default False
            Whether to bound the kWh taken by each period's end, in place of the kW in it.

        Returns
        -------
        least, most : arrays of shape (periods,)
            In kW, or in kWh if `cumulative`.
        """
        most = self._oracle.envelope(self.time.steps, as_flag("cumulative", cumulative))
        return -most[self.periods :], most[: self.periods]

    def baseline(self) -> Floats:
        """Return the fleet's profile without demand response.

        Cars charge on arrival, batteries idle and rooms hold their setpoint, each as nearly as its
        limits allow, so the profile is deliverable.

        Returns
        -------
        array of shape (periods,)
            The summed power, in kW.
        """
        return self._oracle.baseline[Coordinates(self.periods).power].copy()

    def baselines(self) -> Floats:
        """Return each load's profile without demand response.

        Returns
        -------
        array of shape (loads, periods)
            The power of one load for each row, in kW, whatever its `count`.
        """
        layout = self._oracle.layout
        positions = [*layout.chains.positions, *layout.lps.positions, *layout.uncertain.positions]
        parts = self._oracle.ask(lambda shard: shard.baselines())
        return self._oracle.by_load(zip(positions, parts, strict=True))

    def baseline_cost(self) -> float:
        """Return the loads' own cost at their baseline, such as that of wear or delay.

        Returns
        -------
        float
            The sum over the fleet, in $.
        """
        return float(self._oracle.baseline[Coordinates(self.periods).cost])

    def baseline_costs(self) -> Floats:
        """Return each load's own cost at its baseline, in $."""
        layout, at = self._oracle.layout, self._oracle.coordinates
        parts = self.split(self.baselines())
        costs = np.concatenate(
            [m.costs(power) if m._priced and m._replays else np.zeros(len(m)) for m, power in parts]
        )
        # The baseline of a load that needs an LP may not be the cheapest way to its power.
        by_lp = self._oracle.lps.ask(lambda shard: shard.baseline_profiles[:, at.cost])
        for positions, shard_costs in zip(layout.lps.positions, by_lp, strict=True):
            costs[positions] = shard_costs
        return costs[layout.twins]

    def costs(self, power: Floats) -> Floats:
        """Return each load's own cost of a feasible schedule, (loads, periods), in $."""
        parts = self.split(power)
        return np.concatenate(
            [m.costs(rows) if m._priced else np.zeros(len(m)) for m, rows in parts]
        )

    def first(self, periods: int) -> Fleet:
        """Return the fleet over its first periods, as a window of a rolling horizon.

        Each load may end the window only in a state from which the rest of the horizon is feasible.

        Parameters
        ----------
        periods : int
            The length of the window.

        Returns
        -------
        Fleet
            The same loads over those periods.

        Raises
        ------
        InputError
            If the fleet has fewer periods, or holds a bid or a PyomoLoad, whose state is not known.

        Examples
        --------
        >>> car = dr.Fleet(dr.DeferrableLoads(dr.Horizon(3), energy=10, max_power=4))
        >>> car.first(1).bounds()
        (array([2.]), array([4.]))
        """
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
        """Return the fleet over the rest of the horizon, once some periods have gone by.

        Parameters
        ----------
        power : array or DataFrame of shape (loads, periods gone by), or Schedule
            What each load took, in kW. A Schedule also knows what the devices behind each meter
            did.
        states : dict, Series or array, optional
            What was measured at the end of those periods, by load id: the kWh in a store, the °C of
            the air, the kWh that a deferrable load still needs, or the kW of a site's peak so far.
            NaN is no reading. A load behind a meter goes by its own id. Or else a key may be its
            loads object, with such readings as its value.
        on_infeasible : {"raise", "clip", "drop"}, default "raise"
            What to do with a load whose power or reading is past its limits, or that can no longer
            do what is asked. "clip" eases it and "drop" leaves it out, with one warning.
        periods : int, optional
            How many periods of `power` have gone by; by default all.

        Returns
        -------
        Fleet
            The loads over the remaining periods, starting from the states that they have reached.

        Raises
        ------
        InputError
            If a load is past its limits and that is not allowed, a reading is unusable, or the
            fleet holds a bid or a PyomoLoad.

        Examples
        --------
        >>> car = dr.Fleet(dr.DeferrableLoads(dr.Horizon(3), energy=10, max_power=4))
        >>> car.after([[3]]).baseline()
        array([4., 3.])
        """
        check_choice("on_infeasible", on_infeasible, ("raise", "clip", "drop"))
        rests, feedback = rolling.after(self, power, states, on_infeasible, periods)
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
        """Return the schedules that are cheapest for each load at fixed prices.

        Each load minimises its bill together with its own costs.

        Parameters
        ----------
        prices : float or array of shape (periods,)
            The price of energy, in $.
        per : {"kWh", "MWh"}, default "kWh"
            The energy that a price is for.

        Returns
        -------
        Schedule
            Each load's schedule.

        Raises
        ------
        InputError
            If the prices have the wrong shape, or are not finite.

        Examples
        --------
        >>> cars = dr.Fleet(dr.DeferrableLoads(dr.Horizon(3), energy=[4, 6], max_power=4))
        >>> cars.respond([0.3, 0.1, 0.2]).power
        array([[0., 4., 0.],
               [0., 4., 2.]])
        """
        return self._respond(prices, per)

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
        misses = [
            0 * rows if m._convex else m._relaxed_breach(rows) for m, rows in self.split(power)
        ]
        return np.vstack(misses).max(axis=1) > ROUNDING * np.abs(power).max(axis=1)

    def restricted(self, power: Floats, which: Bools | None = None) -> Fleet:
        """Return the fleet with its loads held to patterns that keep their on/off rules.

        Each pattern is near the load's row of `power`, in kW. With `which`, only the marked loads
        are held.
        """
        errors, marks = np.zeros(self.periods), np.ones(len(self), bool) if which is None else which
        members = [
            member if member._convex or not some.any() else member._restricted(rows, errors, some)
            for (member, rows), (_, some) in zip(self.split(power), self.split(marks), strict=True)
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
        """Return a fleet of other members, with this fleet's Dask client."""
        return Fleet(members, client=self._client)

    @cached_property
    def time(self) -> Horizon:
        """The fleet's horizon, or periods of an hour if its bids have none."""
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
    """Return the fleet's oracle, which answers for reserve too if there are `calls`."""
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
