"""What the array kinds share: arguments, ramp limits, and the treatment of empty loads."""

from __future__ import annotations

import copy
import warnings
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.block import BlockData

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice, listing
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.limits import AUDIT
from pyomo_dr.loads.base import Loads, OwnRows, signed_rows, unit_rows
from pyomo_dr.loads.parameters import LIMIT, Argument, shape_arguments
from pyomo_dr.loads.twins import find_twins
from pyomo_dr.lp.program import Compiler, active_constraints, indexed_rows
from pyomo_dr.lp.projection import Projection


@dataclass(frozen=True)
class Shortfall:
    """The loads that cannot do what is asked, a way to say why, and a way to ask less."""

    which: Ints
    explain: Callable[[int], str]
    clip: Callable[[], None]


class ArrayLoads(Loads):
    """Many loads of one kind, held as arrays.

    `clipped` and `dropped` list the ids of the loads that `on_infeasible` relaxed or left out.
    A reader leaves its account of the file in `report`.
    """

    KIND: ClassVar[str]  # what `read_loads` calls the class
    KINDS: ClassVar[dict[str, type[ArrayLoads]]] = {}
    SWITCHES: ClassVar[tuple[str, ...]] = ()  # attributes beside the arrays that change the loads
    horizon: Horizon
    ramp: Floats
    report: Any = None
    SERVICE = "service"  # the constraint of the block that gives way when a load is clipped

    def __init_subclass__(cls) -> None:
        if "KIND" in vars(cls):
            cls.KINDS[cls.KIND] = cls

    def __init__(
        self,
        horizon: Horizon,
        arguments: dict[str, Argument],
        ramp: ArrayLike | None,
        ids: Any,
        on_infeasible: str,
    ) -> None:
        kind = type(self).__name__
        check_horizon(kind, horizon)
        check_choice(f"{kind}: on_infeasible", on_infeasible, ("raise", "clip", "drop"))
        self.horizon, self.periods, self.named = horizon, horizon.periods, ids is not None
        arguments["ramp"] = Argument(np.inf if ramp is None else ramp, LIMIT)
        arrays, self.ids = shape_arguments(kind, horizon, arguments, ids)
        self._names: set[str] = set()
        self._compiled: dict[int, Projection] = {}
        self._set(**arrays)
        self._prepare()
        self.clipped: list[Any] = []
        self.dropped: list[Any] = []
        self._settle(on_infeasible)

    def _prepare(self) -> None:
        """Check the arguments against each other, and derive what follows from them."""

    @abstractmethod
    def _define(self, block: BlockData, i: int) -> None:
        """State load `i`, but for its ramp, with the power in `block.x`."""

    def _shortfall(self) -> Shortfall | None:
        """Find the loads that are empty even without their ramp limit."""
        return None

    def _accept(self, which: Ints, power: Floats) -> None:
        """Relax some ramp-limited loads just enough to allow these profiles."""

    def _look_ahead(self) -> tuple[Floats, ...]:
        """Return arrays with a column a period that `_first` needs, whatever the loads' state."""
        return ()

    def _first(self, periods: int) -> Self:
        return self._window(0, periods)

    def _past(self, periods: int) -> Self:
        """Return the loads whose limits the power of the first periods is checked against."""
        return self.first(periods)

    def _after(self, past: Self, power: Floats) -> Self:
        """Return the rest, once the loads have followed `power` over the periods of `past`."""
        return self._window(past.periods, self.periods)

    def first(self, periods: int) -> Self:
        self._refuse(np.isfinite(self.ramp), lambda _: "a load with a ramp cannot be rolled")
        return self._first(periods)

    def after(self, power: Floats) -> Self:
        past = self._past(power.shape[1])
        chain = past.chain()
        misses = chain.misses(power) > 10 * AUDIT * np.maximum(chain.left_alone()[1], 0.1)[:, None]
        self._refuse(
            misses.any(axis=1),
            lambda i: (
                f"the power breaks its limits in period {misses[i].argmax()}, "
                "or leaves the rest infeasible"
            ),
        )
        return self._after(past, power)

    def define(self, block: BlockData, i: int) -> list[Any]:
        self._define(block, i)
        x = block.x
        if self.ramp[i] < np.inf:
            steps = enumerate((self.ramp[i] * self._gaps).tolist(), 1)
            block.ramp = indexed_rows({t: (-step, x[t] - x[t - 1], step) for t, step in steps})
        return list(x.values())

    def projection(self, i: int) -> Projection:
        return self._compiled.get(i) or self._compile(i)[0]

    def own_rows(self) -> OwnRows:
        return OwnRows(signed_rows(*self._row_groups()))

    def peaks(self, which: Ints) -> Floats:
        return self.chain().take(which).left_alone()[1]

    def preferred(self, which: Ints) -> Floats:
        chain = self.chain().take(which)
        return chain.table(chain.baseline())

    def sweeps(self) -> Bools:
        return np.isinf(self.ramp)

    def family(self) -> Hashable:
        return type(self), *(getattr(self, name) for name in self.SWITCHES)

    @classmethod
    def twins(cls, family: Sequence[Self]) -> Ints:
        arguments = [[getattr(own, name) for own in family] for name in sorted(family[0]._names)]
        return find_twins(arguments, [len(own) for own in family])

    def _row_groups(self) -> list[Any]:
        """Return the rows of the power limits and of any ramp limits, with one sign."""
        unit = unit_rows(self.periods)
        return [unit, unit[1:] - unit[:-1]] if np.isfinite(self.ramp).any() else [unit]

    @property
    def _steps(self) -> Floats:
        """The periods' hours, as (1, periods or 1)."""
        return self.horizon.steps[None, : 1 if self.horizon.is_even else None]

    @property
    def _gaps(self) -> Floats:
        """The hours from the middle of each period to that of the next."""
        return (self.horizon.steps[1:] + self.horizon.steps[:-1]) / 2

    @cached_property
    def _future(self) -> tuple[Floats, ...]:
        return self._look_ahead()

    def _energy(self, power: Floats) -> Floats:
        """Return each load's kWh at some kW, given as (loads or 1, periods or 1)."""
        return np.broadcast_to((power * self.horizon.steps).sum(axis=1), len(self))

    def _changed(self, **arrays: Floats) -> Self:
        """Return a copy with other arrays, which are not checked."""
        changed = copy.copy(self)
        vars(changed).pop("_future", None)
        changed._names, changed._compiled = set(self._names), {}
        changed._set(**arrays)
        return changed

    def _cut(self, first: int, stop: int, **arrays: Floats) -> Self:
        """Return the loads over some periods, with other arrays. The rest are views, not copies."""
        held = {name: getattr(self, name) for name in self._names}
        timed = {n: a[:, first:stop] for n, a in held.items() if a.ndim == 2 and a.shape[1] > 1}
        part = self._changed(**(timed | arrays))
        vars(part).update(horizon=self.horizon.part(first, stop), periods=stop - first)
        return part

    def _window(self, first: int, stop: int, **arrays: Floats) -> Self:
        """Cut the loads for a rolling horizon."""
        window = self._cut(first, stop, **arrays)
        if first:  # what lies ahead of the rest is what lay ahead before
            vars(window)["_future"] = tuple(array[:, first:] for array in self._future)
        return window

    def _keep(self, which: Ints) -> None:
        """Leave out all but some of the loads."""
        count, arrays = len(self), {name: getattr(self, name) for name in self._names}
        self._set(**{name: a[which] for name, a in arrays.items() if len(a) == count})
        vars(self)["ids"] = tuple(self.ids[i] for i in which.tolist())
        moved = enumerate(which.tolist())
        self._compiled = {new: self._compiled[old] for new, old in moved if old in self._compiled}

    def _set(self, **arrays: Floats) -> None:
        for name, array in arrays.items():
            array = array.view()
            array.flags.writeable = False
            vars(self)[name] = array
            self._names.add(name)

    def _of(self, array: Floats, i: int) -> list[float]:
        """Return load `i`'s values of a 2-D array, one a period."""
        values: list[float] = array[min(i, len(array) - 1)].tolist()
        return values if len(values) == self.periods else values * self.periods

    def _spread(self, array: Floats) -> Floats:
        """View a 2-D array as (loads, periods)."""
        return np.broadcast_to(array, (len(self), self.periods))

    def _refuse(self, bad: Bools, explain: Callable[[int], str]) -> None:
        """Raise for the first of the marked loads, if any."""
        which = np.flatnonzero(bad)
        if len(which):
            raise InputError(self._blame(which, explain))

    def _blame(self, which: Ints, explain: Callable[[int], str]) -> str:
        more = f" ({len(which) - 1:,} more fail too)" if len(which) > 1 else ""
        return f"{self._name(which[0])}: {explain(which[0])}{more}"

    def _name(self, i: int) -> str:
        return f"{type(self).__name__}: load {self.ids[i]!r}"

    def _compile(self, i: int) -> tuple[Projection, Ints]:
        """Return load `i`'s compiled block, and the rows that may give way."""
        model = pyo.ConcreteModel()
        power = self.define(model, i)
        rows = active_constraints(model)
        soft = np.flatnonzero([row.parent_component().local_name == self.SERVICE for row in rows])
        cost = model.component("cost")
        return Projection.compile(self._name(i), rows, power, Compiler(), cost), soft

    def _ramp_shortfall(self) -> Shortfall | None:
        """Compile the ramp-limited loads, keep the results, and find the empty ones."""
        ramped = np.flatnonzero(~self.sweeps())
        if len(ramped) == 0:
            return None
        twins = self.twins([self])[ramped]
        compiled = {int(i): self._compile(i) for i in np.unique(twins)}
        self._compiled = {i: projection for i, (projection, _) in compiled.items()}
        empty = {i: pair for i, pair in compiled.items() if pair[0].is_empty()}
        affected = np.isin(twins, list(empty))

        def clip() -> None:
            best = {i: self._best_effort(i, *pair) for i, pair in empty.items()}
            self._accept(ramped[affected], np.array([best[i] for i in twins[affected]]))
            self._compiled.update({i: self._compile(i)[0] for i in empty})

        def explain(i: int) -> str:
            return f"no profile meets its other limits within its ramp of {self.ramp[i]:g} kW/h"

        return Shortfall(ramped[affected], explain, clip)

    def _best_effort(self, i: int, projection: Projection, soft: Ints) -> Floats:
        try:
            return projection.best_effort(soft)
        except InputError:
            raise InputError(
                f"{self._name(i)}: its ramp of {self.ramp[i]:g} kW/h cannot follow its limits, "
                "whatever it ends with; raise the ramp, or pass on_infeasible='drop'"
            ) from None

    def _settle(self, on_infeasible: str) -> None:
        """Refuse, clip or drop the empty loads, and warn once."""
        affected: dict[Any, None] = {}
        cause = ""
        for find in (self._shortfall, self._ramp_shortfall):
            found = find()
            if found is None or len(found.which) == 0:
                continue
            if on_infeasible == "raise":
                raise InputError(
                    f"{self._blame(found.which, found.explain)}. Pass on_infeasible='clip' to "
                    "relax such loads or 'drop' to leave them out"
                )
            cause = cause or f"load {self.ids[found.which[0]]!r}: {found.explain(found.which[0])}"
            affected.update(dict.fromkeys(self.ids[i] for i in found.which))
            if on_infeasible == "clip":
                found.clip()
            else:
                self._drop(found.which, cause)
        if affected:
            self._report(list(affected), on_infeasible, cause)

    def _give_way(self, ids: list[Any], on_infeasible: str, fault: str) -> None:
        """Drop or report some loads that were clipped before they were built."""
        cause, names = f"load {ids[0]!r}: {fault}", set(ids)
        if on_infeasible == "drop":
            self._drop(np.flatnonzero([name in names for name in self.ids]), cause)
        self._report(ids, on_infeasible, cause)

    def _report(self, ids: list[Any], on_infeasible: str, cause: str) -> None:
        done = {"clip": "clipped", "drop": "dropped"}[on_infeasible]
        listed = getattr(self, done)
        listed[:] = dict.fromkeys([*listed, *ids])
        warnings.warn(
            f"{type(self).__name__}: {done} {len(ids):,} infeasible load(s), listed in "
            f".{done}: {listing(map(repr, ids))}. For example, {cause}",
            PyomoDRWarning,
            stacklevel=5,
        )

    def _drop(self, which: Ints, cause: str) -> None:
        keep = np.setdiff1d(np.arange(len(self)), which)
        if len(keep) == 0:
            raise InputError(f"{type(self).__name__}: every load is infeasible; {cause}")
        self._keep(keep)


def replaced(array: Floats, which: Ints, values: Floats) -> Floats:
    """Return a copy of `array` with other values for some loads."""
    changed = array.copy()
    changed[which] = values
    return changed
