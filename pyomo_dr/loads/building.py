"""Buildings with air and mass, which may both heat and cool."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InputError
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import AUDIT, ROUNDING
from pyomo_dr.loads.base import Natural, OwnRows
from pyomo_dr.loads.comfort import ComfortLoads
from pyomo_dr.loads.course import Course, Stated, States
from pyomo_dr.loads.parameters import FINITE, LIMIT, NONNEGATIVE, NUMBER, POSITIVE, Argument
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear
from pyomo_dr.sweep.runs import MIN_RATE

AIR, MASS = range(2)


class Thermostat(NamedTuple):
    """What a building does that heads for the middle of its band in each period.

    `heats` tells where it would rather heat than cool. `end` has the last temperature of each node.
    """

    power: Floats
    air: Floats
    heats: Bools
    end: Floats


class BuildingLoads(ComfortLoads):
    """Buildings with power `x = heating + cooling` (kW), whose air and mass have temperatures (°C)

        capacitance * d air/dt = (ambient - air) / resistance + (mass - air) / mass_resistance
                                 + gains + heating_cop * heating - cooling_cop * cooling,
        mass_capacitance * d mass/dt = (air - mass) / mass_resistance,

    from `initial` and `mass_initial`. Each period is solved exactly, with its inputs held constant.
    Resistances are in °C/kW and capacitances in kWh/°C. A 1-D `ambient` is one value a period.

    At each period's end the air is between `min_temperature` and `max_temperature`, or else pays
    `discomfort_cost` for each °C and hour outside. Both nodes end between `final_min` and
    `final_max`. `heating_power` and `cooling_power` are electric.

    Left alone, a building stays as near the middle of its band as it can. Clipping widens the band
    and the final range.
    """

    KIND = "building"
    CACHES = (*ComfortLoads.CACHES, "_thermostat")
    EASED = (dict.fromkeys(("min_temperature", "max_temperature", "final_min", "final_max"), "°C"),)
    resistance: Floats
    capacitance: Floats
    mass_resistance: Floats
    mass_capacitance: Floats
    ambient: Floats
    gains: Floats
    min_temperature: Floats
    max_temperature: Floats
    initial: Floats
    mass_initial: Floats
    final_min: Floats
    final_max: Floats
    heating_power: Floats
    heating_cop: Floats
    cooling_power: Floats
    cooling_cop: Floats
    _middle: Floats  # of the band as it was given

    def __init__(
        self,
        horizon: Horizon,
        *,
        resistance: ArrayLike,
        capacitance: ArrayLike,
        mass_resistance: ArrayLike,
        mass_capacitance: ArrayLike,
        ambient: ArrayLike,
        min_temperature: ArrayLike,
        max_temperature: ArrayLike,
        initial: ArrayLike,
        mass_initial: ArrayLike | None = None,
        gains: ArrayLike = 0.0,
        final_min: ArrayLike | None = None,
        final_max: ArrayLike | None = None,
        heating_power: ArrayLike = 0.0,
        heating_cop: ArrayLike | None = None,
        cooling_power: ArrayLike = 0.0,
        cooling_cop: ArrayLike | None = None,
        discomfort_cost: ArrayLike | None = None,
        count: ArrayLike = 1.0,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        self._has_cop = {"heating": heating_cop is not None, "cooling": cooling_cop is not None}
        arguments = {
            "resistance": Argument(resistance, POSITIVE),
            "capacitance": Argument(capacitance, POSITIVE),
            "mass_resistance": Argument(mass_resistance, POSITIVE),
            "mass_capacitance": Argument(mass_capacitance, POSITIVE),
            "ambient": Argument(ambient, FINITE, timed=True, flat_is_time=True),
            "gains": Argument(gains, FINITE, timed=True),
            "min_temperature": Argument(min_temperature, FINITE, timed=True),
            "max_temperature": Argument(max_temperature, FINITE, timed=True),
            "initial": Argument(initial, FINITE),
            "mass_initial": Argument.optional(mass_initial, initial, FINITE),
            "final_min": Argument.optional(final_min, -np.inf, NUMBER),
            "final_max": Argument.optional(final_max, np.inf, NUMBER),
            "heating_power": Argument(heating_power, NONNEGATIVE, timed=True),
            "heating_cop": Argument.optional(heating_cop, 1.0, POSITIVE, timed=True),
            "cooling_power": Argument(cooling_power, NONNEGATIVE, timed=True),
            "cooling_cop": Argument.optional(cooling_cop, 1.0, POSITIVE, timed=True),
            "discomfort_cost": Argument.optional(discomfort_cost, np.inf, LIMIT),
        }
        super().__init__(horizon, arguments, None, count, ids, on_infeasible)

    @property
    def can_waste(self) -> bool:
        return bool((self.heating_power * self.cooling_power).any())

    @property
    def replays(self) -> bool:
        return False

    def sweeps(self) -> Bools:
        return np.zeros(len(self), dtype=bool)

    def peaks(self, which: Ints) -> Floats:
        return self._spread(self.heating_power + self.cooling_power)[which].max(axis=1)

    def own_rows(self) -> OwnRows:
        rates = np.exp(np.concatenate(self._exponents()[1]) * self.horizon.steps.mean())
        return OwnRows(
            super().own_rows().fixed, rates.clip(min=MIN_RATE), counts=np.tile(self.count, 2)
        )

    def natural(self) -> Natural:
        power, air, _, end = self._thermostat
        outside = np.maximum(self.min_temperature - air, air - self.max_temperature).clip(min=0.0)
        fits = self._is_soft | (outside <= ROUNDING).all(axis=1)
        fits &= (np.maximum(self.final_min - end, end - self.final_max) <= ROUNDING).all(axis=0)
        return Natural(power, self._penalty * self._energy(outside), fits)

    def _exponents(self) -> tuple[Floats, tuple[Floats, Floats]]:
        """Return the matrix of the nodes' rates of change, (2, 2, loads), and its eigenvalues."""
        outward = 1 / (self.resistance * self.capacitance)
        inward = 1 / (self.mass_resistance * self.capacitance)
        back = 1 / (self.mass_resistance * self.mass_capacitance)
        spread = np.sqrt((outward + inward - back) ** 2 + 4 * inward * back)
        quick = -(outward + inward + back + spread) / 2
        slow = outward * back / quick  # by their product, as a difference would lose its digits
        return np.array([[-outward - inward, inward], [back, -back]]), (quick, slow)

    def _kept(self) -> Floats:
        """Return the share of each node's temperature in each one's a period later.

        That is the matrix exponential by Sylvester's formula, as (2, 2, loads, periods or 1).
        The rest of a node's temperature comes from `ambient + resistance * the heat put in`.
        """
        rates, (quick, slow) = self._exponents()
        of_slow = ((rates - quick * np.eye(2)[..., None]) / (slow - quick))[..., None]
        of_quick = np.eye(2)[..., None, None] - of_slow
        steps = self._steps
        return of_slow * np.exp(slow[:, None] * steps) + of_quick * np.exp(quick[:, None] * steps)

    @cached_property
    def _thermostat(self) -> Thermostat:
        shape = len(self), self.periods
        kept = np.broadcast_to(self._kept(), (2, 2, *shape))
        unheated = self._spread(self.ambient + self.resistance[:, None] * self.gains)
        heating, heating_cop, cooling, cooling_cop, middle = map(
            self._spread,
            (
                self.heating_power,
                self.heating_cop,
                self.cooling_power,
                self.cooling_cop,
                self._middle,
            ),
        )
        power, air, wanted = np.empty((3, *shape))
        nodes = np.array([self.initial, self.mass_initial])
        for t in range(self.periods):
            pulled = 1 - kept[..., t].sum(axis=1)
            nodes = (kept[..., t] * nodes).sum(axis=1) + pulled * unheated[:, t]
            wanted[:, t] = (middle[:, t] - nodes[AIR]) / (pulled[AIR] * self.resistance)
            heat = wanted[:, t].clip(
                -cooling[:, t] * cooling_cop[:, t], heating[:, t] * heating_cop[:, t]
            )
            nodes += pulled * self.resistance * heat
            power[:, t] = np.maximum(heat / heating_cop[:, t], -heat / cooling_cop[:, t])
            air[:, t] = nodes[AIR]
        return Thermostat(power + 0.0, air, wanted >= 0, nodes)

    def _state(self, equations: Equations, shown: int) -> Stated:
        cells, kept = self._cells(), self._kept()
        heating = equations.flows("heating", cells, 0.0, cells.of(self.heating_power))
        cooling = equations.flows("cooling", cells, 0.0, cells.of(self.cooling_power))
        air = equations.variables("temperature", cells, -np.inf, np.inf)
        mass = equations.variables("mass_temperature", cells, -np.inf, np.inf)
        heat = heating * cells.of(self.heating_cop) - cooling * cells.of(self.cooling_cop)
        pull = (heat + cells.of(self.gains)) * cells.of(self.resistance) + cells.of(self.ambient)
        before = cells.before(air, self.initial), cells.before(mass, self.mass_initial)
        ends = cells.at_end(self.final_min, -np.inf), cells.at_end(self.final_max, np.inf)
        for node, name, now in (AIR, "air", air), (MASS, "mass", mass):
            of_air, of_mass = map(cells.of, kept[node])
            reached = before[AIR] * of_air + before[MASS] * of_mass + pull * (1 - of_air - of_mass)
            equations.equal(f"{name}_balance", cells, now, reached)
            equations.rows(
                f"{name}_final", cells, ends[0], now, ends[1], ("final_min", "final_max")
            )

        soft, none = cells.of(self._is_soft), np.array([[-np.inf], [np.inf]])
        band = np.array([cells.of(self.min_temperature), cells.of(self.max_temperature)])
        (low, high), (soft_low, soft_high) = np.where(soft, none, band), np.where(soft, band, none)
        equations.rows("service", cells, low, air, high, ("min_temperature", "max_temperature"))
        outside = equations.outside("band", cells, soft_low, air, soft_high)
        cost = cells.total(outside * (cells.of(self._penalty) * self._hours(cells, shown)))

        def states(values: Floats) -> States:
            heated, cooled = cells.array(heating.value(values)), cells.array(cooling.value(values))
            both = np.minimum(heated, cooled)
            both[both < AUDIT * self.peaks(np.arange(len(self)))[:, None]] = 0.0
            return {
                "temperature": cells.array(air.value(values)),
                "mass_temperature": cells.array(mass.value(values)),
                "cooling": cooled,
                "simultaneous": both,
                "wasted": 2 * both * self.horizon.steps,
            }

        def against_the_thermostat() -> Linear:
            heats = cells.of(self._thermostat.heats)
            return cooling * heats + heating * (1.0 - heats)

        return Stated(
            heating + cooling,
            cost,
            states,
            unrest=lambda: self._distance(equations, air, self._middle),
            effort=against_the_thermostat,
        )

    def _prepare(self) -> None:
        for unit, has_cop in self._has_cop.items():
            if getattr(self, f"{unit}_power").any() and not has_cop:
                raise InputError(f"BuildingLoads: {unit}_power needs a {unit}_cop")
        low, high = self._spread(self.min_temperature), self._spread(self.max_temperature)

        def crossed(i: int) -> str:
            t = int(np.argmax(low[i] > high[i]))
            return (
                f"min_temperature {low[i, t]:g} °C is above max_temperature {high[i, t]:g} °C "
                f"in period {t}"
            )

        self._refuse((low > high).any(axis=1), crossed)
        least, most = self.final_min, self.final_max
        self._refuse(
            (least > most) | np.isposinf(least) | np.isneginf(most),
            lambda i: f"nothing lies from final_min {least[i]:g} °C to final_max {most[i]:g} °C",
        )
        constant = self.resistance * (self.capacitance + self.mass_capacitance)
        self._refuse(
            self.horizon.steps.min() < ROUNDING * constant,
            lambda i: f"its time constant of {constant[i]:g} h is too slow to resolve",
        )
        self._set(_middle=(self.min_temperature + self.max_temperature) / 2)

    def _obstacle(self, i: int) -> str:
        return "its heating and cooling are too weak"

    def _after(self, past: Course) -> Self:
        air, mass = past.states["temperature"][:, -1], past.states["mass_temperature"][:, -1]
        return self._window(past.periods, self.periods, initial=air, mass_initial=mass)

    def _measure(self, states: Floats) -> None:
        self._set(initial=np.where(np.isnan(states), self.initial, states))

    def _power_range(self, periods: int) -> tuple[Floats, Floats]:
        return np.zeros(1), self._spread(self.heating_power + self.cooling_power)[:, :periods]
