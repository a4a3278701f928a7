"""A feasible schedule for every load of a fleet."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, as_finite
from pyomo_dr.errors import (
    InputError,
    PyomoDRWarning,
    SolverError,
    check_choice,
    check_type,
    listing,
)
from pyomo_dr.exports import export
from pyomo_dr.files import PathLike
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.fleet import Fleet, LoadsLike, as_fleet
from pyomo_dr.fleet.uncertain import UncertainLoad
from pyomo_dr.fleet.waste import can_waste, waste_warning, wasted_energy
from pyomo_dr.labels import by_load_and_period, is_labelled
from pyomo_dr.limits import AUDIT
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.blocks.copies import evaluate
from pyomo_dr.loads.blocks.single import PyomoLoad
from pyomo_dr.loads.course import Course
from pyomo_dr.problem.checks import check_limits
from pyomo_dr.problem.parts import Part, find_part
from pyomo_dr.problem.record import Missed, followed
from pyomo_dr.problem.reserve import HeldReserve
from pyomo_dr.problem.settlement import settlement

if TYPE_CHECKING:
    import pandas as pd

ALWAYS = ("power", "simultaneous")
QUANTITIES = (
    *ALWAYS,
    "state_of_charge",
    "temperature",
    "mass_temperature",
    "cooling",
    "solar_used",
    "up",
    "down",
)


class Cut(NamedTuple):
    """An inequality `a @ profile <= b` that every deliverable profile meets.

    `disaggregate` returns one that an undeliverable request breaks, for `DemandResponse.add_cut`.

    Parameters
    ----------
    a : array of shape (periods,)
        The weight on each period's kW.
    b : float
        The most that the weighted sum can be.

    Examples
    --------
    >>> car = dr.DeferrableLoads(dr.Horizon(2), energy=6, max_power=4)
    >>> cut = dr.disaggregate(car, [6, 0]).cut
    >>> bool(cut.a @ [6, 0] > cut.b), bool(cut.a @ [3, 3] > cut.b)
    (True, False)
    """

    a: Floats
    b: float


class Schedule:
    """A feasible schedule for each load of a fleet, and the profile that they add up to.

    It comes from `Solution.schedule`, `disaggregate`, `Fleet.respond` or `Schedule.of`. Its arrays
    have the shape (loads, periods), in the fleet's order, and are built on first use. A row is for
    one enrolled load, whatever its `count`, while the sums are of the whole fleet.

    Attributes
    ----------
    fleet : Fleet
        The loads.
    requested, delivered, shortfall : arrays of shape (periods,)
        The kW that were asked of the fleet, those that it delivers, and the first less the second.
    met : bool
        Whether the shortfall is only rounding.
    cut : Cut or None
        A row that the request breaks. It is None if the request is met, or if the search stopped,
        with a warning, before it had proof.
    total_cost : float
        The loads' own cost in all, in $.
    enrolled : float
        The share of the loads that follow these schedules. The rest keep to their baseline.

    Examples
    --------
    >>> cell = dr.StorageLoads(dr.Horizon(2), capacity=4, max_charge=3, max_discharge=3, initial=2)
    >>> schedule = dr.disaggregate(cell, [1, -3])
    >>> schedule.met, schedule.state_of_charge
    (True, array([[3., 0.]]))
    """

    def __init__(
        self,
        fleet: Fleet,
        requested: Floats,
        delivered: Floats,
        build: Callable[[], Floats],
        cut: Cut | None = None,
    ) -> None:
        self.fleet, self.requested, self.delivered = fleet, requested, delivered
        self.cut, self.met = cut, cut is None
        self.total_cost, self.enrolled = 0.0, 1.0
        self.shortfall = requested - delivered
        self._build = build
        self.reserve: HeldReserve | None = None
        self._courses: dict[int, Course] = {}
        self._missed: list[Missed] = []

    @classmethod
    def of(cls, loads: LoadsLike, power: ArrayLike, on_infeasible: str = "raise") -> Schedule:
        """Return the schedule of each load's kW from anywhere, such as from meters.

        Parameters
        ----------
        loads : Fleet, loads object or list of those
            The loads.
        power : array or DataFrame of shape (loads, periods)
            Each load's kW.
        on_infeasible : {"raise", "clip"}, default "raise"
            With "clip", a load may miss its limits, as a car that left early does. The power stays
            as it was recorded, `missed` lists those limits, and there is one warning.

        Returns
        -------
        Schedule
            With the states and costs that follow from the power.

        Raises
        ------
        InputError
            If a load misses a limit, unless that is allowed.

        Examples
        --------
        >>> car = dr.DeferrableLoads(dr.Horizon(2), energy=5, max_power=4, delay_cost=0.1)
        >>> dr.Schedule.of(car, [[4, 1]]).cost.round(2)
        array([0.35])
        """
        fleet = as_fleet(loads)
        check_choice("on_infeasible", on_infeasible, ("raise", "clip"))
        if is_labelled(power):
            power = by_load_and_period("power", power, fleet.ids, fleet.horizon)
        rows = as_finite("power", power)
        if rows.shape != (len(fleet), fleet.periods):
            raise InputError(
                f"power must have shape {(len(fleet), fleet.periods)}; got {rows.shape}"
            )
        schedule = cls(fleet, fleet.counts @ rows, fleet.counts @ rows, rows.copy)
        if on_infeasible == "clip":
            schedule._take_as_recorded(rows)
        try:
            _ = schedule.power
            schedule.total_cost = float(fleet.counts @ schedule.cost)
        except SolverError as error:
            raise InputError(str(error)) from None
        for message in schedule.waste_warning("the schedule"):
            warnings.warn(message, PyomoDRWarning, stacklevel=2)
        return schedule

    def _take_as_recorded(self, power: Floats) -> None:
        """Take some kW as the loads' `power` without its checks, and note the limits they miss."""
        if self.fleet.uncertain:
            raise InputError("a FirmFleet has no record of its own; give the loads that came")
        self.power, ids = power, self.fleet.split(np.fromiter(self.fleet.ids, object))
        for number, (member, names) in enumerate(ids):
            self._courses[number], missed = followed(member, names.tolist(), self._powers[number])
            self._missed += missed
        self.wasted = np.zeros(len(self.fleet))  # what an overfull store spills is listed as missed
        if self._missed:
            said = (f"{m.load!r} its {m.limit} by {m.amount:.4g} {m.unit}" for m in self._missed)
            message = f"some loads missed a limit, as Schedule.missed lists: {listing(said, 3)}"
            warnings.warn(message, PyomoDRWarning, stacklevel=3)

    @property
    def missed(self) -> pd.DataFrame:
        """A DataFrame of the limits that a record misses, after `of` with "clip".

        Each row has a `load`, a `limit`, the greatest `amount` by which it was missed, the `unit`,
        and the `period` of that. The limit "power" stands for any rating or on/off rule.
        """
        import pandas as pd

        return pd.DataFrame(self._missed, columns=Missed._fields)

    def __repr__(self) -> str:
        verdict = "request met" if self.met else f"{self.undeliverable_share:.2%} undeliverable"
        return f"<Schedule: {len(self.fleet):,} loads, {self.fleet.periods} periods, {verdict}>"

    @property
    def undeliverable(self) -> float:
        """The kW, summed over periods, that fall short or that are in excess, whichever is more.

        Power that only moves to another period is so counted once.
        """
        return float(max(self.shortfall.clip(min=0).sum(), -self.shortfall.clip(max=0).sum()))

    @property
    def undeliverable_share(self) -> float:
        """`undeliverable` as a share of all the power requested, or delivered if none was."""
        total = np.abs(self.requested).sum() or np.abs(self.delivered).sum()
        return float(self.undeliverable / total) if total else 0.0

    @cached_property
    def power(self) -> Floats:
        """Each load's net power, in kW. It is checked against the loads' limits as it is built."""
        power = self._build()
        error = np.abs(self._total(power) - self.delivered).max()
        if not error <= AUDIT * max(1.0, np.abs(self.delivered).max()):
            raise SolverError(f"the loads' schedules miss the fleet's profile by {error:g} kW")
        check_limits(self.fleet, power, self.members)
        for fault in self.too_few_served():
            raise SolverError(fault)
        power.flags.writeable = False
        return power

    @property
    def up(self) -> Floats:
        """Each load's share of the up reserve, in kW. It is checked as it is built."""
        return self._shares[0]

    @property
    def down(self) -> Floats:
        """Each load's share of the down reserve, in kW. It is checked as it is built."""
        return self._shares[1]

    @cached_property
    def _shares(self) -> Floats:
        zeros = np.broadcast_to(0.0, (2, *self.power.shape))
        if self.reserve is None:
            return zeros
        self.reserve.check(self.fleet)
        self.reserve.shares.flags.writeable = False
        return self.reserve.shares

    @property
    def coordinates(self) -> Coordinates:
        """The layout of the fleet's directions."""
        return Coordinates(self.fleet.periods, self.reserve is not None)

    @cached_property
    def members(self) -> Sequence[Loads]:
        """The fleet's members, within any further limits that their reserve sets."""
        return self.fleet.members if self.reserve is None else self.reserve.planned(self.fleet)

    def unchecked_power(self) -> Floats:
        """Return `power` without its checks, which a schedule of relaxed loads may fail."""
        return self._build()

    @cached_property
    def serving(self) -> list[list[Any]]:
        """For each firm fleet in the fleet, the names of the scenarios that can deliver its row."""
        parts = self.fleet.split(self.unchecked_power()) if self.fleet.uncertain else ()
        return [
            member.serving(rows[0]) for member, rows in parts if isinstance(member, UncertainLoad)
        ]

    @property
    def served(self) -> list[Any]:
        """The names of the scenarios that can deliver a FirmFleet's shift, in their order.

        In a fleet that holds several, each is a pair of the FirmFleet's id and the name.
        """
        if not self.fleet.uncertain:
            raise InputError(f"{self.fleet!r} holds no FirmFleet, and so no scenarios")
        if len(self.serving) == 1:
            return list(self.serving[0])
        ids = self.fleet.split(np.array(self.fleet.ids, dtype=object))
        firm = [names[0] for member, names in ids if member in self.fleet.uncertain]
        return [
            (id_, name) for id_, names in zip(firm, self.serving, strict=True) for name in names
        ]

    def too_few_served(self) -> Iterator[str]:
        """Yield a fault for each firm fleet whose row fewer scenarios serve than it needs."""
        for member, names in zip(self.fleet.uncertain, self.serving, strict=True):
            if len(names) < member.needed:
                yield f"only {len(names)} scenarios can deliver the shift of {member!r}"

    @cached_property
    def cost(self) -> Floats:
        """Each load's own cost over the horizon, in $."""
        return np.concatenate([self._cost_of(i) for i in range(len(self.fleet.members))])

    def replayed_cost(self) -> float:
        """Work out `total_cost` from each load's power, and the baseline of those not enrolled."""
        total = self.enrolled * float(self.fleet.counts @ self.cost)
        return total + (
            (1 - self.enrolled) * self.fleet.baseline_cost() if self.enrolled < 1 else 0
        )

    @cached_property
    def wasted(self) -> Floats:
        """The kWh that each load must lose by running both ways at once, to follow its power."""
        if not can_waste(self.members):
            return np.zeros(len(self.fleet))
        lost = []
        for number, (_, power) in enumerate(self.fleet.split(self.unchecked_power())):
            member = self.members[number]
            if member._can_waste and len(member) and not member._replays:
                lost.append(self._course_of(number, power).states["wasted"].sum(axis=1))
            else:
                lost.append(wasted_energy([member], [power]))
        return np.concatenate(lost)

    def waste_warning(self, name: str) -> Iterator[str]:
        """Yield a warning if the loads, which go by `name`, waste energy."""
        return waste_warning(name, self.wasted, self.enrolled * self.fleet.counts)

    @cached_property
    def state_of_charge(self) -> Floats:
        """Each store's energy at the end of each period, in kWh; NaN for other loads."""
        return self._gather("state_of_charge")

    @cached_property
    def temperature(self) -> Floats:
        """The air's °C in rooms and buildings at the end of each period; NaN for other loads."""
        return self._gather("temperature")

    @cached_property
    def mass_temperature(self) -> Floats:
        """The °C of each building's mass at the end of each period; NaN for other loads."""
        return self._gather("mass_temperature")

    @cached_property
    def cooling(self) -> Floats:
        """The kW of buildings' power that cools; the rest heats. NaN for other loads."""
        return self._gather("cooling")

    @cached_property
    def solar_used(self) -> Floats:
        """The kW of their solar that sites use or feed in; NaN for other loads."""
        return self._gather("solar_used")

    @cached_property
    def simultaneous(self) -> Floats:
        """The kW that lossy storage both charges and discharges, or a building heats and cools."""
        return self._gather("simultaneous", 0.0)

    def table(self, quantity: str = "power") -> pd.DataFrame:
        """Return one of the schedule's arrays with labels.

        Parameters
        ----------
        quantity : str, default "power"
            The array's name, such as "state_of_charge", "temperature" or "up".

        Returns
        -------
        DataFrame
            A row for each load that has the quantity, by its id, and a column for each period.

        Raises
        ------
        InputError
            If there is no such quantity.
        """
        import pandas as pd

        check_choice("quantity", quantity, QUANTITIES)
        periods = self.fleet.time.index()
        ids = pd.Index(self.fleet.ids, name="load", tupleize_cols=False)
        return pd.DataFrame(getattr(self, quantity), ids, periods).dropna()

    def settle(
        self,
        prices: ArrayLike,
        *,
        per: str = "kWh",
        up_price: ArrayLike | None = None,
        down_price: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return what each load pays and gains over the horizon, against its baseline.

        At the solution's own prices no load loses, but for the solution's gap and for loads with
        on/off rules.

        Parameters
        ----------
        prices : float or array of shape (periods,)
            The price of energy, in $.
        per : {"kWh", "MWh"}, default "kWh"
            The energy that the prices are for.
        up_price, down_price : float or array of shape (periods,), optional
            The $ for each kW of reserve and hour, or for each MW if `per` is "MWh".

        Returns
        -------
        DataFrame
            A row for each load id, in $. `baseline_bill` and `bill` are for its energy at the
            baseline and now, and `baseline_cost` and `cost` are its own cost in those two cases.
            `gain` is by how much their sum has fallen, plus any `reserve_pay`.

        Raises
        ------
        InputError
            If the prices have the wrong shape, or are not finite.

        Examples
        --------
        >>> car = dr.Fleet(dr.DeferrableLoads(dr.Horizon(2), energy=4, max_power=4))
        >>> car.respond([0.3, 0.1]).settle([0.3, 0.1]).gain.round(2).tolist()
        [0.8]
        """
        paid = {"up_price": up_price, "down_price": down_price}
        held = {
            name: (price, self._shares[i])
            for i, (name, price) in enumerate(paid.items())
            if price is not None
        }
        return settlement(self.fleet, self.power, self.cost, prices, per, held)

    def to_csv(self, folder: PathLike) -> None:
        """Write `<quantity>.csv` for each quantity that some load has, and any `cost.csv`.

        These replace an earlier export in the folder, which stays whole if writing fails.

        Parameters
        ----------
        folder : str or Path
            The folder, which is made if it does not exist.

        Raises
        ------
        InputError
            If a file cannot be written.
        """
        no_columns = self.table().iloc[:, :0]
        tables = {name: self.table(name) if self._has(name) else no_columns for name in QUANTITIES}
        tables["cost"] = no_columns.assign(cost=self.cost) if self.fleet.priced else no_columns
        export(folder, tables)

    def part(self, loads: LoadsLike) -> Schedule:
        """Return the schedule of some of the fleet's members, or of loads behind its meters.

        Parameters
        ----------
        loads : loads object, Fleet or list of those
            The objects. After rolling, those that the fleet was first made of still name their
            loads.

        Returns
        -------
        Schedule
            Their rows. Its sums go by those loads' own `count`, as if all were enrolled.

        Raises
        ------
        InputError
            If an object is not in the fleet, or is in it more than once.

        Examples
        --------
        >>> hours = dr.Horizon(2)
        >>> car = dr.DeferrableLoads(hours, energy=6, max_power=7)
        >>> home = dr.Sites(hours, loads=[car], demand=1, max_import=5)
        >>> dr.Fleet(home).respond([0.1, 0.3]).part(car).power
        array([[4., 2.]])
        """
        found = [find_part(self.fleet, member, self._whole) for member in as_fleet(loads).members]
        power = np.vstack([piece.power for piece in found])
        fleet = Fleet([piece.loads for piece in found])
        part = Schedule(fleet, fleet.counts @ power, fleet.counts @ power, power.copy)
        part._courses = {
            i: piece.course for i, piece in enumerate(found) if piece.course is not None
        }
        power.flags.writeable, part.power = False, power  # which has been checked
        part._shares = np.concatenate([piece.shares for piece in found], axis=1)
        part.total_cost = float(fleet.counts @ part.cost)
        return part

    def value(self, load: PyomoLoad, variable: Any) -> Any:
        """Return what a variable or an expression of a PyomoLoad's block is in this schedule.

        Where the load's power leaves its variables a choice, they take the cheapest values.

        Parameters
        ----------
        load : PyomoLoad
            The load, as a member of the fleet or of a site.
        variable : variable, expression or list of those
            What to evaluate. It may be indexed.

        Returns
        -------
        float, Series or array
            A Series for an indexed component, and an array for a list.

        Raises
        ------
        InputError
            If the load is not in the fleet, or does not use the variable.
        """
        check_type("load", load, PyomoLoad, "a PyomoLoad")
        values = self.part(load).course(0).states["variables"].ravel()
        return evaluate(variable, load.name, load._token, values)

    def course(self, number: int) -> Course:
        """Return the states and costs of the fleet's member with this number."""
        return self._course_of(number, self._powers[number])

    def _course_of(self, number: int, power: Floats) -> Course:
        """Return a member's course at its scheduled power. It is kept, since it may take LPs."""
        if number not in self._courses:
            self._courses[number] = self.members[number]._course(power)
        return self._courses[number]

    def _keeps_limits_of(self, number: int, loads: Loads) -> bool:
        """Tell whether a member's schedule was checked against these loads, or their window."""
        member = self.fleet.members[number]
        return not self._missed and (member is loads or getattr(member, "_whole", None) is loads)

    @cached_property
    def _powers(self) -> list[Floats]:
        return [rows for _, rows in self.fleet.split(self.power)]

    def _whole(self, number: int) -> Part:
        member, start = self.members[number], sum(map(len, self.members[:number]))
        course = self.course(number) if member._inside() else self._courses.get(number)
        return Part(
            member, self._powers[number], self._shares[:, start : start + len(member)], course
        )

    def _total(self, power: Floats) -> Floats:
        """Return the fleet's kW, if its enrolled loads have this power."""
        total = self.enrolled * (self.fleet.counts @ power)
        return total if self.enrolled == 1 else total + (1 - self.enrolled) * self.fleet.baseline()

    def _cost_of(self, number: int) -> Floats:
        member = self.members[number]
        if not member._priced:
            return np.zeros(len(member))
        if member._replays and number not in self._courses:  # which spares working out its states
            return member.costs(self._powers[number])
        return self.course(number).cost

    def _has(self, quantity: str) -> bool:
        if quantity in ("up", "down"):
            return bool(self._shares.any())
        members = range(len(self.fleet.members))
        return quantity in ALWAYS or any(quantity in self.course(i).states for i in members)

    def _gather(self, name: str, otherwise: float = np.nan) -> Floats:
        values = np.full(self.power.shape, otherwise)
        for number, (_, rows) in enumerate(self.fleet.split(values)):
            rows[:] = self.course(number).states.get(name, otherwise)
        return values
