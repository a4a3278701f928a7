"""A firm fleet's scenarios, and the limits on its shift that need no solve."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, row_sizes, sparse
from pyomo_dr.bids.rows import choose_rows, distinct_rows
from pyomo_dr.bids.tight import windows
from pyomo_dr.errors import InputError
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.fleet.oracle import Oracle
from pyomo_dr.fleet.uncertain import UncertainLoad
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import LONG_HORIZON
from pyomo_dr.loads.base import BaselineGuess, Loads
from pyomo_dr.loads.bid_rows import BidRows, both_signs, signed_rows, unit_rows
from pyomo_dr.loads.course import Course
from pyomo_dr.lp.projection import Projection
from pyomo_dr.sweep.runs import Query


class Scenarios(UncertainLoad):
    """Each scenario's name and fleet, its row of `baselines`, and the `mean` that shifts add to.

    Baselines and shifts are profiles, laid out by `coordinates`. A scenario's *reach* along a
    direction is the most that `direction @ shift` can be for it.
    """

    _named = True

    def __init__(
        self,
        fleets: Mapping[Any, Fleet],
        needed: int,
        horizon: Horizon | None,
        mean: Floats | None = None,
    ) -> None:
        self.names, self.fleets = list(fleets), list(fleets.values())
        self.needed, self.horizon, self.periods = needed, horizon, self.fleets[0].periods
        self.ids, self.coordinates = ("firm",), Coordinates(self.periods)
        self.baselines = np.array([oracle.baseline for oracle in self.oracles])
        self.mean = self.baselines.mean(axis=0) if mean is None else mean
        self.mean_power = self.mean[self.coordinates.power]
        self.size = max(np.abs(self.mean_power).max(), *(oracle.size for oracle in self.oracles))

    @property
    def oracles(self) -> list[Oracle]:
        """What answers for each scenario."""
        return [oracle_of(fleet) for fleet in self.fleets]

    def only(self, kept: Iterable[int]) -> Scenarios:
        """Return a firm load with the same mean but only the `kept` scenarios, all needed."""
        fleets = {self.names[s]: self.fleets[s] for s in kept}
        return type(self)(fleets, len(fleets), self.horizon, self.mean)

    def reach(self, directions: Floats) -> Floats:
        """Return each scenario's reach along each direction, (scenarios, directions)."""
        most = [oracle.worth(directions) for oracle in self.oracles]
        return self.beyond_baselines(most, directions)

    def beyond_baselines(self, most: Sequence[Floats], directions: Any) -> Floats:
        """Turn each scenario's supports along some directions into its reach."""
        at_baseline = self.baselines[:, : directions.shape[1]] @ directions.T
        return np.maximum(np.array(most) - at_baseline, 0.0)  # only rounding can make it less

    def common(self, reach: Floats) -> Floats:
        """Return what `needed` scenarios reach along each direction. No firm shift goes further."""
        return np.sort(reach, axis=0)[len(reach) - self.needed]

    @cached_property
    def first_rows(self) -> tuple[sparse.csr_array, Floats]:
        """Some directions to start a search with, and each scenario's reach along them."""
        if self.periods > LONG_HORIZON:
            rows = signed_rows(unit_rows(self.periods))
            most = [oracle.sparse_support(rows) for oracle in self.oracles]
        else:
            energy = windows(self.periods) * (self.horizon or Horizon(self.periods)).weights
            rows = np.vstack([choose_rows(Fleet(self), "shared"), both_signs(energy)])
            rows = distinct_rows(rows / row_sizes(rows)[:, None])
            query = Query.plan(rows)
            most = [oracle.limits(query) for oracle in self.oracles]
        return sparse.csr_array(rows), self.beyond_baselines(most, rows)

    @property
    def _priced(self) -> bool:
        return any(fleet.priced for fleet in self.fleets)

    @property
    def _deliverable(self) -> bool:
        return all(fleet.deliverable for fleet in self.fleets)

    def _parts(self) -> Sequence[Loads]:
        return [member for fleet in self.fleets for member in fleet.members]

    def _guess_baseline(self) -> BaselineGuess:
        return BaselineGuess(
            self.mean_power[None], self.mean[[self.coordinates.cost]], np.ones(1, dtype=bool)
        )

    @property
    def _replays(self) -> bool:
        return True

    def _course(self, power: Floats) -> Course:
        return Course(power, self.costs(power) if self._priced else np.zeros(1), {})

    def _peaks(self) -> Floats:
        return np.array([self.size])

    def _bid_rows(self) -> BidRows:
        return BidRows(signed_rows(unit_rows(self.periods)))

    def _projection(self, i: int) -> Projection:
        raise InputError("solver= cannot answer for a FirmFleet; leave it out")
