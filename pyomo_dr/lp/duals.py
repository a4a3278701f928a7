"""Checking duals against the solution that they are said to belong to."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.program import Program

FLOOR = 10.0  # least size of a row or a value, in a scaled program


def gains_at_duals(
    program: Program, slopes: Floats, values: Floats, duals: Floats, bends: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Return what the duals say could be gained by moving each row, and each column, by itself.

    Right duals leave no such gain that is greater than the gap: a row with a dual is at its limit,
    and so is a column with a reduced cost. `slopes` and `bends` are the objective's first and
    second derivative along each column. No move counts for more than the size of what moves, so
    that rounding in a dual cannot make an infinite gain.
    """
    matrix, entries = program.matrix, abs(program.matrix)
    levels, sizes = matrix @ values, entries @ np.abs(values)
    row_moves = _room(duals, levels, program.row_lower, program.row_upper, sizes)
    reduced = slopes - matrix.T @ duals
    rounding = AUDIT * (np.abs(slopes) + entries.T @ np.abs(duals))
    rates = (np.abs(reduced) - rounding).clip(min=0.0)
    moves = _room(reduced, values, program.lower, program.upper, np.abs(values))
    with np.errstate(divide="ignore", invalid="ignore"):
        moves = np.fmin(moves, rates / bends)  # past the bottom of a square, nothing is gained
    return np.abs(duals) * row_moves, moves * (rates - bends * moves / 2)


def _room(prices: Floats, levels: Floats, lower: Floats, upper: Floats, sizes: Floats) -> Floats:
    """Return how far each level could move in the direction that its price favours."""
    sizes = np.maximum(sizes, FLOOR)
    room = np.where(prices > 0, levels - lower, upper - levels)
    return (room - AUDIT * sizes).clip(0.0, sizes)


def excesses(
    program: Program, values: Floats, tolerance: float = AUDIT
) -> tuple[dict[int, float], dict[int, float]]:
    """Return by how much some values break each row and bound, beyond a relative tolerance."""
    levels, sizes = program.matrix @ values, abs(program.matrix) @ np.abs(values)
    found = []
    for excess, size in (
        (np.maximum(program.row_lower - levels, levels - program.row_upper), sizes),
        (np.maximum(program.lower - values, values - program.upper), np.abs(values)),
    ):
        broken = np.flatnonzero(~(excess <= tolerance * np.maximum(size, FLOOR)))
        found.append(dict(zip(broken.tolist(), excess[broken].tolist(), strict=True)))
    return found[0], found[1]
