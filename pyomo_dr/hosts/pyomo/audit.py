"""Checking an answer before it is certified."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress

import numpy as np
import pyomo.environ as pyo

from pyomo_dr.arrays import Floats
from pyomo_dr.errors import SolverError
from pyomo_dr.fleet.fleet import Fleet, oracle_of
from pyomo_dr.geometry.polytope import Polytope
from pyomo_dr.hosts.costs import TrueCost, settle_total_cost
from pyomo_dr.hosts.pyomo.parts import ModelParts
from pyomo_dr.limits import AUDIT
from pyomo_dr.lp.duals import excesses, gains_at_duals
from pyomo_dr.lp.lazy import padded
from pyomo_dr.lp.program import Compiler
from pyomo_dr.modeling.block import DemandResponseData
from pyomo_dr.modeling.lazy import LazyRow
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.result import Result
from pyomo_dr.problem.schedule import Schedule
from pyomo_dr.steps.scale import Scaling


def block_faults(blocks: Sequence[DemandResponseData], result: Result) -> Iterator[str]:
    """Yield what keeps the blocks' values from being deliverable, at the cost that they show."""
    for block in blocks:
        if block.fleet is not None:
            yield from _undelivered(block, result.schedules[block.name])
        elif block.bid is None or isinstance(block.bid, Polytope):
            continue
        elif not block.bid.contains(block.profile(), tolerance=10 * AUDIT):  # rows can be edited
            yield f"{block.name}.power is outside its bid"
    for block, true in true_costs(blocks, result):
        if not abs(excess := pyo.value(block.cost) - true.dollars) <= true.room:
            side = "above" if excess > 0 else "below"
            yield f"{block.name}.cost is {side} its loads' cost of {true.dollars:g}"


def true_costs(
    blocks: Sequence[DemandResponseData], result: Result
) -> list[tuple[DemandResponseData, TrueCost]]:
    """Return each block that has a cost, and what its loads incur for the power that it holds."""
    found = []
    for block in (block for block in blocks if block.priced):
        if block.fleet is None:
            assert block.bid is not None
            bid = Fleet(block.bid)
            found.append((block, TrueCost.of(bid, float(bid.costs(block.profile()[None])[0]))))
            continue
        schedule = result.schedules[block.name]
        # A user may have loosened the devices' rows, which `_undelivered` then reports.
        with suppress(SolverError) if block.device_level else nullcontext():
            settle_total_cost(schedule, result.directions[block.name], result.dual_gap)
        found.append((block, TrueCost.of(block.fleet, schedule.total_cost)))
    return found


def broken_rows(parts: ModelParts, scaling: Scaling, compiler: Compiler) -> Iterator[str]:
    """Yield a fault for each compiled constraint and bound that the model's values break."""
    program = scaling.problem.program
    values = np.array([v.value for v in compiler.variables], dtype=float) / scaling.columns
    of_rows, of_columns = excesses(program, values)
    for i, excess in of_rows.items():
        amount = excess / scaling.rows[i] / compiler.row_scale[i]
        yield f"{parts.constraints[i].name} is broken by {amount:.3g}"
    for j, excess in of_columns.items():
        amount = excess * scaling.columns[j]
        yield f"{compiler.variables[j].name} is outside its bounds by {amount:.3g}"


def broken_lazy_rows(parts: ModelParts, scaling: Scaling, compiler: Compiler) -> Iterator[str]:
    """Yield a fault for each lazy row that the model's values break, added or not."""
    if (lazy := scaling.problem.lazy) is not None:
        values = np.array([v.value for v in compiler.variables], dtype=float)
        keys, matrix, most = lazy.broken(values / scaling.columns)
        for key, excess in zip(keys, matrix @ values - most, strict=True):
            yield f"{LazyRow(parts.lazy[key[0]], key[1:]).name} is broken by {excess:.3g}"


def lazy_slopes(problem: Problem, result: Result) -> Floats:
    """Return what the duals of a problem's lazy rows take from each column's reduced cost."""
    if problem.lazy is None:
        return np.zeros(problem.width)
    keys, matrix, _ = problem.lazy.rows
    return np.asarray(problem.lazy.units * (matrix.T @ padded(result.lazy_duals, len(keys))))


def wrong_duals(
    parts: ModelParts, scaling: Scaling, compiler: Compiler, result: Result, size: float
) -> Iterator[str]:
    """Yield a fault wherever the duals that the user gets say that more than the gap is to gain.

    `size` is that of the objective. The fleets' own answer to their prices is part of the gap.
    """
    problem = scaling.problem
    values = np.array([v.value for v in compiler.variables], dtype=float) / scaling.columns
    reported = np.array([parts.duals[row] for row in parts.constraints], dtype=float)
    duals = parts.sense * reported / compiler.row_scale / scaling.rows * scaling.objective
    slopes = problem.gradient(values) - scaling.objective * lazy_slopes(problem, result)
    for block in problem.fleets:  # the rows that link a fleet to its loads have duals too
        prices = -result.directions[block.name][block.entries] * block.units
        slopes[block.columns] -= scaling.objective * prices
    held = np.concatenate([problem.integers, problem.shares])  # the gap accounts for these
    program = problem.with_fixed(held, values[held]).program
    of_rows, of_columns = gains_at_duals(program, slopes, values, duals, problem.bends())
    allowed = scaling.objective * (result.dual_gap + AUDIT * size)
    for i in np.flatnonzero(~(of_rows <= allowed)):
        yield f"{parts.constraints[i].name} has the dual {reported[i]:.6g}, but does not bind so"
    for j in np.flatnonzero(~(of_columns <= allowed)):
        yield f"at the duals, a change of {compiler.variables[j].name} would gain"


def _undelivered(block: DemandResponseData, schedule: Schedule) -> Iterator[str]:
    """Yield a fault if a block's power is not its loads' sum, or breaks its own built rows."""
    profile, size = block.profile(), oracle_of(schedule.fleet, block.calls).size
    miss = np.abs(profile - schedule.delivered)
    if not miss.max() <= AUDIT * size:
        yield f"{block.name} is {miss.max():.3g} kW off its loads' sum in period {miss.argmax()}"
    elif (oversold := _oversold(block, schedule)).max(initial=0.0) > AUDIT * size:
        at = schedule.coordinates
        where = at.describe(at.reserves.start + oversold.argmax())
        yield f"{block.name} has {oversold.max():.3g} kW more than its loads hold in {where}"
    elif unserved := list(schedule.too_few_served()):
        yield f"in {block.name}, {unserved[0]}"
    elif block.device_level:  # its loads' rows are the model's own, and may have been changed
        try:
            _ = schedule.power, schedule.up
        except SolverError as error:
            yield f"in {block.name}, {error}"
    elif block.has_rows and isinstance(block.bid, Polytope):
        rows, sides = block.bid.scaled()
        if schedule.enrolled < 1:
            sides = sides + (1 - schedule.enrolled) * (rows @ schedule.fleet.baseline() - sides)
        excess = rows @ profile - sides - AUDIT * size * abs(rows).sum(axis=1)
        if excess.max() > 0:
            yield f"{block.name}.limits[{excess.argmax()}] is broken"


def _oversold(block: DemandResponseData, schedule: Schedule) -> Floats:
    """Return by how many kW each of a block's variables of reserve exceeds what its loads offer."""
    sold = block.kilowatts * np.array([variable.value or 0.0 for variable in block.reserves()])
    return sold if schedule.reserve is None else sold - schedule.reserve.offered
