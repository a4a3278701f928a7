"""Lining up pandas objects by their labels: with a horizon's periods, and with each other."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.horizon import Horizon


def is_labelled(value: Any) -> bool:
    """Whether a value is a Series or a DataFrame. This does not import pandas."""
    return hasattr(value, "iloc")


def is_time(index: Any) -> bool:
    """Whether an index holds moments or offsets in time."""
    return type(index).__name__ in ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex")


def in_time_order(name: str, value: Any, horizon: Horizon | None) -> Any:
    """Return the rows of a Series or DataFrame that belong to the periods, in their order.

    Labels may be times or period numbers. Any other value comes back as it is.
    """
    if not is_labelled(value):
        return value
    index = value.index
    if not is_time(index):
        numbered = index.dtype.kind in "iu" and np.array_equal(np.sort(index), range(len(index)))
        return value.sort_index() if numbered else value
    if horizon is None:
        return value.sort_index()
    moments = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    wanted = _wanted(moments, horizon)
    if getattr(wanted, "tz", None) is None and getattr(moments, "tz", None) is not None:
        moments = moments.tz_localize(None)
    places = moments.get_indexer(wanted) if moments.is_unique else np.full(len(wanted), -1)
    if len(value) == horizon.periods and (places < 0).any():
        warnings.warn(
            f"{name}: its times, from {moments.min()}, are not those of the horizon ({horizon}), "
            "so its values are taken in their order; pass .to_numpy() if that is meant",
            PyomoDRWarning,
            stacklevel=2,
        )
        return value
    if (places < 0).any():
        raise InputError(f"{name} has no single value for {wanted[places.argmin()]}")
    if np.count_nonzero((wanted[0] <= moments) & (moments <= wanted[-1])) > len(wanted):
        raise InputError(f"{name} has a finer step than the horizon ({horizon}); resample it")
    if horizon.start is None and len(value) > horizon.periods:
        raise InputError(f"{name} has {len(value)} times; give the horizon a start= to pick some")
    return value.iloc[places]


def _wanted(moments: Any, horizon: Horizon) -> Any:
    """Return the periods' labels, in the terms of an index of times."""
    import pandas as pd

    if horizon.start is None or isinstance(moments, pd.TimedeltaIndex):
        return moments.min() + pd.to_timedelta(horizon.edges[:-1], unit="h").round("us")
    return horizon.index().tz_localize(None) if moments.tz is None else horizon.index()


def by_load(kind: str, values: dict[str, Any], ids: Any) -> dict[str, Any]:
    """Put Series and DataFrames with a row a load into one order: that of `ids`, or the first's.

    Labels that fit neither are paired by position, with a warning.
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
        counts_rows = value.index.equals(pd.RangeIndex(len(value)))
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
