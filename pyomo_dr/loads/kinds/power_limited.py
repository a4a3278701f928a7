"""Loads with nothing but power limits."""

from __future__ import annotations

import numpy as np

from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.loads.dynamic_loads import DynamicLoads
from pyomo_dr.loads.dynamics.data import Dynamics, Input
from pyomo_dr.loads.parameters import FINITE, RAMP, timed


class PowerLimitedLoads(DynamicLoads, table="power_limited"):
    """Loads that may take any power between two limits in each period.

    Left alone, a load draws the allowed power that is nearest to zero. Clipping raises a ramp
    limit that cannot follow the power limits.

    Examples
    --------
    >>> pump = dr.PowerLimitedLoads(dr.Horizon(3), min_power=[[0, 2, 0]], max_power=5)
    >>> dr.Fleet(pump).baseline()
    array([0., 2., 0.])
    """

    PARAMETERS = (
        timed("max_power", "kW", FINITE, "The most power that the load takes."),
        timed(
            "min_power",
            "kW",
            FINITE,
            "The least power that the load takes.",
            0.0,
            aliases="minimumpower powermin pmin",
        ),
        RAMP,
    )

    def dynamics(self) -> Dynamics:
        given = self.arguments
        given.refuse(
            given.min_power > given.max_power + INPUT_ROUNDING * np.abs(given.max_power),
            "min_power {min_power:g} kW is above max_power {max_power:g} kW in period {period}",
        )
        least = np.minimum(given.min_power, given.max_power)
        return Dynamics((Input("x", given.max_power, least),))
