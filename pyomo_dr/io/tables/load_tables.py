"""Reading tables with a row for each load."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dr.arrays import as_flag
from pyomo_dr.errors import InputError, check_choice, listing
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.io.tables.fields import IDS, field_of
from pyomo_dr.io.tables.stay_columns import DATES_AND_ZONES, DURATIONS, split_pairs
from pyomo_dr.io.tables.stays import StayReader
from pyomo_dr.io.tables.table import Table, naming
from pyomo_dr.io.tables.unused import in_a_load_table
from pyomo_dr.loads.array_loads import KINDS
from pyomo_dr.loads.parameters import REQUIRED, Parameter

_STAY = ("arrival", "departure")


def read_loads(
    source: Any,
    horizon: Horizon,
    *,
    kind: str,
    columns: Mapping[str, Any] | None = None,
    timezone: Any = None,
    dayfirst: bool | None = None,
    fold: int | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **arguments: Any,
) -> Any:
    """Read a table with a row for each load, whose columns are the arguments of one kind.

    An empty cell of an optional column takes the argument's default.

    Parameters
    ----------
    source : str, Path or DataFrame
        A CSV, Excel or JSON file, which may be gzipped, or a table.
    horizon : Horizon
        The periods.
    kind : str
        "deferrable", "storage", "thermostatic", "building", "power_limited", "shiftable",
        "curtailable" or "appliance".
    columns : dict, optional
        The header for each argument whose column is not recognised. None ignores a column.
    timezone, dayfirst, fold : optional
        How to read any arrivals and departures, as for `read_sessions`.
    decimal, separator, encoding : str, optional
        A text file's decimal mark, column separator and code page.
    sheet : str, optional
        The name of an Excel sheet.
    **arguments
        Further arguments of the kind, such as `ambient` or `profile`.

    Returns
    -------
    loads object
        Loads of that kind. Their `report` accounts for every row.

    Raises
    ------
    InputError
        If the source cannot be read or lacks a required column, or a load is infeasible.

    Warns
    -----
    PyomoDRWarning
        If rows are left out, or a column of numbers was not read.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": ["a", "b"], "energy (Wh)": [4000, 6000], "max_power": [4, 7]})
    >>> dr.read_loads(table, dr.Horizon(24), kind="deferrable").energy
    array([4., 6.])
    """
    check_horizon("read_loads", horizon)
    check_choice("kind", kind, sorted(KINDS))
    parameters: dict[str, Any] = {p.name: p for p in KINDS[kind].PARAMETERS if p.settable}
    if unknown := [name for name in arguments if name not in parameters]:
        raise InputError(
            f"{kind} loads take no {listing(unknown)}; they take {listing(parameters, 20)}"
        )
    needed = {name for name, p in parameters.items() if p.default is REQUIRED}
    if kind == "storage" and not as_flag("cyclic", arguments.get("cyclic")):
        needed.add("initial")
    if "profile" in needed - arguments.keys():
        raise InputError("a profile fits in no cell: pass profile=, for all the loads or by id")
    fields = {
        name: replace(field_of(p), required=name in needed - arguments.keys())
        for name, p in parameters.items()
        if isinstance(p, Parameter) and name != "profile"
    } | {"ids": IDS}
    chosen = split_pairs(columns)
    if "arrival" in fields:  # a battery's "duration" is no stay, so such a column must be named
        fields |= DATES_AND_ZONES | {
            key: DURATIONS[key] for key in DURATIONS if key in (chosen or ())
        }
    with naming(source):
        table = Table(
            source,
            fields,
            chosen,
            in_a_load_table(list(parameters)),
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            sheet=sheet,
        )
        if twice := [name for name in arguments if name in table.cells]:
            raise InputError(
                f"{twice[0]} is both a column and an argument; drop the argument, or ignore the "
                f"column with columns={{{twice[0]!r}: None}}"
            )
        values: dict[str, Any] = {}
        for name in (n for n in table.cells if n in parameters and n not in ("ids", *_STAY)):
            column = table.numbers(name, _for_an_empty_cell(parameters[name]))
            # One value a load, where a 1-D array would be one a period
            values[name] = column[:, None] if parameters[name].flat_is_time else column
        if any(name in table.cells for name in _STAY):
            stays = StayReader(table, horizon, timezone, dayfirst, fold).read()
            ends = {"arrival": stays.arrival, "departure": stays.arrival + stays.length}
            values |= {name: ends[name] for name in _STAY if name in table.cells}
            if DURATIONS.keys() & table.cells:
                values["departure"] = ends["departure"]
        if described := [cells for name, cells in table.cells.items() if name != "ids"]:
            empty = np.all([[cell is None for cell in cells] for cells in described], axis=0)
            table.reject_all(empty, "it has no values")  # such as a note under the table
        if "ids" not in arguments:
            values["ids"] = np.array(table.names("ids", np.arange(len(table.lines))), dtype=object)
        report, usable = table.report(), table.usable()
        values = {name: column[usable] for name, column in values.items()}
        loads = KINDS[kind](horizon, **values, **arguments)
    loads.report = report
    return loads


def _for_an_empty_cell(parameter: Parameter) -> float | None:
    """Return the number that an argument takes by default, if there is one."""
    default = parameter.none if parameter.default is None else parameter.default
    return default if isinstance(default, float) and not np.isnan(default) else None
