"""Tying many chain loads in by pooled transfers. docs/architecture.md has the method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.dispatch.ties.base import Delivery, GrowingTie, Guide, Socket
from pyomo_dr.dispatch.ties.bundles import Bundles
from pyomo_dr.dispatch.ties.prices import PriceHistory
from pyomo_dr.fleet.plans import Plan
from pyomo_dr.fleet.runners import Runner
from pyomo_dr.lp.engine import NO_PRICE, Answer
from pyomo_dr.sweep.spread import Spread

# Loads are split into fractions: so many in a mean period, at first and at most
FIRST_FRACTIONS, MOST_FRACTIONS = 128, 4096
MOST_CELLS = 4_000_000  # periods of all the fractions, beyond which none is split
# A sample has at least so many loads in a mean period, periods of their stays, and share of all
SAMPLE_LOADS, SAMPLE_CELLS, SAMPLE_SHARE = 32, 20_000, 0.03
LEAST_REACH, FIRST_DOUBT = 2, 0.01  # see `_reach`

Offer = Callable[[Plan, Spread], Plan]


class _Taken(NamedTuple):
    """Where the loads stand once they have carried out what a solution took."""

    values: Floats  # the solution's
    profile: Floats
    plans: Runner[Plan]


class TransferTie(GrowingTie):
    """Every load keeps a feasible schedule, and offers transfers that may improve it.

    A bundle of like transfers is one column: the power to move, from none to all. Each round
    carries out what the solution took, and replaces the columns.
    """

    def __init__(self, socket: Socket) -> None:
        self.socket, oracle = socket, socket.oracle
        self._positions = oracle.layout.chains.positions
        self._plans: Runner[Plan] = oracle.chains.then([Plan.left_alone] * oracle.chains.count)
        self._profile = reduce(np.add, self._plans.ask(Plan.total))
        socket.add_constant(self._profile)
        sample = max(SAMPLE_LOADS, SAMPLE_CELLS / oracle.periods, SAMPLE_SHARE * oracle.present)
        self.samples, self._spacing = oracle.present > 2 * sample, oracle.size / sample
        self._doubts: list[float] = []  # of each round
        self._history = PriceHistory(socket)
        self._fractions = float(FIRST_FRACTIONS)
        self._columns: Ints = np.empty(0, dtype=np.int64)
        self._bundles = Bundles.none(oracle.chains.count, oracle.periods)
        self._latest: _Taken | None = None

    def delivery(self, answer: Answer) -> Delivery:
        taken = self._taken(answer)
        return Delivery(taken.profile, partial(_schedules, taken.plans, self._positions))

    def support(self, directions: Floats) -> Floats:
        chains = self.socket.oracle.chains
        vertices = sum(chains.ask(lambda shard: shard.vertices(directions)))
        return np.einsum("mt,mt->m", vertices, directions)

    def estimate(self, answer: Answer, directions: Floats) -> Floats:
        """Add to the solution's own worth, which is exact, what a sample could still gain."""
        if not self.samples:
            return self.support(directions)
        taken, spacing = self._taken(answer), self._spacing
        regrets = taken.plans.ask(lambda plan: plan.regrets(directions, spacing))
        return sum(regrets, np.einsum("mt,t->m", directions, taken.profile))

    def extend(self, guide: Guide) -> bool:
        before = self._profile
        self._start_from(guide.answer)
        spread = self._history.spread(guide, self._profile - before)
        self._doubts.append(guide.doubt)
        if self._is_starved():
            self._fractions = min(
                2 * self._fractions, MOST_FRACTIONS, MOST_CELLS / self.socket.oracle.periods
            )
        step = partial(_step, spread, self.socket.oracle.size / self._fractions)
        shards = self._plans.count
        seeds = range(len(self._doubts) * shards, (len(self._doubts) + 1) * shards)
        self._plans = self._plans.then([partial(step, seed) for seed in seeds])
        self._add_pools(_reach(guide.doubt))
        return True

    def offer_return(self, answer: Answer, duals: Floats) -> float:
        return self._offer_less(Plan.returning, answer, duals)

    def offer_netting(self, answer: Answer, duals: Floats) -> float:
        if self.socket.has_prices(duals):
            return 0.0
        return self._offer_less(Plan.netting, answer, duals)

    def _offer_less(self, offer: Offer, answer: Answer, duals: Floats) -> float:
        """Replace the columns by transfers that lessen the loads' activity, and return how much.

        Pools that lose money are held at 0. An optimum leaves next to nothing to pay for them, and
        finding that out can take the solver longer than the whole search.
        """
        direction, engine = self.socket.direction(duals), self.socket.engine
        self._start_from(answer)
        prices = Spread.around(direction)
        self._plans = self._plans.then([lambda plan: offer(plan, prices)] * self._plans.count)
        self._add_pools()
        activity = self._bundles.activity
        engine.set_costs(self._columns, -activity)
        losing = self._columns[direction @ self._bundles.moves < -NO_PRICE]
        engine.set_bounds(losing, np.zeros(len(losing)), np.zeros(len(losing)))
        return float((activity * self._bundles.sizes).sum())

    def returned(self, answer: Answer) -> float:
        return -float((self.socket.engine.costs * answer.values)[self._columns].sum())

    def _start_from(self, answer: Answer) -> None:
        """Make a solution the new start, and retire the columns."""
        taken = self._taken(answer)
        self.socket.add_constant(taken.profile - self._profile)
        self._profile, self._plans = taken.profile, taken.plans
        self.socket.engine.retire(self._columns)

    def _taken(self, answer: Answer) -> _Taken:
        """Carry out the transfers that the latest solution took, unless that has been done."""
        if self._latest is None or self._latest.values is not answer.values:
            values = answer.values[self._columns].clip(0.0, self._bundles.sizes)
            steps = [partial(Plan.after, weights=own) for own in self._bundles.shares(values)]
            profile = self._profile + self._bundles.moves @ values
            self._latest = _Taken(answer.values, profile, self._plans.then(steps))
        return self._latest

    def _is_starved(self) -> bool:
        """Whether the last digits come slowly, which happens for want of different answers."""
        doubts = self._doubts
        return len(doubts) > 2 and 1e-3 > doubts[-1] > doubts[-3] / 4

    def _add_pools(self, reach: float = np.inf) -> None:
        """Give the engine a column for each bundle of the pools on offer."""
        socket, offers = self.socket, list(self._plans.read(Plan.pools))
        self._bundles = bundles = Bundles.of(offers, socket.oracle.periods, socket.kilowatts, reach)
        zeros = np.zeros(len(bundles.sizes))
        matrix = socket.entries(bundles.moves)
        self._columns = socket.engine.add_columns(matrix, zeros, zeros, bundles.sizes)


def _reach(doubt: float) -> float:
    """Return the periods over which a transfer keeps a column apart from its neighbours'.

    Coarse columns make a quick LP. They grow finer as the gap closes, so that none can stall it.
    """
    return LEAST_REACH * max(1.0, FIRST_DOUBT / doubt) ** 0.125 if doubt else np.inf


def _step(prices: Spread, fraction: float, seed: int, plan: Plan) -> Plan:
    return plan.split(fraction).offering(prices, seed)


def _schedules(plans: Runner[Plan], positions: list[Ints]) -> Iterator[tuple[Ints, Floats]]:
    return zip(positions, plans.ask(Plan.power), strict=True)
