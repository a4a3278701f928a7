"""What a solve is to reach, what it may spend, and with which solver."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pyomo_dr import clock
from pyomo_dr.arrays import as_count, as_flag, as_mapping, as_positive
from pyomo_dr.errors import InputError, PyomoDRWarning
from pyomo_dr.lp.engine import Engine
from pyomo_dr.lp.highs_engine import HighsEngine
from pyomo_dr.lp.program import Program
from pyomo_dr.lp.pyomo_engine import PyomoEngine
from pyomo_dr.lp.solver_options import solver_name, takes_time_limit
from pyomo_dr.lp.solvers import find_solver
from pyomo_dr.problem.log import Log
from pyomo_dr.problem.reasons import MAX_ROUNDS, TIME_LIMIT

MakeEngine = Callable[[Program], Engine]
GRACE_ROUNDS, GRACE_SECONDS = 50, 5.0


@dataclass(frozen=True)
class Settings:
    """The settings of one solve. A step may pass on a changed copy, which shares the `log`.

    The limits count from the start of the log. Until there is a dispatch to return, the search may
    take `grace_rounds` whatever `max_rounds` is, and go `grace_seconds` past `time_limit`.

    gap, acceptable_gap, mip_gap: see `Tolerance`. None stands for the default.
    max_commitments: how many sets of integer values to try. With 0, rounding adds no binaries.
    break_ties: whether to go on to the optimum in which the loads stay nearest their baseline.
    repair_waste: whether to share power out anew where stores charge and discharge at once.
    phase: the name under which rounds go into the log.
    """

    make_engine: MakeEngine = HighsEngine
    solver: Any = None  # the Pyomo solver that the user named, if any
    gap: float | None = None
    acceptable_gap: float | None = None
    mip_gap: float = 1e-4
    max_rounds: float = math.inf
    max_commitments: int = 0
    time_limit: float = math.inf
    grace_rounds: int = GRACE_ROUNDS
    grace_seconds: float = GRACE_SECONDS
    shortfall_gap: float = 0.01  # relative, on what the loads lack in an infeasible problem
    break_ties: bool = False
    repair_waste: bool = False
    phase: str = "dispatch"
    log: Log = field(default_factory=Log)

    @classmethod
    def checked(
        cls,
        solver: Any,
        *,
        gap: float | None,
        mip_gap: float,
        max_commitments: int,
        options: Mapping[str, Any] | None,
        max_rounds: int | None = None,
        time_limit: float | None = None,
        log: bool = False,
    ) -> Settings:
        """Return the settings for a user's arguments to `solve`, and start the clock."""
        options = as_mapping("options", options)
        gap = None if gap is None else as_positive("gap", gap)
        mip_gap = as_positive("mip_gap", mip_gap, or_zero=True)
        seconds = math.inf
        if time_limit is not None:
            seconds = as_positive("time_limit", time_limit, or_zero=True)
        if options and solver is not None:
            raise InputError(
                "options= is for the default solver; set them on your own solver object"
            )
        make_engine: MakeEngine = partial(_highs, options)
        if (solver := find_solver(solver)) is not None:
            make_engine = partial(PyomoEngine, solver=solver)
            if time_limit is not None and not takes_time_limit(solver):
                warnings.warn(
                    f"the solver {solver_name(solver)} cannot be told of time_limit, which so "
                    "holds only between its runs; set the solver's own option for a limit too",
                    PyomoDRWarning,
                    stacklevel=3,
                )
        return cls(
            make_engine,
            solver,
            gap,
            mip_gap=mip_gap,
            max_rounds=math.inf if max_rounds is None else as_count("max_rounds", max_rounds),
            max_commitments=as_count("max_commitments", max_commitments),
            time_limit=seconds,
            break_ties=True,
            repair_waste=True,
            log=Log(public=True, printed=as_flag("log", log)),
        )

    @property
    def seconds_left(self) -> float:
        """The time until `time_limit`."""
        return self.time_limit - self.log.elapsed

    def limit_reached(self) -> str | None:
        """Return the limit on time or rounds that has been reached, if any."""
        if self.seconds_left <= 0:
            return TIME_LIMIT
        return MAX_ROUNDS if len(self.log.rounds) >= self.max_rounds else None

    def deadline(self) -> AbstractContextManager[None]:
        """Return a context in which no LP runs past the time limit and its grace."""
        return clock.deadline(self.seconds_left + self.grace_seconds)

    def with_grace(self) -> Settings:
        """Return the settings with the grace added to the limits, for finding a first dispatch."""
        return replace(
            self.without_grace(),
            max_rounds=max(self.max_rounds, len(self.log.rounds) + self.grace_rounds),
            time_limit=self.time_limit + self.grace_seconds,
        )

    def without_grace(self) -> Settings:
        """Return the settings with no grace, for a search that need not find a dispatch."""
        return replace(self, grace_rounds=0, grace_seconds=0.0)


def _highs(options: Mapping[str, Any], program: Program) -> Engine:
    return HighsEngine(program, **options)
