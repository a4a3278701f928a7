"""Putting a few loads into a problem's own rows, with binary variables for their on/off rules."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dr.arrays import Floats, Ints, placed, sparse
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.lp.engine import Engine
from pyomo_dr.lp.program import Program
from pyomo_dr.modeling.devices import Devices
from pyomo_dr.problem.problem import FleetColumns, Problem
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings


class Few(NamedTuple):
    """Some `loads` of a `block`, whose profile is `rest` plus `share` times theirs."""

    block: FleetColumns
    loads: Fleet
    rest: Floats
    share: float = 1.0


def solve_with_binaries(
    problem: Problem, few: list[Few], settings: Settings, solve: Solve
) -> tuple[Result, dict[str, Floats]]:
    """Solve a problem with some loads' own rows and binaries in place of their fleets.

    Return the result, and the loads' kW by the name of their fleet.
    """
    with_binaries: dict[str, tuple[Devices, Ints]] = {}
    for some in few:
        calls = some.block.calls if some.loads is some.block.fleet else None
        devices, first = Devices.of(some.loads, calls), problem.width
        problem = _with_devices(problem, some, devices)
        with_binaries[some.block.name] = devices, np.arange(first, problem.width)
    result, powers = solve(problem, settings), {}
    for some in few:
        devices, columns = with_binaries[some.block.name]
        power = devices.power @ result.answer.values[columns] + devices.offset
        powers[some.block.name] = power.reshape(len(some.loads), -1)
    return result, powers


def with_node_limit(settings: Settings, nodes: int) -> Settings:
    """Return settings under which a MILP ends after so many branch-and-bound nodes."""

    def make_engine(program: Program) -> Engine:
        engine = settings.make_engine(program)
        engine.limit_nodes(nodes)
        return engine

    return replace(settings, make_engine=make_engine)


def _with_devices(problem: Problem, few: Few, devices: Devices) -> Problem:
    """Return the problem with some loads in its program, and without their fleet."""
    block, program = few.block, devices.program
    width = problem.width + len(program.lower)
    new, rest = np.arange(problem.width, width), block.levels(few.rest)
    # The devices' first columns are their profile: all of it, or only its power and any cost.
    count = len(rest) if few.loads is block.fleet else len(block.power) + few.loads.priced
    theirs = sparse.diags_array(few.share / block.units, format="csr")[:, :count]
    same = placed(sparse.eye_array(len(rest)), block.columns, width)
    rows = [placed(program.matrix, new, width), same - placed(theirs, new[:count], width)]
    more = Program(
        sparse.vstack(rows, format="csr"),
        np.concatenate([program.row_lower, rest]),
        np.concatenate([program.row_upper, rest]),
        program.lower,
        program.upper,
    )
    return replace(
        problem.extended(more),
        integers=np.concatenate([problem.integers, new[devices.integers]]),
        fleets=[other for other in problem.fleets if other.name != block.name],
    )
