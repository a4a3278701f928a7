"""Columns for many chain loads: transfers of energy between two periods, pooled over a fleet.

Every load keeps a feasible schedule, at first its baseline. `sweep/cutting.py` cuts the step from
there to its best profile into *transfers*, any shares of which leave it feasible. Transfers between
the same two periods that gain alike are summed into a *pool*. The master chooses a share of each
pool, the loads carry that out, and the next round's pools replace these.

Textbook column generation would keep one column for each whole profile of the fleet. Transfers let
the master improve each part of the horizon apart from the others, and so take far fewer rounds.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.decomposition.columns.base import Delivery, GeneratedColumns
from pyomo_dr.decomposition.columns.offers import Offers
from pyomo_dr.decomposition.columns.shared import SharedTransfers
from pyomo_dr.decomposition.linking import Link, Linking
from pyomo_dr.decomposition.stabilisation import Duals
from pyomo_dr.lp.engine import NO_PRICE, Answer
from pyomo_dr.lp.program import Program
from pyomo_dr.threads import side_by_side, thread_count

Found = TypeVar("Found")


class TransferColumns(GeneratedColumns):
    """The chain loads of some fleets. A column's value is the power that its transfers move."""

    def __init__(self, linking: Linking, links: Sequence[Link], program: Program) -> None:
        self._linking, self._engine, self._links = linking, linking.engine, links
        self._fleets = [Offers(link) for link in links]
        self._shares = {
            fleet: SharedTransfers(linking, fleet, program)
            for fleet in self._fleets
            if fleet.link.block.enrolment
        }
        self._whole = [fleet for fleet in self._fleets if fleet not in self._shares]
        linking.add_constants([f.link for f in self._whole], [f.start for f in self._whole])
        self._columns: Ints = np.empty(0, dtype=np.int64)
        self._carried_out: Floats | None = None  # the values of the last solution carried out

    def deliveries(self, answer: Answer) -> list[Delivery]:
        self._carry_out(answer)
        return [
            self._shares[f].delivery(answer) if f in self._shares else f.delivery()
            for f in self._fleets
        ]

    def price(self, duals: Floats) -> Floats:
        def most_worth(fleet: Offers) -> Floats:
            worth, share = fleet.most_worth(duals), self._shares.get(fleet)
            return worth if share is None else share.mass.most_worth(duals, worth)

        return reduce(np.add, self._each(most_worth))

    def generate(self, duals: Duals) -> bool:
        self._replace_columns(duals.latest, lambda fleet: fleet.offer_better(duals), duals.centre)
        return True

    def offer_return(self, answer: Answer, duals: Floats) -> float:
        sizes = self._replace_columns(answer, lambda fleet: fleet.offer_return(duals), None)
        activity = np.concatenate([fleet.bundles.activity for fleet in self._fleets])
        self._engine.set_costs(self._columns, -activity)
        # An optimum has next to nothing with which to pay for a pool that loses money, and finding
        # that out can take the solver longer than the whole search.
        gains = [fleet.link.direction(duals) @ fleet.bundles.moves for fleet in self._fleets]
        losing = self._columns[np.concatenate(gains) < -NO_PRICE]
        self._engine.set_bounds(losing, np.zeros(len(losing)), np.zeros(len(losing)))
        return float(activity @ sizes)

    def returned(self, answer: Answer) -> float:
        return -float(self._engine.costs[self._columns] @ answer.values[self._columns])

    def _carry_out(self, answer: Answer) -> None:
        """Have the loads make the transfers that a solution takes, unless they already have."""
        if answer.values is not self._carried_out:
            self._carried_out = answer.values
            ends = np.cumsum([len(fleet.bundles.sizes) for fleet in self._fleets])
            parts = np.split(answer.values[self._columns], ends)
            values = dict(zip(self._fleets, parts, strict=False))
            for fleet, share in self._shares.items():
                values[fleet] = share.for_all(answer, values[fleet])
            self._each(lambda fleet: fleet.carry_out(values[fleet]))

    def _replace_columns(
        self, answer: Answer, offer: Callable[[Offers], None], centre: Floats | None
    ) -> Floats:
        """Make a solution the constant of the linking rows, and have the loads `offer` from there.

        Return the new columns' sizes. `centre` has the duals at which an enrolled share may change,
        or is None if it must stay.
        """
        self._carry_out(answer)
        self._engine.retire(self._columns)
        before = [fleet.start for fleet in self._whole]
        self._each(offer)
        moved = [fleet.start - start for fleet, start in zip(self._whole, before, strict=True)]
        self._linking.add_constants([fleet.link for fleet in self._whole], moved)
        floors = {fleet: share.renew(centre) for fleet, share in self._shares.items()}
        sizes = np.concatenate([floors.get(f, 1.0) * f.bundles.sizes for f in self._fleets])
        entries = self._linking.entries(self._links, [f.bundles.moves for f in self._fleets])
        self._columns = self._engine.add_columns(entries, 0 * sizes, 0 * sizes, sizes)
        return sizes

    def _each(self, work: Callable[[Offers], Found]) -> list[Found]:
        """Do some work for all the fleets in one pass. A large one spreads its own over threads."""
        threads = thread_count() if all(link.oracle.is_small for link in self._links) else 1
        return list(side_by_side([partial(work, fleet) for fleet in self._fleets], threads))
