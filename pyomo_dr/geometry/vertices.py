"""Vertices and exact volume of a polytope that is given by rows, in few dimensions."""

from __future__ import annotations

import math

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import InputError, SolverError
from pyomo_dr.geometry.frame import Body
from pyomo_dr.geometry.qhull import distinct
from pyomo_dr.limits import MAX_EXACT_DIM, MAX_HULL_POINTS

PARALLEL = 1e-9  # slope at which an edge counts as never meeting a row


def vertices(body: Body) -> Floats:
    """Return the body's vertices in the original coordinates, sorted."""
    frame = body.frame
    if frame.dim == 0:
        return frame.origin[None]
    rows = distinct(body.rows)
    bases = rows[_simple_vertices(rows)[0]]
    corners = np.linalg.solve(bases, np.ones((*bases.shape[:2], 1)))[..., 0]
    points = frame.origin + distinct(corners) @ frame.axes
    return points[np.lexsort(np.round(points / frame.noise).T[::-1])]


def exact_volume(rows: Floats) -> float:
    """Return the volume of `rows @ y <= 1`.

    The polytope is cut into one simplex for each chain of faces from a vertex up to the whole,
    with a corner at each face's centre. Its volume is the product of the slack that each centre
    has in the next face's row, over the vertex's determinant and dim!. No term is negative, so
    nothing cancels, and the chains through one vertex share their work.
    """
    rows = distinct(rows)
    bases, points, sides = _simple_vertices(rows)
    count, dim = bases.shape
    tags = np.random.default_rng(0).integers(2**64, size=len(rows), dtype=np.uint64)[bases]
    at_vertex = rows[bases]
    # A face is known by the rows that it lies on: a subset, as bits, of any of its vertices' rows.
    tight = (np.arange(2**dim)[:, None] >> np.arange(dim) & 1).astype(np.uint64)
    faces = np.unique((tight @ tags.T).ravel(), return_inverse=True)[1]
    sums = np.stack([np.bincount(faces, np.tile(p, 2**dim)) for p in points.T], axis=1)
    centres = sums / np.bincount(faces)[:, None]
    chains = np.zeros((2**dim, count))
    chains[0] = 1.0
    for subset, face in enumerate(faces.reshape(2**dim, count)):
        slack = sides[bases] - np.einsum("vjd,vd->vj", at_vertex, centres[face])
        for j in np.flatnonzero(tight[subset] == 0):
            chains[subset | 1 << j] += chains[subset] * slack[:, j]
    return float((chains[-1] / np.abs(np.linalg.det(at_vertex))).sum() / math.factorial(dim))


def _simple_vertices(rows: Floats) -> tuple[Ints, Floats, Floats]:
    """Find the vertices of `rows @ y <= 1`, with the sides nudged so that none is degenerate.

    Return the numbers of the rows that each vertex lies on, the vertices, and the nudged sides. The
    search walks along edges. Qhull's half-space intersection would lose its precision on the many
    rows of an aggregate that only touch it.
    """
    count, dim = rows.shape
    if dim > MAX_EXACT_DIM:
        raise InputError(
            f"vertices and exact volumes are limited to {MAX_EXACT_DIM} dimensions, and this set "
            f"has {dim}: their number explodes"
        )
    for attempt, nudge in enumerate((1e-9, 1e-9, 1e-8, 1e-8, 1e-7)):
        rng = np.random.default_rng(attempt)
        sides = 1 + nudge * rng.uniform(-1, 1, (count,))
        seen = {_first_vertex(rows, sides, rng)}
        frontier = list(seen)
        edges: set[tuple[tuple[int, ...], tuple[int, ...]]] = set()
        while frontier and len(seen) <= MAX_HULL_POINTS:
            batch, frontier = frontier[:500], frontier[500:]
            for basis, others in zip(
                batch, _neighbours(rows, sides, np.array(batch)).tolist(), strict=True
            ):
                edges.update((basis, other) for other in map(tuple, others))
                frontier += [other for other in map(tuple, others) if other not in seen]
                seen.update(map(tuple, others))
        if frontier:
            raise InputError(f"this set has more than {MAX_HULL_POINTS:,} vertices, the limit")
        if all((end, start) in edges for start, end in edges):  # else the nudge left a near-tie
            bases = np.array(sorted(seen))
            return bases, np.linalg.solve(rows[bases], sides[bases][..., None])[..., 0], sides
    raise SolverError("this polytope is too degenerate for its vertices to be found")


def _first_vertex(rows: Floats, sides: Floats, rng: np.random.Generator) -> tuple[int, ...]:
    """Return the rows of some vertex: go from the origin to a facet, then to a smaller face, ..."""
    dim = rows.shape[1]
    point: Floats = np.zeros(dim)
    basis: list[int] = []
    for _ in range(dim):
        direction = np.linalg.qr(np.c_[rows[basis].T, rng.normal(size=dim)]).Q[:, -1]
        steps = _steps(sides - rows @ point, rows @ direction)
        basis.append(int(steps.argmin()))
        point = point + steps.min() * direction
    return tuple(sorted(basis))


def _neighbours(rows: Floats, sides: Floats, bases: Ints) -> Ints:
    """Return the vertex at the other end of each edge, (vertices, dim edges, dim rows)."""
    inverse = np.linalg.inv(rows[bases])
    slack = sides - np.einsum("vij,vj->vi", inverse, sides[bases]) @ rows.T
    rates = rows @ (-inverse / np.linalg.norm(inverse, axis=1, keepdims=True))
    entering = _steps(slack[..., None], rates).argmin(axis=1)
    return np.sort(
        np.where(np.eye(bases.shape[1], dtype=bool), entering[..., None], bases[:, None])
    )


def _steps(slack: Floats, rates: Floats) -> Floats:
    return np.divide(slack, rates, out=np.full(rates.shape, np.inf), where=rates > PARALLEL)
