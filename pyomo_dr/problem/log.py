"""The record of a solve, with an entry for each round. Stopping rules read it, and so can users."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_dr import clock

LOGGER = logging.getLogger("pyomo_dr")
LINE = "{:>5}  {:<14} {:>16} {:>16} {:>8} {:>14} {:>8} {:>8}"
HEADER = LINE.format(
    "round", "phase", "objective", "bound", "gap", "shortfall (kW)", "seconds", "unproven"
)


class Row(NamedTuple):
    """A round as users see it, in their objective's unit. NaN stands for what it does not have."""

    phase: str
    objective: float
    bound: float
    gap: float
    shortfall: float
    seconds: float
    unproven: int = 0

    def line(self, number: int) -> str:
        """Return the row as a line under `HEADER`."""
        formats = ",.9g", ",.9g", ".1e", ",.4g", ".2f", ","
        pairs = zip(self[1:], formats, strict=True)
        cells = ["-" if math.isnan(value) else format(value, spec) for value, spec in pairs]
        return LINE.format(number, self.phase, *cells)


@dataclass(frozen=True)
class Round:
    """Where a search stood after one run of the solver, in the unit of the problem that it solves.

    objective, bound: the best of each that this search has found.
    unit, least_size: those of the `Problem`. `unit` is NaN if the objective is not the user's.
    shortfall: the kW that the loads lack, summed over the periods, while no dispatch is feasible.
    imprecise_prices: whether the tangents to a quadratic objective are too coarse for its duals.
    unproven: how many of the loads' answers the lanes could not prove, so that HiGHS gave them.
    """

    phase: str
    objective: float = math.nan
    bound: float = math.nan
    unit: float = math.nan
    least_size: float = 1.0
    shortfall: float = math.nan
    imprecise_prices: bool = False
    unproven: int = 0

    @property
    def gap(self) -> float:
        """The objective less the bound."""
        return self.objective - self.bound


class Log:
    """The `rounds` of a solve, and their `rows` for the user. Its clock starts when it is made.

    A `public` log goes to the logger "pyomo_dr", and a `printed` one to the screen. If it is not
    `proven`, the bounds only steer the search, and the rows leave them out.
    """

    def __init__(self, *, public: bool = False, printed: bool = False) -> None:
        self.public, self.printed, self.proven = public, printed, True
        self.rounds: list[Round] = []
        self.rows: list[Row] = []
        self._start = clock.now()

    @property
    def elapsed(self) -> float:
        """The seconds since the start."""
        return clock.now() - self._start

    def add(self, new: Round) -> None:
        """Record a round."""
        objective = new.objective * new.unit
        bound = min(new.bound, new.objective) if math.isfinite(new.objective) else new.bound
        bound = bound * new.unit if self.proven else math.nan
        gap = relative_gap(objective, bound, new.least_size * abs(new.unit))
        self.rounds.append(new)
        figures = objective, bound, gap, new.shortfall, self.elapsed
        self.rows.append(Row(new.phase, *figures, new.unproven))
        if len(self.rows) == 1:
            self._say(HEADER)
        self._say(self.rows[-1].line(len(self.rows)))

    def conclude(self, objective: float, bound: float, gap: float, ending: str) -> tuple[Row, ...]:
        """Report how the solve ended, and return the rows with its final figures in the last."""
        last = self.rows[-1]._replace(objective=objective, bound=bound, gap=gap)
        self._say(
            f"{ending}: objective {objective:,.9g}, bound {bound:,.9g}, gap {gap:.1e}, "
            f"after {self.elapsed:.2f} s"
        )
        return (*self.rows[:-1], last)

    def _say(self, line: str) -> None:
        if self.public:
            LOGGER.info(line)
        if self.printed:
            print(line, flush=True)


def relative_gap(objective: float, bound: float, least_size: float) -> float:
    """Return `|objective - bound|` over the objective, or over `least_size` if that is more."""
    return abs(objective - bound) / (max(abs(objective), least_size) or 1.0)
