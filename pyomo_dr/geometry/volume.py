"""Volumes: the choice of method, and the paper's Monte Carlo in a bounding box."""

from __future__ import annotations

import math
import sys
import warnings
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pyomo_dr.arrays import Floats, as_count, check_entries
from pyomo_dr.errors import PyomoDRWarning, check_choice
from pyomo_dr.geometry.frame import Body

BOX_SAMPLES = 1_000_000
WALKERS = 4_000
CHUNK = 16_384
CHEAP_DIM, CHEAP_ROWS = 6, 200  # "auto" is exact up to here, and up to 4 dimensions always
ENOUGH_HITS = 0.01  # share of the box from which "auto" trusts it


class Measurable(Protocol):
    """What is asked of a bid to find its volume."""

    dim: int

    def body(self) -> Body: ...

    def support(self, directions: Floats) -> Any: ...


@dataclass(frozen=True)
class Volume:
    """A volume, its standard error, the method used, and the dimension of the set.

    `log_value`, the natural logarithm, stays finite where `value` overflows.
    """

    value: float
    standard_error: float
    log_value: float
    method: str
    dim: int

    def __float__(self) -> float:
        return self.value


def measure(
    bid: Measurable, method: str, samples: int | None, seed: int | None, relative: bool
) -> Volume:
    """Carry out `Bid.volume`."""
    check_choice("method", method, ("auto", "exact", "box", "walk"))
    if samples is not None:
        samples = as_count("samples", samples, least=400 if method in ("auto", "walk") else 1)
        if method == "walk":
            check_entries("samples", samples * bid.dim)
    if getattr(bid, "is_empty", False):
        return Volume(0.0, 0.0, -math.inf, "exact", -1)
    body = bid.body()
    dim = body.frame.dim
    if dim < bid.dim and not relative:
        return Volume(0.0, 0.0, -math.inf, "exact", dim)
    if dim == 0:
        return Volume(1.0, 0.0, 0.0, "exact", 0)
    rng = np.random.default_rng(seed)
    cheap = dim <= 4 or (dim <= CHEAP_DIM and len(body.rows) <= CHEAP_ROWS)
    if method == "exact" or (method == "auto" and cheap):
        from pyomo_dr.geometry.vertices import exact_volume

        return _volume(body.frame.log_stretch + math.log(exact_volume(body.rows)), 0, "exact", dim)
    if method != "walk":
        box = _Box(bid, body)
        if method == "box" or box.hits(CHUNK, rng) >= ENOUGH_HITS * CHUNK:
            return box.volume(samples or BOX_SAMPLES, rng)
    from pyomo_dr.geometry.walk import walk_volume

    log_value, error = walk_volume(body.rows, samples or WALKERS, rng)
    return _volume(body.frame.log_stretch + log_value, error, "walk", dim)


class _Box:
    """A set's bounding box: along the periods, or for a flat set along axes inside it."""

    def __init__(self, bid: Measurable, body: Body) -> None:
        frame = body.frame
        axes: Floats = np.eye(bid.dim) if frame.dim == bid.dim else np.linalg.qr(frame.axes.T)[0].T
        lower = -bid.support(-axes)
        widths = bid.support(axes) - lower
        rows = body.rows @ np.linalg.pinv(frame.axes).T @ axes.T
        self.rows = rows * widths  # over the unit cube
        self.sides = 1 + 1e-12 - rows @ (lower - axes @ frame.origin)
        self.log_size = float(np.log(widths).sum())

    def hits(self, samples: int, rng: np.random.Generator) -> int:
        hits = 0
        for done in range(0, samples, CHUNK):
            points = rng.random((min(CHUNK, samples - done), self.rows.shape[1]))
            for start in range(0, len(self.rows), 32):  # most points fail early
                part = slice(start, start + 32)
                points = points[(points @ self.rows[part].T <= self.sides[part]).all(axis=1)]
            hits += len(points)
        return hits

    def volume(self, samples: int, rng: np.random.Generator) -> Volume:
        hits, dim = self.hits(samples, rng), self.rows.shape[1]
        if hits < 100:
            message = f"only {hits} of {samples:,} points in the box hit the set; use method='walk'"
            warnings.warn(message, PyomoDRWarning, stacklevel=4)
        if hits == 0:  # give the volume of one hit as the error, not a false 0
            return Volume(0.0, _exp(self.log_size) / samples, -math.inf, "box", dim)
        error = math.sqrt((1 - hits / samples) / hits)
        return _volume(self.log_size + math.log(hits / samples), error, "box", dim)


def _volume(log_value: float, relative_error: float, method: str, dim: int) -> Volume:
    value = _exp(log_value)
    return Volume(value, relative_error and value * relative_error, log_value, method, dim)


def _exp(power: float) -> float:
    return math.exp(power) if power < math.log(sys.float_info.max) else math.inf
