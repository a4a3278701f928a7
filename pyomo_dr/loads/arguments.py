"""Shaping and checking the array arguments of a loads object, and showing them to its kind."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from string import Formatter
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats, as_floats
from pyomo_dr.errors import InputError, PyomoDRWarning
from pyomo_dr.horizon import Horizon
from pyomo_dr.labels import by_load, has_all, in_time_order, is_labelled
from pyomo_dr.limits import INPUT_ROUNDING
from pyomo_dr.loads.parameters import Parameter, Rule
from pyomo_dr.time_labels import is_time

Given = Mapping[Parameter, Any]  # each argument's value, as the user gave it


class Arguments:
    """A loads object's arguments as attributes, each with the shape (loads or 1, periods or 1).

    `hours` has the periods' lengths in that shape too, and `stay` when the loads are plugged in.
    """

    def __init__(self, loads: Any) -> None:
        self._loads, self.stay = loads, loads._stay()
        self._units = {p.name: p.unit for p in loads.PARAMETERS if isinstance(p, Parameter)}
        self.hours = loads.horizon.steps[None, : 1 if loads.horizon.is_even else None]

    def __contains__(self, name: str) -> bool:
        return name in self._units

    def __getattr__(self, name: str) -> Any:
        array = getattr(self._loads, name)
        array = array if array.ndim == 2 else array[:, None]
        return array if array.strides[0] else array[:1]

    def refuse(self, bad: Bools, fault: str, **more: Floats) -> None:
        """Raise InputError for the first load that is `bad` in some period.

        `fault` is a template for the cause. In braces it may name any argument, `period`, and the
        arrays in `more`.
        """
        bad = np.broadcast_to(bad, (len(self._loads), np.shape(bad)[1]))

        def explain(i: int) -> str:
            t = int(bad[i].argmax())
            return self.in_words(fault, i, t, **{name: _at(a, i, t) for name, a in more.items()})

        self._loads._refuse(bad.any(axis=1), explain)

    def in_words(self, template: str, i: int, t: int, **more: Any) -> str:
        """Fill in a template with the arguments of load `i` in period `t`."""
        named = (field for _, field, _, _ in Formatter().parse(template) if field in self._units)
        values = {name: _at(getattr(self, name), i, t) for name in named}
        return template.format(**values | more, period=t)

    def with_unit(self, name: str, i: int) -> str:
        """Return an argument of load `i` as text, with its unit."""
        return f"{_at(getattr(self, name), i, 0):g} {self._units[name]}".strip()


def _at(table: Floats, i: int, t: int) -> float:
    return float(table[min(i, len(table) - 1), min(t, table.shape[1] - 1)])


def shape_arguments(
    kind: str, noun: str, horizon: Horizon, given: Given, ids: Any
) -> tuple[dict[str, Floats], Sequence[Any]]:
    """Check a constructor's array arguments. Return them by name, and the loads' ids.

    An array that may vary in time comes back as (loads or 1, periods or 1), any other as (loads,).
    Errors begin with `kind`, and call a load by `noun`.
    """
    names, arguments = None if ids is None else _check_ids(kind, ids), {p.name: p for p in given}
    periods, values = horizon.periods, _aligned(kind, horizon, given, ids)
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
        parameter = arguments[name]
        array = _without_rounding(array, parameter.check)
        _check_rule(kind, noun, name, array, parameter.check, ids)
        arrays[name] = shaped(parameter, array, count)
    return arrays, ids


def shaped(parameter: Parameter, array: Floats, count: int) -> Floats:
    """Return an argument's values in the shape that its attribute has, for `count` loads."""
    table = array if array.ndim == 2 else array.reshape(-1, 1)
    if parameter.timed and not (parameter.flat_if_steady and table.shape[1] == 1):
        return table
    return np.broadcast_to(table[:, 0], count)


def _aligned(kind: str, horizon: Horizon, given: Given, ids: Any) -> dict[str, Any]:
    """Return the arguments' values, with pandas objects as a row a load and a column a period."""
    values = {parameter.name: value for parameter, value in given.items()}
    # Times that label an argument with one value a load, such as arrivals, stand for loads.
    untimed = [ids, *(value for parameter, value in given.items() if not parameter.timed)]
    of_loads = [value.index for value in untimed if is_labelled(value)]
    for argument, value in given.items():
        name, full_name = argument.name, f"{kind}: {argument.name}"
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
    kind: str, arguments: dict[str, Parameter], arrays: dict[str, Floats], counts: dict[str, int]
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


def _check_rule(
    kind: str, noun: str, name: str, array: Floats, rule: Rule, ids: Sequence[Any]
) -> None:
    holds = rule.holds(array)
    if holds.all():
        return
    at = tuple(np.argwhere(~holds)[0])
    load = f"{noun} {ids[at[0]]!r}: " if at and len(array) == len(ids) else ""
    period = f" in period {at[1]}" if len(at) == 2 and array.shape[1] > 1 else ""
    value = "NaN" if np.isnan(array[at]) else f"{array[at]:g}"
    raise InputError(f"{kind}: {load}{name} must be {rule.text}; got {value}{period}")
