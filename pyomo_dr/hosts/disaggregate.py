"""From a fleet's profile back to its loads."""

from __future__ import annotations

import warnings

from numpy.typing import ArrayLike

from pyomo_dr.arrays import as_count, as_positive, as_profile
from pyomo_dr.errors import PyomoDRWarning
from pyomo_dr.fleet.fleet import LoadsLike, as_fleet
from pyomo_dr.hosts.tracking import GAP, Request, nearest_schedule
from pyomo_dr.labels import in_time_order
from pyomo_dr.limits import FEASIBILITY
from pyomo_dr.problem.schedule import Schedule
from pyomo_dr.problem.settings import Settings
from pyomo_dr.steps.pipeline import pipeline
from pyomo_dr.steps.waste import with_least_waste


def disaggregate(
    loads: LoadsLike,
    profile: ArrayLike,
    *,
    tolerance: float = FEASIBILITY,
    gap: float = GAP,
    max_rounds: int = 5_000,
) -> Schedule:
    """Return a feasible schedule for every load, summing to `profile` (kW) if any does.

    Otherwise the schedules sum to the nearest profile, by Euclidean distance, that the loads can
    follow, and the result has a `cut`. A profile counts as met within `tolerance` times the
    fleet's peak power. If it is not, the distance is the least to within the relative `gap`, or
    to 1e-5 where a large fleet's last digits come slowly.

    Where the loads have costs of their own, the schedules are the cheapest with that sum.

    Running out of rounds warns. The schedules are feasible anyway. There is also a warning if
    some loads must charge and discharge at once.
    """
    fleet = as_fleet(loads)
    target = as_profile("profile", in_time_order("profile", profile, fleet.horizon), fleet.periods)
    request = Request(target, as_positive("tolerance", tolerance), as_positive("gap", gap))
    settings = Settings(max_rounds=as_count("max_rounds", max_rounds))
    schedule, cause = nearest_schedule(fleet, request, settings), "for want of precision"
    if settings.limit_reached():
        cause = f"at max_rounds={max_rounds}"
    elif not fleet.convex:
        cause = "at one way of keeping to one_way, min_power and whole runs"
    elif fleet.uncertain:
        cause = "at one choice of scenarios"
    if not schedule.met and (settings.limit_reached() or schedule.cut is None):
        message = f"disaggregate stopped {cause}; a nearer profile may exist"
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    schedule = with_least_waste(schedule, settings.seconds_left, pipeline())
    for message in schedule.waste_warning("the schedule"):
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    return schedule
