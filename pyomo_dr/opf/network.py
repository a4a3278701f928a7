"""A grid, held as MATPOWER's tables."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats, as_finite, as_floats, as_list, as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning, check_type, listing
from pyomo_dr.opf.costs import Cost, read_cost
from pyomo_dr.opf.pandapower_case import pandapower_case

# Columns, counted from 0, under MATPOWER's names
BUS_I, BUS_TYPE, PD, QD, GS, BS, VA, VMAX, VMIN = 0, 1, 2, 3, 4, 5, 8, 11, 12
GEN_BUS, QG, VG, GEN_STATUS, PMAX, PMIN = 0, 2, 5, 7, 8, 9
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A = 0, 1, 2, 3, 4, 5
TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = 8, 9, 10, 11, 12
DC_STATUS, DC_PMIN, DC_PMAX, LOSS0, LOSS1 = 2, 9, 10, 15, 16
REGULATED, REFERENCE, ISOLATED = 2, 3, 4  # bus types

_FINITE = {
    "bus": {"BUS_I": BUS_I, "BUS_TYPE": BUS_TYPE, "PD": PD, "GS": GS},
    "gen": {"GEN_BUS": GEN_BUS, "GEN_STATUS": GEN_STATUS},
    "branch": {"F_BUS": F_BUS, "T_BUS": T_BUS, "BR_R": BR_R, "BR_X": BR_X, "TAP": TAP}
    | {"SHIFT": SHIFT, "BR_STATUS": BR_STATUS},
    "dcline": {
        "F_BUS": F_BUS,
        "T_BUS": T_BUS,
        "BR_STATUS": DC_STATUS,
        "LOSS0": LOSS0,
        "LOSS1": LOSS1,
    },
}
_LIMITS = {  # may be infinite
    "bus": {},
    "gen": {"PMAX": PMAX, "PMIN": PMIN},
    "branch": {"RATE_A": RATE_A, "ANGMIN": ANGMIN, "ANGMAX": ANGMAX},
    "dcline": {"PMIN": DC_PMIN, "PMAX": DC_PMAX},
}
_WIDTH = {"bus": GS + 1, "gen": PMIN + 1, "branch": BR_STATUS + 1, "dcline": LOSS1 + 1}
# Extensions that would change a dispatch: user constraints and costs, reserves, interface and soft
# limits, meshed DC grids, and the switches and storage of PowerModels.jl.
_UNMODELLED = {"A", "N", "H", "reserves", "if", "softlims", "dcbus", "busdc", "switch", "storage"}
_ENDS = {"gen": [GEN_BUS], "branch": [F_BUS, T_BUS], "dcline": [F_BUS, T_BUS]}


def _none() -> Floats:
    return np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Network:
    """A grid, as MATPOWER's tables: in MW, degrees, and impedances per unit of `base_mva`.

    It usually comes from `read_matpower`, `from_case` or `from_pandapower`. Buses go by their
    number; generators, branches and DC lines go by their row, counted from 1. The arrays are
    read-only, so change a copy and pass it to `dataclasses.replace`.

    Parameters
    ----------
    base_mva : float
        The base of the per-unit values, in MVA.
    bus, gen, branch : arrays
        MATPOWER's tables of those names.
    gencost, dcline, dclinecost : arrays, optional
        MATPOWER's tables of those names. A DC-OPF needs `gencost`.
    gen_names, branch_names : sequences of str, optional
        What the grid's owner calls each generator and each branch.
    branch_g : array of shape (branches,), optional
        Each branch's conductance to the ground, such as a transformer's iron losses, per unit. Only
        a feeder uses it.

    Raises
    ------
    InputError
        If a table is too narrow, holds a value that is no number, or names an unknown bus.

    Examples
    --------
    >>> from dataclasses import replace
    >>> grid = dr.examples.pjm5()
    >>> bus = grid.bus.copy()
    >>> bus[:, 2] *= 0.9  # MATPOWER's column Pd
    >>> replace(grid, bus=bus)
    <Network: 5 buses, 5 generators, 6 branches, 900 MW of load>
    """

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats = field(default_factory=_none)
    dcline: Floats = field(default_factory=_none)
    dclinecost: Floats = field(default_factory=_none)
    gen_names: tuple[str, ...] = ()
    branch_names: tuple[str, ...] = ()
    branch_g: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        object.__setattr__(self, "base_mva", as_positive("baseMVA", self.base_mva))
        for name in ("bus", "gen", "branch", "gencost", "dcline", "dclinecost"):
            table = as_floats(name, getattr(self, name))
            if table.size == 0:
                table = np.empty((0, _WIDTH.get(name, 0)))
            if table.ndim != 2 or table.shape[1] < _WIDTH.get(name, 0):
                raise InputError(
                    f"{name} must be a table of at least {_WIDTH.get(name, 5)} columns; "
                    f"got shape {table.shape}"
                )
            object.__setattr__(self, name, table)
        for name in "gen_names", "branch_names":
            object.__setattr__(self, name, tuple(as_list(name, getattr(self, name))))
        object.__setattr__(self, "branch_g", as_finite("branch_g", self.branch_g).ravel())
        for name in "branch_names", "branch_g":
            if (count := len(getattr(self, name))) not in (0, len(self.branch)):
                raise InputError(f"{name} has {count} entries for {len(self.branch)} branches")
        for name in _WIDTH:
            self._check_numbers(name)
        self._check_buses()
        for name, units in (("gencost", self.gen), ("dclinecost", self.dcline)):
            if 0 < len(getattr(self, name)) < len(units):
                raise InputError(
                    f"{name} has {len(getattr(self, name))} rows for {len(units)} units"
                )

    def __repr__(self) -> str:
        return (
            f"<Network: {len(self.bus):,} buses, {len(self.gen):,} generators, "
            f"{len(self.branch):,} branches, {self.bus[:, PD].sum():,.6g} MW of load>"
        )

    @classmethod
    def from_case(cls, case: Mapping[str, Any]) -> Network:
        """Return the grid of a PYPOWER case.

        Parameters
        ----------
        case : dict
            The case, with at least "baseMVA", "bus", "gen" and "branch".

        Returns
        -------
        Network
            Its tables.

        Raises
        ------
        InputError
            If a table is missing or unusable.

        Warns
        -----
        PyomoDRWarning
            If the case has an extension that would change a dispatch, such as interface limits.
        """
        check_type("case", case, Mapping, "a PYPOWER case dict")
        if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in case]:
            raise InputError(f"the case lacks {listing(missing)}")
        optional = {table.name: case[table.name] for table in fields(cls)[4:] if table.name in case}
        given = {str(name).split(".")[0] for name, value in case.items() if not _is_empty(value)}
        if unused := sorted(_UNMODELLED & given):
            message = f"the DC-OPF does not model the case's extension {listing(unused)}"
            warnings.warn(message, PyomoDRWarning, stacklevel=2)
        return cls(case["baseMVA"], case["bus"], case["gen"], case["branch"], **optional)

    @classmethod
    def from_pandapower(cls, net: Any, max_loading_percent: float | None = None) -> Network:
        """Convert a pandapower net, which is left as it is.

        Buses keep the net's indices. Generators and branches are numbered in the order of
        pandapower's own conversion, and static generators and stores with a fixed power follow.
        `gen_names` and `branch_names` tell which is which.

        Parameters
        ----------
        net : pandapowerNet
            The net.
        max_loading_percent : float, optional
            The limit for the lines and transformers that have none. Without it they stay unlimited,
            as in pandapower's own OPF, and a warning names them.

        Returns
        -------
        Network
            The grid.

        Raises
        ------
        InputError
            If the net has elements that cannot be converted, such as DC lines.

        Warns
        -----
        PyomoDRWarning
            For each sort of element in service that is left out.
        """
        return cls.from_case(pandapower_case(net, max_loading_percent))

    def live_buses(self) -> dict[int, Floats]:
        """Return the rows of the buses that are not marked isolated, by number."""
        return {int(row[BUS_I]): row for row in self.bus if row[BUS_TYPE] != ISOLATED}

    def in_service(self, name: str) -> dict[int, Floats]:
        """Return the rows of "gen", "branch" or "dcline" that are on, and on no isolated bus."""
        table = getattr(self, name)
        status = table[:, {"gen": GEN_STATUS, "branch": BR_STATUS, "dcline": DC_STATUS}[name]]
        isolated = self.bus[self.bus[:, BUS_TYPE] == ISOLATED, BUS_I]
        live = (status > 0) & ~np.isin(table[:, _ENDS[name]], isolated).any(axis=1)
        return {int(i) + 1: table[i] for i in np.flatnonzero(live)}

    def ratings(self, branches: list[int]) -> Floats:
        """Return the ratings of some branches in MVA, with `inf` for no limit."""
        given = self.branch[np.array(branches, dtype=np.int64) - 1, RATE_A]
        return np.where(given > 0, given, np.inf)

    def branch_label(self, number: int) -> Any:
        """Return a branch's name, or its number if the grid has no names."""
        return self.branch_names[number - 1] if self.branch_names else number

    def describe_branch(self, number: int) -> str:
        """Return a branch's label and its buses, for a message."""
        start, end = self.branch[number - 1, [F_BUS, T_BUS]]
        label = self.branch_label(number) if self.branch_names else f"branch {number}"
        return f"{label} (bus {start:.0f} to {end:.0f})"

    def branch_number(self, argument: str, given: Any) -> int:
        """Return the number of a branch in service, which an argument gives by number or name."""
        number = given
        if isinstance(given, str) and given in self.branch_names:
            number = self.branch_names.index(given) + 1
        if not isinstance(number, Real) or number not in range(1, len(self.branch) + 1):
            known = listing(self.branch_names) or f"1 to {len(self.branch)}"
            raise InputError(f"{argument}: unknown branch {given!r:.40}; the grid has {known}")
        if number not in self.in_service("branch"):
            raise InputError(f"{argument}: branch {given} is out of service")
        return int(float(number))

    def generator_cost(self, number: int) -> Cost:
        """Return a generator's cost. Rows past the generators', for reactive power, go unused."""
        if len(self.gencost) == 0:
            raise InputError("the grid has no gencost table, so there is nothing to optimise")
        return read_cost(f"generator {number}", self.gencost[number - 1])

    def _check_numbers(self, name: str) -> None:
        table = getattr(self, name)
        for label, column in (_FINITE[name] | _LIMITS[name]).items():
            if column < table.shape[1]:
                values = table[:, column]
                bad = np.isnan(values) if label in _LIMITS[name] else ~(np.abs(values) < 1e15)
                _refuse(name, bad, f"{label} must be a number", values)

    def _check_buses(self) -> None:
        numbers, kinds = self.bus[:, BUS_I], self.bus[:, BUS_TYPE]
        if len(numbers) == 0:
            raise InputError("the bus table is empty")
        _refuse("bus", numbers != numbers.round(), "BUS_I must be a whole number", numbers)
        _refuse("bus", ~np.isin(kinds, (1, 2, 3, 4)), "BUS_TYPE must be 1, 2, 3 or 4", kinds)
        repeated = np.ones(len(numbers), dtype=bool)
        repeated[np.unique(numbers, return_index=True)[1]] = False
        _refuse("bus", repeated, "an earlier row has this number", numbers)
        for name, columns in _ENDS.items():
            for ends in getattr(self, name)[:, columns].T:
                _refuse(name, ~np.isin(ends, numbers), "unknown bus", ends)
        rates = self.branch[:, RATE_A]
        _refuse("branch", rates < 0, "RATE_A must not be negative", rates)


def _is_empty(value: Any) -> bool:
    if hasattr(value, "shape"):
        return 0 in value.shape
    return value is None or (isinstance(value, list | tuple | dict) and not value)


def _refuse(table: str, bad: Bools, cause: str, values: Floats) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise InputError(f"{table} row {row + 1}: {cause}; got {values[row]:.10g}")
