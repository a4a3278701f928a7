"""What a fleet asks of a member whose loads are not known for certain."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.shards import Shard
from pyomo_dr.loads.base import Loads


class UncertainLoad(Loads):
    """Scenarios of some loads, which a fleet counts as one load.

    A scenario *serves* a profile if it can depart from its own baseline as the profile does from
    the mean one. The load's profiles are those that at least `needed` scenarios serve.
    """

    needed: int
    fleets: list[Any]  # a Fleet for each scenario

    @property
    def kind(self) -> str:
        return "FirmFleet"

    @abstractmethod
    def shard(self) -> Shard:
        """Return the shard that answers a fleet's questions for this load."""

    @abstractmethod
    def serving(self, profile: Floats) -> list[Any]:
        """Return the names of the scenarios that serve a profile, in kW."""

    @abstractmethod
    def narrowed(self, direction: Floats) -> UncertainLoad:
        """Return the load with only `needed` scenarios: some that can go far along a direction.

        All of those must serve, so the result is convex.
        """
