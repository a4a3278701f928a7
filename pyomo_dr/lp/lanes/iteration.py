"""One iteration of the lanes' primal-dual interior-point method.

It is the predictor-corrector of S. Mehrotra, "On the implementation of a primal-dual interior point
method", 1992. The code reads as for one LP, but each number in it is a row of `simd.py`.
"""

from typing import NamedTuple

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import routine
from pyomo_dr.lp.lanes.pattern import Pattern
from pyomo_dr.lp.lanes.simd import if_above, larger, row

GAP = 1e-9  # by which a proven answer may miss the optimum, for costs of at most 1
TO_THE_EDGE = 0.995  # share of the way to a bound that a step may go
# The weights are damped, so that the factor keeps its precision. That slows the way to the optimum,
# so the damping is only raised where the residual lags behind the slackness.
LEAST_DAMPING, DAMPING = 1e-10, 1e-6
LEAST_SLACKNESS = 0.2 * GAP  # to aim for: less would trap variables at their bounds for no gain
DEPENDENT = 1e-15  # share of a pivot that is left of a row which the earlier ones imply


class Work(NamedTuple):
    """The tables of one set of LPs, which have `height` rows and `width` variables."""

    height: int
    width: int
    a: Floats  # by entry of the matrix
    factor: Floats  # as `Pattern` lays it out
    b: Floats  # by row, like the next three
    y: Floats
    dy: Floats
    lack: Floats  # b - A·x
    c: Floats  # by variable, like all that follow
    x: Floats
    room: Floats  # 1 - x, kept apart for its precision
    z: Floats  # the duals of the lower bounds
    v: Floats  # the duals of the upper bounds
    reduced: Floats  # c - A'·y
    per_x: Floats  # 1 / x
    per_room: Floats
    weight: Floats  # the D of A·D·A'
    push: Floats
    dx: Floats
    dz: Floats
    dv: Floats


@routine
def measure(pattern: Pattern, w: Work) -> tuple[Floats, Floats, Floats]:
    """Return the largest residual, the slackness `x·z + room·v`, and the gap that `y` proves."""
    residual, slackness, gap = row(0.0), row(0.0), row(0.0)
    copy(w.b, w.lack, w.height)
    add_product(pattern.rows, pattern.columns, w.a, w.x, w.lack, -1.0)
    copy(w.c, w.reduced, w.width)
    add_product(pattern.columns, pattern.rows, w.a, w.y, w.reduced, -1.0)
    for i in range(w.height):
        residual = larger(residual, larger(w.lack[i], -w.lack[i]))
        gap -= w.lack[i] * w.y[i]
    for j in range(w.width):
        slackness += w.x[j] * w.z[j] + w.room[j] * w.v[j]
        gap += larger(w.reduced[j] * w.x[j], -w.reduced[j] * w.room[j])
    return residual, slackness, larger(gap, -gap)


@routine
def improve(pattern: Pattern, w: Work, residual: Floats, slackness: Floats, moves: Floats) -> None:
    """Take one step from a point that was just measured, in the lanes where `moves` is above 0."""
    damping = LEAST_DAMPING + DAMPING * residual / larger(residual, slackness)
    for j in range(w.width):
        x, room = w.x[j], w.room[j]
        both = 1.0 / (x * room)
        w.per_x[j], w.per_room[j] = both * room, both * x
        w.weight[j] = 1.0 / ((w.z[j] * room + w.v[j] * x) * both + damping)
        w.push[j] = w.reduced[j]
    _factorise(pattern, w)
    _direction(pattern, w)
    _correct(w, slackness)
    _direction(pattern, w)
    _step(w, moves)


@routine
def _factorise(pattern: Pattern, w: Work) -> None:
    """Fill the factor of A·D·A', with the inverse of each pivot, or 0 for a dependent row."""
    products, updates, factor, least = pattern.products, pattern.updates, w.factor, w.dy
    fill(factor, w.height + len(pattern.below), 0.0)
    for term in range(len(products)):
        to, p, q, j = products[term, 0], products[term, 1], products[term, 2], products[term, 3]
        factor[to] += w.a[p] * w.a[q] * w.weight[j]
    for i in range(w.height):
        least[i] = DEPENDENT * factor[i] + 1e-40
    entry = term = 0
    for step in range(w.height):
        j = pattern.order[step]
        inverse = if_above(factor[j], least[j], 1.0 / larger(factor[j], least[j]), 0.0)
        while term < pattern.ends[step, 1]:
            factor[updates[term, 0]] -= (
                factor[updates[term, 1]] * factor[updates[term, 2]] * inverse
            )
            term += 1
        while entry < pattern.ends[step, 0]:
            factor[w.height + entry] *= inverse
            entry += 1
        factor[j] = inverse


@routine
def _direction(pattern: Pattern, w: Work) -> None:
    """Solve the Newton system `A·dx = lack`, `dx = D·(A'·dy - push)`. This overwrites `push`."""
    below, dy = pattern.below, w.dy
    for j in range(w.width):
        w.dx[j] = w.weight[j] * w.push[j]
    copy(w.lack, dy, w.height)
    add_product(pattern.rows, pattern.columns, w.a, w.dx, dy, 1.0)
    for entry in range(len(below)):
        dy[below[entry, 0]] -= w.factor[w.height + entry] * dy[below[entry, 1]]
    for i in range(w.height):
        dy[i] *= w.factor[i]
    for entry in range(len(below) - 1, -1, -1):
        dy[below[entry, 1]] -= w.factor[w.height + entry] * dy[below[entry, 0]]
    add_product(pattern.columns, pattern.rows, w.a, dy, w.push, -1.0)
    for j in range(w.width):
        w.dx[j] = -w.weight[j] * w.push[j]


@routine
def _correct(w: Work, slackness: Floats) -> None:
    """Choose the slackness to aim for, and set the next `push`: Mehrotra's corrector.

    It goes by how far the step towards a slackness of 0 could get. `dz` and `dv` are left with the
    parts of the duals' steps that do not depend on the next `dx`.
    """
    primal, dual, reached = row(1.0), row(1.0), row(0.0)
    for j in range(w.width):
        up, down = w.dx[j] * w.per_x[j], -w.dx[j] * w.per_room[j]
        primal, dual = larger(primal, larger(-up, -down)), larger(dual, 1.0 + larger(up, down))
        w.dz[j], w.dv[j] = -w.z[j] * (1.0 + up), -w.v[j] * (1.0 + down)
    primal, dual = 1.0 / primal, 1.0 / dual
    for j in range(w.width):
        moved = primal * w.dx[j]
        reached += (w.x[j] + moved) * (w.z[j] + dual * w.dz[j])
        reached += (w.room[j] - moved) * (w.v[j] + dual * w.dv[j])
    share = reached / slackness
    aim = larger(reached * share * share, LEAST_SLACKNESS) / (2.0 * w.width)
    for j in range(w.width):
        dz = (aim - w.dx[j] * w.dz[j]) * w.per_x[j]
        dv = (aim + w.dx[j] * w.dv[j]) * w.per_room[j]
        w.dz[j], w.dv[j], w.push[j] = dz, dv, w.reduced[j] - dz + dv


@routine
def _step(w: Work, moves: Floats) -> None:
    """Step along the corrected direction as far as the bounds allow, where `moves` is above 0."""
    primal, dual = row(TO_THE_EDGE), row(TO_THE_EDGE)
    for j in range(w.width):
        up, down, z, v = w.dx[j] * w.per_x[j], -w.dx[j] * w.per_room[j], w.z[j], w.v[j]
        dz, dv = w.dz[j] - z * (1.0 + up), w.dv[j] - v * (1.0 + down)
        w.dz[j], w.dv[j] = dz, dv
        primal = larger(primal, larger(-up, -down))
        dual = larger(dual, larger(-dz * v, -dv * z) / (z * v))
    primal, dual = TO_THE_EDGE / primal, TO_THE_EDGE / dual
    for j in range(w.width):
        moved = if_above(moves, 0.0, primal * w.dx[j], 0.0)
        w.x[j], w.room[j] = w.x[j] + moved, w.room[j] - moved
        w.z[j] += if_above(moves, 0.0, dual * w.dz[j], 0.0)
        w.v[j] += if_above(moves, 0.0, dual * w.dv[j], 0.0)
    for i in range(w.height):
        w.y[i] += if_above(moves, 0.0, dual * w.dy[i], 0.0)


@routine
def add_product(
    targets: Ints, sources: Ints, a: Floats, vector: Floats, to: Floats, sign: float
) -> None:
    """Add `sign * A·vector` to a table, or `sign * A'·vector` if rows and columns are swapped."""
    for entry in range(len(targets)):
        to[targets[entry]] += sign * a[entry] * vector[sources[entry]]


@routine
def copy(source: Floats, to: Floats, count: int) -> None:
    """Copy so many rows of a table."""
    for i in range(count):
        to[i] = source[i]


@routine
def fill(to: Floats, count: int, value: float) -> None:
    """Set so many rows of a table to a value."""
    for i in range(count):
        to[i] = row(value)
