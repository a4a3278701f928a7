"""Rounding by *diving*: hold some loads to patterns, and solve again so that the others make up.

The last few loads get binary variables. A step that proves infeasible is taken back.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InfeasibleError, LimitError
from pyomo_dr.fleet.fleet import Fleet
from pyomo_dr.lp.engine import SOLVER_LIMIT
from pyomo_dr.problem.problem import FleetColumns, Problem
from pyomo_dr.problem.result import Result, Solve
from pyomo_dr.problem.settings import Settings
from pyomo_dr.steps.binaries import Few, solve_with_binaries, with_node_limit

SHARES = 0.6, 0.3, 0.1  # a step holds the first share of the free loads that proves feasible
LAST_CELLS = 200  # the free loads get binaries once they have so few on/off choices in all
MOST_CELLS = 1_000  # the most choices that get binaries, as when the dive has to back up
# A dive wants good solutions and no proof, which for one-way stores can take many minutes.
LEAST_GAP, MOST_NODES = 1e-3, 20


@dataclass(frozen=True)
class _Stage:
    """One level of a dive: a `problem` with all but the `free` loads held, and its `result`.

    `choices_by_load` has the number of periods in which each load had an on/off choice at first.
    """

    problem: Problem
    result: Result
    free: dict[str, Bools]
    choices_by_load: dict[str, Ints]

    @property
    def fleets(self) -> list[FleetColumns]:
        return [block for block in self.problem.fleets if block.name in self.free]

    @property
    def powers(self) -> dict[str, Floats]:
        return {name: self.result.schedules[name].unchecked_power() for name in self.free}

    @property
    def choices(self) -> int:
        """The number of periods in which a free load has an on/off choice, over all of them."""
        return int(self.joined(self.choices_by_load).sum())

    def joined(self, by_fleet: Mapping[str, Any]) -> Any:
        """Return the free loads' entries of some arrays, which are given by fleet, end to end."""
        return np.concatenate([by_fleet[name][free] for name, free in self.free.items()])


def dive(
    problem: Problem, relaxed: Result, settings: Settings, solve: Solve
) -> tuple[list[FleetColumns], dict[str, Floats]]:
    """Hold the loads to patterns a share at a time, until all keep their on/off rules.

    Return the blocks as far as they were held, and each fleet's kW by its name. The problem's own
    integer variables stay as they are in its `relaxed` result. InfeasibleError means that the dive
    has failed, and not that the problem is infeasible.
    """
    stages, settings = [_first_stage(problem, relaxed)], _rough(settings)
    while True:
        stage = stages[-1]
        powers = stage.powers
        broken = stage.joined({o.name: o.fleet.breaking(powers[o.name]) for o in stage.fleets})
        if not broken.any():
            return stage.problem.fleets, powers
        is_last = stage.choices <= LAST_CELLS or len(broken) == 1
        if is_last or (deeper := _step(stage, broken, settings, solve)) is None:
            break
        stages.append(deeper)
    for stage in reversed(stages):
        if stage.choices <= MOST_CELLS:
            try:
                return stage.problem.fleets, _finish(stage, MOST_NODES, settings, solve)
            except (InfeasibleError, LimitError) as error:
                if isinstance(error, LimitError) and error.reason != SOLVER_LIMIT:
                    raise
    raise InfeasibleError("the dive found no patterns that fit")


def all_at_once(
    problem: Problem, relaxed: Result, settings: Settings, solve: Solve
) -> tuple[list[FleetColumns], dict[str, Floats]]:
    """Give all the loads binaries, and take what the solver finds without branching.

    Return the blocks, and each fleet's kW by its name. InfeasibleError means that nothing was
    found, or that the loads have more than MOST_CELLS choices.
    """
    stage = _first_stage(problem, relaxed)
    if stage.choices > MOST_CELLS:
        raise InfeasibleError("the loads have too many on/off choices for binary variables")
    return stage.problem.fleets, _finish(stage, 1, _rough(settings), solve)


def _first_stage(problem: Problem, relaxed: Result) -> _Stage:
    """Return the stage in which the model's integers are fixed, and all on/off loads are free."""
    commitment = relaxed.answer.values[problem.integers].round()
    on_off = [block for block in problem.fleets if not block.fleet.convex]
    choices = {block.name: block.fleet.choices() for block in on_off}
    free = {name: by_load > 0 for name, by_load in choices.items()}
    committed = problem.with_fixed(problem.integers, commitment).relaxed()
    return _Stage(committed, relaxed, free, choices)


def _rough(settings: Settings) -> Settings:
    """Return settings with the loose gaps that are enough for choosing patterns."""
    mip_gap = max(settings.mip_gap, LEAST_GAP)
    return replace(settings, break_ties=False, gap=LEAST_GAP / 10, mip_gap=mip_gap)


def _step(stage: _Stage, broken: Bools, settings: Settings, solve: Solve) -> _Stage | None:
    """Hold a share of the free loads, first those that break a rule. Return None if none fits."""
    order = np.lexsort((np.random.default_rng(0).random(len(broken)), ~broken))
    ends, powers = np.cumsum([free.sum() for free in stage.free.values()]), stage.powers
    for share in SHARES:
        chosen = np.isin(np.arange(len(order)), order[: max(1, int(share * len(order)))])
        held = {name: free.copy() for name, free in stage.free.items()}
        for marks, picked in zip(held.values(), np.split(chosen, ends[:-1]), strict=True):
            marks[marks] = picked
        problem = with_patterns(stage.problem, powers, held)
        with suppress(InfeasibleError):
            free = {name: stage.free[name] & ~held[name] for name in held}
            return _Stage(problem, solve(problem, settings), free, stage.choices_by_load)
    return None


def with_patterns(
    problem: Problem, powers: dict[str, Floats], which: dict[str, Bools] | None = None
) -> Problem:
    """Hold the loads of some fleets, or only some of those, to patterns near their `powers`."""

    def held(block: FleetColumns) -> Fleet:
        return block.fleet.restricted(powers[block.name], which and which[block.name])

    fleets = [replace(o, fleet=held(o)) if o.name in powers else o for o in problem.fleets]
    return replace(problem, fleets=fleets)


def _finish(stage: _Stage, nodes: int, settings: Settings, solve: Solve) -> dict[str, Floats]:
    """Give a stage's free loads binaries, while the others keep their schedules. Return all kW."""
    problem, values, powers, few = stage.problem, stage.result.answer.values, stage.powers, []
    for block in stage.fleets:
        if (free := stage.free[block.name]).any():
            parts = [(member, np.flatnonzero(marks)) for member, marks in block.fleet.split(free)]
            loads = Fleet([member._take(some) for member, some in parts if len(some)])
            power, share = powers[block.name][free], stage.result.schedules[block.name].enrolled
            theirs = block.coordinates.vector(
                loads.counts @ power, loads.counts @ loads.costs(power)
            )
            few.append(
                Few(block, loads, block.profile(values[block.columns]) - share * theirs, share)
            )
    with_binaries = {some.block.name for some in few}
    others = [block.columns for block in problem.fleets if block.name not in with_binaries]
    fixed = np.concatenate([problem.shares, *others])
    problem = replace(problem.with_fixed(fixed, values[fixed]), fleets=[])
    brief = with_node_limit(replace(settings, max_commitments=1), nodes)
    for name, power in solve_with_binaries(problem, few, brief, solve)[1].items():
        powers[name] = powers[name].copy()
        powers[name][stage.free[name]] = power
    return powers
