"""The loads as equations, from which come both their LP and their Pyomo block."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.horizon import Horizon
from pyomo_dr.loads.course import Formulation, States
from pyomo_dr.loads.dynamics.data import LOWER, UPPER, Dynamics, Gives, Limit, Row, State, tightest
from pyomo_dr.loads.dynamics.simulation import opposed_inputs, waste_states
from pyomo_dr.loads.slack import Slack
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Cells, Linear

METER = "meter"  # the row in which the power of the loads behind it counts
# A kWh away from a target counts for this share more in the last period than in the first. A load
# that must miss its target then does so as early as it can, which makes its baseline unique.
LATENESS = 0.01


class Formulator:
    """Turns a `Dynamics` into equations, with variables only inside each load's stay.

    The constructor adds everything. `flows` then has the inputs' expressions by name, and `now` and
    `before` have the states at each cell's end and start. A tally has no variables: one row holds
    its sum. For a site, `behind` is the power of the loads behind its meter.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        equations: Equations,
        slack: Slack | None = None,
        behind: Linear | None = None,
    ) -> None:
        self.dynamics, self.equations, self._slack = dynamics, equations, slack
        self.cells = cells = dynamics.stay.cells()
        self._presence = dynamics.stay.presence(cells)
        self._shown = dynamics.horizon.periods - dynamics.tail
        self._shows = cells.periods < self._shown
        self.hours = dynamics.horizon.steps[cells.periods]
        self._cost = Linear.of(dynamics.by_load(dynamics.fixed_cost))
        self.flows: dict[str, Linear] = {}
        self.now: dict[str, Linear] = {}
        self.before: dict[str, Linear] = {}
        self._changes: dict[str, Linear] = {}
        self._add_inputs(float(dynamics.horizon.edges[self._shown]))
        for state in dynamics.live_states:
            self._add_variables(state)
        for state in dynamics.live_states:
            self._add_balance(state)
        for row in dynamics.live_rows:
            self._add_row(row, behind if row.name == METER else None)

    def result(self) -> Formulation:
        """Return the expressions for the loads' power and cost, and a way to read their states."""
        shares = (self.flows[flow.name] * flow.share for flow in self.dynamics.inputs if flow.share)
        power = self.cells.table(sum(shares, self._zeros()))
        return Formulation(power, self._cost, self._states, tail=self.dynamics.tail)

    def _add_inputs(self, end: float) -> None:
        """Add the inputs and their costs. Delay counts up to the hour `end` at most."""
        cells, stay = self.cells, self.dynamics.stay
        waits = np.minimum(stay.horizon.middles[cells.periods], end) - cells.of(stay.arrival)
        for flow in self.dynamics.inputs:
            least, most = map(cells.of, self._firm(flow, at_end=False))
            least = np.maximum(least, cells.of(flow.least))
            most = np.minimum(most, cells.of(flow.most) * self._presence)
            self.flows[flow.name] = x = self.equations.flows(flow.name, cells, least, most)
            self._add_loose(flow, "kW", cells, x, at_end=False)
            if flow.cost.any():
                above = x - cells.of(flow.free_at) * self._presence
                self._pay(cells, above * (cells.of(flow.cost) * self.hours * self._shows))
            if flow.delay_cost.any():
                self._pay(cells, x * (cells.of(flow.delay_cost) * waits.clip(min=0.0) * self.hours))

    def _add_variables(self, state: State) -> None:
        """Add a state's variables, and note its expressions at each cell's start and end."""
        if state.is_tally:
            return
        cells, start = self.cells, self.dynamics.by_load(state.initial)
        if state.decay:
            least, most = map(cells.of, self._firm(state, at_end=False))
            now = self.equations.variables(state.name, cells, least, most)
        else:
            now = self._drive(state)
            self._add_firm(state, state.name, cells, now, at_end=False)
        before = cells.before(now, np.nan_to_num(start))
        if state.cyclic:
            wraps = cells.first & cells.of(np.isnan(start))
            before = before + cells.before(now, None) * wraps
        self.now[state.name], self.before[state.name] = now, before

    def _add_balance(self, state: State) -> None:
        """Add a state's equation, its other limits, and its costs."""
        cells, name, is_main = self.cells, state.name, state is self.dynamics.main
        if state.is_tally:
            change = self._drive(state)
        else:
            change = self.now[name] - self.before[name]
            self._add_loose(state, state.unit, cells, self.now[name], at_end=False)
        if state.decay and not state.is_tally:
            kept = (self.before[other] * cells.of(share) for other, share in state.decay.items())
            title = "balance" if is_main else f"{name}_balance"
            self.equations.equal(title, cells, self.now[name], sum(kept, self._drive(state)))
        self._changes[name] = change
        if state.worth.any():
            self._pay(cells, change * (-cells.of(state.worth) * self._shows))
        stay, start = self.dynamics.stay, self.dynamics.by_load(state.initial)
        ends = Cells((len(stay), 1), np.arange(len(stay)), np.maximum(stay.stop - 1, 0))
        known = (stay.stop > stay.first) | ~np.isnan(start)
        end = (self._start(state) + cells.total(change)).where(known)
        self._add_firm(
            state, "service" if is_main else f"{name}_final", ends.where(known), end, True
        )
        self._add_loose(state, state.unit, ends.where(known), end, at_end=True)

    def _add_row(self, row: Row, behind: Linear | None) -> None:
        cells, presence = self.cells, self._presence if row.inputs else np.ones(len(self.cells))
        body = self._zeros() if behind is None else cells.pick(behind) * -1.0
        for factors, values in (row.before, self.before), (row.after, self.now):
            for name, factor in factors.items():
                body = body + values[name] * (cells.of(factor) * presence)
        for name, factor in row.inputs.items():
            body = body + self.flows[name] * cells.of(factor)
        holds = np.ones(len(cells), dtype=bool)
        for state in self.dynamics.states:
            if state.name in row.before and not state.cyclic:
                holds &= ~(cells.first & np.isnan(cells.of(state.initial)))
        cells, body, scale = cells.where(holds), body.where(holds), presence[holds]
        self._add_firm(row, row.name, cells, body, False, scale)
        self._add_loose(row, row.unit, cells, body, False, scale)

    def _firm(self, part: Any, at_end: bool) -> tuple[Floats, Floats]:
        """Return the range that an input, a state or a row must keep, despite any slack."""
        return tightest(
            [x for x in part.limits if x.at_end == at_end and not self._is_free(part, x)]
        )

    def _add_firm(
        self, part: Any, name: str, cells: Cells, body: Linear, at_end: bool, scale: Any = 1.0
    ) -> None:
        """Add rows that keep `body` within the limits of `part` that cannot be missed."""
        least, most = (cells.of(side) * scale for side in self._firm(part, at_end))
        self.equations.rows(name, _by_load(cells) if at_end else cells, least, body, most)

    def _add_loose(
        self, part: Any, unit: str, cells: Cells, body: Linear, at_end: bool, scale: Any = 1.0
    ) -> None:
        """Add the limits of `part` that `body` may pass: at their cost, or by a slack."""
        for limit in (x for x in part.limits if x.at_end == at_end):
            name = "band" if isinstance(part, State) and not at_end else limit.argument
            name = f"{'below' if limit.way == LOWER else 'above'}_{name}"
            if limit.price.any():
                self._add_soft(name, part, limit, cells, body, scale)
            if self._slack and self._is_free(part, limit):
                value = cells.of(limit.hard) * scale
                beyond = self._slack_of(limit, unit, cells, np.isfinite(value), np.inf)
                self.equations.rows(
                    name, cells, -np.inf, body * limit.way - beyond, limit.way * value
                )

    def _add_soft(
        self, name: str, part: Any, limit: Limit, cells: Cells, body: Linear, scale: Any
    ) -> None:
        """Charge for passing a limit. A load that can only be beyond it needs no variable."""
        value, indexed = cells.of(limit.soft) * scale, _by_load(cells) if limit.at_end else cells
        opposite = cells.of(self._firm(part, limit.at_end)[limit.way == LOWER]) * scale
        always = limit.way * opposite >= limit.way * value
        beyond = self.equations.variables(name, indexed, 0.0, np.inf, np.isfinite(value) & ~always)
        side = np.where(always, np.inf, limit.way * value)
        self.equations.rows(f"{name}_limit", indexed, -np.inf, body * limit.way - beyond, side)
        beyond = beyond + (body - np.where(always, value, 0.0)) * (limit.way * always)
        price, horizon = cells.of(limit.price), self.dynamics.horizon
        if not limit.at_end:
            price = price * horizon.steps[cells.periods] * (cells.periods < self._shown)
        self._pay(cells, beyond * price)

    def _slack_of(self, limit: Limit, unit: str, cells: Cells, wanted: Any, most: Any) -> Linear:
        """Add and return variables for how far a limit is missed, in the cells that are `wanted`.

        A limit whose argument does not vary in time gets one variable a load, for all periods.
        """
        assert self._slack is not None
        if limit.steady and not limit.at_end and not self._slack.follow:
            loads = Cells.all(len(self.dynamics), 1)
            moves = self.equations.variables("slack", loads, 0.0, np.inf)
            columns, per = moves.columns[cells.loads], np.abs(cells.of(limit.per)) * wanted
            beyond = Linear(np.zeros(len(cells)), np.arange(len(cells)), columns, per)
        else:
            beyond = self.equations.variables("slack", cells, 0.0, most, wanted)
        self._slack.add(limit, unit, cells, beyond)
        return beyond

    def _drive(self, state: State) -> Linear:
        """Return what each cell's inputs and inflow add to a state. Slack may shrink a drain."""
        cells, inflow = self.cells, self.cells.of(state.inflow)
        drive = sum(
            (self.flows[n] * cells.of(g) for n, g in state.gains.items()), Linear.of(inflow)
        )
        if state.drain and self._slack and not self._slack.follow:
            for way in LOWER, UPPER:
                limit, most = drain_limit(self.dynamics, state, way), (way * inflow).clip(min=0.0)
                drive = drive - self._slack_of(limit, state.unit, cells, most > 0, most) * way
        return drive

    def _is_free(self, part: Any, limit: Limit) -> bool:
        return self._slack is not None and self._slack.frees(part, limit)

    def _pay(self, cells: Cells, dollars: Linear) -> None:
        self._cost = self._cost + cells.total(dollars)

    def _zeros(self) -> Linear:
        return Linear.of(np.zeros(len(self.cells)))

    def _start(self, state: State) -> Linear:
        """Return each load's state on arrival. One that is unknown and no cycle's counts as 0."""
        start = Linear.of(np.nan_to_num(self.dynamics.by_load(state.initial)))
        if not state.cyclic:
            return start
        wraps = self.cells.last & np.isnan(self.cells.of(state.initial))
        return start + self.cells.total(self.now[state.name] * wraps)

    def _states(self, values: Floats) -> States:
        flows = {name: self.cells.array(x.value(values)) for name, x in self.flows.items()}
        found = flows | (
            waste_states(self.dynamics, flows) if opposed_inputs(self.dynamics) else {}
        )
        for state in self.dynamics.states:
            start = self._start(state).value(values)
            changes = self._changes.get(state.name, self._zeros()).value(values)
            path = start[:, None] + self.cells.array(changes).cumsum(axis=1)
            found[state.key] = state.within_physics(path)
            if state.cyclic:
                found[state.start_key] = start
        return found


def distance(
    equations: Equations, horizon: Horizon, table: Linear, target: Floats, tail: int = 0
) -> Linear:
    """Return expressions whose least sum is the distance in kWh from some power to a target.

    `table` has each load's expression for each period, and `target` is (loads or 1, periods or 1).
    The last `tail` periods do not count.
    """
    varies = np.zeros(len(table), dtype=bool)
    varies[table.entries] = True
    varies.reshape(-1, horizon.periods)[:, horizon.periods - tail :] = False
    cells = Cells.all(len(table) // horizon.periods, horizon.periods).where(varies)
    aim, periods = cells.of(target), cells.periods
    weights = horizon.steps[periods] * (1 + LATENESS * periods / horizon.periods)
    return equations.outside("target", cells, aim, table.where(varies), aim) * weights


def drain_limit(dynamics: Dynamics, state: State, way: int) -> Limit:
    """Return a limit that stands for a state's drain, so that clipping can shrink the drain.

    It is missed where the drain would take the state past its lower or upper end, as `way` says.
    """
    firm = [x for x in state.limits if x.way == way and x.gives == Gives.NEVER and not x.at_end]
    limit = firm[0] if firm else Limit(way, way * np.inf).mapped(np.atleast_2d)
    return replace(limit, argument=state.drain, gives=Gives.DRAIN, per=dynamics.hours, steady=False)


def _by_load(cells: Cells) -> Cells:
    """Return one cell a load, indexed as a table with one column."""
    return Cells(cells.shape, cells.loads, np.zeros(len(cells), dtype=np.int64))
