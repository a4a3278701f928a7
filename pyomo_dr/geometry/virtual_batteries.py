"""A set of power profiles that is given as a fixed profile and a few ordinary batteries."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, as_finite
from pyomo_dr.errors import InputError
from pyomo_dr.geometry.bid import Bid, in_order
from pyomo_dr.geometry.bid_file import BY_BATTERY_AND_PERIOD
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import FEASIBILITY
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Cells, Linear
from pyomo_dr.lp.projection import Projection

if TYPE_CHECKING:
    import pandas as pd


class VirtualBatteries(Bid):
    """A bid that allows the profiles `fixed + sum(charge - discharge)` of some batteries, in kW.

    `virtual_batteries` makes such a bid from loads. After a period of `h` hours, a battery holds

        e[t] = retention**h * e[t-1] + h * (charge_efficiency * charge
                                            - discharge / discharge_efficiency - drain).

    Parameters
    ----------
    fixed : array of shape (periods,)
        The kW beside the batteries.
    horizon : Horizon, optional
        The periods. Without it, each is an hour.
    fixed_cost : float, default 0
        The loads' own cost in $ beside that of the batteries.
    initial : array of shape (batteries,), optional
        The kWh in each at first. All further arguments have the shape (batteries, periods), or one
        that NumPy spreads to it.
    min_energy, max_energy : array, default 0
        The limits on the kWh at each period's end.
    max_charge, max_discharge : array, default 0
        The most kW that each takes and gives.
    drain : array, default 0
        The kW that each loses whatever it does; an inflow if negative.
    retention, charge_efficiency, discharge_efficiency : array, default 1
        The share of the energy that is left after an hour, and the efficiencies each way.
    wear_cost, charge_cost : array, default 0
        The $ for each kWh discharged, and for each kWh charged.

    Raises
    ------
    InputError
        If a number is out of its range, or a battery cannot keep its limits.

    Examples
    --------
    >>> bid = dr.VirtualBatteries([1, 1], initial=[0], max_energy=4, max_charge=3, max_discharge=3)
    >>> bid.extreme_profiles([1, -2])
    array([ 4., -2.])
    """

    KIND = "virtual_batteries"

    def __init__(
        self,
        fixed: ArrayLike,
        horizon: Horizon | None = None,
        *,
        fixed_cost: float = 0.0,
        initial: ArrayLike = (),
        min_energy: ArrayLike = 0.0,
        max_energy: ArrayLike = 0.0,
        max_charge: ArrayLike = 0.0,
        max_discharge: ArrayLike = 0.0,
        drain: ArrayLike = 0.0,
        retention: ArrayLike = 1.0,
        charge_efficiency: ArrayLike = 1.0,
        discharge_efficiency: ArrayLike = 1.0,
        wear_cost: ArrayLike = 0.0,
        charge_cost: ArrayLike = 0.0,
    ) -> None:
        self.fixed = _numbers("fixed", in_order("VirtualBatteries: fixed", fixed, horizon), 1)
        self.fixed_cost = float(_numbers("fixed_cost", fixed_cost, 0))
        self.initial = _numbers("initial", initial, 1)
        if not len(self.fixed):
            raise InputError("VirtualBatteries: fixed needs at least one period")
        shape = len(self.initial), len(self.fixed)
        super().__init__(shape[1], len(BY_BATTERY_AND_PERIOD) * shape[0] * shape[1], horizon)

        def table(name: str, value: ArrayLike) -> Floats:
            return _table(name, in_order(f"VirtualBatteries: {name}", value, horizon), shape)

        self.min_energy = table("min_energy", min_energy)
        self.max_energy = table("max_energy", max_energy)
        self.max_charge = table("max_charge", max_charge)
        self.max_discharge = table("max_discharge", max_discharge)
        self.drain = table("drain", drain)
        self.retention = table("retention", retention)
        self.charge_efficiency = table("charge_efficiency", charge_efficiency)
        self.discharge_efficiency = table("discharge_efficiency", discharge_efficiency)
        self.wear_cost = table("wear_cost", wear_cost)
        self.charge_cost = table("charge_cost", charge_cost)
        self.priced = bool(self.fixed_cost or self.wear_cost.any() or self.charge_cost.any())
        self._check()

    def __repr__(self) -> str:
        return self._describe(f"{len(self.initial):,} batteries")

    def table(self) -> pd.DataFrame:
        """Return the batteries for another tool, with a row for each battery and period.

        Returns
        -------
        DataFrame
            Its columns are named as the arguments of `StorageLoads`, in kW, kWh and $/kWh. There is
            also `charge_cost`, if charging costs anything. The kW of `fixed` come on top.

        Examples
        --------
        >>> bid = dr.VirtualBatteries([1, 1], initial=[0], max_energy=[[3, 4]], max_charge=3)
        >>> bid.table().loc[0, "max_energy"].tolist()
        [3.0, 4.0]
        """
        import pandas as pd

        capacity = np.maximum(self.max_energy.max(axis=1), self.initial)
        columns = {"capacity": capacity.repeat(self.dim), "initial": self.initial.repeat(self.dim)}
        columns |= {name: getattr(self, name).ravel() for name in BY_BATTERY_AND_PERIOD}
        if not self.charge_cost.any():
            del columns["charge_cost"]
        levels = pd.RangeIndex(len(self.initial), name="battery"), self._time.index()
        return pd.DataFrame(columns, pd.MultiIndex.from_product(levels))

    def formulate(self, equations: Equations, kilowatts: float) -> tuple[Linear, Linear]:
        """Add the batteries to some equations, with power in units of `kilowatts` kW.

        Return expressions for the bid's power in that unit, and for its cost in $.
        """
        cells = Cells.all(*self.drain.shape)
        of, hours = cells.of, self._time.steps[cells.periods]
        charge = equations.variables("charge", cells, 0.0, of(self.max_charge) / kilowatts)
        discharge = equations.variables("discharge", cells, 0.0, of(self.max_discharge) / kilowatts)
        limits = of(self.min_energy) / kilowatts, of(self.max_energy) / kilowatts
        energy = equations.variables("energy", cells, *limits)
        kept = cells.before(energy, self.initial / kilowatts) * of(self.retention) ** hours
        stored = charge * of(self.charge_efficiency) - discharge * of(1 / self.discharge_efficiency)
        reached = kept + (stored - of(self.drain) / kilowatts) * hours
        equations.equal("balance", cells, energy, reached)
        cost = (charge * of(self.charge_cost) + discharge * of(self.wear_cost)) * hours * kilowatts
        power = (charge - discharge).moved(cells.periods, self.dim) + self.fixed / kilowatts
        return power, cost.moved(0 * cells.periods, 1) + self.fixed_cost

    def projection(self, name: str) -> Projection:
        equations, size = Equations(), (self.max_charge + self.max_discharge).max(initial=0) or 1.0
        power, cost = self.formulate(equations, size)
        if not self.priced:
            return equations.projection(name, power * size)
        return equations.projection(name, Linear.joined([power * size, cost])).with_last_as_cost()

    def _fields(self) -> dict[str, Any]:
        fields = {"fixed": self.fixed, "fixed_cost": np.array(self.fixed_cost)}
        return fields | {name: getattr(self, name) for name in ("initial", *BY_BATTERY_AND_PERIOD)}

    def _check(self) -> None:
        """Refuse numbers that are out of range, and limits that a battery cannot keep."""
        for name in "max_charge", "max_discharge":
            _refuse(getattr(self, name) < 0, f"{name} is negative")
        for name in "retention", "charge_efficiency", "discharge_efficiency":
            _refuse(getattr(self, name) <= 0, f"{name} is not above 0")
        _refuse(self.min_energy > self.max_energy, "min_energy is above max_energy")
        hours, low, high = self._time.steps, self.initial, self.initial
        falls = hours * (self.max_discharge / self.discharge_efficiency + self.drain)
        rises = hours * (self.max_charge * self.charge_efficiency - self.drain)
        kept, misses = self.retention**hours, np.empty(falls.shape)
        for t in range(self.dim):
            low = np.maximum(kept[:, t] * low - falls[:, t], self.min_energy[:, t])
            high = np.minimum(kept[:, t] * high + rises[:, t], self.max_energy[:, t])
            misses[:, t] = low - high
        room = FEASIBILITY * np.abs(self.max_energy).max(axis=1, keepdims=True)
        _refuse(misses > room, "its energy cannot be between min_energy and max_energy")


def _numbers(name: str, value: ArrayLike, axes: int) -> Floats:
    array = as_finite(f"VirtualBatteries: {name}", value)
    if array.ndim != axes:
        wanted = "a list of numbers" if axes else "one number"
        raise InputError(f"VirtualBatteries: {name} must be {wanted}; got shape {array.shape}")
    return array


def _table(name: str, value: ArrayLike, shape: tuple[int, int]) -> Floats:
    array = as_finite(f"VirtualBatteries: {name}", value)
    try:
        return np.broadcast_to(array if array.size else array.reshape(shape), shape)
    except ValueError:
        raise InputError(
            f"VirtualBatteries: {name} has the shape {array.shape}, but initial and fixed give "
            f"{shape[0]} batteries and {shape[1]} periods"
        ) from None


def _refuse(wrong: Any, cause: str) -> None:
    for battery, period in np.argwhere(wrong)[:1]:
        raise InputError(f"VirtualBatteries: battery {battery} in period {period}: {cause}")
