"""DemandResponse as a Pyomo component, which is scalar or indexed.

Pyomo's `declare_custom_block` makes such classes too, but before 6.9.2 it passes no keywords on.
"""

from __future__ import annotations

import inspect
from functools import partial
from typing import Any

from pyomo.core.base.block import Block, BlockData, IndexedBlock
from pyomo.core.base.global_set import UnindexedComponent_index

from pyomo_dr.modeling.block import DemandResponseData

PYOMOS_KEYWORDS = ("name", "doc", "ctype", "dense", "concrete", "rule")


def _signature() -> inspect.Signature:
    """Return the signature that users see: the index sets, and then the keywords of `build`."""
    parameter = inspect.Parameter
    of_build = inspect.signature(DemandResponseData.build).parameters.values()
    keywords = [p.replace(annotation=p.empty) for p in of_build if p.kind is p.KEYWORD_ONLY]
    index_sets = parameter("index_sets", parameter.VAR_POSITIONAL)
    return inspect.Signature([index_sets, *keywords, parameter("keywords", parameter.VAR_KEYWORD)])


class DemandResponse(Block):
    """A Pyomo block that stands for flexible loads, with one variable of power a period.

    Add `power[t]` to your model's balance and any `cost` to its objective, and call `solve`. Any
    other solver sees the loads as an outer polytope, and may ask for more than they can do.

    In an indexed block, `loads`, `time`, `prices`, `reserve_hours` and `enrolled` may each be a
    dict by index. In any block, each may be a rule, which is called as `rule(model, *index)`.

    Parameters
    ----------
    *index_sets
        Sets by which the block is indexed, as for any Pyomo block.
    loads : loads object, Fleet, list of those, or bid
        The loads, or a ready bid that stands for them. It is required.
    time : ordered set or list, optional
        The index of `power`, with one member a period, matched by position; by default 0, 1, ...
        Times that are not those of the loads' horizon get a warning.
    unit : {"kW", "MW", "GW"}, default "MW"
        The unit of `power` and of any reserve.
    rows : str or array, default "shared"
        The rows of the outer polytope, as for `aggregate`.
    device_level : bool, default False
        Whether to write every load's own constraints, in `device[i]`. That is exact for any solver,
        but large.
    prices : array of shape (periods,) or (days, periods), optional
        Forecasts in $, around which the outer polytope gets more rows.
    per : {"kWh", "MWh"}, default "kWh"
        The energy that those prices are for.
    reserve_hours : float, optional
        Adds the reserve `up[t]` and `down[t]`. One call, up or down, may begin in any period
        without notice, last so many hours, and ask for any part of each period's reserve. The loads
        can then still do all that they must.
    enrolled : float or variable, optional
        The share of every load that responds, from 0 to 1. The rest keeps to its baseline.
    **keywords
        Pyomo's own keywords for a block, such as `doc`.

    Attributes
    ----------
    power : Var
        The loads' summed power in each period, in `unit`, with consumption positive.
    cost : Var or Expression
        The loads' own cost in $. It is a variable if they have any costs, and otherwise 0.
    up, down : Var
        With `reserve_hours`, how much less and how much more the loads can take on a call, in
        `unit`.
    fleet : Fleet or None
        The loads, or None for a block that was made from a bid.
    limits : Constraint
        The rows of the polytope `bid`, each scaled to a largest entry of 1, and then the planes
        below the cost and the rows of any reserve. They are worked out when something first reads
        them, which `solve` does not.
    cuts, tight : ConstraintList
        The rows that `add_cut` and `tighten` have added.

    Raises
    ------
    InputError
        When the block is constructed, if an argument is unusable or does not fit the loads.

    Notes
    -----
    The block of a VertexHull has the variables `weight[j]` in place of `limits`. That of
    VirtualBatteries has `charge[k, t]`, `discharge[k, t]` and `energy[k, t]`.

    Examples
    --------
    >>> cars = dr.DeferrableLoads(dr.Horizon(3), energy=[4, 6], max_power=4)
    >>> model = pyo.ConcreteModel()
    >>> model.flex = dr.DemandResponse(loads=cars, unit="kW")
    >>> power = model.flex.power
    >>> model.bill = pyo.Objective(expr=0.3 * power[0] + 0.1 * power[1] + 0.2 * power[2])
    >>> solution = dr.solve(model)
    >>> [round(kilowatts.value) for kilowatts in power.values()]
    [0, 8, 2]
    """

    __signature__ = _signature()
    _ComponentDataClass = DemandResponseData

    def __new__(cls, *index_sets: Any, **keywords: Any) -> Any:
        if cls is DemandResponse:
            cls = IndexedDemandResponse if index_sets else ScalarDemandResponse
        return super().__new__(cls)

    def __init__(self, *index_sets: Any, **keywords: Any) -> None:
        pyomos = {name: keywords.pop(name) for name in PYOMOS_KEYWORDS if name in keywords}
        pyomos.setdefault("rule", partial(DemandResponseData.build, **keywords))
        super().__init__(*index_sets, **pyomos)

    @staticmethod
    def another(**keywords: Any) -> DemandResponse:
        """Return a new block for one fleet. A block's own module cannot import this one."""
        return DemandResponse(**keywords)


class ScalarDemandResponse(DemandResponseData, DemandResponse):
    """One fleet's block, which is its own only member, as Pyomo's ScalarBlock is."""

    def __init__(self, **keywords: Any) -> None:
        BlockData.__init__(self, component=self)
        DemandResponse.__init__(self, **keywords)
        self._data[None], self._index = self, UnindexedComponent_index


class IndexedDemandResponse(DemandResponse, IndexedBlock):
    """A block for each index."""
