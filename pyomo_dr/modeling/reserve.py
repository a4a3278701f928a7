"""A block's reserve: who holds it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_dr.arrays import as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.reserve import Calls, Holding


def calls_on(name: str, fleet: Fleet | None, hours: Any) -> Calls:
    """Return the calls on a block's fleet, and warn of the loads that can hold no reserve."""
    hours = as_positive(f"{name}: reserve_hours", hours)
    if fleet is None or fleet.uncertain:
        what = "a bid" if fleet is None else "a FirmFleet"
        raise InputError(
            f"{name}: reserve_hours needs each load's state, which {what} does not have"
        )
    calls = Calls.on(fleet.members, fleet.time, hours)
    pairs = zip(fleet.members, calls.holders, strict=True)
    counts = [(int(np.count_nonzero(~(m._sweeps() & holds))), m.kind) for m, holds in pairs]
    if without := [f"{count:,} {kind}" for count, kind in counts if count]:
        warnings.warn(
            f"{name}: {listing(without)} hold no reserve, as they need an LP, are appliances, or "
            "are in an object with one_way or min_power",
            PyomoDRWarning,
            stacklevel=2,
        )
    return calls


def formulating(fleet: Fleet, calls: Calls | None) -> Iterator[tuple[Loads, int]]:
    """Yield for each load the object that writes its rows with any reserve, and its place there."""
    for number, member in enumerate(fleet.members):
        if calls is None or not calls.holders[number]:
            yield from ((member, i) for i in range(len(member)))
        else:
            holding = Holding(member, calls)
            yield from (
                (holding if is_chain else member, i) for i, is_chain in enumerate(member._sweeps())
            )
