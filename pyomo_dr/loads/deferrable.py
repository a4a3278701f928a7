"""Loads that need a set amount of energy at some time during a stay."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import AUDIT, INPUT_ROUNDING
from pyomo_dr.loads.base import OwnRows, signed_rows
from pyomo_dr.loads.course import Course, Stated
from pyomo_dr.loads.held import replaced
from pyomo_dr.loads.infeasible import Shortfall
from pyomo_dr.loads.least_power import LeastPower
from pyomo_dr.loads.parameters import LIMIT, NONNEGATIVE, Argument
from pyomo_dr.loads.stay import StayingLoads, stay_arguments
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Cells
from pyomo_dr.sweep.chain import Chain


class DeferrableLoads(StayingLoads):
    """Loads such as charging cars: `0 <= x[t] <= max_power` (kW) and `sum(h * x) = energy` (kWh).

    `arrival` and `departure` are hours from the start. A partly covered period has that share of
    the power limit. A stay that crosses the horizon's edge owes the share of its energy that its
    time inside is of the whole stay; the attribute `energy` holds what is owed.

    shortfall_cost: lets a load take less than `energy`, at so many $ a kWh.
    delay_cost: $ for each kWh and each hour from the arrival to the middle of its period.
    min_power: a load draws nothing, or at least so many kW times the share of the period that it
        is present, except in the last period in which it charges.

    Left alone, a load charges on arrival; one that arrived before the start takes its share evenly,
    lest all those make a false peak in the first period, unless it pays for delay.
    Clipping lowers `energy`.
    """

    KIND = "deferrable"
    EASED = ({"energy": "kWh"},)
    energy: Floats
    max_power: Floats
    shortfall_cost: Floats
    delay_cost: Floats
    min_power: Floats
    _pace: Floats  # share of its power at which a load charges when left alone
    _optional: Floats  # kWh of `energy` that can wait until after the horizon
    _unfinished: Floats  # 1 where charging goes on after the horizon, so that no period is the last
    _least_power: Floats  # in each period, once it has been decided when a load is on

    def __init__(
        self,
        horizon: Horizon,
        *,
        energy: ArrayLike,
        max_power: ArrayLike,
        arrival: ArrayLike | None = None,
        departure: ArrayLike | None = None,
        shortfall_cost: ArrayLike | None = None,
        delay_cost: ArrayLike = 0.0,
        min_power: ArrayLike = 0.0,
        ramp: ArrayLike | None = None,
        count: ArrayLike = 1.0,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        arguments = {
            "energy": Argument(energy, NONNEGATIVE),
            "max_power": Argument(max_power, NONNEGATIVE, timed=True),
            **stay_arguments(horizon, arrival, departure),
            "shortfall_cost": Argument.optional(shortfall_cost, np.inf, LIMIT),
            "delay_cost": Argument(delay_cost, NONNEGATIVE),
            "min_power": Argument(min_power, NONNEGATIVE),
        }
        super().__init__(horizon, arguments, ramp, count, ids, on_infeasible)

    @property
    def priced(self) -> bool:
        return bool(self.delay_cost.any() or self._penalty.any())

    @property
    def convex(self) -> bool:
        return not self.min_power.any()

    def chain(self) -> Chain:
        return Chain.build(
            len(self),
            self.horizon,
            low=self._least_power,
            high=self.max_power,
            gain_in=self._steps,
            ceiling=self.energy,
            final=self._needed,
            target=np.inf,
            pace=self._pace,
            cost_in=-self._penalty,
            fixed_cost=self._penalty * self.energy,
            waiting=(self.delay_cost, self.arrival),
            stay=self._stay(),
            shares=self._edge_shares(),
        )

    def costs(self, power: Floats) -> Floats:
        waits = np.maximum(self.horizon.middles - self.arrival[:, None], 0.0)
        missing = np.maximum(self.energy - self._energy(power), 0.0)
        return self.delay_cost * self._energy(waits * power) + self._penalty * missing

    def own_rows(self) -> OwnRows:
        total = self.horizon.weights[None]
        return OwnRows(signed_rows(*self._row_groups(), total), staggered=True)

    def forbidden(self, power: Floats) -> Floats:
        return self._rule().forbidden(power)

    def choices(self) -> Ints:
        return super().choices() * (self.min_power > 0)

    def restricted(self, power: Floats, errors: Floats, which: Bools) -> Self:
        at = np.flatnonzero(which & (self.min_power > 0))
        some, power = self.take(at), power[at]
        wanted = np.where(some._needed < some.energy, some._energy(power), some.energy)
        on, least = some._rule().choose(power, wanted, some.energy, some.count, errors)
        return self._changed(
            max_power=replaced(self._spread(self.max_power), at, on * some.max_power),
            _least_power=replaced(self._spread(self._least_power), at, least),
            min_power=np.where(which, 0.0, self.min_power),
        )

    @property
    def _may_fall_short(self) -> Bools:
        return np.isfinite(self.shortfall_cost)

    @property
    def _penalty(self) -> Floats:
        """The $ for each kWh of `energy` that is not taken."""
        return np.where(self._may_fall_short, self.shortfall_cost, 0.0)

    @property
    def _needed(self) -> Floats:
        """The least kWh that each load must take."""
        return np.where(self._may_fall_short, 0.0, self.energy - self._optional)

    def _rule(self, which: slice = slice(None)) -> LeastPower:
        covered = self._covered(which)
        most = self._spread(self.max_power)[which] * covered
        least = np.minimum(self.min_power[which, None] * covered, most)
        return LeastPower(least, most, self._unfinished[which] == 0, self.horizon.steps)

    def _state(self, equations: Equations, shown: int) -> Stated:
        cells, each = self._cells(), Cells.all(len(self), 1)
        x = equations.flows(
            "x", cells, cells.of(self._least_power), self._limit(self.max_power, cells)
        )
        taken = cells.total(x * self._hours(cells, self.periods))
        equations.rows("service", each, self._needed, taken, self.energy, ("energy", ""))
        waits = np.maximum(self.horizon.middles[cells.periods] - cells.of(self.arrival), 0.0)
        waiting = cells.total(x * (waits * self._hours(cells, shown)))
        return Stated(
            cells.table(x), waiting * self.delay_cost + (self.energy - taken) * self._penalty
        )

    def define_choices(self, block: BlockData, i: int) -> None:
        if self.min_power[i]:
            self._rule(slice(i, i + 1)).define(block)

    def _prepare(self) -> None:
        super()._prepare()
        whole = self.departure - self.arrival
        inside = np.minimum(self.departure, self.horizon.hours) - np.maximum(self.arrival, 0.0)
        # A stay wholly outside keeps its energy, and so is reported as infeasible.
        share = np.divide(inside, whole, out=np.ones(len(self)), where=inside > 0)
        zeros = np.broadcast_to(0.0, len(self))
        self._set(energy=self.energy * share, _optional=zeros, _unfinished=zeros)
        evenly = self.energy / self._energy_at(self.max_power).clip(min=1e-300)
        self._set(
            _pace=np.where((self.arrival < 0) & (self.delay_cost == 0), evenly.clip(max=1.0), 1.0),
            _least_power=np.zeros((1, 1)),
        )
        weakest = np.where(self.max_power > 0, self.max_power, np.inf)
        too_weak = self.min_power > weakest.min(axis=1) * (1 + INPUT_ROUNDING)
        weakest = self._spread(weakest)
        self._refuse(
            too_weak,
            lambda i: (
                f"min_power {self.min_power[i]:g} kW is above max_power "
                f"{weakest[i].min():g} kW in period {weakest[i].argmin()}"
            ),
        )
        self._refuse(
            (self.min_power > 0) & np.isfinite(self.ramp),
            lambda _: "min_power cannot go with a ramp",
        )

    def _shortfall(self) -> Shortfall:
        most, energy = self._energy_at(self.max_power), self.energy
        short = energy > most * (1 + INPUT_ROUNDING) + self._timing_error(self.max_power)
        short &= ~self._may_fall_short
        short |= energy < -INPUT_ROUNDING  # which only a reading can be
        reachable = np.where(self._may_fall_short, energy, np.minimum(energy, most)).clip(min=0.0)
        self._set(energy=np.where(short, energy, reachable))

        def explain(i: int) -> str:
            if energy[i] < 0:
                return f"the energy that it still needs is {energy[i]:g} kWh, which is below 0"
            return (
                f"it needs an energy of {energy[i]:.6g} kWh, but at its max_power can take only "
                f"{most[i]:.6g} kWh inside the horizon between its arrival "
                f"({self.arrival[i]:.4g} h) and departure ({self.departure[i]:.4g} h)"
                + self._edge_note(i, "it owes the share of its energy that its time inside is")
            )

        return Shortfall(np.flatnonzero(short), explain, lambda: self._set(energy=reachable))

    def _look_ahead(self) -> tuple[Floats, ...]:
        """Return the kWh that `max_power` gives up to each period's end, if it varies in time."""
        timed = self.max_power.shape[1] > 1
        return ((self.max_power * self.horizon.steps).cumsum(axis=1),) if timed else ()

    def _reach(self, start: float, end: float) -> Floats:
        """Return the most kWh that each load can take between two moments."""
        return self._energy_at(self.max_power, start, end, *self._future)

    def _first(self, periods: int) -> Self:
        """A load must take now what it cannot take later, and may take more unless priced."""
        cut = float(self.horizon.edges[periods])
        now, later = self._reach(0.0, cut), self._reach(cut, np.inf)
        energy = np.where(self._may_fall_short, np.maximum(self.energy - later, 0.0), self.energy)
        needed = np.clip(self.energy - self._optional - later, 0.0, now)
        # With a least power, a load that cannot wait must finish now, or else never draw less.
        finishes = (
            (self.min_power > 0) & (needed > 0) & (now >= self.energy) & (self._unfinished == 0)
        )
        unfinished = np.maximum(self._unfinished, (later > 0) & ~(finishes & ~self._may_fall_short))
        optional = np.where(finishes | self._may_fall_short, 0.0, energy - needed)
        return self._window(0, periods, energy=energy, _optional=optional, _unfinished=unfinished)

    def _past(self, periods: int) -> Self:
        """Unlike a window, the past may have been the start of a longer one, with more freedom."""
        past, later = self._first(periods), self._reach(float(self.horizon.edges[periods]), np.inf)
        return past._changed(
            energy=self.energy, _optional=np.minimum(self._optional + later, self.energy)
        )

    def _after(self, past: Course) -> Self:
        before = self._cut(0, past.periods)
        cut, missing = before.horizon.hours, self.energy - before._energy(past.power)
        left = np.clip(missing, 0.0, self._reach(cut, np.inf))
        optional = np.clip(self._optional - (missing - left), 0.0, left)
        departure = self.departure - cut
        if not self.convex:  # a load that has drawn less than its least power is done
            rule = replace(before._rule(), finish=np.zeros(len(self), dtype=bool))
            done = (rule.forbidden(past.power) > AUDIT * self.min_power[:, None]).any(axis=1)
            departure = np.where(done, np.minimum(departure, 0.0), departure)
            left = np.where(done & ~self._may_fall_short, 0.0, left)
        rest = {"energy": left, "_optional": np.minimum(optional, left), "departure": departure}
        return self._window(past.periods, self.periods, **rest)

    def _reached(self, past: Course) -> Floats:
        before = self._cut(0, past.periods)
        return np.maximum(self.energy - before._energy(past.power), 0.0)

    def _measure(self, states: Floats) -> None:
        energy = np.where(np.isnan(states), self.energy, states)
        self._set(energy=energy, _optional=self._optional.clip(max=energy.clip(min=0.0)))
