"""Vertices, facets and exact volumes in low dimension, through Qhull."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, KDTree, QhullError

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import InputError, SolverError
from pyomo_dr.geometry.frame import Body, Frame, Maximizers
from pyomo_dr.limits import MAX_EXACT_DIM, MAX_HULL_POINTS, MAX_SUM_DIM

SAME = 1e-8  # distance, in a frame's coordinates, at which points or facets are one


def vertices(body: Body) -> Floats:
    """Return the body's vertices in the original coordinates, sorted."""
    frame = body.frame
    if frame.dim == 0:
        return frame.origin[None]
    rows = _distinct(body.rows)
    bases = rows[_simple_vertices(rows)[0]]
    corners = np.linalg.solve(bases, np.ones((*bases.shape[:2], 1)))[..., 0]
    points = frame.origin + _distinct(corners) @ frame.axes
    return points[np.lexsort(np.round(points / frame.noise).T[::-1])]


def exact_volume(rows: Floats) -> float:
    """Return the volume of `rows @ y <= 1`.

    The polytope is cut into one simplex for each chain of faces from a vertex up to the whole,
    with a corner at each face's centre. Its volume is the product of the slack that each centre
    has in the next face's row, over the vertex's determinant and dim!. No term is negative, so
    nothing cancels, and the chains through one vertex share their work.
    """
    rows = _distinct(rows)
    bases, points, sides = _simple_vertices(rows)
    count, dim = bases.shape
    if count > MAX_HULL_POINTS:
        raise InputError(
            f"exact volumes are limited to {MAX_HULL_POINTS:,} vertices; use another method"
        )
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
    """Nudge the sides so that each vertex lies on just dim rows; return those, it and the sides."""
    count, dim = rows.shape
    if dim > MAX_EXACT_DIM:
        raise InputError(
            f"vertices and exact volumes are limited to {MAX_EXACT_DIM} dimensions, and this set "
            f"has {dim}: their number explodes"
        )
    if dim == 1:
        ends = np.array([[rows.argmin()], [rows.argmax()]])
        return ends, 1 / rows[ends[:, 0]], np.ones(count)
    for attempt, nudge in enumerate((1e-10, 1e-9, 1e-9, 1e-8, 1e-8, 1e-7)):
        sides = 1 + nudge * np.random.default_rng(attempt).uniform(-1, 1, (count,))
        try:
            found = HalfspaceIntersection(np.c_[rows, -sides], np.zeros(dim), qhull_options="Q0")
        except QhullError:  # the nudge happened to leave a near-tie
            continue
        bases = np.array(found.dual_facets)
        if np.linalg.cond(rows[bases]).max() < 1e11:
            return bases, found.intersections, sides
    raise SolverError("Qhull could not find this polytope's vertices: it is too degenerate")


def enclose(maximizers: Maximizers, periods: int) -> Body:
    """Find the facets of the polytope whose extreme points `maximizers` returns.

    Each facet of the hull of the points so far is either confirmed, or yields a point beyond it.
    """
    frame = Frame.around(maximizers, periods)
    if frame.dim > MAX_SUM_DIM:
        raise InputError(
            f"exact sums and facets are limited to {MAX_SUM_DIM} dimensions, and this set has "
            f"{frame.dim}: their size explodes. aggregate() and inner_hull() have no such limit"
        )
    inverse = np.linalg.pinv(frame.axes)
    points = _distinct((frame.ends - frame.origin) @ inverse)
    if frame.dim < 2:
        return Body(frame, 1 / points if frame.dim else np.empty((0, 0)))
    while len(points) <= MAX_HULL_POINTS:
        rows = _facets(points)
        found = (maximizers(rows @ inverse.T) - frame.origin) @ inverse
        reach = np.einsum("md,md->m", rows, found)
        new = found[(reach > 1 + SAME) & (KDTree(points).query(found)[0] > SAME)]
        if len(new) == 0:
            return Body(frame, rows / reach[:, None])
        points = np.vstack([points, _distinct(new)])
    raise InputError(f"this set has more than {MAX_HULL_POINTS:,} vertices, the limit")


def _facets(points: Floats) -> Floats:
    """Return `rows` such that the points' hull, which holds the origin, is `rows @ y <= 1`."""
    try:
        planes = ConvexHull(points).equations
        return _distinct(planes[:, :-1] / -planes[:, -1:])
    except QhullError:  # merging facets failed: joggle, then refit each to the true points
        corners = points[ConvexHull(points, qhull_options="QJ").simplices]
        corners = corners[np.linalg.cond(corners) < 1e8]
        return _distinct(np.linalg.solve(corners, np.ones((*corners.shape[:2], 1)))[..., 0])


def _distinct(points: Floats) -> Floats:
    points = points[np.sort(np.unique(points.round(10), axis=0, return_index=True)[1])]
    return np.delete(points, KDTree(points).query_pairs(SAME, output_type="ndarray")[:, 1], axis=0)
