"""Squares of flows, as tangents that are added where a solution needs them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Floats, sparse
from pyomo_dr.errors import PyomoDRWarning, listing
from pyomo_dr.lp.lazy import Key, Rows
from pyomo_dr.modeling.lazy import LazyConstraint, ModelRule
from pyomo_dr.opf import network as mp

PRECISION = 1e-4  # share of all the losses, or of a limit, by which the tangents may fall short
NO_LOSS = 1e-10  # MW


class Squares(ModelRule):
    """The rule `square >= factor * sum(flow**2) / voltage`, for each of some keys.

    `squares`, each list in `flows`, and `voltages` have a variable for each key, which is a branch
    and a period. Without `voltages`, those are 1. A unit of a square loses `weights` MW.
    """

    def __init__(
        self,
        keys: list[tuple[int, int]],
        squares: Sequence[Any],
        flows: Sequence[Sequence[Any]],
        voltages: Sequence[Any] | None,
        factors: Floats,
        weights: Floats,
    ) -> None:
        self._keys, self._factors, self._weights, self._flows = keys, factors, weights, len(flows)
        self.variables = [*squares, *(v for flow in flows for v in flow), *(voltages or ())]
        self._most = np.array([np.inf if square.ub is None else square.ub for square in squares])

    def broken(self, x: Floats) -> Rows:
        squares, flows, voltages = self._split(x)
        true = self._factors * (flows**2).sum(axis=0) / voltages
        matters = self._weights * (true - squares) > self._allowed(true)
        at = np.flatnonzero(matters | (true > (1 + PRECISION) * self._most))
        slopes = [-np.ones(len(at)), *(2 * self._factors * flows / voltages)[:, at]]
        if len(x) > squares.size + flows.size:  # the rule then scales, so its tangents meet at 0
            slopes, most = [*slopes, -true[at] / voltages[at]], np.zeros(len(at))
        else:
            most = true[at]
        columns = at[:, None] + len(squares) * np.arange(len(slopes))
        entries = (
            np.transpose(slopes).ravel(),
            columns.ravel(),
            len(slopes) * np.arange(len(at) + 1),
        )
        keys = [(*self._keys[i], *flows[:, i].tolist()) for i in at.tolist()]
        return Rows(keys, sparse.csr_array(entries, shape=(len(at), len(x))), most)

    def invented(self, x: Floats) -> Floats:
        """Return the weights of all the squares in each period in which some square is too high."""
        squares, flows, voltages = self._split(x)
        true = self._factors * (flows**2).sum(axis=0) / voltages
        periods = np.array([t for _, t in self._keys])
        too_high = self._weights * (squares - true) > 10 * self._allowed(true)
        return np.pad(self._weights * np.isin(periods, periods[too_high]), (0, len(x) - len(true)))

    def in_full(self) -> Mapping[Key, Any]:
        squares, flows, voltages = self._split(np.fromiter(self.variables, object))
        return {
            key: float(self._factors[i]) * sum(flow**2 for flow in flows[:, i]) / voltages[i]
            <= squares[i]
            for i, key in enumerate(self._keys)
        }

    def _split(self, x: Any) -> tuple[Any, Any, Any]:
        """Return the squares, the rows of flows, and the voltages."""
        table = x.reshape(-1, len(self._keys))
        has_voltages = len(table) > 1 + self._flows
        voltages = table[-1] if has_voltages else np.ones(len(self._keys), dtype=x.dtype)
        return table[0], table[1 : 1 + self._flows], voltages

    def _allowed(self, true: Floats) -> float:
        """Return the MW of loss by which each tangent may fall short."""
        return max(PRECISION * float((self._weights * true).mean()), NO_LOSS)


def define_losses(model: BlockData) -> None:
    """Add `loss[l, t] >= r * flow[l, t]**2` in MW, for each branch that has a resistance."""
    rows = model.grid.in_service("branch").items()
    resistance = {line: float(row[mp.BR_R]) / model.grid.base_mva for line, row in rows}
    if negative := [model.grid.branch_label(line) for line, r in resistance.items() if r < 0]:
        message = f"branch {listing(negative)} has a negative resistance, and so gets no losses"
        warnings.warn(message, PyomoDRWarning, stacklevel=3)
    model.loss = pyo.Var([line for line, r in resistance.items() if r > 0], model.T)
    for (line, t), loss in model.loss.items():
        flow = model.flow[line, t]
        reach = None if None in flow.bounds else max(map(abs, flow.bounds))
        loss.bounds = 0.0, None if reach is None else resistance[line] * reach**2
    if keys := list(model.loss):
        factors, flows = np.array([resistance[k] for k, _ in keys]), [model.flow[k] for k in keys]
        rule = Squares(keys, list(model.loss.values()), [flows], None, factors, np.ones(len(keys)))
        model.loss_law = LazyConstraint(rule)
