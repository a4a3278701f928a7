"""Loads that are a leaky state fed by bounded inputs, whose LP has an exact sweep."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.sweep.runs import MIN_RATE, Query


@dataclass(frozen=True)
class Chain:
    """Many loads with power `x = u - v`, each of the form

        s[t] = decay * s[t-1] + gain_in * u[t] - gain_out * v[t],   from s = initial,
        low <= u <= high,   0 <= v <= out,   floor <= s <= ceiling,   s >= final at the end,

    over the periods `first <= t < stop`, and with x = 0 outside them. The loads must be feasible,
    with `gain_in <= gain_out`. Left alone, a load draws power only to bring s up to `target`.
    """

    periods: int
    scalars: Floats  # (loads, 5): decay, initial, gain_in, gain_out, final
    stay: Ints  # (loads, 2): first, stop
    low: Floats  # this and the rest: (loads or 1, periods or 1)
    high: Floats
    out: Floats
    floor: Floats
    ceiling: Floats
    target: Floats

    @classmethod
    def build(
        cls,
        loads: int,
        periods: int,
        *,
        high: ArrayLike,
        low: ArrayLike = 0.0,
        out: ArrayLike = 0.0,
        floor: ArrayLike = -np.inf,
        ceiling: ArrayLike = np.inf,
        target: ArrayLike = -np.inf,
        decay: ArrayLike = 1.0,
        initial: ArrayLike = 0.0,
        gain_in: ArrayLike = 1.0,
        gain_out: ArrayLike | None = None,
        final: ArrayLike = -np.inf,
        stay: tuple[Ints, Ints] | None = None,
    ) -> Chain:
        """Pack the parameters for the kernels, without spreading what loads or periods share."""
        gains = (gain_in, gain_in if gain_out is None else gain_out)
        scalars, span = np.empty((loads, 5)), np.empty((loads, 2), dtype=np.int64)
        for column, value in enumerate((np.maximum(decay, MIN_RATE), initial, *gains, final)):
            scalars[:, column] = value
        span[:, 0], span[:, 1] = stay or (0, periods)
        timed = (np.atleast_2d(np.asarray(a)) for a in (low, high, out, floor, ceiling, target))
        return cls(periods, scalars, span, *timed)

    def __len__(self) -> int:
        return len(self.scalars)

    def take(self, which: Ints) -> Chain:
        """Return some of the loads, by ascending position. A run of them shares memory."""
        rows = slice(which[0], which[-1] + 1) if which[-1] - which[0] + 1 == len(which) else which
        arrays = (getattr(self, field.name) for field in fields(self)[1:])
        return Chain(self.periods, *(a if len(a) == 1 else a[rows] for a in arrays))

    def support(self, query: Query, counts: Floats) -> Floats:
        """Return the support of the loads' sum, with each load counted `counts` times."""
        fades = query.rates[:, None] ** np.arange(self.periods + 1)
        tables = _kernels().run_supports(
            self._packed(), _plain(counts), _plain(query.runs), _plain(fades), _plain(query.stops)
        )
        return np.vstack(tables)[query.run, query.last] * query.scale

    def vertices(self, directions: Floats, counts: Floats) -> Floats:
        """Return the sum of the loads' maximizers, (directions, periods)."""
        return _kernels().profiles(self._packed(), _plain(directions), _plain(counts), False)

    def mix(self, directions: Floats, weights: Floats) -> Floats:
        """Return each load's weighted sum of its maximizers, (loads, periods)."""
        return _kernels().profiles(self._packed(), _plain(directions), _plain(weights), True)

    def baseline(self) -> Floats:
        """Return what each load does when left alone, (loads, periods)."""
        return _kernels().follow(self._packed(), _plain(self.target), self.periods)

    def best_states(self, directions: Floats) -> Floats:
        """Return the states along each maximizer, (directions, loads, periods); 0 when away."""
        return _kernels().best_states(self._packed(), _plain(directions))

    def pinned(self, states: Floats, ends: list[int]) -> Chain:
        """Return the loads with their states held to feasible ones at the end of some periods."""
        floor, ceiling = np.array(self._spread(self.floor)), np.array(self._spread(self.ceiling))
        held = np.isin(np.arange(self.periods), ends) & np.isfinite(ceiling)  # else s binds nothing
        floor[held] = ceiling[held] = states[held]
        return replace(self, floor=floor, ceiling=ceiling)

    def _spread(self, array: Floats) -> Floats:
        return np.broadcast_to(array, (len(self), self.periods))

    def _packed(self) -> tuple[Any, ...]:
        arrays = (self.scalars, self.stay, self.low, self.high, self.out, self.floor, self.ceiling)
        return tuple(_plain(array) for array in arrays)


def _plain(array: Any) -> Any:
    """Give every array one layout, so that each kernel is compiled once."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _kernels() -> Any:
    from pyomo_dr.sweep import kernels  # Numba takes a while to import

    return kernels
