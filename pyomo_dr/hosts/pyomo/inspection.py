"""Making sure that a model's blocks still mean what they meant when they were built."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from pyomo_dr.arrays import sparse
from pyomo_dr.errors import InputError
from pyomo_dr.loads.copies import copied_from
from pyomo_dr.loads.single import PyomoLoad
from pyomo_dr.modeling.block import DemandResponseData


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


def refuse_shared_variables(
    blocks: Sequence[DemandResponseData],
    components: Sequence[Any],
    variables: Sequence[VarData],
    constraints: Sequence[ConstraintData],
    matrix: sparse.csr_array,
    priced: set[int],
) -> None:
    """Refuse a PyomoLoad with a variable that the model uses too: the two would drift apart.

    The load's own constraints may be active in the model. `priced` are the objective's columns.
    """
    members = (member for block in blocks if block.fleet for member in block.fleet.members)
    every = (load for member in members for load in member.and_inside())
    loads = {load.token: load for load in every if isinstance(load, PyomoLoad)}
    if not loads:
        return
    roots = {id(root): root for root in (c.model() for c in components if c is not None)}
    columns, by_column = {id(v): j for j, v in enumerate(variables)}, matrix.tocsc()
    copies = [item for root in roots.values() for item in copied_from(root).items()]
    for token, (own_variables, _, own_rows) in copies:
        if token not in loads:
            continue
        own = set(map(id, own_rows))
        for variable in own_variables:
            if (j := columns.get(id(variable))) is None:
                continue
            rows = by_column.indices[by_column.indptr[j] : by_column.indptr[j + 1]]
            others = [constraints[i].name for i in rows if id(constraints[i]) not in own]
            if others or j in priced:
                raise InputError(
                    f"{loads[token].name} holds its own copy of {variable.name}, which "
                    f"{others[0] if others else 'the objective'} uses too; fix that variable "
                    "before making the load, or state the device in the model itself"
                )


def check_cost_is_used(
    block: DemandResponseData, slope: float, priced: bool, rows: Sequence[Any]
) -> None:
    """Refuse loads whose own cost would count for nothing, or would be a gain.

    `slope` is that of the objective to minimise, `priced` whether it has the cost at all, and
    `rows` are the constraints that have it.
    """
    if slope < 0:
        raise InputError(
            f"the objective rewards {block.name}.cost; add it to a cost, or take it from a profit"
        )
    if not priced and all(row.parent_block() is block for row in rows):
        raise InputError(
            f"the loads of {block.name} have costs of their own, but the model does not use "
            f"{block.name}.cost; add it to the objective"
        )
