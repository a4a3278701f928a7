"""Bounding the true optimum from below, by what the fleets could do at the master's prices."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.master import Dispatch, Master

BLENDS = (0.0, 0.5, 0.9, 0.99)  # shares of the best prices so far


class DualBound:
    """The best Lagrangian bound so far: the host's cost at some prices, less the fleets' worth.

    A master's prices swing from round to round, so the fleets are also asked at blends of them
    with the best so far. The host's part is concave in the prices, so the same blend of its two
    values is a bound on it.

    `best` is the bound and `duals` its prices. `latest` is the bound at the last solution's own.
    """

    def __init__(self, master: Master) -> None:
        self._master = master
        self.best = self.latest = -np.inf
        self.duals: Floats = np.empty(0)
        self._host_part = 0.0

    def update(self, dispatch: Dispatch, value: float) -> None:
        """Take in a solution of the master, whose own objective is `value`."""
        duals, host_part = dispatch.answer.duals, value + self._master.worth(dispatch)
        if len(self.duals) and self._master.growing:
            shares = np.array(BLENDS)
            tried = duals + shares[:, None] * (self.duals - duals)
            host_parts = host_part + shares * (self._host_part - host_part)
        else:
            tried, host_parts = duals[None], np.array([host_part])
        bounds = host_parts - self._master.support(tried)
        self.latest, top = float(bounds[0]), int(bounds.argmax())
        if bounds[top] > self.best:
            self.best, self.duals, self._host_part = float(bounds[top]), tried[top], host_parts[top]
