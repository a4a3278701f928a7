"""Loads whose kind returns its `Dynamics`. Each question goes to a function in `dynamics/`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints
from pyomo_dr.errors import InputError, listing
from pyomo_dr.limits import AUDIT, INPUT_ROUNDING
from pyomo_dr.loads.arguments import Arguments
from pyomo_dr.loads.array_loads import ArrayLoads, Replay, Shortfall
from pyomo_dr.loads.base import BaselineGuess, Loads
from pyomo_dr.loads.bid_rows import BidRows
from pyomo_dr.loads.course import Course, Formulation
from pyomo_dr.loads.dynamics import baseline, chain, clipping, faults, on_off, rolling, simulation
from pyomo_dr.loads.dynamics.data import Dynamics
from pyomo_dr.loads.dynamics.equations import Formulator
from pyomo_dr.loads.dynamics.outer_rows import rows_for_a_bid
from pyomo_dr.loads.dynamics.preparation import prepared, with_drift
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.parameters import Parameter
from pyomo_dr.loads.slack import Miss, Slack
from pyomo_dr.loads.twins import find_twins
from pyomo_dr.lp.equations import Equations
from pyomo_dr.sweep.chain import Chain

DERIVED = ("_swept", "_future")  # cached properties that depend on the dynamics


class DynamicLoads(ArrayLoads):
    """The base of a kind that declares its `PARAMETERS` and returns its `dynamics`.

    An object keeps its `Dynamics`, and changes them as its loads are clipped, held to patterns or
    rolled. Its public attributes change to match. A rolling window also keeps, as `_whole`, the
    loads that it is cut from.
    """

    _dynamics: Dynamics
    _whole: Self | None = None

    @abstractmethod
    def dynamics(self) -> Dynamics:
        """Describe the loads, from `self.arguments`. The constructor calls this."""

    @property
    def arguments(self) -> Arguments:
        """The arguments in one shape, (loads or 1, periods or 1), for writing `dynamics`."""
        return Arguments(self)

    def costs(self, power: Floats) -> Floats:
        if self._priced and self._replays:  # which spares working out all the states
            return self._simulation(power).costs()
        return super().costs(power)

    def first(self, periods: int) -> Loads:
        if self._whole is not None:
            return self._whole.first(periods)
        window = self._window(periods)
        return window._with(on_off.with_safe_end(window._dynamics, self._dynamics))

    def _prepare(self) -> None:
        steady = [p.name for p in self.PARAMETERS if isinstance(p, Parameter) and not p.timed]
        ramp = self.arguments.ramp if "ramp" in self._arrays else np.full((1, 1), np.inf)
        self._describe(dynamics := prepared(self.dynamics(), self._stay(), ramp, steady))
        for state in (state for state in dynamics.states if state.argument):
            self._set(**{state.argument: dynamics.by_load(state.reading)})
        rule = "one_way" if dynamics.one_way else "min_power"
        self._refuse(
            (dynamics.one_way | on_off.has_rule(dynamics)) & ~self._sweeps(),
            lambda _: f"{rule} cannot go with a ramp, or any other limit that needs an LP",
        )

    # Changing the description

    def _describe(self, dynamics: Dynamics) -> None:
        """Replace the dynamics in place, and forget what was derived from the old ones."""
        self._dynamics = dynamics
        for name in DERIVED:
            vars(self).pop(name, None)

    def _with(self, dynamics: Dynamics) -> Self:
        """Return a copy with other dynamics."""
        changed = self._changed()
        changed._describe(dynamics)
        return changed

    def _keep(self, which: Ints) -> None:
        super()._keep(which)
        self._describe(self._dynamics.take(which))
        self._whole = None if self._whole is None else self._whole._take(which)

    def _cut(self, first: int, stop: int, **arrays: Floats) -> Self:
        part = super()._cut(first, stop, **arrays)
        part._describe(self._dynamics.cut(first, stop))
        return part

    def _kept_below(self, ceiling: Floats) -> Self:
        return self._with(chain.with_chain_ceiling(self._dynamics, ceiling))

    def _with_wear(self) -> Self:
        return self._with(simulation.with_wear(self._dynamics))

    # Questions

    def _formulate(self, equations: Equations, slack: Slack | None = None) -> Formulation:
        formulator = Formulator(self._dynamics, equations, slack)
        rules = partial(on_off.add_rules, formulator)
        return replace(baseline.with_preferences(formulator), add_rules=rules)

    def _chain(self) -> Chain:
        return chain.chain_of(self._dynamics)

    def _sweeps(self) -> Bools:
        return self._swept

    @cached_property
    def _swept(self) -> Bools:
        return chain.swept(self._dynamics)

    def _shapes(self) -> Ints:
        stay = self._dynamics.stay  # stays within a factor of two share a pattern
        return np.log2(np.maximum(stay.stop - stay.first, 1)).astype(np.int64)

    def _bid_rows(self) -> BidRows:
        return rows_for_a_bid(self._dynamics, self.count)

    def _peaks(self) -> Floats:
        return baseline.peaks(self._dynamics)

    def _power_range(self) -> tuple[Floats, Floats]:
        return simulation.power_range(self._dynamics)

    def _family(self) -> Hashable:
        return type(self), self._dynamics.form()

    @classmethod
    def _twins(cls, family: Sequence[Self]) -> Ints:
        tables = zip(*(loads._dynamics.tables() for loads in family), strict=True)
        return find_twins(list(tables), list(map(len, family)))

    @property
    def _priced(self) -> bool:
        return self._dynamics.priced

    def _guess_baseline(self) -> BaselineGuess:
        power, cost, fits = baseline.guess(self._dynamics)
        return BaselineGuess(power[:, : self.periods], cost, fits)

    @property
    def _replays(self) -> bool:
        return simulation.replays(self._dynamics)

    def _course(self, power: Floats) -> Course:
        return self._simulation(power).course() if self._replays else super()._course(power)

    def _simulation(self, power: Floats) -> simulation.Simulation:
        return simulation.Simulation(self._dynamics, simulation.flows_for(self._dynamics, power))

    def _breach(self, i: int, power: Floats) -> str:
        single, slack = self._take(np.array([i])), Slack(follow=True)
        beyond = np.abs(single._nearest(power[None], slack).power[0] - power)
        if beyond.max() > _room(single._peaks()).item():
            return f"by {beyond.max():.3g} kW in period {beyond.argmax()}"
        return faults.breach(slack.misses) if slack.misses else ""

    @property
    def _can_waste(self) -> bool:
        return simulation.can_waste(self._dynamics)

    def _wasted(self, power: Floats) -> Floats:
        if not (self._replays and self._can_waste):
            return super()._wasted(power)
        flows = simulation.flows_for(self._dynamics, power)
        return simulation.waste_states(self._dynamics, flows)["wasted"].sum(axis=1)

    def _round_trips(self) -> Floats:
        return simulation.round_trips(self._dynamics)

    @property
    def _convex(self) -> bool:
        return not on_off.has_rule(self._dynamics).any()

    def _forbidden(self, power: Floats) -> Floats:
        return on_off.forbidden(self._dynamics, power)

    def _choices(self) -> Ints:
        return on_off.choices(self._dynamics)

    def _restricted(self, power: Floats, errors: Floats, which: Bools) -> Self:
        return self._with(on_off.restricted(self._dynamics, power, errors, self.count, which))

    # Loads that cannot do what is asked. A miss that is only rounding is eased in silence.

    def _shortfalls(self) -> Iterator[Shortfall]:
        for find in clipping.misses_at_start, clipping.misses_on_the_way:
            misses, room = find(self._dynamics)
            short = clipping.worst(misses, len(self)) > room
            self._ease([miss.where(~short[miss.loads]) for miss in misses])
            misses = [miss.where(short[miss.loads]) for miss in misses]
            explain = partial(faults.first_fault, self._dynamics, self.arguments, misses)
            yield Shortfall(np.flatnonzero(short), explain, partial(self._ease, misses))
        if len(unsure := np.flatnonzero(~self._sweeps())):
            unsure = unsure[~self._take(unsure)._guess_baseline().fits]
        if len(unsure):
            distinct, twins = np.unique(self._twins([self])[unsure], return_inverse=True)
            worst = np.zeros(len(self))
            for at, of_batch in self._in_batches(distinct, lambda batch, _: batch._worst_misses()):
                worst[at] = of_batch
            worst = worst[distinct][twins]
            short = worst > INPUT_ROUNDING * self._take(unsure)._peaks().clip(min=0.1)
            self._ease_by_lp(unsure[(worst > 0) & ~short], listed=False)
            yield Shortfall(unsure[short], self._obstacle, partial(self._ease_by_lp, unsure[short]))

    def _misses(self, behind_meters: bool) -> list[Miss]:
        """Return the least by which the loads must miss their limits, from an LP."""
        self._formulate(equations := Equations(), slack := Slack(behind_meters))
        slack.read(
            equations.minimise(f"{self._label}: the feasibility LP", len(self), slack.objectives())
        )
        return slack.misses

    def _worst_misses(self) -> Floats:
        return clipping.worst(self._misses(behind_meters=False), len(self))

    def _obstacle(self, i: int) -> str:
        """Say why load `i` is infeasible, where only an LP shows that it is."""
        miss = max(self._take(np.array([i]))._misses(False), key=lambda miss: miss.amounts.max())
        obstacle = faults.obstacle(self._dynamics, self.arguments, i)
        return f"{obstacle}: at best it misses {faults.missed(miss)}"

    def _ease_by_lp(self, which: Ints, listed: bool = True) -> None:
        """Ease some loads. Each has an LP of its own, so that identical ones stay identical."""
        single = [(i, self._take(i)._misses(behind_meters=True)) for i in which[:, None]]
        self._ease([self._placed(miss, i) for i, misses in single for miss in misses], listed)

    def _placed(self, miss: Miss, which: Ints, depth: int = 0) -> Miss:
        """Renumber a miss that was found for the loads at `which` alone, to refer to all the loads.

        `depth` counts the meters that have been passed on the way to the load that misses.
        """
        limit = next((x for _, x in self._dynamics.limits() if x.is_like(miss.limit)), miss.limit)
        return miss._replace(loads=which[miss.loads], limit=limit)

    def _ease(self, misses: list[Miss], listed: bool = True) -> None:
        """Move the arguments behind some missed limits, and every limit that those arguments set.

        Loads behind a meter are added to their object's `clipped` only if `listed` is set.
        """
        if moves := clipping.moves_for(self._dynamics, misses):
            self._describe(clipping.moved(self._dynamics, moves))
        for name in moves.keys() & self._arrays:
            value = getattr(self, name)
            self._set(**{name: value + (moves[name] if value.ndim == 2 else moves[name][:, 0])})

    # Rolling

    @cached_property
    def _future(self) -> rolling.Future | None:
        return rolling.Future.of(self._dynamics)

    def _window(self, periods: int, with_tail: bool = False) -> Self:
        """Return the loads over their first periods, with no regard to an on/off rule.

        The later periods stay as a tail if `with_tail` is set, or if no limit at the window's end
        can stand for them.
        """
        window, dynamics = super()._cut(0, periods), self._dynamics
        if with_tail or not self._sweeps().all() or rolling.needs_tail(dynamics):
            if not (with_tail or self._convex):
                raise InputError(f"{self!r} cannot be rolled: it needs an LP, and is not convex")
            window._describe(replace(dynamics, tail=self.periods - periods))
        else:
            window._describe(rolling.window(dynamics, periods, self._future))
        window._whole = self
        return window

    def _rest(self, power: Floats, feedback: Feedback, planned: Course | None = None) -> Loads:
        if self._whole is None:
            return super()._rest(power, feedback, planned)
        return self._whole._rest(power, feedback, planned).first(self.periods - power.shape[1])

    def _replayed(self, power: Floats) -> Replay:
        window = self._window(power.shape[1])
        room = _room(window._peaks())
        if not window._dynamics.tail:
            within = power.clip(*simulation.power_range(window._dynamics, plugged_in=True))
            strayed = window._chain().misses(within) > room
            return Replay(window._course(within), np.abs(power - within) > room, strayed)
        course = window._course(power)
        strayed = np.abs(course.power - power) > room
        if len(which := np.flatnonzero(strayed.any(axis=1))):
            true = window._courses(
                which, lambda some, at: some._nearest(power[at], Slack(follow=True))
            )
            course = Course.merged([(which, true), (np.arange(len(self)), course)])[1]
        return Replay(course, np.abs(course.power - power) > room, strayed)

    def _following(self, past: Course, feedback: Feedback, strayed: Bools) -> Self:
        rest = self._restarted(past, feedback, strayed)
        if strayed.any() or self._is_read(feedback).any():
            rest._describe(with_drift(rest._dynamics))
            if found := rest._settle(feedback.on_infeasible, may_empty=True):
                rest._note(*found, feedback)
        rest._dynamics = rolling.without_paid(rest._dynamics)  # which changes nothing DERIVED
        return rest

    def _restarted(self, past: Course, feedback: Feedback, strayed: Bools) -> Self:
        """Return the loads after `past`, starting from their reached or measured states."""
        dynamics, readings, main = self._dynamics, feedback.readings, self._dynamics.main
        is_read, states = (
            ~np.isnan(readings),
            rolling.reached(dynamics, past, self._future, strayed),
        )
        if main is None or not main.argument:
            self._refuse(is_read, lambda _: "it has no state that a reading could give")
        else:
            read = main.reading - readings[:, None] if main.is_tally else readings[:, None]
            states[main.name] = np.where(is_read[:, None], read, states[main.name])
        described = rolling.rest(dynamics, past.periods, states)
        rest = super()._cut(past.periods, self.periods)
        for state in (state for state in described.states if state.argument):
            rest._set(**{state.argument: described.by_load(state.reading)})
        if main is not None and np.isnan(main.initial).any():
            starts = rolling.cycle_starts(dynamics, past, readings, feedback.is_planned)
            described = rolling.with_closed_cycles(described, starts)
            guessed = np.flatnonzero(~np.isnan(starts[:, 0]) & ~is_read).tolist()
            if guessed and not feedback.is_planned:
                names = listing(repr(self.ids[i]) for i in guessed)
                feedback.notes.append(
                    f"the power does not tell where the cycle of {names} of {self.kind} began; "
                    "pass the schedule itself, or a reading"
                )
        rest._describe(described)
        if self._future is not None and main is not None and not main.cyclic:
            rest._future = self._future.since(states[main.name] if main.is_tally else 0.0)
            rest._swept = self._swept
        return rest


def _room(peaks: Floats) -> Floats:
    """Return the kW by which rounding may take each load past its limits, as a column."""
    return 10 * AUDIT * np.maximum(peaks, 0.1)[:, None]
