"""Models in `pyomo.kernel`, which are solved by way of a copy as a ConcreteModel.

They cannot hold a DemandResponse block. But a framework may send all its models to one solver.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.sos import ISOS

from pyomo_dr.errors import InputError
from pyomo_dr.hosts.pyomo.parts import SUFFIXES
from pyomo_dr.hosts.pyomo.results import Results


class KernelCopy:
    """A kernel block's active parts as the `model`, indexed by their names."""

    def __init__(self, block: Any) -> None:
        for sos in block.components(ctype=ISOS):
            raise InputError(f"{sos.name} is an SOS constraint; restate it with binary variables")
        self.model = model = pyo.ConcreteModel(name=block.name or "unknown")
        model.variable = pyo.Var(pyo.Any, dense=False)
        model.constraint, model.objective = pyo.Constraint(pyo.Any), pyo.Objective(pyo.Any)
        for name in SUFFIXES:
            model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        self._copies: dict[int, Any] = {}  # of the variables, by their `id`
        self._originals = ComponentMap()
        for row in block.components(ctype=IConstraint):
            if row.has_lb() or row.has_ub():
                low, high = (row.lb if row.has_lb() else None), (row.ub if row.has_ub() else None)
                model.constraint[row.name] = low, self._copied(row.body), high
                self._originals[model.constraint[row.name]] = row
        for objective in block.components(ctype=IObjective):
            model.objective[objective.name] = self._copied(objective.expr)
            model.objective[objective.name].set_sense(objective.sense)
            self._originals[model.objective[objective.name]] = objective

    def hand_back(self, results: Results) -> None:
        """Make the copy's results those of the kernel block, as its `load_solution` reads them."""
        if results.dr_solution is None:
            return
        symbols = results.solution(0).symbol_map = SymbolMap()
        symbols.addSymbols((self._originals[c], s) for s, c in results._smap.bySymbol.items())
        results._smap = None
        duals = ComponentMap((self._originals[c], d) for c, d in results.dr_solution.duals.items())
        results.__dict__["dr_solution"] = replace(results.dr_solution, duals=duals)

    def _copied(self, expression: Any) -> Any:
        for old in identify_variables(expression):
            if id(old) not in self._copies:
                new = self._copies[id(old)] = self.model.variable[old.name or id(old)]
                new.domain = pyo.Reals if old.is_continuous() else pyo.Integers
                new.bounds, new.fixed = old.bounds, old.fixed
                new.set_value(old.value, skip_validation=True)
                self._originals[new] = old
        return replace_expressions(expression, self._copies)
