"""An interior-point method for `min c·x`, `A·x = b`, `0 <= x <= 1`, in every lane at once.

As each variable is boxed, any duals `y` prove the bound `b·y + sum(min(c - A'·y, 0))`. So an answer
does not rest on the method: it counts only if it keeps its rows, and is that near such a bound.
"""

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.jit import kernel, vectorised
from pyomo_dr.lp.lanes.iteration import (
    GAP,
    LANES,
    RESIDUE,
    UNPROVEN,
    Work,
    add_product,
    copy,
    fill,
    improve,
    measure,
)
from pyomo_dr.lp.lanes.pattern import Pattern

RESIDUAL = 1e-9  # by which a proven answer may miss a row of length 1
HELD_GAP = 2e-8  # by which later objectives may worsen an earlier one
ITERATIONS = 50
START = 0.05  # by which the bounds' duals begin above 0


@kernel
def solve(
    pattern: Pattern, a: Floats, b: Floats, costs: Floats, open_ended: Bools, wanted: Bools
) -> tuple[Floats, Bools, int]:
    """Minimise some objectives in turn, each among the optima of those before, for sets of lanes.

    `costs` is (objectives, sets, variables, LANES), and the others have no first axis of those.
    The upper bound of an `open_ended` variable is not a true one, so no proof may rely on it.
    Return x, which of the `wanted` lanes are proven, and the iterations in all.
    """
    (stages, sets, width, _), height = costs.shape, b.shape[1]
    n, m = np.empty((12, width, LANES)), np.empty((4, height, LANES))
    entries, factor = np.empty(a.shape[1:]), np.empty((height + len(pattern.below), LANES))
    work = Work(
        entries, m[0], m[1], m[2], m[3], factor,
        n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], n[11],
        np.empty((6, LANES)),
    )  # fmt: skip
    found, proven, iterations = np.zeros((sets, width, LANES)), wanted.copy(), 0
    free, c, optima = np.empty((width, LANES)), np.empty((width, LANES)), np.empty((stages, LANES))
    for i in range(sets):
        copy(a[i], work.a)
        copy(b[i], work.b)
        free.fill(1.0)
        for stage in range(stages):
            if stage:
                _hold(pattern, work, found[i], free)
            _scale_costs(costs[stage, i], free, c, work.by_lane[0])
            iterations += _minimise(pattern, work, c, open_ended[i], proven[i])
            _keep(work, free, costs[stage, i], found[i], optima[stage])
        for stage in range(stages - 1):
            _check_held(costs[stage, i], found[i], optima[stage], proven[i])
    return found, proven, iterations


@vectorised
def _minimise(pattern: Pattern, work: Work, c: Floats, open_ended: Bools, proven: Bools) -> int:
    """Iterate until all the lanes marked as `proven` are, and unmark any that are not."""
    x, room, z, v, by_lane = work.x, work.room, work.z, work.v, work.by_lane
    for j in range(len(x)):
        for k in range(LANES):
            x[j, k] = room[j, k] = 0.5
            z[j, k], v[j, k] = max(c[j, k], 0.0) + START, max(-c[j, k], 0.0) + START
    fill(work.y, 0.0)
    for iteration in range(ITERATIONS + 1):
        measure(pattern, work, c)
        waiting = 0
        for k in range(LANES):
            is_done = by_lane[RESIDUE, k] <= RESIDUAL and abs(by_lane[UNPROVEN, k]) <= GAP
            proven[k] &= is_done or iteration < ITERATIONS
            by_lane[UNPROVEN, k] = proven[k] and not is_done
            waiting += proven[k] and not is_done
        if not waiting:
            break
        improve(pattern, work)
    for j in range(len(x)):
        for k in range(LANES):
            proven[k] &= not (open_ended[j, k] and work.reduced[j, k] < -GAP)
    return iteration


@vectorised
def _hold(pattern: Pattern, work: Work, found: Floats, free: Floats) -> None:
    """Confine the LPs to their optima: take out each variable that has a price and is at a bound.

    The sides become what the other variables give now, so the point found is strictly inside.
    """
    for j in range(len(free)):
        for k in range(LANES):
            is_held = abs(work.reduced[j, k]) > min(work.x[j, k], work.room[j, k]) + GAP
            free[j, k] = 0.0 if is_held else free[j, k]
    for entry in range(len(work.a)):
        j = pattern.columns[entry]
        for k in range(LANES):
            work.a[entry, k] *= free[j, k]
    fill(work.b, 0.0)
    add_product(pattern.rows, pattern.columns, work.a, found, work.b, 1.0)


@vectorised
def _scale_costs(costs: Floats, free: Floats, scaled: Floats, largest: Floats) -> None:
    """Give the free variables their costs, with 1 as the largest in each lane."""
    for k in range(LANES):
        largest[k] = 1e-300
    for j in range(len(costs)):
        for k in range(LANES):
            largest[k] = max(largest[k], abs(costs[j, k]))
    for j in range(len(costs)):
        for k in range(LANES):
            scaled[j, k] = costs[j, k] * free[j, k] / largest[k]


@vectorised
def _keep(work: Work, free: Floats, costs: Floats, found: Floats, optimum: Floats) -> None:
    """Put the free variables' values into `found`, and note its objective."""
    for k in range(LANES):
        optimum[k] = 0.0
    for j in range(len(found)):
        for k in range(LANES):
            found[j, k] = work.x[j, k] if free[j, k] else found[j, k]
            optimum[k] += costs[j, k] * found[j, k]


@vectorised
def _check_held(costs: Floats, found: Floats, optimum: Floats, proven: Bools) -> None:
    """Unmark the lanes in which later objectives have spoilt an earlier optimum."""
    for k in range(LANES):
        value = largest = 0.0
        for j in range(len(found)):
            value, largest = value + costs[j, k] * found[j, k], max(largest, abs(costs[j, k]))
        proven[k] &= value <= optimum[k] + HELD_GAP * largest
