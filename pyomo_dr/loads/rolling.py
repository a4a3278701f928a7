"""Cutting array loads for a rolling horizon, and taking in what was measured."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from pyomo_dr.arrays import Bools, Floats
from pyomo_dr.errors import InputError, listing
from pyomo_dr.limits import AUDIT
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.course import Course
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.infeasible import CheckedLoads
from pyomo_dr.loads.window import Window


class RollingLoads(CheckedLoads):
    """A kind says how to cut itself in the first methods, and the others do the same for all."""

    CACHES: ClassVar[tuple[str, ...]] = ("_future",)
    ramp: Floats
    _least_start: Floats  # the kW that the ramp from an earlier horizon allows in the first period
    _most_start: Floats

    def _look_ahead(self) -> tuple[Floats, ...]:
        """Return arrays with a column a period that `_first` needs, whatever the loads' state."""
        return ()

    def _first(self, periods: int) -> Self:
        """Do as `first`, for loads that the sweep answers for."""
        return self._window(0, periods)

    def _past(self, periods: int) -> Self:
        """Return such loads with the limits that the power of the first periods is held to."""
        return self._first(periods)

    def _after(self, past: Course) -> Self:
        """Return the rest, from the feasible states that are nearest to those of a course."""
        return self._window(past.periods, self.periods)

    def _reached(self, past: Course) -> Floats:
        """Return the states in which a course ends, feasible or not, as they would be measured."""
        return np.full(len(self), np.nan)

    def _measure(self, states: Floats) -> None:
        """Have the loads start from these states, but where they are NaN."""
        self._refuse(~np.isnan(states), lambda _: "it has no state that a reading could give")

    def _is_read(self, feedback: Feedback) -> Bools:
        """Tell for each load whether its state was measured."""
        return ~np.isnan(feedback.readings)

    def _power_range(self, periods: int) -> tuple[Floats, Floats]:
        """Return the least and the most kW in each of the first periods, whatever the states."""
        return self._past(periods).chain().power_range()

    def first(self, periods: int) -> Loads:
        if len(self) == 0:
            return self._cut(0, periods)
        return self._first(periods) if self.sweeps().all() else Window(self, periods)

    def rest(self, power: Floats, feedback: Feedback, planned: Course | None = None) -> Self:
        if len(self) == 0:
            return self._cut(power.shape[1], self.periods)
        within = power.clip(*self._power_range(power.shape[1]))
        past, misses, peaks = self._replayed(within)
        room = 10 * AUDIT * np.maximum(peaks, 0.1)[:, None]
        strayed = (misses > room) & ~self._is_read(feedback)[:, None]  # else the reading counts
        broken = strayed | (np.abs(power - within) > room)

        def explain(i: int) -> str:
            period = broken[i].argmax()
            return f"the power breaks its limits in period {period}, or leaves the rest infeasible"

        faulty = np.flatnonzero(broken.any(axis=1))
        if len(faulty) and feedback.on_infeasible == "raise":
            raise InputError(f"{self._blame(faulty, explain)}. {self._advice}")
        reached = np.where(strayed.any(axis=1), self._reached(past), np.nan)
        rest = self._continued(planned or past, feedback, reached)
        if len(faulty) and feedback.on_infeasible == "drop":
            names = {self.ids[i] for i in faulty.tolist()}
            rest._keep(np.flatnonzero([name not in names for name in rest.ids]))
        if len(faulty):
            cause = f"{self.NOUN} {self.ids[faulty[0]]!r}: {explain(faulty[0])}"
            rest._note([self.ids[i] for i in faulty.tolist()], cause, feedback)
        return rest

    def following(self, past: Course, feedback: Feedback) -> Self:
        return self._continued(past, feedback, np.full(len(self), np.nan))

    def _replayed(self, power: Floats) -> tuple[Course, Floats, Floats]:
        """Return the course, by how many kW it breaks the loads' limits, and their peak kW."""
        if self.sweeps().all():
            loads = self._past(power.shape[1])
            chain = loads.chain()
            return loads.course(power), chain.misses(power), chain.left_alone()[1]
        course = Window(self, power.shape[1]).course(power)
        return course, np.abs(course.power - power), self.peaks(np.arange(len(self)))

    def _continued(self, past: Course, feedback: Feedback, reached: Floats) -> Self:
        """Return the rest. A load starts from its reading, or else from any state it `reached`."""
        rest = self._with_feedback(past, feedback)
        if np.isfinite(self.ramp).any():
            last, step = past.power[:, -1], self.ramp * self._gaps[past.periods - 1]
            rest._set(_least_start=last - step, _most_start=last + step)
        states = np.where(np.isnan(feedback.readings), reached, feedback.readings)
        if not np.isnan(states).all() or self._is_read(feedback).any():
            rest._measure(states)
            if found := rest._settle(feedback.on_infeasible, may_empty=True):
                rest._note(*found, feedback)
        return rest

    def _with_feedback(self, past: Course, feedback: Feedback) -> Self:
        """Do as `_after`. A kind that holds other loads also passes the feedback on to those."""
        return self._after(past)

    def _note(self, ids: list[object], cause: str, feedback: Feedback) -> None:
        done = self._list(ids, feedback.on_infeasible)
        feedback.notes.append(f"{done} {listing(map(repr, ids))} of {self.kind}, as for {cause}")

    @property
    def _gaps(self) -> Floats:
        """The hours from the middle of each period to that of the next."""
        return (self.horizon.steps[1:] + self.horizon.steps[:-1]) / 2

    @cached_property
    def _future(self) -> tuple[Floats, ...]:
        return self._look_ahead()

    def _window(self, first: int, stop: int, **arrays: Floats) -> Self:
        """Cut the loads for a rolling horizon."""
        window = self._cut(first, stop, **arrays)
        if first:  # what lies ahead of the rest is what lay ahead before
            vars(window)["_future"] = tuple(array[:, first:] for array in self._future)
        return window
