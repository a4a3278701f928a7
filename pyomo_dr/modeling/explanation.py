"""How a model that a builder made wants its infeasibility to be explained."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.core.base.block import BlockData


@dataclass(frozen=True)
class Explanation:
    """Which of a model's limits may give, and how to say that they must.

    prices: by a component's name, how loath its constraints or bounds are to give. Others have the
        price 1, and those with an infinite one never give.
    describe: takes the model, and a list of constraints and variables with by how much each must go
        above its limit, or below if that is negative. It returns a phrase.
    """

    prices: Mapping[str, float]
    describe: Callable[[Any, list[tuple[Any, float]]], str]

    def attach(self, model: BlockData) -> None:
        """Make this the model's explanation."""
        model._pyomo_dr_explanation = self

    @staticmethod
    def of(model: BlockData) -> Explanation | None:
        """Return the model's explanation, if it has one."""
        return getattr(model, "_pyomo_dr_explanation", None)
