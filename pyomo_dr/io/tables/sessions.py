"""Reading logs of charging sessions."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dr import limits
from pyomo_dr.arrays import Floats, Ints, as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.io.tables.fields import BY_ARGUMENT
from pyomo_dr.io.tables.stay_columns import DATES_AND_ZONES, DURATIONS, split_pairs
from pyomo_dr.io.tables.stays import StayReader
from pyomo_dr.io.tables.table import Table, naming
from pyomo_dr.loads.deferrable import DeferrableLoads

LONGEST_STAY = 24 * 366.0  # hours; a longer one is a mistyped date


def read_sessions(
    source: Any,
    horizon: Horizon,
    *,
    max_power: float | None = None,
    pool_days: bool = False,
    scale: float = 1.0,
    on_infeasible: str = "raise",
    columns: Mapping[str, Any] | None = None,
    timezone: Any = None,
    dayfirst: bool | None = None,
    fold: int | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    duration_unit: str | None = None,
) -> DeferrableLoads:
    """Read a CSV, Excel or JSON file, or a DataFrame, with a row for each charging session.

    The sessions that touch the horizon become loads. A horizon without a `start` begins at the
    log's first midnight. The result's `report` accounts for every row.

    max_power: kW, for the sessions that have no power of their own in the log.
    pool_days: take every session as happening each day, at its local time of day. A stay over
        midnight then also has its morning at the horizon's start, so a day holds all the energy.
    scale: how many cars each session stands for.
    columns: the header for any of "arrival", "departure", "duration", "energy", "max_power" and
        "ids", where it is not recognised. A pair joins a date and a time column, a third header
        adds a column of zones, and None ignores a column.
    duration_unit: "h", "min" or "s", for durations that are bare numbers.

    The other arguments settle what a file leaves open; an error asks for them when it does.
    """
    check_horizon("read_sessions", horizon)
    scale = as_positive("scale", scale)
    rating = None if max_power is None else as_positive("max_power", max_power)
    required = ["arrival", "departure", "energy"] + ["max_power"] * (rating is None)
    fields = (
        {
            key: replace(BY_ARGUMENT[key], required=key in required)
            for key in (*required, "max_power", "ids")
        }
        | DATES_AND_ZONES
        | DURATIONS
    )
    with naming(source):
        table = Table(
            source,
            fields,
            split_pairs(columns),
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            sheet=sheet,
        )
        energy = table.numbers("energy")
        logged = "max_power" in table.cells
        power = table.numbers("max_power", rating) if logged else np.full(len(energy), rating)
        table.reject_all(energy < 0, "the energy is negative")
        table.reject_all(power < 0, "the power is negative")
        reader = StayReader(table, horizon, timezone, dayfirst, fold, duration_unit)
        stays = reader.read(LONGEST_STAY, dates_matter=not pool_days)

        usable = np.flatnonzero(table.usable())
        rows, days = usable, np.zeros(len(usable), dtype=np.int64)
        if pool_days:
            rows, days = _every_day(usable, stays.time_of_day, stays.length, horizon.hours)
        arrival = (stays.time_of_day if pool_days else stays.arrival)[rows] + 24.0 * days
        departure = arrival + stays.length[rows]
        inside = (arrival < horizon.hours) & ((departure > 1e-9) | (arrival >= 0))
        rows, days = rows[inside], days[inside]
        report = table.report(outside=len(usable) - int(np.count_nonzero(np.bincount(rows))))
        span = Horizon(horizon.periods, horizon.step_hours, stays.start)
        if len(rows) == 0:
            raise InputError(
                f"no session touches the horizon, {span}; the first arrives "
                f"{stays.arrival[usable].min():+.6g} h from its start. Change start=, or pass "
                "pool_days=True"
            )
        if report.outside and horizon.start is None and not pool_days:
            warnings.warn(
                f"{report.outside:,} sessions lie outside the horizon, taken as {span}; give it a "
                "start=, or pass pool_days=True",
                PyomoDRWarning,
                stacklevel=2,
            )
        loads = DeferrableLoads(
            horizon,
            energy=scale * energy[rows],
            max_power=scale * power[rows],
            arrival=arrival[inside],
            departure=departure[inside],
            ids=_names(table, rows, days),
            on_infeasible=on_infeasible,
        )
    loads.report = report
    return loads


def _names(table: Table, rows: Ints, days: Ints) -> list[str]:
    """Name each load by its id, with its line if the log repeats the id, and its day if pooled."""
    names = table.names("ids", rows)
    cells = [cell if cell is None else str(cell) for cell in table.cells.get("ids", ())]
    if len(set(cells)) < len(cells):
        repeats = Counter(cells)
        for i, row in enumerate(rows.tolist()):
            if cells[row] is not None and repeats[cells[row]] > 1:
                names[i] += f" ({table.where(row)})"
    return [f"{n} (day {day:+})" if day else n for n, day in zip(names, days.tolist(), strict=True)]


def _every_day(rows: Ints, time_of_day: Floats, length: Floats, hours: float) -> tuple[Ints, Ints]:
    """Repeat each row for every day on which its stay can touch the horizon."""
    first = -((time_of_day + length)[rows] // 24).astype(np.int64)
    counts = int(np.ceil(hours / 24)) - first
    if counts.sum() > limits.MAX_TABLE_ROWS:
        raise InputError(f"pooling would make over {limits.MAX_TABLE_ROWS:,} loads, the limit")
    days = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    return np.repeat(rows, counts), days
