"""What a search has learnt about one firm shift, and which scenarios it holds the shift to."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from pyomo_dr.arrays import Bools, Floats, row_sizes, sparse
from pyomo_dr.fleet.runners import Threads
from pyomo_dr.steps.firm.check import Check, Miss
from pyomo_dr.steps.firm.scenarios import Scenarios

FAILURES = 4  # once so many scenarios have failed in a pass, the others wait for the next
CUTS = 1  # the cuts that a scenario may give before its loads are included
BATCH = 8  # scenarios that are checked side by side, however many threads there are


class Shift:
    """What a search knows of the shift of some `scenarios`. Its cost counts if it is `priced`.

    The shift must suit the `kept` scenarios. The problem holds it within their `reach` along some
    `rows`, and has the loads of the `included` ones as ordinary fleets. The others are checked
    after each solve.
    """

    def __init__(self, scenarios: Scenarios, priced: bool) -> None:
        self.scenarios, self.priced, count = scenarios, priced, len(scenarios.fleets)
        self.kept: Bools = np.ones(count, dtype=bool)
        self.included: Bools = np.zeros(count, dtype=bool)
        rows, self.reach = scenarios.first_rows
        self.rows = scenarios.coordinates.rows(rows)
        self._checks: dict[int, Check] = {}
        self._failed = np.zeros(count)  # how often each scenario has failed
        if priced:
            self.learn(scenarios.coordinates.vector(cost=-1.0)[None])

    @property
    def spare(self) -> int:
        """How many more scenarios may be left out."""
        return int(self.kept.sum()) - self.scenarios.needed

    def sides(self) -> Floats:
        """Return how far the shift may go along each row."""
        return self.reach[self.kept].min(axis=0)

    def learn(self, directions: Floats) -> None:
        """Add rows along some directions."""
        if len(directions):
            rows = directions / row_sizes(directions)[:, None]
            self.rows = sparse.vstack([self.rows, sparse.csr_array(rows)], format="csr")
            self.reach = np.hstack([self.reach, self.scenarios.reach(rows)])

    def holds(self, value: Floats) -> bool:
        """Tell whether the kept scenarios can deliver a shift. If not, rule that shift out.

        A scenario that fails gives a row which cuts the shift off. Rows alone can take very many
        passes, so it is included if it fails again. Once any is included, passes are slow, and the
        first failure is enough.
        """
        failures = dict(islice(self._failures(value), FAILURES))
        patience = 0 if self.included.any() else CUTS
        for scenario, miss in failures.items():
            self._failed[scenario] += 1
            self.included[scenario] = miss.direction is None or self._failed[scenario] > patience
        self._cut_off(failures.values())
        return not failures

    def leave_out_hardest(self, duals: Floats, directions: Floats) -> bool:
        """Leave out the scenario that costs most, given the rows' duals. Tell whether any does.

        `directions` are the prices of the included scenarios. Along each priced direction, a
        scenario counts for what it lacks of the reach that would be left without the worst `spare`
        ones. So several that bind alike are seen to be worth leaving out together.
        """
        if not self.spare:
            return False
        reach = self.reach[:, : len(duals)] * duals
        if len(directions):
            reach = np.hstack([reach, self.scenarios.reach(directions)])
        kept = np.flatnonzero(self.kept)
        costs = (self.scenarios.common(reach[kept]) - reach[kept]).clip(min=0.0).sum(axis=1)
        if costs.max() <= 1e-9 * reach.max():
            return False
        self.kept[kept[costs.argmax()]] = False
        return True

    def keep_nearest(self, value: Floats) -> None:
        """Keep just the scenarios that miss a value by least, and learn from the misses."""
        misses = self._misses(range(len(self.kept)), value)
        order = np.argsort([miss.kilowatts for miss in misses], kind="stable")
        self.kept = np.isin(np.arange(len(order)), order[: self.scenarios.needed])
        self._cut_off(misses)

    def _cut_off(self, misses: Iterable[Miss]) -> None:
        self.learn(np.array([miss.direction for miss in misses if miss.direction is not None]))

    def _failures(self, value: Floats) -> Iterator[tuple[int, Miss]]:
        """Yield the scenarios that miss a value. Each batch is checked only when it is needed."""
        order = self._tightest_first(value)
        for first in range(0, len(order), BATCH):
            batch = order[first : first + BATCH]
            for scenario, miss in zip(batch, self._misses(batch, value), strict=True):
                if miss.kilowatts:
                    yield scenario, miss

    def _misses(self, scenarios: Sequence[int], value: Floats) -> list[Miss]:
        """Return what some scenarios lack of a value.

        Loads that need an LP keep a warm solver, which scenarios may share. Those take turns.
        """

        def miss(scenario: int) -> Miss:
            if scenario not in self._checks:
                self._checks[scenario] = Check(self.scenarios.fleets[scenario], self.priced)
            return self._checks[scenario].miss(value)

        in_turn = any(oracle.layout.lps.shards for oracle in self.scenarios.oracles)
        return list(Threads(scenarios, "checking scenarios", in_turn).ask(miss))

    def _tightest_first(self, value: Floats) -> list[int]:
        """Return the scenarios to check: those that have failed, then those with least room."""
        room = (self.reach - self.rows @ value).sum(axis=1)
        order = np.lexsort((room, -self._failed))
        return [s for s in order.tolist() if self.kept[s] and not self.included[s]]
