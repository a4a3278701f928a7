"""Air conditioners and heaters that keep a room inside a band."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import check_choice
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.limits import INPUT_ROUNDING, ROUNDING
from pyomo_dr.loads.array_loads import ArrayLoads, Shortfall, replaced
from pyomo_dr.loads.base import OwnRows
from pyomo_dr.loads.parameters import FINITE, NONNEGATIVE, POSITIVE, Argument
from pyomo_dr.lp.program import bounded_vars, indexed_rows
from pyomo_dr.sweep.chain import Chain


class ThermostaticLoads(ArrayLoads):
    """Rooms with `0 <= x[t] <= rated_power` (kW), `|θ[t] - setpoint| <= deadband` (°C) and

        θ[t] = k * θ[t-1] + (1 - k) * (ambient[t] - resistance * cop * x[t]),

    from `initial` (by default the setpoint), with `+` for `mode="heating"`. `resistance` is in
    °C/kW and `capacitance` in kWh/°C. `k = exp(-h/RC)`, or `1 - h/RC` with
    `discretization="euler"`. A 1-D `ambient` is one value a period.

    A cooler cannot warm, so where an idle room would drift below the band, the band's floor follows
    it; likewise a heater's ceiling. Left alone, a room holds its setpoint. Clipping widens the band
    where the unit is too weak, by `overshoot` (°C).
    """

    resistance: Floats
    capacitance: Floats
    rated_power: Floats
    cop: Floats
    setpoint: Floats
    deadband: Floats
    initial: Floats
    ambient: Floats
    decay: Floats
    overshoot: Floats

    def __init__(
        self,
        horizon: Horizon,
        *,
        resistance: ArrayLike,
        capacitance: ArrayLike,
        rated_power: ArrayLike,
        cop: ArrayLike,
        setpoint: ArrayLike,
        deadband: ArrayLike,
        ambient: ArrayLike,
        initial: ArrayLike | None = None,
        mode: str = "cooling",
        discretization: str = "exact",
        ramp: ArrayLike | None = None,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        kind = type(self).__name__
        check_horizon(kind, horizon)
        check_choice(f"{kind}: mode", mode, ("cooling", "heating"))
        check_choice(f"{kind}: discretization", discretization, ("exact", "euler"))
        self.mode, self.discretization = mode, discretization
        self.sign = -1.0 if mode == "cooling" else 1.0  # the way that power moves the temperature
        self._starts_at_setpoint = initial is None
        arguments = {
            "resistance": Argument(resistance, POSITIVE),
            "capacitance": Argument(capacitance, POSITIVE),
            "rated_power": Argument(rated_power, NONNEGATIVE, timed=True),
            "cop": Argument(cop, POSITIVE),
            "setpoint": Argument(setpoint, FINITE, timed=True),
            "deadband": Argument(deadband, NONNEGATIVE, timed=True),
            "initial": Argument(0.0 if initial is None else initial, FINITE),
            "ambient": Argument(ambient, FINITE, timed=True, flat_is_time=True),
        }
        super().__init__(horizon, arguments, ramp, ids, on_infeasible)

    @property
    def gain(self) -> Floats:
        """The °C by which one kW moves each room in one period."""
        return (1 - self.decay) * self.resistance * self.cop

    def chain(self) -> Chain:
        # The state is how far the unit has moved the room from where it would be if idle.
        floor, ceiling, target = (np.empty((len(self), self.periods)) for _ in range(3))
        for part in self._parts():
            idle = self.sign * self._temperature(part, None)
            needed, allowed = self._band(part)
            floor[part], ceiling[part] = (needed - idle).T, (allowed - idle).T
            target[part] = (self.sign * self._by_period(self.setpoint, part) - idle).T
        return Chain.build(
            len(self),
            self.periods,
            high=self.rated_power,
            floor=floor,
            ceiling=ceiling,
            target=target,
            decay=self.decay,
            gain_in=self.gain,
        )

    def own_rows(self) -> OwnRows:
        return OwnRows(super().own_rows().fixed, self.decay)

    def states(self, power: Floats) -> dict[str, Floats]:
        temperature = np.empty(power.shape)
        for part in self._parts():
            temperature[part] = self._temperature(part, power[part]).T
        return {"temperature": temperature}

    def _parts(self) -> list[slice]:
        """Split the loads so that the arrays of the loops over time stay in the cache."""
        return [slice(start, start + 4096) for start in range(0, len(self), 4096)]

    def _by_period(self, array: Floats, part: Any) -> Floats:
        """View some loads' values of a 2-D array as (periods, loads)."""
        return self._spread(array)[part].T

    def _temperature(self, part: Any, power: Floats | None) -> Floats:
        """Simulate some rooms, idle if there is no `power`, as (periods, loads)."""
        decay, state = self.decay[part], self.initial[part]
        pull = self._by_period(self.ambient, part)
        if power is not None:
            pull = pull + self.sign * self.resistance[part] * self.cop[part] * power.T
        path = np.multiply(1 - decay, pull, order="C")
        for t in range(self.periods):
            path[t] += decay * state
            state = path[t]
        return path

    def _band(self, part: Any) -> tuple[Floats, Floats]:
        """Return the least and most `sign * θ` of some rooms, as (periods, loads).

        In that variable a cooler is a heater: power raises it.
        """
        centre = self.sign * self._by_period(self.setpoint, part)
        width = self._by_period(self.deadband, part)
        decay, edge = self.decay[part], self.sign * self.initial[part]
        drift = np.multiply(self.sign * (1 - decay), self._by_period(self.ambient, part), order="C")
        allowed = np.add(centre, width, order="C")
        for t in range(self.periods):
            edge = np.maximum(allowed[t], decay * edge + drift[t], out=allowed[t])
        return np.subtract(
            centre - width, self._by_period(self.overshoot, part), order="C"
        ), allowed

    def _define(self, block: Any, i: int) -> None:
        periods, k = range(self.periods), float(self.decay[i])
        push = self.sign * float(self.resistance[i] * self.cop[i])
        rated, ambient = self._of(self.rated_power, i), self._of(self.ambient, i)
        needed, allowed = (edge[:, 0].tolist() for edge in self._band(slice(i, i + 1)))
        block.x = x = bounded_vars([0.0] * self.periods, rated)
        block.temperature = theta = pyo.Var(periods)
        before = [float(self.initial[i]), *theta.values()]
        block.balance = indexed_rows(
            {t: theta[t] == k * before[t] + (1 - k) * (ambient[t] + push * x[t]) for t in periods}
        )
        block.service = indexed_rows({t: self.sign * theta[t] >= needed[t] for t in periods})
        for t in periods:
            theta[t].bounds = (None, allowed[t]) if self.sign > 0 else (-allowed[t], None)

    def _prepare(self) -> None:
        h, constant = self.horizon.step_hours, self.resistance * self.capacitance
        euler = self.discretization == "euler"
        self._refuse(
            euler & (h > constant),
            lambda i: f"discretization='euler' needs a step of at most RC = {constant[i]:g} h",
        )
        self._refuse(
            h < ROUNDING * constant,
            lambda i: f"resistance * capacitance = {constant[i]:g} h is too slow to resolve",
        )
        self._set(
            decay=1 - h / constant if euler else np.exp(-h / constant), overshoot=np.zeros((1, 1))
        )
        if self._starts_at_setpoint:
            self._set(initial=self._spread(self.setpoint)[:, 0])

    def _missed(self, part: slice) -> Floats:
        """Return the °C by which some rooms miss their band at best, as (periods, loads)."""
        needed, allowed = self._band(part)
        decay, best = self.decay[part], self.sign * self.initial[part]
        push = self.resistance[part] * self.cop[part] * self._by_period(self.rated_power, part)
        drive = np.multiply(
            1 - decay, self.sign * self._by_period(self.ambient, part) + push, order="C"
        )
        for t in range(self.periods):
            best = np.minimum(allowed[t], decay * best + drive[t])
            needed[t] -= best
        return np.maximum(needed, 0.0)

    def _shortfall(self) -> Shortfall:
        worst = np.concatenate([self._missed(part).max(axis=0) for part in self._parts()])

        def explain(i: int) -> str:
            missed = self._missed(slice(i, i + 1))[:, 0]
            t = int(missed.argmax())
            return (
                f"its rated_power of {self._of(self.rated_power, i)[t]:g} kW is too little: at "
                f"best the room is {missed[t]:.3g} °C outside its deadband in period {t}"
            )

        def clip() -> None:
            self._set(overshoot=np.vstack([self._missed(part).T for part in self._parts()]))

        short = worst > INPUT_ROUNDING * np.abs(self.setpoint).max(initial=1.0)
        if (worst > ROUNDING).any() and not short.any():  # by no more than rounding
            clip()
        return Shortfall(np.flatnonzero(short), explain, clip)

    def _accept(self, which: Ints, power: Floats) -> None:
        missed = np.maximum(self._band(which)[0] - self.sign * self._temperature(which, power), 0.0)
        overshoot = self._spread(self.overshoot)
        self._set(overshoot=replaced(overshoot, which, overshoot[which] + missed.T))
