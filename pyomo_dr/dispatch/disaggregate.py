"""From a fleet's profile back to its loads."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import as_count, as_positive, as_profile
from pyomo_dr.dispatch.budget import Budget
from pyomo_dr.dispatch.firm.nearest import nearest_firm_schedule
from pyomo_dr.dispatch.nearest import GAP, Request, nearest_schedule
from pyomo_dr.dispatch.rounding import breaks_a_rule
from pyomo_dr.dispatch.schedule import Schedule
from pyomo_dr.errors import PyomoDRWarning
from pyomo_dr.fleet.fleet import LoadsLike, as_fleet
from pyomo_dr.labels import in_time_order
from pyomo_dr.limits import FEASIBILITY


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

    Running out of rounds warns. The schedules are feasible anyway.
    """
    fleet = as_fleet(loads)
    target = as_profile("profile", in_time_order("profile", profile, fleet.horizon), fleet.periods)
    request = Request(target, as_positive("tolerance", tolerance), as_positive("gap", gap))
    budget = Budget(as_count("max_rounds", max_rounds), np.inf, patient=False)
    nearest = nearest_firm_schedule if fleet.uncertain else nearest_schedule
    schedule, cause = nearest(fleet, request, budget), "for want of precision"
    if budget.spent:
        cause = f"at max_rounds={max_rounds}"
    elif fleet.uncertain:
        cause = "at one choice of scenarios"
    if not fleet.convex and breaks_a_rule(fleet, power := schedule.unchecked_power()):
        relaxed = schedule
        budget.start_over()
        schedule = nearest(fleet.restricted(power), request, budget)
        schedule.fleet, schedule.cut = fleet, relaxed.cut
        cause = "at one way of keeping to one_way and min_power"
    if not schedule.met and (budget.spent or schedule.cut is None):
        message = f"disaggregate stopped {cause}; a nearer profile may exist"
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    return schedule
