"""Models to put fleets into, and their optimum by other means."""

import io
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dr as dr

EIGHT = dr.Horizon(8, 3)
HIGHS = "highs" if "highs" in pyo.SolverFactory else "appsi_highs"  # the first is Pyomo 6.9.2's
needs_qp = pytest.mark.skipif(HIGHS != "highs", reason="this Pyomo cannot give HiGHS a QP")


def highs_with(**options):
    solver = pyo.SolverFactory(HIGHS)
    for name, value in options.items():
        solver.options[name] = value
    return solver


def plain_optimum(model):
    results = highs_with(mip_rel_gap=1e-9).solve(model)
    pyo.assert_optimal_termination(results)
    return pyo.value(model.cost)


def device_optimum(model, costs):
    """HiGHS's QP solver is inexact on loads of thousands of kW; it checks small ones below."""
    return dr.solve(model, gap=1e-8).objective if costs == "quadratic" else plain_optimum(model)


def structure(model):
    text = io.StringIO()
    for ctype in (pyo.Constraint, pyo.Objective):
        for component in model.component_objects(ctype):
            component.pprint(text)
    variables = [
        (v.name, v.bounds, v.fixed, str(v.domain)) for v in model.component_data_objects(pyo.Var)
    ]
    return text.getvalue(), variables, [c.name for c in model.component_objects()]


def congested(fleets, costs="linear", **options):
    grid = dr.examples.pjm5()
    gencost = np.c_[grid.gencost[:, :3], np.full(5, 3), np.zeros(5), grid.gencost[:, 4:]]
    if costs == "negative":
        gencost[[0, 1, 4], 5] = -20, -5, -30
    if costs == "quadratic":
        gencost[:, 4] = 0.05, 0.02, 0.01, 0.03, 0.01
    grid = replace(grid, gencost=gencost)
    return dr.build_dcopf(
        grid,
        EIGHT,
        load_scale=0.85 * dr.examples.load_shape(EIGHT),
        demand_response=fleets,
        **options,
    )


def peak_shaving(loads, sense=pyo.minimize, **options):
    model = pyo.ConcreteModel()
    model.flex = dr.DemandResponse(loads=loads, unit="kW", **options)
    periods = len(model.flex.power)
    base = 60 * dr.examples.load_shape(dr.Horizon(periods, 24 / periods))
    model.peak = pyo.Var()
    model.above = pyo.Constraint(
        range(periods), rule=lambda m, t: m.peak >= base[t] + m.flex.power[t]
    )
    model.cost = pyo.Objective(expr=int(sense) * (model.peak + 5), sense=sense)
    return model


def commitment(loads, quadratic=0.0, **options):
    units = {"base": (30, 70, 10, 200), "mid": (20, 45, 20, 150), "peak": (10, 90, 45, 90)}
    model = peak_shaving(loads, **options)
    model.del_component(model.above)
    model.on, model.g = (
        pyo.Var(units, range(8), domain=pyo.Binary),
        pyo.Var(units, range(8), bounds=(0, 90)),
    )
    model.rules = pyo.ConstraintList()
    for t, load in enumerate(70 * dr.examples.load_shape(EIGHT)):
        model.rules.add(sum(model.g[u, t] for u in units) == load + model.flex.power[t])
        for u, (least, most, _, _) in units.items():
            model.rules.add(model.g[u, t] >= least * model.on[u, t])
            model.rules.add(model.g[u, t] <= most * model.on[u, t])
    model.cost.expr = sum(
        units[u][2] * g + units[u][3] * model.on[u, t] + quadratic * g**2
        for (u, t), g in model.g.items()
    )
    return model


def supplied(loads, seed=0, prices=(0.02, 0.1, 0.25, 0.6), weight=1.0, **options):
    """A merit order in $/kWh whose prices the fleet moves, with the loads' own cost on top."""
    fleet = loads if isinstance(loads, dr.Polytope | dr.VertexHull) else dr.Fleet(loads)
    size, steps = 2.0 * options.pop("count", 0) or 2.0 * len(fleet), fleet.horizon.steps.tolist()
    demand = size * np.random.default_rng(seed).uniform(0, 3, len(steps))
    model, units, times = pyo.ConcreteModel(), range(len(prices)), range(len(steps))
    model.flex = dr.DemandResponse(loads=fleet, unit="kW", **options)
    model.g = pyo.Var(units, times, bounds=lambda _, k, t: (0, size if k < units[-1] else None))
    model.spilt = pyo.Var(times, bounds=(0, None))
    model.balance = pyo.Constraint(
        times, rule=lambda m, t: sum(m.g[:, t]) - m.spilt[t] == demand[t] + m.flex.power[t]
    )
    energy = sum(steps[t] * prices[k] * g for (k, t), g in model.g.items())
    model.cost = pyo.Objective(
        expr=energy + sum(model.spilt.values()) * 4 + weight * model.flex.cost
    )
    return model
