"""Loads that need a set amount of energy at some time during a stay."""

from __future__ import annotations

import numpy as np

from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.loads.dynamic_loads import DynamicLoads
from pyomo_dr.loads.dynamics.data import Dynamics, Input, at_least, at_most, tally
from pyomo_dr.loads.parameters import LIMIT, NONNEGATIVE, RAMP, STAY, Parameter, timed

TOO_MUCH = (
    "it needs an energy of {limit:.6g} kWh, but at its max_power can take only {best:.6g} kWh "
    "inside the horizon between its arrival ({arrival:.4g} h) and departure ({departure:.4g} h)"
)
NEGATIVE = "the energy that it still needs is {limit:g} kWh, which is below 0"


class DeferrableLoads(DynamicLoads, table="deferrable"):
    """Loads, such as charging cars, that must take some energy between arrival and departure.

    A partly covered period has that share of the power limits. A stay that crosses the horizon's
    edge owes the share of its energy that its time inside is of the whole stay; the attribute
    `energy` holds what is owed.

    Left alone, a load charges on arrival. One that arrived before the start takes its share evenly,
    lest all those make a false peak in the first period, unless it pays for delay.
    Clipping moves `energy`.

    Examples
    --------
    >>> car = dr.DeferrableLoads(dr.Horizon(4), energy=5, max_power=4, arrival=1)
    >>> dr.Fleet(car).baseline()
    array([0., 4., 1., 0.])
    """

    PARAMETERS = (
        Parameter(
            "energy", "kWh", NONNEGATIVE, "The energy that the load must take during its stay."
        ),
        timed("max_power", "kW", NONNEGATIVE, "The most power that the load can take."),
        *STAY,
        Parameter(
            "shortfall_cost",
            "$/kWh",
            LIMIT,
            "The cost of energy that is not delivered; by default all of it must be.",
            None,
            np.inf,
        ),
        Parameter(
            "delay_cost",
            "$/kWh an hour",
            NONNEGATIVE,
            "The cost of waiting, from the arrival to the middle of the period of each kWh.",
            0.0,
        ),
        Parameter(
            "min_power",
            "kW",
            NONNEGATIVE,
            "The load draws nothing or at least this, except in its last period of charging.",
            0.0,
            aliases="minimumpower powermin pmin",
        ),
        RAMP,
    )

    def dynamics(self) -> Dynamics:
        given = self.arguments
        given.refuse(
            (given.max_power > 0) & (given.min_power > given.max_power * (1 + INPUT_ROUNDING)),
            "min_power {min_power:g} kW is above max_power {max_power:g} kW in period {period}",
        )
        inside = given.stay.total(np.ones((1, 1)))
        # A stay wholly outside keeps its energy, and so is reported as infeasible.
        whole = np.where(inside > 0, given.departure - given.arrival, 1.0)
        energy = given.energy * np.where(inside > 0, inside / whole, 1.0)
        evenly = (energy / given.stay.total(given.max_power).clip(min=1e-300)).clip(max=1.0)
        taken = tally(
            "taken",
            {"x": given.hours},
            "energy",
            limits=(
                at_least(energy, "energy", at_end=True, cost=given.shortfall_cost, fault=TOO_MUCH),
                at_most(energy, "energy", at_end=True, fault=NEGATIVE),
            ),
            target=np.inf,
            pace=np.where((given.arrival < 0) & (given.delay_cost == 0), evenly, 1.0),
        )
        return Dynamics(
            (Input("x", given.max_power, delay_cost=given.delay_cost),),
            (taken,),
            least_power=given.min_power,
            at_edge="it owes the share of its energy that its time inside is",
        )
