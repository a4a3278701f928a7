"""Making sure that a model's blocks still mean what they meant when they were built."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables

from pyomo_dr.arrays import sparse
from pyomo_dr.errors import InputError
from pyomo_dr.loads.blocks.copies import copied_from
from pyomo_dr.loads.blocks.single import PyomoLoad
from pyomo_dr.modeling.block import DemandResponseData


class Uses:
    """Tells which of a model's constraints use each variable, and whether the objective does.

    `matrix` has an entry for each variable of each constraint, and `priced` has the columns that
    are in the objective.
    """

    def __init__(
        self,
        variables: Sequence[VarData],
        constraints: Sequence[ConstraintData],
        matrix: sparse.csr_array,
        objective: Any,
        priced: set[int],
    ) -> None:
        self.columns = {id(variable): j for j, variable in enumerate(variables)}
        self.variables, self.objective = variables, objective
        self._constraints, self._matrix, self._priced = constraints, matrix.tocsc(), priced

    def rows(self, variable: VarData) -> list[ConstraintData]:
        """Return the constraints that have a variable."""
        if (j := self.columns.get(id(variable))) is None:
            return []
        first, stop = self._matrix.indptr[j : j + 2]
        return [self._constraints[i] for i in self._matrix.indices[first:stop]]

    def in_objective(self, variable: VarData) -> bool:
        """Tell whether a variable changes the objective."""
        return self.columns.get(id(variable)) in self._priced


def stray_fleets(components: Sequence[Any], active: Sequence[DemandResponseData]) -> Iterator[str]:
    """Yield a fault for each block whose power the model uses, though it is no active part of it.

    `components` are those of the model's variables, with None for one that no longer exists.
    """
    known = set(map(id, active))
    for component in components:
        if component is None:
            yield "the model uses variables of a deleted component, which may be a fleet's power"
            continue
        block = component.parent_block()
        if isinstance(block, DemandResponseData) and id(block) not in known:
            known.add(id(block))
            yield (
                f"the model uses the power of {block.name}, but that block is deactivated, "
                "replaced, in a disjunct or outside the solved one, so its loads did not limit it"
            )


def unused_blocks(blocks: Sequence[DemandResponseData], uses: Uses) -> Iterator[str]:
    """Yield a warning for each block of which the model uses nothing.

    Its cost alone counts as a use only in a model with no variables of its own, and so no balance.
    """
    for block in blocks:
        variables = list(block.component_data_objects(pyo.Var))
        held = any(v.fixed or v.bounds != (None, None) for v in block.power.values())
        if held or any(_is_used(v, block, uses) for v in variables if v is not block.cost):
            continue
        named = set(map(id, identify_variables(uses.objective.expr)))  # even at a factor of 0
        if not all(_block_of(variable) for variable in uses.variables):
            named.discard(id(block.cost))
        if named.isdisjoint(map(id, variables)):
            yield (
                f"no constraint or objective uses {block.name}.power, so its loads take nothing "
                "from the model; add it to a balance, as add_to_balance does"
            )


def _is_used(variable: VarData, block: DemandResponseData, uses: Uses) -> bool:
    return uses.in_objective(variable) or not all(map(block.made, uses.rows(variable)))


def _block_of(variable: VarData) -> DemandResponseData | None:
    """Return the DemandResponse block that a variable is in, at any depth."""
    component = variable.parent_component()  # None, if it has been deleted
    block = None if component is None else component.parent_block()
    while not (block is None or isinstance(block, DemandResponseData)):
        block = block.parent_block()
    return block


def refuse_shared_variables(
    blocks: Sequence[DemandResponseData], components: Sequence[Any], uses: Uses
) -> None:
    """Refuse a PyomoLoad with a variable that the model uses too: the two would drift apart.

    The load's own constraints may be active in the model.
    """
    members = (member for block in blocks if block.fleet for member in block.fleet.members)
    every = (load for member in members for load in member._and_inside())
    loads = {load._token: load for load in every if isinstance(load, PyomoLoad)}
    if not loads:
        return
    roots = {id(root): root for root in (c.model() for c in components if c is not None)}
    copies = [item for root in roots.values() for item in copied_from(root).items()]
    for token, (own_variables, _, own_rows) in copies:
        if token not in loads:
            continue
        copied = set(map(id, own_rows))
        for variable in own_variables:
            others = [row.name for row in uses.rows(variable) if id(row) not in copied]
            if others or uses.in_objective(variable):
                raise InputError(
                    f"{loads[token].name} holds its own copy of {variable.name}, which "
                    f"{others[0] if others else 'the objective'} uses too; fix that variable "
                    "before making the load, or state the device in the model itself"
                )


def check_cost_is_used(block: DemandResponseData, slope: float, uses: Uses) -> None:
    """Refuse a block whose loads' cost would count for nothing, or would be a gain.

    `slope` is the cost's coefficient in the objective, turned so that it is minimised.
    """
    if slope < 0:
        raise InputError(
            f"the objective rewards {block.name}.cost; add it to a cost, or take it from a profit"
        )
    if not _is_used(block.cost, block, uses):
        raise InputError(
            f"the loads of {block.name} have costs of their own, but the model does not use "
            f"{block.name}.cost; add it to the objective"
        )
