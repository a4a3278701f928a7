"""Batteries, tanks, and vehicles that can feed back."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.errors import InputError
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.dynamic_loads import DynamicLoads
from pyomo_dr.loads.dynamics.data import (
    Dynamics,
    Gives,
    Input,
    Row,
    State,
    at_least,
    at_most,
    tally,
)
from pyomo_dr.loads.kinds.trips import from_stays
from pyomo_dr.loads.parameters import (
    FINITE,
    FRACTION,
    LIMIT,
    NONNEGATIVE,
    RAMP,
    SHARE,
    STAY,
    Parameter,
    flag,
    timed,
)
from pyomo_dr.sweep.runs import MIN_RATE

EMPTY = "its drain, such as a trip, takes {miss:.6g} kWh more than it has in period {period}"
TOO_LOW = "it has at most {best:.6g} kWh in period {period}, below min_energy {limit:.6g} kWh"
TOO_HIGH = "it has at least {best:.6g} kWh in period {period}, above its ceiling of {limit:.6g} kWh"
ENDS_LOW = (
    "it must end with final {limit:.6g} kWh, but its final_max, max_charge and capacity allow at "
    "most {best:.6g} kWh"
)
ENDS_HIGH = "its final_max is {limit:.6g} kWh, but it cannot get below {best:.6g} kWh"


class StorageLoads(DynamicLoads, table="storage"):
    """Batteries, tanks and other stores of energy.

    A store's power is `charge - discharge`. Its energy after a period of `h` hours is

        e[t] = retention**h * e[t-1] + h * (charge_efficiency * charge
                                            - discharge / discharge_efficiency - drain[t]).

    That holds over the periods that a stay touches, so `initial` holds on arrival and `final` at
    departure. A ramp, `cyclic`, `max_throughput` and `taper_from` each need an LP, which is slower.

    Left alone, a store idles, charging only to reach or keep `final`. Clipping brings `initial`
    within the capacity, moves the limits on energy as far as needed, and failing that, the drain.

    Examples
    --------
    >>> cell = dr.StorageLoads(dr.Horizon(2), capacity=4, max_charge=3, max_discharge=3, initial=2)
    >>> dr.Fleet(cell).respond([0.1, 0.3]).state_of_charge
    array([[3., 0.]])
    """

    PARAMETERS = (
        Parameter(
            "capacity",
            "kWh",
            NONNEGATIVE,
            "The energy that the store holds when it is full.",
            aliases="energycapacity batterycapacity",
        ),
        timed(
            "max_charge",
            "kW",
            NONNEGATIVE,
            "The most power that the store takes.",
            aliases="maxchargepower chargepower",
        ),
        timed(
            "max_discharge",
            "kW",
            NONNEGATIVE,
            "The most power that the store gives back.",
            aliases="maxdischargepower dischargepower",
        ),
        Parameter(
            "initial",
            "kWh",
            NONNEGATIVE,
            "The energy on arrival; needed unless the store is `cyclic`.",
            None,
            aliases="initialenergy",
        ),
        Parameter(
            "final",
            "kWh",
            NONNEGATIVE,
            "The least energy at departure.",
            0.0,
            aliases="finalenergy",
        ),
        Parameter("final_max", "kWh", LIMIT, "The most energy at departure.", np.inf),
        timed(
            "min_energy",
            "kWh",
            NONNEGATIVE,
            "The least energy at each period's end.",
            0.0,
            aliases="minimumenergy",
        ),
        timed(
            "max_energy",
            "kWh",
            LIMIT,
            "The most energy at each period's end.",
            np.inf,
            aliases="maximumenergy",
        ),
        timed(
            "drain",
            "kW",
            FINITE,
            "What is drawn from the store, as by driving; an inflow if negative.",
            0.0,
        ),
        Parameter("retention", "share", SHARE, "What is left of the energy after an hour.", 1.0),
        Parameter(
            "charge_efficiency",
            "share",
            SHARE,
            "How much of the energy taken is stored.",
            1.0,
            aliases="chargingefficiency",
        ),
        Parameter(
            "discharge_efficiency",
            "share",
            SHARE,
            "How much of the energy that leaves the store is given back.",
            1.0,
            aliases="dischargingefficiency",
        ),
        Parameter("wear_cost", "$/kWh", NONNEGATIVE, "The cost of discharging.", 0.0),
        Parameter(
            "final_value", "$/kWh", NONNEGATIVE, "The worth of energy left above `initial`.", 0.0
        ),
        flag("one_way", "Forbids charging and discharging in one period, which wastes energy."),
        flag("cyclic", "The store has no `initial`, and starts with the energy that it ends with."),
        Parameter(
            "max_throughput",
            "kWh",
            LIMIT,
            "The most energy that the store discharges over the horizon.",
            np.inf,
            aliases="throughput",
        ),
        Parameter(
            "taper_from",
            "share",
            FRACTION,
            "How full the store is when its `max_charge` begins to fall, in a line to 0 when full.",
            1.0,
        ),
        *STAY,
        RAMP,
    )

    def dynamics(self) -> Dynamics:
        given = self.arguments
        if self.cyclic != np.isnan(given.initial).all() and len(self):
            raise InputError("StorageLoads needs either initial= or cyclic=True, and not both")
        energy = State(
            "energy",
            "kWh",
            decay={"energy": np.maximum(given.retention**given.hours, MIN_RATE)},
            gains={
                "charge": given.hours * given.charge_efficiency,
                "discharge": -given.hours / given.discharge_efficiency,
            },
            initial=given.initial,
            inflow=-given.hours * given.drain,
            limits=(
                at_least(0.0, gives=Gives.NEVER, fault=EMPTY),
                at_most(given.capacity, "capacity", Gives.NEVER, fault=TOO_HIGH),
                at_least(given.min_energy, "min_energy", fault=TOO_LOW),
                at_most(given.max_energy, "max_energy", fault=TOO_HIGH),
                at_least(given.final, "final", at_end=True, fault=ENDS_LOW),
                at_most(given.final_max, "final_max", at_end=True, fault=ENDS_HIGH),
            ),
            argument="initial",
            cyclic=self.cyclic,
            worth=given.final_value,
            target=given.final,
            drain="drain",
            shown_as="state_of_charge",
        )
        warranty = at_most(given.max_throughput, "max_throughput", Gives.NEVER, at_end=True)
        used = tally("throughput", {"discharge": given.hours}, "max_throughput", limits=(warranty,))
        width = given.capacity * (1 - given.taper_from)
        slope = given.max_charge / np.where(width > 0, width, np.inf)
        tapering = at_most(
            np.where(slope > 0, slope * given.capacity, np.inf), "taper_from", Gives.NEVER
        )
        return Dynamics(
            (
                Input("charge", given.max_charge),
                Input("discharge", given.max_discharge, share=-1, cost=given.wear_cost),
            ),
            (energy, used),
            (Row("taper", "kW", (tapering,), {"charge": 1.0}, before={"energy": slope}),),
            one_way=self.one_way,
            at_edge="initial and final hold at that edge",
        )

    @classmethod
    def from_stays(
        cls, horizon: Horizon, stays: Any, *, left_to_charge: ArrayLike = 0.0, **arguments: Any
    ) -> Self:
        """Return cars that come and go, and have no power while away.

        By default a car cannot feed back, starts full, and ends as full as it can. Left alone, it
        charges on arrival, but never for more than that end.

        Parameters
        ----------
        horizon : Horizon
            The periods that the cars share.
        stays : DataFrame or dict of columns
            A row a stay: `vehicle` (its id), `arrival` and `departure` (hours from the start),
            `trip` (the kWh used on the way there), and optionally `max_charge` and
            `max_discharge` (kW) for that stay.
        left_to_charge : float or array of shape (vehicles,), default 0
            The kWh below its capacity with which a car may end.
        **arguments
            Those of `StorageLoads`, with a value a vehicle in their order of first appearance.

        Returns
        -------
        StorageLoads
            One load for each vehicle.

        Raises
        ------
        InputError
            If a column is missing, a vehicle's stays overlap, or it cannot make a trip.

        Examples
        --------
        >>> stays = {"vehicle": ["a", "a"], "arrival": [0, 2], "departure": [1, 4], "trip": [0, 6]}
        >>> van = dr.StorageLoads.from_stays(dr.Horizon(4), stays, capacity=40, max_charge=4)
        >>> dr.Fleet(van).baseline()
        array([0., 0., 4., 2.])
        """
        return from_stays(cls, horizon, stays, left_to_charge, arguments)
