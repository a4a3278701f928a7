"""Finite bounds for variables that have none, as the lanes need them."""

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.jit import kernel

SPARE = 0.1  # share of a range by which a bound that is added lies outside it


@kernel
def box(
    starts: Ints, columns: Ints, factors: Floats, sides: Floats, order: Ints, bounds: Floats
) -> Floats:
    """Return the `bounds`, (2, variables), with infinite ones replaced as far as can be.

    The matrix is in compressed rows, whose `sides` are (2, rows). A bound is first drawn from any
    row whose other variables have theirs, in this `order`. A variable that is still open above,
    like the amount by which a soft limit is missed, gets more than any row can need of it. That is
    no true bound, and a third row of the result marks it with a 1.
    """
    found = np.zeros((3, bounds.shape[1]))
    found[0], found[1] = bounds[0], bounds[1]
    changed = True
    while changed:
        changed = False
        for i in order:
            for entry in range(starts[i], starts[i + 1]):
                j = columns[entry]
                if np.isinf(found[1, j] - found[0, j]):
                    least, most = _implied(starts, columns, factors, sides, found, i, entry, False)
                    for side, value in (0, least), (1, most):
                        if np.isinf(found[side, j]) and np.isfinite(value):
                            found[side, j], changed = value, True
    needed = found[0].copy()
    for i in order:
        for entry in range(starts[i], starts[i + 1]):
            j = columns[entry]
            if np.isinf(found[1, j]):
                needed[j] = max(
                    needed[j], _implied(starts, columns, factors, sides, found, i, entry, True)[1]
                )
    for j in range(len(needed)):
        if np.isinf(found[1, j]) and np.isfinite(found[0, j]):
            # Without a width, its reduced cost could not show that it wants to rise.
            found[1, j] = needed[j] if needed[j] > found[0, j] else found[0, j] + 1.0
            found[2, j] = 1.0
        spare = SPARE * (found[1, j] - found[0, j])
        if spare < np.inf:
            found[0, j] -= spare if np.isinf(bounds[0, j]) else 0.0
            found[1, j] += spare if np.isinf(bounds[1, j]) else 0.0
    return found


@kernel
def _implied(
    starts: Ints,
    columns: Ints,
    factors: Floats,
    sides: Floats,
    bounds: Floats,
    i: int,
    target: int,
    for_need: bool,
) -> tuple[float, float]:
    """Return the range that row `i` leaves the variable of one of its entries.

    If `for_need` is set, the upper end is instead the most that the row can call for, when the
    variables that have no upper bound are at their lower one.
    """
    least = most = 0.0
    for entry in range(starts[i], starts[i + 1]):
        if entry != target:
            low, high = bounds[0, columns[entry]], bounds[1, columns[entry]]
            high = low if for_need and np.isinf(high) else high
            least += min(factors[entry] * low, factors[entry] * high)
            most += max(factors[entry] * low, factors[entry] * high)
    factor = factors[target]
    if for_need:
        lacking = sides[0, i] - least if factor > 0 else most - sides[1, i]
        return -np.inf, lacking / abs(factor) if np.isfinite(sides[int(factor < 0), i]) else -np.inf
    first, second = (sides[0, i] - most) / factor, (sides[1, i] - least) / factor
    return min(first, second), max(first, second)
