"""Putting a table's stamps on one clock: the local one of the place that it describes."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InputError, check_choice, listing
from pyomo_dr.horizon import Horizon
from pyomo_dr.io.tables import zones
from pyomo_dr.io.tables.moments import NO_ZONE, STAMP, Moments, distinct
from pyomo_dr.io.tables.table import Table

HOUR = 3600.0


@dataclass(frozen=True)
class Times:
    """A column of times on the local clock.

    For each row it has the kind of cell, its seconds on that clock, and the clock's offset from
    UTC, or NaN if that is not known.
    """

    kinds: Ints
    local: Floats
    offsets: Floats

    @property
    def absolute(self) -> Floats:
        """Each row's seconds on a clock that never changes."""
        return self.local - np.nan_to_num(self.offsets)


class Clock:
    """Converts a table's times to the local clock.

    The local `zone` is the one given, or else the horizon's, or else the one that the table names,
    or None.
    """

    def __init__(self, table: Table, horizon: Horizon, given: Any, fold: int | None) -> None:
        check_choice("fold", fold, (None, 0, 1))
        self.table, self.fold = table, fold
        try:
            zone = given if isinstance(given, tzinfo | None) else zones.find_zone(str(given))
        except ValueError as error:
            raise InputError(f"timezone=: {error}; use a name such as 'Europe/Oslo'") from None
        zone = zone or (horizon.start.tzinfo if horizon.start else None)
        # A pytz zone is tied to one offset, and would miss the clock changes.
        zone = zones.find_zone(name) if (name := getattr(zone, "zone", None)) else zone
        self._stated: dict[str, tuple[list[zones.Zone | None], Ints]] = {
            k: self._zones_in(k) for k in ("arrival_zone", "departure_zone") if k in table.cells
        }
        self.zone: tzinfo | None = zone or self._named_place()

    def times(self, key: str, moments: Moments) -> Times:
        """Convert a column. A stamp's zone is its own, else its header's, else its row's."""
        numbers, stamped = moments.zone_numbers.copy(), moments.kinds == STAMP
        numbers[numbers == NO_ZONE] = moments.number_of(zones.header_zone(self.table.title(key)))
        in_rows = np.full(len(numbers), NO_ZONE)
        if stated := self._stated.get(f"{key}_zone") or self._stated.get("arrival_zone"):
            in_rows = np.array([moments.number_of(zone) for zone in stated[0]])[stated[1]]
        numbers = np.where(numbers == NO_ZONE, in_rows, numbers)
        numbers[numbers == NO_ZONE] = moments.number_of(self.zone)

        offsets = np.full(len(numbers), np.nan)
        for number, zone in enumerate(moments.zones):
            if len(rows := np.flatnonzero(stamped & (numbers == number))):
                offsets[rows] = self._offsets(key, zone, rows, moments.seconds[rows])
        wanted = offsets.copy()
        shown_in = np.full_like(in_rows, moments.number_of(self.zone)) if self.zone else in_rows
        for number, zone in enumerate(moments.zones):
            rows = np.flatnonzero(np.isfinite(offsets) & (shown_in == number))
            if len(rows) and not isinstance(zone, str):
                wanted[rows] = zones.offsets_at(zone, moments.seconds[rows] - offsets[rows])
        return Times(moments.kinds, moments.seconds + np.nan_to_num(wanted - offsets), wanted)

    def check_one_place(self, columns: list[Times], usable: Bools) -> None:
        """Refuse stamps whose own zones cannot be those of one place, if no local zone is known."""
        rows = np.concatenate([np.flatnonzero(usable & (c.kinds == STAMP)) for c in columns])
        offsets = np.concatenate([c.offsets[usable & (c.kinds == STAMP)] for c in columns])
        if self.zone or len(rows) == 0:
            return
        other = (np.isnan(offsets) != np.isnan(offsets[0])) | (np.abs(offsets - offsets[0]) > HOUR)
        for i in np.flatnonzero(other):
            raise InputError(
                f"{self.table.where(rows[i])}: a time in {_called(offsets[i])} and one in "
                f"{_called(offsets[0])} ({self.table.where(rows[0])}) are on different clocks; "
                "pass timezone= to say which is local"
            )

    def _zones_in(self, key: str) -> tuple[list[zones.Zone | None], Ints]:
        """Return the distinct zones in a column, and each row's position among them."""
        cells, found = distinct(self.table.cells[key]), []
        for number, cell in enumerate(cells.values):
            try:
                found.append(None if cell is None else zones.read_zone(str(cell)))
            except ValueError as error:
                raise InputError(
                    f"{self.table.where(cells.rows[number])}: {error}; correct it, or pass "
                    f"columns={{{key!r}: None}} and timezone="
                ) from None
        return found, cells.codes

    def _named_place(self) -> tzinfo | None:
        stated = [zone for found, _ in self._stated.values() for zone in found]
        stated.append(
            zones.header_zone(self.table.title("arrival"))
            if "arrival" in self.table.cells
            else None
        )
        places = list(
            {z: None for z in stated if isinstance(z, tzinfo) and not isinstance(z, timezone)}
        )
        if len(places) > 1:
            raise InputError(
                f"the rows are in several time zones, {listing(places)}; pass timezone= to say "
                "which is local"
            )
        return places[0] if places else None

    def _offsets(self, key: str, zone: zones.Zone, rows: Ints, clock: Floats) -> Floats:
        """Return the offsets of some stamps in one zone, allowing for clock changes."""
        if isinstance(zone, str):
            offset = zones.offset_called(zone, self.zone, float(clock[0]))
            if offset is None:
                raise InputError(
                    f"{self.table.where(rows[0])}: {zone!r} does not name one time zone; pass the "
                    "timezone= that it stands for, such as 'America/Chicago'"
                )
            return np.full(len(rows), offset)
        early, late = zones.offsets_on_clock(zone, clock)
        for row in rows[early < late].tolist():
            cell = self.table.cells[key][row]
            self.table.reject(
                row, f"{key} {cell!r} is no usable time: the clocks skipped it in {zone}"
            )
        if self.fold is None and (early > late).any():
            i = int((early > late).argmax())
            moment = zones.EPOCH + timedelta(seconds=clock[i])
            raise InputError(
                f"{self.table.where(rows[i])}: {moment:%Y-%m-%d %H:%M} happened twice in {zone}; "
                "pass fold=0 for the first time or fold=1 for the second"
            )
        return late if self.fold else early


def _called(offset: float) -> str:
    return "no stated zone" if np.isnan(offset) else str(timezone(timedelta(seconds=offset)))
