"""A feasible schedule for every load of a fleet."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints, as_finite
from pyomo_dr.errors import InputError, SolverError, check_choice
from pyomo_dr.exports import export
from pyomo_dr.files import PathLike
from pyomo_dr.fleet.fleet import Fleet, LoadsLike, as_fleet, oracle_of
from pyomo_dr.fleet.layout import Layout
from pyomo_dr.fleet.runners import Threads
from pyomo_dr.fleet.shards import ChainShard, LpShard
from pyomo_dr.fleet.uncertain import UncertainLoad
from pyomo_dr.labels import by_load_and_period, is_labelled
from pyomo_dr.limits import AUDIT
from pyomo_dr.problem.settlement import settlement

if TYPE_CHECKING:
    import pandas as pd

QUANTITIES = ("power", "state_of_charge", "temperature", "simultaneous")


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
        self.total_cost = 0.0
        self.shortfall = requested - delivered
        self._build = build

    @classmethod
    def of(cls, loads: LoadsLike, power: ArrayLike) -> Schedule:
        """Check each load's kW from anywhere, (loads, periods), and give its states and costs."""
        fleet = as_fleet(loads)
        if is_labelled(power):
            power = by_load_and_period("power", power, fleet.ids, fleet.horizon)
        rows = as_finite("power", power)
        if rows.shape != (len(fleet), fleet.periods):
            raise InputError(
                f"power must have shape {(len(fleet), fleet.periods)}; got {rows.shape}"
            )
        schedule = cls(fleet, rows.sum(axis=0), rows.sum(axis=0), rows.copy)
        try:
            schedule.total_cost = float(schedule.cost.sum())
        except SolverError as error:
            raise InputError(str(error)) from None
        return schedule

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
        error = np.abs(power.sum(axis=0) - self.delivered).max()
        if not error <= AUDIT * max(1.0, np.abs(self.delivered).max()):
            raise SolverError(f"the loads' schedules miss the fleet's profile by {error:g} kW")
        _check_limits(self.fleet, power)
        for fault in self.too_few_served():
            raise SolverError(fault)
        power.flags.writeable = False
        return power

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
        return self.fleet.costs(self.power)

    @cached_property
    def state_of_charge(self) -> Floats:
        """Storage's energy at the end of each period, in kWh; NaN for other loads."""
        return self._gather("state_of_charge", np.nan)

    @cached_property
    def temperature(self) -> Floats:
        """Rooms' temperature at the end of each period, in °C; NaN for other loads."""
        return self._gather("temperature", np.nan)

    @cached_property
    def simultaneous(self) -> Floats:
        """The kW that lossy storage both charges and discharges, as netting would overfill it."""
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

    def settle(self, prices: ArrayLike, *, per: str = "kWh") -> pd.DataFrame:
        """Return what each load pays and gains over the horizon, in $, with a row for each id.

        `prices` is a number or one value a period, in $ `per` "kWh" or "MWh". The columns are
        `baseline_bill` and `bill`, for its energy when left alone and now; `baseline_cost` and
        `cost`, its own cost in the same two cases; and `gain`, by which their sum has fallen.

        At `Solution.prices` no convex load loses, but for the solution's gap.
        """
        return settlement(self.fleet, self.power, self.cost, prices, per)

    def to_csv(self, folder: PathLike) -> None:
        """Write `<quantity>.csv` for each quantity that some load has, and any `cost.csv`.

        These replace an earlier export in the folder, which stays whole if writing fails.
        """
        tables = {quantity: self.table(quantity) for quantity in QUANTITIES}
        no_columns = tables["power"].iloc[:, :0]
        tables["cost"] = no_columns.assign(cost=self.cost) if self.fleet.priced else no_columns
        export(folder, tables)

    @cached_property
    def _states(self) -> list[dict[str, Floats]]:
        return [member.states(own) for member, own in self.fleet.split(self.power)]

    def _gather(self, name: str, otherwise: float) -> Floats:
        values = np.full(self.power.shape, otherwise)
        for (_, own), states in zip(self.fleet.split(values), self._states, strict=True):
            own[:] = states.get(name, otherwise)
        return values


def _check_limits(fleet: Fleet, power: Floats) -> None:
    layout = oracle_of(fleet).layout
    copies = np.flatnonzero(layout.counts == 0)
    if (power[copies] != power[layout.twins[copies]]).any():  # then one cannot stand for all
        layout = Layout(fleet.members, merge=False)
    shards: list[ChainShard | LpShard] = [*layout.chains.shards, *layout.lps.shards]
    positions = [*layout.chains.positions, *layout.lps.positions]
    checks = [partial(_first_fault, at, power) for at in positions]
    for fault in chain(Threads(shards, "checking").ask_each(checks), _broken_rules(fleet, power)):
        if fault is not None:
            load, period, miss = fault
            raise SolverError(
                f"the schedule of load {fleet.ids[load]!r} breaks its limits by {miss:.3g} kW in "
                f"period {period}"
            )


def _broken_rules(fleet: Fleet, power: Floats) -> Iterator[tuple[int, int, float]]:
    start = 0
    for member, own in fleet.split(power):
        if not member.convex:
            misses = member.forbidden(own)
            room = 10 * AUDIT * np.maximum(np.abs(own).max(axis=1, keepdims=True), 0.1)
            yield from (
                (start + i, t, misses[i, t]) for i, t in np.argwhere(misses > room).tolist()
            )
        start += len(member)


def _first_fault(
    positions: Ints, power: Floats, shard: ChainShard | LpShard
) -> tuple[int, int, float] | None:
    misses = shard.misses(power[positions])
    room = 10 * AUDIT * np.maximum(shard.peaks, 0.1)[:, None]
    for i, t in np.argwhere(~(misses <= room)):
        return int(positions[i]), int(t), float(misses[i, t])
    return None
