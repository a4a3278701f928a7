"""What rooms and buildings share: a band of temperatures, which may be soft."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.loads.array_loads import ArrayLoads


class ComfortLoads(ArrayLoads):
    """Loads that pay `discomfort_cost` outside their band. If that is inf, the band is hard."""

    discomfort_cost: Floats

    @property
    def priced(self) -> bool:
        return bool(self._penalty.any())

    @property
    def _is_soft(self) -> Bools:
        return np.isfinite(self.discomfort_cost)

    @property
    def _penalty(self) -> Floats:
        """The $ for each °C and hour outside the band, where that is soft."""
        return np.where(self._is_soft, self.discomfort_cost, 0.0)
