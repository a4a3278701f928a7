"""The limits of a compiled Pyomo model, by the names of its constraints and variables."""

from __future__ import annotations

from collections.abc import Iterable

from pyomo_dr.hosts.conflicts import Terms
from pyomo_dr.hosts.pyomo.parts import ModelParts
from pyomo_dr.lp.program import Compiler
from pyomo_dr.modeling.explanation import Explanation
from pyomo_dr.modeling.lazy import LazyRow
from pyomo_dr.problem.problem import Problem


class PyomoTerms(Terms):
    """The names of a Pyomo model's limits, with the prices and words of its `Explanation`."""

    def __init__(
        self, parts: ModelParts, problem: Problem, compiler: Compiler, lazy_rows: list[LazyRow]
    ) -> None:
        super().__init__(problem)
        self._model, self._parts = (
            parts.model,
            [*parts.constraints, *lazy_rows, *compiler.variables],
        )
        self._explanation = Explanation.of(self._model)
        self.units[: len(parts.constraints)] = 1 / compiler.row_scale
        by_name = self._explanation.prices if self._explanation else {}
        prices = {id(self._model.component(name)): price for name, price in by_name.items()}
        in_model = [block for block in parts.blocks if not block.aggregated]
        for i, part in enumerate(self._parts):
            self.prices[i] = prices.get(id(part.parent_component()), self.prices[i])
            for block in (block for block in in_model if block.made(part)):
                self.owners[i] = block.name

    def name(self, limit: int) -> str:
        return str(self._parts[limit].name)

    def describe(self, misses: dict[int, float], binding: Iterable[int]) -> str:
        if self._explanation is None:
            return super().describe(misses, binding)
        by_part = [(self._parts[i], amount) for i, amount in misses.items()]
        return self._explanation.describe(self._model, by_part)
