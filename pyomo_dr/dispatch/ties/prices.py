"""The prices around which a fleet's loads draw their own, when they offer transfers."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.ties.base import Guide, Socket
from pyomo_dr.sweep.spread import Spread

STEADINESS = 0.97  # share of the way from the latest prices to those of the best bound
UNPRICED = 0.02  # share of all the fleets' prices, below which a fleet's own tell it too little
MEMORY = 0.8  # weight that a round keeps in the next
SEEKING_MEMORY, SEEKING_NOISE = 0.9, 0.05  # the same for a slack that is slow; noise, as a share
SPIKE = 0.75  # share of all the prices, from which that of one period is a spike
BLURS = (2, 6, 18)  # periods to either side
OVERSHOOT = 3  # a lean towards blurred prices goes up to so many times the way there
CROWD, QUIETEST = 2_500, 0.1  # loads in a mean period above which noise falls; its least share


class PriceHistory:
    """Follows a fleet from round to round, to guess where its prices will go next."""

    def __init__(self, socket: Socket) -> None:
        self._socket, self._rounds = socket, 0
        # The more loads there are, the less noise it takes for enough of them to differ.
        self._volume = max(QUIETEST, (CROWD / max(CROWD, socket.oracle.present)) ** 0.5)
        # The rounds' directions, and their changes of the fleet's profile, summed as they fade
        self._recent: Floats = np.zeros(socket.oracle.periods + 1)
        self._moved: Floats = np.zeros(socket.oracle.periods + 1)

    def spread(self, guide: Guide, change: Floats) -> Spread:
        """Take in a round that changed the fleet's profile so, and return the prices to answer."""
        latest = self._socket.direction(guide.answer.duals)
        best = self._socket.direction(guide.best_duals)
        market, doubt = guide.market[self._socket.oracle.periods], min(guide.doubt, 1.0)
        if not self._rounds:
            self._first = latest
        self._rounds += 1
        self._recent = (SEEKING_MEMORY if guide.seeking else MEMORY) * self._recent + latest
        self._moved = MEMORY * self._moved + change
        if _level(best) < min(UNPRICED, 10 * doubt) * _level(market):
            return self._following(market)
        if guide.seeking:
            return self._seeking()
        centre = latest + STEADINESS * (best - latest)
        # The noise follows how far the prices still swing, and how far the gap lets them be wrong.
        daring = min(1.0, 10 * doubt**0.5)
        swing = np.abs(latest - best)
        noise = daring * np.abs(centre) + swing + _level(swing) / 2 + doubt * _level(centre)
        if self._may_stay(latest):
            return Spread.around(centre, 1e-6 * noise)  # if they do, one exact step is enough
        leans = np.array([latest, *self._guesses(centre, daring**1.5)])
        return Spread(centre, self._volume * noise, leans)

    def _may_stay(self, latest: Floats) -> bool:
        """Whether to try the first prices as they are. A spike must first outlast a round."""
        sizes = np.abs(self._first[:-1])
        turn = 2 if sizes.max() > SPIKE * sizes.sum() else 1
        return self._rounds == turn and np.allclose(latest, self._first, rtol=1e-6, atol=0.0)

    def _guesses(self, centre: Floats, daring: float) -> list[Floats]:
        """Return prices that are high where the model is likely to bind next."""
        # Periods that bind may take turns at being priced. Only the sum asks to relieve them all.
        recent = _at_level(self._recent, _level(centre))
        # A peak that is cut grows wider, so its neighbours are next.
        wider = [OVERSHOOT * (_blurred(centre, periods) - centre) for periods in BLURS]
        # Where the fleet has been cutting its power, it will be asked to go on.
        cuts = np.append(self._moved[:-1].clip(max=0.0), 0.0)
        onward = _at_level(_blurred(cuts, 2 * BLURS[0]), _level(centre))
        return [recent, *(centre + daring * step for step in (*wider, onward))]

    def _following(self, market: Floats) -> Spread:
        """Return the prices for a fleet that has next to none of its own.

        Where the model links fleets, as scenarios are, the price falls on the few that bind. The
        others must still keep up, so they offer widely around what they and the market have seen.
        """
        centre = _at_level(self._recent if _level(self._recent) else market, 1.0)
        return Spread(centre, np.abs(centre) + 10, _at_level(market, 1.0)[None])

    def _seeking(self) -> Spread:
        """Return the prices for a slack that is slow to vanish.

        A round's prices then only tell the periods that lack power from those with too much. Their
        sum ranks the periods, which a profile at the edge of what is possible needs.
        """
        return Spread.around(self._recent, SEEKING_NOISE * _level(self._recent))


def _level(direction: Floats) -> float:
    """Return the mean size of a direction's prices."""
    return float(np.abs(direction[:-1]).mean())


def _at_level(direction: Floats, level: float) -> Floats:
    """Scale a direction so that its prices have this mean size, unless they are all 0."""
    return direction * (level / (_level(direction) or 1.0))


def _blurred(direction: Floats, periods: int) -> Floats:
    """Share each of a direction's prices out over so many periods to either side."""
    weights = np.hanning(2 * periods + 3)[1:-1]
    padded = direction[:-1].take(np.arange(-periods, len(direction) - 1 + periods), mode="clip")
    return np.append(np.convolve(padded, weights / weights.sum(), "valid"), direction[-1])
