"""The DemandResponse block."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sized
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import IndexedVar

from pyomo_dr.arrays import Floats, as_finite, as_flag, as_profile
from pyomo_dr.bids.outer import aggregate
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.fleet import Fleet, as_fleet
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.geometry.hull import VertexHull
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.geometry.virtual_batteries import VirtualBatteries
from pyomo_dr.labels import by_period, check_stamps
from pyomo_dr.loads.reserve import Calls
from pyomo_dr.lp.program import indexed_rows
from pyomo_dr.modeling.deferred import DeferredRows
from pyomo_dr.modeling.device_level import define_devices
from pyomo_dr.modeling.enrolment import baseline_profile, check_share, share_variable
from pyomo_dr.modeling.inner_bids import COMPONENTS, define_batteries, define_hull
from pyomo_dr.modeling.reserve import calls_on
from pyomo_dr.modeling.rows import inequalities, outer_rows

KILOWATTS = {"kW": 1.0, "MW": 1e3, "GW": 1e6}
TOTALS = ("total", "total_cost", "total_up", "total_down")
INNER = {"limits", "tight", "device", *COMPONENTS, *TOTALS}  # components for loads or a bid


class DemandResponseData(BlockData):
    """One fleet's block: a `DemandResponse` without index sets, or one member of an indexed one."""

    fleet: Fleet | None
    chosen_rows: Polytope | None = None  # the bid, if the user chose its rows
    calls: Calls | None = None  # if it holds reserve
    _share: tuple[Any, ...] = ()  # the enrolled share; without the tuple, Pyomo would adopt it

    def build(
        self,
        *index: Any,
        loads: Any = None,
        time: Any = None,
        unit: str = "MW",
        rows: str | ArrayLike = "shared",
        device_level: bool = False,
        prices: Any = None,
        per: str = "kWh",
        reserve_hours: Any = None,
        enrolled: Any = None,
    ) -> None:
        """Construct the block. Pyomo calls this."""
        check_choice(f"{self.name}: unit", unit, KILOWATTS)
        self.unit = unit
        index = index if self.parent_component().is_indexed() else ()
        loads, prices = (
            self._for_index("loads", loads, index),
            self._for_index("prices", prices, index),
        )
        if loads is None:
            raise InputError(f"{self.name}: loads= is required")
        self.fleet = None if isinstance(loads, Bid) else as_fleet(loads)
        periods = loads.dim if self.fleet is None else self.fleet.periods
        self.power = pyo.Var(self._checked_time(self._for_index("time", time, index), periods))
        flexible = loads if self.fleet is None else self.fleet
        check_stamps(f"{self.name}: time", list(self.power), flexible.horizon)
        self.priced = flexible.priced
        self.cost = pyo.Var() if self.priced else pyo.Expression(expr=0.0)
        self.cuts, self.tight = pyo.ConstraintList(), pyo.ConstraintList()
        if (hours := self._for_index("reserve_hours", reserve_hours, index)) is not None:
            self.calls = calls_on(self.name, self.fleet, hours)
            self.up, self.down = (
                pyo.Var(self.power.index_set(), bounds=(0, None)) for _ in range(2)
            )
        if (share := self._for_index("enrolled", enrolled, index)) is not None:
            self._share = (share_variable(self, self.fleet, share),)
        names = ("power", "cost", "up", "down") if self.calls else ("power", "cost")
        self._as_built = self.fleet, self.unit, {name: self.component(name) for name in names}
        self.device_level = (
            as_flag(f"{self.name}: device_level", device_level) and self.fleet is not None
        )
        default_rows = isinstance(rows, str) and rows == "shared" and prices is None
        if self.fleet is None:
            if not default_rows:
                raise InputError(
                    f"{self.name}: rows= and prices= need loads; a bid has its rows already"
                )
            self.bid = loads
            if isinstance(loads, VertexHull):
                return define_hull(self, loads)
            if isinstance(loads, VirtualBatteries):
                return define_batteries(self, loads)
            loads.check(f"{self.name}: the polytope")
        elif device_level:
            return define_devices(self)
        elif not default_rows:
            self.bid = self.chosen_rows = aggregate(self.fleet, rows=rows, prices=prices, per=per)
        self.limits = DeferredRows(partial(outer_rows, self, self.coordinates()))

    @cached_property
    def bid(self) -> Bid | None:
        """The set of profiles that a plain solver sees, or None for a block at device level."""
        return None if self.device_level else aggregate(self.loads)

    @property
    def loads(self) -> Fleet:
        """The fleet of a block that was not made from a bid."""
        assert self.fleet is not None
        return self.fleet

    @property
    def deliverable(self) -> bool:
        """Whether real loads can follow all that the block allows. No bare Polytope counts."""
        if self.fleet is not None:
            return self.fleet.deliverable
        return self.bid is not None and not isinstance(self.bid, Polytope) and self.bid.deliverable

    @property
    def kilowatts(self) -> float:
        """The kW in one unit of `power`."""
        return KILOWATTS[self.unit]

    @property
    def layout(self) -> Coordinates:
        """The layout of the block's profiles."""
        return Coordinates(len(self.power), self.calls is not None)

    @property
    def enrolled(self) -> Any:
        """The variable of the enrolled share, or None if all the loads respond."""
        return self._share[0] if self._share else None

    @property
    def baseline(self) -> Floats:
        """The loads' baseline as a whole profile, with its cost and no reserve."""
        return baseline_profile(self.loads, self.layout)

    @property
    def has_rows(self) -> bool:
        """Whether `limits` exists, and something has looked at it."""
        limits = self.component("limits")
        return isinstance(limits, DeferredRows) and limits.is_built

    @property
    def aggregated(self) -> bool:
        """Whether the block has loads that its own rows only enclose."""
        return self.fleet is not None and not self.device_level

    def outer_components(self) -> list[Any]:
        """Return the constraints that follow from an aggregated block's loads."""
        limits = self.component("limits")
        return [self.tight, *([limits] if isinstance(limits, DeferredRows) else [])]

    def edited_rows(self) -> list[Any]:
        """Return the active rows of `limits` that the user has changed or added."""
        return [row for row in self.limits.edited() if row.active] if self.has_rows else []

    def made(self, part: Any) -> bool:
        """Tell whether a constraint or variable is one that the block made for its loads or bid."""
        component = part.parent_component()
        while component is not None and (parent := component.parent_block()) is not self:
            component = None if parent is None else parent.parent_component()
        return component is not None and component.local_name in INNER

    def formulate_loads(self, scratch: BlockData) -> None:
        """Write each load on an empty block, and tie this block's variables to their sums."""
        options = {"reserve_hours": self.calls and self.calls.hours, "enrolled": self.enrolled}
        with warnings.catch_warnings(action="ignore", category=PyomoDRWarning):  # given once
            scratch.loads = self.parent_component().another(
                loads=self.loads, unit=self.unit, device_level=True, **options
            )
        pairs = zip(self.coordinates(), scratch.loads.coordinates(), strict=True)
        scratch.same = indexed_rows({i: ours == its for i, (ours, its) in enumerate(pairs)})

    def check_intact(self) -> None:
        """Refuse a block whose `power` may no longer be its loads' power in its `unit`."""
        if self.enrolled is not None:
            check_share(self.name, self.enrolled)
        fleet, unit, components = self._as_built
        if self.fleet is not fleet or self.unit != unit:
            cause = "its fleet or unit was reassigned; make a new block"
        elif any(self.component(name) is not built for name, built in components.items()):
            cause = f"its {' or '.join(components)} was renamed or replaced"
        elif self.device_level and self.component("device") is None:
            cause = "its devices were renamed or removed"
        elif fleet is not None and self.has_rows and len(self.limits.edited()) >= len(self.limits):
            cause = "all its rows were rewritten, as by a transformation; solve the original"
        else:
            return
        raise InputError(f"{self.name} was changed after it was built: {cause}")

    def coordinates(self) -> list[Any]:
        """Return the variables of the power, and then those of any cost and any reserve."""
        return [*self.power.values(), *([self.cost] if self.priced else []), *self.reserves()]

    def reserves(self) -> list[Any]:
        """Return the variables of up and then of down reserve, if there are any."""
        return [*self.up.values(), *self.down.values()] if self.calls else []

    def units(self) -> Floats:
        """Return the kW or $ in a unit of each entry of a profile, or 0 if it has no variable."""
        return self.layout.vector(self.kilowatts, float(self.priced), self.kilowatts)

    def profile(self) -> Floats:
        """Return the block's power in the solution that the model holds.

        Returns
        -------
        array of shape (periods,)
            The power in kW, whatever the block's unit, as `disaggregate` takes it.

        Raises
        ------
        InputError
            If the model has not been solved.
        """
        values = [variable.value for variable in self.power.values()]
        if None in values:
            raise InputError(f"{self.name}.power has no values yet: solve the model first")
        return np.array(values, dtype=float) * self.kilowatts

    def add_cut(self, cut: tuple[ArrayLike, float]) -> Any:
        """Add a row that rules out a profile which the loads cannot deliver.

        Parameters
        ----------
        cut : Cut or pair
            The row `a @ profile <= b` for a profile in kW, such as `Schedule.cut`.

        Returns
        -------
        Constraint
            The new row, which is in `cuts`.

        Raises
        ------
        InputError
            If `a` has not one value a period, or `b` is not one number.
        """
        if not isinstance(cut, tuple | list) or len(cut) != 2:
            raise InputError(f"{self.name}: a cut is a pair (a, b); got {cut!r:.40}")
        flexible: Any = self.bid if self.fleet is None else self.fleet
        horizon = flexible.horizon
        a = as_profile("the cut's a", by_period("the cut's a", cut[0], horizon), len(self.power))
        b = as_finite("the cut's b", cut[1])
        if b.shape:
            raise InputError(f"{self.name}: the cut's b must be one number; got shape {b.shape}")
        return self.cuts.add(inequalities(self, self.layout.rows(a[None]), b[None])[0])

    def add_tight_row(self, direction: Floats, most: float) -> None:
        """Add `direction @ profile <= most` to the rows `tight`, for a profile in kW and $."""
        self.tight.add(inequalities(self, direction[None], np.array([most]))[0])

    def _for_index(self, name: str, given: Any, index: tuple[Any, ...]) -> Any:
        """Return an argument's value for this block's index, from a dict, a rule or one for all."""
        if index and isinstance(given, Mapping | IndexedVar):
            key = index[0] if len(index) == 1 else index
            if key not in given:
                raise InputError(f"{self.name}: {name} has no entry for the index {key!r}")
            return given[key]
        is_rule = callable(given) and not hasattr(given, "parent_component")
        return given(self.parent_block(), *index) if is_rule else given

    def _checked_time(self, time: Any, periods: int) -> Any:
        if time is None:
            return range(periods)
        if hasattr(time, "isordered"):
            if not time.isordered():
                raise InputError(f"{self.name}: time must be ordered, and {time.name} is not")
        elif isinstance(time, set | frozenset | str) or not isinstance(time, Sized):
            raise InputError(
                f"{self.name}: time must be an ordered set or a list; got {time!r:.40}"
            )
        else:
            time = list(time)  # type: ignore[call-overload]
            for member in (member for member in time if not isinstance(member, Hashable)):
                raise InputError(f"{self.name}: {member!r:.40} cannot be a member of time")
            if len(set(time)) < len(time):
                raise InputError(f"{self.name}: time holds a member twice")
        if len(time) != periods:
            raise InputError(
                f"{self.name}: time has {len(time)} members, but the loads have {periods} periods"
            )
        return time

    def define_total(self, totals: list[Any], scale: float) -> None:
        """Add the rows `scale * power == totals`."""
        pairs = zip(self.power.items(), totals, strict=True)
        rows = {t: float(scale) * power == total for (t, power), total in pairs}
        self.total = pyo.Constraint(self.power.index_set(), rule=rows)


def demand_response_blocks(model: BlockData) -> list[DemandResponseData]:
    """Return a model's active DemandResponse blocks."""
    return [b for b in model.block_data_objects(active=True) if isinstance(b, DemandResponseData)]
