"""A fleet's answer to fixed prices."""

from __future__ import annotations

import warnings

from numpy.typing import ArrayLike

from pyomo_dr.arrays import row_sizes
from pyomo_dr.errors import PyomoDRWarning
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.hosts.claims import caveats, final_reason
from pyomo_dr.hosts.costs import settle_total_cost
from pyomo_dr.problem.one_fleet import NAME, SLOPE, minimising, one_fleet
from pyomo_dr.problem.reasons import GAP
from pyomo_dr.problem.schedule import Schedule
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.settlement import price_of_a_kilowatt
from pyomo_dr.steps.pipeline import pipeline


def respond(fleet: Fleet, prices: ArrayLike, per: str) -> Schedule:
    """Carry out `Fleet.respond`, as `solve` would for a model that only pays these prices."""
    problem = one_fleet(fleet, priced=True)
    block = problem.fleets[0]
    costs = block.coordinates.vector(price_of_a_kilowatt("prices", prices, per, fleet), cost=1.0)
    slopes = costs[block.entries] * block.units
    settings = Settings(break_ties=True, repair_waste=True, max_commitments=1)
    problem = minimising(problem, SLOPE * slopes / row_sizes(slopes))
    result = pipeline()(problem, settings)
    settle_total_cost(result.schedules[NAME], result.directions[NAME], result.dual_gap)
    messages = list(caveats(result))
    if (reason := final_reason(problem, result, settings)) != GAP:
        messages.append(f"respond stopped for {reason}; a cheaper schedule may exist")
    for message in messages:
        warnings.warn(message, PyomoDRWarning, stacklevel=3)
    return result.schedules[NAME]
