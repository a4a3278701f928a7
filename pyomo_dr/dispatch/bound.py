"""Bounding the true optimum from below, by what the fleets could do at the master's prices."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.dispatch.master import Dispatch, Master


class DualBound:
    """The best Lagrangian bound so far: the host's cost at some prices, less the fleets' worth.

    A master's prices swing from round to round, so the fleets are also asked at blends of them
    with the best so far, each given as the share of those. The host's part is concave in the
    prices, so the same blend of its two values is a bound on it.

    `best` is the bound and `duals` its prices. `latest` is the bound at the last solution's own.

    With `sampling`, large fleets ask only some of their loads. Both figures are then `estimated`:
    they can steer a search, but bound nothing until `prove` has been called.
    """

    def __init__(self, master: Master, sampling: bool = False) -> None:
        self._master = master
        self.estimated = sampling and any(tie.samples for tie in master.growing)
        self._blends = max((tie.blends for tie in master.growing), key=len, default=(0.0,))
        self.best = self.latest = -np.inf
        self.duals: Floats = np.empty(0)
        self._host_part = 0.0

    def update(self, dispatch: Dispatch, value: float) -> None:
        """Take in the latest solution of the master, whose own objective is `value`."""
        self._own = dispatch.answer.duals, value + self._master.worth(dispatch)
        if not len(self.duals):
            self._try((0.0,))
        elif self.estimated:
            self.best = -np.inf  # its error was as large as the gap then, so it is estimated anew
            self._try((*self._blends, 1.0))
        else:
            self._try(self._blends)

    def prove(self) -> None:
        """Replace the estimates by true bounds, and ask every load from now on."""
        self.estimated, self.best = False, -np.inf
        self._try((0.0,) if np.array_equal(self.duals, self._own[0]) else (0.0, 1.0))

    def _try(self, blends: tuple[float, ...]) -> None:
        """Ask the fleets at blends of the last solution's prices, the first of which is those."""
        (duals, host_part), shares = self._own, np.array(blends)
        best = self.duals if len(self.duals) else duals
        tried = duals + shares[:, None] * (best - duals)
        host_parts = host_part + shares * (self._host_part - host_part)
        ask = self._master.estimate if self.estimated else self._master.support
        bounds = host_parts - ask(tried)
        self.latest, top = float(bounds[0]), int(bounds.argmax())
        if bounds[top] > self.best:
            self.best, self.duals, self._host_part = float(bounds[top]), tried[top], host_parts[top]
