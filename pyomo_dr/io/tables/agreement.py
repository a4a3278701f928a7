"""Checking what was read from a log against itself. A wrong column or unit rarely agrees."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.io.tables.stays import StayReader, Stays
from pyomo_dr.io.tables.table import Table

ROUNDING = 0.25  # hours by which a log's own duration may differ from its times
ANY_DURATION = ("duration", "duree", "dauer")  # headers that may as well mean the time of charging
FEW = 3  # from so many rows on, it is no chance if most of them are odd


def disagreements(reader: StayReader, stays: Stays, energy: Floats, power: Floats) -> Iterator[str]:
    """Yield a message for each way in which the usable rows cannot all be what they seem."""
    table, usable = reader.table, reader.table.usable()
    titles = [repr(table.title(key)) for key in ("arrival", "departure") if key in table.cells]
    times = " and ".join(titles)
    for key in ("duration", "charging_time") if "departure" in table.cells else ():
        if key in table.cells:
            stated = reader.hours_in(key)
            excess = stated - stays.length
            may_be_less = key == "charging_time" or table.name(key) in ANY_DURATION
            odd = usable & ((excess if may_be_less else np.abs(excess)) > ROUNDING)
            if odd.any():
                row = int(odd.argmax())
                yield (
                    f"{table.title(key)!r} disagrees with {times} {_in_rows(table, odd)}: it says "
                    f"{stated[row]:.4g} h, and they {stays.length[row]:.4g} h, which is taken. "
                    "Check columns=, and pass timezone= if the clocks changed"
                )
    too_short = usable & (energy > 1.01 * power * stays.length)
    if stays.dates_only and (too_short.any() or usable.sum() >= FEW):
        yield f"there are no times of day in {times}, so every stay begins and ends at midnight"
    elif too_short.sum() >= FEW and 2 * too_short.sum() > usable.sum():
        yield (
            f"the stay is too short for the energy in {table.title('energy')!r} "
            f"{_in_rows(table, too_short)}; check its unit, the power, and the times in {times}"
        )


def _in_rows(table: Table, odd: Bools) -> str:
    return f"in {odd.sum():,} of {len(odd):,} rows, such as {table.where(int(odd.argmax()))}"
