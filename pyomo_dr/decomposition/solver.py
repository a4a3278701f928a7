"""Solving a continuous problem with convex fleets, from choosing its columns to its result."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

from pyomo_dr import clock
from pyomo_dr.decomposition.columns.choice import ALL_GENERATED, choose
from pyomo_dr.decomposition.columns.vertices import VertexColumns
from pyomo_dr.decomposition.feasibility import first_solution
from pyomo_dr.decomposition.loop import Phase, generate_columns
from pyomo_dr.decomposition.master import Master
from pyomo_dr.decomposition.sample import sampled
from pyomo_dr.errors import LimitError, SolverError
from pyomo_dr.lp.engine import TIME_LIMIT, Answer
from pyomo_dr.problem.problem import Problem
from pyomo_dr.problem.result import Result
from pyomo_dr.problem.settings import Settings
from pyomo_dr.problem.tolerance import Tolerance

SAMPLE_GAP, SAMPLE_ROUNDS = 1e-3, 20  # a sample's prices are only rough, so more would be wasted


@dataclass(frozen=True, kw_only=True)
class MasterResult(Result):
    """A result, and the `master` that found it, from which ties can be broken."""

    master: Master

    @property
    def is_latest(self) -> bool:
        """Whether this is still the master's latest solution, with nothing changed since."""
        latest = self.master.latest
        return latest is not None and latest.answer.values is self.answer.values


class Decomposition:
    """Solves problems by column generation.

    If a problem differs from the one before only in its bounds and its objective, the search goes
    on from where that ended.
    """

    def __init__(self) -> None:
        self._master: Master | None = None

    def solve(self, problem: Problem, settings: Settings) -> MasterResult:
        """Return the best dispatch within the limits."""
        with settings.deadline():
            master, answer = self._start(problem, settings)
            phase = _PhaseTwo(master, settings, Tolerance.of(problem, settings))
            outcome = generate_columns(phase, answer)
        return MasterResult(
            answer=replace(outcome.dispatch.answer, duals=outcome.duals),
            objective=outcome.dispatch.objective,
            bound=outcome.bound,
            dual_gap=outcome.dispatch.objective - outcome.bound,
            reason=outcome.reason,
            schedules=master.schedules(outcome.dispatch),
            directions=master.directions(outcome.duals),
            lazy_duals=master.engine.lazy_duals(outcome.duals),
            master=master,
        )

    def _start(self, problem: Problem, settings: Settings) -> tuple[Master, Answer]:
        """Return a master and its first solution.

        Loads with direct columns have no dispatch to show until their LP is solved, so that LP gets
        only half of the time. Then generated columns take over, which start from the baseline.
        """
        if self._master is not None and self._master.can_take(problem):
            self._master.restate(problem)
        else:
            self._master = Master(problem, settings.make_engine, choose(problem))
            _start_from_a_sample(self._master, settings)
        if self._master.choice != ALL_GENERATED:
            try:
                with clock.deadline(clock.seconds_left() / 2):
                    return self._master, first_solution(self._master, settings)
            except LimitError as error:
                if error.reason != TIME_LIMIT:
                    raise
            self._master = Master(problem, settings.make_engine, ALL_GENERATED)
        return self._master, first_solution(self._master, settings)


def _start_from_a_sample(master: Master, settings: Settings) -> None:
    """Solve the problem for a sample of its loads, and have every load answer those prices."""
    vertices = [columns for columns in master.columns if isinstance(columns, VertexColumns)]
    if not vertices or (sample := sampled(master.problem)) is None:
        return
    rough = Settings(settings.make_engine, gap=SAMPLE_GAP, max_rounds=SAMPLE_ROUNDS)
    with suppress(SolverError):  # a sample may lack what a tight model needs of the loads
        with clock.deadline(clock.seconds_left() / 4):
            directions = Decomposition().solve(sample, rough.without_grace()).directions
        for columns in vertices:
            columns.start_from(directions)


class _PhaseTwo(Phase):
    def recover(self) -> Answer | None:
        try:
            return first_solution(self.master, self.settings.without_grace())
        except SolverError:
            return None
