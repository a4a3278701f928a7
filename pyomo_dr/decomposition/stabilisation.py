"""Choosing the prices at which loads offer columns.

A master's duals swing from round to round, and columns made for them are soon useless. So the
prices are *smoothed* towards the *stability centre*, which is the duals of the best bound so far
(P. Wentges, "Weighted Dantzig-Wolfe decomposition for linear mixed-integer programming", 1997).

They are also *perturbed*. A large fleet flattens prices, and at flat prices all its loads would
break each tie the same way. So each load draws prices of its own around the smoothed ones, and
goes part of the way towards one of several forecasts of the next round's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.decomposition.linking import Link
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.lp.engine import Answer
from pyomo_dr.sweep.spread import Spread

SMOOTHING = 0.97  # share of the way from the latest prices to the stability centre
MEMORY = 0.8  # weight that a round's prices, or its change of power, keep in the next round
UNPRICED = 0.02  # share of all the fleets' prices, below which a fleet's own tell it too little
RANKING_NOISE = 0.05  # as a share of the prices' size
BLURS = (2, 6, 18)  # periods to either side; it is not known how wide a peak will grow
OVERSHOOT = 3  # a forecast goes up to so many times the way to the blurred prices


@dataclass(frozen=True)
class Duals:
    """What a round knows of the optimal prices.

    latest: the master's latest solution, with its duals.
    centre: the duals of the best bound so far.
    price_error: about how far those may be off, as a share. It is the gap over what all the fleets'
        power costs at them.
    total: the sum of all the fleets' directions at the centre, for each layout that they have.
    slow_to_fit: whether this is the search for a feasible dispatch, and it has slowed down.
    """

    latest: Answer
    centre: Floats
    price_error: float
    total: Mapping[Coordinates, Floats]
    slow_to_fit: bool


class Perturbation:
    """Follows one fleet's prices from round to round, and says how its loads draw their own."""

    def __init__(self, link: Link) -> None:
        self._link, self._at, self._rounds = link, link.block.coordinates, 0
        self._history = self._at.vector()  # the rounds' directions, summed as they fade
        self._moved = self._at.vector()  # the changes of the fleet's profile, summed in that way

    def spread(self, duals: Duals, change: Floats) -> Spread:
        """Take in a round's duals and change of profile. Return what the loads are to draw from."""
        latest = self._link.direction(duals.latest.duals)
        centre = self._link.direction(duals.centre)
        total, error = duals.total[self._at], min(duals.price_error, 1.0)
        self._rounds += 1
        self._history = MEMORY * self._history + latest
        self._moved = MEMORY * self._moved + change
        if self._size(centre) < min(UNPRICED, 10 * error) * self._size(total):
            return self._without_prices(total)
        if duals.slow_to_fit:
            # A round's prices then only tell the periods that lack power from those with too much.
            # Their history ranks the periods, which a profile at the edge of the possible needs.
            return Spread.around(self._history, RANKING_NOISE * self._size(self._history))
        smoothed = latest + SMOOTHING * (centre - latest)
        # The noise follows how far the gap lets the prices be wrong, and how far they still swing.
        uncertainty, swing = min(1.0, 10 * error**0.5), np.abs(latest - centre)
        noise = uncertainty * np.abs(smoothed) + error * self._size(smoothed)
        noise += swing + self._size(swing) / 2
        if self._rounds == 1:
            # A fleet that does not move prices is done after one step at the exact ones.
            return Spread.around(smoothed, 1e-6 * noise)
        forecasts = [smoothed + uncertainty**1.5 * trend for trend in self._trends(smoothed)]
        return Spread(smoothed, noise, np.array([latest, *forecasts]))

    def _trends(self, smoothed: Floats) -> list[Floats]:
        """Return some ways in which the prices may change next.

        A peak that is cut grows wider, so its price spreads to its neighbours. And around the
        periods in which the fleet has lately been cutting its power, it is likely to go on.
        """
        wider = [OVERSHOOT * (self._blurred(smoothed, periods) - smoothed) for periods in BLURS]
        cuts = self._at.vector(self._moved[self._at.power].clip(max=0.0))
        return [*wider, self._resized(self._blurred(cuts, 2 * BLURS[0]), self._size(smoothed))]

    def _without_prices(self, total: Floats) -> Spread:
        """Return the directions for a fleet that has next to no prices of its own.

        Where the model makes fleets move together, as scenarios must, the price falls on the few
        that bind. The others have to keep up, so they offer widely around the prices that they and
        all the fleets have seen.
        """
        seen = self._resized(self._history if self._size(self._history) else total, 1.0)
        return Spread(seen, np.abs(seen) + 10, self._resized(total, 1.0)[None])

    def _size(self, direction: Floats) -> float:
        """Return the size of a direction's prices of power and reserve, in a mean period."""
        return float(np.abs(direction[self._at.kilowatts]).sum() / self._at.periods)

    def _resized(self, direction: Floats, size: float) -> Floats:
        """Scale a direction so that its prices have this mean size, unless they are all 0."""
        return direction * (size / (self._size(direction) or 1.0))

    def _blurred(self, direction: Floats, periods: int) -> Floats:
        """Share each of a direction's prices of power out over so many periods to either side."""
        weights, blurred = np.hanning(2 * periods + 3)[1:-1], direction.copy()
        padded = np.pad(direction[self._at.power], periods, mode="edge")
        blurred[self._at.power] = np.convolve(padded, weights / weights.sum(), "valid")
        return blurred
