"""Saying why a model is infeasible, whatever its fleets do."""

from __future__ import annotations

import numpy as np

from pyomo_dr.errors import listing
from pyomo_dr.hosts.pyomo.parts import ModelParts
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.engine import OPTIMAL
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.lp.program import Compiler
from pyomo_dr.lp.projection import add_slack
from pyomo_dr.modeling.balance import Balance
from pyomo_dr.steps.scale import Scaling

SECONDS = 20.0  # that the explanation may take


def least_change(parts: ModelParts, scaling: Scaling, compiler: Compiler) -> str:
    """Return the least change that would make the model's rows feasible, in words; or "".

    A model that names its `Balance` has only those rows changed, and says what that means.
    """
    program, constraints = scaling.problem.program, parts.constraints
    for j in np.flatnonzero(program.lower > program.upper):
        return f"the lower bound of {compiler.variables[j].name} is above its upper bound"
    balance = Balance.of(parts.model)
    rows = np.flatnonzero(
        [balance is None or row.parent_component() is balance.rows for row in constraints]
    )
    engine = HighsEngine(program)
    slack = add_slack(engine, rows, cost=1.0)
    answer = engine.solve(seconds=SECONDS)
    if answer.status != OPTIMAL:
        return ""
    added, removed = np.split(answer.values[slack], 2)
    missed = np.flatnonzero(np.abs(added - removed) > AUDIT)
    amounts = (added - removed) / (scaling.rows * compiler.row_scale)[rows]
    misses = [(constraints[rows[i]], float(amounts[i])) for i in missed]
    if not misses:
        return ""
    if balance is not None:
        return balance.describe(parts.model, misses)
    return "at best, " + listing(f"{row.name} is off by {abs(miss):.4g}" for row, miss in misses)
