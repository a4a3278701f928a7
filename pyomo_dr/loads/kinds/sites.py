"""Homes and other sites: several loads, a fixed demand and solar, behind one meter and fuse."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InputError
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.loads.array_loads import ArrayLoads
from pyomo_dr.loads.base import BaselineGuess, Loads
from pyomo_dr.loads.bid_rows import BidRows
from pyomo_dr.loads.course import WHOLE_POWER, Course, Formulation, States
from pyomo_dr.loads.dynamic_loads import DynamicLoads
from pyomo_dr.loads.dynamics.data import Dynamics, Gives, Input, Row, State, at_least, at_most
from pyomo_dr.loads.dynamics.equations import METER, Formulator, distance
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.kinds import site_rules
from pyomo_dr.loads.kinds.placement import Member, Placement, site_twins
from pyomo_dr.loads.parameters import FINITE, LIMIT, NONNEGATIVE, Option, Parameter, timed
from pyomo_dr.loads.slack import Miss, Slack
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear

PEAK = "peak"
SPILLING = 0.5  # the effort of leaving a kW of solar unused, where moving a load by a kW takes 1


class Sites(DynamicLoads):
    """Homes, depots and other sites: several loads, a demand and solar behind one meter.

    A site is one load, whose power is `demand + its loads - the solar used`. It pays its loads'
    costs, its own tariff and any charge on its peak. Its members may have on/off rules, and its
    meter gets one wherever drawing and feeding in at once would pay.

    Left alone, the loads keep their baselines as nearly as the fuse allows, and all the solar that
    fits is used. Clipping eases the loads, and raises `max_import` or `max_export` only as far as
    that is not enough.

    Examples
    --------
    >>> cars = dr.DeferrableLoads(dr.Horizon(3), energy=[6, 4], max_power=7)
    >>> yard = dr.Sites(dr.Horizon(3), loads=[cars], site=[["yard", "yard"]], max_import=5)
    >>> dr.Fleet(yard).baseline().round(6)
    array([5., 5., 0.])
    """

    PARAMETERS = (
        Option(
            "loads",
            "list of loads objects",
            "The members. Unless `site` is given, load `i` of each is at site `i`.",
            (),
        ),
        Option(
            "site",
            "list of lists",
            "For each member, the id of the site of each of its loads.",
            None,
        ),
        timed("demand", "kW", FINITE, "The power that the site takes beside its members.", 0.0),
        timed("solar", "kW", NONNEGATIVE, "The most power that the site's panels can give.", 0.0),
        timed(
            "max_import", "kW", LIMIT, "The most power that the site may draw: its fuse.", np.inf
        ),
        timed("max_export", "kW", LIMIT, "The most power that the site may feed in.", np.inf),
        timed("import_cost", "$/kWh", FINITE, "The cost of the energy that the site draws.", 0.0),
        timed(
            "export_cost", "$/kWh", FINITE, "The cost of feeding in; a payment if negative.", 0.0
        ),
        Parameter(
            "peak_cost",
            "$/kW",
            NONNEGATIVE,
            "The cost of each kW by which the greatest import exceeds `peak_so_far`.",
            0.0,
        ),
        Parameter(
            "peak_so_far", "kW", NONNEGATIVE, "The greatest import that is paid for already.", 0.0
        ),
    )
    _noun = "site"
    _members: list[Member]

    def __init__(self, horizon: Horizon, **arguments: Any) -> None:
        check_horizon("Sites", horizon)
        self._placement = Placement(horizon, arguments.get("loads", ()), arguments.get("site"))
        ids, named = self._placement.ids(arguments)
        super().__init__(horizon, **arguments | {"ids": ids})
        self._named = named

    def dynamics(self) -> Dynamics:
        """Describe the meter. The members' own dynamics stand beside it."""
        given = self.arguments
        ranges = [(part, *part.loads._power_range()) for part in self._members]
        least = sum(
            (part.summed(low.min(axis=1), len(self))[:, None] for part, low, _ in ranges),
            given.demand,
        )
        most = sum(
            (part.summed(high.max(axis=1), len(self))[:, None] for part, _, high in ranges),
            given.demand,
        )
        fuses = [
            (at_most(getattr(given, name), name, Gives.HARDWARE),)
            for name in ("max_import", "max_export")
        ]
        inputs = (
            Input("imported", most.clip(min=0.0), cost=given.import_cost, limits=fuses[0]),
            Input(
                "exported",
                (given.solar - least).clip(min=0.0),
                share=-1,
                cost=given.export_cost,
                limits=fuses[1],
            ),
            Input("solar_used", given.solar, share=0),
        )
        balance = (
            at_least(given.demand, gives=Gives.NEVER),
            at_most(given.demand, gives=Gives.NEVER),
        )
        meter = Row(METER, "kW", balance, {"imported": 1.0, "exported": -1.0, "solar_used": 1.0})
        plain = Dynamics(inputs, rows=(meter,), weakness="it cannot keep its fuse")
        if not given.peak_cost.any():
            return plain
        peak = State(
            PEAK,
            "kW",
            decay={PEAK: 1.0},
            gains={"peak_rise": 1.0},
            initial=given.peak_so_far,
            argument="peak_so_far",
            worth=-given.peak_cost,
        )
        rise = Input("peak_rise", inputs[0].most.max(axis=1, keepdims=True), share=0)
        below = Row(
            "below_peak",
            "kW",
            (at_most(0.0, gives=Gives.NEVER),),
            {"imported": 1.0},
            after={PEAK: -1.0},
        )
        return replace(plain, inputs=(*inputs, rise), states=(peak,), rows=(meter, below))

    @property
    def loads(self) -> tuple[Loads, ...]:
        """The sites' members, as a tuple of loads objects, without the loads of dropped sites."""
        return tuple(self._inside().values())

    def _prepare(self) -> None:
        self._members = vars(self).pop("_placement").parts(self.ids)
        super()._prepare()

    def _inside(self) -> dict[int, Loads]:
        return {part.number: part.shown(self.periods) for part in self._members}

    def _keep(self, which: Ints) -> None:
        places = np.full(len(self), -1)
        places[which] = np.arange(len(which))
        self._members = [left for part in self._members for left in part.at(places)]
        super()._keep(which)

    def _summed(self, by_part: list[Floats]) -> Any:
        """Add up by site some arrays: one for each member, with a row for each of its loads."""
        return sum(
            p.summed(by_load, len(self)) for p, by_load in zip(self._members, by_part, strict=True)
        )

    # Questions, which the meter and the members answer together

    def _formulate(self, equations: Equations, slack: Slack | None = None) -> Formulation:
        """Add each member's constraints to `equations`, then those of the meter that sums them."""
        count, shape = len(self), (len(self), self._dynamics.horizon.periods)
        views = [equations.within(f"loads{p.number}_", p.sites) for p in self._members]
        inner = [
            (part, part.loads._formulate(view, slack and slack.within(part.number)))
            for part, view in zip(self._members, views, strict=True)
        ]
        nothing = Linear.of(np.zeros(shape).ravel())
        behind = sum((part.gathered(member.whole_power, count) for part, member in inner), nothing)
        formulator = Formulator(self._dynamics, equations, slack, behind)
        meter = formulator.result()
        if slack is None:  # or a fuse that gives way would have to move this row too
            site_rules.add_meter_rule(formulator, whole=False)

        def add_rules() -> None:
            site_rules.add_meter_rule(formulator, whole=True)
            for _, member in inner:
                member.add_rules()

        def parts(values: Floats) -> dict[int, tuple[Ints, Course]]:
            courses = {
                part.number: (part.positions, member.course(values)) for part, member in inner
            }
            for part, member in (pair for pair in inner if not pair[0].loads._convex):
                whole = member.whole_power.value(values).reshape(len(part.sites), 1, -1)
                courses[part.number][1].states[WHOLE_POWER] = whole
            return courses

        def states(values: Floats) -> States:
            found, of_parts = (
                meter.states(values),
                [(part, member.states(values)) for part, member in inner],
            )
            for name in ("simultaneous", "wasted"):
                sums = (
                    part.summed(of_member[name], count)
                    for part, of_member in of_parts
                    if name in of_member
                )
                found[name] = sum(sums, np.zeros(shape))
            if PEAK in found:  # the LP may raise it sooner than it must
                drawn = np.maximum(found["imported"] - found["exported"], self.peak_so_far[:, None])
                found[PEAK] = np.maximum.accumulate(drawn, axis=1)
            return found

        @cache
        def off_baseline(tail: int) -> Linear:
            pairs, horizon = zip(views, inner, strict=True), self._dynamics.horizon
            return Linear.joined(
                [
                    distance(v, horizon, member.whole_power, p.power, tail)
                    for v, (p, member) in pairs
                ]
            )

        def effort() -> Linear:
            spilt = formulator.flows["solar_used"] * (-SPILLING * formulator.hours)
            # A tail only has to be feasible, unless it must keep on/off rules as baselines do.
            moved = off_baseline(self._dynamics.tail if self._convex else 0)
            return Linear.joined([spilt, moved, *(member.effort() for _, member in inner)])

        cost = sum((part.gathered(member.cost, count) for part, member in inner), meter.cost)
        preferences: Any = {
            "off_baseline": partial(off_baseline, 0),
            "effort": effort,
            "add_rules": add_rules,
        }
        return replace(meter, cost=cost, states=states, parts=parts, **preferences)

    def _guess_baseline(self) -> BaselineGuess:
        given, shown = self.arguments, [part.power[:, : self.periods] for part in self._members]
        used = np.broadcast_to(given.demand + self._summed(shown), (len(self), self.periods))
        power = np.maximum(used - given.solar, np.minimum(used, -given.max_export))
        within = power.clip(-given.max_export, given.max_import)
        bill = (
            np.where(power > 0, given.import_cost, -given.export_cost) * power
        ) @ self.horizon.steps
        bill = bill + self.peak_cost * (power.max(axis=1) - self.peak_so_far).clip(min=0.0)
        fits = (power == within).all(axis=1) & (not self._dynamics.tail)
        return BaselineGuess(
            within, bill + self._summed([part.cost for part in self._members]), fits
        )

    def _peaks(self) -> Floats:
        given, of_loads = self.arguments, self._summed([member._peaks() for member in self.loads])
        reach = np.abs(given.demand) + given.solar + np.reshape(of_loads, (-1, 1))
        most = np.minimum(reach, np.maximum(given.max_import, given.max_export))
        return np.broadcast_to(most.max(axis=1), len(self))

    def _shapes(self) -> Ints:
        counts = [np.bincount(part.sites, minlength=len(self)) for part in self._members]
        devices = np.array([np.zeros(len(self)), *counts])  # of each member, at each site
        return np.unique(devices, axis=1, return_inverse=True)[1].ravel()

    def _bid_rows(self) -> BidRows:
        rates = [np.ones(1), *(member._sparse_bid_rows().rates for member in self.loads)]
        return BidRows(super()._bid_rows().fixed, np.concatenate(rates))

    def _family(self) -> Hashable:
        return super()._family(), *(member._family() for member in self.loads)

    @classmethod
    def _twins(cls, family: Sequence[Self]) -> Ints:
        return site_twins(
            super()._twins(family), [(len(sites), sites._members) for sites in family]
        )

    @property
    def _priced(self) -> bool:
        return super()._priced or any(member._priced for member in self.loads)

    @property
    def _can_waste(self) -> bool:
        return any(member._can_waste for member in self.loads)

    def _round_trips(self) -> Floats:
        return np.concatenate([[], *(member._round_trips() for member in self.loads)])

    def _with_wear(self) -> Self:
        worn = self._changed()
        worn._members = [replace(part, loads=part.loads._with_wear()) for part in self._members]
        return worn

    # On/off rules

    @property
    def _convex(self) -> bool:
        members = all(part.loads._convex for part in self._members)
        return members and not site_rules.meter_choices(self._dynamics).any()

    def _choices(self) -> Ints:
        found = self._dynamics.spread(site_rules.meter_choices(self._dynamics)).sum(axis=1)
        for part in self._members:
            np.add.at(found, part.sites, part.loads._choices())
        return found

    def _relaxed(self, power: Floats) -> Course:
        """Return the cheapest way to some meters' power, with no regard to the on/off rules."""
        return self._courses(np.arange(len(self)), lambda some, at: Loads._nearest(some, power[at]))

    def _relaxed_breach(self, power: Floats) -> Floats:
        course = self._relaxed(power[:, : self.periods])
        both = np.minimum(course.states["imported"], course.states["exported"])
        both = (
            both
            * self._dynamics.spread(site_rules.meter_choices(self._dynamics))[:, : self.periods]
        )
        return both + site_rules.members_breaches(self, course)[:, None]

    def _forbidden(self, power: Floats) -> Floats:
        return np.abs(self._course(power).power - power)

    def _restricted(self, power: Floats, errors: Floats, which: Bools) -> Self:
        course = self._relaxed(power[:, : self.periods])
        return site_rules.held(self, course, errors[: self.periods], which)

    def _baseline_by_lp(self) -> Course:
        relaxed = Loads._baseline_by_lp(self)
        return relaxed if self._convex else Loads._baseline_by_lp(self._held(relaxed))

    def _nearest(self, power: Floats, slack: Slack | None = None) -> Course:
        if self._convex:
            return Loads._nearest(self, power, slack)
        every = np.ones(len(self), dtype=bool)
        sites = self._with(site_rules.with_meters_held(self._dynamics, power, every))
        course = Loads._nearest(sites, power, slack)
        if slack or not len(broken := np.flatnonzero(site_rules.members_breaches(sites, course))):
            return course

        def mended(some: Self, at: Ints) -> Course:
            return Loads._nearest(some._held(Loads._nearest(some, power[at])), power[at])

        few = np.array_split(broken, -(-len(broken) // site_rules.FEW))  # so that each is exact
        pieces = [(at, mended(sites._take(at), at)) for at in few]
        return Course.merged([*pieces, (np.arange(len(self)), course)])[1]

    def _held(self, course: Course) -> Self:
        """Return the sites with every on/off rule held to a pattern near a course."""
        return site_rules.held(self, course, np.zeros(self.periods), np.ones(len(self), dtype=bool))

    # Changing the members

    def _with_members(self, members: list[Member], feedback: Feedback) -> Self:
        """Return the same meters with other loads behind them."""
        if self._whole is not None:
            raise InputError(f"{self!r} is a window; change the whole fleet, and then call first")
        changed = self._changed()
        changed._members = members
        DynamicLoads._prepare(changed)
        if found := changed._settle(feedback.on_infeasible, may_empty=True):
            changed._note(*found, feedback)
        return changed

    # Clipping and rolling, which reach behind the meter

    def _placed(self, miss: Miss, which: Ints, depth: int = 0) -> Miss:
        if depth == len(miss.owner):
            return super()._placed(miss, which)
        part = next(part for part in self._members if part.number == miss.owner[depth])
        return part.dynamic._placed(miss, np.flatnonzero(np.isin(part.sites, which)), depth + 1)

    def _ease(self, misses: list[Miss], listed: bool = True) -> None:
        super()._ease([miss for miss in misses if not miss.owner])
        self._members = [part.eased(misses, listed) for part in self._members]

    def _window(self, periods: int, with_tail: bool = False) -> Self:
        window = super()._window(periods, with_tail=True)
        window._members = [part.window(periods) for part in self._members]
        return window

    def _restarted(self, past: Course, feedback: Feedback, strayed: Bools) -> Self:
        read = feedback.readings
        self._refuse(read < 0, lambda i: f"the peak so far cannot be negative; got {read[i]:g} kW")
        rest = super()._restarted(past, feedback, strayed)
        rest._members = []
        for part in self._members:
            history = past.parts[part.number][1], feedback.of(part.loads._token, part.loads.ids)
            if not isinstance(part.loads, ArrayLoads):
                raise part.loads._cannot_roll()
            try:
                rest._members.append(part.of(part.loads._following(*history, strayed[part.sites])))
            except InputError as error:
                if error._load is None:
                    raise
                site = self.ids[part.sites[list(part.loads.ids).index(error._load)]]
                where = f"Sites: site {site!r}, after period {past.periods - 1}"
                raise InputError(f"{where}: {error}") from None
        return rest

    def _is_read(self, feedback: Feedback) -> Bools:
        read = super()._is_read(feedback)
        for part in (part for part in self._members if isinstance(part.loads, DynamicLoads)):
            inner = feedback.of(part.loads._token, part.loads.ids)
            read[part.sites[part.dynamic._is_read(inner)]] = True
        return read
