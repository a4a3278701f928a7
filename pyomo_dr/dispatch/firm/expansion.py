"""Restating a host so that it has no firm fleet, only rows and ordinary fleets."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, placed, sparse, sparse_row_sizes, widened
from pyomo_dr.dispatch.activity import Activity
from pyomo_dr.dispatch.firm.shift import Shift
from pyomo_dr.dispatch.host import Host, Port
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.lp.program import Program


@dataclass(frozen=True)
class Place:
    """Where a shift is in the new host, whose `rows` are the shift's own times `factors`.

    `ties` has the name of each tied scenario's port, by the scenario's number.
    """

    shift: Shift
    port: Port  # the one that it is a part of, and whose units it has
    columns: Ints
    rows: Ints
    factors: Floats
    ties: dict[int, str]
    kept: Bools  # the shift's, when the host was made

    def value(self, values: Floats) -> Floats:
        """Return the shift in a solution: its kW, and then its $."""
        value = np.zeros(self.shift.scenarios.periods + 1)
        value[: len(self.columns)] = values[self.columns] * self.port.units
        return value


class Expansion:
    """A new `host`, which begins with the old one's columns and rows.

    For each port that has some `shifts`, it has the rows

        the port's power = its certain loads' power + the sum of (mean + shift),    in `sums`
        shift = a tied scenario's power - its baseline,
        rows @ shift <= what the kept scenarios reach,

    where a cost has >= for =. The certain loads keep the port's name. If `relaxed`, no scenario is
    tied, and the sides are those that any choice of scenarios must keep.
    """

    def __init__(self, host: Host, shifts: dict[str, list[Shift]], relaxed: bool = False) -> None:
        self._relaxed, self._width = relaxed, len(host.costs)
        self._height = len(host.program.row_lower)
        self._limits: list[Floats] = []  # each new column is within plus or minus its limit
        self._rows: list[tuple[sparse.csr_array, Floats, Floats]] = []
        self._ports = [port for port in host.ports if port.name not in shifts]
        self.places: list[Place] = []
        self.sums: dict[str, Ints] = {}
        self.owners: dict[str, str] = {}  # the old port's name, by that of a scenario's
        for port in host.ports:
            if port.name in shifts:
                self._expand(port, shifts[port.name])
        self.host = self._extended(host)

    def _expand(self, port: Port, shifts: list[Shift]) -> None:
        places = [self._place(port, shift) for shift in shifts]
        parts = [place.columns for place in places]
        if certain := [m for m in port.fleet.members if m not in port.fleet.uncertain]:
            parts.append(self._add_port(port, port.name, port.fleet.of(certain)))
        mean = np.sum([shift.scenarios.mean for shift in shifts], axis=0)
        self.sums[port.name] = self._equate(port, port.coordinates, parts, mean)
        self.places += places

    def _place(self, port: Port, shift: Shift) -> Place:
        scenarios, columns = shift.scenarios, self._add_columns(port, shift.priced)
        rows = shift.rows[:, : len(columns)] @ sparse.diags_array(port.units)
        factors = 1 / sparse_row_sizes(rows)
        sides = factors * (scenarios.common(shift.reach) if self._relaxed else shift.sides())
        numbers = self._add_rows(sparse.diags_array(factors) @ rows, columns, sides - np.inf, sides)
        ties = {}
        for s in np.flatnonzero(shift.tied & shift.kept & (not self._relaxed)).tolist():
            name = f"{port.name} (scenario {scenarios.names[s]})"
            while name in self.owners:  # two firm fleets in one port may name scenarios alike
                name += "'"
            own = self._add_port(port, name, scenarios.fleets[s])
            self._equate(port, columns, [own], -scenarios.baselines[s])
            ties[s], self.owners[name] = name, port.name
        return Place(shift, port, columns, numbers, factors, ties, shift.kept.copy())

    def _add_port(self, like: Port, name: str, fleet: Fleet) -> Ints:
        priced = fleet.priced and like.cost_column is not None
        columns = self._add_columns(like, priced)
        power, cost = columns[: fleet.periods], int(columns[-1]) if priced else None
        self._ports.append(Port(name, fleet, power, like.kilowatts, None, cost, like.dollars))
        return columns

    def _add_columns(self, like: Port, priced: bool) -> Ints:
        """Add free columns like those of a port. That of a cost is held at 0 unless `priced`."""
        limits = np.full(len(like.coordinates), np.inf)
        limits[len(like.columns) :] = np.inf if priced else 0.0
        self._limits.append(limits)
        self._width += len(limits)
        return np.arange(self._width - len(limits), self._width)

    def _equate(self, port: Port, whole: Ints, parts: list[Ints], constant: Floats) -> Ints:
        """Add the rows `whole = sum(parts) + constant`, in which the cost may also be more."""
        unit = sparse.eye_array(len(whole))
        rows = sparse.hstack([unit, *[-unit] * len(parts)])
        lower = constant[: len(whole)] / port.units
        upper = np.where(np.arange(len(whole)) < len(port.columns), lower, np.inf)
        return self._add_rows(rows, np.concatenate([whole, *parts]), lower, upper)

    def _add_rows(
        self, rows: sparse.csr_array, columns: Ints, lower: Floats, upper: Floats
    ) -> Ints:
        self._rows.append((placed(rows, columns, self._width), lower, upper))
        self._height += len(lower)
        return np.arange(self._height - len(lower), self._height)

    def _extended(self, host: Host) -> Host:
        matrices, lower, upper = zip(*self._rows, strict=True)
        matrix = sparse.vstack([widened(rows, self._width) for rows in matrices], format="csr")
        limits = np.concatenate(self._limits)
        wider = host.extended(
            Program(matrix, np.concatenate(lower), np.concatenate(upper), -limits, limits)
        )
        # Among equal optima, a shift is to be small.
        power = np.concatenate([p.columns[: len(p.port.columns)] for p in self.places])
        picks = sparse.eye_array(self._width, format="csr")[power]
        activity = Activity(picks, np.zeros(len(power)), np.ones(len(power)))
        return replace(wider, ports=self._ports, activity=activity.plus(wider.activity))
