"""A charger's least power: it is off or above that, but for the last period in which it charges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.lp.program import indexed_rows
from pyomo_dr.sweep.chain import plain

OFF = 1e-7  # share of the most power that counts as none


@dataclass(frozen=True)
class LeastPower:
    """The `least` and `most` kW of some loads when on, (loads, periods).

    Only loads that `finish` within the horizon have a last period there.
    """

    least: Floats
    most: Floats
    finish: Bools
    steps: Floats

    def forbidden(self, power: Floats) -> Floats:
        """Return the kW by which each period's power is neither off nor enough."""
        on = power > OFF * self.most.max(axis=1, keepdims=True)
        return (on & ~self._last(on)) * np.minimum(power, self.least - power).clip(0.0)

    def choose(
        self, power: Floats, wanted: Floats, allowed: Floats, counts: Floats, errors: Floats
    ) -> tuple[Bools, Floats]:
        """Decide when each load is on, and return that and its least kW in each period.

        The choice is near `power`, and lets each load take its `wanted` kWh or, failing that, some
        more up to what is `allowed`. `errors` carries the kW that the choices so far have added,
        with each load counted `counts` times.
        """
        from pyomo_dr.sweep.patterns import choose_periods

        arrays = (power, self.least, self.most, self.steps, wanted, allowed, counts, self.finish)
        on = choose_periods(errors, *map(plain, arrays))
        return on, (on & ~self._last(on)) * self.least

    def define(self, block: BlockData) -> None:
        """State the rule for the first load, whose power is `block.x`, with binary variables."""
        least, most, x = self.least[0].tolist(), self.most[0].tolist(), block.x
        periods = np.flatnonzero(self.most[0]).tolist()
        block.on = on = pyo.Var(periods, domain=pyo.Binary)
        # `last` is 1 in a period that may draw less, after which the load is off.
        block.last = last = pyo.Var(periods, domain=pyo.Binary, bounds=(0, int(self.finish[0])))
        block.done = done = pyo.Var(periods, bounds=(0, 1))
        before = dict(zip(periods, [0, *done.values()], strict=False))
        block.at_most = indexed_rows({t: x[t] <= most[t] * (on[t] + last[t]) for t in periods})
        block.at_least = indexed_rows({t: x[t] >= least[t] * on[t] for t in periods})
        block.finishing = indexed_rows({t: done[t] == before[t] + last[t] for t in periods})
        block.finished = indexed_rows({t: on[t] + done[t] <= 1 for t in periods})

    def _last(self, on: Bools) -> Bools:
        """Mark the last period in which each load that finishes is on."""
        return on & (on[:, ::-1].cumsum(axis=1)[:, ::-1] == 1) & self.finish[:, None]
