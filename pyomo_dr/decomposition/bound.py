"""The Lagrangian bound below the optimum, and the duals at which it is best."""

from __future__ import annotations

import numpy as np

from pyomo_dr.arrays import Floats
from pyomo_dr.decomposition.master import Dispatch, Master
from pyomo_dr.lp.lazy import padded

# Pricing is done at these shares of the way from the latest duals to the stability centre.
BLENDS = np.array([0.0, 0.5])


class LagrangianBound:
    """The best bound so far, as `value`, and its duals, which are the stability `centre`.

    With a price on the linking rows in place of the rows, a problem falls apart. Its optimum is
    then the least cost of the model's own part, less the most that the loads are worth. That is a
    bound at any duals. `at_latest` is the bound at the latest solution's own duals.

    The model's part is known at each solution's duals without another LP. It is concave in the
    duals, so a blend of two such values is a bound on it at the same blend of their duals.
    """

    def __init__(self, master: Master) -> None:
        self._master = master
        self.value = self.at_latest = -np.inf
        self.centre: Floats | None = None
        self.first_objective = np.inf  # that of the first solution that `update` saw
        self._own_part = 0.0  # the least cost of the model's own part, at the centre

    def update(self, latest: Dispatch) -> None:
        """Price the loads at a solution's duals, and keep the bound if it is the best so far.

        Where pricing is cheap, duals half way to the centre are tried too.
        """
        duals = latest.answer.duals
        if self.centre is None:
            self.first_objective = latest.objective
        own_part = latest.objective - latest.underestimate + latest.worth
        is_cheap = all(columns.prices_quickly for columns in self._master.generated)
        centre = duals if self.centre is None else padded(self.centre, len(duals))
        blends = BLENDS if self.centre is not None and is_cheap else BLENDS[:1]
        tried = duals + blends[:, None] * (centre - duals)
        own_parts = own_part + blends * (self._own_part - own_part)
        bounds = own_parts - self._master.price(tried)
        self.at_latest, best = float(bounds[0]), int(bounds.argmax())
        if bounds[best] > self.value:
            self.value, self.centre = float(bounds[best]), tried[best]
            self._own_part = own_parts[best]
