"""Finding the loads that cannot do what is asked, and refusing, clipping or dropping them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pyomo_dr.arrays import Floats, Ints
from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.limits import INPUT_ROUNDING, LP_TOLERANCE
from pyomo_dr.loads.held import HeldLoads, replaced
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import Linear

Moves = dict[str, Floats]  # by argument: how far it must move, (loads, periods)


@dataclass(frozen=True)
class Shortfall:
    """The loads that cannot do what is asked, a way to say why, and a way to ask less."""

    which: Ints
    explain: Callable[[int], str]
    clip: Callable[[], None]


class CheckedLoads(HeldLoads):
    """`clipped` and `dropped` list the ids of the loads that were relaxed or left out."""

    # The arguments that clipping may move for a load that needs an LP, with their units. Those in
    # an earlier dict move only as far as the later ones cannot make up for.
    EASED: ClassVar[tuple[dict[str, str], ...]] = ()
    clipped: list[Any]
    dropped: list[Any]

    def _shortfall(self) -> Shortfall | None:
        """Find the loads that are empty, as far as that needs no LP."""
        return None

    def _obstacle(self, i: int) -> str:
        """Say what makes load `i` empty, if only an LP shows that it is."""
        raise NotImplementedError

    def _ease(self, which: Ints, moves: Moves) -> None:
        """Move the arguments of some loads."""
        for name, move in moves.items():
            given = getattr(self, name)
            if given.ndim == 1:
                move = move.sum(axis=1)
            else:
                given = self._spread(given)
            self._set(**{name: replaced(given, which, given[which] + move)})

    def _settle(self, on_infeasible: str, may_empty: bool = False) -> tuple[list[Any], str] | None:
        """Refuse, clip or drop the empty loads. If there are any, return their ids and a cause."""
        affected: dict[Any, None] = {}
        cause = ""
        for find in (self._shortfall, self._shortfall_by_lp):
            found = find()
            if found is None or len(found.which) == 0:
                continue
            if on_infeasible == "raise":
                raise InputError(f"{self._blame(found.which, found.explain)}. {self._advice}")
            first = found.which[0]
            cause = cause or f"{self.NOUN} {self.ids[first]!r}: {found.explain(first)}"
            affected.update(dict.fromkeys(self.ids[i] for i in found.which))
            if on_infeasible == "clip":
                found.clip()
            else:
                self._drop(found.which, None if may_empty else cause)
        return (list(affected), cause) if affected else None

    @property
    def _advice(self) -> str:
        return f"Pass on_infeasible='clip' to relax such {self.NOUN}s or 'drop' to leave them out"

    def _shortfall_by_lp(self) -> Shortfall | None:
        unsure = np.flatnonzero(~self.sweeps())
        if len(unsure):
            unsure = unsure[~self.take(unsure).natural().fits]
        if len(unsure) == 0:
            return None
        distinct, twins = np.unique(self.twins([self])[unsure], return_inverse=True)
        found = self.in_batches(distinct, lambda batch, _: batch._least_moves())
        moves = {name: np.concatenate([own[name] for own in found])[twins] for name in found[0]}
        worst = np.max([np.abs(move).max(axis=1) for move in moves.values()], axis=0)
        short = worst > INPUT_ROUNDING * self.peaks(unsure).clip(min=0.1)

        def ease(some: Any) -> None:
            self._ease(unsure[some], {n: m[some] for n, m in moves.items() if m[some].any()})

        def explain(i: int) -> str:
            own = {name: np.abs(move[np.searchsorted(unsure, i)]) for name, move in moves.items()}
            name = max(own, key=lambda name: own[name].max())
            unit = next(units[name] for units in self.EASED if name in units)
            return (
                f"{self._obstacle(i)}: at best it misses {self._missed_text(name, own[name], unit)}"
            )

        ease((worst > 0) & ~short)  # by no more than rounding
        return Shortfall(unsure[short], explain, lambda: ease(short))

    def _missed_text(self, argument: str, move: Floats, unit: str) -> str:
        """Say by how much, and when, a load misses an argument most."""
        name = {"overshoot": "its band"}.get(argument, f"its {argument}")
        when = f" in period {move.argmax()}" if getattr(self, argument).ndim == 2 else ""
        others = np.count_nonzero(move) - 1 if when else 0
        more = f", and in {others} more" if others else ""
        return f"{name} by {move.max():.4g} {unit}{when}{more}"

    def _least_moves(self) -> Moves:
        """Return the least by which the eased arguments must move for the loads to be feasible."""
        self.state(equations := Equations(), self.periods)
        groups = {name: equations.give_way(name) for units in self.EASED for name in units}
        aims = [
            Linear.joined([move for name in units for _, move, _ in groups[name]])
            for units in self.EASED
        ]
        values = equations.minimise(f"{self.label}: the feasibility LP", aims)
        moves: Moves = {name: np.zeros((len(self), self.periods)) for name in groups}
        for name, table in moves.items():
            for cells, move, way in groups[name]:
                amounts, at = move.value(values), (cells.loads, cells.periods)
                larger = amounts > np.maximum(np.abs(table[at]), LP_TOLERANCE)
                table[at] = np.where(larger, way * amounts, table[at])
        return moves

    def _give_way(self, ids: list[Any], on_infeasible: str, fault: str) -> None:
        """Drop or report some loads that were clipped before they were built."""
        cause, names = f"{self.NOUN} {ids[0]!r}: {fault}", set(ids)
        if on_infeasible == "drop":
            self._drop(np.flatnonzero([name in names for name in self.ids]), cause)
        self._report(ids, on_infeasible, cause)

    def _report(self, ids: list[Any], on_infeasible: str, cause: str) -> None:
        done = self._list(ids, on_infeasible)
        warnings.warn(
            f"{self.kind}: {done} {len(ids):,} infeasible {self.NOUN}(s), listed in "
            f".{done}: {listing(map(repr, ids))}. For example, {cause}",
            PyomoDRWarning,
            stacklevel=4,
        )

    def _list(self, ids: list[Any], on_infeasible: str) -> str:
        """Add some ids to `clipped` or to `dropped`, and return that word."""
        done = {"clip": "clipped", "drop": "dropped"}[on_infeasible]
        vars(self)[done] = list(dict.fromkeys([*getattr(self, done), *ids]))
        return done

    def _drop(self, which: Ints, cause: str | None) -> None:
        """Leave out some loads. With a `cause` to name, it is an error if that is all of them."""
        keep = np.setdiff1d(np.arange(len(self)), which)
        if len(keep) == 0 and cause:
            raise InputError(f"{self.kind}: every {self.NOUN} is infeasible; {cause}")
        self._keep(keep)
