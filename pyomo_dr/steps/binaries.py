"""Stating a few loads in a problem itself, with binary variables that make their rules exact."""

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
    """Some `loads` of a fleet. The fleet's profile is `rest` plus `share` times theirs."""

    own: FleetColumns
    loads: Fleet
    rest: Floats
    share: float = 1.0


def solve_with_binaries(
    problem: Problem, few: list[Few], settings: Settings, solve: Solve
) -> tuple[Result, dict[str, Floats]]:
    """Solve with these loads in place of their fleets. Also return their kW, by fleet."""
    stated: dict[str, tuple[Devices, Ints]] = {}
    for some in few:
        calls = some.own.calls if some.loads is some.own.fleet else None
        devices, first = Devices.of(some.loads, calls), problem.width
        problem = _with_devices(problem, some, devices)
        stated[some.own.name] = devices, np.arange(first, problem.width)
    result, powers = solve(problem, settings), {}
    for some in few:
        devices, columns = stated[some.own.name]
        power = devices.power @ result.answer.values[columns] + devices.offset
        powers[some.own.name] = power.reshape(len(some.loads), -1)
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
    own, program = few.own, devices.program
    width = problem.width + len(program.lower)
    new, rest = np.arange(problem.width, width), own.levels(few.rest)
    # The devices' first columns are their profile: all of it, or only its power and any cost.
    count = len(rest) if few.loads is own.fleet else len(own.power) + few.loads.priced
    theirs = sparse.diags_array(few.share / own.units, format="csr")[:, :count]
    same = placed(sparse.eye_array(len(rest)), own.columns, width)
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
        fleets=[other for other in problem.fleets if other.name != own.name],
    )
