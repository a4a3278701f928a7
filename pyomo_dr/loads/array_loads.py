"""Many loads of one kind as arrays: their arguments, and what becomes of infeasible ones."""

from __future__ import annotations

import copy
import inspect
import uuid
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice, listing
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.loads.arguments import shape_arguments, shaped
from pyomo_dr.loads.base import Loads
from pyomo_dr.loads.course import Course
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.parameters import COMMON, Option, Parameter, signature, with_parameters
from pyomo_dr.loads.stay import Stay

KINDS: dict[str, type[ArrayLoads]] = {}  # by what `read_loads` calls them


class Shortfall(NamedTuple):
    """The positions of the loads that fail one check, with two functions to deal with them.

    `explain(position)` gives the cause in words, and `clip()` eases all those loads in place.
    """

    which: Ints
    explain: Callable[[int], str]
    clip: Callable[[], None]


class Replay(NamedTuple):
    """The `course` that some measured power gives, and two masks of faults, (loads, periods).

    `beyond` marks power past a load's ratings. `strayed` marks a state past its limits, which a
    reading of that state may prove wrong.
    """

    course: Course
    beyond: Bools
    strayed: Bools


class ArrayLoads(Loads):
    """Many loads of one kind, which keep each of their `PARAMETERS` as an attribute.

    `clipped` and `dropped` list the ids of the loads that were eased or left out. A reader leaves
    its account of a file in `report`.
    """

    PARAMETERS: ClassVar[tuple[Parameter | Option, ...]]
    __signature__: ClassVar[inspect.Signature]
    _noun = "load"  # what a message calls one of them
    horizon: Horizon
    report: Any = None

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __init_subclass__(cls, table: str = "") -> None:
        """Make a kind's signature and docstring, and register it with `read_loads` as `table`."""
        if "PARAMETERS" in vars(cls):
            cls.PARAMETERS += COMMON
            cls.__signature__ = signature(cls.PARAMETERS)
            cls.__doc__ = with_parameters(cls.__doc__ or "", cls.PARAMETERS)
        if table:
            KINDS[table] = cls

    def __init__(self, horizon: Horizon, **arguments: Any) -> None:
        try:
            self.__signature__.bind(horizon, **arguments)
        except TypeError as error:
            raise TypeError(f"{self.kind}(): {error}") from None
        check_horizon(self.kind, horizon)
        on_infeasible, ids = arguments.get("on_infeasible", "raise"), arguments.get("ids")
        check_choice(f"{self.kind}: on_infeasible", on_infeasible, ("raise", "clip", "drop"))
        self.horizon, self.periods = horizon, horizon.periods
        self._arrays: set[str] = set()  # the attributes that go with the loads and the periods
        self._named, self._token = ids is not None, uuid.uuid4()
        given, left_out = {}, []
        for p in self.PARAMETERS:
            value = arguments.get(p.name, p.default)
            if isinstance(p, Option):
                if p.read is not None:
                    setattr(self, p.name, p.read(f"{self.kind}: {p.name}", value))
            elif value is None and p.default is None:
                left_out.append(p)
            else:
                given[p] = value
        arrays, self.ids = shape_arguments(self.kind, self._noun, horizon, given, ids)
        for p in left_out:
            arrays[p.name] = shaped(
                p, np.array(p.none(self) if callable(p.none) else p.none), len(self)
            )
        self._set(**arrays)
        self.clipped: list[Any] = []
        self.dropped: list[Any] = []
        stay = self._stay()
        self._refuse(
            stay.departure < stay.arrival,
            lambda i: (
                f"departure ({stay.departure[i]:g} h) is before arrival ({stay.arrival[i]:g} h); "
                "for an overnight stay, count on past 24"
            ),
        )
        self._prepare()
        if len(self) and (found := self._settle(on_infeasible)):
            self._warn(*found, on_infeasible)

    @abstractmethod
    def _prepare(self) -> None:
        """Check the arguments against each other, and derive what follows from them."""

    # The arrays, which only the constructor and the maker of a fresh copy may change

    def _set(self, **arrays: Floats) -> None:
        """Store arrays as read-only attributes, which are cut along with the loads and periods."""
        for name, array in arrays.items():
            vars(self)[name] = view = array.view()
            view.flags.writeable = False
        self._arrays = self._arrays | arrays.keys()

    def _changed(self, **arrays: Floats) -> Self:
        """Return a copy with other arrays, which are not checked."""
        changed = copy.copy(self)
        changed._set(**arrays)
        return changed

    def _take(self, which: Ints) -> Self:
        if len(which) == len(self):
            return self
        some = self._changed()
        some._keep(which)
        return some

    def _keep(self, which: Ints) -> None:
        """Leave out all but the loads at the positions `which`, in place."""
        arrays = {name: getattr(self, name) for name in self._arrays}
        self._set(**{name: a[which] for name, a in arrays.items() if len(a) == len(self)})
        vars(self)["ids"] = tuple(self.ids[i] for i in which.tolist())

    def _cut(self, first: int, stop: int, **arrays: Floats) -> Self:
        """Return the loads over the periods from `first` to before `stop`.

        `arrays` replace the attributes of those names. The other arrays are views, not copies.
        """
        held, stay = (
            {name: getattr(self, name) for name in self._arrays},
            self._stay().cut(first, stop),
        )
        timed = {n: a[:, first:stop] for n, a in held.items() if a.ndim == 2 and a.shape[1] > 1}
        ends = {"arrival": stay.arrival, "departure": stay.departure} if "arrival" in held else {}
        part = self._changed(**(timed | ends | arrays))
        vars(part).update(horizon=stay.horizon, periods=stop - first)
        return part

    def _stay(self) -> Stay:
        """Return when the loads are plugged in, which is throughout for a kind with no stays."""
        always = (np.broadcast_to(end, len(self)) for end in (0.0, self.horizon.hours))
        ends = (self.arrival, self.departure) if "arrival" in self._arrays else always
        return Stay(self.horizon, *ends)

    # Loads that cannot do what is asked

    @abstractmethod
    def _shortfalls(self) -> Iterator[Shortfall]:
        """Yield the loads that fail each check of feasibility in turn.

        The caller clips or drops the loads of one check before it asks for the next.
        """

    def _settle(self, on_infeasible: str, may_empty: bool = False) -> tuple[list[Any], str] | None:
        """Refuse, clip or drop any infeasible loads, in place.

        Return their ids and the first one's cause, or None if all are feasible. Dropping every load
        is an error unless `may_empty` is set.
        """
        affected: dict[Any, None] = {}
        cause = ""
        for which, explain, clip in (found for found in self._shortfalls() if len(found.which)):
            if on_infeasible == "raise":
                raise self._blame(which, explain, self._advice)
            cause = cause or f"{self._noun} {self.ids[which[0]]!r}: {explain(which[0])}"
            affected.update(dict.fromkeys(self.ids[i] for i in which))
            if on_infeasible == "clip":
                clip()
            else:
                self._drop(which, None if may_empty else cause)
        return (list(affected), cause) if affected else None

    def _drop(self, which: Ints, cause: str | None) -> None:
        """Leave out some loads. With a `cause` to name, it is an error if that is all of them."""
        keep = np.setdiff1d(np.arange(len(self)), which)
        if len(keep) == 0 and cause:
            raise InputError(f"{self.kind}: every {self._noun} is infeasible; {cause}")
        self._keep(keep)

    def _positions(self, ids: list[Any]) -> Ints:
        """Return where the loads with some ids are, of those that are left."""
        wanted = set(ids)
        return np.flatnonzero([name in wanted for name in self.ids])

    def _warn(self, ids: list[Any], cause: str, on_infeasible: str) -> None:
        done = self._list(ids, on_infeasible)
        warnings.warn(
            f"{self.kind}: {done} {len(ids):,} infeasible {self._noun}(s), listed in "
            f".{done}: {listing(map(repr, ids))}. For example, {cause}",
            PyomoDRWarning,
            stacklevel=3,
        )

    def _note(self, ids: list[Any], cause: str, feedback: Feedback) -> None:
        """List some loads as clipped or dropped, and note that for the warning of `after`."""
        done = self._list(ids, feedback.on_infeasible)
        feedback.notes.append(f"{done} {listing(map(repr, ids))} of {self.kind}, as for {cause}")

    def _list(self, ids: list[Any], on_infeasible: str) -> str:
        """Add some ids to the attribute `clipped` or `dropped`, and return its name."""
        done = {"clip": "clipped", "drop": "dropped"}[on_infeasible]
        vars(self)[done] = list(dict.fromkeys([*getattr(self, done), *ids]))
        return done

    def _refuse(self, bad: Bools, explain: Callable[[int], str]) -> None:
        """Raise InputError if any load is marked `bad`, with `explain(position)` of the first."""
        if len(which := np.flatnonzero(bad)):
            raise self._blame(which, explain)

    def _blame(self, which: Ints, explain: Callable[[int], str], advice: str = "") -> InputError:
        """Return the error for the first of some loads. Its `_load` has that one's id."""
        more = f" ({len(which) - 1:,} more fail too)" if len(which) > 1 else ""
        name, advice = self.ids[which[0]], advice and f". {advice}"
        error = InputError(f"{self.kind}: {self._noun} {name!r}: {explain(which[0])}{more}{advice}")
        error._load = name
        return error

    @property
    def _advice(self) -> str:
        return f"Pass on_infeasible='clip' to relax such {self._noun}s or 'drop' to leave them out"

    # Rolling

    @abstractmethod
    def _replayed(self, power: Floats) -> Replay:
        """Return what some kW, measured in the first periods, have done to the loads."""

    @abstractmethod
    def _following(self, past: Course, feedback: Feedback, strayed: Bools) -> Self:
        """Return the loads over the periods after the course `past`.

        `strayed` marks the loads that did not keep their limits in it.
        """

    def _is_read(self, feedback: Feedback) -> Bools:
        """Tell for each load whether its state was measured."""
        return ~np.isnan(feedback.readings)

    def _rest(self, power: Floats, feedback: Feedback, planned: Course | None = None) -> Loads:
        if len(self) == 0:
            return self._cut(power.shape[1], self.periods)
        if planned is not None and feedback.is_checked:
            nobody = np.zeros(len(self), dtype=bool)
            return self._following(planned, replace(feedback, is_planned=True), nobody)
        past, beyond, strayed = self._replayed(power)
        broken = beyond | (strayed & ~self._is_read(feedback)[:, None])
        faulty = np.flatnonzero(broken.any(axis=1))

        def explain(i: int) -> str:
            when, breach = broken[i].argmax(), self.first(power.shape[1])._breach(i, power[i])
            fault = f"the power breaks its limits in period {when}, or leaves the rest infeasible"
            return fault + (breach and f", {breach}")

        if len(faulty) and feedback.on_infeasible == "raise":
            raise self._blame(faulty, explain, self._advice)
        if planned is not None and not strayed.any():
            past, feedback = planned, replace(feedback, is_planned=True)
        rest = self._following(past, feedback, strayed.any(axis=1))
        if len(faulty):
            ids = [self.ids[i] for i in faulty.tolist()]
            if feedback.on_infeasible == "drop":
                rest._drop(rest._positions(ids), None)
            rest._note(ids, f"{self._noun} {ids[0]!r}: {explain(faulty[0])}", feedback)
        return rest
