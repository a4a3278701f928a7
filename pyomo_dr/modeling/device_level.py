"""Writing every load of a block as Pyomo variables and constraints."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from pyomo_dr.errors import InputError
from pyomo_dr.modeling.enrolment import define_share_of
from pyomo_dr.modeling.reserve import formulating


def define_devices(block: Any) -> None:
    """Add `device[i]`, and the rows `total`, `total_cost`, `total_up` and `total_down`."""
    fleet, share, periods = block.fleet, block.enrolled, range(len(block.power))
    if share is not None and not fleet.convex:
        raise InputError(
            f"{block.name}: at device level, enrolled cannot go with one_way, min_power "
            "or appliances"
        )
    block.device = pyo.Block(range(len(fleet)))
    for device, (member, i) in zip(
        block.device.values(), formulating(fleet, block.calls), strict=True
    ):
        if share is not None:
            define_share_of(device, member, i, share, block.layout)
            continue
        device.power = pyo.Expression(periods, rule=dict(enumerate(member._define(device, i))))
    totals = [_summed(block, "power", t) + _not_enrolled(block, t) for t in periods]
    block.define_total(totals, block.kilowatts)
    if block.priced:
        block.total_cost = pyo.Constraint(expr=block.cost == device_cost(block))
    for name in ("up", "down") if block.calls else ():
        sold = enumerate(block.component(name).items())
        rows = {
            index: block.kilowatts * variable <= _summed(block, name, t)
            for t, (index, variable) in sold
        }
        block.add_component(f"total_{name}", pyo.Constraint(block.power.index_set(), rule=rows))


def device_cost(block: Any) -> Any:
    """Return the Pyomo expression for the summed cost of a block's devices."""
    return _summed(block, "cost", None) + _not_enrolled(block, block.layout.cost)


def _summed(block: Any, name: str, index: int | None) -> Any:
    """Add up an expression over the devices that have it, by their counts."""
    pairs = zip(block.fleet.counts.tolist(), block.device.values(), strict=True)
    return pyo.quicksum(
        n * expression[index] for n, d in pairs if (expression := d.component(name)) is not None
    )


def _not_enrolled(block: Any, entry: int) -> Any:
    return 0 if block.enrolled is None else (1 - block.enrolled) * float(block.baseline[entry])
