"""What the array kinds share: their arguments, their baseline, and ramp limits."""

from __future__ import annotations

import uuid
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import check_choice
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.loads.base import Natural, OwnRows, signed_rows, unit_rows
from pyomo_dr.loads.course import Stated
from pyomo_dr.loads.parameters import LIMIT, POSITIVE, Argument, shape_arguments
from pyomo_dr.loads.rolling import RollingLoads
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Cells, Linear

# A load that must leave what it prefers does so as early as it can: a departure in the last period
# counts for this share more than one in the first. Its baseline would otherwise be one of many.
LATENESS = 0.01


class ArrayLoads(RollingLoads):
    """Many loads of one kind, held as arrays.

    Each stands for `count` identical loads. A reader leaves its account of a file in `report`.
    """

    KIND: ClassVar[str]  # what `read_loads` calls the class
    KINDS: ClassVar[dict[str, type[ArrayLoads]]] = {}
    report: Any = None

    def __init_subclass__(cls) -> None:
        if "KIND" in vars(cls):
            cls.KINDS[cls.KIND] = cls

    def __init__(
        self,
        horizon: Horizon,
        arguments: dict[str, Argument],
        ramp: ArrayLike | None,
        count: ArrayLike,
        ids: Any,
        on_infeasible: str,
    ) -> None:
        check_horizon(self.kind, horizon)
        check_choice(f"{self.kind}: on_infeasible", on_infeasible, ("raise", "clip", "drop"))
        self.horizon, self.periods, self.named = horizon, horizon.periods, ids is not None
        arguments["ramp"] = Argument.optional(ramp, np.inf, LIMIT)
        arguments["count"] = Argument(count, POSITIVE)
        arrays, self.ids = shape_arguments(self.kind, horizon, arguments, ids)
        self._names, self.token = set(), uuid.uuid4()
        least, most = (np.broadcast_to(end, len(self)) for end in (-np.inf, np.inf))
        self._set(**arrays, _least_start=least, _most_start=most)
        self._prepare()
        self.clipped, self.dropped = [], []
        if len(self) and (found := self._settle(on_infeasible)):
            self._report(found[0], on_infeasible, found[1])

    def _prepare(self) -> None:
        """Check the arguments against each other, and derive what follows from them."""

    @abstractmethod
    def _state(self, equations: Equations, shown: int) -> Stated:
        """Do as `state`, but for the ramp."""

    def state(self, equations: Equations, shown: int) -> Stated:
        stated = self._state(equations, shown)
        if np.isfinite(self.ramp).any():
            self._state_ramp(equations, stated.power)

        def unrest() -> Linear:
            return self._distance(equations, stated.power, self.preferred(np.arange(len(self))))

        return stated if stated.unrest else replace(stated, unrest=unrest)

    def own_rows(self) -> OwnRows:
        return OwnRows(signed_rows(*self._row_groups()))

    def peaks(self, which: Ints) -> Floats:
        return self.chain().take(which).left_alone()[1]

    def preferred(self, which: Ints) -> Floats:
        return self.take(which).natural().power

    def natural(self) -> Natural:
        chain = self.chain()
        power, fits = chain.table(chain.baseline()), self.sweeps()
        cost = np.zeros(len(self))
        if self.priced and fits.any():
            cost[fits] = self.take(np.flatnonzero(fits)).costs(power[fits])
        return Natural(power, cost, fits)

    def sweeps(self) -> Bools:
        return np.isinf(self.ramp)

    def _cells(self) -> Cells:
        """Return the periods in which each load can have power."""
        return Cells.all(len(self), self.periods)

    def _hours(self, cells: Cells, shown: int) -> Floats:
        """Return the hours for which each cell pays, if only the first `shown` periods do."""
        return self.horizon.steps[cells.periods] * (cells.periods < shown)

    def _distance(self, equations: Equations, table: Linear, target: Floats) -> Linear:
        """Return the hours times how far each entry of a table is from its target."""
        target = np.broadcast_to(target, (len(table) // self.periods, self.periods))
        varies = np.zeros(len(table), dtype=bool)
        varies[table.entries] = True
        cells = Cells.all(*target.shape).where(varies)
        aim, periods = cells.of(target), cells.periods
        weights = self.horizon.steps[periods] * (1 + LATENESS * periods / self.periods)
        return equations.outside("target", cells, aim, table.where(varies), aim) * weights

    def _state_ramp(self, equations: Equations, power: Linear) -> None:
        """Limit each change of power: within a stay, into it, and out of it."""
        stay, ends = self._cells(), np.zeros((2, len(self)), dtype=np.int64)
        ends[0, stay.loads[stay.first]] = stay.periods[stay.first]
        ends[1, stay.loads[stay.last]] = np.minimum(stay.periods[stay.last] + 2, self.periods)
        cells = Cells.between(ends[0], ends[1], self.periods)
        x, step = cells.pick(power), cells.of(self.ramp) * np.append(1.0, self._gaps)[cells.periods]
        least = np.where(cells.periods > 0, -step, cells.of(self._least_start))
        most = np.where(cells.periods > 0, step, cells.of(self._most_start))
        change = x - cells.before(x, np.zeros(len(self)))
        equations.rows("ramp", cells, least, change, most, ("ramp", "ramp"))

    def _obstacle(self, i: int) -> str:
        return f"no profile meets its other limits within its ramp of {self.ramp[i]:g} kW/h"

    def _row_groups(self) -> list[Any]:
        """Return the rows of the power limits and of any ramp limits, with one sign."""
        unit = unit_rows(self.periods)
        return [unit, unit[1:] - unit[:-1]] if np.isfinite(self.ramp).any() else [unit]
