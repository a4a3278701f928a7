"""Shaping and checking the array arguments of a loads object."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats, as_floats
from pyomo_dr.errors import InputError, PyomoDRWarning
from pyomo_dr.horizon import Horizon
from pyomo_dr.labels import by_load, has_all, in_time_order, is_labelled
from pyomo_dr.limits import INPUT_ROUNDING, LARGE_NUMBER
from pyomo_dr.time_labels import is_time


@dataclass(frozen=True)
class Rule:
    """What an argument's values must be."""

    text: str
    holds: Callable[[Floats], Bools]
    ends: tuple[float, float] = (-np.inf, np.inf)  # allowed values that rounding may overstep


FINITE = Rule("finite", lambda a: np.abs(a) < LARGE_NUMBER)
NONNEGATIVE = Rule("finite and not negative", lambda a: (a >= 0) & (a < LARGE_NUMBER), (0, np.inf))
POSITIVE = Rule("finite and positive", lambda a: (a > 0) & (a < LARGE_NUMBER))
SHARE = Rule("above 0 and at most 1", lambda a: (a > 0) & (a <= 1), (-np.inf, 1))
FRACTION = Rule("from 0 to 1", lambda a: (a >= 0) & (a <= 1), (0, 1))
NUMBER = Rule("a number", lambda a: ~np.isnan(a))
LIMIT = Rule("0 or more (inf for no limit)", lambda a: a >= 0, (0, np.inf))


@dataclass(frozen=True)
class Argument:
    """A value as given, its rule, and whether it may vary in time."""

    value: Any
    rule: Rule
    timed: bool = False
    flat_is_time: bool = False  # whether a 1-D value is one a period, not one a load

    @classmethod
    def optional(cls, value: Any, default: Any, rule: Rule, timed: bool = False) -> Argument:
        """Return an argument for which None stands for a default."""
        return cls(default if value is None else value, rule, timed)


def shape_arguments(
    kind: str, horizon: Horizon, arguments: dict[str, Argument], ids: Any
) -> tuple[dict[str, Floats], Sequence[Any]]:
    """Return the checked arrays, and the ids.

    An array that may vary in time comes back as (loads or 1, periods or 1), any other as (loads,).
    """
    names = None if ids is None else _check_ids(kind, ids)
    periods, values = horizon.periods, _aligned(kind, horizon, arguments, ids)
    arrays = {name: as_floats(f"{kind}: {name}", value) for name, value in values.items()}
    counts = {} if names is None else {"ids": len(names)}
    for name, array in arrays.items():
        timed = arguments[name].timed
        if array.ndim > (2 if timed else 1) or (
            array.ndim == 2 and array.shape[1] not in (1, periods)
        ):
            in_time = f", or have shape (1, {periods}) or (loads, {periods})" if timed else ""
            raise InputError(
                f"{kind}: {name} must be a number or one value a load{in_time}; "
                f"got shape {array.shape}"
            )
        if array.ndim == 1 or (array.ndim == 2 and len(array) != 1):
            counts[name] = len(array)
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        could_be_time = periods in counts.values()
        hint = f" (one value a period needs shape (1, {periods}))" if could_be_time else ""
        raise InputError(f"{kind}: the arguments differ in their number of loads: {found}{hint}")
    count = next(iter(counts.values()), 1)
    if count == periods > 1:
        _warn_if_time_was_meant(kind, arguments, arrays, counts)
    ids = range(count) if names is None else names
    for name, array in arrays.items():
        argument = arguments[name]
        arrays[name] = array = _without_rounding(array, argument.rule)
        _check_rule(kind, name, array, argument.rule, ids)
        if not argument.timed:
            arrays[name] = np.broadcast_to(array, count)
        elif array.ndim < 2:
            arrays[name] = array.reshape(-1, 1)
    return arrays, ids


def _aligned(
    kind: str, horizon: Horizon, arguments: dict[str, Argument], ids: Any
) -> dict[str, Any]:
    """Return the arguments' values, with pandas objects as a row a load and a column a period."""
    values = {name: argument.value for name, argument in arguments.items()}
    # Times that label an argument with one value a load, such as arrivals, stand for loads.
    untimed = [ids, *(a.value for a in arguments.values() if not a.timed)]
    of_loads = [value.index for value in untimed if is_labelled(value)]
    for name, argument in arguments.items():
        value, full_name = argument.value, f"{kind}: {name}"
        if argument.timed and is_labelled(value):
            names_loads = any(map(value.index.equals, of_loads)) or has_all(value.index, ids)
            by_period = is_time(value.index) and not names_loads
            if value.ndim == 1 and (by_period or argument.flat_is_time):
                value = in_time_order(full_name, value, horizon).to_numpy()
                values[name] = _as_one_row(full_name, value, horizon.periods)
            elif value.ndim == 2:
                values[name] = in_time_order(full_name, value if by_period else value.T, horizon).T
        elif argument.flat_is_time:
            values[name] = _as_one_row(full_name, value, horizon.periods)
    return by_load(kind, values, ids)


def _as_one_row(name: str, value: Any, periods: int) -> Floats:
    array = as_floats(name, value)
    if array.ndim == 1 and len(array) != periods:
        kind, argument = name.split(": ")
        raise InputError(
            f"{kind}: a 1-D {argument} is one value a period, {periods}; got {len(array)}"
        )
    return array[None] if array.ndim == 1 else array


def _warn_if_time_was_meant(
    kind: str, arguments: dict[str, Argument], arrays: dict[str, Floats], counts: dict[str, int]
) -> None:
    """Warn if the only arguments that make many loads could as well be one value a period."""
    if all(name != "ids" and arguments[name].timed and arrays[name].ndim == 1 for name in counts):
        name, count = next(iter(counts.items()))
        warnings.warn(
            f"{kind}: {name} has {count} values, as many as the periods, and so makes {count} "
            f"loads. For one load whose {name} varies in time, pass [values], of shape "
            f"(1, {count}); for {count} loads, pass ids= or the shape ({count}, 1)",
            PyomoDRWarning,
            stacklevel=5,
        )


def _without_rounding(array: Floats, rule: Rule) -> Floats:
    """Move values that only rounding has taken past an end of the rule's range back to it."""
    low, high = rule.ends
    stray = ((low - INPUT_ROUNDING <= array) & (array < low)) | (
        (high < array) & (array <= high + INPUT_ROUNDING)
    )
    return np.where(stray, array.clip(low, high), array) if stray.any() else array


def _check_ids(kind: str, ids: Any) -> tuple[Any, ...]:
    try:
        if isinstance(ids, str):
            raise TypeError
        names = tuple(ids.tolist() if hasattr(ids, "tolist") else ids)
        distinct = len(set(names))
    except TypeError:
        raise InputError(f"{kind}: ids must be a list with one name a load") from None
    if distinct < len(names):
        name, times = Counter(names).most_common(1)[0]
        raise InputError(f"{kind}: ids must be unique, but {name!r} appears {times} times")
    return names


def _check_rule(kind: str, name: str, array: Floats, rule: Rule, ids: Sequence[Any]) -> None:
    holds = rule.holds(array)
    if holds.all():
        return
    at = tuple(np.argwhere(~holds)[0])
    load = f"load {ids[at[0]]!r}: " if at and len(array) == len(ids) else ""
    period = f" in period {at[1]}" if len(at) == 2 and array.shape[1] > 1 else ""
    value = "NaN" if np.isnan(array[at]) else f"{array[at]:g}"
    raise InputError(f"{kind}: {load}{name} must be {rule.text}; got {value}{period}")
