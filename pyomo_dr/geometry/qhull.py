"""The facets of a hull or a Minkowski sum in low dimension, through Qhull."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InputError
from pyomo_dr.geometry.frame import Body, Frame, Maximizers
from pyomo_dr.limits import MAX_HULL_POINTS, MAX_SUM_DIM

SAME = 1e-8  # distance, in a frame's coordinates, at which points or facets are one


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
    points = distinct((frame.ends - frame.origin) @ inverse)
    if frame.dim < 2:
        return Body(frame, 1 / points if frame.dim else np.empty((0, 0)))
    while len(points) <= MAX_HULL_POINTS:
        rows = _facets(points)
        found = (maximizers(rows @ inverse.T) - frame.origin) @ inverse
        reach = np.einsum("md,md->m", rows, found)
        new = found[(reach > 1 + SAME) & (KDTree(points).query(found)[0] > SAME)]
        if len(new) == 0:
            return Body(frame, rows / reach[:, None])
        points = np.vstack([points, distinct(new)])
    raise InputError(f"this set has more than {MAX_HULL_POINTS:,} vertices, the limit")


def _facets(points: Floats) -> Floats:
    """Return `rows` such that the points' hull, which holds the origin, is `rows @ y <= 1`."""
    try:
        planes = ConvexHull(points).equations
        return distinct(planes[:, :-1] / -planes[:, -1:])
    except QhullError:  # merging facets failed: joggle, then refit each to the true points
        corners = points[ConvexHull(points, qhull_options="QJ").simplices]
        corners = corners[np.linalg.cond(corners) < 1e8]
        return distinct(np.linalg.solve(corners, np.ones((*corners.shape[:2], 1)))[..., 0])


def distinct(points: Floats) -> Floats:
    """Return the points without repeats and near-repeats."""
    points = points[np.sort(np.unique(points.round(10), axis=0, return_index=True)[1])]
    return np.delete(points, KDTree(points).query_pairs(SAME, output_type="ndarray")[:, 1], axis=0)
