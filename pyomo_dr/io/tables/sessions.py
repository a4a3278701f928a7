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
    """Read a log with a row for each charging session, as deferrable loads.

    The sessions that touch the horizon become loads. The arguments from `columns` on settle what a
    file leaves open, and an error asks for one when it is needed.

    Parameters
    ----------
    source : str, Path or DataFrame
        A CSV, Excel or JSON file, which may be gzipped, or a table.
    horizon : Horizon
        The periods. One without a `start` begins at the log's first midnight.
    max_power : float, optional
        The kW of the sessions that have no power of their own in the log.
    pool_days : bool, default False
        Whether to take every session as happening each day, at its local time of day. A stay over
        midnight then also has its morning at the horizon's start, so a day holds all the energy.
    scale : float, default 1
        How many cars each session stands for.
    on_infeasible : {"raise", "clip", "drop"}, default "raise"
        Whether a session that cannot take its energy is refused, eased or left out.
    columns : dict, optional
        The header for any of "arrival", "departure", "duration", "energy", "max_power" and "ids",
        where it is not recognised. A pair joins a date and a time column, a third header adds a
        column of zones, and None ignores a column.
    timezone : str or tzinfo, optional
        The local time zone, such as "Europe/Oslo".
    dayfirst : bool, optional
        Whether the day comes before the month in dates.
    fold : {0, 1}, optional
        Which moment is meant by a time that the clock showed twice: the earlier or the later.
    decimal, separator, encoding : str, optional
        A text file's decimal mark, column separator and code page.
    sheet : str, optional
        The name of an Excel sheet.
    duration_unit : {"h", "min", "s"}, optional
        The unit of durations that are bare numbers.

    Returns
    -------
    DeferrableLoads
        One load for each session. Their `report` accounts for every row.

    Raises
    ------
    InputError
        If the source cannot be read, lacks a column or can be read in two ways, or a session is
        infeasible.

    Warns
    -----
    PyomoDRWarning
        If rows are left out, or a column that was not read could have changed the result.

    Examples
    --------
    >>> import pandas as pd
    >>> times = {"arrival": ["2024-07-09 18:00"], "departure": ["2024-07-09 23:00"]}
    >>> log = pd.DataFrame(times | {"energy (kWh)": [12]})
    >>> cars = dr.read_sessions(log, dr.Horizon(24), max_power=7)
    >>> cars.arrival, cars.energy
    (array([18.]), array([12.]))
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
