"""Profiles that fleets are known to deliver, and the problem in which they may only mix those."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dr.arrays import Floats, placed, sparse
from pyomo_dr.limits import NO_SHARE
from pyomo_dr.lp.program import Program
from pyomo_dr.problem.problem import FleetColumns, Problem


class KnownProfiles:
    """Each fleet's baseline, and the moves from there that it has made in some dispatches."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._moves: dict[str, list[Floats]] = {block.name: [] for block in problem.fleets}

    def add(self, values: Floats) -> None:
        """Take in the values of a deliverable dispatch."""
        for block in self._problem.fleets:
            share = block.enrolment.share(values) if block.enrolment else 1.0
            if share > NO_SHARE:
                self._moves[block.name].append(
                    (values[block.columns] - _baseline_levels(block)) / share
                )

    def problem(self) -> Problem:
        """Return the problem without its fleets. Any of its solutions is deliverable."""
        problem = self._problem
        for block in problem.fleets:
            problem = problem.extended(_mixture(block, self._moves[block.name], problem.width))
        return replace(problem, fleets=[])


def _baseline_levels(block: FleetColumns) -> Floats:
    """Return the value of each of a block's columns at its baseline."""
    return block.levels(block.enrolment.baseline if block.enrolment else block.oracle.baseline)


def _mixture(block: FleetColumns, moves: list[Floats], first: int) -> Program:
    """Return weights from the column `first` on, with `columns = baseline + weights @ moves`.

    They add up to at most 1, or to the enrolled share.
    """
    count, baseline = len(moves), _baseline_levels(block)
    width, weights = first + count, first + np.arange(count)
    steps = np.reshape(moves, (count, len(baseline))).T
    same = placed(sparse.eye_array(len(baseline)), block.columns, width) - placed(
        steps, weights, width
    )
    total, most = placed(np.ones((1, count)), weights, width), 1.0
    if block.enrolment:
        share = np.array([[1 / block.enrolment.whole]])
        total, most = total - placed(share, np.array([block.enrolment.column]), width), 0.0
    rows = sparse.vstack([same, total], format="csr")
    slack = block.coordinates.slack[
        block.entries
    ]  # a model may take less reserve, or count more cost
    lower = np.append(np.where(slack < 0, -np.inf, baseline), -np.inf)
    upper = np.append(np.where(slack > 0, np.inf, baseline), most)
    return Program(rows, lower, upper, np.zeros(count), np.ones(count))
