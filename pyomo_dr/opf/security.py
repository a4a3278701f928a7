"""Keeping a DC-OPF's flows within their ratings after an outage, and under a call on reserve."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats, Ints, as_list, sparse
from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.lazy import Key, Rows
from pyomo_dr.modeling.lazy import LazyConstraint, ModelRule
from pyomo_dr.opf import network as mp
from pyomo_dr.opf.islands import islands
from pyomo_dr.opf.reserve import WAYS
from pyomo_dr.opf.sensitivities import Sensitivities

MANY_ROWS = 100_000  # from which writing all of a rule's rows gets a warning


class FlowLimits(ModelRule):
    """A limit on each branch's flow in each of some `cases`, such as outages, and each period.

    Its variables begin with the flows. A row's key is its branch, its case, its period, and 1 or -1
    for the direction. `limits` is infinite for a branch without a rating.
    """

    def __init__(self, model: BlockData, cases: list[Any], rating: float) -> None:
        self.branches, self.cases, self.periods = list(model.branches), cases, len(model.T)
        self.rating, self.limits = rating, rating * model.grid.ratings(self.branches)
        self.variables = list(model.flow.values())

    @abstractmethod
    def beyond(self, x: Floats, share: float) -> Ints:
        """Find the flows that pass `share` times their limit in some case.

        The result has a column for each, and four rows: the positions of its branch, its case and
        its period, and its direction as 1 or -1.
        """

    @abstractmethod
    def _additions(self, lines: Ints, cases: Ints, periods: Ints) -> sparse.csr_array:
        """Return what each case adds to a branch's flow in a period, as rows over the variables."""

    def broken(self, x: Floats) -> Rows:
        rows = self.rows(places := self.beyond(x, 1 + AUDIT))
        order = np.argsort(rows.most - rows.matrix @ x, kind="stable")
        _, worst = np.unique((places[0] * self.periods + places[2])[order], return_index=True)
        return rows.take(order[worst])

    def rows(self, places: Ints) -> Rows:
        """Return the rows for some flows, which are given as `beyond` returns them."""
        lines, cases, periods, signs = places
        picks = np.ones(len(lines)), lines * self.periods + periods, np.arange(len(lines) + 1)
        flows = sparse.csr_array(picks, shape=(len(lines), len(self.variables)))
        matrix = sparse.diags_array(1.0 * signs) @ (flows + self._additions(lines, cases, periods))
        keys = [(self.branches[k], self.cases[c], t, sign) for k, c, t, sign in places.T.tolist()]
        return Rows(keys, sparse.csr_array(matrix), self.limits[lines])

    def in_full(self) -> Mapping[Key, Any]:
        rated = np.flatnonzero(self.limits < np.inf)
        if (count := 2 * len(rated) * len(self.cases) * self.periods) >= MANY_ROWS:
            warnings.warn(
                f"{count:,} limits on flows are being written out for a plain solver; "
                "tighten(model) writes only those that are needed",
                PyomoDRWarning,
                stacklevel=2,
            )
        axes = np.meshgrid(rated, range(len(self.cases)), range(self.periods), [1, -1])
        rows = self.rows(np.reshape(axes, (4, -1)))
        return self.relations(rows.take(np.flatnonzero(np.diff(rows.matrix.indptr))))


class Outages(FlowLimits):
    """The limits after an outage: `|flow[l] + factors[l, k] * flow[k]|` when branch `k` is lost.

    Each may be up to `rating` times the rating of branch `l`.
    """

    def __init__(self, model: BlockData, lost: Ints, factors: Floats, rating: float) -> None:
        super().__init__(model, np.array(list(model.branches))[lost].tolist(), rating)
        self._lost, self._factors = lost, factors

    def beyond(self, x: Floats, share: float) -> Ints:
        flows, limits = x.reshape(-1, self.periods), share * self.limits
        most_added = (np.abs(self._factors) * np.abs(flows[self._lost]).max(axis=1)).max(axis=1)
        found = []
        for t, before in enumerate(flows.T):
            lines = np.flatnonzero(np.abs(before) + most_added > limits)
            after = before[lines, None] + self._factors[lines] * before[self._lost]
            i, cases = np.nonzero(np.abs(after) > limits[lines, None])
            found.append([lines[i], cases, np.full(len(i), t), np.sign(after[i, cases])])
        return np.hstack(found).astype(np.int64)

    def _additions(self, lines: Ints, cases: Ints, periods: Ints) -> sparse.csr_array:
        columns, starts = self._lost[cases] * self.periods + periods, np.arange(len(lines) + 1)
        entries = self._factors[lines, cases], columns, starts
        return sparse.csr_array(entries, shape=(len(lines), len(self.variables)))


class ReserveCalls(FlowLimits):
    """The limits that keep each flow within its rating while all the reserve of one way is called.

    The loads of each island change in proportion, by as much as its generators and fleets give.
    """

    def __init__(self, model: BlockData) -> None:
        super().__init__(model, list(WAYS), 1.0)
        grid, places = model.grid, {bus: i for i, bus in enumerate(model.buses)}
        fleets = {
            bus: block for bus, block in model.demand_response.items() if block.calls is not None
        }
        for way in WAYS:
            self.variables += [model.reserve[way, g, t] for g in model.generators for t in model.T]
            self.variables += [
                v for block in fleets.values() for v in block.component(way).values()
            ]
        buses = [*(int(grid.gen[g - 1, mp.GEN_BUS]) for g in model.generators), *fleets]
        holders, island_of = [places[bus] for bus in buses], np.empty(len(places), dtype=np.int64)
        loads = np.array([model.demand[bus] for bus in places]).clip(min=0.0)
        shares = []  # of each island's load, by bus and period
        for number, island in enumerate(islands(grid)):
            inside = np.isin(list(places), island)[:, None]
            island_of[inside[:, 0]] = number
            weights = inside * np.where((inside * loads).any(axis=0), loads, 1.0)
            shares.append(weights / weights.sum(axis=0))
        # Each island's first bus balances both the holders' and the loads' change, which cancels.
        sensitivities = Sensitivities(model)
        self._of_holders = sensitivities.of_injections(np.eye(len(places))[:, holders])
        self._of_loads = np.array([sensitivities.of_injections(of_island) for of_island in shares])
        self._islands = island_of[holders]

    def beyond(self, x: Floats, share: float) -> Ints:
        flows, *reserves = np.split(x.reshape(-1, self.periods), self._firsts)
        in_island = self._islands == np.arange(len(self._of_loads))[:, None]
        called = []
        for sign, held in zip(WAYS.values(), reserves, strict=True):
            taken = np.einsum("ilt,it->lt", self._of_loads, in_island @ held)
            called.append(flows + sign * (self._of_holders @ held - taken))
        after = np.stack(called, axis=1)
        places = np.nonzero(np.abs(after) > share * self.limits[:, None, None])
        return np.array([*places, np.sign(after[places])], dtype=np.int64)

    def _additions(self, lines: Ints, cases: Ints, periods: Ints) -> sparse.csr_array:
        taken = self._of_loads[:, lines, periods][self._islands].T
        factors = np.array(list(WAYS.values()))[cases, None] * (self._of_holders[lines] - taken)
        holders = self._firsts[cases, None] + np.arange(len(self._islands))
        columns, starts = holders * self.periods + periods[:, None], np.arange(len(lines) + 1)
        entries = factors.ravel(), columns.ravel(), len(self._islands) * starts
        return sparse.csr_array(entries, shape=(len(lines), len(self.variables)))

    @property
    def _firsts(self) -> Ints:
        """The rows of the variables' table at which the reserve of each way begins."""
        return len(self.branches) + len(self._islands) * np.arange(len(WAYS))


def define_outages(model: BlockData, contingencies: Any, emergency_rating: float) -> None:
    """Add the lazy constraint `outage_limit`, and list any outages that split the grid."""
    branches = list(model.branches)
    if isinstance(contingencies, str) and contingencies.lower() == "n-1":
        wanted = branches
    elif isinstance(contingencies, str):
        raise InputError(
            f'contingencies must be "n-1" or a list of branches; got {contingencies!r}'
        )
    else:
        given = as_list("contingencies", contingencies)
        wanted = [model.grid.branch_number("contingencies", branch) for branch in given]
    model.skipped_outages = []
    if not wanted:
        return
    sensitivities, lost = Sensitivities(model), np.searchsorted(branches, np.unique(wanted))
    lost = lost[sensitivities.carries(lost)]
    factors, splits = sensitivities.of_outages(lost)
    model.skipped_outages = [model.grid.branch_label(branches[i]) for i in lost[splits]]
    if splits.any():
        warnings.warn(
            f"the outage of branch {listing(model.skipped_outages)} would split the grid, and is "
            "skipped; model.skipped_outages lists all such",
            PyomoDRWarning,
            stacklevel=3,
        )
    if not splits.all():
        model.outage_limit = LazyConstraint(
            Outages(model, lost[~splits], factors, emergency_rating)
        )
