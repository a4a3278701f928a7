"""Shaping and checking the array arguments of a loads object."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats, Ints, as_floats
from pyomo_dr.errors import InputError
from pyomo_dr.limits import LARGE_NUMBER


@dataclass(frozen=True)
class Rule:
    """What an argument's values must be."""

    text: str
    holds: Callable[[Floats], Bools]


FINITE = Rule("finite", lambda a: np.abs(a) < LARGE_NUMBER)
NONNEGATIVE = Rule("finite and not negative", lambda a: (a >= 0) & (a < LARGE_NUMBER))
POSITIVE = Rule("finite and positive", lambda a: (a > 0) & (a < LARGE_NUMBER))
SHARE = Rule("above 0 and at most 1", lambda a: (a > 0) & (a <= 1))
LIMIT = Rule("0 or more (inf for no limit)", lambda a: a >= 0)


@dataclass(frozen=True)
class Argument:
    """A value as given, its rule, and whether it may vary in time."""

    value: Any
    rule: Rule
    timed: bool = False


def shape_arguments(
    kind: str, periods: int, arguments: dict[str, Argument], ids: Any
) -> tuple[dict[str, Floats], Sequence[Any]]:
    """Return the checked arrays, and the ids.

    An array that may vary in time comes back as (loads or 1, periods or 1), any other as (loads,).
    """
    arrays = {name: as_floats(f"{kind}: {name}", a.value) for name, a in arguments.items()}
    counts = {}
    if ids is not None:
        ids = _check_ids(kind, ids)
        counts["ids"] = len(ids)
    for name, array in arrays.items():
        timed = arguments[name].timed
        if array.ndim > 1 + timed or (array.ndim == 2 and array.shape[1] != periods):
            in_time = f", or have shape (1, {periods}) or (loads, {periods})" * timed
            raise InputError(
                f"{kind}: {name} must be a number or one value a load{in_time}; "
                f"got shape {array.shape}"
            )
        if array.ndim == 1 or (array.ndim == 2 and len(array) != 1):
            counts[name] = len(array)
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        hint = f" (one value a period needs shape (1, {periods}))" * (periods in counts.values())
        raise InputError(f"{kind}: the arguments differ in their number of loads: {found}{hint}")
    count = next(iter(counts.values()), 1)
    if count == 0:
        raise InputError(f"{kind}: there are no loads; {next(iter(counts))} is empty")
    ids = range(count) if ids is None else ids
    for name, array in arrays.items():
        argument = arguments[name]
        _check_rule(kind, name, array, argument.rule, ids)
        if not argument.timed:
            arrays[name] = np.broadcast_to(array, count)
        elif array.ndim < 2:
            arrays[name] = array.reshape(-1, 1)
    return arrays, ids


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
    period = f" in period {at[1]}" if len(at) == 2 else ""
    value = "NaN" if np.isnan(array[at]) else f"{array[at]:g}"
    raise InputError(f"{kind}: {load}{name} must be {rule.text}; got {value}{period}")


def find_twins(arrays: Sequence[Floats], count: int) -> Ints:
    """Return for each load the first whose rows in all the arrays are the same."""
    varying = [a.reshape(count, -1) for a in arrays if len(a) == count and a.strides[0]]
    digest = np.zeros(count, dtype=np.uint64)
    for array in varying:
        for column in array.T.view(np.uint64):
            digest = (digest ^ column) * np.uint64(0x9E3779B97F4A7C15)
            digest ^= digest >> np.uint64(32)
    twins = np.arange(count)
    if np.diff(np.sort(digest)).all():
        return twins
    _, first, inverse = np.unique(digest, return_index=True, return_inverse=True)
    same = np.ones(count, dtype=bool)  # a shared digest is only a strong hint
    for array in varying:
        same &= (array == array[first[inverse]]).all(axis=1)
    return np.where(same, first[inverse], twins)
