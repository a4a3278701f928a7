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
    """The inequality `a @ profile <= b`, in kW, which every deliverable profile meets."""

    a: Floats
    b: float


class Schedule:
    """What a fleet delivers of a requested profile, and each load's part in it.

    `requested`, `delivered` and their difference `shortfall` are one value a period, in kW. `met`
    tells whether that is only rounding. If not, `cut` is a Cut that the request breaks; it is
    None if the request is met, or if the search stopped, with a warning, before it had proof. The
    (loads, periods) arrays are in the fleet's order, and are built on first use. `total_cost` is
    the loads' own cost in all, in $, known without those arrays.

    The arrays are those of one load each, whatever its `count`, and of one that is enrolled. The
    sums are of the whole fleet, of which only the share `enrolled` leaves its baseline.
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
        """For a record, each `load` and `limit` that it missed, with the most by which it did.

        That is the `amount`, in its `unit`, and in which `period`. The limit "power" stands for any
        rating or on/off rule.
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
        """`undeliverable` over `sum(|requested|)`, or over that of `delivered` if it is 0."""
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
        """Likewise, its share of the down reserve."""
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
            member.serving(own[0]) for member, own in parts if isinstance(member, UncertainLoad)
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
        firm = [own[0] for member, own in ids if member in self.fleet.uncertain]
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
        """Storage's energy at the end of each period, in kWh; NaN for other loads."""
        return self._gather("state_of_charge")

    @cached_property
    def temperature(self) -> Floats:
        """The air's °C in rooms and buildings at the end of each period; NaN for other loads."""
        return self._gather("temperature")

    @cached_property
    def mass_temperature(self) -> Floats:
        """Likewise, that of buildings' mass."""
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
        """Return one of the arrays with a row for each load id, and a column for each period.

        Loads that lack the quantity are left out.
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
        """Return what each load pays and gains over the horizon, in $, with a row for each id.

        `prices` is a number or one value a period, in $ `per` "kWh" or "MWh". The columns are
        `baseline_bill` and `bill`, for its energy when left alone and now; `baseline_cost` and
        `cost`, its own cost in the same two cases; and `gain`, by which their sum has fallen.

        `up_price` and `down_price` are paid for each kW (or MW) of reserve and hour. With either,
        there is a column `reserve_pay`, which is part of the gain.

        At the solution's own prices no convex load loses, but for the solution's gap.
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
        """
        no_columns = self.table().iloc[:, :0]
        tables = {name: self.table(name) if self._has(name) else no_columns for name in QUANTITIES}
        tables["cost"] = no_columns.assign(cost=self.cost) if self.fleet.priced else no_columns
        export(folder, tables)

    def part(self, loads: LoadsLike) -> Schedule:
        """Return the schedule of some members of the fleet, or of its sites.

        After rolling, the objects that the fleet was first made of still name their loads. The
        part's sums go by those loads' own `count`, as if all were enrolled.
        """
        found = [find_part(self.fleet, member, self._whole) for member in as_fleet(loads).members]
        power = np.vstack([own.power for own in found])
        fleet = Fleet([own.loads for own in found])
        part = Schedule(fleet, fleet.counts @ power, fleet.counts @ power, power.copy)
        part._courses = {i: own.course for i, own in enumerate(found) if own.course is not None}
        power.flags.writeable, part.power = False, power  # which has been checked
        part._shares = np.concatenate([own.shares for own in found], axis=1)
        part.total_cost = float(fleet.counts @ part.cost)
        return part

    def value(self, load: PyomoLoad, variable: Any) -> Any:
        """Return a variable or an expression of the block of a PyomoLoad, in this schedule.

        An indexed one gives a Series, and a list gives an array. Where the load's power leaves its
        variables a choice, they take the cheapest values.
        """
        check_type("load", load, PyomoLoad, "a PyomoLoad")
        values = self.part(load).course(0).states["variables"].ravel()
        return evaluate(variable, load.name, load._token, values)

    def course(self, number: int) -> Course:
        """Return what one member of the fleet does inside."""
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
        return [own for _, own in self.fleet.split(self.power)]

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
        for number, (_, own) in enumerate(self.fleet.split(values)):
            own[:] = self.course(number).states.get(name, otherwise)
        return values
