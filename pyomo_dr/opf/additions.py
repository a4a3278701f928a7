"""What a user has added to the balances of a DC-OPF since it was built."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.repn import generate_standard_repn

from pyomo_dr.modeling.block import DemandResponseData

NEGLIGIBLE = 1e-6  # MW


class Additions:
    """What a user has added to a solved grid's balances.

    `fleets` and `other` have the MW of added blocks and of anything else, by bus and period.
    `blocks` has the bus of each added block.
    """

    def __init__(self, model: BlockData) -> None:
        self.fleets: dict[tuple[int, int], float] = defaultdict(float)
        self.other: dict[tuple[int, int], float] = {}
        self.blocks = ComponentMap()
        for key, built in model.balance_as_built.items():
            if key in model.balance and model.balance[key].expr is not built:
                self._read(key, built, model.balance[key].body)

    def _read(self, key: tuple[int, int], built: Any, body: Any) -> None:
        """Note what was added to one balance, from its `built` relation and its present `body`.

        As it was built, a balance says `what enters == the load`.
        """
        original, now = _factors(built.args[0]), _factors(body)
        # An edit may have negated the row, which any of its original variables shows.
        way = next((now[v] / original[v] for v in original if v in now), 1.0)
        for variable, factor in now.items():
            block = variable.parent_block()
            if isinstance(block, DemandResponseData) and variable not in original:
                self.fleets[key] -= factor / way * variable.value
                self.blocks.setdefault(block, key[0])
        other = pyo.value(built.args[0] - built.args[1]) - self.fleets.get(key, 0.0)
        if abs(other) > NEGLIGIBLE:
            self.other[key] = other


def _factors(expression: Any) -> Any:
    terms = generate_standard_repn(expression, quadratic=False)
    return ComponentMap(zip(terms.linear_vars, terms.linear_coefs, strict=True))
