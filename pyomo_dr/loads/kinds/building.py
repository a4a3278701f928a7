"""Buildings with air and mass, which may both heat and cool."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InputError
from pyomo_dr.limits import ROUNDING
from pyomo_dr.loads.arguments import Arguments
from pyomo_dr.loads.dynamic_loads import DynamicLoads
from pyomo_dr.loads.dynamics.data import Dynamics, Input, State, at_least, at_most
from pyomo_dr.loads.kinds.thermostatic import (
    AMBIENT,
    CAPACITANCE,
    DISCOMFORT,
    GAINS,
    INITIAL,
    RESISTANCE,
)
from pyomo_dr.loads.parameters import FINITE, NONNEGATIVE, NUMBER, POSITIVE, Parameter, timed

NODES = ("temperature", "mass_temperature")


class BuildingLoads(DynamicLoads, table="building"):
    """Buildings that may both heat and cool, with one temperature for air and one for mass.

    A building's power is `heating + cooling`, and its temperatures follow

        capacitance * d air/dt = (ambient - air) / resistance + (mass - air) / mass_resistance
                                 + gains + heating_cop * heating - cooling_cop * cooling,
        mass_capacitance * d mass/dt = (air - mass) / mass_resistance.

    This is the usual two-node RC model. Each period is solved exactly, with its inputs held
    constant. Left alone, a building stays as near the middle of its band as it can. Clipping widens
    the band and the final range.

    Examples
    --------
    >>> walls = {"resistance": 5, "capacitance": 2, "mass_resistance": 1, "mass_capacitance": 10}
    >>> air = {"ambient": 1, "min_temperature": 20, "max_temperature": 22, "initial": 21}
    >>> house = dr.BuildingLoads(dr.Horizon(2), **walls, **air, heating_power=3, heating_cop=4)
    >>> dr.Fleet(house).baseline().round(6)
    array([1., 1.])
    """

    PARAMETERS = (
        RESISTANCE,
        CAPACITANCE,
        Parameter("mass_resistance", "°C/kW", POSITIVE, "The thermal resistance from air to mass."),
        Parameter("mass_capacitance", "kWh/°C", POSITIVE, "The heat capacity of walls and floors."),
        AMBIENT,
        timed(
            "min_temperature",
            "°C",
            FINITE,
            "The coolest that the air may be.",
            aliases="minimumtemperature",
        ),
        timed(
            "max_temperature",
            "°C",
            FINITE,
            "The warmest that the air may be.",
            aliases="maximumtemperature",
        ),
        INITIAL,
        Parameter(
            "mass_initial",
            "°C",
            FINITE,
            "The mass's temperature at the start; by default the air's.",
            None,
        ),
        GAINS,
        Parameter(
            "final_min", "°C", NUMBER, "The coolest that air and mass may end.", None, -np.inf
        ),
        Parameter(
            "final_max", "°C", NUMBER, "The warmest that air and mass may end.", None, np.inf
        ),
        timed("heating_power", "kW", NONNEGATIVE, "The most electric power of the heating.", 0.0),
        timed(
            "heating_cop",
            "",
            POSITIVE,
            "The kW of heat for each electric kW; needed with `heating_power`.",
            None,
        ),
        timed("cooling_power", "kW", NONNEGATIVE, "The most electric power of the cooling.", 0.0),
        timed(
            "cooling_cop",
            "",
            POSITIVE,
            "The kW of heat removed for each electric kW; needed with `cooling_power`.",
            None,
        ),
        DISCOMFORT,
    )

    def dynamics(self) -> Dynamics:
        given = self.arguments
        _check(given)
        heat = {"heating": np.nan_to_num(given.heating_cop, nan=1.0)}
        heat["cooling"] = -np.nan_to_num(given.cooling_cop, nan=1.0)
        ends = (
            at_least(given.final_min, "final_min", at_end=True),
            at_most(given.final_max, "final_max", at_end=True),
        )
        band = (
            at_least(given.min_temperature, "min_temperature", cost=given.discomfort_cost),
            at_most(given.max_temperature, "max_temperature", cost=given.discomfort_cost),
        )

        def node(name: str, kept: Floats, **more: Any) -> State:
            """Return the state of the air or the mass, which keeps the shares `kept` of the two.

            The remaining share comes from the outside temperature, raised by the heat that is put
            in.
            """
            pulled = 1 - kept.sum(axis=0)
            gains = {unit: pulled * given.resistance * cop for unit, cop in heat.items()}
            inflow = pulled * (given.ambient + given.resistance * given.gains)
            return State(
                name, "°C", dict(zip(NODES, kept, strict=True)), gains, inflow=inflow, **more
            )

        of_air, of_mass = _kept(given)
        middle = (given.min_temperature + given.max_temperature) / 2
        mass = np.where(np.isnan(given.mass_initial), given.initial, given.mass_initial)
        return Dynamics(
            (Input("heating", given.heating_power), Input("cooling", given.cooling_power)),
            (
                node(
                    NODES[0],
                    of_air,
                    initial=given.initial,
                    argument="initial",
                    limits=band + ends,
                    target=middle,
                ),
                node(NODES[1], of_mass, initial=mass, argument="mass_initial", limits=ends),
            ),
            weakness="its heating and cooling are too weak",
        )


def _kept(given: Arguments) -> Floats:
    """Return the share of each node's temperature that is in each node a period later.

    That is the matrix exponential, by Sylvester's formula, as (2, 2, loads or 1, periods or 1).
    """
    outward, inward, back = np.broadcast_arrays(
        1 / (given.resistance * given.capacitance),
        1 / (given.mass_resistance * given.capacitance),
        1 / (given.mass_resistance * given.mass_capacitance),
    )
    spread = np.sqrt((outward + inward - back) ** 2 + 4 * inward * back)
    quick = -(outward + inward + back + spread) / 2
    slow = outward * back / quick  # by their product, as a difference would lose its digits
    rates, unit = np.array([[-outward - inward, inward], [back, -back]]), np.eye(2)[..., None, None]
    of_slow = (rates - quick * unit) / (slow - quick)
    return of_slow * np.exp(slow * given.hours) + (unit - of_slow) * np.exp(quick * given.hours)


def _check(given: Arguments) -> None:
    for unit in "heating", "cooling":
        if getattr(given, f"{unit}_power").any() and np.isnan(getattr(given, f"{unit}_cop")).any():
            raise InputError(f"BuildingLoads: {unit}_power needs a {unit}_cop")
    given.refuse(
        given.min_temperature > given.max_temperature,
        "min_temperature {min_temperature:g} °C is above max_temperature {max_temperature:g} °C "
        "in period {period}",
    )
    given.refuse(
        (given.final_min > given.final_max)
        | np.isposinf(given.final_min)
        | np.isneginf(given.final_max),
        "nothing lies from final_min {final_min:g} °C to final_max {final_max:g} °C",
    )
    constant = given.resistance * (given.capacitance + given.mass_capacitance)
    slow = "its time constant of {constant:g} h is too slow to resolve"
    given.refuse(given.hours < ROUNDING * constant, slow, constant=constant)
