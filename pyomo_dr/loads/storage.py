"""Batteries, and vehicles that can feed back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import INPUT_ROUNDING, ROUNDING
from pyomo_dr.loads.array_loads import Shortfall, replaced
from pyomo_dr.loads.base import OwnRows
from pyomo_dr.loads.parameters import NONNEGATIVE, SHARE, Argument
from pyomo_dr.loads.stay import StayingLoads, stay_arguments
from pyomo_dr.lp.program import bounded_vars, indexed_rows
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.runs import MIN_RATE

NOTABLE_WASTE = 1e-3  # of the capacity; less can be left over from a gap that is not quite 0


class StorageLoads(StayingLoads):
    """Stores with power `x = charge - discharge` (kW) and energy (kWh)

        e[t] = retention**h * e[t-1] + h * (charge_efficiency * charge
                                            - discharge / discharge_efficiency),

    from `initial`, within `[0, capacity]`, and at least `final` at the end. With `arrival` and
    `departure` (hours from the start) the equation runs over the periods that the stay touches,
    so `initial` holds on arrival and `final` at departure.

    With losses, a unit may charge and discharge at once to waste energy; schedules report it.
    Left alone, a unit idles, charging only to reach or keep `final`. Clipping lowers `final`.
    """

    capacity: Floats
    max_charge: Floats
    max_discharge: Floats
    initial: Floats
    final: Floats
    retention: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats

    def __init__(
        self,
        horizon: Horizon,
        *,
        capacity: ArrayLike,
        max_charge: ArrayLike,
        max_discharge: ArrayLike,
        initial: ArrayLike,
        final: ArrayLike = 0.0,
        retention: ArrayLike = 1.0,
        charge_efficiency: ArrayLike = 1.0,
        discharge_efficiency: ArrayLike = 1.0,
        arrival: ArrayLike | None = None,
        departure: ArrayLike | None = None,
        ramp: ArrayLike | None = None,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        arguments = {
            "capacity": Argument(capacity, NONNEGATIVE),
            "max_charge": Argument(max_charge, NONNEGATIVE, timed=True),
            "max_discharge": Argument(max_discharge, NONNEGATIVE, timed=True),
            "initial": Argument(initial, NONNEGATIVE),
            "final": Argument(final, NONNEGATIVE),
            "retention": Argument(retention, SHARE),
            "charge_efficiency": Argument(charge_efficiency, SHARE),
            "discharge_efficiency": Argument(discharge_efficiency, SHARE),
            **stay_arguments(horizon, arrival, departure),
        }
        super().__init__(horizon, arguments, ramp, ids, on_infeasible)

    def chain(self) -> Chain:
        decay, gain_in, gain_out = self._dynamics()
        return Chain.build(
            len(self),
            self.periods,
            high=self.max_charge,
            out=self.max_discharge,
            floor=0.0,
            ceiling=self.capacity,
            target=self.final,
            decay=decay,
            initial=self.initial,
            gain_in=gain_in,
            gain_out=gain_out,
            final=self.final,
            stay=self._stay(),
            shares=self._edge_shares(),
        )

    def own_rows(self) -> OwnRows:
        return OwnRows(super().own_rows().fixed, self._dynamics()[0])

    def states(self, power: Floats) -> dict[str, Floats]:
        """Follow the fullest path that the net power allows, which wastes only where it must."""
        decay, gain_in, gain_out = self._dynamics()
        loss = gain_out - gain_in  # kWh wasted by each kW that goes both ways
        first, stop = self._stay()
        charge, discharge = (self._spread(limit) for limit in self._power_limits())
        energy, both = np.empty(power.shape[::-1]), np.empty(power.shape[::-1])
        ceiling = self.capacity
        for t in reversed(range(self.periods)):  # the most from which it can avoid overflowing
            x = np.ascontiguousarray(power[:, t])
            spare = np.minimum(charge[:, t] - np.maximum(x, 0), discharge[:, t] + np.minimum(x, 0))
            energy[t], both[t] = ceiling, np.maximum(spare, 0.0)
            room = ceiling - np.minimum(gain_in * x, gain_out * x) + loss * both[t]
            ceiling = np.minimum(self.capacity, (room + 1e-12 * self.capacity) / decay)
        state = self.initial
        for t in range(self.periods):
            x = np.ascontiguousarray(power[:, t])
            netted = np.where((first <= t) & (t < stop), decay, 1.0) * state
            netted += np.minimum(gain_in * x, gain_out * x)
            wastes = (netted - energy[t] > ROUNDING * self.capacity) & (loss > 0)
            needed = np.divide(netted - energy[t], loss, out=np.zeros(len(x)), where=wastes)
            both[t] = np.minimum(both[t], needed)
            state = energy[t] = netted - loss * both[t]
        return {"state_of_charge": energy.clip(0.0, self.capacity).T, "simultaneous": both.T}

    @property
    def can_waste(self) -> bool:
        return bool((self.charge_efficiency * self.discharge_efficiency < 1).any())

    def wasted(self, which: Ints, power: Floats) -> Floats:
        decay, gain_in, gain_out = self._dynamics(which)
        first, stop = self._stay(which)
        capacity, state, lost = self.capacity[which], self.initial[which], np.zeros(len(which))
        inflows = np.minimum(gain_in * power.T, gain_out * power.T)
        for t in range(first.min(), stop.max()):
            state = np.where((first <= t) & (t < stop), decay, 1.0) * state + inflows[t]
            lost += np.maximum(state - capacity, 0.0)
            state = np.minimum(state, capacity)
        return np.where(lost > NOTABLE_WASTE * capacity, lost, 0.0)

    def _dynamics(self, which: Any = slice(None)) -> tuple[Floats, Floats, Floats]:
        """Return the share kept over a period, and the kWh stored and spent for each kW."""
        h = self.horizon.step_hours
        decay = np.maximum(self.retention[which] ** h, MIN_RATE)
        return decay, h * self.charge_efficiency[which], h / self.discharge_efficiency[which]

    def _power_limits(self) -> tuple[Floats, Floats]:
        covered = self._covered()
        if (covered == 1).all():
            return self.max_charge, self.max_discharge
        return self.max_charge * covered, self.max_discharge * covered

    def _define(self, block: Any, i: int) -> None:
        decay, gain_in, gain_out = (float(value) for value in self._dynamics(i))
        stay = range(*(int(end[0]) for end in self._stay(slice(i, i + 1))))
        periods, zeros = range(self.periods), [0.0] * self.periods
        block.charge = charge = bounded_vars(zeros, self._limit_of(self.max_charge, i))
        block.discharge = discharge = bounded_vars(zeros, self._limit_of(self.max_discharge, i))
        block.energy = e = pyo.Var(stay, bounds=(0.0, float(self.capacity[i])))
        block.x = pyo.Expression(periods, rule={t: charge[t] - discharge[t] for t in periods})
        before = dict(zip(stay, [float(self.initial[i]), *e.values()], strict=False))
        block.balance = indexed_rows(
            {
                t: e[t] == decay * before[t] + gain_in * charge[t] - gain_out * discharge[t]
                for t in stay
            }
        )
        if stay:
            block.service = pyo.Constraint(expr=block.energy[stay[-1]] >= float(self.final[i]))

    def _prepare(self) -> None:
        super()._prepare()
        self._refuse(
            self.initial > self.capacity * (1 + INPUT_ROUNDING),
            lambda i: f"initial {self.initial[i]:g} kWh is above capacity {self.capacity[i]:g} kWh",
        )
        self._set(initial=np.minimum(self.initial, self.capacity))

    def _fullest_end(self) -> Floats:
        """Return the kWh that each unit holds at departure if it charges all the time."""
        decay, gain_in, _ = self._dynamics()
        (start, end), (first, stop) = self._span(), self._stay()
        most, charge = self.initial.copy(), self._spread(self.max_charge)
        i = np.arange(len(self))  # the units that are still present, and not yet full for good
        for step in range((stop - first).max()):
            i = i[first[i] + step < stop[i]]
            t = first[i] + step
            share = np.minimum(end[i], t + 1) - np.maximum(start[i], t)
            stored = decay[i] * most[i] + gain_in[i] * share * charge[i, t]
            most[i] = np.minimum(self.capacity[i], stored)
            i = i[(decay[i] < 1) | (most[i] < self.capacity[i])]
            if len(i) == 0:
                break
        return most

    def _shortfall(self) -> Shortfall:
        most, final = self._fullest_end(), self.final
        short = final > most * (1 + INPUT_ROUNDING) + self._timing_error(self.max_charge)
        self._set(final=np.where(short, final, np.minimum(final, most)))

        def explain(i: int) -> str:
            return (
                f"it must end with final {final[i]:.6g} kWh, but its max_charge and capacity "
                f"allow at most {most[i]:.6g} kWh"
                + self._edge_note(i, "initial and final hold at that edge")
            )

        return Shortfall(
            np.flatnonzero(short), explain, lambda: self._set(final=np.minimum(final, most))
        )

    def _accept(self, which: Ints, power: Floats) -> None:
        reached = self.states(replaced(np.zeros((len(self), self.periods)), which, power))
        final = np.clip(reached["state_of_charge"][which, -1], 0.0, self.final[which])
        self._set(final=replaced(self.final, which, final))
