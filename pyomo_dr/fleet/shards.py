"""The pieces of a fleet's work, and the questions that each piece answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints, envelope_rows, sparse
from pyomo_dr.fleet.coordinates import Coordinates
from pyomo_dr.fleet.direct_lp import DirectLP, lp_of_chain, lp_of_projection
from pyomo_dr.limits import LONG_HORIZON
from pyomo_dr.loads.base import Loads, as_one_lp, equations_of
from pyomo_dr.lp.envelope import envelope
from pyomo_dr.lp.equations import Equations, in_columns
from pyomo_dr.lp.highs_engine import Basis
from pyomo_dr.lp.projection import Projection
from pyomo_dr.lp.small_lps import SmallLPs
from pyomo_dr.lp.windows import window_bounds
from pyomo_dr.sweep.chain import Chain
from pyomo_dr.sweep.runs import Query
from pyomo_dr.sweep.windows import Windows


class Extent(NamedTuple):
    """The size of some loads, in kW of peak power.

    `mean` is summed over the loads that are present in a mean period, and `largest` is that of the
    largest load.
    """

    mean: float
    largest: float


class Best(NamedTuple):
    """Some loads' best `profiles`, as (questions, loads, entries).

    `basis` is where HiGHS ended, if it was used, for a warm start. `unproven` counts the answers
    that the lanes had to leave to HiGHS.
    """

    profiles: Floats
    basis: Basis | None = None
    unproven: int = 0


class Shard(ABC):
    """Some of a fleet's loads, which answer questions about their sum.

    A *direction* has a weight for the kW of each period. Where a method says so, it may end with
    one for the loads' own cost in $, and a profile then ends with that cost. The *support* along a
    direction is the most that `direction @ profile` can be.
    """

    @abstractmethod
    def support(self, query: Query) -> Floats:
        """Return the support along each of a query's directions, or a bound above it."""

    @abstractmethod
    def envelope(self, steps: Floats, cumulative: bool) -> Floats:
        """Return the most kW in each period, and then minus the least.

        With `cumulative`, return those of the kWh by each period's end. `steps` are the periods'
        hours.
        """

    @abstractmethod
    def window_support(self, windows: Windows) -> Floats:
        """Return a bound on the support along short rows of a long horizon."""

    @abstractmethod
    def vertices(self, directions: Floats) -> Floats:
        """Return a profile that maximises each direction, which may end with the cost."""

    def worth(self, directions: Floats) -> Floats:
        """Return the support along directions that may end with the cost, or the best bound."""
        return np.einsum("mt,mt->m", directions, self.vertices(directions))

    def limits(self, directions: Floats) -> Floats:
        """Return a quick bound on the support along directions that may end with the cost."""
        return self.worth(directions)

    @abstractmethod
    def baseline(self) -> Floats:
        """Return the loads' summed baseline: their kW by period, then their cost."""

    @abstractmethod
    def baselines(self) -> Floats:
        """Return each load's baseline in kW, (loads, periods)."""

    @property
    @abstractmethod
    def extent(self) -> Extent:
        """The loads' size, in kW of peak power."""

    def state_spread(self, centre: Floats, directions: Floats) -> Floats:
        """Return by period how far the best states for `directions` are from those of `centre`."""
        return np.zeros(len(centre))

    def pinned_vertices(self, centre: Floats, directions: Floats, ends: list[int]) -> Floats:
        """Return the best profile along each direction, with the states fixed at some moments.

        At the end of each period in `ends`, every load has the state of its best answer to
        `centre`. Loads whose states are not known keep to that answer throughout.
        """
        return np.tile(self.vertices(centre[None]), (len(directions), 1))


@dataclass(frozen=True)
class ChainShard(Shard):
    """Distinct loads that the sweep answers for, each standing for `counts` identical ones."""

    chain: Chain
    counts: Floats
    coordinates: Coordinates

    @classmethod
    def joined(cls, shards: Sequence[ChainShard]) -> ChainShard:
        """Put the loads of some shards end to end. Their chains must be of one form."""
        counts = np.concatenate([shard.counts for shard in shards])
        return cls(Chain.joined([shard.chain for shard in shards]), counts, shards[0].coordinates)

    def support(self, query: Query) -> Floats:
        return self.chain.support(query, self.counts)

    def envelope(self, steps: Floats, cumulative: bool) -> Floats:
        return self.support(Query.envelope(steps, cumulative))

    def window_support(self, windows: Windows) -> Floats:
        return self.chain.window_support(windows, self.counts)

    def vertices(self, directions: Floats) -> Floats:
        return self.chain.vertices(directions, self.counts)

    def best_powers(self, direction: Floats) -> Floats:
        """Return each load's best kW along a direction that ends with the cost."""
        return self.chain.best_powers(direction)

    def baseline(self) -> Floats:
        whole = np.ones(len(self.chain), dtype=np.int64)
        return self.total(self.baseline_flows, self.baseline_flows.ravel(), whole)

    def total(self, flows: Floats, of_fractions: Floats, copies: Ints) -> Floats:
        """Return the loads' summed profile, from the kW taken and given back in each cell.

        Load `i` may be split into `copies[i]` equal fractions. `flows` is the mean over a load's
        fractions. `of_fractions` has each one's own flows, which decide comfort costs and reserve.
        """
        total = self.chain.state_total(of_fractions, copies, self.counts, self.coordinates.size)
        total[: self.chain.periods + 1] += self.chain.total(flows, self.counts)
        return total

    def baselines(self) -> Floats:
        return self.chain.table(self.baseline_flows[:, 0] + self.baseline_flows[:, 1])

    def direct_lp(self, kilowatts: float) -> DirectLP:
        """Return the loads as one LP, for a model whose power counts in units of `kilowatts` kW."""
        units = np.minimum(self.peaks / 64, kilowatts)
        return lp_of_chain(
            self.chain, self.counts, np.where(units > 0, units, kilowatts), self.coordinates
        )

    def activity(self, direct: DirectLP) -> tuple[sparse.csr_array, Floats, Floats]:
        """Return `(matrix, baseline, weights)`, for the loads' distance from their baseline.

        That distance in kW is `weights @ abs(matrix @ z - baseline)`, for the LP's variables `z`.
        """
        power = direct.power.rows.tocsc()  # an input has one entry, and a state none
        inputs = np.flatnonzero(np.diff(power.indptr))
        cells, kilowatts = power.indices, power.data
        baseline = self.baseline_flows[cells, (kilowatts < 0).astype(int)] / kilowatts
        picks = np.ones(len(inputs)), inputs, np.arange(len(inputs) + 1)
        matrix = sparse.csr_array(picks, shape=(len(inputs), power.shape[1]))
        return matrix, baseline, np.abs(kilowatts) * self.counts[direct.loads[cells]]

    def misses(self, power: Floats) -> Floats:
        """Return by how many kW a schedule breaks each load's limits, (loads, periods)."""
        return self.chain.misses(power)

    @property
    def baseline_flows(self) -> Floats:
        """The kW that each cell takes and gives back at the baseline, as (cells, 2)."""
        return self._baseline_and_peaks[0]

    @property
    def peaks(self) -> Floats:
        """Each load's greatest kW."""
        return self._baseline_and_peaks[1]

    @cached_property
    def _baseline_and_peaks(self) -> tuple[Floats, Floats]:
        return self.chain.baseline_and_peaks()

    @cached_property
    def extent(self) -> Extent:
        peaks = self.counts * self.peaks
        return Extent(
            float(peaks @ self.chain.lengths / self.chain.periods), float(peaks.max(initial=0.0))
        )

    def state_spread(self, centre: Floats, directions: Floats) -> Floats:
        states = self.chain.best_states(np.vstack([centre, directions]))
        moved = sum(np.abs(other - states[0]) for other in states[1:])
        return np.einsum("n,nt->t", self.counts, moved / self.chain.arrays.gain_in)

    def pinned_vertices(self, centre: Floats, directions: Floats, ends: list[int]) -> Floats:
        pinned = self.chain.pinned(self.chain.best_states(centre[None])[0], ends)
        return pinned.vertices(directions, self.counts)


@dataclass(frozen=True)
class LpShard(Shard):
    """Distinct loads that each need an LP, and that stand for `counts` identical ones each.

    Their LP is made when it is first needed, and so on the worker where the shard runs.
    """

    members: Sequence[Loads]
    counts: Floats
    coordinates: Coordinates

    def support(self, query: Query) -> Floats:
        return self.worth(query.directions)

    def envelope(self, steps: Floats, cumulative: bool) -> Floats:
        if len(steps) > LONG_HORIZON:
            return self.counts @ [envelope(load, steps, cumulative) for load in self._each]
        batches = envelope_rows(steps, cumulative)
        return np.concatenate([self.support(Query.plan(rows)) for rows in batches])

    def window_support(self, windows: Windows) -> Floats:
        bounds = [window_bounds(load, windows.starts, windows.rows) for load in self._each]
        return self.counts @ bounds

    def vertices(self, directions: Floats) -> Floats:
        (count, width), loads = directions.shape, len(self.counts)
        found = self._first_entries(width).maximizers(np.tile(directions, loads))
        return np.einsum("n,mnt->mt", self.counts, found.reshape(count, loads, width))

    def best_from(self, basis: Basis | None, directions: Floats) -> Best:
        """Return the loads' best profiles along directions for each load, or for all alike."""
        shape = len(directions), len(self.counts), self.coordinates.size
        stacked = np.broadcast_to(directions, shape).reshape(len(directions), -1)
        found, basis = self.lp.maximizers_from(basis, stacked)
        return Best(found.reshape(shape), basis)

    def best_powers(self, direction: Floats) -> Floats:
        """Return each load's best kW along a direction that ends with the cost."""
        return self.best_from(None, direction[None, None])[0][0, :, self.coordinates.power]

    def baseline(self) -> Floats:
        return np.einsum("n,nt->t", self.counts, self.baseline_profiles)

    @cached_property
    def extent(self) -> Extent:
        return Extent(float(self.counts @ self.peaks), float((self.counts * self.peaks).max()))

    def baselines(self) -> Floats:
        return self.baseline_profiles[:, self.coordinates.power]

    def direct_lp(self, kilowatts: float) -> DirectLP:
        """Return the loads as one LP. `kilowatts` is not needed, as the LP is scaled already."""
        return lp_of_projection(self.lp, self.counts, self.coordinates)

    def activity(self, direct: DirectLP) -> tuple[sparse.csr_array, Floats, Floats]:
        """Return `(matrix, baseline, weights)`, for the loads' distance from their baseline.

        That distance in kW is `weights @ abs(matrix @ z - baseline)`, for the LP's variables `z`.
        """
        guessed = np.vstack([m._guess_baseline().power for m in self.members])
        power = direct.power
        baseline = guessed[power.loads, power.entries] - power.offset
        return power.rows, baseline, self.counts[power.loads]

    def misses(self, power: Floats) -> Floats:
        """Return by how many kW a schedule is off the nearest feasible one, (loads, periods)."""
        nearest = self._first_entries(self.coordinates.periods).nearest(power.ravel())
        return np.abs(nearest.reshape(power.shape) - power)

    @cached_property
    def peaks(self) -> Floats:
        """About the greatest kW of each load."""
        return np.concatenate([member._peaks() for member in self.members])

    @cached_property
    def baseline_profiles(self) -> Floats:
        """Each load's baseline, as a whole profile with its cost: (loads, entries)."""
        return np.vstack([self.coordinates.vector(*m._baseline()) for m in self.members])

    @cached_property
    def lp(self) -> Projection:
        """One LP of all the loads, whose output is their profiles, end to end."""
        return as_one_lp(self.members, self.coordinates.reserve)

    def _first_entries(self, width: int) -> Projection:
        """Return `lp` with only so many entries of each load's profile."""
        wanted = np.arange(len(self.lp.offset)) % self.coordinates.size < width
        return replace(self.lp, power=self.lp.power[wanted], offset=self.lp.offset[wanted])

    @cached_property
    def _each(self) -> list[Projection]:
        return [member._projection(i) for member in self.members for i in range(len(member))]


@dataclass(frozen=True)
class LaneShard(LpShard):
    """Many loads of one member and one shape, whose LPs the lanes solve."""

    def vertices(self, directions: Floats) -> Floats:
        width = directions.shape[1]
        padded = np.pad(directions, ((0, 0), (0, self.coordinates.size - width)))
        sums = [np.einsum("n,nt->t", self.counts, self._best(row)[0]) for row in padded]
        return np.reshape(sums, padded.shape)[:, :width]

    def best_from(self, basis: Basis | None, directions: Floats) -> Best:
        profiles, unproven = zip(*map(self._best, directions), strict=True)
        return Best(np.array(profiles), None, sum(unproven))

    def misses(self, power: Floats) -> Floats:
        loads, equations = self.members[0], Equations()
        formulation = loads._formulate(equations)
        away = equations.distance(formulation.power, power)
        values = equations.minimise(f"{loads._label}: the schedule's LP", len(loads), [away])
        return np.abs(formulation.power.value(values).reshape(power.shape) - power)

    def _best(self, directions: Floats) -> tuple[Floats, int]:
        """Return each load's best profile along its direction, and how many came from HiGHS."""
        lps, matrix, offset = self._lanes
        costs = -(matrix.T @ np.broadcast_to(directions, offset.shape).ravel())
        values, unproven = lps.minimise(f"{self.members[0]._label}: an LP", costs[None])
        return (matrix @ values).reshape(offset.shape) + offset, unproven

    @cached_property
    def _lanes(self) -> tuple[SmallLPs, sparse.csr_array, Floats]:
        """The loads' LPs, and the matrix and the constants that give their profiles."""
        equations, profiles = equations_of(self.members, self.coordinates.reserve)
        lps, reduced = equations.small_lps(len(self.counts))
        matrix, offset = in_columns(profiles, reduced)
        return lps, matrix, offset.reshape(len(self.counts), -1)


@dataclass(frozen=True)
class SelfAnsweringShard(LpShard):
    """Loads that find their best profiles without an LP, as appliances do.

    They use their LP only where they are put into a model directly.
    """

    def vertices(self, directions: Floats) -> Floats:
        width = directions.shape[1]
        sums = [np.einsum("n,nt->t", self.counts, self._best(row[None])) for row in directions]
        return np.reshape(sums, (-1, self.coordinates.size))[:, :width]

    def best_from(self, basis: Basis | None, directions: Floats) -> Best:
        return Best(np.array([self._best(rows) for rows in directions]))

    def misses(self, power: Floats) -> Floats:
        return self.members[0]._forbidden(power)

    def _best(self, rows: Floats) -> Floats:
        at = self.coordinates
        on_cost = rows[:, at.cost] if rows.shape[1] > at.cost else np.zeros(1)
        return at.vector(*self.members[0].best(rows[:, at.power], on_cost))
