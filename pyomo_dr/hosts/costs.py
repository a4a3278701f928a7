"""Making the cost that a model gives each fleet equal to what its loads incur.

The search holds a fleet's cost variable only from below. So it may end higher wherever the
objective does not press it down, as under a budget.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import InfeasibleError, InputError, listing
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.duals import excesses
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.result import Result
from pyomo_dr.problem.schedule import Schedule
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import NEAR_ZERO
from pyomo_dr.steps.pipeline import pipeline
from pyomo_dr.steps.scale import least_size_of, scaling_of


class TrueCost(NamedTuple):
    """The `dollars` that some loads incur, and the `room` by which rounding may miss that."""

    dollars: float
    room: float

    @classmethod
    def of(cls, fleet: Fleet, dollars: float) -> TrueCost:
        """Return a fleet's cost, with room that suits its size."""
        return cls(dollars, AUDIT * (oracle_of(fleet).size + abs(dollars)))

    def is_below(self, shown: float) -> bool:
        """Tell whether the cost that a model shows is higher, by more than rounding."""
        return shown > self.dollars + self.room


def settle_total_cost(schedule: Schedule, direction: Floats, dual_gap: float) -> None:
    """Work out a schedule's `total_cost` from its loads' power, unless the search has proven it.

    The search mixes profiles and their costs, and the mixed profile can cost less than the mixed
    costs: what one profile discharges, another may charge. That excess, times the cost's weight in
    `direction`, is at most `dual_gap`. So where the gap is small, nothing needs to be done.
    """
    fleet, weight = schedule.fleet, -direction[schedule.coordinates.cost]
    proven = weight > 0 and dual_gap <= weight * TrueCost.of(fleet, schedule.total_cost).room
    if fleet.priced and not fleet.uncertain and not proven:
        schedule.total_cost = schedule.replayed_cost()


def with_true_costs(
    problem: Problem,
    result: Result,
    costs: Mapping[str, tuple[int, TrueCost]],
    dispatch: Ints,
    settings: Settings,
) -> Result:
    """Return a result in which each fleet's cost column holds its loads' true cost.

    `costs` has each such column and its true cost, by the name of its variable. The model's other
    variables follow if they must. The `dispatch` columns, the integers and the power of any loads
    at device level stay as they are. A model whose objective would get worse is refused.
    """
    values = result.answer.values
    wrong = {name: (j, true) for name, (j, true) in costs.items() if true.is_below(values[j])}
    if not wrong:
        return result
    columns = np.array([column for column, _ in wrong.values()])
    lowered, scaling = values.copy(), scaling_of(problem)
    lowered[columns] = [true.dollars for _, true in wrong.values()]
    if any(excesses(scaling.problem.program, lowered / scaling.columns)):
        held = np.concatenate([dispatch, problem.integers, problem.shares])
        held = np.append(held, [column for column, _ in costs.values()])
        rest = _without_loads(problem, values).with_fixed(held, lowered[held])
        rest.program.upper[columns] += [true.room / 2 for _, true in wrong.values()]
        rest.program.lower[columns] -= [true.room / 2 for _, true in wrong.values()]
        try:
            lowered = pipeline()(
                rest, Settings(settings.make_engine, break_ties=True)
            ).answer.values
        except InfeasibleError:
            raise rewarded(wrong) from None
    objective = problem.objective(lowered)
    size = max(abs(result.objective - problem.constant), least_size_of(problem) / NEAR_ZERO)
    if objective > result.objective + AUDIT * size:
        raise rewarded(wrong)
    answer = replace(result.answer, values=lowered)
    return replace(result, answer=answer, objective=objective, bound=min(result.bound, objective))


def rewarded(names: Iterable[str]) -> InputError:
    """Return the error for a model that wants the costs with these names above their loads'."""
    return InputError(
        f"the model needs or rewards a higher {listing(names)} than the loads incur; a cost may "
        "be minimised or capped, but not paid for or held up"
    )


def _without_loads(problem: Problem, values: Floats) -> Problem:
    """Return a problem as an LP without its fleets, and with its own loads' power held."""
    problem, activity = replace(problem.relaxed(), fleets=[]), problem.activity
    if activity is None:
        return problem
    rows, none = activity.matrix[: activity.powers], np.empty(0)
    return problem.extended(Program(rows, rows @ values, rows @ values, none, none))
