"""Loads that need a set amount of energy at some time during a stay."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.loads.array_loads import Shortfall, replaced
from pyomo_dr.loads.base import OwnRows, signed_rows
from pyomo_dr.loads.parameters import NONNEGATIVE, Argument
from pyomo_dr.loads.stay import StayingLoads, stay_arguments
from pyomo_dr.lp.program import bounded_vars
from pyomo_dr.sweep.chain import Chain


class DeferrableLoads(StayingLoads):
    """Loads such as charging cars: `0 <= x[t] <= max_power` (kW) and `h * sum(x) = energy` (kWh).

    `arrival` and `departure` are hours from the start. A partly covered period has that share of
    the power limit. A stay that crosses the horizon's edge owes the share of its energy that its
    time inside is of the whole stay; the attribute `energy` holds what is owed.

    Left alone, a load charges on arrival; one that arrived before the start takes its share evenly,
    lest all those make a false peak in the first period. Clipping lowers `energy`.
    """

    energy: Floats
    max_power: Floats

    def __init__(
        self,
        horizon: Horizon,
        *,
        energy: ArrayLike,
        max_power: ArrayLike,
        arrival: ArrayLike | None = None,
        departure: ArrayLike | None = None,
        ramp: ArrayLike | None = None,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        arguments = {
            "energy": Argument(energy, NONNEGATIVE),
            "max_power": Argument(max_power, NONNEGATIVE, timed=True),
            **stay_arguments(horizon, arrival, departure),
        }
        super().__init__(horizon, arguments, ramp, ids, on_infeasible)

    def chain(self) -> Chain:
        evenly = self.energy / self._energy_at(self.max_power).clip(min=1e-300)
        return Chain.build(
            len(self),
            self.periods,
            high=self.max_power,
            gain_in=self.horizon.step_hours,
            ceiling=self.energy,
            final=self.energy,
            target=np.inf,
            pace=np.where(self.arrival < 0, evenly, 1.0),
            stay=self._stay(),
            shares=self._edge_shares(),
        )

    def own_rows(self) -> OwnRows:
        total = np.ones((1, self.periods))
        return OwnRows(signed_rows(*self._row_groups(), total), staggered=True)

    def _define(self, block: Any, i: int) -> None:
        block.x = bounded_vars([0.0] * self.periods, self._limit_of(self.max_power, i))
        taken = self.horizon.step_hours * pyo.quicksum(block.x.values())
        block.service = pyo.Constraint(expr=taken == float(self.energy[i]))

    def _prepare(self) -> None:
        super()._prepare()
        whole = self.departure - self.arrival
        inside = np.minimum(self.departure, self.horizon.hours) - np.maximum(self.arrival, 0.0)
        # A stay wholly outside keeps its energy, and so is reported as infeasible.
        share = np.divide(inside, whole, out=np.ones(len(self)), where=inside > 0)
        self._set(energy=self.energy * share)

    def _shortfall(self) -> Shortfall:
        most, energy = self._energy_at(self.max_power), self.energy
        short = energy > most * (1 + INPUT_ROUNDING) + self._timing_error(self.max_power)
        self._set(energy=np.where(short, energy, np.minimum(energy, most)))

        def explain(i: int) -> str:
            return (
                f"it needs an energy of {energy[i]:.6g} kWh, but at its max_power can take only "
                f"{most[i]:.6g} kWh inside the horizon between its arrival "
                f"({self.arrival[i]:.4g} h) and departure ({self.departure[i]:.4g} h)"
                + self._edge_note(i, "it owes the share of its energy that its time inside is")
            )

        return Shortfall(
            np.flatnonzero(short), explain, lambda: self._set(energy=np.minimum(energy, most))
        )

    def _accept(self, which: Ints, power: Floats) -> None:
        self._set(energy=replaced(self.energy, which, self.horizon.step_hours * power.sum(axis=1)))
