"""One iteration of the lanes' primal-dual interior-point method.

It is the predictor-corrector of S. Mehrotra, "On the implementation of a primal-dual interior point
method", 1992. Every array ends with an axis of LANES, over which the innermost loops run. Their
length is a constant and their memory is contiguous, so they compile to SIMD instructions.
"""

from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import vectorised
from pyomo_dr.lp.lanes.pattern import Pattern

LANES = 32
GAP = 1e-9  # by which a proven answer may miss the optimum, for costs of at most 1
TO_THE_EDGE = 0.995  # share of the way to a bound that a step may go
# The weights are damped, so that the factor keeps its precision. That slows the way to the optimum,
# so the damping is only raised where the residual lags behind the slackness.
LEAST_DAMPING, DAMPING = 1e-10, 1e-6
LEAST_SLACKNESS = 0.2 * GAP  # to aim for: less would trap variables at their bounds for no gain
DEPENDENT = 1e-15  # share of a pivot that is left of a row which the earlier ones imply


class Work(NamedTuple):
    """Room for one set of lanes. Each array has a row a variable, unless it says otherwise."""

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


@vectorised
def measure(pattern: Pattern, work: Work, c: Floats) -> None:
    """Work out the residuals, the slackness `x·z + room·v`, the proven gap, and the weights."""
    x, room, z, v, reduced, lack = work.x, work.room, work.z, work.v, work.reduced, work.lack
    y, per_x, per_room = work.y, work.per_x, work.per_room
    weight, by_lane = work.weight, work.by_lane
    copy(work.b, lack)
    add_product(pattern.rows, pattern.columns, work.a, x, lack, -1.0)
    copy(c, reduced)
    add_product(pattern.columns, pattern.rows, work.a, y, reduced, -1.0)
    fill(by_lane, 0.0)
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
    damping = by_lane[AIM]
    for k in range(LANES):
        damping[k] = LEAST_DAMPING + DAMPING * min(1.0, residue[k] / slackness[k])
    for j in range(len(x)):
        for k in range(LANES):
            weight[j, k] = 1.0 / (z[j, k] * per_x[j, k] + v[j, k] * per_room[j, k] + damping[k])


@vectorised
def improve(pattern: Pattern, work: Work) -> None:
    """Take one step from a point that was just measured, in the lanes marked as UNPROVEN."""
    _factorise(pattern, work)
    copy(work.reduced, work.push)
    _direction(pattern, work)
    _correct(work)
    _direction(pattern, work)
    _step(work)


@vectorised
def _factorise(pattern: Pattern, work: Work) -> None:
    """Fill the factor of A·D·A', with the inverse of each pivot, or 0 for a dependent row."""
    a, weight, factor, least = work.a, work.weight, work.factor, work.dy
    products, updates, height = pattern.products, pattern.updates, len(pattern.order)
    fill(factor, 0.0)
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
    copy(work.lack, dy)
    add_product(pattern.rows, pattern.columns, work.a, dx, dy, 1.0)
    for entry in range(len(below)):
        i, j, place = below[entry, 0], below[entry, 1], np.uint32(height + entry)
        for k in range(LANES):
            dy[i, k] -= factor[place, k] * dy[j, k]
    for i in range(height):
        for k in range(LANES):
            dy[i, k] *= factor[i, k]
    for entry in range(len(below) - 1, -1, -1):
        at, place = np.uint32(entry), np.uint32(height + entry)  # unsigned: no check for -1
        i, j = below[at, 0], below[at, 1]
        for k in range(LANES):
            dy[j, k] -= factor[place, k] * dy[i, k]
    add_product(pattern.columns, pattern.rows, work.a, dy, push, -1.0)
    for j in range(len(dx)):
        for k in range(LANES):
            dx[j, k] = -weight[j, k] * push[j, k]


@vectorised
def _correct(work: Work) -> None:
    """From the step towards a slackness of 0, choose the one to aim for, and set the next `push`.

    `dz` and `dv` are left with the parts of the duals' steps that do not depend on the next `dx`.
    """
    x, room, z, v, dx, dz, dv = work.x, work.room, work.z, work.v, work.dx, work.dz, work.dv
    per_x, per_room, by_lane = work.per_x, work.per_room, work.by_lane
    push, reduced = work.push, work.reduced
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
        aim[k] = max(aim[k] ** 3 / by_lane[SLACKNESS, k] ** 2, LEAST_SLACKNESS) / (2 * len(x))
    for j in range(len(x)):
        for k in range(LANES):
            dz[j, k] = (aim[k] - dx[j, k] * dz[j, k]) * per_x[j, k]
        for k in range(LANES):
            dv[j, k] = (aim[k] + dx[j, k] * dv[j, k]) * per_room[j, k]
        for k in range(LANES):
            push[j, k] = reduced[j, k] - dz[j, k] + dv[j, k]


@vectorised
def _step(work: Work) -> None:
    """Step along the corrected direction as far as the bounds allow, in the unfinished lanes."""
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
def add_product(
    targets: Ints, sources: Ints, a: Floats, vector: Floats, to: Floats, sign: float
) -> None:
    """Add `sign * A·vector` to an array, or `sign * A'·vector` if rows and columns are swapped."""
    for entry in range(len(targets)):
        i, j = targets[entry], sources[entry]
        for k in range(LANES):
            to[i, k] += sign * a[entry, k] * vector[j, k]


@vectorised
def copy(source: Floats, to: Floats) -> None:
    """Copy an array of lanes, which a slice assignment would do without SIMD."""
    for i in range(len(to)):
        for k in range(LANES):
            to[i, k] = source[i, k]


@vectorised
def fill(array: Floats, value: float) -> None:
    """Set every entry of an array of lanes to a value."""
    for i in range(len(array)):
        for k in range(LANES):
            array[i, k] = value
