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
    """Split a fleet's profile into a feasible schedule for every load.

    If the loads cannot follow the profile, the schedules sum to the nearest one that they can, by
    Euclidean distance, and the result has a `cut`. Where the loads have costs of their own, the
    schedules are the cheapest with that sum.

    Parameters
    ----------
    loads : loads object, Fleet or list of those
        The loads.
    profile : array of shape (periods,)
        Their summed power, in kW.
    tolerance : float, default 1e-7
        The share of the fleet's peak power within which the profile counts as met.
    gap : float, default 1e-9
        The relative precision of the distance, if the profile is not met. Where a large fleet's
        last digits come slowly, the search settles for 1e-5.
    max_rounds : int, default 5000
        The most rounds of the search.

    Returns
    -------
    Schedule
        The schedules, with `met`, `shortfall` and any `cut`.

    Raises
    ------
    InputError
        If the profile has the wrong shape, or is not finite.

    Warns
    -----
    PyomoDRWarning
        If a nearer profile may exist, as when the rounds run out, or if some loads must charge and
        discharge at once. The schedules are feasible anyway.

    Examples
    --------
    >>> cars = dr.DeferrableLoads(dr.Horizon(2), energy=[2, 6], max_power=4)
    >>> dr.disaggregate(cars, [6, 2]).power
    array([[2., 0.],
           [4., 2.]])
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
