"""How a model that a builder made wants its infeasibility to be explained."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.core.base.block import BlockData


@dataclass(frozen=True)
class Explanation:
    """Which of a model's limits may give way, and how to say that they must.

    prices: by a component's name, the price of missing its constraints or bounds. Others have the
        price 1, and those with an infinite one never give way.
    describe: a function that returns a phrase. It takes the model, and pairs of a constraint or
        variable and how far it must go above its limit, or below if that is negative.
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
