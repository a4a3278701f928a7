"""How loaded a solved grid's branches are, what they lose, and what their ratings cost."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.repn import generate_standard_repn

from pyomo_dr.arrays import Floats
from pyomo_dr.modeling.lazy import lazy_constraints
from pyomo_dr.opf import network as mp
from pyomo_dr.opf.security import FlowLimits

if TYPE_CHECKING:
    import pandas as pd

BINDS = 1 - 1e-5  # share of a limit from which it counts as reached
OUTAGE_COLUMNS = ["period", "branch", "outage", "flow", "loading", "price"]


def branch_tables(model: BlockData) -> dict[str, pd.DataFrame]:
    """Return the tables `loading`, `line_prices`, `losses`, `voltage` and `binding_outages`."""
    import pandas as pd

    labels = pd.Index([model.grid.branch_label(k) for k in model.branches], name="branch")
    ratings, index = model.grid.ratings(list(model.branches))[:, None], model.horizon.index()
    voltage = pd.DataFrame(index=index)
    if hasattr(model, "lines"):
        squared = _values(model, model.squared_voltage)
        voltage = pd.DataFrame(squared.T**0.5, index, pd.Index(list(model.buses), name="bus"))
        carried, losses = _currents_and_losses(model, dict(zip(model.buses, squared, strict=True)))
        limited, per_mw = model.squared_current, 2 * ratings
    else:
        carried, losses = np.abs(_values(model, model.flow)), None
        limited, per_mw = model.flow, 1 + 0 * carried
        if hasattr(model, "loss"):
            resistances = model.grid.branch[np.array(list(model.branches)) - 1, mp.BR_R, None]
            losses = resistances.clip(min=0.0) / model.grid.base_mva * carried**2
    loading = np.where(ratings < np.inf, carried / ratings, np.nan)
    prices = _line_prices(model, limited, np.where(ratings < np.inf, per_mw, 0.0), loading)
    return {
        "loading": pd.DataFrame(loading.T, index, labels),
        "line_prices": pd.DataFrame((prices / model.horizon.steps).T, index, labels),
        "losses": voltage.iloc[:, :0] if losses is None else pd.DataFrame(losses.T, index, labels),
        "voltage": voltage,
        "binding_outages": pd.DataFrame(_binding_outages(model), columns=OUTAGE_COLUMNS),
    }


def _values(model: BlockData, variable: Any) -> Floats:
    return np.array([entry.value for entry in variable.values()], dtype=float).reshape(
        -1, len(model.T)
    )


def _currents_and_losses(model: BlockData, squared: dict[int, Floats]) -> tuple[Floats, Floats]:
    """Return each branch's greater current of its two ends, as MVA at 1 pu, and the MW lost."""
    powers = _values(model, model.flow) + 1j * _values(model, model.reactive_flow)
    currents, losses = np.empty((2, *powers.shape))
    for i, (line, power) in enumerate(zip(model.lines.values(), powers, strict=True)):
        near, far, shunt = (
            squared[line.start] / line.tap**2,
            squared[line.end],
            complex(line.g, -line.b) / 2,
        )
        sent = power + shunt * near
        received = power - complex(line.r, line.x) * np.abs(power) ** 2 / near - shunt * far
        currents[i] = np.maximum(
            np.abs(sent) / squared[line.start] ** 0.5, np.abs(received) / far**0.5
        )
        losses[i] = (sent - received).real
    return currents, losses


def _line_prices(model: BlockData, limited: Any, per_mw: Floats, loading: Floats) -> Floats:
    """Return the $ that a further MW of each branch's rating would save in each period.

    A rating bounds the variable `limited`, which it moves by `per_mw`, and any lazy flow limits.
    The result is NaN unless the solver gave the duals of all of those.
    """
    lazy = {constraint.lazy_rule: constraint.latest() for constraint in lazy_constraints(model)}
    duals, prices = getattr(model, "dual", {}), np.zeros(loading.shape)
    if not len(duals) or None in lazy.values():
        return prices + np.nan
    places = {k: i for i, k in enumerate(model.branches)}
    pressed: dict[int, float] = defaultdict(float)  # what the lazy rows charge each variable
    for rule, (rows, own_duals, _) in ((rule, priced) for rule, priced in lazy.items() if priced):
        pressure = rows.matrix.T @ own_duals
        for j in np.flatnonzero(pressure).tolist():
            pressed[id(rule.variables[j])] += pressure[j]
        if isinstance(rule, FlowLimits):
            for (k, _, t, _), dual in zip(rows.keys, own_duals.tolist(), strict=True):
                prices[places[k], t] += rule.rating * abs(dual)
    branches, per_mw = list(model.branches), np.broadcast_to(per_mw, loading.shape)
    for i, t in np.argwhere(loading > 0.95).tolist():
        variable, total = limited[branches[i], t], 0.0
        if abs(variable.value) < BINDS * variable.ub:
            continue
        for row in _rows_of(model, branches[i], t):
            terms = generate_standard_repn(row.body, quadratic=False)
            pairs = zip(terms.linear_vars, terms.linear_coefs, strict=True)
            total += duals.get(row, np.nan) * sum(factor for v, factor in pairs if v is variable)
        prices[i, t] += per_mw[i, t] * abs(total + pressed[id(variable)])
    return prices


def _rows_of(model: BlockData, branch: int, t: int) -> list[Any]:
    """Return the model's own active rows in which a branch's flow or current may appear."""
    ends = dict.fromkeys(model.grid.branch[branch - 1, [mp.F_BUS, mp.T_BUS]].astype(int).tolist())
    units = {
        "balance": ends,
        "reactive_balance": ends,
        "flow_law": [branch],
        "voltage_law": [branch],
    }
    parts = [(model.component(name), numbers) for name, numbers in units.items()]
    rows = [part[unit, t] for part, numbers in parts if part is not None for unit in numbers]
    return [row for row in rows if row.active]


def _binding_outages(model: BlockData) -> list[tuple[Any, ...]]:
    """Return a row for each flow that reaches its emergency rating after an outage."""
    if (limit := model.component("outage_limit")) is None or not limit.active:
        return []
    rule, priced, label = limit.lazy_rule, limit.latest(), model.grid.branch_label
    rows, index = rule.rows(rule.beyond(rule.values(), BINDS)), model.horizon.index()
    duals = priced and dict(zip(priced.rows.keys, np.abs(priced.duals).tolist(), strict=True))
    found = []
    for key, level, most in zip(rows.keys, rows.matrix @ rule.values(), rows.most, strict=True):
        branch, outage, t, sign = key
        price = (
            np.nan if duals is None else rule.rating * duals.get(key, 0) / model.horizon.steps[t]
        )
        loading = rule.rating * level / most
        found.append((index[t], label(branch), label(outage), sign * level, loading, price))
    return found
