"""Coordinates in which a convex set is neither flat nor thin."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.limits import ROUNDING

Maximizers = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Frame:
    """Coordinates `y` for a convex set, which stand for the points `origin + y @ axes`.

    The origin is inside the set, and the axes are chords of it.
    """

    origin: Floats
    axes: Floats  # (dimension of the set, periods)
    normals: Floats  # orthonormal directions in which the set is flat
    ends: Floats  # the points of the set at both ends of each axis
    noise: float  # a width that counts as none

    @classmethod
    def around(cls, maximizers: Maximizers, periods: int) -> Frame:
        """Find a set's frame, from a function that returns its furthest point along directions.

        The set is measured along one direction after another, each at right angles to those before.
        """
        remaining = np.eye(periods)
        corners = maximizers(np.vstack([remaining, -remaining]))
        noise = ROUNDING * float(np.abs(corners).max())
        axes, normals, ends = [], [], []
        for _ in range(periods):
            direction = remaining[np.linalg.norm(remaining, axis=1).argmax()]
            direction = direction / np.linalg.norm(direction)
            top, bottom = maximizers(np.array([direction, -direction]))
            if direction @ (top - bottom) > noise:
                axes.append(top - bottom)
                ends += [top, bottom]
                direction = remaining @ (top - bottom)
                direction = direction / np.linalg.norm(direction)
            else:
                normals.append(direction)
            remaining = remaining - np.outer(remaining @ direction, direction)
        points = np.array(ends or corners[:1])
        shape = (-1, periods)
        return cls(
            points.mean(axis=0), np.reshape(axes, shape), np.reshape(normals, shape), points, noise
        )

    @property
    def dim(self) -> int:
        """The dimension of the set's affine hull."""
        return len(self.axes)

    @property
    def log_stretch(self) -> float:
        """The logarithm of the volume that the axes span."""
        return float(np.log(np.abs(np.linalg.qr(self.axes.T).R.diagonal())).sum())

    def body(self, rows: Floats, sides: Floats) -> Body:
        """Return the set `rows @ x <= sides` in this frame. Each row's largest entry must be 1."""
        inner, slack = rows @ self.axes.T, sides - rows @ self.origin
        binding = np.abs(inner).max(axis=1, initial=0.0) > self.noise
        return Body(self, inner[binding] / slack[binding, None])


@dataclass(frozen=True)
class Body:
    """A polytope in the coordinates `y` of a frame: the points with `rows @ y <= 1`."""

    frame: Frame
    rows: Floats

    def inequalities(self) -> tuple[Floats, Floats]:
        """Return `A` and `b` in the original coordinates."""
        frame = self.frame
        rows = self.rows @ np.linalg.pinv(frame.axes).T
        matrix = np.vstack([rows, frame.normals, -frame.normals])
        return matrix, matrix @ frame.origin + (np.arange(len(matrix)) < len(rows))
