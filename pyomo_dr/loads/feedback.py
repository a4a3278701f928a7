"""What is known of some loads once time has gone by, beside their power."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, as_floats
from pyomo_dr.errors import InputError
from pyomo_dr.labels import is_labelled


@dataclass(frozen=True)
class Feedback:
    """What `Fleet.after` knows of some loads beside their power, and how to treat their faults.

    readings: each load's measured state, or NaN.
    on_infeasible: "raise", "clip" or "drop", for a load that is past its limits.
    inner: the readings of loads behind meters as the user gave them, by their object's `_token`.
    notes: collects what was eased, dropped or assumed, for one warning.
    is_planned: whether the loads' past is known from a schedule, and not only from their power.
    is_checked: whether that schedule is known to keep the limits of these very loads.
    """

    readings: Floats
    on_infeasible: str = "raise"
    inner: Mapping[Hashable, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_planned: bool = False
    is_checked: bool = False

    def of(self, token: Hashable, ids: Sequence[Any]) -> Feedback:
        """Return the feedback for a site's member, which has this `token` and these `ids`.

        A load behind a meter is eased where another would be dropped.
        """
        rule = "clip" if self.on_infeasible == "drop" else self.on_infeasible
        return replace(self, readings=as_readings(self.inner.get(token), ids), on_infeasible=rule)


def as_readings(given: Any, ids: Sequence[Any]) -> Floats:
    """Return a reading or NaN for each id.

    `given` is a dict or a Series for some of the ids, an array for all of them, or None.
    """
    if given is None:
        return np.full(len(ids), np.nan)
    if isinstance(given, Mapping) or (is_labelled(given) and given.ndim == 1):
        places, by_id = {name: i for i, name in enumerate(ids)}, given
        if is_labelled(by_id):
            for name in by_id.index[by_id.index.duplicated()]:
                raise InputError(f"states has two readings for load {name!r}")
            by_id = by_id.dropna()
        given = [None] * len(ids)
        for name, value in by_id.items():
            if name not in places:
                raise InputError(f"states has a reading for {name!r:.60}, which is no load's id")
            if isinstance(value, str):
                value = as_floats(f"states: the reading of load {name!r}", value)
            given[places[name]] = value
    readings = as_floats("states", given)
    if readings.shape != (len(ids),):
        raise InputError(
            f"states must be a dict by id, or have a value for each of the {len(ids):,} loads; "
            f"got shape {readings.shape}"
        )
    for i in np.flatnonzero(np.isinf(readings)).tolist():
        raise InputError(f"states: the reading of load {ids[i]!r} is {readings[i]}")
    return readings
