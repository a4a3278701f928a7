"""What the four array kinds share: arguments, ramp limits, and the treatment of empty loads."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InputError, PyomoDRWarning, check_choice, listing
from pyomo_dr.horizon import Horizon, check_horizon
from pyomo_dr.loads.base import Loads, OwnRows, signed_rows, unit_rows
from pyomo_dr.loads.parameters import LIMIT, Argument, find_twins, shape_arguments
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

    horizon: Horizon
    ramp: Floats
    report: Any = None
    SERVICE = "service"  # the constraint of the block that gives way when a load is clipped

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
    def _define(self, block: Any, i: int) -> None:
        """State load `i`, but for its ramp, with the power in `block.x`."""

    @abstractmethod
    def _shortfall(self) -> Shortfall | None:
        """Find the loads that are empty even without their ramp limit."""

    @abstractmethod
    def _accept(self, which: Ints, power: Floats) -> None:
        """Relax some loads just enough to allow these profiles."""

    def define(self, block: Any, i: int) -> list[Any]:
        self._define(block, i)
        x, step = block.x, float(self.ramp[i]) * self.horizon.step_hours
        if step < np.inf:
            block.ramp = indexed_rows(
                {t: (-step, x[t] - x[t - 1], step) for t in range(1, self.periods)}
            )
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

    def twins(self) -> Ints:
        return find_twins([getattr(self, name) for name in sorted(self._names)], len(self))

    def _row_groups(self) -> list[Any]:
        """Return the rows of the power limits and of any ramp limits, with one sign."""
        unit = unit_rows(self.periods)
        return [unit, unit[1:] - unit[:-1]] if np.isfinite(self.ramp).any() else [unit]

    def _set(self, **arrays: Floats) -> None:
        for name, array in arrays.items():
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
        more = f" ({len(which) - 1:,} more fail too)" * (len(which) > 1)
        return f"{self._name(which[0])}: {explain(which[0])}{more}"

    def _name(self, i: int) -> str:
        return f"{type(self).__name__}: load {self.ids[i]!r}"

    def _compile(self, i: int) -> tuple[Projection, Ints]:
        """Return load `i`'s compiled block, and the rows that may give way."""
        model = pyo.ConcreteModel()
        power = self.define(model, i)
        rows = active_constraints(model)
        soft = np.flatnonzero([row.parent_component().local_name == self.SERVICE for row in rows])
        return Projection.compile(self._name(i), rows, power, Compiler()), soft

    def _ramp_shortfall(self) -> Shortfall | None:
        """Compile the ramp-limited loads, keep the results, and find the empty ones."""
        ramped = np.flatnonzero(~self.sweeps())
        if len(ramped) == 0:
            return None
        twins = self.twins()[ramped]
        compiled = {int(i): self._compile(i) for i in np.unique(twins)}
        self._compiled = {i: projection for i, (projection, _) in compiled.items()}
        empty = {i: pair for i, pair in compiled.items() if pair[0].is_empty()}
        affected = np.isin(twins, list(empty))

        def clip() -> None:
            best = {i: projection.best_effort(soft) for i, (projection, soft) in empty.items()}
            self._accept(ramped[affected], np.array([best[i] for i in twins[affected]]))
            self._compiled.update({i: self._compile(i)[0] for i in empty})

        def explain(i: int) -> str:
            return f"no profile meets its other limits within its ramp of {self.ramp[i]:g} kW/h"

        return Shortfall(ramped[affected], explain, clip)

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
            done = {"clip": "clipped", "drop": "dropped"}[on_infeasible]
            getattr(self, done).extend(affected)
            warnings.warn(
                f"{type(self).__name__}: {done} {len(affected):,} infeasible load(s), listed in "
                f".{done}: {listing(map(repr, affected))}. For example, {cause}",
                PyomoDRWarning,
                stacklevel=4,
            )

    def _drop(self, which: Ints, cause: str) -> None:
        count = len(self)
        keep = np.setdiff1d(np.arange(count), which)
        if len(keep) == 0:
            raise InputError(f"{type(self).__name__}: every load is infeasible; {cause}")
        arrays = {name: getattr(self, name) for name in self._names}
        self._set(**{name: a[keep] for name, a in arrays.items() if len(a) == count})
        vars(self)["ids"] = tuple(self.ids[i] for i in keep.tolist())
        moved = enumerate(keep.tolist())
        self._compiled = {new: self._compiled[old] for new, old in moved if old in self._compiled}


def replaced(array: Floats, which: Ints, values: Floats) -> Floats:
    """Return a copy of `array` with other values for some loads."""
    copy = array.copy()
    copy[which] = values
    return copy
