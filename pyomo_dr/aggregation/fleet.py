"""Any mix of loads, asked as one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.aggregation.runners import Calls, Threads, Workers, progress
from pyomo_dr.aggregation.shards import Layout
from pyomo_dr.arrays import Floats, as_rows, row_sizes
from pyomo_dr.errors import InputError, listing
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.horizon import Horizon, common_horizon
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.single import BidLoad
from pyomo_dr.support.pyomo_engine import find_solver
from pyomo_dr.support.runs import Query


class Fleet:
    """Loads objects, bids and other fleets over one horizon. `len(fleet)` counts single loads.

    Given a Dask `client`, the loads are sent to its workers once and answer from there.
    """

    def __init__(self, loads: Any, *, client: Any = None) -> None:
        self.members = tuple(_members(loads))
        if not self.members:
            raise InputError("Fleet: there are no loads")
        if client is not None and not hasattr(client, "submit"):
            raise InputError(f"Fleet: client must be a Dask client; got {type(client).__name__}")
        self.periods = self.members[0].periods
        self.horizon: Horizon | None = None
        for i, member in enumerate(self.members):
            name = f"member {i} ({type(getattr(member, 'bid', member)).__name__})"
            self.horizon = common_horizon(name, member.horizon, "an earlier one", self.horizon)
            if member.periods != self.periods:
                raise InputError(
                    f"mismatched horizons: {name} has {member.periods} periods, "
                    f"but member 0 has {self.periods}"
                )
        self._client = client

    def __len__(self) -> int:
        return sum(map(len, self.members))

    def __repr__(self) -> str:
        kinds = listing(f"{len(m):,} {type(getattr(m, 'bid', m)).__name__}" for m in self.members)
        return f"<Fleet: {kinds} over {self.horizon or f'{self.periods} periods'}>"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.members,)  # without the caches and the client

    @cached_property
    def ids(self) -> list[Any]:
        """The loads' ids. Should members share any, all are prefixed with their member's number."""
        ids = [name for member in self.members for name in member.ids]
        if len(set(ids)) == len(ids):
            return ids
        if not any(member.named for member in self.members):
            return list(range(len(ids)))
        return [f"{i}:{name}" for i, member in enumerate(self.members) for name in member.ids]

    def support(self, directions: ArrayLike, *, solver: Any = None) -> Any:
        """Return the most that `direction @ x` can be for the fleet: (m, periods) -> (m,).

        With a Pyomo `solver`, or its name, every load's LP goes through it.
        """
        rows = as_rows("directions", directions, self.periods)
        values: Any
        if solver is None:
            values = sum(self._ask("support", Query.plan(rows)))
        else:
            values = np.einsum("mt,mt->m", rows, self.extreme_profiles(rows, solver=solver))
        return values if np.ndim(directions) == 2 else values[0]

    def extreme_profiles(self, directions: ArrayLike, *, solver: Any = None) -> Floats:
        """Return a deliverable profile that attains each support: (m, periods) -> (m, periods)."""
        rows = as_rows("directions", directions, self.periods)
        profiles: Any
        if solver is None:
            profiles = sum(self._ask("vertices", rows / row_sizes(rows)[:, None], False))
        else:
            profiles = sum(self._through(find_solver(solver), rows))
        return profiles if np.ndim(directions) == 2 else profiles[0]

    def baseline(self) -> Floats:
        """Return the fleet's profile without demand response, in kW.

        Cars charge on arrival, batteries idle and rooms hold their setpoint, each as nearly as its
        limits allow, so the profile is deliverable.
        """
        return self.group_baselines.sum(axis=0)

    @cached_property
    def group_baselines(self) -> Floats:
        """The baseline of each of the fleet's groups, (groups, periods)."""
        return self._by_group(self._ask("baseline"))

    def group_vertices(self, directions: Floats) -> Floats:
        """Return each group's maximizers, (groups, m, periods), as `mix` will rebuild them."""
        return self._by_group(self._ask("vertices", directions, True))

    def mix(self, directions: Floats, weights: Floats) -> Floats:
        """Return every load's schedule. `weights[g]` is on group g's baseline and vertices."""
        layout = self._layout
        mixes = [(directions[w[1:] > 0], w[1:][w[1:] > 0], float(w[0])) for w in weights]
        power = np.empty((len(self), self.periods))
        answers = self._run("mix", [mixes[group] for group in layout.group])
        for positions, part in zip(layout.positions, answers, strict=True):
            power[positions] = part
        copies = np.flatnonzero(layout.counts == 0)
        power[copies] = power[layout.twins[copies]]
        return power

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.members)

    @cached_property
    def _runner(self) -> Threads:
        shards = self._layout.shards
        return Threads(shards) if self._client is None else Workers(shards, self._client)

    def _ask(self, method: str, *arguments: Any) -> Any:
        return self._run(method, [arguments] * len(self._layout.shards))

    def _run(self, method: str, calls: Calls) -> Iterable[Any]:
        return progress(self._runner.run(method, calls), len(calls), f"{len(self):,} loads")

    def _by_group(self, answers: Iterable[Floats]) -> Floats:
        sums: list[Any] = [0.0] * self._layout.groups
        for group, answer in zip(self._layout.group, answers, strict=True):
            sums[group] = sums[group] + answer
        return np.array(sums)

    def _through(self, solver: Any, directions: Floats) -> Any:
        """Yield each distinct load's maximizers in turn; Pyomo's solvers are not thread-safe."""
        layout = self._layout
        distinct = np.flatnonzero(layout.counts)
        for position in progress(distinct, len(distinct), f"{len(self):,} loads"):
            member = int(np.searchsorted(layout.starts, position, "right")) - 1
            load = self.members[member].projection(int(position - layout.starts[member]))
            yield layout.counts[position] * load.maximizers(directions, solver)


def as_fleet(loads: Any) -> Fleet:
    """Return a fleet as it is, and make one of anything else that holds loads."""
    return loads if isinstance(loads, Fleet) else Fleet(loads)


def _members(loads: Any, place: str = "") -> Iterator[Loads]:
    if isinstance(loads, Fleet):
        yield from loads.members
    elif isinstance(loads, Loads):
        yield loads
    elif isinstance(loads, Bid):
        yield BidLoad(loads, f"the {type(loads).__name__}{place and f' at {place}'}")
    elif isinstance(loads, Iterable) and not isinstance(loads, str | bytes | Mapping):
        for i, item in enumerate(loads):
            yield from _members(item, f"{place}[{i}]")
    else:
        raise InputError(
            f"loads{place} must be a loads object, a PyomoLoad, a Polytope, a VertexHull, a Fleet "
            f"or a list of those; got {type(loads).__name__}"
        )
