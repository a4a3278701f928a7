"""The equations of storage: for following it through time, for an LP, and with binaries."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats
from pyomo_dr.loads.course import Stated, States
from pyomo_dr.loads.stay import StayingLoads
from pyomo_dr.loads.store import Store
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Cells, Linear
from pyomo_dr.lp.program import indexed_rows
from pyomo_dr.sweep.runs import MIN_RATE

NOTABLE_WASTE = 1e-3  # of the capacity; less can be left over from a gap that is not quite 0


class StoreEquations(StayingLoads):
    """The arrays of `StorageLoads`, which explains them."""

    cyclic: bool
    capacity: Floats
    max_charge: Floats
    max_discharge: Floats
    initial: Floats
    final: Floats
    final_max: Floats
    min_energy: Floats
    max_energy: Floats
    drain: Floats
    retention: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_cost: Floats
    final_value: Floats
    max_throughput: Floats
    taper_from: Floats

    def define_choices(self, block: BlockData, i: int) -> None:
        charge, discharge = block.charge, block.discharge
        periods = [t for t in charge if charge[t].ub and discharge[t].ub]
        block.charges = charges = pyo.Var(periods, domain=pyo.Binary)
        block.only_in = indexed_rows({t: charge[t] <= charge[t].ub * charges[t] for t in periods})
        block.only_out = indexed_rows(
            {t: discharge[t] <= discharge[t].ub * (1 - charges[t]) for t in periods}
        )

    def _store(self, which: Any = slice(None)) -> Store:
        """Return some units' equations."""

        def own(array: Floats) -> Floats:
            return array if len(array) < len(self) else array[which]

        h = self._steps
        return Store(
            self.periods,
            *self._span(which),
            initial=self.initial[which],
            final=self.final[which],
            final_max=self.final_max[which],
            floor=own(self.min_energy),
            ceiling=np.minimum(self.capacity[which, None], own(self.max_energy)),
            charge=own(self.max_charge),
            discharge=own(self.max_discharge),
            outflow=h * own(self.drain) if self.drain.any() else np.zeros((1, 1)),
            decay=np.maximum(self.retention[which, None] ** h, MIN_RATE),
            gain_in=h * self.charge_efficiency[which, None],
            gain_out=h / self.discharge_efficiency[which, None],
        )

    def _state(self, equations: Equations, shown: int) -> Stated:
        store, cells, each = self._store(), self._cells(), Cells.all(len(self), 1)
        most_in, hours = self._limit(self.max_charge, cells), self._hours(cells, self.periods)
        charge = equations.flows("charge", cells, 0.0, most_in)
        discharge = equations.flows("discharge", cells, 0.0, self._limit(self.max_discharge, cells))
        energy = equations.variables("energy", cells, 0.0, cells.of(self.capacity))
        before = cells.before(energy, None if self.cyclic else self.initial)
        inflow = charge * cells.of(store.gain_in) - discharge * cells.of(store.gain_out)
        lost, drain = (before * cells.of(store.decay) + inflow - energy), cells.of(self.drain)
        equations.rows("balance", cells, drain, lost * (1 / hours), drain, ("drain", "drain"))
        self._state_limits(equations, cells, energy)
        in_all = cells.total(discharge * hours)
        equations.rows("throughput", each, -np.inf, in_all, self.max_throughput)

        capacity, width = cells.of(self.capacity), cells.of(self.capacity * (1 - self.taper_from))
        slope = np.divide(most_in, width, out=np.zeros(len(cells)), where=width > 0)
        full = np.where(slope > 0, slope * capacity, np.inf)
        equations.rows("taper", cells, -np.inf, charge + before * slope, full)

        worn = cells.total(discharge * self._hours(cells, shown))
        gained = cells.total((energy - before) * (cells.periods < shown))

        def states(values: Floats) -> States:
            both = np.minimum(charge.value(values), discharge.value(values)).clip(min=0.0)
            start = cells.total(before * cells.first).value(values)
            if not self.cyclic:
                start = self.initial
            changes = cells.array((energy - before).value(values))
            level = (start[:, None] + changes.cumsum(axis=1)).clip(0.0, self.capacity[:, None])
            wasted = cells.array(both * cells.of(store.gain_out - store.gain_in))
            wasted[wasted.sum(axis=1) <= NOTABLE_WASTE * self.capacity] = 0.0
            found = {"state_of_charge": level, "simultaneous": cells.array(both)}
            return found | {"wasted": wasted, "start": start}

        cost = worn * self.wear_cost - gained * self.final_value
        return Stated(cells.table(charge - discharge), cost, states, effort=lambda: in_all)

    def _state_limits(self, equations: Equations, cells: Cells, energy: Linear) -> None:
        """Add the limits on the energy that are tighter than being empty or full."""
        least, most = cells.of(self.min_energy), cells.of(self.max_energy)
        least = np.where(least > 0, least, -np.inf)
        equations.rows("limits", cells, least, energy, most, ("min_energy", "max_energy"))
        stays = np.bincount(cells.loads, minlength=len(self)) > 0
        least, most = np.where(stays, self.final, -np.inf), np.where(stays, self.final_max, np.inf)
        end, each = cells.total(energy * cells.last), Cells.all(len(self), 1)
        equations.rows("service", each, least, end, most, ("final", "final_max"))
