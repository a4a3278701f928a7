"""Demand that can be met somewhat later or sooner, as in a factory with a store of its product."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_dr.arrays import Ints, as_positive
from pyomo_dr.errors import InputError
from pyomo_dr.loads.dynamic_loads import DynamicLoads
from pyomo_dr.loads.dynamics.data import Dynamics, Gives, Input, State, at_least, at_most
from pyomo_dr.loads.parameters import LIMIT, NONNEGATIVE, Option, Parameter, timed

BEHIND = "its max_power leaves it {miss:.4g} kWh too far behind in period {period}"


def _hours_or_none(name: str, value: Any) -> float | None:
    return None if value is None else as_positive(name, value)


class ShiftableLoads(DynamicLoads, table="shiftable"):
    """Loads that take all the energy of their demand, but may take it somewhat later or sooner.

    By each period's end a load has taken at least its demand up to `delay` hours earlier, and at
    most that up to `advance` hours later. By the horizon's end it has taken exactly its demand.

    Left alone, a load follows its demand. Clipping lets it fall further behind, by the kWh in its
    attribute `backlog`.

    Examples
    --------
    >>> mill = dr.ShiftableLoads(dr.Horizon(3), demand=2, max_power=5, delay=1)
    >>> dr.Fleet(mill).respond([0.3, 0.1, 0.2]).power
    array([[0., 4., 2.]])
    """

    PARAMETERS = (
        timed("demand", "kW", NONNEGATIVE, "The power that the load takes if it shifts nothing."),
        timed("max_power", "kW", NONNEGATIVE, "The most power that the load can take."),
        Parameter("delay", "h", LIMIT, "How much later demand may be met.", aliases="maxdelay"),
        Parameter(
            "advance", "h", LIMIT, "How much sooner demand may be met.", 0.0, aliases="maxadvance"
        ),
        Parameter("shift_cost", "$/kWh", NONNEGATIVE, "The cost of power below the demand.", 0.0),
        Option(
            "balance_every",
            "float",
            "At each multiple of these hours, the load has taken exactly its demand so far.",
            None,
            _hours_or_none,
        ),
        timed(
            "backlog",
            "kWh",
            NONNEGATIVE,
            "How far clipping lets it fall behind.",
            0.0,
            settable=False,
        ),
    )

    def dynamics(self) -> Dynamics:
        given, edges = self.arguments, self.horizon.edges
        due = np.broadcast_to(
            (given.demand * self.horizon.steps).cumsum(axis=1), (len(self), self.periods)
        )
        least, most = np.empty(due.shape), np.empty(due.shape)
        for i, so_far in enumerate(due):
            moments = edges[1:] + np.array([[-self.delay[i]], [self.advance[i]]])
            least[i], most[i] = np.interp(moments, edges, np.append(0.0, so_far)) - so_far
        least[:, self._even_periods()] = most[:, self._even_periods()] = 0.0
        shifted = at_least(given.demand, "demand", Gives.NEVER, cost=given.shift_cost)
        lead = State(
            "lead",
            "kWh",
            decay={"lead": 1.0},
            gains={"x": given.hours},
            inflow=-given.hours * given.demand,
            limits=(
                at_least(least, "backlog", per=-1.0, title="delay", fault=BEHIND),
                at_most(most, "limit of advance"),
            ),
            target=0.0,
        )
        return Dynamics((Input("x", given.max_power, limits=(shifted,)),), (lead,))

    def _even_periods(self) -> Ints:
        """Return the periods at whose end the loads must have taken just their demand."""
        horizon, every = self.horizon, self.balance_every or self.horizon.hours
        moments = np.append(np.arange(every, horizon.hours, every), horizon.hours)
        places = horizon.in_periods(moments)
        for moment in moments[np.abs(places - places.round()) > 1e-6]:
            raise InputError(
                f"ShiftableLoads: balance_every={every:g} falls inside a period, at {moment:g} h"
            )
        return places.round().astype(np.int64) - 1
