"""Saying why a model is infeasible, whatever its fleets do."""

from __future__ import annotations

import numpy as np

from pyomo_dr.dispatch.compiled import CompiledModel
from pyomo_dr.dispatch.scaling import Scaling
from pyomo_dr.errors import listing
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.engine import OPTIMAL
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.lp.projection import add_slack
from pyomo_dr.modeling.balance import Balance

SECONDS = 20.0  # that the explanation may take


def explain(compiled: CompiledModel, scaling: Scaling, seconds: float) -> str:
    """Return the least change that would make the model's rows feasible, in words; or "".

    A model that names its `Balance` has only those rows changed, and says what that means.
    """
    program, constraints = scaling.host.program, compiled.constraints
    for j in np.flatnonzero(program.lower > program.upper):
        return f"the lower bound of {compiled.variables[j].name} is above its upper bound"
    balance = Balance.of(compiled.model)
    rows = np.flatnonzero(
        [balance is None or row.parent_component() is balance.rows for row in constraints]
    )
    engine = HighsEngine(program)
    slack = add_slack(engine, rows, cost=1.0)
    answer = engine.solve(seconds=min(seconds, SECONDS))
    if answer.status != OPTIMAL:
        return ""
    added, removed = np.split(answer.values[slack], 2)
    missed = np.flatnonzero(np.abs(added - removed) > AUDIT)
    amounts = (added - removed) / (scaling.rows * compiled.row_scale)[rows]
    misses = [(constraints[rows[i]], float(amounts[i])) for i in missed]
    if not misses:
        return ""
    if balance is not None:
        return balance.describe(compiled.model, misses)
    return "at best, " + listing(f"{row.name} is off by {abs(miss):.4g}" for row, miss in misses)
