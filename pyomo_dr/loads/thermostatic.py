"""Air conditioners and heaters that keep a room inside a band."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import check_choice
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.limits import INPUT_ROUNDING, ROUNDING
from pyomo_dr.loads.base import OwnRows
from pyomo_dr.loads.comfort import ComfortLoads
from pyomo_dr.loads.course import Course, Stated
from pyomo_dr.loads.infeasible import Shortfall
from pyomo_dr.loads.parameters import FINITE, LIMIT, NONNEGATIVE, NUMBER, POSITIVE, Argument
from pyomo_dr.lp.equations import Equations
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.packed import Band
from pyomo_dr.sweep.runs import MIN_RATE


class ThermostaticLoads(ComfortLoads):
    """Rooms with `0 <= x[t] <= rated_power` (kW), `|θ[t] - setpoint| <= deadband` (°C) and

        θ[t] = k * θ[t-1] + (1 - k) * (ambient[t] + resistance * (gains[t] - cop[t] * x[t])),

    from `initial` (by default the setpoint), with `+ cop` for `mode="heating"`, and ending no
    worse than `final`. `gains` is heat into the room, in kW. `resistance` is in
    °C/kW and `capacitance` in kWh/°C. `k = exp(-h/RC)`, or `1 - h/RC` with
    `discretization="euler"`. A 1-D `ambient` is one value a period.

    A cooler cannot warm, so where an idle room would drift below the band, the band's floor follows
    it; likewise a heater's ceiling. With a `discomfort_cost` the band is soft: a room pays so many
    $ for each °C and hour outside it, by its temperature at each period's end. `final` stays hard.

    Left alone, a room holds its setpoint. Clipping widens the band where the unit is too weak, by
    `overshoot` (°C).
    """

    KIND = "thermostatic"
    SWITCHES = ("mode",)
    EASED = ({"overshoot": "°C"},)
    resistance: Floats
    capacitance: Floats
    rated_power: Floats
    cop: Floats  # this and `decay` are one value a load, unless they vary in time
    setpoint: Floats
    deadband: Floats
    initial: Floats
    final: Floats
    ambient: Floats
    gains: Floats
    decay: Floats
    overshoot: Floats
    _edge: Floats  # the temperature from which the band's free side starts to follow an idle room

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
        final: ArrayLike | None = None,
        gains: ArrayLike = 0.0,
        discomfort_cost: ArrayLike | None = None,
        mode: str = "cooling",
        discretization: str = "exact",
        ramp: ArrayLike | None = None,
        count: ArrayLike = 1.0,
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
            "cop": Argument(cop, POSITIVE, timed=True),
            "setpoint": Argument(setpoint, FINITE, timed=True),
            "deadband": Argument(deadband, NONNEGATIVE, timed=True),
            "initial": Argument.optional(initial, 0.0, FINITE),
            "ambient": Argument(ambient, FINITE, timed=True, flat_is_time=True),
            "gains": Argument(gains, FINITE, timed=True),
            "final": Argument.optional(final, -self.sign * np.inf, NUMBER),
            "discomfort_cost": Argument.optional(discomfort_cost, np.inf, LIMIT),
        }
        super().__init__(horizon, arguments, ramp, count, ids, on_infeasible)

    @property
    def gain(self) -> Floats:
        """The °C by which one kW moves each room in one period."""
        gain = (1 - _by_load(self.decay)) * self.resistance[:, None] * _by_load(self.cop)
        return gain[:, 0] if self.decay.ndim == self.cop.ndim == 1 else gain

    def chain(self) -> Chain:
        # The state is how far the unit has moved the room from where it would be if idle.
        floor, ceiling, target = (np.empty((len(self), self.periods)) for _ in range(3))
        band = None
        if self.priced:
            band = Band(
                np.empty(floor.shape), np.empty(floor.shape), self._penalty[:, None] * self._steps
            )
        for part in self._parts():
            idle = self.sign * self._temperature(part, None)
            needed, allowed = self._limits(part)
            if band is not None:
                band.low[part], band.high[part] = ((edge - idle).T for edge in self._band(part))
            floor[part], ceiling[part] = (needed - idle).T, (allowed - idle).T
            target[part] = (self.sign * self._by_period(self.setpoint, part) - idle).T
        return Chain.build(
            len(self),
            self.horizon,
            high=self.rated_power,
            floor=floor,
            ceiling=ceiling,
            target=target,
            decay=self.decay,
            gain_in=self.gain,
            band=band,
        )

    def own_rows(self) -> OwnRows:
        rates = _by_load(self.decay).clip(min=MIN_RATE)
        return OwnRows(
            super().own_rows().fixed,
            np.exp(np.log(rates).mean(axis=1)) if self.decay.ndim > 1 else self.decay,
            counts=self.count,
        )

    def states(self, power: Floats) -> dict[str, Floats]:
        temperature = np.empty(power.shape)
        for part in self._parts():
            temperature[part] = self._temperature(part, power[part]).T
        return {"temperature": temperature}

    def costs(self, power: Floats) -> Floats:
        outside = np.zeros(len(self))
        for part in self._parts() if self.priced else ():
            (low, high), level = self._band(part), self.sign * self._temperature(part, power[part])
            outside[part] = self.horizon.steps @ np.maximum(low - level, level - high).clip(min=0.0)
        return self._penalty * outside

    def _parts(self) -> list[slice]:
        """Split the loads so that the arrays of the loops over time stay in the cache."""
        return [slice(start, start + 4096) for start in range(0, len(self), 4096)]

    def _by_period(self, array: Floats, part: Any) -> Floats:
        """View some loads' values of an array as (periods, loads)."""
        return self._spread(_by_load(array))[part].T

    def _pull(self, part: Any, power: Floats | None = None) -> Floats:
        """Return the °C that each period adds to `decay` times a room's, as (periods, loads)."""
        heat: Any = self._by_period(self.gains, part) if self.gains.any() else 0.0
        if power is not None:
            heat = heat + self.sign * self._by_period(self.cop, part) * power
        surroundings = self._by_period(self.ambient, part) + self.resistance[part] * heat
        return np.multiply(1 - self._by_period(self.decay, part), surroundings, order="C")

    def _temperature(self, part: Any, power: Floats | None) -> Floats:
        """Simulate some rooms, idle if there is no `power`, as (periods, loads)."""
        decay, state = self._by_period(self.decay, part), self.initial[part]
        path = self._pull(part, None if power is None else power.T)
        for t in range(self.periods):
            path[t] += decay[t] * state
            state = path[t]
        return path

    def _band(self, part: Any) -> tuple[Floats, Floats]:
        """Return the two ends of some rooms' band in `sign * θ`, as (periods, loads).

        In that variable a cooler is a heater: power raises it.
        """
        decay, edge = self._by_period(self.decay, part), self.sign * self._edge[part]
        centre = self.sign * self._by_period(self.setpoint, part)
        width = self._by_period(self.deadband, part)
        drift, allowed = self.sign * self._pull(part), np.add(centre, width, order="C")
        for t in range(self.periods):
            edge = np.maximum(allowed[t], decay[t] * edge + drift[t], out=allowed[t])
        return np.subtract(centre, width, order="C"), allowed

    def _limits(self, part: Any) -> tuple[Floats, Floats]:
        """Likewise, return the least and the most that `sign * θ` may be."""
        (needed, allowed), soft = self._band(part), self._is_soft[part]
        needed[:, soft], allowed[:, soft] = -np.inf, np.inf
        needed[-1] = np.maximum(needed[-1], self.sign * self.final[part])
        needed -= self._by_period(self.overshoot, part)
        return needed, allowed

    def _state(self, equations: Equations, shown: int) -> Stated:
        cells, every = self._cells(), slice(None)
        needed, allowed, low, high = (
            cells.of(a.T) for a in (*self._limits(every), *self._band(every))
        )
        x = equations.flows("x", cells, 0.0, cells.of(self.rated_power))
        bounds = (-np.inf, allowed) if self.sign > 0 else (-allowed, np.inf)
        temperature = equations.variables("temperature", cells, *bounds)
        k, heat = cells.of(self.decay), x * (self.sign * cells.of(self.cop)) + cells.of(self.gains)
        pull = heat * cells.of(self.resistance) + cells.of(self.ambient)
        reached = cells.before(temperature, self.initial) * k + pull * (1 - k)
        equations.equal("balance", cells, temperature, reached)
        level = temperature * self.sign
        equations.rows("service", cells, -np.inf, level * -1.0, -needed, ("", "overshoot"))
        pays = cells.of(self._penalty) > 0
        low, high = np.where(pays, low, -np.inf), np.where(pays, high, np.inf)
        outside = equations.outside("band", cells, low, level, high)
        cost = cells.total(outside * (cells.of(self._penalty) * self._hours(cells, shown)))
        return Stated(x, cost, lambda z: {"temperature": cells.array(temperature.value(z))})

    def _prepare(self) -> None:
        h, constant = self._steps, self.resistance * self.capacitance
        euler = self.discretization == "euler"
        self._refuse(
            euler & (h.max() > constant),
            lambda i: f"discretization='euler' needs a step of at most RC = {constant[i]:g} h",
        )
        self._refuse(
            h.min() < ROUNDING * constant,
            lambda i: f"resistance * capacitance = {constant[i]:g} h is too slow to resolve",
        )
        decay = 1 - h / constant[:, None] if euler else np.exp(-h / constant[:, None])
        self._set(decay=decay[:, 0] if self.horizon.is_even else decay, overshoot=np.zeros((1, 1)))
        if self.cop.shape[1] == 1:
            self._set(cop=self._spread(self.cop)[:, 0])
        if self._starts_at_setpoint:
            self._set(initial=self._spread(self.setpoint)[:, 0])
        self._set(_edge=self.initial)

    def _missed(self, part: slice) -> Floats:
        """Return the °C by which some rooms miss their band at best, as (periods, loads)."""
        needed, allowed = self._limits(part)
        decay, best = self._by_period(self.decay, part), self.sign * self.initial[part]
        drive = self.sign * self._pull(part, self._by_period(self.rated_power, part))
        for t in range(self.periods):
            best = np.minimum(allowed[t], decay[t] * best + drive[t])
            needed[t] -= best
        return np.maximum(needed, 0.0)

    def _shortfall(self) -> Shortfall:
        worst = np.concatenate([self._missed(part).max(axis=0) for part in self._parts()])

        def explain(i: int) -> str:
            missed = self._missed(slice(i, i + 1))[:, 0]
            t = int(missed.argmax())
            if t == self.periods - 1 and np.isfinite(self.final[i]):
                return (
                    f"at best it ends {missed[t]:.3g} °C short of final {self.final[i]:g} °C or of "
                    f"its deadband, in period {t}"
                )
            return (
                f"its rated_power of {self._spread(self.rated_power)[i, t]:g} kW is too little: at "
                f"best the room is {missed[t]:.3g} °C outside its deadband in period {t}"
            )

        def clip() -> None:
            missed = np.vstack([self._missed(part).T for part in self._parts()])
            self._set(overshoot=self.overshoot + missed)

        short = worst > INPUT_ROUNDING * np.abs(self.setpoint).max(initial=1.0)
        if (worst > ROUNDING).any() and not short.any():  # by no more than rounding
            clip()
        return Shortfall(np.flatnonzero(short), explain, clip)

    def _look_ahead(self) -> tuple[Floats, ...]:
        """Return the worst temperature at each period's end from which the rest is feasible."""
        every = slice(None)
        needed, allowed = self._limits(every)
        decay = self._by_period(self.decay, every).clip(min=MIN_RATE)
        drive = self.sign * self._pull(every, self._by_period(self.rated_power, every))
        for t in range(self.periods - 1, 0, -1):
            with np.errstate(over="ignore"):  # far ahead of the end, a soft band allows anything
                least = np.maximum(needed[t - 1], (needed[t] - drive[t]) / decay[t])
            needed[t - 1] = np.minimum(least, allowed[t - 1])
        return ((needed + self._by_period(self.overshoot, every)).T * self.sign,)

    def _first(self, periods: int) -> Self:
        return self._window(0, periods, final=self._future[0][:, periods - 1])

    def _after(self, past: Course) -> Self:
        before, every = self._first(past.periods), slice(None)
        needed, allowed = (edge[-1] for edge in before._limits(every))
        reached = np.clip(self.sign * past.states["temperature"][:, -1], needed, allowed)
        edge = self.sign * before._band(every)[1][-1]
        return self._window(past.periods, self.periods, initial=self.sign * reached, _edge=edge)

    def _reached(self, past: Course) -> Floats:
        return past.states["temperature"][:, -1]

    def _measure(self, states: Floats) -> None:
        initial = np.where(np.isnan(states), self.initial, states)
        edge = self.sign * np.maximum(self.sign * self._edge, self.sign * initial)
        self._set(initial=initial, _edge=edge)


def _by_load(array: Floats) -> Floats:
    """View an array of one value a load as a column, and one that varies in time as it is."""
    return array[:, None] if array.ndim == 1 else array
