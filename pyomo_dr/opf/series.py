"""Arguments that give buses or generators a value in each period."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, as_finite
from pyomo_dr.errors import InputError, listing
from pyomo_dr.horizon import Horizon
from pyomo_dr.labels import in_time_order, is_labelled
from pyomo_dr.time_labels import is_time


def by_unit(
    name: str,
    given: Any,
    what: str,
    numbers: Sequence[int],
    live: Collection[int],
    horizon: Horizon,
) -> dict[int, Floats]:
    """Return one value a period for each live unit that `given` covers.

    `given` is a dict by unit number, or a table with a column for each, of numbers or series; a
    number or one series for all; or an array with a row for each of `numbers`.
    """
    if given is None:
        return {}
    periods = horizon.periods
    if (
        is_labelled(given)
        and given.ndim == 1
        and len(given) != periods
        and not is_time(given.index)
    ):
        given = given.to_dict()  # a number for each of some units
    if is_labelled(given):  # once for all its columns
        given = in_time_order(name, given, horizon).reset_index(drop=True)
    if hasattr(given, "columns") or isinstance(given, Mapping):
        for number in given:
            check_unit(name, what, number, numbers, live)
        return {int(n): series(f"{name}[{n}]", given[n], horizon) for n in given}
    array = as_finite(name, given)
    if array.ndim < 2:
        return dict.fromkeys(live, series(name, array, horizon))
    if array.shape != (len(numbers), periods):
        raise InputError(
            f"{name} as a 2-D array needs a row a {what} and a column a period, "
            f"{(len(numbers), periods)}; got {array.shape}"
        )
    return {n: row for n, row in zip(numbers, array, strict=True) if n in live}


def check_unit(
    name: str, what: str, number: Any, numbers: Sequence[int], live: Collection[int]
) -> None:
    """Refuse a bus or generator that the grid lacks, or has out of service."""
    if number not in live:
        if number in numbers:
            raise InputError(f"{name}: {what} {number} is isolated or out of service")
        raise InputError(f"{name}: unknown {what} {number!r}; the grid has {listing(numbers)}")


def series(name: str, value: Any, horizon: Horizon) -> Floats:
    """Return one value a period, from a number or a series."""
    array, periods = as_finite(name, in_time_order(name, value, horizon)), horizon.periods
    if array.shape not in ((), (periods,)):
        raise InputError(
            f"{name} must be a number or {periods} values, one a period; got shape {array.shape}"
        )
    return np.broadcast_to(array, periods)
