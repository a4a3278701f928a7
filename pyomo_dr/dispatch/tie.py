"""Tying one block's power to a convex mix of its fleet's vertices."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse
from pyomo_dr.dispatch.compiled import CompiledModel
from pyomo_dr.dispatch.pool import Pool
from pyomo_dr.dispatch.schedule import Cut, Schedule
from pyomo_dr.fleet.fleet import as_fleet
from pyomo_dr.lp.engine import Answer, Engine
from pyomo_dr.lp.projection import add_slack
from pyomo_dr.modeling.block import DemandResponseData


class Tie:
    """The rows `power = baseline + sum(weight * (vertex - baseline))`, divided by the fleet's size.

    Each group of the fleet has its own weights, which add up to at most 1.
    """

    def __init__(self, engine: Engine, model: CompiledModel, block: DemandResponseData) -> None:
        self.engine, self.block, self.pool = engine, block, Pool(as_fleet(block.fleet))
        self.baselines = self.pool.profiles[:, 0]
        groups, periods = self.baselines.shape
        baseline = self.baselines.sum(axis=0)
        extremes = self.pool.add(np.array([[1.0], [-1.0]]) * np.ones(periods)).sum(axis=0)
        self.size = float(np.abs([baseline, *extremes]).max()) or 1.0
        self.power = model.power_columns(block)
        width = len(engine.costs)
        matrix = model.power_rows(block, np.eye(periods) * block.kilowatts / self.size, width)
        self.rows = engine.add_rows(matrix, baseline / self.size, baseline / self.size)
        self.group_rows = engine.add_rows(
            sparse.csr_array((groups, width)), np.full(groups, -np.inf), np.ones(groups)
        )
        self.slack = add_slack(engine, self.rows, cost=0.0)
        self.allow_slack(np.zeros(len(self.slack)))
        self.columns: Ints = np.full((groups, 0), -1)  # of each vertex in the pool, or -1
        self.cut: Cut | None = None  # the fleet's support at the latest prices
        self._seen: set[tuple[int, bytes]] = set()

    def allow_slack(self, most: Floats) -> None:
        """Let the power depart from the mix by so much, up and then down in each period."""
        self.engine.set_bounds(self.slack, np.zeros(len(most)), most)

    def weights(self, values: Floats) -> Floats:
        """Return each group's weights on its profiles in the pool, from a solution."""
        known = (self.columns >= 0) & (self.columns < len(values))
        weights = np.where(known, values[np.where(known, self.columns, 0)].clip(0.0), 0.0)
        weights = np.hstack([(1 - weights.sum(axis=1, keepdims=True)).clip(0.0), weights])
        weights[weights < 1e-13] = 0.0
        return weights / weights.sum(axis=1, keepdims=True)

    def direction(self, duals: Floats) -> Floats:
        """Return minus the price of a kW in each period: what the fleet should maximise."""
        return -duals[..., self.rows] / self.size

    def worth(self, answer: Answer) -> Floats:
        """Return what each group's mix in a solution is worth at that solution's prices."""
        return self.pool.blend(self.weights(answer.values)) @ self.direction(answer.duals)

    def support(self, duals: Floats) -> Floats:
        """Return the most that the fleet can be worth at each row of duals; keep those vertices."""
        directions = self.direction(duals)
        if not directions.any():
            return np.zeros(len(duals))
        supports = np.einsum("gmt,mt->m", self.pool.add(directions), directions)
        self.cut = Cut(directions[0], float(supports[0]))
        return supports

    def extend(self, answer: Answer) -> bool:
        """Add columns for the vertices that would improve a solution. Tell whether any was new."""
        vertices = self.pool.profiles[:, 1:]
        (groups, count), known = vertices.shape[:2], self.columns.shape[1]
        self.columns = np.hstack([self.columns, np.full((groups, count - known), -1)])
        gains = vertices @ self.direction(answer.duals) - self.worth(answer)[:, None]
        least = np.where(np.arange(count) < known, 0.5, 0.0) * gains.max(axis=1, keepdims=True)
        picked = []
        for group, vertex in np.argwhere((self.columns < 0) & (gains > least.clip(0.0))).tolist():
            key = (group, vertices[group, vertex].tobytes())
            if key not in self._seen:
                self._seen.add(key)
                picked.append((group, vertex))
        if not picked:
            return False
        group, vertex = np.array(picked).T
        steps = (self.baselines[group] - vertices[group, vertex]) / self.size
        steps[np.abs(steps) < 1e-12] = 0.0
        local = sparse.csc_array(np.vstack([steps.T, np.arange(groups)[:, None] == group]))
        rows = np.concatenate([self.rows, self.group_rows])[local.indices]
        matrix = sparse.csc_array(
            (local.data, rows, local.indptr), shape=(self.engine.rows, len(group))
        )
        zeros = np.zeros(len(group))
        self.columns[group, vertex] = self.engine.add_columns(matrix, zeros, zeros, zeros + 1)
        return True

    def schedule(self, values: Floats) -> Schedule:
        """Return the loads' schedules for a solution."""
        weights = self.weights(values)
        requested = values[self.power] * self.block.kilowatts
        delivered = self.pool.blend(weights).sum(axis=0)
        return Schedule(self.pool.fleet, requested, delivered, self.pool.recipe(weights))
