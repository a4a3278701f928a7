"""Reading a log of charging sessions as one set of loads for each date."""

from __future__ import annotations

import warnings
from datetime import date, timedelta
from typing import Any

import numpy as np

from pyomo_dr.arrays import as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice, listing
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.io.tables.fields import BY_ARGUMENT
from pyomo_dr.io.tables.log import READING, Log
from pyomo_dr.io.tables.table import naming
from pyomo_dr.loads.kinds.deferrable import DeferrableLoads


def read_session_days(
    source: Any,
    day: Horizon,
    *,
    max_power: float | None = None,
    scale: float = 1.0,
    on_infeasible: str = "raise",
    **options: Any,
) -> dict[date, DeferrableLoads]:
    """Read a log of charging sessions once, as one set of loads for each date.

    A stay that crosses the edge of a day is shared between the dates, by its hours in each.

    Parameters
    ----------
    source : str, Path or DataFrame
        A log that `read_sessions` can read.
    day : Horizon
        The horizon that is laid on each date in turn: from midnight on the local clock, or from the
        time of day of its `start`.
    max_power : float, optional
        The kW of the sessions that have no power of their own in the log.
    scale : float, default 1
        How many cars each session stands for.
    on_infeasible : {"raise", "clip", "drop"}, default "raise"
        Whether a session that cannot take its energy is refused, eased or left out.
    **options
        The arguments of `read_sessions` that settle how a file is read, from `columns` on.

    Returns
    -------
    dict of DeferrableLoads
        The loads by date, as `FirmFleet` takes them. A date without sessions has no entry. Every
        `report` accounts for the whole log.

    Raises
    ------
    InputError
        If the source cannot be read, or a session is infeasible.

    Examples
    --------
    >>> import pandas as pd
    >>> times = {"arrival": ["2024-07-09 18:00"], "departure": ["2024-07-10 06:00"]}
    >>> log = pd.DataFrame(times | {"energy (kWh)": [12]})
    >>> days = dr.read_session_days(log, dr.Horizon(24), max_power=7)
    >>> {str(date): cars.energy for date, cars in days.items()}
    {'2024-07-09': array([6.]), '2024-07-10': array([6.])}
    """
    check_horizon("read_session_days", day)
    check_choice("on_infeasible", on_infeasible, ("raise", "clip", "drop"))
    scale = as_positive("scale", scale)
    if unknown := [name for name in options if name not in READING]:
        raise InputError(f"read_session_days takes no {listing(unknown)}")
    with naming(source):
        reading = {name: options.get(name) for name in READING}
        log = Log(source, day, max_power, {"ids": BY_ARGUMENT["ids"]}, **reading)
        first_date, sessions = log.by_date()
        ids = np.array(log.names(sessions.rows), dtype=object)
        columns = {
            "energy": scale * log.energy[sessions.rows],
            "max_power": scale * log.power[sessions.rows],
            "arrival": sessions.arrival,
            "departure": sessions.departure,
            "ids": ids,
        }
        days, eased = {}, []
        for of_date in np.split(np.arange(len(ids)), np.flatnonzero(np.diff(sessions.days)) + 1):
            when = first_date + timedelta(days=int(sessions.days[of_date[0]]))
            arguments = {name: column[of_date] for name, column in columns.items()}
            loads, infeasible = _loads(day, when, arguments, on_infeasible)
            eased += infeasible
            if loads is not None:
                loads.report, days[when] = sessions.report, loads
        if not days:
            raise InputError("every session is infeasible")
    if eased:
        done, names = {"clip": "clipped", "drop": "dropped"}[on_infeasible], dict.fromkeys(eased)
        warnings.warn(
            f"{done} {len(names):,} session(s) that cannot take their energy at their max_power, "
            f"listed in each date's .{done}: {listing(map(repr, names))}",
            PyomoDRWarning,
            stacklevel=2,
        )
    return days


def _loads(
    day: Horizon, when: date, arguments: dict[str, Any], on_infeasible: str
) -> tuple[DeferrableLoads | None, list[Any]]:
    """Return one date's loads, or None if all are dropped; and the ids of the infeasible ones."""

    def built(treatment: str) -> DeferrableLoads:
        try:
            with warnings.catch_warnings(action="ignore", category=PyomoDRWarning):  # once for all
                return DeferrableLoads(day, **arguments, on_infeasible=treatment)
        except InputError as error:
            raise InputError(f"on {when}: {error}") from None

    loads = built("raise" if on_infeasible == "raise" else "clip")
    if on_infeasible == "drop" and loads.clipped:
        return built("drop") if len(loads.clipped) < len(loads) else None, loads.clipped
    return loads, loads.clipped
