"""Problems that hold one fleet and nothing else, by which the package asks it hard questions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.problem.problem import TYPICAL_PRICE, FleetColumns, Problem
from pyomo_dr.problem.tolerance import NEAR_ZERO

NAME = "the fleet"
SLOPE = 64.0  # the steepest slope that an objective is scaled to, which suits the solver
UNITS = 1024  # the fleet's peak in the problem's unit of power, which suits a solver's tolerances


def one_fleet(fleet: Fleet, priced: bool, peak: float | None = None) -> Problem:
    """Return a problem with a fleet's power, and if `priced` any cost, and with no objective.

    `peak` is about the most kW that matter, if that is less than the fleet's size.
    """
    periods, kilowatts = fleet.periods, (peak or oracle_of(fleet).size) / UNITS
    cost = periods if priced and fleet.priced else None
    block = FleetColumns(
        NAME, fleet, np.arange(periods), kilowatts, cost, TYPICAL_PRICE * kilowatts
    )
    return Problem.of_fleets([block], len(block.columns))


def minimising(problem: Problem, slopes: Floats) -> Problem:
    """Give a one-fleet problem a linear objective, with a slope for each of the fleet's columns."""
    block, costs = problem.fleets[0], np.zeros(problem.width)
    costs[block.columns] = slopes
    size = np.abs(slopes).max() * UNITS * block.fleet.periods
    return replace(problem.with_costs(costs), least_size=NEAR_ZERO * size or 1.0)


def cheapest_at(problem: Problem, power: Floats) -> Problem:
    """Hold the fleet of a one-fleet problem to `power` in kW, and minimise its own cost."""
    block = problem.fleets[0]
    held = problem.with_fixed(block.power, power / block.kilowatts)
    cheapest = minimising(held, block.coordinates.vector(cost=UNITS)[block.entries])
    return replace(cheapest, least=0.0) if block.cost is None else cheapest
