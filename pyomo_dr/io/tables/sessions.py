"""Reading logs of charging sessions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo_dr.arrays import as_flag, as_positive
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.io.tables.fields import BY_ARGUMENT
from pyomo_dr.io.tables.log import Log
from pyomo_dr.io.tables.table import naming
from pyomo_dr.loads.kinds.deferrable import DeferrableLoads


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
    scale, pool_days = as_positive("scale", scale), as_flag("pool_days", pool_days)
    with naming(source):
        log = Log(
            source,
            horizon,
            max_power,
            {"ids": BY_ARGUMENT["ids"]},
            columns=columns,
            timezone=timezone,
            dayfirst=dayfirst,
            fold=fold,
            decimal=decimal,
            separator=separator,
            encoding=encoding,
            sheet=sheet,
            duration_unit=duration_unit,
        )
        rows, days, arrival, departure, report = log.inside(pool_days)
        loads = DeferrableLoads(
            horizon,
            energy=scale * log.energy[rows],
            max_power=scale * log.power[rows],
            arrival=arrival,
            departure=departure,
            ids=[
                f"{n} (day {d:+})" if d else n
                for n, d in zip(log.names(rows), days.tolist(), strict=True)
            ],
            on_infeasible=on_infeasible,
        )
    loads.report = report
    return loads
