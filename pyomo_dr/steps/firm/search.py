"""The step for firm fleets, which turns each into a shift and some ordinary fleets.

The shift is held within every kept scenario's reach along some directions. After each solve the
scenarios are checked against it. One that fails gives a cut, or is *included*: its loads join the
problem as an ordinary fleet. Scenarios that never fail never enter the problem.

Below a reliability of 1, the scenarios that cost most at the duals are left out one by one. The
bound then comes from a relaxation that holds for any choice: if `k` scenarios must serve, the shift
goes no further along any direction than the `k`-th greatest reach.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import InfeasibleError, LimitError, UnsolvedError, listing
from pyomo_dr.problem.problem import FleetColumns, Problem
from pyomo_dr.problem.reasons import GAP, LOCAL
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import Tolerance
from pyomo_dr.steps.firm.expansion import Expansion, Place
from pyomo_dr.steps.firm.restoring import restored
from pyomo_dr.steps.firm.scenarios import Scenarios
from pyomo_dr.steps.firm.shift import Shift

CHOICES = 5  # sets of scenarios to try, where the model cannot suit them all


class FirmStep:
    """The step for firm fleets. It keeps their cuts and included scenarios for later problems."""

    def __init__(self) -> None:
        self._shifts: dict[FleetColumns, list[Shift]] = {}

    def __call__(self, problem: Problem, settings: Settings, solve: Solve) -> Result:
        """Return the best dispatch that enough of each firm fleet's scenarios serve."""
        shifts = {
            block: self._shifts_of(block) for block in problem.fleets if block.fleet.uncertain
        }
        if not shifts:
            return solve(problem, settings)
        return _Search(problem, shifts, replace(settings, phase="scenarios"), solve).run()

    def _shifts_of(self, block: FleetColumns) -> list[Shift]:
        if block not in self._shifts:
            firm = (member for member in block.fleet.members if isinstance(member, Scenarios))
            self._shifts[block] = [
                Shift(each, each._priced and block.cost is not None) for each in firm
            ]
        return self._shifts[block]


@dataclass(frozen=True)
class _Solved:
    """The result of an expanded problem."""

    expansion: Expansion
    result: Result

    def objective(self) -> float:
        return self.result.objective

    def shifts(self) -> list[tuple[Place, Floats]]:
        return [(place, place.value(self.result.answer.values)) for place in self.expansion.places]


class _Search:
    def __init__(
        self,
        problem: Problem,
        shifts: dict[FleetColumns, list[Shift]],
        settings: Settings,
        solve: Solve,
    ) -> None:
        self._problem, self._shifts, self._settings, self._solve = problem, shifts, settings, solve
        self._all = [shift for of_block in shifts.values() for shift in of_block]
        self._names = [block.name for block in shifts]

    def run(self) -> Result:
        for shift in self._all:
            shift.kept[:] = True
        if not any(shift.spare for shift in self._all):
            solved = self._served()
            return restored(solved.expansion, solved.result)
        try:
            solved = self._with_the_hardest_left_out(self._served())
        except InfeasibleError:
            solved = self._served_by_the_nearest()
        return self._bounded(restored(solved.expansion, solved.result))

    def _solved(self, settings: Settings, relaxed: bool = False) -> _Solved:
        """Solve the problem with what is known of the shifts so far."""
        expansion = Expansion(self._problem, self._shifts, relaxed)
        try:
            return _Solved(expansion, self._solve(expansion.problem, settings))
        except InfeasibleError as error:
            if error.fleets:
                names = dict.fromkeys(expansion.owners.get(name, name) for name in error.fleets)
                raise InfeasibleError(str(error), names) from None
        own_rows = replace(self._problem.with_costs(0 * self._problem.costs), fleets=[])
        self._solve(own_rows, settings)  # this raises if the model's own rows are at fault
        raise InfeasibleError(
            f"the model is infeasible: it needs a shift of {listing(self._names)} that too few "
            "scenarios can deliver",
            self._names,
        )

    def _served(self) -> _Solved:
        """Solve until every kept scenario serves its shift."""
        while True:
            if self._settings.limit_reached():  # make this solve the last
                for shift in self._all:
                    shift.included[:] = True
            solved = self._solved(self._settings)
            verdicts = [place.shift.holds(value) for place, value in solved.shifts()]
            if all(verdicts):
                return solved

    def _with_the_hardest_left_out(self, solved: _Solved) -> _Solved:
        with suppress(LimitError):
            while not self._settings.limit_reached() and self._leave_out(solved):
                solved = min(self._served(), solved, key=_Solved.objective)  # may be cut short
        return solved

    def _leave_out(self, solved: _Solved) -> bool:
        """Leave out the scenarios that bind hardest, one by one. Tell whether there were any."""
        for_duals, changed = replace(self._settings, break_ties=False), False
        while sum(_leave_out_one(place, solved.result) for place in solved.expansion.places):
            changed = True
            if self._settings.limit_reached() or not any(shift.spare for shift in self._all):
                break
            solved = self._solved(for_duals)
        return changed

    def _served_by_the_nearest(self) -> _Solved:
        """Solve with the scenarios that come nearest to the shift that the relaxation wants."""
        for _ in range(CHOICES):
            for place, value in self._solved(self._settings, relaxed=True).shifts():
                place.shift.keep_nearest(value)
            with suppress(InfeasibleError):
                return self._served()
        raise UnsolvedError(
            f"found no choice among the scenarios of {listing(self._names)} that suits the model's "
            "constraints, though there may be one; lower the reliability, or give them some room"
        )

    def _bounded(self, result: Result) -> Result:
        """Replace the bound for the kept scenarios by one that holds for any choice of them."""
        problem, settings = self._problem, self._settings
        limit, bound = settings.limit_reached(), -math.inf
        with suppress(LimitError):
            for block, shifts in self._shifts.items():
                for shift in shifts:
                    shift.learn(result.directions[block.name][None])
            for_bound = replace(settings, phase="scenario bound", break_ties=False)
            bound = min(self._solved(for_bound, relaxed=True).result.bound, result.objective)
        tolerance, reason = Tolerance.overall(problem, settings), result.reason
        if reason == GAP and not tolerance.acceptable(result.objective, bound):
            reason = limit or LOCAL
        return replace(result, bound=bound, reason=reason)


def _leave_out_one(place: Place, result: Result) -> bool:
    duals = np.abs(result.answer.duals[place.rows]) * place.factors
    directions = np.array([result.directions[name] for name in place.included.values()])
    return place.shift.leave_out_hardest(duals, directions)
