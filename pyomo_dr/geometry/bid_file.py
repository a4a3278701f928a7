"""Saved bids. docs/file-formats.md specifies the format."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, TypeVar

import numpy as np

from pyomo_dr.arrays import Floats, as_count, sparse
from pyomo_dr.errors import InputError, listing
from pyomo_dr.files import PathLike, check_size, read_bytes, write_atomically
from pyomo_dr.horizon import Horizon, check_horizon, common_horizon

FORMAT, VERSION, UNIT = "pyomo_dr.bid", 3, "kW"
DENSE_ENTRIES = 10_000_000  # most that a matrix is written with, if most of them are zeros
SPARSE_PARTS = ("starts", "columns", "values")
BY_BATTERY_AND_PERIOD = (
    *("min_energy", "max_energy", "max_charge", "max_discharge", "drain", "retention"),
    *("charge_efficiency", "discharge_efficiency", "wear_cost", "charge_cost"),
)
KINDS = {
    "polytope": ("A", "b"),
    "vertex_hull": ("profiles", "pieces"),
    "virtual_batteries": ("fixed", "fixed_cost", "initial", *BY_BATTERY_AND_PERIOD),
}
SINCE = {"polytope": 1, "vertex_hull": 1, "virtual_batteries": 3}  # the version that has each kind
COSTS = {"polytope": ("cost_slopes", "cost_intercepts"), "vertex_hull": ("costs",)}  # version 2
FLAT = ("b", "cost_intercepts", "costs", "fixed", "initial")  # lists of numbers, not matrices

T = TypeVar("T")


@dataclass(frozen=True)
class Stored:
    """What a file holds of a bid. `fields` are the arrays that `KINDS` names for its kind."""

    kind: str
    fields: dict[str, Any]
    periods: int
    horizon: Horizon | None


def save(bid: Stored, path: PathLike) -> None:
    """Write a bid, one matrix row a line."""
    bid = replace(bid, fields={name: _to_write(value) for name, value in bid.fields.items()})
    horizon, priced = bid.horizon, len(bid.fields) > len(KINDS[bid.kind])
    uneven = horizon is not None and not horizon.is_even
    needs_2 = priced or uneven or any(map(_is_sparse, bid.fields.values()))
    head = {
        "format": FORMAT,
        "version": max(SINCE[bid.kind], 2 if needs_2 else 1),
        "kind": bid.kind,
        "unit": UNIT,
        "horizon": {
            "periods": bid.periods,
            "step_hours": horizon and horizon.step_hours,
            "start": horizon.start.isoformat() if horizon and horizon.start else None,
        },
        "sha256": _checksum(bid),
    }
    fields = [f'"{name}": {json.dumps(value)}' for name, value in head.items()]
    for name, array in bid.fields.items():
        fields.append(
            f'"{name}": ' + json.dumps(array, default=_to_json).replace("], [", "],\n  [")
        )
    text = "{\n " + ",\n ".join(fields) + "\n}\n"
    check_size(path, len(text))  # never write what `load` would refuse
    write_atomically(path, text)


def load(path: PathLike, horizon: Horizon | None, build: Callable[[Stored], T]) -> T:
    """Read a bid, have `build` make and check it, and compare it with `horizon` if one is given."""
    data = read_bytes(path)
    try:
        content = json.loads(data, object_pairs_hook=_without_repeats)
        stored = _parse(content)
        bid = build(stored)
        if "sha256" in content and content["sha256"] != _checksum(stored):
            raise InputError('damaged: the numbers do not match "sha256" (remove it after an edit)')
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged, or not JSON ({error})") from None
    if horizon is not None:
        check_horizon("load", horizon)
        common_horizon(f"the bid in {path}", stored.horizon, "the one asked for", horizon)
        if stored.periods != horizon.periods:
            raise InputError(f"{path}: the bid has {stored.periods} periods, not {horizon}")
    return bid


def _parse(content: Any) -> Stored:
    """Check a bid file's decoded JSON, of any released version, and return what it stores."""
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f'not a saved bid: it lacks "format": "{FORMAT}"')
    version = _whole(content.get("version"))
    if type(version) is not int or version < 1:
        raise InputError(f'"version" must be a whole number from 1; got {version!r}')
    if version > VERSION:
        raise InputError(
            f"format version {version} is newer than this release reads ({VERSION}); "
            "upgrade pyomo_dr"
        )
    kind = content.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f'"kind" must be one of {listing(KINDS)}; got {kind!r}')
    if version < SINCE[kind]:
        raise InputError(f'"{kind}" needs format version {SINCE[kind]}; the file has {version}')
    priced = version >= 2 and any(name in content for name in COSTS.get(kind, ()))
    names = KINDS[kind] + COSTS[kind] if priced else KINDS[kind]
    _expect("the file", content, {"format", "version", "kind", "unit", "horizon", *names}, "sha256")
    if content["unit"] != UNIT:
        raise InputError(f'"unit" must be "{UNIT}"; got {content["unit"]!r}')
    given = content["horizon"]
    _expect('"horizon"', given, {"periods", "step_hours", "start"})
    horizon = None
    if given["step_hours"] is not None or given["start"] is not None:
        start = given["start"] if given["start"] is None else _moment(given["start"])
        steps = given["step_hours"]
        if isinstance(steps, list):
            if version < 2:
                raise InputError('"step_hours" must be one number in version 1')
            steps = _numbers("step_hours", steps, flat=True)
        horizon = Horizon(_whole(given["periods"]), steps, start)
    fields = {name: _field(name, content[name], version, given["periods"]) for name in names}
    rows = fields[names[0]]
    if rows.ndim == 2 and rows.shape[1] != given["periods"]:
        raise InputError(f"the rows have {rows.shape[1]} periods, the horizon {given['periods']!r}")
    if kind == "virtual_batteries":
        _check_batteries(fields, given["periods"])
    return Stored(kind, fields, _whole(given["periods"]), horizon)


def _check_batteries(fields: dict[str, Any], periods: Any) -> None:
    """Refuse tables that lack a battery or a period, which the constructor would fill in."""
    if len(fields["fixed"]) != periods:
        raise InputError(f'"fixed" has {len(fields["fixed"])} periods, the horizon {periods!r}')
    count = len(fields["initial"])
    for name in BY_BATTERY_AND_PERIOD:
        if fields[name].shape != ((count, periods) if count else (0,)):
            raise InputError(f'"{name}" needs {count} rows of {periods} numbers, one a battery')


def _field(name: str, value: Any, version: int, periods: Any) -> Any:
    if name == "fixed_cost":
        if type(value) not in (int, float):
            raise InputError('"fixed_cost" must be a number')
        return _numbers(name, [value], flat=True).reshape(())
    if name in ("A", "cost_slopes") and version >= 2 and isinstance(value, dict):
        return _sparse_rows(value, as_count('"periods"', _whole(periods)))
    if name != "pieces":
        return _numbers(name, value, flat=name in FLAT)
    if not isinstance(value, list):
        raise InputError('"pieces" must be a list of matrices')
    return [_numbers(f"pieces[{i}]", piece) for i, piece in enumerate(value)]


def _sparse_rows(content: dict[str, Any], periods: int) -> sparse.csr_array:
    _expect("a sparse matrix", content, set(SPARSE_PARTS))
    starts, columns, values = (_numbers(name, content[name], flat=True) for name in SPARSE_PARTS)
    whole = (starts == starts.round()).all() and (columns == columns.round()).all()
    if not whole or starts[:1].tolist() != [0] or (np.diff(starts) < 0).any():
        raise InputError('"starts" and "columns" must be whole numbers, and "starts" rise from 0')
    if not starts[-1] == len(columns) == len(values):
        raise InputError('"starts" must end with the number of "columns" and of "values"')
    if ((columns < 0) | (columns >= periods)).any():
        raise InputError(f'"columns" must be periods, from 0 to {periods - 1}')
    entries = values, columns.astype(np.int64), starts.astype(np.int64)
    return sparse.csr_array(entries, shape=(len(starts) - 1, periods))


def _is_sparse(value: Any) -> bool:
    return hasattr(value, "indptr")


def _to_write(value: Any) -> Any:
    """Make a sparse matrix dense if version 1 can hold it at a bearable size."""
    if _is_sparse(value) and math.prod(value.shape) <= max(DENSE_ENTRIES, 2 * value.nnz):
        return value.toarray()
    return value


def _to_json(value: Any) -> Any:
    if _is_sparse(value):
        return dict(zip(SPARSE_PARTS, (value.indptr, value.indices, value.data), strict=True))
    return value.tolist()


def _expect(name: str, content: Any, required: set[str], *optional: str) -> None:
    if not isinstance(content, dict):
        raise InputError(f"{name} must be a JSON object")
    if missing := required - content.keys():
        raise InputError(f"{name} lacks the field {listing(sorted(missing))}")
    if unknown := content.keys() - required - set(optional):
        raise InputError(f"{name} has the unknown field {listing(sorted(unknown))}")


def _whole(number: Any) -> Any:
    """Return a float that is a whole number as an int, since some languages write 24 as 24.0."""
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _moment(text: Any) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except (TypeError, ValueError):
        raise InputError(f'"start" must be ISO 8601 text or null; got {text!r}') from None


def _numbers(name: str, value: Any, flat: bool = False) -> Floats:
    """Return a JSON list of numbers, or of rows of them, as an array.

    The types are checked first, since NumPy alone would take text, true and null for numbers.
    """
    rows = [value] if flat or not isinstance(value, list) else value
    for i, row in enumerate(rows):
        if not isinstance(row, list) or not set(map(type, row)) <= {int, float}:
            place = f'"{name}"[{i}]' if rows is value else f'"{name}"'
            raise InputError(f"{place} must be a list of numbers")
        if len(row) != len(rows[0]):
            raise InputError(f'"{name}"[{i}] has {len(row)} numbers, the first row {len(rows[0])}')
    try:
        return np.array(value, dtype=float)
    except OverflowError:
        raise InputError(f'"{name}" holds a number too large for a double') from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        raise InputError("damaged: a field appears twice")
    return content


def _checksum(bid: Stored) -> str:
    arrays: list[Any] = []
    for name, value in bid.fields.items():
        if _is_sparse(value):
            arrays += value.indptr, value.indices, value.data
        else:
            arrays += value if name == "pieces" else [value]
    # Adding 0.0 turns -0.0 into 0.0, as some JSON writers do.
    return hashlib.sha256(b"".join((a + 0.0).astype("<f8").tobytes() for a in arrays)).hexdigest()
