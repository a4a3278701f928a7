"""The columns that help to say when a load comes and goes: dates, zones and durations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo_dr.arrays import as_mapping
from pyomo_dr.io.tables.columns import DURATION, Field, match_columns
from pyomo_dr.io.tables.table import Table

DATES_AND_ZONES = {
    "arrival_date": Field(
        "startdate plugindate connectiondate begindate startday datededebut datedebut startdatum "
        "chargingdate sessiondate date datum day jour",
        helps="arrival",
    ),
    "departure_date": Field(
        "enddate plugoutdate disconnectdate stopdate endday datedefin datefin enddatum",
        helps="departure",
    ),
    "arrival_zone": Field(
        "starttimezone startzone timezone tz fuseauhoraire zeitzone", helps="arrival"
    ),
    "departure_zone": Field("endtimezone endzone stoptimezone", helps="departure"),
}
DURATIONS = {
    "duration": Field(
        "connectedtime totalduration pluginduration connectionduration connectionhours "
        "sessionduration parkingduration dwelltime stay dureedelasession dureesession "
        "dureedestationnement duree dauer",
        DURATION,
        helps="departure",
        stands_in=True,
    ),
    "charging_time": Field(
        "chargetime chargingduration chargeduration charginghours dureedecharge dureederecharge "
        "tempsdecharge ladedauer",
        DURATION,
        helps="departure",
        stands_in=True,
    ),
}
# Headers that state no unit, from the exports of ElaadNL and of the UK's Department for Transport
IN_HOURS = dict.fromkeys(
    ("connectedtime", "chargetime", "pluginduration", "connectionhours", "charginghours"), "h"
)


def split_pairs(columns: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Spell out a user's `columns=`: an arrival or departure may be a date, a time and a zone."""
    if columns is None:
        return None
    chosen = as_mapping("columns", columns)
    for key in ("arrival", "departure"):
        parts = chosen.get(key)
        if isinstance(parts, tuple | list) and len(parts) in (2, 3):
            chosen |= dict(zip((f"{key}_date", key, f"{key}_zone"), parts, strict=False))
    named = chosen.get("departure")
    if isinstance(named, str) and (found := match_columns([named], DURATIONS, {})):
        chosen |= {"departure": None, next(iter(found)): named}
    return chosen


def settle_columns(table: Table) -> None:
    """Drop the helping columns that have nothing to help, or that are the column itself."""
    for key, field in DATES_AND_ZONES.items():
        if key in table.cells and (
            field.helps not in table.cells or table.place(key) == table.place(field.helps)
        ):
            table.ignore(key)
        elif key in table.cells:
            table.used(key)
