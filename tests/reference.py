"""The load models once more, from their equations and with none of the package's code."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import pyomo_dr as dr


def row(loads, name, i):
    return np.broadcast_to(getattr(loads, name), (len(loads), loads.periods))[i]


def covered(loads, i):
    h = loads.horizon.step_hours
    start, end = loads.arrival[i], loads.departure[i]
    share = [(min(end, (t + 1) * h) - max(start, t * h)) / h for t in range(loads.periods)]
    return np.array([s if s > 1e-12 else 0.0 for s in share])


def linear_program(loads, i):
    """Return the bounds, equalities and inequalities over (charge, discharge, state)."""
    n, h = loads.periods, loads.horizon.step_hours
    eye, back, none = sparse.eye_array(n), sparse.eye_array(n, k=-1), np.zeros(n)
    low, out, floor, ceiling = none, none, np.full(n, -np.inf), np.full(n, np.inf)
    keep, gain_in, gain_out, drift, start = np.ones(n), h, h, none, 0.0
    if isinstance(loads, dr.PowerLimitedLoads):
        low, high = row(loads, "min_power", i), row(loads, "max_power", i)
    elif isinstance(loads, dr.DeferrableLoads):
        high = row(loads, "max_power", i) * covered(loads, i)
        floor[-1] = ceiling[-1] = loads.energy[i]
    elif isinstance(loads, dr.StorageLoads):
        share = covered(loads, i)
        high, out = row(loads, "max_charge", i) * share, row(loads, "max_discharge", i) * share
        keep, start = np.where(share > 0, loads.retention[i] ** h, 1.0), loads.initial[i]
        gain_in, gain_out = h * loads.charge_efficiency[i], h / loads.discharge_efficiency[i]
        floor[:], ceiling[:] = 0, loads.capacity[i]
        floor[-1] = loads.final[i]
    else:
        steps = h / (loads.resistance[i] * loads.capacitance[i])
        k = 1 - steps if loads.discretization == "euler" else np.exp(-steps)
        cooling = loads.mode == "cooling"
        high, keep, start = row(loads, "rated_power", i), np.full(n, k), loads.initial[i]
        gain_in = (1 - k) * loads.resistance[i] * loads.cop[i] * (-1 if cooling else 1)
        drift = (1 - k) * row(loads, "ambient", i)
        floor = row(loads, "setpoint", i) - row(loads, "deadband", i)
        ceiling = row(loads, "setpoint", i) + row(loads, "deadband", i)
        edge, pick = (floor, min) if cooling else (ceiling, max)
        for t in range(n):
            edge[t] = pick(edge[t], k * (edge[t - 1] if t else start) + drift[t])
        if cooling:
            ceiling += row(loads, "overshoot", i)
        else:
            floor -= row(loads, "overshoot", i)
    dynamics = sparse.hstack(
        [-gain_in * eye, gain_out * eye, eye - sparse.diags_array(keep) @ back]
    )
    sides = drift + np.eye(1, n)[0] * keep[0] * start
    power = sparse.hstack([eye, -eye, 0 * eye]).tocsr()
    problem = {"A_eq": dynamics, "b_eq": sides}
    problem["bounds"] = np.c_[np.r_[low, none, floor], np.r_[high, out, ceiling]]
    if np.isfinite(loads.ramp[i]) and n > 1:
        change = power[1:] - power[:-1]
        problem |= {
            "A_ub": sparse.vstack([change, -change]),
            "b_ub": np.full(2 * n - 2, loads.ramp[i] * h),
        }
    return power, problem


def support(loads, directions):
    total = np.zeros(len(directions))
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for i in range(len(loads)):
        power, problem = linear_program(loads, i)
        for m, direction in enumerate(directions):
            result = linprog(-direction @ power, **problem, options=tight | {"presolve": False})
            assert result.status == 0, result.message
            total[m] -= result.fun
    return total


def assert_feasible(schedule, tolerance=1e-6):
    """Replay a schedule through each array load's physics, and check its states and its sum."""
    np.testing.assert_allclose(
        schedule.power.sum(axis=0), schedule.delivered, atol=tolerance, rtol=1e-8
    )
    position = 0
    for loads in schedule.fleet.members:
        for i in range(len(loads) if hasattr(loads, "ramp") else 0):
            x, both = schedule.power[position + i], schedule.simultaneous[position + i]
            _, problem = linear_program(loads, i)
            storage = isinstance(loads, dr.StorageLoads)
            inputs = np.r_[x.clip(0) + both, (-x).clip(0) + both] if storage else np.r_[x, 0 * x]
            matrix, n = problem["A_eq"].toarray(), len(x)
            state = np.linalg.solve(
                matrix[:, 2 * n :], problem["b_eq"] - matrix[:, : 2 * n] @ inputs
            )
            z = np.r_[inputs, state]
            room = tolerance * max(1.0, np.abs(z).max())
            assert (z >= problem["bounds"][:, 0] - room).all(), (loads, i)
            assert (z <= problem["bounds"][:, 1] + room).all(), (loads, i)
            if "A_ub" in problem:
                assert (problem["A_ub"] @ z <= problem["b_ub"] + room).all(), (loads, i)
            if storage or isinstance(loads, dr.ThermostaticLoads):
                reported = schedule.state_of_charge if storage else schedule.temperature
                np.testing.assert_allclose(reported[position + i], state, atol=room)
        position += len(loads)
