"""When loads are plugged in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.horizon import Horizon
from pyomo_dr.lp.linear import Cells


@dataclass(frozen=True)
class Stay:
    """When each load is plugged in: its `arrival` and `departure`, in hours from the start."""

    horizon: Horizon
    arrival: Floats
    departure: Floats

    def __len__(self) -> int:
        return len(self.arrival)

    @cached_property
    def span(self) -> tuple[Floats, Floats]:
        """The arrivals and the departures, counted in periods and brought within the horizon."""
        return self.horizon.in_periods(self.arrival), self.horizon.in_periods(self.departure)

    @cached_property
    def periods(self) -> Ints:
        """Each load's first period, and the one after its last: (loads, 2)."""
        start, end = self.span
        first = np.floor(start)
        return np.stack([first, np.where(end > start, np.ceil(end), first)], 1).astype(np.int64)

    @property
    def first(self) -> Ints:
        """Each load's first period."""
        return self.periods[:, 0]

    @property
    def stop(self) -> Ints:
        """The period after each load's last."""
        return self.periods[:, 1]

    def cells(self) -> Cells:
        """Return the periods that each stay touches."""
        return Cells.between(self.first, self.stop, self.horizon.periods)

    def presence(self, cells: Cells) -> Floats:
        """Return the share of each cell that its load's stay covers."""
        start, end = map(cells.of, self.span)
        return np.minimum(end, cells.periods + 1) - np.maximum(start, cells.periods)

    def covered(self) -> Floats:
        """Return the share of each period that each stay covers, as (loads or 1, periods)."""
        start, end = self.span
        if (start == start[:1]).all() and (end == end[:1]).all():
            start, end = start[:1], end[:1]
        periods = np.arange(self.horizon.periods, dtype=float)
        share = np.minimum(end[:, None], periods + 1)
        share -= np.maximum(start[:, None], periods)
        return np.maximum(share, 0.0, out=share)

    def edge_shares(self) -> tuple[Floats, Floats]:
        """Return the covered share of each stay's first period, and of its last if that differs."""
        (start, end), first, stop = self.span, self.first, self.stop
        return np.minimum(end, first + 1) - start, np.where(stop - first > 1, end - stop + 1, 1.0)

    def total(self, rate: Floats, since: float = 0.0, until: float = np.inf) -> Floats:
        """Return what a rate an hour adds up to in each stay between two moments, as (loads, 1).

        The rate is (loads or 1, periods or 1). One in kW gives kWh.
        """
        horizon = self.horizon
        until = min(until, horizon.hours)
        start, end = self.arrival.clip(since, until), self.departure.clip(since, until)
        if rate.shape[1] == 1:
            return rate * (end - start)[:, None]
        rows, by_end = np.arange(len(self)) * (len(rate) > 1), (rate * horizon.steps).cumsum(axis=1)

        def up_to(hours: Floats) -> Floats:
            moment = horizon.in_periods(hours)
            t = np.minimum(moment.astype(np.int64), horizon.periods - 1)
            return by_end[rows, t] - (t + 1 - moment) * horizon.steps[t] * rate[rows, t]

        return (up_to(end) - up_to(start))[:, None]

    def take(self, which: Ints) -> Stay:
        """Return the stays of some loads."""
        return Stay(self.horizon, self.arrival[which], self.departure[which])

    def cut(self, first: int, stop: int) -> Stay:
        """Return the same stays, seen from the horizon of the periods `first` to before `stop`."""
        whole, part = self.horizon, self.horizon.part(first, stop)
        since = whole.steps[:first].sum()

        def moved(hours: Floats, at: Floats) -> Floats:
            """Return hours of the whole horizon as hours of the part.

            Inside the part they are found from their place `at` in periods, since a subtraction
            could round into the next period.
            """
            inside = (first <= at) & (at <= stop) & (hours >= 0) & (hours <= whole.hours)
            return np.where(
                inside, np.interp(at, np.arange(first, stop + 1), part.edges), hours - since
            )

        return Stay(part, *map(moved, (self.arrival, self.departure), self.span))

    def edge_note(self, i: int, meaning: str) -> str:
        """Return a remark for an error about load `i` if its stay is not inside the horizon.

        `meaning` says what follows for a stay that crosses the horizon's edge.
        """
        arrival, departure, end = self.arrival[i], self.departure[i], self.horizon.hours
        stay = f"; its stay, {arrival:g} h to {departure:g} h,"
        if departure < 0 or arrival > end or arrival < departure == 0 or end == arrival < departure:
            return f"{stay} lies outside the horizon of {end:g} h"
        if arrival < 0 or departure > end * (1 + 1e-12):
            return f"{stay} crosses the edge of the horizon of {end:g} h, so {meaning}"
        return ""
