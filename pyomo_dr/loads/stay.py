"""Loads that are plugged in for part of the horizon."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.array_loads import ArrayLoads
from pyomo_dr.loads.parameters import FINITE, Argument
from pyomo_dr.lp.linear import Cells


def stay_arguments(
    horizon: Horizon, arrival: ArrayLike | None, departure: ArrayLike | None
) -> dict[str, Argument]:
    """Return the two arguments of a stay, which is the whole horizon unless they say otherwise."""
    end = getattr(horizon, "hours", 0.0)  # a wrong horizon gets its own error later
    return {
        "arrival": Argument(0.0 if arrival is None else arrival, FINITE),
        "departure": Argument(end if departure is None else departure, FINITE),
    }


class StayingLoads(ArrayLoads):
    """Loads that draw power only between `arrival` and `departure`, in hours from the start."""

    arrival: Floats
    departure: Floats

    def _prepare(self) -> None:
        self._refuse(
            self.departure < self.arrival,
            lambda i: (
                f"departure ({self.departure[i]:g} h) is before arrival ({self.arrival[i]:g} h); "
                "for an overnight stay, count on past 24"
            ),
        )

    def _edge_note(self, i: int, meaning: str) -> str:
        """Return what to add to an error about load `i` if its stay is not inside the horizon."""
        arrival, departure, end = self.arrival[i], self.departure[i], self.horizon.hours
        stay = f"; its stay, {arrival:g} h to {departure:g} h,"
        if departure < 0 or arrival > end or arrival < departure == 0 or end == arrival < departure:
            return f"{stay} lies outside the horizon of {end:g} h"
        if arrival < 0 or departure > end:
            return f"{stay} crosses the edge of the horizon of {end:g} h, so {meaning}"
        return ""

    def _timing_error(self, power: Floats) -> Floats:
        """Return the kWh that the arrival and departure can be off by, if they were float32."""
        hours = np.finfo(np.float32).eps * (np.abs(self.arrival) + np.abs(self.departure))
        return hours * power.max(axis=1) * (self._energy_at(power) > 0)

    def _cut(self, first: int, stop: int, **arrays: Floats) -> Self:
        horizon = self.horizon
        since, edges = horizon.steps[:first].sum(), horizon.part(first, stop).edges

        def moved(hours: Floats) -> Floats:
            """Go by periods inside the cut, as a subtraction could round into the next period."""
            at = horizon.in_periods(hours)
            inside = (first <= at) & (at <= stop) & (hours >= 0) & (hours <= horizon.hours)
            return np.where(inside, np.interp(at, np.arange(first, stop + 1), edges), hours - since)

        stay = {"arrival": moved(self.arrival), "departure": moved(self.departure)}
        return super()._cut(first, stop, **(stay | arrays))

    def _cells(self) -> Cells:
        return Cells.between(*self._stay(), self.periods)

    def _limit(self, power: Floats, cells: Cells) -> Floats:
        """Return a power limit in each cell, cut to the share of it that the stay covers."""
        start, end = map(cells.of, self._span())
        return cells.of(power) * (
            np.minimum(end, cells.periods + 1) - np.maximum(start, cells.periods)
        )

    def _span(self, which: Any = slice(None)) -> tuple[Floats, Floats]:
        """Return each load's arrival and departure, counted in periods."""
        in_periods = self.horizon.in_periods
        return in_periods(self.arrival[which]), in_periods(self.departure[which])

    def _stay(self, which: Any = slice(None)) -> tuple[Ints, Ints]:
        """Return each load's first period, and the one after its last."""
        start, end = self._span(which)
        first = np.floor(start).astype(np.int64)
        return first, np.where(end > start, np.ceil(end).astype(np.int64), first)

    def _edge_shares(self) -> tuple[Floats, Floats]:
        """Return the covered share of each stay's first period, and of its last if that differs."""
        (start, end), (first, stop) = self._span(), self._stay()
        return np.minimum(end, first + 1) - start, np.where(stop - first > 1, end - stop + 1, 1.0)

    def _energy_at(
        self, power: Floats, since: float = 0.0, until: float = np.inf, totals: Floats | None = None
    ) -> Floats:
        """Return the kWh that each load takes at a power that may vary in time, while it is there.

        Only the hours from `since` to `until` count. `totals` saves summing the power by period.
        """
        horizon = self.horizon
        start, end = (
            hours.clip(since, min(until, horizon.hours)) for hours in (self.arrival, self.departure)
        )
        if power.shape[1] == 1:
            return power[:, 0] * (end - start)
        rows = np.arange(len(self)) if len(power) > 1 else 0
        by_end = (power * horizon.steps).cumsum(axis=1) if totals is None else totals

        def taken_by(hours: Floats) -> Floats:
            moment = horizon.in_periods(hours)
            t = np.minimum(moment.astype(np.int64), self.periods - 1)
            return by_end[rows, t] - (t + 1 - moment) * horizon.steps[t] * power[rows, t]

        return (taken_by(end) - taken_by(start)).clip(0.0)

    def _covered(self, which: slice = slice(None)) -> Floats:
        """Return the share of each period that a stay covers, as (loads or 1, periods)."""
        start, end = self._span(which)
        if (start == start[:1]).all() and (end == end[:1]).all():
            start, end = start[:1], end[:1]
        periods = np.arange(self.periods, dtype=float)
        share = np.minimum(end[:, None], periods + 1)
        share -= np.maximum(start[:, None], periods)
        return np.maximum(share, 0.0, out=share)
