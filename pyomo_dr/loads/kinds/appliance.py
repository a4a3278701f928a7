"""Loads that run a programme once and unbroken, such as washing machines and batch processes."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dr.arrays import Bools, Floats, Ints, as_finite, as_floats
from pyomo_dr.errors import InputError
from pyomo_dr.horizon import Horizon
from pyomo_dr.labels import by_load_and_period, is_labelled
from pyomo_dr.limits import AUDIT, INPUT_ROUNDING, ROUNDING
from pyomo_dr.loads.array_loads import ArrayLoads, Replay, Shortfall
from pyomo_dr.loads.base import BaselineGuess
from pyomo_dr.loads.bid_rows import BidRows, signed_rows, unit_rows
from pyomo_dr.loads.course import Course, Formulation
from pyomo_dr.loads.feedback import Feedback
from pyomo_dr.loads.parameters import NONNEGATIVE, STAY, Parameter
from pyomo_dr.loads.slack import Slack
from pyomo_dr.loads.twins import find_twins
from pyomo_dr.lp.equations import Equations
from pyomo_dr.lp.linear import NOWHERE, Cells, Linear
from pyomo_dr.sweep.chain import plain


class ApplianceLoads(ArrayLoads, table="appliance"):
    """Loads that run a programme once, whole, and inside both their stay and the horizon.

    Left alone, a load starts as soon as it can. Its polytope is the mixtures of its starts.
    Clipping widens the stay, and cuts a programme that is longer than the horizon.

    Examples
    --------
    >>> washer = dr.ApplianceLoads(dr.Horizon(4), profile=[2, 0.5])
    >>> dr.Fleet(washer).respond([0.3, 0.1, 0.2, 0.3]).power
    array([[0. , 2. , 0.5, 0. ]])
    """

    PARAMETERS = (
        Parameter(
            "profile",
            "kW",
            NONNEGATIVE,
            "The programme: its power in each of its periods, as one row for all the loads or as "
            "one for each. It must begin above 0, and zeros at its end do not count.",
            shape="(length,) or (loads, length)",
        ),
        *STAY,
        Parameter(
            "delay_cost", "$ an hour", NONNEGATIVE, "The cost of starting later than it could.", 0.0
        ),
    )
    _answers_itself = True
    _is_held = False  # whether rounding has left each load one start
    # The periods in which a load may start. Rolling can put them before the horizon, or at its end.
    _earliest: Any
    _latest: Any
    _due: Any  # the start from which a delay counts

    def __init__(self, horizon: Horizon, *, profile: Any, **arguments: Any) -> None:
        self._programmes = table = np.atleast_2d(as_floats(f"{self.kind}: profile", profile))
        if table.ndim > 2 or table.shape[1] == 0:
            raise InputError(
                f"{self.kind}: profile must be kW by period, for all the loads or as a row a load; "
                f"got shape {table.shape}"
            )
        rows: Any = np.arange(len(table)) if len(table) != 1 else 0
        if is_labelled(profile) and len(table) != 1:  # so that the rows are matched by id
            rows = profile.assign(row=rows)["row"]
        super().__init__(horizon, profile=rows, **arguments)

    def starts(self, power: ArrayLike) -> Floats:
        """Return the hour at which each load starts in a schedule.

        Parameters
        ----------
        power : array or DataFrame of shape (loads, periods)
            Each load's power, in kW.

        Returns
        -------
        array of shape (loads,)
            The hours from the start of the horizon.

        Raises
        ------
        InputError
            If a load's power is not one whole run inside its stay.
        """
        if is_labelled(power):
            power = by_load_and_period("power", power, self.ids, self.horizon)
        rows = as_finite("power", power)
        if rows.shape != (len(self), self.periods):
            raise InputError(f"power must have shape {len(self), self.periods}; got {rows.shape}")
        broken = self._forbidden(rows).max(axis=1) > 10 * AUDIT * self._peaks()
        self._refuse(broken, lambda _: "its power is not one whole run inside its stay")
        return self._nearest_starts(rows) * self._step

    @property
    def _priced(self) -> bool:
        return bool(self.delay_cost.any())

    @property
    def _convex(self) -> bool:
        return self._is_held

    def _family(self) -> Hashable:
        return type(self), self.profile.shape[1]

    @classmethod
    def _twins(cls, family: Sequence[Self]) -> Ints:
        names = "profile", "delay_cost", "_earliest", "_latest", "_due"
        arrays = [[getattr(loads, name).astype(float) for loads in family] for name in names]
        return find_twins(arrays, list(map(len, family)))

    def _bid_rows(self) -> BidRows:
        return BidRows(
            signed_rows(unit_rows(self.periods), self.horizon.weights[None]), staggered=True
        )

    def _peaks(self) -> Floats:
        return np.broadcast_to(self.profile.max(axis=1), len(self))

    def _guess_baseline(self) -> BaselineGuess:
        starts = self._earliest
        return BaselineGuess(
            self._runs(starts), self._delay_costs(starts), np.ones(len(self), dtype=bool)
        )

    @property
    def _replays(self) -> bool:
        return True

    def _course(self, power: Floats) -> Course:
        return Course(power, self.costs(power) if self._priced else np.zeros(len(self)), {})

    def best(self, weights: Floats, on_cost: Floats) -> tuple[Floats, Floats]:
        starts = self._best_starts(weights, on_cost * self.delay_cost * self._step, 0.0)
        return self._runs(starts), self._delay_costs(starts)

    def costs(self, power: Floats) -> Floats:
        return self._delay_costs(self._nearest_starts(power))

    def _forbidden(self, power: Floats) -> Floats:
        return np.abs(power - self._runs(self._nearest_starts(power)))

    def _choices(self) -> Ints:
        return np.where(self._latest > self._earliest, self._latest - self._earliest + 1, 0)

    def _restricted(self, power: Floats, errors: Floats, which: Bools) -> Self:
        """Hold each marked load to the start, of those it mixes, that best cancels `errors`."""
        starts = self._nearest_starts(power)
        mixed = np.abs(power - self._runs(starts)).max(axis=1) > ROUNDING * self._peaks()
        profiles = self._profiles
        for i in np.flatnonzero(which & mixed).tolist():
            options = np.arange(self._earliest[i], self._latest[i] + 1)
            options = options[np.append(power[i] > ROUNDING * profiles[i, 0], True)[options]]
            runs = _placed(profiles[i][None], options, self.periods)
            after = errors + self.count[i] * (runs - power[i])
            best = np.square(after).sum(axis=1).argmin()
            starts[i], errors[:] = options[best], after[best]
        earliest, latest = (np.where(which, starts, end) for end in (self._earliest, self._latest))
        held = self._changed(_earliest=earliest, _latest=latest)
        held._is_held = bool((earliest == latest).all())
        return held

    def _power_range(self) -> tuple[Floats, Floats]:
        return np.zeros((1, 1)), self._peaks()[:, None]

    def first(self, periods: int) -> Self:
        return self._moved(0, periods, self._earliest, self._latest)

    def _formulate(self, equations: Equations, slack: Slack | None = None) -> Formulation:
        """Add the loads as mixtures of their starts.

        The variable `start[j]` is the weight on the start that is `j` periods after the earliest.
        """
        options = self._latest - self._earliest + 1
        cells = Cells.between(0 * options, options, int(options.max(initial=1)))
        weights, size = equations.variables("start", cells, 0.0, 1.0), len(self) * self.periods
        each = Cells.all(len(self), 1)
        equations.equal("once", each, cells.total(weights), Linear.of(np.ones(len(self))))
        starts, power = self._earliest[cells.loads] + cells.periods, Linear.of(np.zeros(size))
        for k, kilowatts in enumerate(self._profiles[cells.loads].T):
            t = starts + k
            inside = (t >= 0) & (t < self.periods) & (kilowatts > 0)
            places = np.where(inside, cells.loads * self.periods + t, NOWHERE)
            power = power + (weights * kilowatts).moved(places, size)
        hours = self._step * (starts - self._due[cells.loads])
        cost = cells.total(weights * hours) * self.delay_cost
        return Formulation(power, cost, add_rules=partial(equations.make_binary, weights))

    def _prepare(self) -> None:
        if not self.horizon.is_even:
            raise InputError(f"{self.kind}: a programme needs periods of one length")
        table = vars(self).pop("_programmes")
        self._set(profile=table if len(table) == 1 else table[self.profile.astype(np.int64)])
        profiles = self._profiles
        self._refuse(
            ~NONNEGATIVE.holds(profiles).all(axis=1),
            lambda i: f"profile must be {NONNEGATIVE.text}; got {profiles[i].tolist()}",
        )
        self._refuse(profiles[:, 0] == 0, lambda _: "its profile must begin with more than 0 kW")
        self._fit_into_stays()

    def _fit_into_stays(self) -> None:
        start, end = self._stay().span
        slack = INPUT_ROUNDING * self.periods
        earliest = np.ceil(start - slack).astype(np.int64)
        latest = np.floor(end + slack).astype(np.int64) - self._lengths
        self._set(_earliest=earliest, _latest=latest, _due=earliest)

    def _shortfalls(self) -> Iterator[Shortfall]:
        short, hours = self._latest < self._earliest, self._lengths * self._step

        def explain(i: int) -> str:
            return (
                f"its programme of {hours[i]:g} h does not fit into whole periods of the horizon "
                f"between its arrival ({self.arrival[i]:.4g} h) and departure "
                f"({self.departure[i]:.4g} h)"
                + self._stay().edge_note(i, "only the part inside counts")
            )

        def clip() -> None:
            self._set(profile=self.profile[:, : self.periods])
            starts = np.minimum(self._earliest, self.periods - self._lengths)
            ends = (starts + self._lengths) * self._step
            self._set(
                arrival=np.where(
                    short, np.minimum(self.arrival, starts * self._step), self.arrival
                ),
                departure=np.where(short, np.maximum(self.departure, ends), self.departure),
            )
            self._fit_into_stays()

        yield Shortfall(np.flatnonzero(short), explain, clip)

    # Starts

    @property
    def _step(self) -> float:
        return float(self.horizon.steps[0])

    @property
    def _profiles(self) -> Floats:
        return np.broadcast_to(self.profile, (len(self), self.profile.shape[1]))

    @property
    def _lengths(self) -> Ints:
        """The length of each load's programme, in periods."""
        return self.profile.shape[1] - (self._profiles[:, ::-1] > 0).argmax(axis=1)

    def _runs(self, starts: Ints) -> Floats:
        return _placed(self.profile, starts, self.periods)

    def _delay_costs(self, starts: Ints) -> Floats:
        return np.asarray(self.delay_cost * self._step * (starts - self._due))

    def _best_starts(self, weights: Floats, on_delay: Floats, on_squares: float) -> Ints:
        from pyomo_dr.sweep.starts import best_starts

        arrays = weights, self.profile, self._earliest, self._latest, on_delay
        return best_starts(on_squares, *map(plain, arrays))

    def _nearest_starts(self, power: Floats) -> Ints:
        """Return the start whose run is nearest to each row, by least squares."""
        return self._best_starts(power, np.zeros(len(self)), -0.5)

    # Rolling

    def _cut(self, first: int, stop: int, **arrays: Floats) -> Self:
        return super()._cut(first, stop, profile=self.profile, **arrays)

    def _moved(self, first: int, stop: int, earliest: Ints, latest: Ints) -> Self:
        """Return the loads over the periods from `first` to before `stop`, with these starts.

        Each load may start from `earliest` to `latest`. A start beyond the periods counts as one at
        their end.
        """
        ends = -self.profile.shape[1], stop - first
        earliest, latest = ((starts - first).clip(*ends) for starts in (earliest, latest))
        arrays: Any = {"_earliest": earliest, "_latest": latest, "_due": earliest}
        return self._cut(first, stop, **arrays)

    def _replayed(self, power: Floats) -> Replay:
        past, peaks = self.first(power.shape[1]), self._peaks()[:, None]
        within, room = power.clip(0.0, peaks), 10 * AUDIT * np.maximum(peaks, 0.1)
        return Replay(
            past._course(within), np.abs(power - within) > room, past._forbidden(within) > room
        )

    def _following(self, past: Course, feedback: Feedback, strayed: Bools) -> Self:
        """Return the loads after `past`.

        A load that has begun its programme goes on with it. One that has missed its last start
        begins at once.
        """
        self._refuse(self._is_read(feedback), lambda _: "it has no state that a reading could give")
        now, starts = past.periods, self.first(past.periods)._nearest_starts(past.power)
        waits = (self._earliest >= 0) & (past.power.max(axis=1) < self._profiles[:, 0] / 2)
        earliest = np.where(waits, np.maximum(self._earliest, now), starts)
        latest = np.where(waits, np.maximum(self._latest, now), starts)
        return self._moved(now, self.periods, earliest, latest)


def _placed(profiles: Floats, starts: Ints, periods: int) -> Floats:
    """Return the kW in each period of runs from these starts. One profile may stand for all."""
    length, rows = profiles.shape[1], np.arange(len(starts))[:, None]
    padded = np.zeros((len(starts), periods + 2 * length))
    padded[rows, starts[:, None] + length + np.arange(length)] = profiles
    return padded[:, length:-length]
