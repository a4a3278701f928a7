"""Demand that can be given up, at a price."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.array_loads import ArrayLoads
from pyomo_dr.loads.base import OwnRows, signed_rows
from pyomo_dr.loads.parameters import LIMIT, NONNEGATIVE, Argument
from pyomo_dr.lp.program import bounded_vars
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
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        arguments = {
            "demand": Argument(demand, NONNEGATIVE, timed=True),
            "curtail_cost": Argument(curtail_cost, NONNEGATIVE, timed=True),
            "max_energy": Argument(max_energy, LIMIT),
        }
        super().__init__(horizon, arguments, None, ids, on_infeasible)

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

    def _define(self, block: BlockData, i: int) -> None:
        demand, prices = self._of(self.demand, i), self._of(self.curtail_cost, i)
        block.x = x = bounded_vars([0.0] * self.periods, demand)
        lost = [h * (demand[t] - x[t]) for t, h in enumerate(self.horizon.steps.tolist())]
        if self.max_energy[i] < np.inf:
            block.service = pyo.Constraint(expr=pyo.quicksum(lost) <= float(self.max_energy[i]))
        cost = pyo.quicksum(price * energy for price, energy in zip(prices, lost, strict=True))
        block.cost = pyo.Expression(expr=cost)

    def _after(self, past: Self, power: Floats) -> Self:
        left = np.maximum(self.max_energy - past._energy(past.demand - power), 0.0)
        return self._window(past.periods, self.periods, max_energy=left)
