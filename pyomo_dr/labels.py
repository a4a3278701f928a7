"""Lining up pandas objects by their labels: with a horizon's periods, and with loads' ids.

Every public function that takes a Series or a DataFrame does so here.
"""

from __future__ import annotations

import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats, Ints, as_floats
from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.horizon import Horizon
from pyomo_dr.time_labels import Timeline, is_a_time, is_time

# Soft hyphens, spaces of no width and marks of direction, which copying and pasting leaves in text
INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, *range(0x202A, 0x202F), 0x2060, 0xFEFF])


def as_seen(label: Any) -> Any:
    """Return a label as a reader sees it: without invisible marks, in plain letters and spaces."""
    if not isinstance(label, str):
        return label
    return " ".join(unicodedata.normalize("NFKC", label.translate(INVISIBLE)).split())


def is_labelled(value: Any) -> bool:
    """Whether a value is a Series or a DataFrame. This does not import pandas."""
    return hasattr(value, "iloc")


def in_time_order(name: str, value: Any, horizon: Horizon | None, *, begun: bool = False) -> Any:
    """Return a Series or DataFrame with a row for each period, in order.

    Labels may be times or period numbers. Times outside the horizon are not looked at, and a period
    that spans several gets their mean. A coarser series holds each value over its own interval.
    With `begun`, the times may end before the horizon does.
    Any other value comes back as it is.
    """
    if not is_labelled(value):
        return value
    if not is_time(value.index):
        return value.sort_index() if _numbers_periods(value.index) else value
    times = Timeline.of(name, value.index, horizon)
    if horizon is None:
        return value.iloc[times.rows]
    if begun and (count := times.periods_begun()):
        horizon = horizon.part(0, count)
        times = Timeline.of(name, value.index, horizon)
    by_position = len(value) == horizon.periods and horizon.start is None
    held = None if begun or by_position else times.held_rows(name)
    if held is None and len(value) == horizon.periods and not times.has_every_start():
        warnings.warn(
            f"{name}: its times, from {value.index[times.rows[0]]}, are not those of the horizon "
            f"({horizon}), so its values are taken in their order; pass .to_numpy() if that is "
            "meant",
            PyomoDRWarning,
            stacklevel=2,
        )
        return value
    rows, firsts = held or times.rows_by_period(name)
    if horizon.start is None and len(value) > len(set(rows.tolist())):
        raise InputError(f"{name} has {len(value)} times; give the horizon a start= to pick some")
    found = value.iloc[rows] if len(rows) == len(firsts) else _means(name, value.iloc[rows], firsts)
    return found.reset_index(drop=True) if held else found


def check_stamps(name: str, labels: Sequence[Any], horizon: Horizon | None) -> None:
    """Warn if labels that are matched with a horizon's periods by position are other times."""
    if horizon is None or not is_a_time(labels[0]):
        return
    import pandas as pd

    index = pd.Index(list(labels), tupleize_cols=False)
    if is_time(index) and not (times := Timeline.of(name, index, horizon)).is_the_horizon():
        warnings.warn(
            f"{name} has the times {listing(labels, 2)}, but the loads have {times.horizon}; "
            "they are matched by position",
            PyomoDRWarning,
            stacklevel=2,
        )


def by_period(name: str, value: Any, horizon: Horizon | None, *, begun: bool = False) -> Any:
    """Return a Series with its periods in order, or a DataFrame with a column for each period.

    A DataFrame's periods may be its columns, or its rows if those are labelled by times.
    `in_time_order` says how labels are matched. Any other value comes back as it is.
    """
    if not is_labelled(value) or value.ndim == 1:
        return in_time_order(name, value, horizon, begun=begun)
    rows_are_periods = is_time(value.index) and not is_time(value.columns)
    return in_time_order(name, value if rows_are_periods else value.T, horizon, begun=begun).T


def by_load_and_period(
    name: str, value: Any, ids: Sequence[Any], horizon: Horizon | None, *, begun: bool = False
) -> Any:
    """Return a pandas object with a row for each of `ids`, and a column for each period."""
    if value.ndim == 2 and has_all(value.index, ids):  # though they may look like times
        table = in_time_order(name, value.T, horizon, begun=begun).T
    else:
        table = by_period(name, value, horizon, begun=begun)
    return by_load("Fleet", {name: table}, ids)[name]


def has_all(index: Any, ids: Any) -> bool:
    """Tell whether an index has each of some ids, once."""
    import pandas as pd

    return ids is not None and _holds(index, pd.Index(list(ids), tupleize_cols=False))


def _numbers_periods(index: Any) -> bool:
    """Tell whether an index counts from 0 or from 1, in any order."""
    if index.dtype.kind not in "iu" or len(index) == 0 or index.min() not in (0, 1):
        return False
    return np.array_equal(np.sort(index) - index.min(), range(len(index)))


def _means(name: str, value: Any, firsts: Ints) -> Any:
    """Return the mean of each run of rows that begins at one of `firsts`, under its label."""
    import pandas as pd

    counts = np.diff(firsts, append=len(value))
    means: Floats = (np.add.reduceat(as_floats(name, value), firsts).T / counts).T
    if value.ndim == 1:
        return pd.Series(means, value.index[firsts])
    return pd.DataFrame(means, value.index[firsts], value.columns)


def by_load(kind: str, values: dict[str, Any], ids: Any) -> dict[str, Any]:
    """Put the Series and DataFrames among `values` into one order of loads.

    That is the order of `ids`, or else that of the first such value. Labels that fit neither are
    paired by position, with a warning that begins with `kind`.
    """
    labelled = {name: value for name, value in values.items() if is_labelled(value)}
    if not labelled:
        return values
    import pandas as pd

    names = pd.Index([] if ids is None or isinstance(ids, str) else list(ids), tupleize_cols=False)
    first, order = ("ids", ids.index) if is_labelled(ids) else (None, None)
    aligned = {}
    for name, value in labelled.items():
        if order is not None and value.index.equals(order):
            continue
        counts_rows = value.index.name is None and value.index.equals(pd.RangeIndex(len(value)))
        if len(names) and not counts_rows and _holds(value.index, names):
            aligned[name] = value.iloc[value.index.get_indexer(names)]
            first, order = first or name, names if order is None else order
        elif order is None:
            first, order = name, value.index
            if not counts_rows and value.index.dtype.kind not in "iuM" and len(names):
                _warn_of_labels(kind, name, value.index, "ids", names)
        elif _holds(value.index, order):
            aligned[name] = value.iloc[value.index.get_indexer(order)]
        elif len(value) > 1:
            _warn_of_labels(kind, name, value.index, first, order)
    return values | aligned


def _holds(index: Any, labels: Any) -> bool:
    return bool(index.is_unique and labels.is_unique and labels.isin(index).all())


def _warn_of_labels(kind: str, name: str, index: Any, other: str | None, labels: Any) -> None:
    if len(index) == len(labels):  # other lengths get their own error
        warnings.warn(
            f"{kind}: {name} is labelled {listing(index, 3)}, but {other} {listing(labels, 3)}, so "
            "they are paired by position; pass .to_numpy() if that is meant",
            PyomoDRWarning,
            stacklevel=2,
        )
