"""An interior-point method for `min c·x`, `A·x = b`, `0 <= x <= 1`, in every lane at once.

As each variable is boxed, any duals `y` prove the bound `b·y + sum(min(c - A'·y, 0))`. So an answer
does not rest on the method: it counts only if it keeps its rows, and is that near such a bound.
"""

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.jit import kernel, routine
from pyomo_dr.lp.lanes.iteration import GAP, Work, add_product, copy, fill, improve, measure
from pyomo_dr.lp.lanes.pattern import Pattern
from pyomo_dr.lp.lanes.simd import LANES, aligned, if_above, larger, row, table

RESIDUAL = 1e-9  # by which a proven answer may miss a row of length 1
HELD_GAP = 2e-8  # by which later objectives may worsen an earlier one
CLEARLY = 100.0  # reduced cost over distance, from which a variable counts as at its bound
ITERATIONS = 50
START = 0.05  # by which the bounds' duals begin above 0
BY_ROW, BY_VARIABLE = 4, 14  # tables that the work needs


def solve(
    pattern: Pattern, a: Floats, b: Floats, costs: Floats, open_ended: Bools, wanted: Bools
) -> tuple[Floats, Bools, int]:
    """Minimise some objectives in turn, each among the optima of those before, for sets of lanes.

    `costs` is (objectives, sets, variables, LANES), and the others have no first axis of those.
    The upper bound of an `open_ended` variable is not a true one, so no proof may rely on it.
    Return x, which of the `wanted` lanes are proven, and the iterations in all.
    """
    (stages, _, width, _), height = costs.shape, b.shape[1]
    found, proven = np.zeros(costs.shape[1:]), wanted.copy()
    matrices = aligned(a.shape[1]), aligned(height + len(pattern.below))
    vectors = aligned(BY_ROW, height), aligned(BY_VARIABLE, width), aligned(2 + stages)
    iterations = _solve(pattern, a, b, costs, open_ended, found, proven, *matrices, *vectors)
    return found, proven, iterations


@kernel
def _solve(
    pattern: Pattern,
    a: Floats,
    b: Floats,
    costs: Floats,
    open_ended: Bools,
    found: Floats,
    proven: Bools,
    entries: Floats,
    factor: Floats,
    m: Floats,
    n: Floats,
    by_lane: Floats,
) -> int:
    """Carry out `solve`, into `found` and `proven`. The last five arguments are room to work in."""
    (stages, sets, width, _), height = costs.shape, b.shape[1]
    w = Work(
        height, width, table(entries), table(factor),
        table(m[0]), table(m[1]), table(m[2]), table(m[3]),
        table(n[0]), table(n[1]), table(n[2]), table(n[3]), table(n[4]), table(n[5]), table(n[6]),
        table(n[7]), table(n[8]), table(n[9]), table(n[10]), table(n[11]), table(n[12]),
    )  # fmt: skip
    free, reduced, optima, iterations = table(n[13]), n[5], table(by_lane[2:]), 0
    for i in range(sets):
        x = table(found[i])
        copy(table(a[i]), w.a, a.shape[1])
        copy(table(b[i]), w.b, height)
        fill(free, width, 1.0)
        for stage in range(stages):
            objective = table(costs[stage, i])
            if stage:
                _hold(pattern, w, x, free)
            largest = _largest(objective, width)
            for j in range(width):
                w.c[j] = objective[j] * free[j] / largest
            iterations += _minimise(pattern, w, proven[i], by_lane)
            for j in range(width):
                x[j] = if_above(free[j], 0.0, w.x[j], x[j])
                for k in range(LANES):
                    proven[i, k] &= not (open_ended[i, j, k] and reduced[j, k] < -GAP)
            optima[stage] = _dot(objective, x, width) + HELD_GAP * largest
        for stage in range(stages - 1):  # later objectives must not have spoilt an earlier optimum
            table(by_lane)[0] = _dot(table(costs[stage, i]), x, width) - optima[stage]
            for k in range(LANES):
                proven[i, k] &= by_lane[0, k] <= 0.0
    return iterations


@routine
def _minimise(pattern: Pattern, w: Work, proven: Bools, by_lane: Floats) -> int:
    """Iterate until every lane that is marked in `proven` has a proof.

    Unmark any that gets none.
    """
    for j in range(w.width):
        w.x[j] = w.room[j] = row(0.5)
        w.z[j], w.v[j] = larger(w.c[j], 0.0) + START, larger(-w.c[j], 0.0) + START
    fill(w.y, w.height, 0.0)
    rows = table(by_lane)
    for iteration in range(ITERATIONS + 1):
        residual, slackness, gap = measure(pattern, w)
        rows[0], rows[1], waiting = residual, gap, 0
        for k in range(LANES):
            is_done = by_lane[0, k] <= RESIDUAL and by_lane[1, k] <= GAP
            proven[k] &= is_done or iteration < ITERATIONS
            by_lane[0, k] = proven[k] and not is_done
            waiting += proven[k] and not is_done
        if not waiting:
            break
        improve(pattern, w, residual, slackness, rows[0])
    return iteration


@routine
def _hold(pattern: Pattern, w: Work, x: Floats, free: Floats) -> None:
    """Confine the LPs to their optima, by fixing each variable at a bound that has a reduced cost.

    An interior point is never quite at a bound, and a variable is fixed where it stands. So a
    doubtful one stays free: if a later objective then spoils this one, the lane loses its proof.
    The sides become what the other variables give now, so the point `x` is strictly inside.
    """
    for j in range(w.width):
        price, distance = larger(w.reduced[j], -w.reduced[j]), -larger(-w.x[j], -w.room[j])
        free[j] = if_above(price, CLEARLY * distance + GAP, 0.0, free[j])
    for entry in range(len(pattern.columns)):
        w.a[entry] *= free[pattern.columns[entry]]
    fill(w.b, w.height, 0.0)
    add_product(pattern.rows, pattern.columns, w.a, x, w.b, 1.0)


@routine
def _largest(costs: Floats, width: int) -> Floats:
    """Return the largest size among some costs, which is never 0."""
    largest = row(1e-300)
    for j in range(width):
        largest = larger(largest, larger(costs[j], -costs[j]))
    return largest


@routine
def _dot(costs: Floats, x: Floats, width: int) -> Floats:
    total = row(0.0)
    for j in range(width):
        total += costs[j] * x[j]
    return total
