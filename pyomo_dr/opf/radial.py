"""A radial grid as its branch-flow model sees it: sources, branches and limits on voltage."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats, as_finite, check_entries, sparse
from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.lazy import Key, Rows
from pyomo_dr.modeling.lazy import ModelRule
from pyomo_dr.opf import network as mp
from pyomo_dr.opf.islands import islands
from pyomo_dr.opf.network import Network

COLLAPSE, NO_LIMIT = 0.5, 2.0  # per unit: the limits on voltage where a bus states none


def sources(grid: Network) -> dict[int, int]:
    """Return the generator that supplies each island, by its bus. Refuse a grid with a loop."""
    _refuse_loops(grid)
    buses, found = grid.live_buses(), {}
    at_bus = {int(row[mp.GEN_BUS]): g for g, row in reversed(grid.in_service("gen").items())}
    for island in islands(grid):
        held = [b for b in island if buses[b][mp.BUS_TYPE] == mp.REFERENCE and b in at_bus]
        if len(held) > 1:
            raise InputError(
                f"build_feeder needs one source, but bus {listing(held)} each have one"
            )
        if not held:
            raise InputError(
                f"bus {listing(island)} has no source: a reference bus with a generator in service"
            )
        found[held[0]] = at_bus[held[0]]
    return found


def _refuse_loops(grid: Network) -> None:
    joined = {bus: bus for bus in grid.live_buses()}  # leads to one bus for all that are connected

    def root(bus: int) -> int:
        while joined[bus] != bus:
            joined[bus] = bus = joined[joined[bus]]
        return bus

    for line, row in grid.in_service("branch").items():
        start, end = root(int(row[mp.F_BUS])), root(int(row[mp.T_BUS]))
        if start == end:
            raise InputError(
                f"build_feeder needs a radial grid, but {grid.describe_branch(line)} closes a "
                "loop; open it, or use build_dcopf"
            )
        joined[start] = end


def voltage_limits(grid: Network, given: Any, held: Mapping[int, int]) -> dict[int, Floats]:
    """Return each bus's least and most voltage in per unit. A source holds its own set point."""
    if given is not None:
        pair = as_finite("voltage", given)
        if pair.shape != (2,) or not 0 < pair[0] <= pair[1] <= NO_LIMIT:
            raise InputError(
                f"voltage must be a pair in per unit, as (0.95, 1.05); got {given!r:.40}"
            )
        limits = dict.fromkeys(grid.live_buses(), pair)
    else:
        limits = {}
        for bus, row in grid.live_buses().items():
            least, most = np.nan_to_num(row[[mp.VMIN, mp.VMAX]] if len(row) > mp.VMIN else [0, 0])
            limits[bus] = np.array([max(least, COLLAPSE), min(most or NO_LIMIT, NO_LIMIT)])
        if all(pair[0] == COLLAPSE for bus, pair in limits.items() if bus not in held):
            message = "the buses state no limits on voltage; pass voltage=(0.95, 1.05), for one"
            warnings.warn(message, PyomoDRWarning, stacklevel=4)
    for bus, g in held.items():
        if not (setpoint := grid.gen[g - 1, mp.VG]) > 0:
            raise InputError(f"generator {g}: the source's voltage VG is {setpoint:g} per unit")
        limits[bus] = np.full(2, setpoint)
    return limits


def depths(model: BlockData) -> dict[int, tuple[int | None, float]]:
    """Return each bus's neighbour towards the source, and its impedance from there, per unit."""
    neighbours = defaultdict(list)
    for row in model.grid.in_service("branch").values():
        start, end = int(row[mp.F_BUS]), int(row[mp.T_BUS])
        impedance = float(np.hypot(row[mp.BR_R], row[mp.BR_X]))
        neighbours[start].append((end, impedance))
        neighbours[end].append((start, impedance))
    found: dict[int, tuple[int | None, float]] = dict.fromkeys(model.sources, (None, 0.0))
    waiting = list(found)
    while waiting:
        for other, impedance in neighbours[bus := waiting.pop()]:
            if other not in found:
                found[other] = bus, found[bus][1] + impedance
                waiting.append(other)
    return found


class LosslessVoltage(ModelRule):
    """The rule that each squared voltage keeps its upper limit even without the drop from losses.

    That is safe, and leaves a model nothing to gain by inventing losses against a high voltage.
    """

    def __init__(self, model: BlockData) -> None:
        from scipy.sparse.linalg import splu

        self._buses = [bus for bus in model.buses if bus not in model.sources]
        lines, places = list(model.lines.values()), {b: i for i, b in enumerate(self._buses)}
        check_entries("buses times branches", len(lines) ** 2)
        starts, ends = np.zeros((2, len(lines), len(lines)))
        for i, line in enumerate(lines):
            for table, bus in (starts, line.start), (ends, line.end):
                table[i, places.get(bus, 0)] = bus in places
        r, x, taps = (np.array([[getattr(k, n)] for k in lines]) for n in ("r", "x", "tap"))
        # For each squared current: the share of its loss that each branch carries, and the drops.
        carried = splu(sparse.csc_array((ends - starts).T)).solve(np.ascontiguousarray(ends.T))
        drops = 2 * (r * carried * r.T + x * carried * x.T) - np.diag((r**2 + x**2)[:, 0])
        self._drops = splu(sparse.csc_array(ends - starts / taps**2)).solve(drops)
        self._most = np.array([model.squared_voltage[bus, 0].ub for bus in self._buses])
        self._periods = len(model.T)
        self.variables = [model.squared_voltage[bus, t] for bus in self._buses for t in model.T]
        self.variables += model.squared_current.values()

    def broken(self, x: Floats) -> Rows:
        """Return each period's worst row."""
        voltages, currents = x.reshape(2, -1, self._periods)
        excess = voltages + self._drops @ currents - self._most[:, None]
        periods = np.flatnonzero(excess.max(axis=0) > AUDIT)
        return self._rows(excess.argmax(axis=0)[periods], periods)

    def in_full(self) -> Mapping[Key, Any]:
        return self.relations(
            self._rows(*np.indices((len(self._buses), self._periods)).reshape(2, -1))
        )

    def _rows(self, buses: Any, periods: Any) -> Rows:
        count = len(self._buses)
        factors = sparse.hstack(
            [sparse.eye_array(count, format="csr"), sparse.csr_array(self._drops)]
        )
        picked = sparse.coo_array(sparse.csr_array(factors)[buses])
        entries = picked.data, (picked.row, picked.col * self._periods + periods[picked.row])
        matrix = sparse.csr_array(entries, shape=(len(buses), len(self.variables)))
        keys = [(self._buses[b], t) for b, t in zip(buses.tolist(), periods.tolist(), strict=True)]
        return Rows(keys, matrix, self._most[buses])
