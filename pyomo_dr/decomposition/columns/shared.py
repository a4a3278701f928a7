"""Transfers for a fleet of which only a share is enrolled.

A pool may be taken up to the share times its size. A row for each pool would make the master far
too large. So the pools are sized for a *floor*, which the weight on the loads' present schedules
must keep. The floor follows the share, and closes in on it as it settles.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.decomposition.columns.base import Delivery
from pyomo_dr.decomposition.columns.mass import Mass
from pyomo_dr.decomposition.columns.offers import Offers
from pyomo_dr.decomposition.linking import Linking
from pyomo_dr.limits import NO_SHARE
from pyomo_dr.lp.engine import Answer
from pyomo_dr.lp.program import Program

PLAY = 0.5  # part of the share by which it may fall in a round, unless it keeps falling
CLOSING = 4  # the play is divided by this in a round in which the share hardly moves


class SharedTransfers:
    """The two columns of whole profiles that let an enrolled share use transfers.

    One has the loads' present schedules, and the other their schedules after all the pools that
    gain. The second lets a share rise from 0, where there is no room for pools.
    """

    def __init__(self, linking: Linking, fleet: Offers, program: Program) -> None:
        self.mass, self._fleet, self._engine = (
            Mass(linking, fleet.link, program),
            fleet,
            linking.engine,
        )
        self._share = self._floor = self.mass.least
        self._play = PLAY
        self._gaining: Floats = np.empty(0)
        self._columns = self.mass.add_columns(np.array([fleet.start] * 2), np.zeros(2))

    def for_all(self, answer: Answer, values: Floats) -> Floats:
        """Take in a solution's `values` of the pools, and scale them to a share of 1."""
        present, onward = answer.values[self._columns].clip(min=0.0) / self.mass.size
        before, self._share = self._share, float(present + onward)
        if self._share < NO_SHARE:  # then the loads can prepare for the prices at no cost
            return self._gains_at(answer.duals)
        if self._share < self._floor + NO_SHARE:
            self._play = 1 - (1 - self._play) ** 2
        else:
            moved = abs(self._share - before) / self._share
            self._play = min(PLAY, max(2 * moved, self._play / CLOSING))
        return (values + onward * self._gaining) / self._share

    def renew(self, centre: Floats | None) -> float:
        """Replace the columns, for the pools that gain at some duals. Return the new floor.

        Without those duals, the share stays as it is.
        """
        fleet, play = self._fleet, 0.0 if centre is None else self._play
        floor = max(self.mass.least, min(self._share * (1 - play), self.mass.most))
        self._floor = floor if floor > NO_SHARE else 0.0
        self._gaining = 0 * fleet.bundles.sizes if centre is None else self._gains_at(centre)
        profiles = np.array([fleet.start, fleet.start + fleet.bundles.moves @ self._gaining])
        self._engine.retire(self._columns)
        self._columns = self.mass.add_columns(profiles, np.array([self._floor, 0.0]))
        return self._floor

    def delivery(self, answer: Answer) -> Delivery:
        """Return what the enrolled loads do in the latest solution."""
        of_all, paid = self._fleet.delivery(), self.mass.paid(answer.duals, self._share)
        return replace(of_all, profile=self._share * of_all.profile, paid=paid)

    def _gains_at(self, duals: Floats) -> Floats:
        """Return the whole of each bundle that gains at some duals, and none of the others."""
        bundles = self._fleet.bundles
        return bundles.sizes * (self._fleet.link.direction(duals) @ bundles.moves > 0)
