"""Homes and other sites: several loads, a fixed demand and solar, behind one meter and fuse."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.loads.base import Guess, Loads
from pyomo_dr.loads.course import Course, Stated, States
from pyomo_dr.loads.dynamic_loads import DynamicLoads
from pyomo_dr.loads.dynamics.data import Dynamics, Gives, Input, Row, at_least, at_most
from pyomo_dr.loads.dynamics.equations import METER, Statement, distance
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.kinds.placement import Part, Placement, site_twins
from pyomo_dr.loads.own_rows import OwnRows
from pyomo_dr.loads.parameters import FINITE, LIMIT, NONNEGATIVE, Option, timed
from pyomo_dr.loads.slack import Miss, Slack
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear

SPILLING = 0.5  # the effort of leaving a kW of solar unused; that of moving a load by a kW is 1


class Sites(DynamicLoads):
    """Sites, each of which is one load with the power `demand + its loads - the solar used`.

    A site pays its loads' costs and its own tariff. Left alone, the loads keep their baselines as
    nearly as the fuse allows, and all the solar that fits is used. Clipping eases the loads, and
    raises `max_import` or `max_export` only as far as that is not enough.

    Examples
    --------
    >>> cars = dr.DeferrableLoads(dr.Horizon(3), energy=[6, 4], max_power=7)
    >>> yard = dr.Sites(dr.Horizon(3), loads=[cars], site=[["yard", "yard"]], max_import=5)
    >>> dr.Fleet(yard).baseline().round(6)
    array([5., 5., 0.])
    """

    PARAMETERS = (
        Option(
            "loads", "list of loads objects", "The members. Load `i` of each is at site `i`.", ()
        ),
        Option(
            "site", "list of lists", "Or else, for each member, the id of each load's site.", None
        ),
        timed("demand", "kW", FINITE, "What the site takes beside its loads.", 0.0),
        timed("solar", "kW", NONNEGATIVE, "The most that its panels can give.", 0.0),
        timed("max_import", "kW", LIMIT, "The most that it may draw.", np.inf),
        timed("max_export", "kW", LIMIT, "The most that it may feed in.", np.inf),
        timed("import_cost", "$/kWh", FINITE, "The cost of drawing.", 0.0),
        timed(
            "export_cost", "$/kWh", FINITE, "The cost of feeding in; a payment if negative.", 0.0
        ),
    )
    _noun = "site"
    _members: list[Part]

    def __init__(self, horizon: Horizon, **arguments: Any) -> None:
        check_horizon("Sites", horizon)
        self._placement = Placement(horizon, arguments.get("loads", ()), arguments.get("site"))
        ids, named = self._placement.ids(arguments)
        super().__init__(horizon, **arguments | {"ids": ids})
        self._named = named

    def dynamics(self) -> Dynamics:
        """Describe the meter. The members' own dynamics stand beside it."""
        given = self.arguments
        given.refuse(
            given.import_cost + given.export_cost < 0,
            "import_cost + export_cost is {margin:g} $/kWh in period {period}, so it would pay to "
            "draw and feed in at once",
            margin=given.import_cost + given.export_cost,
        )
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
        return Dynamics(inputs, rows=(meter,), weakness="it cannot keep its fuse")

    @property
    def loads(self) -> tuple[Loads, ...]:
        """The members, without the loads of any sites that were dropped."""
        return tuple(part.loads for part in self._members)

    def _prepare(self) -> None:
        self._members = vars(self).pop("_placement").parts(self.ids)
        super()._prepare()

    def _inside(self) -> dict[int, Loads]:
        return {part.number: part.loads for part in self._members}

    def _keep(self, which: Ints) -> None:
        places = np.full(len(self), -1)
        places[which] = np.arange(len(which))
        self._members = [left for part in self._members for left in part.at(places)]
        super()._keep(which)

    def _summed(self, by_part: list[Floats]) -> Any:
        """Add up, for each site, an array of each member that has a row a load."""
        return sum(p.summed(own, len(self)) for p, own in zip(self._members, by_part, strict=True))

    # Questions, which the meter and the members answer together

    def _state(self, equations: Equations, slack: Slack | None = None) -> Stated:
        count, shape = len(self), (len(self), self._dynamics.horizon.periods)
        views = [equations.within(f"loads{p.number}_", p.sites) for p in self._members]
        inner = [
            (part, part.loads._state(view, slack and slack.within(part.number)))
            for part, view in zip(self._members, views, strict=True)
        ]
        nothing = Linear.of(np.zeros(shape).ravel())
        behind = sum((part.gathered(own.whole_power, count) for part, own in inner), nothing)
        statement = Statement(self._dynamics, equations, slack, behind)
        meter = statement.stated()

        def parts(values: Floats) -> dict[int, tuple[Ints, Course]]:
            return {part.number: (part.positions, own.course(values)) for part, own in inner}

        def states(values: Floats) -> States:
            found, of_parts = (
                meter.states(values),
                [(part, own.states(values)) for part, own in inner],
            )
            for name in ("simultaneous", "wasted"):
                sums = (part.summed(own[name], count) for part, own in of_parts if name in own)
                found[name] = sum(sums, np.zeros(shape))
            return found

        @cache
        def unrest() -> Linear:
            pairs, horizon = zip(views, inner, strict=True), self._dynamics.horizon
            return Linear.joined(
                [distance(v, horizon, own.whole_power, p.power) for v, (p, own) in pairs]
            )

        def effort() -> Linear:
            spilt = statement.flows["solar_used"] * (-SPILLING * statement.hours)
            return Linear.joined([spilt, unrest(), *(own.effort() for _, own in inner)])

        cost = sum((part.gathered(own.cost, count) for part, own in inner), meter.cost)
        return replace(meter, cost=cost, states=states, parts=parts, unrest=unrest, effort=effort)

    def _guess(self) -> Guess:
        given, shown = self.arguments, [part.power[:, : self.periods] for part in self._members]
        used = np.broadcast_to(given.demand + self._summed(shown), (len(self), self.periods))
        power = np.maximum(used - given.solar, np.minimum(used, -given.max_export))
        within = power.clip(-given.max_export, given.max_import)
        bill = (
            np.maximum(given.import_cost * power, -given.export_cost * power) @ self.horizon.steps
        )
        fits = (power == within).all(axis=1) & (not self._dynamics.tail)
        return Guess(within, bill + self._summed([part.cost for part in self._members]), fits)

    def _peaks(self) -> Floats:
        given, of_loads = self.arguments, self._summed([member._peaks() for member in self.loads])
        reach = np.abs(given.demand) + given.solar + np.reshape(of_loads, (-1, 1))
        most = np.minimum(reach, np.maximum(given.max_import, given.max_export))
        return np.broadcast_to(most.max(axis=1), len(self))

    def _shapes(self) -> Ints:
        counts = [np.bincount(part.sites, minlength=len(self)) for part in self._members]
        devices = np.array([np.zeros(len(self)), *counts])  # of each member, at each site
        return np.unique(devices, axis=1, return_inverse=True)[1].ravel()

    def _own_rows(self) -> OwnRows:
        rates = [np.ones(1), *(member._sparse_rows().rates for member in self.loads)]
        return OwnRows(super()._own_rows().fixed, np.concatenate(rates))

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
        window._members = [
            replace(p, loads=p.dynamic._window(periods, True)) for p in self._members
        ]
        return window

    def _restarted(self, past: Course, feedback: Feedback, strayed: Bools) -> Self:
        rest = super()._restarted(past, feedback, strayed)
        rest._members = []
        for part in self._members:
            own = past.parts[part.number][1], feedback.of(part.loads._token, part.loads.ids)
            rest._members.append(part.of(part.dynamic._following(*own, strayed[part.sites])))
        return rest

    def _is_read(self, feedback: Feedback) -> Bools:
        read = super()._is_read(feedback)
        for part in (part for part in self._members if isinstance(part.loads, DynamicLoads)):
            own = feedback.of(part.loads._token, part.loads.ids)
            read[part.sites[part.dynamic._is_read(own)]] = True
        return read
