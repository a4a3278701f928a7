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

# These are the same for buildings.
RESISTANCE = Parameter(
    "resistance", "°C/kW", POSITIVE, "To the outside.", aliases="thermalresistance"
)
CAPACITANCE = Parameter(
    "capacitance", "kWh/°C", POSITIVE, "Of the air.", aliases="thermalcapacitance"
)
AMBIENT = timed(
    "ambient", "°C", FINITE, "Outside.", flat_is_time=True, aliases="ambienttemperature"
)
GAINS = timed("gains", "kW", FINITE, "Other heat into the air.", 0.0, aliases="heatgains")
INITIAL = Parameter("initial", "°C", FINITE, "The air at first.", aliases="initialtemperature")
DISCOMFORT = Parameter(
    "discomfort_cost",
    "$/°C an hour",
    LIMIT,
    "Lets the air leave its band, at this price.",
    None,
    np.inf,
)


def _way(rooms: Any) -> int:
    """Return 1 if power raises the temperature, and -1 if it lowers it."""
    return 1 if rooms.mode == "heating" else -1


class ThermostaticLoads(DynamicLoads, table="thermostatic"):
    """Rooms that a cooler or heater of power `x` keeps within `deadband` of a setpoint, with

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
            "rated_power", "kW", NONNEGATIVE, "The most that it takes.", aliases="maxpower power"
        ),
        timed(
            "cop",
            "",
            POSITIVE,
            "The heat for each electric kW.",
            flat_if_steady=True,
            aliases="coefficientofperformance",
        ),
        timed("setpoint", "°C", FINITE, "The middle of the band."),
        timed("deadband", "°C or K", NONNEGATIVE, "The band's width to either side."),
        AMBIENT,
        replace(INITIAL, meaning="The air at first; by default the setpoint.", default=None),
        Parameter(
            "final",
            "°C",
            NUMBER,
            "It ends no worse than this.",
            None,
            lambda x: -_way(x) * np.inf,
            aliases="finaltemperature",
        ),
        GAINS,
        DISCOMFORT,
        choice("mode", ("cooling", "heating"), "What the power does."),
        choice("discretization", ("exact", "euler"), "With 'euler', `k = 1 - h / RC`."),
        RAMP,
        timed("overshoot", "°C", NONNEGATIVE, "By how much it was eased.", 0.0, settable=False),
    )

    @property
    def decay(self) -> Floats:
        """Each room's `k`: one value a load, or (loads, periods) if the steps are uneven."""
        return self._flat(self._decay())

    @property
    def gain(self) -> Floats:
        """The °C by which one kW moves each room in one period, in the same shape."""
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
