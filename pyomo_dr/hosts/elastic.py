"""The least by which an infeasible problem's limits must give.

A *limit* is a row or the bounds of a column. Limits are numbered through the rows and on through
the columns. In the *elastic* problem each may be missed at a price, and the sum is minimised.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dr.arrays import Floats, Ints, sparse, sparse_row_sizes, widened
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.one_fleet import SLOPE
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.settings import Settings
from pyomo_dr.steps.pipeline import pipeline

NOTABLE = 1e-6  # share of the largest miss, below which one is rounding


@dataclass(frozen=True)
class Give:
    """How far an infeasible problem's limits must give way.

    misses: for each limit, how far its level must go above it, or below it if that is negative.
    total: the weighted sum of the misses, which was minimised.
    binding: the other limits that the misses press against. Loosening any would lessen the total.
    """

    misses: Floats
    total: float
    binding: Ints


def least_give(problem: Problem, prices: Floats, settings: Settings) -> Give:
    """Find the least weighted misses that make a scaled problem feasible.

    `prices` has the weight of each limit. A price of 0 drops the limit, and one of inf holds it.
    """
    program, height = problem.program, len(problem.program.row_lower)
    limits = sparse.vstack([program.matrix, sparse.eye_array(problem.width)], format="csr")
    lower = np.append(program.row_lower, program.lower)
    upper = np.append(program.row_upper, program.upper)
    exists = (prices > 0) & (np.isfinite(lower) | np.isfinite(upper))
    # A column's bound that may not give way stays a bound. Every other limit becomes a row.
    is_bound = (np.arange(len(prices)) >= height) & (prices == np.inf)
    rows = np.flatnonzero(exists & ~is_bound)
    elastic = np.flatnonzero(prices[rows] < np.inf)
    slack = sparse.eye_array(len(rows), format="csc")[:, elastic]
    held, zeros = is_bound[height:], np.zeros(2 * len(elastic))
    loosened = Program(
        sparse.hstack([limits[rows], -slack, slack], format="csr"),
        lower[rows],
        upper[rows],
        np.append(np.where(held, program.lower, -np.inf), zeros),
        np.append(np.where(held, program.upper, np.inf), zeros + np.inf),
    )
    giving, width = rows[elastic], len(loosened.lower)
    weights = prices[giving] / sparse_row_sizes(limits[giving])
    costs = np.concatenate([np.zeros(problem.width), SLOPE * weights, SLOPE * weights])
    bare = replace(problem, program=loosened, forms=widened(problem.forms, width), activity=None)
    result = pipeline()(replace(bare.with_costs(costs), least=0.0, least_size=1.0), settings)

    misses = np.zeros(len(prices))
    misses[giving] = np.subtract(*np.split(result.answer.values[problem.width : width], 2))
    misses[np.abs(misses) <= max(AUDIT, NOTABLE * np.abs(misses).max(initial=0.0))] = 0.0
    pressed = np.abs(result.answer.duals[: len(rows)]) > NOTABLE * SLOPE
    return Give(misses, result.objective, rows[pressed & (misses[rows] == 0)])
