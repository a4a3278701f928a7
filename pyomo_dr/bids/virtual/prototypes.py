"""Prototypes: tubes of which loads hold multiples, and what each is worth to each load."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.bids.virtual.tubes import Tubes, before
from pyomo_dr.horizon import Horizon
from pyomo_dr.sweep.chain import Chain

THIN = 1e-7  # share of a load's size below which a prototype's room is taken for none
UNCHANGED = 0.5  # share of the candidates that have the very shape of a load
TRIM = 0.4  # the most of a stay that is cut off at either end
STRETCH = 0.5  # the standard deviation of the logarithm by which a load's power is scaled
# Some days also count, for very little, with their swings magnified. So a load that would move only
# at a price spike, or below 0, still gets a battery if one is to spare.
WILD_DAYS, WILD_SWING, WILD_WEIGHT = 4, 1000.0, 1e-4


class Use(NamedTuple):
    """How a unit of each prototype runs at some prices, as the mean over those.

    Each array is (prototypes, periods). `paid` and `earned` are the kWh `taken` and `given`, times
    their prices. `held` is the state at a period's start.
    """

    taken: Floats
    given: Floats
    paid: Floats
    earned: Floats
    held: Floats


@dataclass(frozen=True)
class Prototypes:
    """The shapes of which loads hold multiples: tubes with a floor of 0.

    `spans` has each one's first period with any room, and the period after its last. `responding`
    is how they run when each answers the prices as they come, and `planned` when each keeps to one
    plan for the mean `prices`.
    """

    tubes: Tubes
    spans: Ints
    prices: Floats
    responding: Use
    planned: Use

    @classmethod
    def of(cls, tubes: Tubes, prices: Floats) -> Prototypes:
        """Return tightened tubes as prototypes, for rows of prices in $/kWh."""
        shapes = _above_the_floor(tubes)
        used = (shapes.most_in + shapes.most_out + shapes.ceiling) > 0
        spans = np.column_stack([used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)])
        mean = prices.mean(axis=0)
        swings = WILD_SWING * (prices[:WILD_DAYS] - mean)
        days = np.vstack([prices, mean + swings, mean - swings])
        weights = np.where(np.arange(len(days)) < len(prices), 1.0, WILD_WEIGHT)
        responding = _use(shapes, days, weights / weights.sum())
        return cls(shapes, spans, mean, responding, _use(shapes, mean[None], np.ones(1)))

    def take(self, which: Ints) -> Prototypes:
        """Return some of the prototypes."""
        uses = (Use._make(array[which] for array in use) for use in (self.responding, self.planned))
        return Prototypes(self.tubes.take(which), self.spans[which], self.prices, *uses)

    @property
    def can_share(self) -> Bools:
        """Whether each has no losses, so that it can take turns with others in one battery."""
        return ~self.tubes.leaks & ~self.tubes.gives

    def fits(self, loads: Tubes) -> tuple[Floats, Floats]:
        """Return the most that each load can hold of each prototype alone, and the $ it then gains.

        A load holds only prototypes of its own sort, as to leaking and giving energy back.
        """
        from pyomo_dr.bids.virtual.kernels import most_that_fits

        alike = loads.leaks[:, None] == self.tubes.leaks
        alike &= loads.gives[:, None] == self.tubes.gives
        most = most_that_fits(loads.packed(), self.tubes.packed(), self.spans, alike)
        saving = self.costs(loads, self.planned) - self.costs(loads, self.responding)
        return most, most * saving.clip(min=0.0)

    def costs(self, loads: Tubes, use: Use) -> Floats:
        """Return what each load pays to follow a unit of each prototype, (loads, prototypes)."""
        price = self.prices + loads.cost_in  # of the energy that makes up for another leak
        of_loads = loads.cost_in, loads.cost_out, -loads.round_trip, price, -price * loads.decay
        of_prototypes = use.taken, use.given, use.earned, use.held * self.tubes.decay, use.held
        products = np.einsum("it,qt->iq", np.hstack(of_loads), np.hstack(of_prototypes))
        return use.paid.sum(axis=1) + products


def candidates(loads: Tubes, count: int, rng: np.random.Generator) -> Tubes:
    """Return `count` tubes that resemble the loads, and so are likely to fit inside many of them.

    Each starts as a copy of one of the loads. Half of those that do not leak are then cut to a part
    of one stay, and given another power.
    """
    tubes, periods = loads.take(rng.integers(len(loads.decay), size=count)), loads.decay.shape[1]
    stays = tubes.stays
    drawn = ((stays > 0) * rng.random(stays.shape)).argmax(axis=1, keepdims=True)
    stay = stays == np.take_along_axis(stays, drawn, axis=1)
    first, length = stay.argmax(axis=1, keepdims=True), stay.sum(axis=1, keepdims=True)
    late, early = np.round(TRIM * length * rng.random((2, count, 1)) ** 2)
    window = (first + late <= np.arange(periods)) & (np.arange(periods) < first + length - early)
    factors = window * rng.lognormal(0, STRETCH, (count, 1))
    factors[tubes.leaks | (rng.random(count) < UNCHANGED)] = 1.0
    changed = tubes._replace(most_in=factors * tubes.most_in, most_out=factors * tubes.most_out)
    return changed.tightened()


def _above_the_floor(tubes: Tubes) -> Tubes:
    """Measure each state from the floor, and keep only the flows that the tube has room for."""
    size = np.maximum(tubes.most_in + tubes.most_out, np.abs(tubes.floor))
    thin = THIN * size.max(axis=1, keepdims=True)
    width = np.where(tubes.ceiling - tubes.floor > thin, tubes.ceiling - tubes.floor, 0.0)
    along_floor = tubes.floor - tubes.decay * before(tubes.floor) - tubes.inflow
    along_floor = along_floor.clip(-tubes.most_out, tubes.most_in)
    lowest = np.maximum(along_floor - tubes.decay * before(width), -tubes.most_out)
    highest = np.minimum(along_floor + width, tubes.most_in)
    forced = np.clip(0.0, lowest, highest)  # a flow that never varies is left to the fixed path
    return tubes._replace(
        inflow=forced - along_floor,
        most_in=highest - forced,
        most_out=forced - lowest,
        floor=np.zeros(width.shape),
        ceiling=width,
        least=np.zeros(width.shape),
    )


def _use(tubes: Tubes, prices: Floats, weights: Floats) -> Use:
    """Return the weighted mean of the tubes' cheapest paths at each row of prices."""
    drift = tubes.path(np.zeros(tubes.decay.shape))
    chain = Chain.build(
        len(drift),
        Horizon(prices.shape[1]),
        high=tubes.most_in,
        out=tubes.most_out * tubes.round_trip,
        floor=tubes.floor - drift,
        ceiling=tubes.ceiling - drift,
        decay=tubes.decay,
        gain_out=1 / tubes.round_trip,
        cost_in=tubes.cost_in,
        cost_out=tubes.cost_out / tubes.round_trip,
    )
    sums = np.zeros((4, *drift.shape))
    for row, weight in zip(prices, weights, strict=True):
        drawn = chain.best_powers(np.append(-row, -1.0))
        flows = weight * np.array([drawn, -drawn / tubes.round_trip]).clip(min=0.0)
        sums[:2] += flows
        sums[2:] += row * flows
    taken, given, paid, earned = sums
    return Use(taken, given, paid, earned, before(tubes.path(taken - given).clip(0, tubes.ceiling)))
