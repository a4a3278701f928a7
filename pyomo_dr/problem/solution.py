"""What a solve found."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyomo_dr.arrays import Floats, as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice
from pyomo_dr.modeling.block import DemandResponseData
from pyomo_dr.problem.log import Row, relative_gap
from pyomo_dr.problem.reasons import GAP
from pyomo_dr.problem.schedule import Schedule

if TYPE_CHECKING:
    import pandas as pd

WEIGHT_TOLERANCE = 1e-4  # the weight of the loads' cost is a dual, and only so precise


@dataclass(frozen=True)
class Solution:
    """What `solve` found. Users do not make one themselves.

    Attributes
    ----------
    objective, bound : float
        The objective's value, and a proven bound on it. The true optimum lies between them.
    status : str
        "optimal" if the gap is closed, "limit" if a limit came first, or "stalled" if the solver's
        precision ran out. A nonlinear model has "locally optimal" in place of the first, and an
        infinite bound.
    reason : str
        Why the search ended. It is "gap" for an optimal solution, "precision" for a stalled one and
        "local" for a locally optimal one. A limit is "time_limit", "max_rounds", "max_commitments",
        "solver_limit" (one of the solver's own options), "rounding" or "losses".
    certified : bool
        Whether the answer passed its audit, and every block's dispatch is deliverable. A block that
        holds an outer bid, or is made from a bare Polytope, is never certified. Any other cause
        comes with a warning.
    faults : tuple of str
        What the audit found wrong.
    rounds : int
        How often the solver ran.
    round_seconds : tuple of float
        The time that each round took.
    duals : mapping
        Each constraint's dual, with any integer variables held fixed.
    schedules : dict
        A Schedule for each block that has loads, by the block's name.
    least_size : float
        A thousandth of what the objective's terms would come to if none cancelled. It gives the gap
        a meaning where the optimum is near zero.
    directions : dict
        By block name, the gain in the objective for each kW in each period, and then for each $ of
        the loads' cost and each kW of any reserve. `prices` gives that for each kWh.
    repeats : array or None
        For a PyPSA network, how often its objective counts each period.

    Examples
    --------
    >>> model = pyo.ConcreteModel()
    >>> car = dr.DeferrableLoads(dr.Horizon(2), energy=6, max_power=4)
    >>> model.flex = dr.DemandResponse(loads=car, unit="kW")
    >>> model.bill = pyo.Objective(expr=0.3 * model.flex.power[0] + 0.1 * model.flex.power[1])
    >>> solution = dr.solve(model)
    >>> solution.status, solution.certified, solution.prices(model.flex)
    ('optimal', True, array([0.3, 0.1]))
    """

    objective: float
    bound: float
    status: str
    certified: bool
    rounds: int
    round_seconds: tuple[float, ...] = field(repr=False)
    duals: Mapping[Any, float] = field(repr=False)
    schedules: Mapping[str, Schedule] = field(repr=False)
    least_size: float = field(default=0.0, repr=False)
    faults: tuple[str, ...] = field(default=(), repr=False)
    directions: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    reason: str = GAP
    log_rows: tuple[Row, ...] = field(default=(), repr=False)
    repeats: Floats | None = field(default=None, repr=False)

    @cached_property
    def log(self) -> pd.DataFrame:
        """A DataFrame with a row for each round of the search.

        Its columns are `phase`, `objective`, `bound` and `gap`; the `shortfall`, which is the kW
        that the loads lack while no dispatch is feasible; the `seconds` since the start; and
        `unproven`, which counts the small LPs that the fast method had to leave to HiGHS. The last
        row has the solution's own objective, bound and gap.
        """
        import pandas as pd

        rounds = pd.RangeIndex(1, len(self.log_rows) + 1, name="round")
        return pd.DataFrame(list(self.log_rows), rounds, Row._fields)

    @property
    def gap(self) -> float:
        """The distance from the bound, relative to the objective or, if more, to `least_size`."""
        return relative_gap(self.objective, self.bound, self.least_size)

    def schedule(self, block: DemandResponseData | str) -> Schedule:
        """Return the schedules of one block's loads.

        Parameters
        ----------
        block : DemandResponse or str
            The block, or after `solve_pypsa` the name of a bus.

        Returns
        -------
        Schedule
            Each load's power and states.

        Raises
        ------
        InputError
            If the block was made from a bid, or was not an active part of the solved model.
        """
        if self.repeats is not None:
            check_choice("the fleet's bus", block, self.schedules)
            return self.schedules[str(block)]
        if not isinstance(block, DemandResponseData):
            raise InputError(f"schedule needs one DemandResponse block; got {block!s:.60}")
        if block.fleet is None:
            raise InputError(
                f"{block.name} was made from a bid, which has no loads; whoever has them can call "
                "disaggregate(fleet, block.profile())"
            )
        found = self.schedules.get(block.name)
        if found is None or found.fleet is not block.fleet:
            raise InputError(f"{block.name} was not an active block of the solved model")
        return found

    def prices(self, block: DemandResponseData | str, weight: float | None = None) -> Floats:
        """Return what one more kWh for a block's loads would add to the objective.

        Parameters
        ----------
        block : DemandResponse or str
            The block, or after `solve_pypsa` the name of a bus.
        weight : float, optional
            How often the objective counts the block's periods, as with representative days. The
            prices are divided by it. For a PyPSA network, the default is its own weightings.

        Returns
        -------
        array of shape (periods,)
            The prices, in $/kWh if the objective is in $, whatever the block's unit.

        Raises
        ------
        InputError
            If the block has no schedule in this solution.
        """
        return -self._worth(block, weight)[0]

    def reserve_prices(
        self, block: DemandResponseData, weight: float | None = None
    ) -> tuple[Floats, Floats]:
        """Return what one more kW of a block's reserve is worth for an hour.

        Parameters
        ----------
        block : DemandResponse
            A block with `reserve_hours`.
        weight : float, optional
            How often the objective counts the block's periods. The prices are divided by it.

        Returns
        -------
        up, down : arrays of shape (periods,)
            The prices, in $ for a kW and an hour if the objective is in $.

        Raises
        ------
        InputError
            If the block holds no reserve.
        """
        if self.schedule(block).reserve is None:
            raise InputError(f"{block} holds no reserve; give it reserve_hours=")
        _, up, down = self._worth(block, weight)
        return up, down

    def _worth(self, block: DemandResponseData | str, weight: float | None) -> Floats:
        """Return a block's direction for each kWh, with a row for power and for any reserve."""
        schedule = self.schedule(block)
        name = block if isinstance(block, str) else block.name
        steps, at, direction = (
            schedule.fleet.time.steps,
            schedule.coordinates,
            self.directions[name],
        )
        worth, of_cost = (
            direction[at.kilowatts].reshape(-1, len(steps)) / steps,
            -direction[at.cost],
        )
        if weight is not None:
            return worth / as_positive("weight", weight)
        if self.repeats is not None:
            return worth / self.repeats
        if of_cost > 0 and abs(of_cost - 1) > WEIGHT_TOLERANCE:
            warnings.warn(
                f"the objective gives {name}.cost the weight {of_cost:.6g}, and these prices "
                f"have it too; to settle at them, pass weight={of_cost:.6g}",
                PyomoDRWarning,
                stacklevel=3,
            )
        return worth

    def served(self, block: DemandResponseData | str) -> list[Any]:
        """Return the scenarios that can deliver the dispatch of a block's FirmFleet.

        Parameters
        ----------
        block : DemandResponse or str
            The block, or after `solve_pypsa` the name of a bus.

        Returns
        -------
        list
            The scenarios' names.

        Raises
        ------
        InputError
            If the block holds no FirmFleet.
        """
        return self.schedule(block).served
