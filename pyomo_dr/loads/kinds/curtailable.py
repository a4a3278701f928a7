"""Demand that can be given up, at a price."""

from __future__ import annotations

import numpy as np

from pyomo_dr.loads.dynamic_loads import DynamicLoads
from pyomo_dr.loads.dynamics.data import Dynamics, Input, at_most, tally
from pyomo_dr.loads.parameters import LIMIT, NONNEGATIVE, Parameter, timed


class CurtailableLoads(DynamicLoads, table="curtailable"):
    """Loads that may take less than their demand, at a cost. Left alone, they follow it.

    Examples
    --------
    >>> lights = dr.CurtailableLoads(dr.Horizon(2), demand=4, curtail_cost=0.3, max_energy=3)
    >>> dr.Fleet(lights).respond([0.1, 0.5]).power
    array([[4., 1.]])
    """

    PARAMETERS = (
        timed("demand", "kW", NONNEGATIVE, "The power that the load takes if it gives up nothing."),
        timed("curtail_cost", "$/kWh", NONNEGATIVE, "The cost of power below the demand."),
        Parameter(
            "max_energy",
            "kWh",
            LIMIT,
            "The most energy that the load gives up over the horizon.",
            np.inf,
            aliases="maximumenergy",
        ),
    )

    def dynamics(self) -> Dynamics:
        given = self.arguments
        power = Input("x", given.demand, cost=-given.curtail_cost, free_at=given.demand)
        given_up = tally(
            "given_up",
            {"x": -given.hours},
            "max_energy",
            inflow=given.hours * given.demand,
            limits=(at_most(given.max_energy, "max_energy", at_end=True),),
            target=-np.inf,
        )
        return Dynamics((power,), (given_up,))
