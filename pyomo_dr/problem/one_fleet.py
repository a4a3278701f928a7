"""Problems that hold one fleet and nothing else, by which the package asks it hard questions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.problem.problem import TYPICAL_PRICE, FleetColumns, Problem
from pyomo_dr.problem.tolerance import NEAR_ZERO

NAME = "the fleet"
SLOPE = 64.0  # of an objective along its steepest column, which suits the solver
UNITS = 1024  # of the problem's power in the fleet's peak, which suits a solver's tolerances


def one_fleet(fleet: Fleet, priced: bool, peak: float | None = None) -> Problem:
    """Return a problem with a fleet's power, and if `priced` any cost, and with no objective.

    `peak` is about the most kW that matter, if that is less than the fleet's size.
    """
    periods, kilowatts = fleet.periods, (peak or oracle_of(fleet).size) / UNITS
    cost = periods if priced and fleet.priced else None
    own = FleetColumns(NAME, fleet, np.arange(periods), kilowatts, cost, TYPICAL_PRICE * kilowatts)
    return Problem.of_fleets([own], len(own.columns))


def minimising(problem: Problem, slopes: Floats) -> Problem:
    """Give such a problem a linear objective, with a slope for each of its fleet's columns."""
    own, costs = problem.fleets[0], np.zeros(problem.width)
    costs[own.columns] = slopes
    size = np.abs(slopes).max() * UNITS * own.fleet.periods
    return replace(problem.with_costs(costs), least_size=NEAR_ZERO * size or 1.0)


def cheapest_at(problem: Problem, power: Floats) -> Problem:
    """Hold the fleet of such a problem to so many kW in each period, and minimise its own cost."""
    own = problem.fleets[0]
    held = problem.with_fixed(own.power, power / own.kilowatts)
    cheapest = minimising(held, own.coordinates.vector(cost=UNITS)[own.entries])
    return replace(cheapest, least=0.0) if own.cost is None else cheapest
