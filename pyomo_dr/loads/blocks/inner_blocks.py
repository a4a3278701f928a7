"""The constraints of a model that is made into a load, with its own DemandResponse blocks exact.

Such a block's `limits` only enclose what its loads can do. A load that copied them would promise
too much, so it gets the constraints of each of the block's loads in their place.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol, runtime_checkable

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from pyomo_dr.errors import InputError
from pyomo_dr.lp.program import active_constraints


@runtime_checkable
class HoldsLoads(Protocol):
    """What a PyomoLoad needs of a DemandResponse block, which is defined in a later layer."""

    def formulate_loads(self, scratch: BlockData) -> None:
        """Write the block's loads on an empty block, tied to the block's own variables."""


class ExactModel:
    """The constraints that describe a model exactly.

    `blocks` are its DemandResponse blocks, `constraints` its own without their outer rows, and
    `loads` the constraints of the loads in those blocks.
    """

    def __init__(self, model: BlockData) -> None:
        every = model.block_data_objects(active=True)
        self.blocks: list[Any] = [block for block in every if isinstance(block, HoldsLoads)]
        aggregated = [block for block in self.blocks if block.aggregated]
        for block in self.blocks:
            block.check_intact()
        for rows in model.component_objects(pyo.Constraint, active=True):
            if hasattr(rows, "lazy_rule"):
                raise InputError(
                    f"{rows.name} has lazy rows, as of outages, losses or a feeder, which a load "
                    "cannot hold; make that grid a part of the model that you solve"
                )
        self.constraints = constraints_beside(model, aggregated)
        self._scratch = scratch = pyo.ConcreteModel()  # kept, as its variables would die with it
        scratch.of = pyo.Block(range(len(aggregated)))
        for block, empty in zip(aggregated, scratch.of.values(), strict=True):
            block.formulate_loads(empty)
        self.loads = active_constraints(scratch)

    @property
    def deliverable(self) -> bool:
        """Whether the blocks' loads can follow all that the constraints allow, with no integers."""
        convex = all(block.fleet is None or block.fleet.convex for block in self.blocks)
        return convex and all(block.deliverable for block in self.blocks)

    def check_blocks(self, variables: Iterable[Any], cost: Any) -> None:
        """Refuse a DemandResponse block whose limits or costs the new load would lose.

        `variables` are all that the load uses, and `cost` is its cost expression.
        """
        known = set(map(id, self.blocks))
        for variable in variables:
            block = variable.parent_block()
            stray = isinstance(block, HoldsLoads) and id(block) not in known
            if stray and variable.model() is not self._scratch:
                raise InputError(
                    f"it uses {variable.name}, but that block is deactivated or outside the given "
                    "one, so its loads would not limit it"
                )
        for block in (block for block in self.blocks if block.priced):
            users = [cost, *(row.expr for row in self.constraints if not block.made(row))]
            if not any(
                v is block.cost for expression in users for v in identify_variables(expression)
            ):
                raise InputError(
                    f"the loads of {block.name} have costs of their own, which would count for "
                    f"nothing; add {block.name}.cost to cost="
                )


def constraints_beside(
    model: BlockData, aggregated: list[Any], lazy: Iterable[Any] = ()
) -> list[Any]:
    """List a model's active constraints, but for the `lazy` ones and some blocks' outer rows.

    An outer row of the `aggregated` blocks is kept if the user has edited it.
    """
    outer = [rows for block in aggregated for rows in block.outer_components()]
    edited = [row for block in aggregated for row in block.edited_rows()]
    return active_constraints(model, set(map(id, [*outer, *lazy]))) + edited
