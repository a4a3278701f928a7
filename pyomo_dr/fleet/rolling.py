"""Moving a fleet on in time, from what its loads took and what was measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_dr.arrays import Floats, as_count, as_finite
from pyomo_dr.errors import InputError
from pyomo_dr.fleet import changes
from pyomo_dr.labels import by_load_and_period, is_labelled
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.feedback import Feedback, as_readings

Fleet = Any  # the class of `fleet.py`, which imports this file


def after(
    fleet: Fleet, power: Any, states: Any, on_infeasible: str, periods: int | None
) -> tuple[list[Loads], Feedback]:
    """Carry out `Fleet.after`. Return the later members, and feedback with any notes on them."""
    schedule = power if hasattr(power, "course") and not is_labelled(power) else None
    rows = _gone_by(fleet, power if schedule is None else schedule.power, periods)
    tokens = [member._token for member in fleet.members]
    if schedule is not None and [member._token for member in schedule.fleet.members] != tokens:
        raise InputError(f"{schedule!r} is not of the members of {fleet!r}")
    feedback, rests = _feedback(fleet, states, on_infeasible), []
    readings = [of_member for _, of_member in fleet.split(feedback.readings)]
    for number, (member, taken) in enumerate(fleet.split(rows)):
        planned, known = None, replace(feedback, readings=readings[number])
        if schedule is not None and not member._replays:
            planned = schedule.course(number).first(rows.shape[1])
            known = replace(known, is_checked=schedule._keeps_limits_of(number, member))
        rests.append(member._rest(taken, known, planned))
    return rests, feedback


def _feedback(fleet: Fleet, states: Any, on_infeasible: str) -> Feedback:
    """Sort the readings in `states` into those of the fleet's loads, and those behind meters."""
    inner = {}
    if isinstance(states, Mapping):
        tokens = {inside._token for member in fleet.members for inside in member._and_inside()[1:]}
        for loads in (key for key in states if isinstance(key, Loads)):
            if loads._token not in tokens:
                raise InputError(f"states: {loads!r} is at no site; give its readings by id")
            inner[loads._token] = states[loads]
        states = {key: value for key, value in states.items() if not isinstance(key, Loads)}
        directory = changes.Directory(fleet.members, fleet.ids)
        for name in list(states):
            if (place := directory.find(name)) and place.part:
                token = place.part.loads._token
                inner[token] = {**dict(inner.get(token, {})), name: states.pop(name)}
    ids = range(len(fleet)) if states is None else fleet.ids
    return Feedback(as_readings(states, ids), on_infeasible, inner)


def _gone_by(fleet: Fleet, power: Any, periods: int | None) -> Floats:
    """Return the checked kW of each load in the periods that have gone by."""
    if is_labelled(power):
        power = by_load_and_period("power", power, fleet.ids, fleet.horizon, begun=True)
    rows = as_finite("power", power)
    if periods is not None and rows.ndim == 2:
        if as_count("periods", periods) > rows.shape[1]:
            raise InputError(f"power has {rows.shape[1]} periods, not {periods}")
        rows = rows[:, :periods]
    if rows.ndim != 2 or len(rows) != len(fleet) or not 0 < rows.shape[1] < fleet.periods:
        raise InputError(
            f"power needs a row for each of the {len(fleet):,} loads, and from 1 to "
            f"{fleet.periods - 1} columns; got shape {rows.shape}"
        )
    return rows
