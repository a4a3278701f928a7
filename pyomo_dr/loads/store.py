"""The energy equation of storage, followed through time for many units at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.limits import ROUNDING


class Period(NamedTuple):
    """One period of each unit. A unit that is away keeps its energy, within no limits."""

    decay: Floats
    gain_in: Floats
    gain_out: Floats
    outflow: Floats
    charge: Floats
    discharge: Floats
    floor: Floats
    ceiling: Floats

    def inflow(self, power: Floats) -> Floats:
        """Return the kWh that some net power adds, if none is wasted."""
        return np.minimum(self.gain_in * power, self.gain_out * power) - self.outflow


@dataclass(frozen=True)
class Store:
    """`e[t] = decay * e[t-1] + gain_in * charge - gain_out * discharge - outflow`.

    It holds from `start` to `end`, which count in periods. From `floor` on, each array is
    (units or 1, periods or 1).
    """

    periods: int
    start: Floats
    end: Floats
    initial: Floats
    final: Floats
    final_max: Floats
    floor: Floats
    ceiling: Floats
    charge: Floats
    discharge: Floats
    outflow: Floats
    decay: Floats
    gain_in: Floats
    gain_out: Floats

    @cached_property
    def first(self) -> Ints:
        """Each unit's first period."""
        return np.floor(self.start).astype(np.int64)

    @cached_property
    def stop(self) -> Ints:
        """The period after each unit's last."""
        return np.where(self.end > self.start, np.ceil(self.end).astype(np.int64), self.first)

    def period(self, t: int, ends_matter: bool = True) -> Period:
        """Return period `t`. If `ends_matter`, a stay's last has the limits of its end too."""

        def now(array: Floats, away: float) -> Floats:
            return np.where(present, array[:, min(t, array.shape[1] - 1)], away)

        present = self.present(t)
        last = (t == self.stop - 1) & (self.stop > self.first) & ends_matter
        share = np.minimum(self.end, t + 1) - np.maximum(self.start, t)
        return Period(
            now(self.decay, 1.0),
            now(self.gain_in, 1.0),
            now(self.gain_out, 1.0),
            now(self.outflow, 0.0),
            now(self.charge, 0.0) * share,
            now(self.discharge, 0.0) * share,
            np.maximum(now(self.floor, -np.inf), np.where(last, self.final, -np.inf)),
            np.minimum(now(self.ceiling, np.inf), np.where(last, self.final_max, np.inf)),
        )

    def replay(self, power: Floats, ends_matter: bool = True) -> tuple[Floats, Floats]:
        """Return the energy at each period's end, and the kW that go both ways in it.

        This is the fullest path that the net power allows, which wastes only where it must.
        """
        energy, both = np.empty(power.shape[::-1]), np.empty(power.shape[::-1])
        power, most = np.ascontiguousarray(power.T), np.full(len(power), np.inf)
        for t in reversed(range(self.periods)):  # the most from which it can avoid overflowing
            p, x = self.period(t, ends_matter), power[t]
            spare = np.minimum(p.charge - np.maximum(x, 0), p.discharge + np.minimum(x, 0))
            energy[t], both[t] = np.minimum(most, p.ceiling), np.maximum(spare, 0.0)
            room = energy[t] - p.inflow(x) + (p.gain_out - p.gain_in) * both[t]
            most = (room + 1e-12 * self.size) / p.decay
        state = self.initial
        for t in range(self.periods):
            p = self.period(t)
            netted, loss = p.decay * state + p.inflow(power[t]), p.gain_out - p.gain_in
            wastes = (netted - energy[t] > ROUNDING * self.size) & (loss > 0)
            needed = np.divide(netted - energy[t], loss, out=np.zeros(len(state)), where=wastes)
            both[t] = np.minimum(both[t], needed)
            state = energy[t] = netted - loss * both[t]
        return energy.T, both.T

    def overflows(self, power: Floats) -> Floats:
        """Return the kWh that do not fit in each period, if the units never go both ways."""
        state, lost = self.initial, np.zeros(power.shape[::-1])
        for t in range(self.first.min(), self.stop.max()):
            p = self.period(t)
            state = p.decay * state + p.inflow(power[:, t])
            lost[t], state = np.maximum(state - p.ceiling, 0.0), np.minimum(state, p.ceiling)
        return lost.T

    def drained(self) -> Floats:
        """Return the kWh that the outflow has taken by each period's end, allowing for the leak."""
        if not self.outflow.any():
            return np.zeros((1, 1))
        taken = np.zeros((self.periods + 1, len(self.initial)))
        for t in range(self.periods):
            p = self.period(t)
            taken[t + 1] = p.decay * taken[t] + p.outflow
        return taken[1:].T

    def kept(self) -> Floats:
        """Return the share of the initial energy that is left at each period's end."""
        if (self.decay == 1).all():
            return np.ones((1, 1))
        return np.exp(self._log_decays().cumsum(axis=1))

    def worth_at_end(self, value: Floats) -> Floats:
        """Return what a kWh stored in each period is worth, if one at the end is worth `value`."""
        if not value.any() or (self.decay == 1).all():
            return value[:, None]
        logs = self._log_decays()
        return value[:, None] * np.exp(logs.sum(axis=1, keepdims=True) - logs.cumsum(axis=1))

    def at_end(self, array: Floats) -> Floats:
        """Return each unit's value in the horizon's last period."""
        return np.broadcast_to(array[:, -1], len(self.initial))

    def feasible_ends(self) -> tuple[Floats, Floats]:
        """Return the least and most kWh at each period's end from which the rest is feasible."""
        least, most = np.empty((2, self.periods, len(self.initial)))
        low, high = np.zeros(len(self.initial)), self.size
        for t in reversed(range(self.periods)):
            p = self.period(t)
            least[t] = np.maximum(low, p.floor).clip(0.0, self.size)
            most[t] = np.minimum(high, p.ceiling).clip(least[t], self.size)
            low = (least[t] - p.inflow(p.charge)) / p.decay
            high = (most[t] - p.inflow(-p.discharge)) / p.decay
        return least.T, most.T

    @cached_property
    def size(self) -> Floats:
        """The most kWh that each unit ever holds."""
        return np.maximum(self.ceiling.max(axis=1), self.initial)

    def present(self, t: int | Ints) -> Bools:
        """Tell which units are there in period `t`."""
        return (self.first <= t) & (t < self.stop)

    def _log_decays(self) -> Floats:
        return np.log(self.decay) * self.present(np.arange(self.periods)[:, None]).T
