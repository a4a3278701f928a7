"""Checking whether one scenario can deliver a shift."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_dr.arrays import Floats
from pyomo_dr.decomposition.columns.choice import choose
from pyomo_dr.decomposition.feasibility import NEGLIGIBLE, least_shortfall
from pyomo_dr.decomposition.master import Master
from pyomo_dr.errors import LimitError
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.lp.engine import TIME_LIMIT
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.problem.one_fleet import NAME, one_fleet
from pyomo_dr.problem.settings import Settings


@dataclass(frozen=True)
class Miss:
    """The `kilowatts` of a shift that a scenario lacks, summed over the periods; 0 if it serves.

    Where it does not, the shift goes further along `direction` than the scenario can. That is None
    if the search ended without proof.
    """

    kilowatts: float
    direction: Floats | None = None


class Check:
    """One scenario in a master of its own, which stays warm from shift to shift.

    If `priced`, the scenario must also keep within the cost that a shift adds.
    """

    def __init__(self, fleet: Fleet, priced: bool = False) -> None:
        self._problem, self._oracle = one_fleet(fleet, priced), oracle_of(fleet)
        self._master = Master(self._problem, HighsEngine, choose(self._problem))

    def miss(self, shift: Floats, gap: float = 0.5) -> Miss:
        """Return the least by which the scenario misses a shift, to within a relative `gap`."""
        block, master = self._problem.fleets[0], self._master
        master.restate(
            self._problem.with_fixed(block.columns, block.levels(self._oracle.baseline + shift))
        )
        shortfall = least_shortfall(master, Settings(shortfall_gap=gap), sought=NEGLIGIBLE)
        if shortfall.amount <= NEGLIGIBLE:
            return Miss(0.0)
        if shortfall.reason == TIME_LIMIT:
            raise LimitError(TIME_LIMIT)
        direction = None if shortfall.proof is None else master.directions(shortfall.proof)[NAME]
        return Miss(shortfall.amount * self._oracle.size, direction)
