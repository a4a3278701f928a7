"""Batteries, tanks, and vehicles that can feed back."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats, Ints, as_flag
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.loads.array_loads import Shortfall, replaced
from pyomo_dr.loads.base import OwnRows
from pyomo_dr.loads.parameters import FINITE, LIMIT, NONNEGATIVE, SHARE, Argument
from pyomo_dr.loads.stay import StayingLoads, stay_arguments
from pyomo_dr.loads.store import Store
from pyomo_dr.loads.store_limits import ease, end_range
from pyomo_dr.loads.trips import left_by_vehicle, trip_arguments
from pyomo_dr.lp.program import bounded_vars, indexed_rows
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.runs import MIN_RATE

NOTABLE_WASTE = 1e-3  # of the capacity; less can be left over from a gap that is not quite 0


class StorageLoads(StayingLoads):
    """Stores with power `x = charge - discharge` (kW) and energy (kWh)

        e[t] = retention**h * e[t-1] + h * (charge_efficiency * charge
                                            - discharge / discharge_efficiency - drain[t]),

    from `initial`, between `min_energy` and the lesser of `capacity` and `max_energy`, and between
    `final` and `final_max` at the end. `drain` (kW) is driving or a draw of hot water, or an inflow
    if negative. With `arrival` and `departure` (hours from the start) the equation runs over the
    periods that the stay touches, so `initial` holds on arrival and `final` at departure.

    The cost in $ is `wear_cost * sum(h * discharge) - final_value * (e[end] - initial)`.

    With losses, a unit may charge and discharge at once to waste energy, unless `one_way`. Left
    alone, it idles, charging only to reach or keep `final`. Clipping moves the limits on energy as
    far as needed, and where the store would be empty or over full, the drain.
    """

    KIND = "storage"
    SWITCHES = ("one_way",)
    capacity: Floats
    max_charge: Floats
    max_discharge: Floats
    initial: Floats
    final: Floats
    final_max: Floats
    min_energy: Floats
    max_energy: Floats
    drain: Floats
    retention: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_cost: Floats
    final_value: Floats
    _aim: Floats  # the kWh that a unit keeps when left alone, which may vary in time

    def __init__(
        self,
        horizon: Horizon,
        *,
        capacity: ArrayLike,
        max_charge: ArrayLike,
        max_discharge: ArrayLike,
        initial: ArrayLike,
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
        arrival: ArrayLike | None = None,
        departure: ArrayLike | None = None,
        ramp: ArrayLike | None = None,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        self.one_way = as_flag("StorageLoads: one_way", one_way)
        arguments = {
            "capacity": Argument(capacity, NONNEGATIVE),
            "max_charge": Argument(max_charge, NONNEGATIVE, timed=True),
            "max_discharge": Argument(max_discharge, NONNEGATIVE, timed=True),
            "initial": Argument(initial, NONNEGATIVE),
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
            **stay_arguments(horizon, arrival, departure),
        }
        super().__init__(horizon, arguments, ramp, ids, on_infeasible)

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
        if "final" in own:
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
        return OwnRows(super().own_rows().fixed, rates)

    def states(self, power: Floats) -> dict[str, Floats]:
        energy, both = self._store().replay(power)
        return {"state_of_charge": energy.clip(0.0, self.capacity[:, None]), "simultaneous": both}

    def costs(self, power: Floats) -> Floats:
        energy, both = self._store().replay(power)
        worn = self._energy(np.maximum(-power, 0.0) + both)
        return self.wear_cost * worn - self.final_value * (energy[:, -1] - self.initial)

    def wasted(self, which: Ints, power: Floats) -> Floats:
        lost = self._store(which).overflows(power).sum(axis=1)
        return np.where(lost > NOTABLE_WASTE * self.capacity[which], lost, 0.0)

    def forbidden(self, power: Floats) -> Floats:
        store = self._store()
        return store.overflows(power) / store.gain_in

    def restricted(self, power: Floats, errors: Floats) -> Self:
        from pyomo_dr.sweep.patterns import choose_directions

        both = np.ascontiguousarray(self._store().replay(power)[1])
        charges = choose_directions(self.chain().packed(), np.array(power), both, errors)
        changed = self._changed(
            max_charge=charges * self.max_charge, max_discharge=~charges * self.max_discharge
        )
        vars(changed)["one_way"] = False
        return changed

    def _store(self, which: Any = slice(None)) -> Store:
        """Return some units' equations."""

        def own(array: Floats) -> Floats:
            return array if len(array) < len(self) else array[which]

        h = self._steps
        return Store(
            self.periods,
            *self._span(which),
            initial=self.initial[which],
            final=self.final[which],
            final_max=self.final_max[which],
            floor=own(self.min_energy),
            ceiling=np.minimum(self.capacity[which, None], own(self.max_energy)),
            charge=own(self.max_charge),
            discharge=own(self.max_discharge),
            outflow=h * own(self.drain) if self.drain.any() else np.zeros((1, 1)),
            decay=np.maximum(self.retention[which, None] ** h, MIN_RATE),
            gain_in=h * self.charge_efficiency[which, None],
            gain_out=h / self.discharge_efficiency[which, None],
        )

    def _define(self, block: BlockData, i: int) -> None:
        store = self._store(slice(i, i + 1))
        k, outflow = self._of(store.decay, 0), self._of(store.outflow, 0)
        gain_in, gain_out = self._of(store.gain_in, 0), self._of(store.gain_out, 0)
        floor, ceiling = self._of(store.floor, 0), self._of(store.ceiling, 0)
        stay = range(int(store.first[0]), int(store.stop[0]))
        periods, zeros, initial = range(self.periods), [0.0] * self.periods, float(self.initial[i])
        block.charge = charge = bounded_vars(zeros, self._limit_of(self.max_charge, i))
        block.discharge = discharge = bounded_vars(zeros, self._limit_of(self.max_discharge, i))
        block.energy = e = pyo.Var(stay, bounds={t: (floor[t], ceiling[t]) for t in stay})
        block.x = pyo.Expression(periods, rule={t: charge[t] - discharge[t] for t in periods})
        before = dict(zip(stay, [initial, *e.values()], strict=False))
        inflow = {t: gain_in[t] * charge[t] - gain_out[t] * discharge[t] - outflow[t] for t in stay}
        block.balance = indexed_rows({t: e[t] == k[t] * before[t] + inflow[t] for t in stay})
        if not stay:
            return
        most = float(self.final_max[i]) if self.final_max[i] < np.inf else None
        block.service = pyo.Constraint(expr=(float(self.final[i]), e[stay[-1]], most))
        if self.wear_cost[i] or self.final_value[i]:
            worn = pyo.quicksum(h * discharge[t] for t, h in enumerate(self.horizon.steps.tolist()))
            stored = float(self.final_value[i]) * (e[stay[-1]] - initial)
            block.cost = pyo.Expression(expr=float(self.wear_cost[i]) * worn - stored)

    def define_choices(self, block: BlockData, i: int) -> None:
        charge, discharge = block.charge, block.discharge
        periods = [t for t in charge if charge[t].ub and discharge[t].ub]
        block.charges = charges = pyo.Var(periods, domain=pyo.Binary)
        block.only_in = indexed_rows({t: charge[t] <= charge[t].ub * charges[t] for t in periods})
        block.only_out = indexed_rows(
            {t: discharge[t] <= discharge[t].ub * (1 - charges[t]) for t in periods}
        )

    def _prepare(self) -> None:
        super()._prepare()
        self._refuse(
            self.initial > self.capacity * (1 + INPUT_ROUNDING),
            lambda i: f"initial {self.initial[i]:g} kWh is above capacity {self.capacity[i]:g} kWh",
        )
        self._refuse(
            self.one_way & np.isfinite(self.ramp), lambda _: "one_way cannot go with a ramp"
        )
        self._set(initial=np.minimum(self.initial, self.capacity), _aim=self.final[:, None])

    def _shortfall(self) -> Shortfall:
        store = self._store()
        room = INPUT_ROUNDING * self.capacity + self._timing_error(self.max_charge)
        faults, eased = ease(store, room)

        def apply() -> None:
            changes = {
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

    def _accept(self, which: Ints, power: Floats) -> None:
        reached = self._store(which).replay(power, ends_matter=False)[0][:, -1]
        final = np.clip(reached, 0.0, self.final[which])
        final_max = np.maximum(reached, self.final_max[which])
        self._set(
            final=replaced(self.final, which, final),
            final_max=replaced(self.final_max, which, final_max),
        )

    def _look_ahead(self) -> tuple[Floats, ...]:
        return self._store().feasible_ends()

    def _first(self, periods: int) -> Self:
        least, most = (ends[:, periods - 1] for ends in self._future)
        stays_on = self._stay()[1] > periods
        final = np.where(stays_on, least, self.final)
        final_max = np.where(stays_on, most, self.final_max)
        return self._window(0, periods, final=final, final_max=final_max)

    def _after(self, past: Self, power: Floats) -> Self:
        energy = past._store().replay(power)[0][:, -1]
        begun = past._stay()[1] > past._stay()[0]
        initial = np.where(begun, energy.clip(past.final, past.final_max), self.initial)
        return self._window(past.periods, self.periods, initial=initial.clip(0.0, self.capacity))
