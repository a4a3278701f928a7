"""Columns for many chain loads: transfers of energy between two periods, pooled over a fleet.

Every load keeps a feasible schedule, at first its baseline. `sweep/cutting.py` cuts the step from
there to its best profile into *transfers*, any shares of which leave it feasible. Transfers between
the same two periods that gain alike are summed into a *pool*. The master chooses a share of each
pool, the loads carry that out, and the next round's pools replace these.

Textbook column generation would keep one column for each whole profile of the fleet. Transfers let
the master improve each part of the horizon apart from the others, and so take far fewer rounds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.decomposition.columns.base import Delivery, GeneratedColumns
from pyomo_dr.decomposition.columns.bundles import Bundles
from pyomo_dr.decomposition.linking import Link, Linking
from pyomo_dr.decomposition.stabilisation import Duals, Perturbation
from pyomo_dr.fleet.plans import Plan
from pyomo_dr.fleet.runners import Runner
from pyomo_dr.lp.engine import NO_PRICE, Answer
from pyomo_dr.sweep.spread import Spread
from pyomo_dr.threads import side_by_side, thread_count

Found = TypeVar("Found")

# Each load draws one set of prices, so few loads would offer too few different transfers. They are
# cut into fractions that draw apart, until a fleet has about so many. The last digits of a gap can
# stall for want of more, so the number doubles in each round in which those come slowly.
FRACTIONS, MOST_FRACTIONS = 128, 4096
MOST_CELLS = 4_000_000  # periods of all the fractions, which keeps their memory small
LAST_DIGITS = 1e-3  # the `price_error` below which a gap is in its last digits


class TransferColumns(GeneratedColumns):
    """The chain loads of some fleets. A column's value is the power that its transfers move."""

    def __init__(self, linking: Linking, links: Sequence[Link]) -> None:
        self._linking, self._engine, self._links = linking, linking.engine, links
        self._fleets = [_Fleet(link) for link in links]
        linking.add_constants(links, [fleet.start for fleet in self._fleets])
        self._columns: Ints = np.empty(0, dtype=np.int64)
        self._carried_out: Floats | None = None  # the values of the last solution carried out

    def deliveries(self, answer: Answer) -> list[Delivery]:
        self._carry_out(answer)
        return [fleet.delivery() for fleet in self._fleets]

    def price(self, duals: Floats) -> Floats:
        return reduce(np.add, self._each(lambda fleet: fleet.most_worth(duals)))

    def generate(self, duals: Duals) -> bool:
        self._replace_columns(duals.latest, lambda fleet: fleet.offer_better(duals))
        return True

    def offer_return(self, answer: Answer, duals: Floats) -> float:
        self._replace_columns(answer, lambda fleet: fleet.offer_return(duals))
        activity = np.concatenate([fleet.bundles.activity for fleet in self._fleets])
        self._engine.set_costs(self._columns, -activity)
        # An optimum has next to nothing with which to pay for a pool that loses money, and finding
        # that out can take the solver longer than the whole search.
        gains = [fleet.link.direction(duals) @ fleet.bundles.moves for fleet in self._fleets]
        losing = self._columns[np.concatenate(gains) < -NO_PRICE]
        self._engine.set_bounds(losing, np.zeros(len(losing)), np.zeros(len(losing)))
        return float(activity @ self._sizes())

    def returned(self, answer: Answer) -> float:
        return -float(self._engine.costs[self._columns] @ answer.values[self._columns])

    def _carry_out(self, answer: Answer) -> None:
        """Have the loads make the transfers that a solution takes, unless they have."""
        if answer.values is not self._carried_out:
            self._carried_out = answer.values
            ends = np.cumsum([len(fleet.bundles.sizes) for fleet in self._fleets])
            parts = np.split(answer.values[self._columns], ends)
            values = dict(zip(self._fleets, parts, strict=False))
            self._each(lambda fleet: fleet.carry_out(values[fleet]))

    def _replace_columns(self, answer: Answer, offer: Callable[[_Fleet], None]) -> None:
        """Make a solution the constant of the linking rows, and offer transfers from there."""
        self._carry_out(answer)
        self._engine.retire(self._columns)
        before = [fleet.start for fleet in self._fleets]
        self._each(offer)
        moved = [fleet.start - start for fleet, start in zip(self._fleets, before, strict=True)]
        self._linking.add_constants(self._links, moved)
        entries = self._linking.entries(self._links, [f.bundles.moves for f in self._fleets])
        zeros = np.zeros(entries.shape[1])
        self._columns = self._engine.add_columns(entries, zeros, zeros, self._sizes())

    def _sizes(self) -> Floats:
        return np.concatenate([fleet.bundles.sizes for fleet in self._fleets])

    def _each(self, work: Callable[[_Fleet], Found]) -> list[Found]:
        """Do some work for all the fleets in one pass. A large one spreads its own over threads."""
        threads = thread_count() if all(link.oracle.is_small for link in self._links) else 1
        return list(side_by_side([partial(work, fleet) for fleet in self._fleets], threads))


class _Fleet:
    """One fleet's chain loads.

    The `bundles` on offer are transfers from the profile `start`. `profile` is the loads' sum in
    the latest solution, which has taken some share of each.
    """

    def __init__(self, link: Link) -> None:
        self.link, oracle = link, link.oracle
        self._plans: Runner[Plan] = oracle.chains.then([Plan.left_alone] * oracle.chains.count)
        self._offers = self._plans  # the plans at `start`, with their transfers
        self.start = self.profile = reduce(np.add, self._plans.ask(Plan.total))
        self.bundles = Bundles.none(oracle.chains.count, link.fleet.coordinates)
        self._perturbation, self._fractions = Perturbation(link), float(FRACTIONS)
        self._has_chords = any(shard.chain.has_worth for shard in oracle.layout.chains.shards)
        self._errors: list[float] = []  # of each round's prices

    def delivery(self) -> Delivery:
        positions = self.link.oracle.layout.chains.positions
        return Delivery(self.link, self.profile, partial(_schedules, self._plans, positions))

    def most_worth(self, duals: Floats) -> Floats:
        directions = self.link.direction(duals)
        best = sum(self.link.oracle.chains.ask(lambda shard: shard.vertices(directions)))
        return np.einsum("mt,mt->m", best, directions)

    def carry_out(self, values: Floats) -> None:
        values = values.clip(0.0, self.bundles.sizes)
        steps = [partial(Plan.after, weights=own) for own in self.bundles.shares(values)]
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
        pools, own = list(self._offers.read(Plan.pools)), self.link.fleet
        if self._has_chords:  # the master's sum lies on those, and the loads' own is better
            self.start = reduce(np.add, self._offers.ask(Plan.total))
        self.bundles = Bundles.of(pools, own.coordinates, own.kilowatts, bundle)


def _offering(spread: Spread, fraction: float, seed: int, plan: Plan) -> Plan:
    return plan.split(fraction).offering(spread, seed)


def _schedules(plans: Runner[Plan], positions: list[Ints]) -> Iterator[tuple[Ints, Floats]]:
    return zip(positions, plans.ask(Plan.schedules), strict=True)
