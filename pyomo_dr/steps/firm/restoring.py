"""Turning the result of an expanded problem back into one of the problem with firm fleets."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.errors import LimitError
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.limits import AUDIT
from pyomo_dr.problem.problem import FleetColumns
from pyomo_dr.problem.result import Result
from pyomo_dr.problem.schedule import Schedule
from pyomo_dr.steps.firm.check import Check
from pyomo_dr.steps.firm.expansion import Expansion, Place


def restored(expansion: Expansion, result: Result) -> Result:
    """Return the result with a schedule and a direction for each block that was expanded.

    The included scenarios' schedules stay in it, so that waste in them can be reported.
    """
    schedules, directions = dict(result.schedules), dict(result.directions)
    for block, rows in expansion.sums.items():
        places = [place for place in expansion.places if place.owner is block]
        schedules[block.name] = _schedule(block, places, result)
        directions[block.name] = block.direction(result.answer.duals[rows])
    return replace(result, schedules=schedules, directions=directions)


def _schedule(block: FleetColumns, places: list[Place], result: Result) -> Schedule:
    """Return a fleet's schedules: a row for each certain load, and one for each firm fleet."""
    at, values, certain = block.coordinates, result.answer.values, result.schedules.get(block.name)
    firm = np.array([place.shift.scenarios.mean + place.value(values) for place in places])
    total = firm.sum(axis=0)
    if certain is not None:
        total += at.vector(certain.delivered, certain.total_cost)
    build = partial(_rows, block.fleet, firm[:, at.power], certain)
    schedule = Schedule(block.fleet, values[block.power] * block.kilowatts, total[at.power], build)
    schedule.total_cost = float(total[at.cost])
    schedule.serving = [_serving(place, result) for place in places]
    return schedule


def _rows(fleet: Fleet, firm: Floats, certain: Schedule | None) -> Floats:
    is_firm: Bools = np.concatenate([np.full(len(m), m in fleet.uncertain) for m in fleet.members])
    power = np.empty((len(fleet), fleet.periods))
    power[is_firm] = firm
    if certain is not None:
        power[~is_firm] = certain.unchecked_power()
    return power


def _serving(place: Place, result: Result) -> list[object]:
    """Return the names of the scenarios that are known to serve a shift.

    Those that were left out may do so too, and are checked as far as the time allows.
    """
    scenarios, value = place.shift.scenarios, place.value(result.answer.values)
    serves, room = place.kept.copy(), AUDIT * oracle_of(place.owner.fleet).size
    for s, name in place.included.items():
        wanted = (scenarios.baselines[s] + value)[scenarios.coordinates.power]
        serves[s] = np.abs(result.schedules[name].delivered - wanted).max() <= room
    with suppress(LimitError):
        for s in np.flatnonzero(~place.kept).tolist():
            serves[s] = not Check(scenarios.fleets[s]).miss(value).kilowatts
    return [scenarios.names[s] for s in np.flatnonzero(serves)]
