"""What `solve` takes of a user's model, and what it gives back to it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_dr.arrays import sparse
from pyomo_dr.errors import InputError, listing
from pyomo_dr.hosts.pyomo.inspection import (
    Uses,
    check_cost_is_used,
    refuse_shared_variables,
    stray_fleets,
    unused_blocks,
)
from pyomo_dr.loads.blocks.inner_blocks import constraints_beside
from pyomo_dr.modeling.block import demand_response_blocks
from pyomo_dr.modeling.lazy import lazy_constraints

SUFFIXES = ("dual", "rc")


class ModelParts:
    """A model's active `constraints`, `objective` and DemandResponse `blocks`.

    The `aggregated` blocks are those whose loads the search takes over. Their outer rows are left
    out, but for any that the user has edited. With `by_outer_rows` there are none, and the model is
    taken as a plain solver sees it. The objective times `sense` is to be minimised.

    The `lazy` constraints are left out too, unless they are wanted `in_full`.
    """

    def __init__(
        self, model: BlockData, *, by_outer_rows: bool = False, in_full: bool = False
    ) -> None:
        check_model(model)
        self.model = model
        self.blocks = demand_response_blocks(model)
        for block in self.blocks:
            block.check_intact()
        self.aggregated = [] if by_outer_rows else [b for b in self.blocks if b.aggregated]
        self.lazy = lazy_constraints(model)
        for constraint in self.lazy:
            constraint.check_unedited()
        self.constraints = constraints_beside(model, self.aggregated, [] if in_full else self.lazy)

        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            names = f" ({listing(objectives)})" if objectives else ""
            raise InputError(
                f"the model must have one active objective, not {len(objectives)}{names}"
            )
        self.objective, self.sense = objectives[0], int(objectives[0].sense)
        self.duals = ComponentMap()  # by constraint, once a result is loaded
        self.stray: list[str] = []  # a fault for each inactive block whose power is used
        self.unused: list[str] = []  # a warning for each active block whose power is not

    def inspect(
        self, variables: Sequence[VarData], matrix: sparse.csr_array, slopes: dict[int, float]
    ) -> None:
        """Refuse a misuse of the blocks, and note the `stray` and the `unused` ones.

        `matrix` has an entry for each variable of each constraint. `slopes` has the columns of the
        objective to minimise, and its slope along each, or 0 where that is not known.
        """
        uses = Uses(variables, self.constraints, matrix, self.objective, set(slopes))
        components = list({id(c): c for c in (v.parent_component() for v in variables)}.values())
        refuse_shared_variables(self.blocks, components, uses)
        for block in self.blocks:
            if block.priced:
                check_cost_is_used(block, slopes.get(uses.columns[id(block.cost)], 0.0), uses)
        self.stray = list(stray_fleets(components, self.blocks))
        self.unused = [] if self.stray else list(unused_blocks(self.blocks, uses))

    def invented_losses(self) -> Iterator[str]:
        """Yield a fault for each lazy constraint under which the model holds untrue losses."""
        for constraint in self.lazy:
            if constraint.lazy_rule.invented(constraint.lazy_rule.values()).any():
                yield f"{constraint.name} has losses that its flows do not cause"

    def load_duals(self, duals: Iterable[float]) -> None:
        """Put the constraints' duals into `duals`, and into any `dual` suffix."""
        implied = [b.limits for b in self.aggregated if b.has_rows]
        implied += [b.tight for b in self.aggregated]
        self.duals = ComponentMap((row, 0.0) for rows in implied for row in rows.values())
        self.duals.update(zip(self.constraints, duals, strict=True))
        if (suffix := self.emptied_suffix("dual")) is not None:
            suffix.update(self.duals)

    def emptied_suffix(self, name: str) -> Any:
        """Return a suffix that the model wants filled, without its old values; or None."""
        suffix = import_suffix(self.model, name)
        if suffix is not None:
            suffix.clear()
        return suffix


def check_model(model: object) -> None:
    """Refuse anything but a constructed Pyomo model or block."""
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise InputError(
            "model must be a ConcreteModel, or an instance of an AbstractModel; "
            f"got {type(model).__name__}"
        )


def give_values(variables: Iterable[VarData]) -> None:
    """Give each variable that has no value the feasible one nearest 0.

    A variable whose only coefficient is 0 reaches no solver, but its expression needs a value.
    """
    for variable in variables:
        if variable.value is None:
            low, high = variable.bounds
            value = low if low is not None and low > 0 else min(high or 0.0, 0.0)
            if not variable.is_continuous():
                value = math.copysign(math.ceil(abs(value)), value)
            variable.set_value(value, skip_validation=True)


def import_suffix(model: BlockData, name: str) -> Any:
    """Return a model's suffix of this name if a solver is to fill it, or None."""
    suffix = model.component(name)
    return suffix if isinstance(suffix, pyo.Suffix) and suffix.import_enabled() else None


@contextmanager
def kept_values(model: BlockData) -> Iterator[None]:
    """Put the values of a model's variables and suffixes back afterwards."""
    values = [(v, v.value, v.stale) for v in model.model().component_data_objects(pyo.Var)]
    suffixes = (import_suffix(model, name) for name in SUFFIXES)
    entries = [(suffix, list(suffix.items())) for suffix in suffixes if suffix is not None]
    try:
        yield
    finally:
        for variable, value, stale in values:
            variable.set_value(value, skip_validation=True)
            variable.stale = stale
        for suffix, items in entries:
            suffix.clear()
            suffix.update(items)
