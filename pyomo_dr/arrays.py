"""Array types, and checked conversion of what users pass in."""

from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.common.dependencies import attempt_import

from pyomo_dr.errors import InputError
from pyomo_dr.limits import MAX_MATRIX_ENTRIES

# Imported on first use: once SciPy is touched, Pyomo loads much more of it, which takes a second.
sparse = attempt_import("scipy.sparse", defer_import=True)[0]

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = Any  # NumPy's stubs cannot tell that a reduction along an axis gives an array


def as_floats(name: str, value: Any) -> Floats:
    """Return a private, read-only copy of `value`. Masked entries become NaN."""
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError(f"got {value!r:.40}")
        if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
            raise TypeError("got dates or durations")
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a number or an array of numbers: {error}") from None
    array.flags.writeable = False
    return array


def as_finite(name: str, value: Any) -> Floats:
    """Return a private, read-only copy of `value`. An error names the first NaN or infinity."""
    array = as_floats(name, value)
    if not np.isfinite(array).all():
        at = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"{name}{list(at) or ''} must be finite; got {array[at]}")
    return array


def as_matrix(name: str, value: Any) -> Any:
    """Return a checked copy of an array, or of a SciPy sparse matrix, which stays sparse.

    A sparse result stores no zeros and no entry twice.
    """
    if not hasattr(value, "tocsr"):
        return as_finite(name, value)
    matrix = sparse.csr_array(value, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    for bad in np.flatnonzero(~np.isfinite(entries.data)):
        at = [int(axis[bad]) for axis in entries.coords]
        raise InputError(f"{name}{at} must be finite; got {entries.data[bad]}")
    return matrix


def as_rows(name: str, value: Any, periods: int) -> Floats:
    """Return one profile or several as an (m, periods) array."""
    array = as_finite(name, value)
    if array.ndim not in (1, 2) or array.shape[-1] != periods:
        raise InputError(
            f"{name} must have shape ({periods},) or (m, {periods}), one column a period; "
            f"got {array.shape}"
        )
    return np.atleast_2d(array)


def as_profile(name: str, value: Any, periods: int) -> Floats:
    """Return exactly one value a period."""
    array = as_finite(name, value)
    if array.shape != (periods,):
        raise InputError(f"{name} must have one value a period, ({periods},); got {array.shape}")
    return array


def as_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}")
    return int(value)


def as_positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return a finite number above zero."""
    if isinstance(value, Real) and not isinstance(value, bool) and value < 1e308:
        number = float(value)
        if 0 < number < np.inf or (or_zero and number == 0):
            return number
    wanted = "a positive number or 0" if or_zero else "a positive number"
    raise InputError(f"{name} must be {wanted}; got {value!r}")


def as_flag(name: str, value: Any) -> bool:
    """Return True or False. Text is refused, since "False" would count as true."""
    if isinstance(value, np.bool_ | Integral | None) or (
        isinstance(value, float) and value in (0, 1)
    ):
        return bool(value)
    raise InputError(f"{name} must be True or False; got {value!r:.40}")


def as_seed(value: Any) -> Any:
    """Return a seed that NumPy takes."""
    try:
        np.random.default_rng(value)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, at least 0; got {value!r:.40}") from None
    return value


def as_list(name: str, value: Any) -> list[Any]:
    """Return the items of anything that has some, but for text."""
    try:
        if not isinstance(value, str | bytes):
            return list(value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a list; got {value!r:.40}")


def check_entries(name: str, count: int, copies: int = 1) -> None:
    """Refuse a request for `count` numbers that is over the limit, before it takes any memory.

    It is also refused if the memory cannot hold that many numbers `copies` times.
    """
    if count > MAX_MATRIX_ENTRIES:
        raise InputError(
            f"{name} would need {count:,} numbers, over the limit of {MAX_MATRIX_ENTRIES:,} entries"
        )
    try:
        np.empty(count * copies)  # which reserves the memory, but does not touch it
    except MemoryError:
        gigabytes = 8 * count * copies / 1e9
        raise InputError(
            f"{name} would need about {gigabytes:.2g} GB, more than there is"
        ) from None


def as_mapping(name: str, value: Any) -> dict[Any, Any]:
    """Return a copy of a dict, or an empty one for None."""
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{name} must be a dict; got {value!r:.40}")
    return dict(value or {})


def row_sizes(rows: Floats) -> Floats:
    """Return each row's largest magnitude, or 1 for a row of zeros."""
    sizes = np.abs(rows).max(axis=-1, initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)


def sparse_row_sizes(matrix: Any) -> Floats:
    """Return each row's largest magnitude in a CSR matrix, or 1 for an empty row."""
    sizes, filled = np.ones(matrix.shape[0]), np.diff(matrix.indptr) > 0
    sizes[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return np.where(sizes > 0, sizes, 1.0)


def first_of_each(rows: Floats, digits: int = 11) -> Ints:
    """Return the positions of the first of each set of rows that agree to `digits` decimals."""
    seen: dict[bytes, int] = {}
    for position, row in enumerate(rows.round(digits) + 0.0):  # adding 0.0 turns -0.0 into 0.0
        seen.setdefault(row.tobytes(), position)
    return np.fromiter(seen.values(), dtype=np.int64, count=len(seen))


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return `range(start, start + length)` for each pair, one after another."""
    offsets = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(starts - offsets, lengths)


def envelope_rows(steps: Floats, cumulative: bool) -> Iterator[Floats]:
    """Yield the rows of each period's power, or of the energy so far, and then their negatives.

    They come in batches, since on a long horizon all of them would fill the memory.
    """
    periods = len(steps)
    make, weights = (np.tri, steps) if cumulative else (np.eye, 1.0)
    for sign in (1.0, -1.0):
        for first in range(0, periods, 256):
            yield sign * weights * make(min(256, periods - first), periods, first)


def placed(rows: Any, columns: Ints, width: int) -> Any:
    """Return sparse rows with their column `j` moved to `columns[j]`, of `width` columns in all."""
    rows = sparse.csr_array(rows)
    entries = rows.data, columns[rows.indices], rows.indptr
    return sparse.csr_array(entries, shape=(rows.shape[0], width))


def widened(rows: Any, width: int) -> Any:
    """Return sparse rows with empty columns after their own, up to `width` in all."""
    return placed(rows, np.arange(rows.shape[1]), width)
