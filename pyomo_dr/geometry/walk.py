"""Volume in high dimension, by random walkers in a shrinking ball."""

from __future__ import annotations

import math

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.jit import kernel

TEAMS = 10  # independent estimates, whose spread gives the standard error
KEPT = 0.4  # share of the walkers that each smaller ball keeps
ENOUGH_HITS = 0.2


def walk_volume(rows: Floats, walkers: int, rng: np.random.Generator) -> tuple[float, float]:
    """Return the log of the volume of `rows @ y <= 1`, and the volume's relative standard error.

    Walkers spread through the polytope measure the share of it that lies in a ball, then the share
    of that in a smaller ball, and so on, until the ball is so far inside that it can be sampled.
    """
    rows, log_stretch, points = _round(rows, rng)
    starts = (points[rng.integers(len(points), size=walkers // TEAMS)] for _ in range(TEAMS))
    logs = np.array([_estimate(rows, start, rng) for start in starts])
    ratios = np.exp(logs - logs.max())
    error = ratios.std(ddof=1) / ratios.mean() / math.sqrt(TEAMS)
    return float(log_stretch + logs.max() + math.log(ratios.mean())), float(error)


def _round(rows: Floats, rng: np.random.Generator) -> tuple[Floats, float, Floats]:
    """Change coordinates until the walkers' cloud is round and centred.

    Return the rows in those coordinates, the logarithm of the volume of their unit, and the
    walkers.
    """
    dim = rows.shape[1]
    points, log_stretch = np.zeros((max(500, 20 * dim), dim)), 0.0
    for attempt in range(30):
        _walk(rows, points, np.inf, 10 + dim, rng)
        centre = points.mean(axis=0)
        factor = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
        rows = rows @ factor / (1 - rows @ centre)[:, None]
        points = np.ascontiguousarray(np.linalg.solve(factor, (points - centre).T).T)
        log_stretch += float(np.log(factor.diagonal()).sum())
        if attempt >= 2 and np.linalg.cond(factor) < 2.5:
            break
    return rows, log_stretch, points


def _estimate(rows: Floats, points: Floats, rng: np.random.Generator) -> float:
    count, dim = points.shape
    kept, sweeps = int(KEPT * count), 4 + dim // 3
    _walk(rows, points, np.inf, 3 * sweeps, rng)
    log_share = 0.0
    while True:
        norms = np.linalg.norm(points, axis=1)
        inner = np.argsort(norms)[:kept]
        radius = float(norms[inner[-1]])
        log_share += math.log(kept / (count + 1))  # what such a radius holds, on average
        if _ball_share(rows, radius, count, rng) >= ENOUGH_HITS:
            log_ball = dim * math.log(radius * math.sqrt(math.pi)) - math.lgamma(dim / 2 + 1)
            return log_ball + math.log(_ball_share(rows, radius, 8 * count, rng)) - log_share
        points = points[np.resize(inner[:-1], count)]
        _walk(rows, points, radius, sweeps, rng)


def _ball_share(rows: Floats, radius: float, count: int, rng: np.random.Generator) -> float:
    dim = rows.shape[1]
    points = rng.standard_normal((count, dim))
    points *= (radius * rng.random(count) ** (1 / dim) / np.linalg.norm(points, axis=1))[:, None]
    return float((points @ rows.T <= 1).all(axis=1).mean())


def _walk(
    rows: Floats, points: Floats, radius: float, sweeps: int, rng: np.random.Generator
) -> None:
    """Move the walkers in place, along one coordinate after another."""
    walkers = np.ascontiguousarray(points.T)
    columns = np.ascontiguousarray(rows.T)
    slack = 1 - rows @ walkers
    for _ in range(sweeps):
        _sweep(columns, walkers, slack, radius, rng.random(walkers.shape))
    points[:] = walkers.T


@kernel
def _sweep(columns: Floats, walkers: Floats, slack: Floats, radius: float, draws: Floats) -> None:
    """Redraw each coordinate uniformly on its chord. The inner loops run over walkers."""
    dim, count = walkers.shape
    squares = (walkers * walkers).sum(axis=0)
    low, high = np.empty(count), np.empty(count)
    for j in range(dim):
        y = walkers[j]
        for w in range(count):
            squares[w] -= y[w] * y[w]
            half = np.sqrt(max(radius * radius - squares[w], 0.0))
            low[w], high[w] = -half - y[w], half - y[w]
        for i in range(len(slack)):
            step, room = 1.0 / columns[j, i], slack[i]
            if columns[j, i] > 0:
                for w in range(count):
                    high[w] = min(high[w], room[w] * step)
            elif columns[j, i] < 0:
                for w in range(count):
                    low[w] = max(low[w], room[w] * step)
        for w in range(count):
            low[w] += draws[j, w] * (high[w] - low[w])  # now the move
            y[w] += low[w]
            squares[w] += y[w] * y[w]
        for i in range(len(slack)):
            entry, room = columns[j, i], slack[i]
            for w in range(count):
                room[w] -= entry * low[w]
