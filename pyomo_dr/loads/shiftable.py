"""Demand that can be met somewhat later or sooner, as in a factory with a store of its product."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Floats, Ints, as_positive
from pyomo_dr.errors import InputError
from pyomo_dr.horizon import Horizon
from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.loads.array_loads import ArrayLoads
from pyomo_dr.loads.base import OwnRows
from pyomo_dr.loads.course import Course, Stated
from pyomo_dr.loads.infeasible import Shortfall
from pyomo_dr.loads.parameters import LIMIT, NONNEGATIVE, Argument
from pyomo_dr.lp.equations import Equations
from pyomo_dr.sweep.chain import Chain


class ShiftableLoads(ArrayLoads):
    """Loads with `0 <= x <= max_power` (kW) that take the energy of their `demand` (kW), in time.

    By each period's end a load has taken at least its demand up to `delay` hours earlier, and at
    most that up to `advance` hours later. It is even at the end, and every `balance_every` hours.
    Each kWh below `demand` costs `shift_cost`, in $.

    Left alone, a load follows its demand. Clipping raises `max_power` to the demand.
    """

    KIND = "shiftable"
    demand: Floats
    max_power: Floats
    delay: Floats
    advance: Floats
    shift_cost: Floats
    _least_lead: Floats  # the kWh by which a load may be ahead of its demand at each period's end
    _most_lead: Floats
    _lead: Floats  # at the start

    def __init__(
        self,
        horizon: Horizon,
        *,
        demand: ArrayLike,
        max_power: ArrayLike,
        delay: ArrayLike,
        advance: ArrayLike = 0.0,
        shift_cost: ArrayLike = 0.0,
        balance_every: float | None = None,
        count: ArrayLike = 1.0,
        ids: Any = None,
        on_infeasible: str = "raise",
    ) -> None:
        if balance_every is not None:
            balance_every = as_positive("ShiftableLoads: balance_every", balance_every)
        self.balance_every = balance_every
        arguments = {
            "demand": Argument(demand, NONNEGATIVE, timed=True),
            "max_power": Argument(max_power, NONNEGATIVE, timed=True),
            "delay": Argument(delay, LIMIT),
            "advance": Argument(advance, LIMIT),
            "shift_cost": Argument(shift_cost, NONNEGATIVE),
        }
        super().__init__(horizon, arguments, None, count, ids, on_infeasible)

    @property
    def priced(self) -> bool:
        return bool(self.shift_cost.any())

    def chain(self) -> Chain:
        # The first input is the power from the demand up, and the second what is held back below.
        due, usual = self._due(), np.minimum(self.demand, self.max_power)
        return Chain.build(
            len(self),
            self.horizon,
            low=usual,
            high=self.max_power,
            out=usual,
            gain_in=self._steps,
            initial=self._lead,
            floor=due + self._least_lead,
            ceiling=due + self._most_lead,
            target=due,
            cost_out=self.shift_cost,
            fixed_cost=self.costs(usual),
        )

    def costs(self, power: Floats) -> Floats:
        return self.shift_cost * self._energy(np.maximum(self.demand - power, 0.0))

    def own_rows(self) -> OwnRows:
        return OwnRows(super().own_rows().fixed, np.ones(1))

    def _due(self) -> Floats:
        """Return the kWh of demand up to each period's end."""
        return (self.demand * self.horizon.steps).cumsum(axis=1)

    def _state(self, equations: Equations, shown: int) -> Stated:
        cells = self._cells()
        demand, hours = cells.of(self.demand), self._hours(cells, self.periods)
        x = equations.flows("x", cells, 0.0, cells.of(self.max_power))
        lead = equations.variables(
            "lead", cells, cells.of(self._least_lead), cells.of(self._most_lead)
        )
        equations.equal(
            "balance", cells, lead, cells.before(lead, self._lead) + (x - demand) * hours
        )
        prices = cells.of(self.shift_cost) * self._hours(cells, shown)
        below = equations.outside("demand", cells, np.where(prices > 0, demand, -np.inf), x, np.inf)
        return Stated(x, cells.total(below * prices))

    def _prepare(self) -> None:
        edges, due = self.horizon.edges, self._spread(self._due())
        least, most = np.empty(due.shape), np.empty(due.shape)
        for i, own in enumerate(due):
            moments = edges[1:] + np.array([[-self.delay[i]], [self.advance[i]]])
            least[i], most[i] = np.interp(moments, edges, np.append(0.0, own)) - own
        least[:, self._even_periods()] = most[:, self._even_periods()] = 0.0
        self._set(_least_lead=least, _most_lead=most, _lead=np.zeros(len(self)))

    def _even_periods(self) -> Ints:
        """Return the periods at whose end the loads must have taken just their demand."""
        horizon, every = self.horizon, self.balance_every or self.horizon.hours
        moments = np.append(np.arange(every, horizon.hours, every), horizon.hours)
        places = horizon.in_periods(moments)
        for moment in moments[np.abs(places - places.round()) > 1e-6]:
            raise InputError(
                f"ShiftableLoads: balance_every={every:g} falls inside a period, at {moment:g} h"
            )
        return places.round().astype(np.int64) - 1

    def _shortfall(self) -> Shortfall:
        catch_up = self._spread((self.max_power - self.demand) * self.horizon.steps)
        lead, behind = self._lead, np.empty(catch_up.shape)
        for t in range(self.periods):
            lead = np.minimum(lead + catch_up[:, t], self._most_lead[:, t])
            behind[:, t] = self._least_lead[:, t] - lead
        late = behind > INPUT_ROUNDING * self._due().clip(min=1.0)

        def explain(i: int) -> str:
            t = int(late[i].argmax())
            return f"its max_power leaves it {behind[i, t]:.4g} kWh too far behind in period {t}"

        def clip() -> None:
            needed = np.where(late.any(axis=1, keepdims=True), self.demand, 0.0)
            self._set(max_power=np.maximum(self.max_power, needed))

        if not late.any() and (behind > 0).any():  # by no more than rounding
            self._set(_least_lead=self._least_lead - behind.clip(min=0.0))
        return Shortfall(np.flatnonzero(late.any(axis=1)), explain, clip)

    def _look_ahead(self) -> tuple[Floats, ...]:
        """Return the range of leads at each period's end from which the rest is feasible."""
        steps, least, most = self.horizon.steps, self._least_lead.copy(), self._most_lead.copy()
        gain, loss = (self._spread(a * steps) for a in (self.max_power - self.demand, self.demand))
        for t in range(self.periods - 1, 0, -1):
            least[:, t - 1] = np.maximum(least[:, t - 1], least[:, t] - gain[:, t])
            most[:, t - 1] = np.minimum(most[:, t - 1], most[:, t] + loss[:, t])
        return least, np.maximum(least, most)

    def _first(self, periods: int) -> Self:
        least, most = (ends[:, :periods] for ends in self._future)
        return self._window(0, periods, _least_lead=least, _most_lead=most)

    def _after(self, past: Course) -> Self:
        before = self._first(past.periods)
        lead = self._lead + before._energy(past.power - before.demand)
        lead = lead.clip(before._least_lead[:, -1], before._most_lead[:, -1])
        return self._window(past.periods, self.periods, _lead=lead)
