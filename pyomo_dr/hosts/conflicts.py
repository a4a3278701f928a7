"""Explaining an infeasible problem: which limits conflict, and whether a fleet is at fault.

The elastic problem of `elastic.py`, in which every limit may be missed at a price, is first solved
with the fleets' power free. Only if nothing need give way there is it solved with the loads.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import InfeasibleError, SolverError, listing
from pyomo_dr.hosts.elastic import Give, least_give
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.settings import Settings
from pyomo_dr.steps.scale import scaling_of

SECONDS = 20.0  # the longest that the explanation may take, unless the time limit comes sooner
GAP = 1e-5  # the relative gap on the sum of the misses
BOUND, SIGN = 2.0, 100.0  # the price of a bound, and of one at 0, where a constraint's is 1
INNOCENT = 0.02  # fleets that change the total by less than this share are not its cause


class Terms(ABC):
    """What a host calls the limits of its problem: the rows, and then each column's bounds.

    prices: the price of missing each limit, or NaN for the usual one.
    owners: for each limit that describes a fleet or a bid inside the problem, that block's name.
    units: for each limit, what a miss of 1 is in the user's unit.
    """

    def __init__(self, problem: Problem) -> None:
        count = len(problem.program.row_lower) + problem.width
        self.prices, self.units = np.full(count, np.nan), np.ones(count)
        self.owners: dict[int, str] = {}

    @abstractmethod
    def name(self, limit: int) -> str:
        """Return what the user calls a constraint or a variable."""

    def describe(self, misses: dict[int, float], binding: Iterable[int]) -> str:
        """Say by how much some limits must give, and which others they press against."""
        off = listing(f"{self.name(i)} is off by {abs(miss):.4g}" for i, miss in misses.items())
        against = listing(self.name(i) for i in binding)
        return f"at best, {off}" + (against and f", against the limits of {against}")


def explained(
    error: InfeasibleError, problem: Problem, terms: Terms, settings: Settings
) -> InfeasibleError:
    """Return a problem's error with its conflicts; or as it is, if the time runs out."""
    program, scaling = problem.program, scaling_of(problem)
    crossed = np.append(program.row_lower - program.row_upper, program.lower - program.upper)
    for i in np.flatnonzero(crossed > 0).tolist():
        cause = f"the lower bound of {terms.name(i)} is above its upper bound"
        conflict = terms.name(i), float(crossed[i] * terms.units[i])
        return InfeasibleError(f"the model is infeasible: {cause}", (), [conflict])
    seconds = min(SECONDS, settings.seconds_left)
    limits = Settings(gap=GAP, max_commitments=settings.max_commitments, time_limit=seconds)
    try:
        verdict, fleets, give = _verdict(error, scaling.problem, terms, limits.without_grace())
    except SolverError:
        return error
    amounts = give.misses * np.append(1 / scaling.rows, scaling.columns) * terms.units
    misses = {i: float(amounts[i]) for i in np.flatnonzero(amounts).tolist()}
    if not misses:  # the solver's tolerances alone make it infeasible
        return error
    cause = terms.describe(misses, (i for i in give.binding.tolist() if i not in terms.owners))
    conflicts = [(terms.name(i), abs(amount)) for i, amount in misses.items()]
    return InfeasibleError(f"{verdict}{'; ' if fleets else ': '}{cause}", fleets, conflicts)


def _verdict(
    error: InfeasibleError, problem: Problem, terms: Terms, settings: Settings
) -> tuple[str, Iterable[str], Give]:
    """Return the start of the message, the fleets at fault, and what must give."""
    prices, owned = _prices(problem, terms), np.array(list(terms.owners), dtype=np.int64)
    has_fleets = bool(problem.fleets or terms.owners)
    free, of_free = replace(problem, fleets=[]), prices.copy()
    of_free[owned] = 0.0
    start = "the model is infeasible" + ", whatever its fleets do" * has_fleets
    if (give := least_give(free.relaxed(), of_free, settings)).misses.any():
        return start, (), give
    if len(problem.integers) and (give := least_give(free, of_free, settings)).misses.any():
        return f"{start}: no choice of its integer variables fits", (), give
    give = least_give(problem, prices, settings) if has_fleets else give
    if give.misses.any() and _fails_without_fleets(problem, of_free, give, settings):
        names = listing(fleet.name for fleet in problem.fleets)
        return f"the model is infeasible, and is so without the loads of {names} too", (), give
    inside = dict.fromkeys(terms.owners[i] for i in give.binding.tolist() if i in terms.owners)
    if error.fleets or not inside:
        return str(error), error.fleets, give
    beyond = f"it needs more than the loads of {listing(inside)} can do"
    return f"the model is infeasible: {beyond}", inside, give


def _prices(problem: Problem, terms: Terms) -> Floats:
    """Return the price of each limit. Those of loads, integers and enrolled shares are infinite."""
    program, height = problem.program, len(problem.program.row_lower)
    sizes = np.abs([program.lower, program.upper])
    only_a_sign = np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0) == 0
    usual = np.append(np.ones(height), np.where(only_a_sign, SIGN, BOUND))
    prices = np.where(np.isnan(terms.prices), usual, terms.prices)
    prices[height + np.append(problem.integers, problem.shares)] = np.inf
    prices[list(terms.owners)] = np.inf
    return prices


def _fails_without_fleets(problem: Problem, prices: Floats, give: Give, settings: Settings) -> bool:
    """Tell whether the model misses as much with no fleets at all, so that they are not at fault.

    That is tried only if every missed limit involves more than the fleets' own columns.
    """
    if not problem.fleets:
        return False
    columns: Ints = np.concatenate([block.columns for block in problem.fleets])
    others = np.ones(problem.width)
    others[columns] = 0.0
    if not np.append(abs(problem.program.matrix) @ others, others)[give.misses != 0].all():
        return False
    absent, prices = replace(problem, fleets=[]).with_fixed(columns, 0.0 * columns), prices.copy()
    prices[len(problem.program.row_lower) + columns] = np.inf
    return abs(least_give(absent, prices, settings).total - give.total) <= INNOCENT * give.total
