"""Finding the directions that one sweep can answer together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_dr.arrays import Floats, Ints

MIN_RATE = 1e-30  # a faster leak is the same as this one to any solver


def geometric_run(row: Floats, tolerance: float = 1e-13) -> tuple[int, int, float] | None:
    """Return `(first, last, rate)` if a row is one geometric run, and otherwise None.

    In such a row, `row[t] = row[last] * rate**(last - t)` from `first` to `last`, and 0 elsewhere.
    """
    periods = np.flatnonzero(row)
    if len(periods) == 0:
        return None
    first, last = int(periods[0]), int(periods[-1])
    if first == last:
        return first, last, 1.0
    if not MIN_RATE * abs(row[last]) <= row[last - 1] * np.sign(row[last]) <= abs(row[last]):
        return None
    rate = float(row[last - 1] / row[last])
    misfit = np.abs(row[: last + 1] / row[last] - rate ** np.arange(last, -1, -1))
    if misfit.max() < tolerance:  # also where the earliest weights have underflowed
        return 0, last, rate
    return (first, last, rate) if misfit[first:].max() < tolerance else None


@dataclass(frozen=True)
class Query:
    """Directions, each as `scale` times a prefix of one of a few runs.

    The sweep gives the supports of all of a run's prefixes at once, so all the cumulative rows of
    one leak rate and sign share a run. Run -2 stands for `x[t]` alone and run -1 for `-x[t]`.

    Direction `i` is `scale[i]` times run `run[i]` up to period `last[i]`, with each earlier period
    discounted by the run's rate. `stops` has how far each run is needed.
    """

    directions: Floats
    runs: Floats
    rates: Floats
    stops: Ints
    run: Ints
    last: Ints
    scale: Floats

    @classmethod
    def envelope(cls, steps: Floats, cumulative: bool, rate: float = 1.0) -> Query:
        """Return the query for the most and the least power in each period, or energy by its end.

        Its directions are never written out, so only a chain can answer it. In the cumulative ones,
        each earlier period is discounted by `rate`.
        """
        periods, runs = len(steps), np.array([steps, -steps])
        run = np.repeat([0, 1] if cumulative else [-2, -1], periods)
        stops, last = np.full(2, periods * cumulative), np.tile(np.arange(periods), 2)
        return cls(runs[:0], runs, np.full(2, rate), stops, run, last, np.ones(2 * periods))

    @classmethod
    def plan(cls, directions: Floats) -> Query:
        """Return the query for some directions, grouped into as few runs as can answer them."""
        count, periods = directions.shape
        runs: list[Floats] = []
        rates: list[float] = []
        shared: dict[tuple[int, float, float], int] = {}
        run, last = np.empty(count, dtype=np.int64), np.zeros(count, dtype=np.int64)
        scale = np.empty(count)
        for i, row in enumerate(directions):
            found = geometric_run(row)
            if found is None:
                run[i], last[i] = len(runs), np.flatnonzero(row).max(initial=0)
                scale[i] = np.abs(row).max() or 1.0
                runs.append(row / scale[i])
                rates.append(1.0)
                continue
            first, last[i], rate = found
            sign, scale[i] = float(np.sign(row[last[i]])), abs(row[last[i]])
            if first == last[i]:
                run[i] = -2 if sign > 0 else -1
                continue
            run[i] = shared.setdefault((first, rate, sign), len(runs))
            if run[i] == len(runs):
                runs.append(np.where(np.arange(periods) >= first, sign, 0.0))
                rates.append(rate)
        stops = np.zeros(len(runs), dtype=np.int64)
        np.maximum.at(stops, run[run >= 0], last[run >= 0] + 1)
        matrix = np.array(runs).reshape(len(runs), periods)
        return cls(directions, matrix, np.array(rates), stops, run, last, scale)
