"""One fleet's schedules from round to round, and the transfers that it offers from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.decomposition.columns.base import Delivery
from pyomo_dr.decomposition.columns.bundles import Bundles
from pyomo_dr.decomposition.linking import Link
from pyomo_dr.decomposition.stabilisation import Duals, Perturbation
from pyomo_dr.fleet.plans import Plan
from pyomo_dr.fleet.runners import Runner
from pyomo_dr.sweep.spread import Spread

# Each load draws one set of prices, so few loads would offer too few different transfers. They are
# cut into fractions that draw apart, until a fleet has about so many. The last digits of a gap can
# stall for want of more, so the number doubles in each round in which those come slowly.
FRACTIONS, MOST_FRACTIONS = 128, 4096
MOST_CELLS = 4_000_000  # periods of all the fractions, which keeps their memory small
LAST_DIGITS = 1e-3  # the `price_error` below which a gap is in its last digits


class Offers:
    """The schedules of one fleet's chain loads, and the transfers that they offer.

    The `bundles` on offer are transfers from the profile `start`. `profile` is the loads' sum in
    the latest solution, which has taken some share of each.
    """

    def __init__(self, link: Link) -> None:
        self.link, oracle = link, link.oracle
        self._plans: Runner[Plan] = oracle.chains.then([Plan.at_baseline] * oracle.chains.count)
        self._offers = self._plans  # the plans at `start`, with their transfers
        self.start = self.profile = reduce(np.add, self._plans.ask(Plan.total))
        self.bundles = Bundles.none(oracle.chains.count, link.block.coordinates)
        self._perturbation, self._fractions = Perturbation(link), float(FRACTIONS)
        self._has_chords = any(shard.chain.has_worth for shard in oracle.layout.chains.shards)
        self._errors: list[float] = []  # of each round's prices

    def delivery(self) -> Delivery:
        """Return what the loads do in the latest solution."""
        positions = self.link.oracle.layout.chains.positions
        return Delivery(self.link, self.profile, partial(_schedules, self._plans, positions))

    def most_worth(self, duals: Floats) -> Floats:
        """Return the most that the loads are worth at each row of the master's duals."""
        directions = self.link.direction(duals)
        best = sum(self.link.oracle.chains.ask(lambda shard: shard.vertices(directions)))
        return np.einsum("mt,mt->m", best, directions)

    def carry_out(self, values: Floats) -> None:
        """Have the loads make the transfers that a solution takes, given the bundles' values."""
        values = values.clip(0.0, self.bundles.sizes)
        steps = [partial(Plan.after, weights=shares) for shares in self.bundles.shares(values)]
        self._plans = self._offers.then(steps)
        self.profile = self.start + self.bundles.moves @ values

    def offer_better(self, duals: Duals) -> None:
        """Offer the transfers towards each load's best profile, at prices of its own."""
        spread = self._perturbation.spread(duals, self.profile - self.start)
        errors, oracle, shards = self._errors, self.link.oracle, self._plans.count
        errors.append(duals.price_error)
        if len(errors) > 2 and LAST_DIGITS > errors[-1] > errors[-3] / 4:
            self._fractions = min(2 * self._fractions, MOST_FRACTIONS, MOST_CELLS / oracle.periods)
        seeds = range(len(errors) * shards, (len(errors) + 1) * shards)
        fraction = oracle.size / self._fractions
        self._offer([partial(_offering, spread, fraction, seed) for seed in seeds], bundle=True)

    def offer_return(self, duals: Floats) -> None:
        """Offer the transfers back to each load's baseline."""
        spread = Spread.around(self.link.direction(duals))
        self._offer([partial(Plan.returning, spread=spread)] * self._plans.count, bundle=False)

    def _offer(self, steps: Sequence[Callable[[Plan], Plan]], bundle: bool) -> None:
        self.start, self._offers = self.profile, self._plans.then(steps)
        pools, block = list(self._offers.read(Plan.pools)), self.link.block
        # The master takes comfort costs and reserve as linear along a transfer. The loads' true
        # values are better than that, so they are worked out afresh.
        if self._has_chords:
            self.start = reduce(np.add, self._offers.ask(Plan.total))
        self.bundles = Bundles.of(pools, block.coordinates, block.kilowatts, bundle)


def _offering(spread: Spread, fraction: float, seed: int, plan: Plan) -> Plan:
    return plan.split(fraction).offering(spread, seed)


def _schedules(plans: Runner[Plan], positions: list[Ints]) -> Iterator[tuple[Ints, Floats]]:
    return zip(positions, plans.ask(Plan.schedules), strict=True)
