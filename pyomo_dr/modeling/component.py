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
    __doc__ = DemandResponseData.__doc__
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
