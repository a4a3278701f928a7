"""Checking whether one scenario can deliver a shift."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.feasibility import LITTLE_SLACK, least_slack
from pyomo_dr.dispatch.host import Host
from pyomo_dr.dispatch.master import Master
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.lp.highs_engine import HighsEngine


@dataclass(frozen=True)
class Miss:
    """The `kilowatts` of a shift that a scenario lacks, summed over the periods; 0 if it serves.

    If not, the shift goes further along `direction` than the scenario reaches. That is None where
    the search ended without proof.
    """

    kilowatts: float
    direction: Floats | None = None


class Check:
    """One scenario in a solver of its own, which stays warm from shift to shift.

    If `priced`, a shift ends with the most $ that it may add to the loads' cost.
    """

    def __init__(self, fleet: Fleet, priced: bool = False) -> None:
        self._master = Master(Host.of_fleet(fleet, priced), HighsEngine)
        self._baseline = oracle_of(fleet).baseline

    def miss(self, shift: Floats, precision: float = 0.5) -> Miss:
        """Find schedules that come as near to a shift as any, to a relative `precision`."""
        master, link = self._master, self._master.links[0]
        count = len(link.port.coordinates)
        wanted = (self._baseline[:count] + shift[:count]) / link.port.units
        master.engine.set_bounds(link.port.coordinates, wanted, wanted)
        budget = Budget(np.inf, np.inf)
        slack = least_slack(master, budget, sought=LITTLE_SLACK, precision=precision)
        if slack.amount <= LITTLE_SLACK:
            return Miss(0.0)
        direction = link.socket.direction(slack.duals) if slack.bound > 0 else None
        return Miss(slack.amount * link.socket.oracle.size, direction)
