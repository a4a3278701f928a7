"""Loads with nothing but power limits."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.array_loads import ArrayLoads, replaced
from pyomo_dr.loads.parameters import FINITE, Argument
from pyomo_dr.lp.program import bounded_vars
from pyomo_dr.sweep.chain import Chain


class PowerLimitedLoads(ArrayLoads):
    """Loads with `min_power <= x[t] <= max_power`, in kW. Both limits may vary in time.

    Left alone, a load draws the allowed power that is nearest to zero. Clipping raises a ramp
    limit that cannot follow the power limits.
    """

    min_power: Floats
    max_power: Floats
    SERVICE = "ramp"

    def __init__(
        self,
        horizon: Horizon,
        *,
        max_power: ArrayLike,
        min_power: ArrayLike = 0.0,
        ramp: ArrayLike | None = None,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        arguments = {
            "min_power": Argument(min_power, FINITE, timed=True),
            "max_power": Argument(max_power, FINITE, timed=True),
        }
        super().__init__(horizon, arguments, ramp, ids, on_infeasible)

    def chain(self) -> Chain:
        return Chain.build(len(self), self.periods, low=self.min_power, high=self.max_power)

    def _define(self, block: Any, i: int) -> None:
        block.x = bounded_vars(self._of(self.min_power, i), self._of(self.max_power, i))

    def _prepare(self) -> None:
        low, high = self._spread(self.min_power), self._spread(self.max_power)

        def explain(i: int) -> str:
            t = np.argmax(low[i] > high[i])
            return f"min_power {low[i, t]:g} kW is above max_power {high[i, t]:g} kW in period {t}"

        self._refuse((low > high).any(axis=1), explain)

    def _shortfall(self) -> None:
        return None

    def _accept(self, which: Ints, power: Floats) -> None:
        # The least ramp is set by the two periods whose limits lie furthest apart for their lag.
        low, high = self._spread(self.min_power)[which], self._spread(self.max_power)[which]
        needed = [
            np.maximum(low[:, lag:] - high[:, :-lag], low[:, :-lag] - high[:, lag:]).max(1) / lag
            for lag in range(1, self.periods)
        ]
        self._set(ramp=replaced(self.ramp, which, np.max(needed, axis=0) / self.horizon.step_hours))
