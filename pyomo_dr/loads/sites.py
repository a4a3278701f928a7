"""Homes and other sites: several loads, a fixed demand and solar, behind one meter and fuse."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.loads.array_loads import ArrayLoads
from pyomo_dr.loads.base import Loads, Natural, OwnRows
from pyomo_dr.loads.course import Course, Stated, States
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.parameters import FINITE, LIMIT, NONNEGATIVE, Argument
from pyomo_dr.loads.placement import Part, ids_from_labels, members_of, place, site_labels
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear

SPILLING = 0.5  # the effort of leaving a kW of solar unused; that of moving a load by a kW is 1


class Sites(ArrayLoads):
    """Sites, each of which is one load with `x = demand + its loads - the solar that it uses` (kW).

    It uses from 0 to `solar`, and keeps `x` between `-max_export` and `max_import`. It pays its
    loads' costs, `import_cost` for each kWh drawn and `export_cost` for each fed in, in $. A
    payment for feeding in is a negative `export_cost`; the two must not add up to less than 0.

    `loads` is a list of loads objects, the *members*. Load `i` of each is at site `i`, unless
    `site` has for each member a list with the id of each load's site.

    Left alone, the loads keep their baselines as nearly as the fuse allows, and all the solar that
    fits is used. Clipping raises `max_import` or `max_export`.
    """

    EASED = (dict.fromkeys(("max_import", "max_export"), "kW"),)
    NOUN = "site"
    demand: Floats
    solar: Floats
    max_import: Floats
    max_export: Floats
    import_cost: Floats
    export_cost: Floats
    _parts: list[Part]

    def __init__(
        self,
        horizon: Horizon,
        *,
        loads: Any = (),
        site: Any = None,
        demand: ArrayLike = 0.0,
        solar: ArrayLike = 0.0,
        max_import: ArrayLike = np.inf,
        max_export: ArrayLike = np.inf,
        import_cost: ArrayLike = 0.0,
        export_cost: ArrayLike = 0.0,
        count: ArrayLike = 1.0,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        check_horizon("Sites", horizon)
        members = members_of(loads, horizon)
        labels = None if site is None else site_labels(members, site)
        arguments = {
            "demand": Argument(demand, FINITE, timed=True),
            "solar": Argument(solar, NONNEGATIVE, timed=True),
            "max_import": Argument(max_import, LIMIT, timed=True),
            "max_export": Argument(max_export, LIMIT, timed=True),
            "import_cost": Argument(import_cost, FINITE, timed=True),
            "export_cost": Argument(export_cost, FINITE, timed=True),
        }
        self._placing: Any = members, labels
        named = ids is not None or labels is not None
        if ids is None and labels is not None:
            ids = ids_from_labels(
                labels, _most_rows([count, *(a.value for a in arguments.values())])
            )
        elif ids is None and members:
            ids = _shared_ids(members)
            named = not isinstance(ids, range)
        super().__init__(horizon, arguments, None, count, ids, on_infeasible)
        vars(self)["named"] = named

    @property
    def loads(self) -> tuple[Loads, ...]:
        """The members, without the loads of any sites that were dropped."""
        return tuple(part.loads for part in self._parts)

    @property
    def priced(self) -> bool:
        has_tariff = self.import_cost.any() or self.export_cost.any()
        return bool(has_tariff or any(member.priced for member in self.loads))

    @property
    def can_waste(self) -> bool:
        return any(member.can_waste for member in self.loads)

    @property
    def replays(self) -> bool:
        return False

    def sweeps(self) -> Bools:
        return np.zeros(len(self), dtype=bool)

    def family(self) -> Hashable:
        return object()

    @classmethod
    def twins(cls, family: Sequence[Self]) -> Ints:
        return np.arange(len(family[0]))

    def inside(self) -> dict[int, Loads]:
        return {part.number: part.loads for part in self._parts}

    def peaks(self, which: Ints) -> Floats:
        of_loads = self._summed([p.loads.peaks(np.arange(len(p.sites))) for p in self._parts])
        reach = np.abs(self.demand) + self.solar + np.reshape(of_loads, (-1, 1))
        fuse = np.maximum(self.max_import, self.max_export)
        return self._spread(np.minimum(reach, fuse))[which].max(axis=1)

    def own_rows(self) -> OwnRows:
        rates = [np.ones(1), *(member.sparse_rows().rates for member in self.loads)]
        return OwnRows(super().own_rows().fixed, np.concatenate(rates))

    def round_trips(self) -> Floats:
        return np.concatenate([[], *(member.round_trips() for member in self.loads)])

    def with_wear(self) -> Self:
        worn = self._changed()
        worn._parts = [part.of(part.loads.with_wear()) for part in self._parts]
        return worn

    def natural(self) -> Natural:
        used = self._spread(self.demand + self._summed([part.power for part in self._parts]))
        power = np.maximum(used - self.solar, np.minimum(used, -self.max_export))
        within = power.clip(-self.max_export, self.max_import)
        bill = self._energy(np.maximum(self.import_cost * power, -self.export_cost * power))
        cost = bill + self._summed([part.cost for part in self._parts])
        return Natural(within, cost, (power == within).all(axis=1))

    def first(self, periods: int) -> Loads:
        for member in self.loads:
            member.first(periods)  # which refuses one that cannot be rolled
        return super().first(periods)

    def _summed(self, by_part: list[Floats]) -> Any:
        """Add up, for each site, an array of each part that has a row a load."""
        return sum(p.summed(own, len(self)) for p, own in zip(self._parts, by_part, strict=True))

    def _state(self, equations: Equations, shown: int) -> Stated:
        cells, count = self._cells(), len(self)
        inner = [
            (part, part.loads.state(equations.within(f"loads{part.number}_"), shown))
            for part in self._parts
        ]
        solar = equations.flows("solar_used", cells, 0.0, cells.of(self.solar))
        net = sum((p.gathered(own.power, count) for p, own in inner), cells.of(self.demand) - solar)
        least, most = equations.range(net)
        imported = equations.flows("imported", cells, 0.0, most.clip(min=0.0))
        exported = equations.flows("exported", cells, 0.0, (-least).clip(min=0.0))
        equations.equal("meter", cells, imported - exported, net)
        for name, flow in ("max_import", imported), ("max_export", exported):
            equations.rows(name, cells, -np.inf, flow, cells.of(getattr(self, name)), ("", name))
        tariff = imported * cells.of(self.import_cost) + exported * cells.of(self.export_cost)
        bill = cells.total(tariff * self._hours(cells, shown))

        def parts(values: Floats) -> dict[int, tuple[Ints, Course]]:
            return {part.number: (part.positions, own.course(values)) for part, own in inner}

        def states(values: Floats) -> States:
            found = {"solar_used": cells.array(solar.value(values))}
            of_parts = [(part, own.states(values)) for part, own in inner]
            for name in ("simultaneous", "wasted"):
                sums = (part.summed(own[name], count) for part, own in of_parts if name in own)
                found[name] = sum((own[:, : self.periods] for own in sums), np.zeros(cells.shape))
            return found

        def unrest() -> Linear:
            away = [self._distance(equations, own.power, part.power) for part, own in inner]
            return Linear.joined(away)

        def effort() -> Linear:
            unused = (cells.of(self.solar) - solar) * (SPILLING * self._hours(cells, self.periods))
            return Linear.joined([unused, unrest(), *(own.effort() for _, own in inner)])

        cost = sum((part.gathered(own.cost, count) for part, own in inner), bill)
        return Stated(imported - exported, cost, states, parts, unrest, effort)

    def _prepare(self) -> None:
        margin = self._spread(self.import_cost + self.export_cost)
        self._refuse(
            (margin < 0).any(axis=1),
            lambda i: (
                f"import_cost + export_cost is {margin[i].min():g} $/kWh in period "
                f"{margin[i].argmin()}, so it would pay to draw and feed in at once"
            ),
        )
        members, labels = vars(self).pop("_placing")
        self._parts = place(members, labels, self.ids)

    def _obstacle(self, i: int) -> str:
        return "it cannot keep its fuse"

    def _keep(self, which: Ints) -> None:
        places = np.full(len(self), -1)
        places[which] = np.arange(len(which))
        self._parts = [left for part in self._parts for left in part.at(places)]
        super()._keep(which)

    def _with_feedback(self, past: Course, feedback: Feedback) -> Self:
        rest = self._window(past.periods, self.periods)
        rest._parts = []
        for part in self._parts:
            own = feedback.of(part.loads.token, part.loads.ids)
            rest._parts.append(part.of(part.loads.following(past.parts[part.number][1], own)))
        return rest

    def _is_read(self, feedback: Feedback) -> Bools:
        read = super()._is_read(feedback)
        for part in self._parts:
            own = feedback.of(part.loads.token, part.loads.ids)
            is_read = part.loads._is_read(own) if isinstance(part.loads, ArrayLoads) else []
            read[part.sites[np.flatnonzero(is_read)]] = True
        return read

    def _power_range(self, periods: int) -> tuple[Floats, Floats]:
        return -self._spread(self.max_export)[:, :periods], self._spread(self.max_import)[
            :, :periods
        ]


def _most_rows(arguments: list[Any]) -> int:
    """Return how many sites the arguments speak of, as far as they are arrays."""
    rows = [1]
    for argument in arguments:
        with suppress(TypeError):
            rows.append(len(argument))
    return max(rows)


def _shared_ids(members: Sequence[Loads]) -> Sequence[Any]:
    """Return the ids that all the members were given, or else the first one's positions."""
    ids = members[0].ids
    alike = all(member.named and member.ids == ids for member in members)
    return ids if alike else range(len(ids))
