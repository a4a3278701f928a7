"""Demand that can be given up, at a price."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.array_loads import ArrayLoads
from pyomo_dr.loads.base import OwnRows, signed_rows
from pyomo_dr.loads.course import Course, Stated
from pyomo_dr.loads.parameters import LIMIT, NONNEGATIVE, Argument
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Cells
from pyomo_dr.sweep.chain import Chain


class CurtailableLoads(ArrayLoads):
    """Loads with `0 <= x <= demand` (kW). Each kWh below the demand costs `curtail_cost`, in $.

    A load gives up at most `max_energy` kWh in all. Left alone, it follows its demand.
    """

    KIND = "curtailable"
    demand: Floats
    curtail_cost: Floats
    max_energy: Floats

    def __init__(
        self,
        horizon: Horizon,
        *,
        demand: ArrayLike,
        curtail_cost: ArrayLike,
        max_energy: ArrayLike = np.inf,
        count: ArrayLike = 1.0,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        arguments = {
            "demand": Argument(demand, NONNEGATIVE, timed=True),
            "curtail_cost": Argument(curtail_cost, NONNEGATIVE, timed=True),
            "max_energy": Argument(max_energy, LIMIT),
        }
        super().__init__(horizon, arguments, None, count, ids, on_infeasible)

    @property
    def priced(self) -> bool:
        return bool(self.curtail_cost.any())

    def chain(self) -> Chain:
        return Chain.build(
            len(self),
            self.horizon,
            high=self.demand,
            gain_in=self._steps,
            final=self._energy(self.demand) - self.max_energy,
            target=np.inf,
            cost_in=-self.curtail_cost,
            fixed_cost=self.costs(np.zeros((1, 1))),
        )

    def costs(self, power: Floats) -> Floats:
        return self._energy(self.curtail_cost * (self.demand - power))

    def own_rows(self) -> OwnRows:
        return OwnRows(signed_rows(*self._row_groups(), self.horizon.weights[None]))

    def _state(self, equations: Equations, shown: int) -> Stated:
        cells = self._cells()
        x = equations.flows("x", cells, 0.0, cells.of(self.demand))
        lost = cells.of(self.demand) - x
        in_all = cells.total(lost * self._hours(cells, self.periods))
        equations.rows("service", Cells.all(len(self), 1), -np.inf, in_all, self.max_energy)
        prices = cells.of(self.curtail_cost) * self._hours(cells, shown)
        return Stated(x, cells.total(lost * prices))

    def _after(self, past: Course) -> Self:
        before = self._cut(0, past.periods)
        left = np.maximum(self.max_energy - before._energy(before.demand - past.power), 0.0)
        return self._window(past.periods, self.periods, max_energy=left)
