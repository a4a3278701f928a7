"""A primal-dual interior-point method for `min c·x`, `A·x = b`, `0 <= x <= 1`, in every lane at once.

It is the predictor-corrector of S. Mehrotra, "On the implementation of a primal-dual interior point
method", 1992. Every array ends with an axis of LANES, over which the innermost loops run. Their
length is a constant and their memory is contiguous, so they compile to SIMD instructions.

As each variable is boxed, any duals `y` prove the bound `b·y + sum(min(c - A'·y, 0))`. So an answer
does not rest on the method: it counts only if it keeps its rows, and is that near such a bound.
"""

from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.jit import kernel, vectorised
from pyomo_dr.lp.lanes.pattern import Pattern

LANES = 32
RESIDUAL, GAP = 1e-9, 1e-9  # for rows of length 1, and costs of at most 1
HELD_GAP = 2e-8  # by which later objectives may worsen an earlier one
ITERATIONS = 50
TO_THE_EDGE = 0.9995  # share of the way to a bound that a step may go
START = 0.05  # by which the bounds' duals begin above 0
DEPENDENT = 1e-15  # share of a pivot that is left of a row which the earlier ones imply


class Work(NamedTuple):
    """Room for one set of lanes. Each array has a row for each variable, unless it says otherwise."""

    a: Floats  # by entry of the matrix
    b: Floats  # by row, like the next three
    y: Floats
    dy: Floats
    lack: Floats  # b - A·x
    factor: Floats
    x: Floats
    room: Floats  # 1 - x, kept apart for its precision
    z: Floats  # the duals of the lower bounds
    v: Floats  # and of the upper ones
    reduced: Floats  # c - A'·y
    per_x: Floats
    per_room: Floats
    weight: Floats  # the D of A·D·A'
    push: Floats
    dx: Floats
    dz: Floats
    dv: Floats
    by_lane: Floats  # a few numbers for each lane


RESIDUE, SLACKNESS, UNPROVEN, PRIMAL, DUAL, AIM = range(6)  # rows of `by_lane`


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
        _copy(a[i], work.a)
        _copy(b[i], work.b)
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
    _fill(work.y, 0.0)
    for iteration in range(ITERATIONS + 1):
        _measure(pattern, work, c)
        waiting = 0
        for k in range(LANES):
            is_done = by_lane[RESIDUE, k] <= RESIDUAL and abs(by_lane[UNPROVEN, k]) <= GAP
            proven[k] &= is_done or iteration < ITERATIONS
            by_lane[UNPROVEN, k] = proven[k] and not is_done
            waiting += proven[k] and not is_done
        if not waiting:
            break
        _factorise(pattern, work)
        _copy(work.reduced, work.push)
        _direction(pattern, work)
        _correct(work)
        _direction(pattern, work)
        _step(work)
    for j in range(len(x)):
        for k in range(LANES):
            proven[k] &= not (open_ended[j, k] and work.reduced[j, k] < -GAP)
    return iteration


@vectorised
def _measure(pattern: Pattern, work: Work, c: Floats) -> None:
    """Work out the residuals, the slackness `x·z + room·v`, the gap to the bound, and the weights."""
    x, room, z, v, reduced, lack = work.x, work.room, work.z, work.v, work.reduced, work.lack
    y, per_x, per_room, weight, by_lane = (
        work.y,
        work.per_x,
        work.per_room,
        work.weight,
        work.by_lane,
    )
    _copy(work.b, lack)
    _add_product(pattern.rows, pattern.columns, work.a, x, lack, -1.0)
    _copy(c, reduced)
    _add_product(pattern.columns, pattern.rows, work.a, y, reduced, -1.0)
    _fill(by_lane, 0.0)
    residue, slackness, unproven = by_lane[RESIDUE], by_lane[SLACKNESS], by_lane[UNPROVEN]
    for i in range(len(lack)):
        for k in range(LANES):
            residue[k] = max(residue[k], abs(lack[i, k]))
            unproven[k] -= lack[i, k] * y[i, k]
    for j in range(len(x)):
        for k in range(LANES):
            slackness[k] += x[j, k] * z[j, k] + room[j, k] * v[j, k]
            unproven[k] += max(reduced[j, k] * x[j, k], -reduced[j, k] * room[j, k])
        for k in range(LANES):
            both = 1.0 / (x[j, k] * room[j, k])
            per_x[j, k], per_room[j, k] = both * room[j, k], both * x[j, k]
        for k in range(LANES):
            weight[j, k] = 1.0 / (z[j, k] * per_x[j, k] + v[j, k] * per_room[j, k] + 1e-10)


@vectorised
def _factorise(pattern: Pattern, work: Work) -> None:
    """Fill the factor of A·D·A', with the inverse of each pivot, or 0 for a dependent row."""
    a, weight, factor, least = work.a, work.weight, work.factor, work.dy
    products, updates, height = pattern.products, pattern.updates, len(pattern.order)
    _fill(factor, 0.0)
    for term in range(len(products)):
        to, p, q, j = products[term, 0], products[term, 1], products[term, 2], products[term, 3]
        for k in range(LANES):
            factor[to, k] += a[p, k] * a[q, k] * weight[j, k]
    for i in range(height):
        for k in range(LANES):
            least[i, k] = DEPENDENT * factor[i, k] + 1e-40
    entry = term = 0
    for step in range(height):
        j, inverse = pattern.order[step], work.by_lane[AIM]
        for k in range(LANES):
            inverse[k] = 1.0 / factor[j, k] if factor[j, k] > least[j, k] else 0.0
        while term < pattern.ends[step, 1]:
            to, p, q = updates[term, 0], updates[term, 1], updates[term, 2]
            for k in range(LANES):
                factor[to, k] -= factor[p, k] * factor[q, k] * inverse[k]
            term += 1
        while entry < pattern.ends[step, 0]:
            place = np.uint32(height + entry)
            for k in range(LANES):
                factor[place, k] *= inverse[k]
            entry += 1
        for k in range(LANES):
            factor[j, k] = inverse[k]


@vectorised
def _direction(pattern: Pattern, work: Work) -> None:
    """Solve the Newton system `A·dx = lack`, `dx = D·(A'·dy - push)`. This overwrites `push`."""
    dx, dy, weight, push, factor = work.dx, work.dy, work.weight, work.push, work.factor
    below, height = pattern.below, len(dy)
    for j in range(len(dx)):
        for k in range(LANES):
            dx[j, k] = weight[j, k] * push[j, k]
    _copy(work.lack, dy)
    _add_product(pattern.rows, pattern.columns, work.a, dx, dy, 1.0)
    for entry in range(len(below)):
        i, j, place = below[entry, 0], below[entry, 1], np.uint32(height + entry)
        for k in range(LANES):
            dy[i, k] -= factor[place, k] * dy[j, k]
    for i in range(height):
        for k in range(LANES):
            dy[i, k] *= factor[i, k]
    for entry in range(len(below) - 1, -1, -1):
        i, j, place = (
            below[np.uint32(entry), 0],
            below[np.uint32(entry), 1],
            np.uint32(height + entry),
        )
        for k in range(LANES):
            dy[j, k] -= factor[place, k] * dy[i, k]
    _add_product(pattern.columns, pattern.rows, work.a, dy, push, -1.0)
    for j in range(len(dx)):
        for k in range(LANES):
            dx[j, k] = -weight[j, k] * push[j, k]


@vectorised
def _correct(work: Work) -> None:
    """From the step towards a slackness of 0, choose the one to aim for, and set the next `push`.

    `dz` and `dv` are left with the parts of the duals' steps that do not depend on the next `dx`.
    """
    x, room, z, v, dx, dz, dv = work.x, work.room, work.z, work.v, work.dx, work.dz, work.dv
    per_x, per_room, by_lane, push, reduced = (
        work.per_x,
        work.per_room,
        work.by_lane,
        work.push,
        work.reduced,
    )
    primal, dual, aim = by_lane[PRIMAL], by_lane[DUAL], by_lane[AIM]
    for k in range(LANES):
        primal[k], dual[k], aim[k] = 1.0, 1.0, 0.0
    for j in range(len(x)):
        for k in range(LANES):
            up, down = dx[j, k] * per_x[j, k], -dx[j, k] * per_room[j, k]
            primal[k], dual[k] = max(primal[k], -min(up, down)), max(dual[k], 1.0 + max(up, down))
        for k in range(LANES):
            dz[j, k] = -z[j, k] * (1.0 + dx[j, k] * per_x[j, k])
        for k in range(LANES):
            dv[j, k] = -v[j, k] * (1.0 - dx[j, k] * per_room[j, k])
    for k in range(LANES):
        primal[k], dual[k] = 1.0 / primal[k], 1.0 / dual[k]
    for j in range(len(x)):
        for k in range(LANES):
            moved = primal[k] * dx[j, k]
            aim[k] += (x[j, k] + moved) * (z[j, k] + dual[k] * dz[j, k])
            aim[k] += (room[j, k] - moved) * (v[j, k] + dual[k] * dv[j, k])
    for k in range(LANES):
        aim[k] = aim[k] ** 3 / by_lane[SLACKNESS, k] ** 2 / (2 * len(x))
    for j in range(len(x)):
        for k in range(LANES):
            dz[j, k] = (aim[k] - dx[j, k] * dz[j, k]) * per_x[j, k]
        for k in range(LANES):
            dv[j, k] = (aim[k] + dx[j, k] * dv[j, k]) * per_room[j, k]
        for k in range(LANES):
            push[j, k] = reduced[j, k] - dz[j, k] + dv[j, k]


@vectorised
def _step(work: Work) -> None:
    """Go along the corrected direction as far as the bounds allow, in the lanes that are not done."""
    x, room, z, v, dx, dz, dv = work.x, work.room, work.z, work.v, work.dx, work.dz, work.dv
    per_x, per_room, y, dy = work.per_x, work.per_room, work.y, work.dy
    primal, dual, waits = work.by_lane[PRIMAL], work.by_lane[DUAL], work.by_lane[UNPROVEN]
    for k in range(LANES):
        primal[k] = dual[k] = TO_THE_EDGE
    for j in range(len(x)):
        for k in range(LANES):
            dz[j, k] -= z[j, k] * (1.0 + dx[j, k] * per_x[j, k])
        for k in range(LANES):
            dv[j, k] -= v[j, k] * (1.0 - dx[j, k] * per_room[j, k])
        for k in range(LANES):
            primal[k] = max(primal[k], max(-dx[j, k] * per_x[j, k], dx[j, k] * per_room[j, k]))
        for k in range(LANES):
            dual[k] = max(
                dual[k], -min(dz[j, k] * v[j, k], dv[j, k] * z[j, k]) / (z[j, k] * v[j, k])
            )
    for k in range(LANES):
        primal[k], dual[k] = TO_THE_EDGE / primal[k], TO_THE_EDGE / dual[k]
    for j in range(len(x)):
        for k in range(LANES):
            moved = primal[k] * dx[j, k] if waits[k] else 0.0
            x[j, k], room[j, k] = x[j, k] + moved, room[j, k] - moved
        for k in range(LANES):
            z[j, k] += dual[k] * dz[j, k] if waits[k] else 0.0
        for k in range(LANES):
            v[j, k] += dual[k] * dv[j, k] if waits[k] else 0.0
    for i in range(len(y)):
        for k in range(LANES):
            y[i, k] += dual[k] * dy[i, k] if waits[k] else 0.0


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
    _fill(work.b, 0.0)
    _add_product(pattern.rows, pattern.columns, work.a, found, work.b, 1.0)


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


@vectorised
def _add_product(
    targets: Ints, sources: Ints, a: Floats, vector: Floats, to: Floats, sign: float
) -> None:
    """Add `sign * A·vector` to an array, or `sign * A'·vector` if rows and columns are swapped."""
    for entry in range(len(targets)):
        i, j = targets[entry], sources[entry]
        for k in range(LANES):
            to[i, k] += sign * a[entry, k] * vector[j, k]


@vectorised
def _copy(source: Floats, to: Floats) -> None:
    for i in range(len(to)):
        for k in range(LANES):
            to[i, k] = source[i, k]


@vectorised
def _fill(array: Floats, value: float) -> None:
    for i in range(len(array)):
        for k in range(LANES):
            array[i, k] = value
