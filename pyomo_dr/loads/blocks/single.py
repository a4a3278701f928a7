"""Single loads that only an LP can answer for: a user's Pyomo block, or a bare bid."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats, as_flag, as_floats, as_positive, as_profile, sparse
from pyomo_dr.errors import InputError, listing
from pyomo_dr.geometry.bid import Bid
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.labels import in_time_order
from pyomo_dr.loads.base import BaselineGuess, Loads
from pyomo_dr.loads.bid_rows import BidRows
from pyomo_dr.loads.blocks.copies import note_copy
from pyomo_dr.loads.blocks.elimination import generic_rows, rows_in_power
from pyomo_dr.loads.blocks.inner_blocks import ExactModel
from pyomo_dr.loads.course import Formulation, States
from pyomo_dr.loads.slack import Slack
from pyomo_dr.lp.envelope import envelope
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear
from pyomo_dr.lp.program import Compiler
from pyomo_dr.lp.projection import Projection, UnboundedError


class SingleLoad(Loads):
    """One load, held as its compiled LP."""

    _lp: Projection
    _wanted_baseline: Floats
    _peak: float | None = None

    @property
    def _label(self) -> str:
        return self._lp.name

    def _formulate(self, equations: Equations, slack: Slack | None = None) -> Formulation:
        lp = self._lp
        z = equations.include(lp.program)
        power, cost = z.times(lp.power) + lp.offset, Linear.of(np.array([lp.fixed_cost]))
        if lp.cost is not None:
            cost = cost + z.times(sparse.csr_array(lp.cost[None]))
        return Formulation(
            power,
            cost,
            lambda values: self._inner_states(z.value(values)),
            off_baseline=lambda: equations.distance(power, self._wanted_baseline[None]),
        )

    def _inner_states(self, values: Floats) -> States:
        return {}

    def _define(self, block: BlockData, i: int) -> list[Any]:
        return self._lp.define(block)

    def _projection(self, i: int) -> Projection:
        return self._lp

    def _guess_baseline(self) -> BaselineGuess:
        return BaselineGuess(self._wanted_baseline[None], np.zeros(1), np.zeros(1, dtype=bool))

    def _family(self) -> Hashable:
        return self._lp.key(), self._wanted_baseline.tobytes()

    @property
    def _priced(self) -> bool:
        return self._lp.cost is not None

    def _power_range(self) -> tuple[Floats, Floats]:
        most = envelope(self._lp, np.ones(self.periods), False)
        return -most[None, self.periods :], most[None, : self.periods]

    def _peaks(self) -> Floats:
        return np.array([self._peak or self._lp.peak()])


class PyomoLoad(SingleLoad):
    """Any linear Pyomo block as one load.

    The block's active constraints and its variables' bounds are copied as they stand now, and its
    objectives are ignored. A DemandResponse block inside it is copied with each of its loads, so
    the copy is exact.

    Parameters
    ----------
    horizon : Horizon
        The load's periods.
    block : Block or ConcreteModel
        A constructed block with linear constraints.
    power : indexed variable or expression, list or dict
        The load's power in each period, in kW.
    relax_integers : bool, default False
        Lets integer variables be fractions, which the schedules may then be too.
    baseline : array of shape (periods,), optional
        The kW that the load follows as nearly as it can when it is left alone; by default 0.
    id : hashable, optional
        The load's name in errors and tables; by default 0.
    cost : expression, optional
        The load's own cost in $, linear in the block's variables.
    count : float, default 1
        How many identical loads it stands for.

    Raises
    ------
    InputError
        If the block is nonlinear, infeasible or unbounded, or has integer variables that are not to
        be relaxed.

    Examples
    --------
    >>> pump = pyo.ConcreteModel()
    >>> pump.kw = pyo.Var(range(3), bounds=(0, 4))
    >>> pump.filled = pyo.Constraint(expr=sum(pump.kw.values()) == 6)
    >>> load = dr.PyomoLoad(dr.Horizon(3), pump, power=pump.kw)
    >>> dr.Fleet(load).respond([0.3, 0.1, 0.2]).power
    array([[0., 4., 2.]])
    """

    def __init__(
        self,
        horizon: Horizon,
        block: BlockData,
        *,
        power: Any,
        relax_integers: bool = False,
        baseline: ArrayLike | None = None,
        id: Any = None,
        cost: Any = None,
        count: float = 1.0,
    ) -> None:
        check_horizon("PyomoLoad", horizon)
        if not isinstance(block, BlockData) or not block.is_constructed():
            raise InputError(
                f"PyomoLoad: block must be a constructed Pyomo block; got {block!r:.60}"
            )
        self.horizon, self.periods = horizon, horizon.periods
        self.ids, self._named = (0 if id is None else id,), id is not None
        self.name = name = f"PyomoLoad {block.name if id is None else id!r}"
        self.count = as_floats("count", [as_positive(f"{name}: count", count)])
        compiler, relax_integers = Compiler(), as_flag("relax_integers", relax_integers)
        try:
            expressions = _one_a_period(power, self.periods)
            model = ExactModel(block)
            rows = model.constraints + model.loads
            self._lp = Projection.compile(name, rows, expressions, compiler, cost)
            model.check_blocks(compiler.variables, cost)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if not compiler.variables:
            raise InputError(f"{name}: power depends on no free variable")
        if len(integers := compiler.integers()) and not relax_integers:
            raise InputError(
                f"{name} has integer variables "
                f"({listing(compiler.variables[j] for j in integers)}), "
                "so it is no polytope; pass relax_integers=True to use its continuous relaxation"
            )
        self._peak = self._lp.peak()  # refuses a load that is empty or unbounded
        if cost is not None:
            try:
                self._lp.with_cost().support(-np.eye(1, self.periods + 1, self.periods))
            except UnboundedError:
                raise InputError(f"{name}: nothing limits its cost from below") from None
        zero, baseline = np.zeros(self.periods), in_time_order("baseline", baseline, horizon)
        self._wanted_baseline = as_profile(
            "baseline", zero if baseline is None else baseline, len(zero)
        )
        self._token = note_copy(compiler.variables, model.constraints, block.model())
        self._is_deliverable = model.deliverable

    @property
    def _deliverable(self) -> bool:
        return self._is_deliverable

    def _inner_states(self, values: Floats) -> States:
        return {"variables": values[None, None]}  # not 2-D, since it has no column a period

    def _bid_rows(self) -> BidRows:
        return rows_in_power(self._lp)

    def _sparse_bid_rows(self) -> BidRows:
        return generic_rows(self.periods)


class BidLoad(SingleLoad):
    """A bid as a member of a fleet."""

    def __init__(self, bid: Bid, name: str) -> None:
        if isinstance(bid, Polytope):
            bid.check(name)
        self.bid, self.horizon, self.periods, self.ids = bid, bid.horizon, bid.dim, (0,)
        self._lp, self._wanted_baseline = bid.projection(name), np.zeros(bid.dim)
        self._token = id(bid)

    @property
    def kind(self) -> str:
        return type(self.bid).__name__

    @property
    def _deliverable(self) -> bool:
        return self.bid.deliverable

    def _bid_rows(self) -> BidRows:
        if isinstance(self.bid, Polytope):
            return BidRows(self.bid.matrix)
        return generic_rows(self.periods)


def _one_a_period(power: Any, periods: int) -> list[Any]:
    if hasattr(power, "is_indexed") and power.is_indexed():
        if not power.index_set().isordered():
            raise InputError(f"power ({power.name}) must be indexed by an ordered set")
        expressions = [power[index] for index in power.index_set()]
    elif isinstance(power, Mapping):
        expressions = list(power.values())
    else:
        expressions = list(power) if isinstance(power, list | tuple | np.ndarray) else [power]
    if len(expressions) != periods:
        raise InputError(f"power has {len(expressions)} entries, the horizon {periods} periods")
    return expressions
