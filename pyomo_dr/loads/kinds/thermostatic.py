"""Air conditioners and heaters that keep a room inside a band."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.limits import ROUNDING
from pyomo_dr.loads.dynamic_loads import DynamicLoads
from pyomo_dr.loads.dynamics.data import Dynamics, Input, Limit, State
from pyomo_dr.loads.parameters import (
    FINITE,
    LIMIT,
    NONNEGATIVE,
    NUMBER,
    POSITIVE,
    RAMP,
    Parameter,
    choice,
    timed,
)
from pyomo_dr.sweep.runs import MIN_RATE

TOO_WEAK = (
    "its rated_power of {rated_power:g} kW is too little: at best the room is {miss:.3g} °C "
    "outside its deadband in period {period}"
)
ENDS_SHORT = "at best it ends {miss:.3g} °C short of final {final:g} °C in period {period}"

# BuildingLoads takes these arguments too.
RESISTANCE = Parameter(
    "resistance",
    "°C/kW",
    POSITIVE,
    "The thermal resistance from the air to the outside.",
    aliases="thermalresistance",
)
CAPACITANCE = Parameter(
    "capacitance", "kWh/°C", POSITIVE, "The heat capacity of the air.", aliases="thermalcapacitance"
)
AMBIENT = timed(
    "ambient",
    "°C",
    FINITE,
    "The temperature outside.",
    flat_is_time=True,
    aliases="ambienttemperature",
)
GAINS = timed(
    "gains",
    "kW",
    FINITE,
    "Heat into the air from people, devices and the sun.",
    0.0,
    aliases="heatgains",
)
INITIAL = Parameter(
    "initial", "°C", FINITE, "The air's temperature at the start.", aliases="initialtemperature"
)
DISCOMFORT = Parameter(
    "discomfort_cost",
    "$/°C an hour",
    LIMIT,
    "The cost of air outside its band; by default it must stay inside.",
    None,
    np.inf,
)


def _way(rooms: Any) -> int:
    """Return 1 if power raises the temperature, and -1 if it lowers it."""
    return 1 if rooms.mode == "heating" else -1


class ThermostaticLoads(DynamicLoads, table="thermostatic"):
    """Rooms that a cooler or a heater keeps within `deadband` of a setpoint.

    With the electric power `x`, a cooled room's temperature follows the one-node RC model

        θ[t] = k * θ[t-1] + (1 - k) * (ambient[t] + resistance * (gains[t] - cop[t] * x[t])),

    or `+ cop` when heating. `k = exp(-h / (resistance * capacitance))` for a period of `h` hours.

    A cooler cannot warm, so where an idle room would drift below the band, the band's floor follows
    it; likewise a heater's ceiling. Left alone, a room holds its setpoint. Clipping widens the band
    where the unit is too weak, by the °C in the attribute `overshoot`, and moves `final`.

    Examples
    --------
    >>> house = {"resistance": 2, "capacitance": 2, "setpoint": 22, "deadband": 1, "ambient": 32}
    >>> room = dr.ThermostaticLoads(dr.Horizon(2), **house, rated_power=5, cop=2.5)
    >>> dr.Fleet(room).baseline().round(6)
    array([2., 2.])
    """

    PARAMETERS = (
        RESISTANCE,
        CAPACITANCE,
        timed(
            "rated_power",
            "kW",
            NONNEGATIVE,
            "The most electric power that the unit takes.",
            aliases="maxpower power",
        ),
        timed(
            "cop",
            "",
            POSITIVE,
            "The kW of heat that each electric kW moves.",
            flat_if_steady=True,
            aliases="coefficientofperformance",
        ),
        timed("setpoint", "°C", FINITE, "The middle of the band of temperatures."),
        timed(
            "deadband",
            "°C or K",
            NONNEGATIVE,
            "How far the air may be to either side of the setpoint.",
        ),
        AMBIENT,
        replace(
            INITIAL,
            meaning="The air's temperature at the start; by default the setpoint.",
            default=None,
        ),
        Parameter(
            "final",
            "°C",
            NUMBER,
            "The warmest that a cooled room may end, or the coolest for a heated one.",
            None,
            lambda x: -_way(x) * np.inf,
            aliases="finaltemperature",
        ),
        GAINS,
        DISCOMFORT,
        choice("mode", ("cooling", "heating"), "Whether the unit cools or heats."),
        choice(
            "discretization",
            ("exact", "euler"),
            "With 'euler', `k = 1 - h / (resistance * capacitance)`.",
        ),
        RAMP,
        timed(
            "overshoot",
            "°C",
            NONNEGATIVE,
            "How far clipping has widened the band.",
            0.0,
            settable=False,
        ),
    )

    @property
    def decay(self) -> Floats:
        """The share `k` of its temperature that each room keeps over a period.

        It has one value a load, or is (loads, periods) if the periods differ in length.
        """
        return self._flat(self._decay())

    @property
    def gain(self) -> Floats:
        """The °C by which one kW moves each room in one period: by load, or (loads, periods)."""
        return self._flat((1 - self._decay()) * self.arguments.resistance * self.arguments.cop)

    def dynamics(self) -> Dynamics:
        given, way, kept = self.arguments, _way(self), self._decay()
        constant = given.resistance * given.capacitance
        given.refuse(
            kept < 0, "discretization='euler' needs a step of at most RC = {rc:g} h", rc=constant
        )
        given.refuse(
            given.hours < ROUNDING * constant,
            "resistance * capacitance = {rc:g} h is too slow to resolve",
            rc=constant,
        )
        needed, allowed = (
            given.setpoint - way * given.deadband,
            given.setpoint + way * given.deadband,
        )
        price = given.discomfort_cost
        air = State(
            "temperature",
            "°C",
            decay={"temperature": np.maximum(kept, MIN_RATE)},
            gains={"x": way * (1 - kept) * given.resistance * given.cop},
            initial=np.where(np.isnan(given.initial), given.setpoint[:, :1], given.initial),
            inflow=(1 - kept) * (given.ambient + given.resistance * given.gains),
            limits=(
                Limit(
                    -way, needed, "overshoot", cost=price, per=-way, title="band", fault=TOO_WEAK
                ),
                Limit(way, allowed, "band's other side", cost=price, drifts=True),
                Limit(-way, given.final, "final", at_end=True, fault=ENDS_SHORT),
            ),
            argument="initial",
            target=given.setpoint,
        )
        return Dynamics((Input("x", given.rated_power),), (air,))

    def _decay(self) -> Floats:
        given = self.arguments
        steps = given.hours / (given.resistance * given.capacitance)
        return 1 - steps if self.discretization == "euler" else np.exp(-steps)

    def _flat(self, table: Floats) -> Floats:
        spread = np.broadcast_to(table, (len(self), table.shape[1]))
        return spread[:, 0] if table.shape[1] == 1 else spread
