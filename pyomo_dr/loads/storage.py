"""Batteries, tanks, and vehicles that can feed back."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, Ints, as_flag
from pyomo_dr.errors import InputError
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.loads.base import Natural, OwnRows
from pyomo_dr.loads.course import Course, States
from pyomo_dr.loads.infeasible import Shortfall
from pyomo_dr.loads.parameters import FINITE, FRACTION, LIMIT, NONNEGATIVE, SHARE, Argument
from pyomo_dr.loads.stay import stay_arguments
from pyomo_dr.loads.store_equations import NOTABLE_WASTE, StoreEquations
from pyomo_dr.loads.store_limits import ease, end_range
from pyomo_dr.loads.trips import left_by_vehicle, trip_arguments
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.runs import MIN_RATE


class StorageLoads(StoreEquations):
    """Stores with power `x = charge - discharge` (kW) and energy (kWh)

        e[t] = retention**h * e[t-1] + h * (charge_efficiency * charge
                                            - discharge / discharge_efficiency - drain[t]),

    from `initial`, between `min_energy` and the lesser of `capacity` and `max_energy`, and between
    `final` and `final_max` at the end. `drain` (kW) is driving or a draw of hot water, or an inflow
    if negative. With `arrival` and `departure` (hours from the start) the equation runs over the
    periods that the stay touches, so `initial` holds on arrival and `final` at departure.

    A `cyclic` store has no `initial`, and starts where it ends. `max_throughput` caps the kWh that
    it discharges. Above the share `taper_from` of its capacity, its charge limit falls in a line to
    0 when full, by the energy at the period's start. Each of these three needs an LP.

    The cost in $ is `wear_cost * sum(h * discharge) - final_value * (e[end] - initial)`.

    With losses, a unit may charge and discharge at once to waste energy, unless `one_way`. Left
    alone, it idles, charging only to reach or keep `final`. Clipping brings `initial` within the
    capacity, moves the limits on energy as far as needed, and failing that, the drain.
    """

    KIND = "storage"
    SWITCHES = ("one_way", "cyclic")
    EASED = (
        {"drain": "kW"},
        dict.fromkeys(("min_energy", "max_energy", "final", "final_max"), "kWh"),
    )
    _aim: Floats  # the kWh that a unit keeps when left alone, which may vary in time

    def __init__(
        self,
        horizon: Horizon,
        *,
        capacity: ArrayLike,
        max_charge: ArrayLike,
        max_discharge: ArrayLike,
        initial: ArrayLike | None = None,
        final: ArrayLike = 0.0,
        final_max: ArrayLike = np.inf,
        min_energy: ArrayLike = 0.0,
        max_energy: ArrayLike = np.inf,
        drain: ArrayLike = 0.0,
        retention: ArrayLike = 1.0,
        charge_efficiency: ArrayLike = 1.0,
        discharge_efficiency: ArrayLike = 1.0,
        wear_cost: ArrayLike = 0.0,
        final_value: ArrayLike = 0.0,
        one_way: bool = False,
        cyclic: bool = False,
        max_throughput: ArrayLike = np.inf,
        taper_from: ArrayLike = 1.0,
        arrival: ArrayLike | None = None,
        departure: ArrayLike | None = None,
        ramp: ArrayLike | None = None,
        count: ArrayLike = 1.0,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        self.one_way = as_flag("StorageLoads: one_way", one_way)
        self.cyclic = as_flag("StorageLoads: cyclic", cyclic)
        if self.cyclic != (initial is None):
            raise InputError("StorageLoads needs either initial= or cyclic=True, and not both")
        arguments = {
            "capacity": Argument(capacity, NONNEGATIVE),
            "max_charge": Argument(max_charge, NONNEGATIVE, timed=True),
            "max_discharge": Argument(max_discharge, NONNEGATIVE, timed=True),
            "initial": Argument.optional(initial, 0.0, NONNEGATIVE),
            "final": Argument(final, NONNEGATIVE),
            "final_max": Argument(final_max, LIMIT),
            "min_energy": Argument(min_energy, NONNEGATIVE, timed=True),
            "max_energy": Argument(max_energy, LIMIT, timed=True),
            "drain": Argument(drain, FINITE, timed=True),
            "retention": Argument(retention, SHARE),
            "charge_efficiency": Argument(charge_efficiency, SHARE),
            "discharge_efficiency": Argument(discharge_efficiency, SHARE),
            "wear_cost": Argument(wear_cost, NONNEGATIVE),
            "final_value": Argument(final_value, NONNEGATIVE),
            "max_throughput": Argument(max_throughput, LIMIT),
            "taper_from": Argument(taper_from, FRACTION),
            **stay_arguments(horizon, arrival, departure),
        }
        super().__init__(horizon, arguments, ramp, count, ids, on_infeasible)

    @classmethod
    def from_stays(
        cls, horizon: Horizon, stays: Any, *, left_to_charge: ArrayLike = 0.0, **arguments: Any
    ) -> Self:
        """Return cars that come and go, from a table with a row a stay.

        `stays` is a DataFrame or a dict of columns: `vehicle` (its id), `arrival` and `departure`
        (hours from the start), `trip` (the kWh used on the way there), and optionally
        `max_charge` and `max_discharge` (kW) for that stay. A car has no power while away.

        The other arguments are the constructor's, with a value a vehicle in their order of first
        appearance. By default a car cannot feed back, starts full, and ends as full as it can,
        or `left_to_charge` kWh below its capacity if that is less. Left alone, it charges on
        arrival, but never for more than that end.
        """
        own, overlapping = trip_arguments(horizon, stays, arguments)
        left = left_by_vehicle(horizon, left_to_charge, own["ids"])
        cars = cls(horizon, **own)
        if overlapping:
            cars._give_way(overlapping, own["on_infeasible"], "its stays overlap")
        if "final" in own or cars.cyclic:
            return cars
        wanted = (cars.capacity - np.array([left[name] for name in cars.ids])).clip(0.0)
        final = np.minimum(np.minimum(end_range(cars._store())[1], cars.final_max), wanted)
        driven = cars._spread(cars.drain) * horizon.steps
        yet_to_drive = (driven.sum(axis=1, keepdims=True) - driven.cumsum(axis=1)).clip(0.0)
        aim = np.minimum(cars.capacity[:, None], wanted[:, None] + yet_to_drive)
        return cars._changed(final=final, _aim=aim)

    @property
    def priced(self) -> bool:
        return bool(self.wear_cost.any() or self.final_value.any())

    @property
    def convex(self) -> bool:
        return not (self.one_way and self.can_waste)

    @property
    def can_waste(self) -> bool:
        return bool((self.round_trips() < 1).any())

    @property
    def replays(self) -> bool:
        return not self.cyclic and bool((self.taper_from == 1).all())

    def sweeps(self) -> Bools:
        plain = np.isinf(self.max_throughput) & (self.taper_from == 1) & (not self.cyclic)
        return super().sweeps() & plain

    def peaks(self, which: Ints) -> Floats:
        if not self.cyclic:
            return super().peaks(which)
        return self._spread(np.maximum(self.max_charge, self.max_discharge))[which].max(axis=1)

    def natural(self) -> Natural:
        if not self.cyclic:
            return super().natural()
        return Natural(np.zeros((len(self), self.periods)), np.zeros(len(self)), self.sweeps())

    def kept_below(self, ceiling: Floats) -> Self:
        return self._changed(
            max_energy=np.minimum(self.max_energy, ceiling - self._store().drained())
        )

    def with_wear(self) -> Self:
        return self._changed(wear_cost=np.ones(len(self)))

    def round_trips(self) -> Floats:
        feeds_back = np.broadcast_to(self.max_discharge.any(axis=1), len(self))
        return (self.charge_efficiency * self.discharge_efficiency)[feeds_back]

    def chain(self) -> Chain:
        # The chain's state is the energy, plus what the drain has taken so far.
        store = self._store()
        drained = store.drained()
        at_end, worth = store.at_end(drained), store.worth_at_end(self.final_value)
        idle_end = (
            store.at_end(store.kept()) * self.initial - at_end
            if self.final_value.any()
            else self.initial
        )
        return Chain.build(
            len(self),
            self.horizon,
            high=self.max_charge,
            out=self.max_discharge,
            floor=store.floor + drained,
            ceiling=store.ceiling + drained,
            target=self._aim + drained,
            decay=store.decay,
            initial=self.initial,
            gain_in=store.gain_in,
            gain_out=store.gain_out,
            final=self.final + at_end,
            final_max=self.final_max + at_end,
            cost_in=-worth * self.charge_efficiency[:, None],
            cost_out=self.wear_cost[:, None] + worth / self.discharge_efficiency[:, None],
            fixed_cost=self.final_value * (self.initial - idle_end),
            stay=self._stay(),
            shares=self._edge_shares(),
        )

    def own_rows(self) -> OwnRows:
        rates = np.maximum(self.retention ** float(self._steps.mean()), MIN_RATE)
        return OwnRows(super().own_rows().fixed, rates, counts=self.count)

    def states(self, power: Floats) -> States:
        if not self.replays:
            return super().states(power)
        energy, both = self._store().replay(power)
        return {"state_of_charge": energy.clip(0.0, self.capacity[:, None]), "simultaneous": both}

    def costs(self, power: Floats) -> Floats:
        if not self.replays:
            return super().costs(power)
        energy, both = self._store().replay(power)
        worn = self._energy(np.maximum(-power, 0.0) + both)
        return self.wear_cost * worn - self.final_value * (energy[:, -1] - self.initial)

    def wasted(self, which: Ints, power: Floats) -> Floats:
        if not self.replays:
            return super().wasted(which, power)
        lost = self._store(which).overflows(power).sum(axis=1)
        return np.where(lost > NOTABLE_WASTE * self.capacity[which], lost, 0.0)

    def forbidden(self, power: Floats) -> Floats:
        store = self._store()
        return store.overflows(power) / store.gain_in

    def restricted(self, power: Floats, errors: Floats, which: Bools) -> Self:
        from pyomo_dr.sweep.patterns import choose_directions

        at = np.flatnonzero(which)
        some, power = self.take(at), np.array(power[at])
        both = np.ascontiguousarray(some._store().replay(power)[1])
        charges = choose_directions(some.chain().packed(), self.count[at], power, both, errors)
        up, down = np.ones((2, len(self), self.periods), dtype=bool)
        up[at], down[at] = charges, ~charges
        changed = self._changed(
            max_charge=up * self.max_charge, max_discharge=down * self.max_discharge
        )
        vars(changed)["one_way"] = not which.all()
        return changed

    def _prepare(self) -> None:
        super()._prepare()
        self._refuse(
            self.one_way & ~self.sweeps(),
            lambda _: "one_way cannot go with a ramp, cyclic, max_throughput or taper_from",
        )
        initial = np.broadcast_to(np.nan, len(self)) if self.cyclic else self.initial
        self._set(initial=initial, _aim=self.final[:, None])

    def _obstacle(self, i: int) -> str:
        limits = {
            f"its ramp of {self.ramp[i]:g} kW/h": self.ramp[i] < np.inf,
            f"its max_throughput of {self.max_throughput[i]:g} kWh": self.max_throughput[i]
            < np.inf,
            f"its taper_from of {self.taper_from[i]:g}": self.taper_from[i] < 1,
            "a cycle": self.cyclic,
        }
        named = " and ".join(name for name, holds in limits.items() if holds)
        return f"no profile meets its other limits within {named}"

    def _shortfall(self) -> Shortfall | None:
        if self.cyclic:
            return None
        initial = self.initial.clip(0.0, self.capacity)
        store = replace(self._store(), initial=initial)
        room = INPUT_ROUNDING * self.capacity + self._timing_error(self.max_charge)
        faults, eased = ease(store, room)
        for i in np.flatnonzero(
            np.abs(self.initial - initial) > INPUT_ROUNDING * self.capacity
        ).tolist():
            limit = f"above capacity {initial[i]:g} kWh" if self.initial[i] > 0 else "below 0"
            faults[i] = f"initial {self.initial[i]:g} kWh is {limit}"

        def apply() -> None:
            changes = {
                "initial": initial,
                "final": eased.final,
                "final_max": eased.final_max,
                "min_energy": eased.floor,
            }
            if eased.ceiling is not store.ceiling:
                changes["max_energy"] = eased.ceiling
            if eased.outflow is not store.outflow:
                changes["drain"] = eased.outflow / self._steps
            self._set(**changes)

        def explain(i: int) -> str:
            return faults[i] + self._edge_note(i, "initial and final hold at that edge")

        if not faults:
            apply()  # by no more than rounding
        return Shortfall(np.array(sorted(faults), dtype=np.int64), explain, apply)

    def _look_ahead(self) -> tuple[Floats, ...]:
        return self._store().feasible_ends()

    def _first(self, periods: int) -> Self:
        least, most = (ends[:, periods - 1] for ends in self._future)
        stays_on = self._stay()[1] > periods
        final = np.where(stays_on, least, self.final)
        final_max = np.where(stays_on, most, self.final_max)
        return self._window(0, periods, final=final, final_max=final_max)

    def _after(self, past: Course) -> Self:
        if self.cyclic:  # it must come back to where it began
            start = past.states["start"].clip(self.final, self.final_max)
            begun = self._changed(initial=start, final=start, final_max=start, _aim=start[:, None])
            vars(begun)["cyclic"] = False
            return begun._after(past)
        before = self._first(past.periods)
        energy = past.states["state_of_charge"][:, -1].clip(before.final, before.final_max)
        initial = np.where(before._stay()[1] > before._stay()[0], energy, self.initial)
        given = before._energy(np.maximum(-past.power, 0.0) + past.states["simultaneous"])
        return self._window(
            past.periods,
            self.periods,
            initial=initial.clip(0.0, self.capacity),
            max_throughput=np.maximum(self.max_throughput - given, 0.0),
        )

    def _reached(self, past: Course) -> Floats:
        return past.states["state_of_charge"][:, -1]

    def _measure(self, states: Floats) -> None:
        read, (first, stop) = ~np.isnan(states), self._stay()
        gone = read & (first == stop)  # a unit that has left owes nothing more
        self._set(
            initial=np.where(read, states, self.initial),
            final=np.where(gone, 0.0, self.final),
            final_max=np.where(gone, np.inf, self.final_max),
        )

    def _power_range(self, periods: int) -> tuple[Floats, Floats]:
        covered = self._cut(0, periods)._covered()
        most_out, most_in = (
            self._spread(a)[:, :periods] for a in (self.max_discharge, self.max_charge)
        )
        return -covered * most_out, covered * most_in
