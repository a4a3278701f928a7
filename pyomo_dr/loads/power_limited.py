"""Loads with nothing but power limits."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.loads.array_loads import ArrayLoads
from pyomo_dr.loads.course import Stated
from pyomo_dr.loads.held import replaced
from pyomo_dr.loads.infeasible import Moves
from pyomo_dr.loads.parameters import FINITE, Argument
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear
from pyomo_dr.sweep.chain import Chain


class PowerLimitedLoads(ArrayLoads):
    """Loads with `min_power <= x[t] <= max_power`, in kW. Both limits may vary in time.

    Left alone, a load draws the allowed power that is nearest to zero. Clipping raises a ramp
    limit that cannot follow the power limits.
    """

    KIND = "power_limited"
    EASED = ({"ramp": "kW"},)
    min_power: Floats
    max_power: Floats

    def __init__(
        self,
        horizon: Horizon,
        *,
        max_power: ArrayLike,
        min_power: ArrayLike = 0.0,
        ramp: ArrayLike | None = None,
        count: ArrayLike = 1.0,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        arguments = {
            "min_power": Argument(min_power, FINITE, timed=True),
            "max_power": Argument(max_power, FINITE, timed=True),
        }
        super().__init__(horizon, arguments, ramp, count, ids, on_infeasible)

    def chain(self) -> Chain:
        return Chain.build(len(self), self.horizon, low=self.min_power, high=self.max_power)

    def _state(self, equations: Equations, shown: int) -> Stated:
        cells = self._cells()
        x = equations.flows("x", cells, cells.of(self.min_power), cells.of(self.max_power))
        return Stated(x, Linear.of(np.zeros(len(self))))

    def _prepare(self) -> None:
        low, high = self._spread(self.min_power), self._spread(self.max_power)
        crossed = self.min_power > self.max_power + INPUT_ROUNDING * np.abs(self.max_power)

        def explain(i: int) -> str:
            t = np.argmax(np.broadcast_to(crossed, low.shape)[i])
            return f"min_power {low[i, t]:g} kW is above max_power {high[i, t]:g} kW in period {t}"

        self._refuse(np.broadcast_to(crossed.any(axis=1), len(self)), explain)
        if (self.min_power > self.max_power).any():
            self._set(min_power=np.minimum(self.min_power, self.max_power))

    def _ease(self, which: Ints, moves: Moves) -> None:
        low, high = self._spread(self.min_power)[which], self._spread(self.max_power)[which]
        middles = self.horizon.middles
        ramps = [
            max(_least_ramp(a, b, middles), _least_ramp(-b, -a, middles))
            for a, b in zip(low, high, strict=True)
        ]
        self._set(ramp=replaced(self.ramp, which, np.array(ramps)))


def _least_ramp(low: Floats, high: Floats, hours: Floats) -> float:
    """Return the least kW an hour by which power must be able to rise, to keep within limits.

    That is the steepest slope from some `high[s]` to a later `low[t]`. Each pass takes the slope
    of the pair that the last one misses by most, which ends after a few.
    """
    ramp = 0.0
    while True:
        starts = high - ramp * hours
        t = int(np.argmax(low - ramp * hours - np.minimum.accumulate(starts)))
        s = int(np.argmin(starts[: t + 1]))
        if s == t or (slope := float((low[t] - high[s]) / (hours[t] - hours[s]))) <= ramp:
            return ramp
        ramp = slope
