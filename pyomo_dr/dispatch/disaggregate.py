"""From a fleet's profile back to its loads: the nearest point of the true sum."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, as_count, as_positive, as_profile
from pyomo_dr.dispatch.pool import Pool
from pyomo_dr.dispatch.schedule import Cut, Schedule
from pyomo_dr.errors import PyomoDRWarning
from pyomo_dr.fleet.fleet import as_fleet
from pyomo_dr.fleet.runners import progress
from pyomo_dr.limits import FEASIBILITY


def disaggregate(
    loads: Any,
    profile: ArrayLike,
    *,
    tolerance: float = FEASIBILITY,
    gap: float = 1e-9,
    max_rounds: int = 5_000,
) -> Schedule:
    """Return a feasible schedule for every load, summing to `profile` (kW) if any does.

    Otherwise the schedules sum to the nearest profile, by Euclidean distance, that the loads can
    follow, and the result has a `cut`. A profile counts as met within `tolerance` times the
    fleet's peak power. If it is not, the distance is the least to within the relative `gap`; a
    looser one is much faster. Running out of rounds warns; the schedules are feasible anyway.
    """
    fleet = as_fleet(loads)
    target = as_profile("profile", profile, fleet.periods)
    tolerance, gap = as_positive("tolerance", tolerance), as_positive("gap", gap)
    pool = Pool(fleet)
    weights: Floats = np.ones((len(pool.profiles), 1))
    points = pool.blend(weights)
    cut, peak, before = None, np.abs(points.sum(axis=0)).max(), np.inf
    for _ in progress(range(as_count("max_rounds", max_rounds)), None, "disaggregating"):
        residual = target - points.sum(axis=0)
        size = np.abs(residual).max()
        if size <= 1e-3 * tolerance * peak:  # aim well inside the tolerance
            break
        normal = residual / size
        vertex = pool.add(normal[None])[:, 0].sum(axis=0)
        peak = max(peak, np.abs(vertex).max())
        cut = Cut(normal, float(normal @ vertex))
        distance = normal @ residual
        # The fleet can come no nearer than the plane that touches it square to the residual.
        if normal @ target - cut.b >= (1 - gap) * distance or residual @ residual >= before:
            break
        before = float(residual @ residual)
        weights = _descend(pool.profiles, np.pad(weights, ((0, 0), (0, 1))), target)
        points = pool.blend(weights)
    else:
        message = f"disaggregate stopped at max_rounds={max_rounds}; a nearer profile may exist"
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    delivered = points.sum(axis=0)
    if np.abs(target - delivered).max() <= tolerance * peak:
        cut = None
    return Schedule(fleet, target, delivered, pool.recipe(weights), cut)


def _descend(profiles: Floats, weights: Floats, target: Floats) -> Floats:
    """Return the weights nearest to the target among those in use and the most promising others.

    This is non-negative least squares, with a heavy row for each group's weights to sum to 1.
    Measured from the group's present point, those rows carry no force at the optimum, so the
    optimum is exact.
    """
    from scipy.optimize import nnls

    groups, count, periods = profiles.shape
    points = np.einsum("gm,gmt->gt", weights, profiles)
    residual = target - points.sum(axis=0)
    promise = profiles @ residual
    chosen = weights > 0
    best = np.argsort(-promise, axis=1)[:, : min(count, 2 + periods // groups)]
    np.put_along_axis(chosen, best, True, axis=1)
    group, column = np.nonzero(chosen)
    steps = (profiles[group, column] - points[group]).T
    heavy = 10 * max(np.abs(steps).max(), np.abs(residual).max())
    matrix = np.vstack([steps / heavy, np.arange(groups)[:, None] == group])
    sides = np.concatenate([residual / heavy, np.ones(groups)])
    better = np.zeros_like(weights)
    better[group, column] = nnls(matrix, sides, maxiter=100 * len(group))[0]
    return better / better.sum(axis=1, keepdims=True)
