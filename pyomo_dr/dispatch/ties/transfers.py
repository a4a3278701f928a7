"""Tying many chain loads in by pooled transfers. docs/architecture.md has the method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.dispatch.ties.base import Delivery, GrowingTie, Guide, Socket
from pyomo_dr.fleet.plans import Plan
from pyomo_dr.fleet.runners import Runner
from pyomo_dr.lp.engine import NO_PRICE, Answer

# Loads are split into fractions: so many in a mean period, at first and at most
FIRST_FRACTIONS, MOST_FRACTIONS = 128, 4096
MOST_CELLS = 4_000_000  # periods of all the fractions, beyond which none is split
STEADINESS = 0.97  # share of the way from the latest prices to those of the best bound
UNPRICED = 0.02  # share of all the fleets' prices, below which a fleet's own tell it too little
MEMORY = 0.8  # weight that a round's prices keep in the next
SEEKING_MEMORY, SEEKING_NOISE = 0.9, 0.05  # the same for `_seeking`; its noise, as a share
SMALLEST_POOL = 1e-9  # in the port's unit

Offer = Callable[[Plan, Floats], Plan]


class TransferTie(GrowingTie):
    """Every load keeps a feasible schedule, and offers transfers that may improve it.

    A pool of like transfers is one column: the power to move, from none to all. Each round carries
    out what the solution took, and replaces the columns.
    """

    def __init__(self, socket: Socket) -> None:
        self.socket, oracle = socket, socket.oracle
        self._positions = oracle.layout.chains.positions
        self._plans: Runner[Plan] = oracle.chains.then([Plan.left_alone] * oracle.chains.count)
        self._profile = reduce(np.add, self._plans.ask(Plan.total))
        socket.add_constant(self._profile)
        self._doubts: list[float] = []  # of each round
        self._recent = np.zeros(oracle.periods + 1)  # the rounds' directions, summed as they fade
        self._fractions = float(FIRST_FRACTIONS)
        self._columns: Ints = np.empty(0, dtype=np.int64)
        self._sizes: Floats = np.empty(0)  # each column's value when its whole pool is taken
        self._moves = sparse.csc_array((oracle.periods + 1, 0))  # the profile of a value of 1
        # For each pool of each shard, its column's position; past the end if it has none.
        self._members: list[Ints] = [self._columns] * oracle.chains.count

    def delivery(self, answer: Answer) -> Delivery:
        profile, weights = self._taken(answer)
        return Delivery(profile, partial(_schedules, self._plans, self._positions, weights))

    def support(self, directions: Floats) -> Floats:
        chains = self.socket.oracle.chains
        vertices = sum(chains.ask(lambda shard: shard.vertices(directions, repeatable=False)))
        return np.einsum("mt,mt->m", vertices, directions)

    def extend(self, guide: Guide) -> bool:
        weights = self._carry_out(guide.answer)
        self._doubts.append(guide.doubt)
        if self._is_starved():
            self._fractions = min(
                2 * self._fractions, MOST_FRACTIONS, MOST_CELLS / self.socket.oracle.periods
            )
        step = partial(_step, self._prices(guide), self.socket.oracle.size / self._fractions)
        seeds = (len(self._doubts) * len(weights) + shard for shard in range(len(weights)))
        self._plans = self._plans.then(
            [partial(step, *own) for own in zip(weights, seeds, strict=True)]
        )
        self._add_pools()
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
        prices = np.pad(direction[None], ((0, 3), (0, 0)))
        weights = self._carry_out(answer)
        self._plans = self._plans.then([partial(_step_back, offer, prices, w) for w in weights])
        activity = self._add_pools()
        engine.set_costs(self._columns, -activity)
        losing = self._columns[direction @ self._moves < -NO_PRICE]
        engine.set_bounds(losing, np.zeros(len(losing)), np.zeros(len(losing)))
        return float(activity @ self._sizes)

    def returned(self, answer: Answer) -> float:
        return -float(self.socket.engine.costs[self._columns] @ answer.values[self._columns])

    def _carry_out(self, answer: Answer) -> list[Floats]:
        """Make a solution the new start, and retire the columns. Return the shares that it took."""
        profile, weights = self._taken(answer)
        self.socket.add_constant(profile - self._profile)
        self._profile = profile
        self.socket.engine.retire(self._columns)
        return weights

    def _taken(self, answer: Answer) -> tuple[Floats, list[Floats]]:
        """Return the loads' sum at a solution, and by shard the share taken of each pool."""
        values = answer.values[self._columns].clip(0.0, self._sizes)
        shares = np.append(values / self._sizes, 0.0)
        return self._profile + self._moves @ values, [shares[pools] for pools in self._members]

    def _prices(self, guide: Guide) -> Floats:
        """Return the rows from which each load draws prices of its own: see `_own_prices`."""
        latest = self.socket.direction(guide.answer.duals)
        best = self.socket.direction(guide.best_duals)
        market, doubt = guide.market[self.socket.oracle.periods], min(guide.doubt, 1.0)
        self._recent = (SEEKING_MEMORY if guide.seeking else MEMORY) * self._recent + latest
        if _level(best) < min(UNPRICED, 10 * doubt) * _level(market):
            return _following(self._recent if _level(self._recent) else market, market)
        if guide.seeking:
            return _seeking(self._recent)
        centre = latest + STEADINESS * (best - latest)
        # The noise follows how far the prices still swing, and how far the gap lets them be wrong.
        noise = np.abs(centre) * min(1.0, 10 * doubt**0.5)
        noise += _level(latest - best) + 10 * doubt * _level(centre)
        if len(self._doubts) == 1:  # a fleet that does not move prices is then done in one step
            noise *= 1e-6
        # Periods that bind may take turns at being priced. Only the sum asks to relieve them all.
        recent = self._recent * (_level(centre) / (_level(self._recent) or 1.0))
        return np.array([centre, latest, recent, noise])

    def _is_starved(self) -> bool:
        """Whether the last digits come slowly, which happens for want of different answers."""
        doubts = self._doubts
        return len(doubts) > 2 and 1e-3 > doubts[-1] > doubts[-3] / 4

    def _add_pools(self) -> Floats:
        """Merge the shards' pools by their keys, and give the engine a column for each.

        Return the change of flows that a unit of each column makes, in the port's unit.
        """
        from pyomo_dr.sweep.transfers import KEYS_PER_PAIR, pooled

        socket, periods = self.socket, self.socket.oracle.periods
        offers = list(self._plans.ask(Plan.pools))
        merged, (keys, sums) = pooled(
            np.concatenate([o.keys for o in offers]), np.concatenate([o.sums for o in offers])
        )
        sizes = np.maximum(np.abs(sums[:, 0]), np.abs(sums[:, 1])) / socket.kilowatts
        kept = np.flatnonzero(sizes > SMALLEST_POOL)
        position = np.full(len(keys), len(kept))
        position[kept] = np.arange(len(kept))
        self._members = np.split(position[merged], np.cumsum([len(o.keys) for o in offers])[:-1])
        self._sizes = sizes[kept]
        rows = np.column_stack(
            [*np.divmod(keys[kept] // KEYS_PER_PAIR, periods), np.full(len(kept), periods)]
        )
        entries = (
            (sums[kept] / self._sizes[:, None]).ravel(),
            rows.ravel(),
            3 * np.arange(len(kept) + 1),
        )
        self._moves = sparse.csc_array(entries, shape=(periods + 1, len(kept)))
        self._moves.eliminate_zeros()
        self._moves.sum_duplicates()
        zeros = np.zeros(len(kept))
        self._columns = socket.engine.add_columns(
            socket.entries(self._moves), zeros, zeros, self._sizes
        )
        return np.abs(sums[kept, :2]).sum(axis=1) / self._sizes / socket.kilowatts


def _level(direction: Floats) -> float:
    """Return the mean size of a direction's prices."""
    return float(np.abs(direction[:-1]).mean())


def _following(recent: Floats, market: Floats) -> Floats:
    """Return the rows of `_prices` for a fleet that has next to no prices of its own.

    Where the model links fleets, as scenarios are, the price falls on the few that bind. The others
    must still keep up with those, so they offer widely around what they and the market have seen.
    """
    centre, others = recent / _level(recent), market / _level(market)
    return np.array([centre, others, others, np.abs(centre) + 10])


def _seeking(recent: Floats) -> Floats:
    """Return the rows of `_prices` for a slack that is slow to vanish.

    A round's prices then only tell the periods that lack power from those with too much. Summed
    over the rounds they rank the periods, which a profile at the edge of what is possible needs.
    """
    noise = np.full(len(recent), SEEKING_NOISE * _level(recent))
    return np.array([recent, recent, recent, noise])


def _step(prices: Floats, fraction: float, weights: Floats, seed: int, plan: Plan) -> Plan:
    return plan.after(weights).split(fraction).offering(prices, seed)


def _step_back(offer: Offer, prices: Floats, weights: Floats, plan: Plan) -> Plan:
    return offer(plan.after(weights), prices)


def _power_after(weights: Floats, plan: Plan) -> Floats:
    return plan.after(weights).power()


def _schedules(
    plans: Runner[Plan], positions: list[Ints], weights: list[Floats]
) -> Iterator[tuple[Ints, Floats]]:
    powers = plans.ask_each([partial(_power_after, taken) for taken in weights])
    return zip(positions, powers, strict=True)
