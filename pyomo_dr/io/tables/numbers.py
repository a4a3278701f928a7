"""Numbers as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from pyomo_dr.arrays import Floats

_SIGNS = str.maketrans({"\u2212": "-", "\u2019": "'"})
_WITH_UNIT = re.compile(r"(.*\d)\s*°?([A-Za-z%/]+)")
_PLAIN = {mark: re.compile(rf"(?:[0-9]{{1,15}}(?:[{mark}][0-9]+)?;)*") for mark in ".,"}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def read_number(cell: Any, mark: str) -> float | None:
    """Return a cell's finite value, with `mark` as the decimal mark, or None if it has none."""
    if isinstance(cell, str):
        text = _ascii(cell)
        if not _PATTERNS[mark].fullmatch(text):
            return None
        thousands = "," if mark == "." else "."
        value = float(
            text.replace(thousands, "").replace(" ", "").replace("'", "").replace(",", ".")
        )
    elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool) and abs(cell) < 1e300:  # type: ignore[operator]
        value = float(cell)
    else:
        return None
    return value if math.isfinite(value) else None


def is_numbers(cells: Sequence[Any]) -> bool:
    """Tell whether most of some cells are a number, with or without a unit."""
    split = [_WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None for cell in cells]
    digits = [match[1] if match else cell for match, cell in zip(split, cells, strict=True)]
    fits = [any(read_number(cell, mark) is not None for mark in ".,") for cell in digits]
    return 2 * sum(fits) > len(fits)


def plain_numbers(cells: list[Any], mark: str) -> Floats | None:
    """Return some cells' values if each is just digits with at most a decimal mark, else None."""
    if set(map(type, cells)) != {str}:
        return None
    text = ";".join(cells) + ";"
    if text.count(";") > len(cells) or not _PLAIN[mark].fullmatch(text):
        return None
    return np.array(text[:-1].replace(",", ".").split(";"), dtype=float)


def evident_marks(cells: Iterable[Any]) -> dict[str, int]:
    """Count, for each decimal mark, the cells that are a number under it alone.

    The count ends once one mark is far ahead.
    """
    votes = {".": 0, ",": 0}
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            text = _ascii(cell)
            fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(fits) == 1:
                votes[fits[0]] += 1
                if abs(votes["."] - votes[","]) > 1000:
                    break
    return votes


def split_unit(cell: Any, units: Mapping[str, float]) -> tuple[Any, float | None]:
    """Split a cell such as "7.4 kW" or "95%" into its digits and its unit's factor, if any."""
    match = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) and not cell[-1].isdigit() else None
    if match is None or match[2].startswith("mW") or match[2].lower() not in units:
        return cell, None
    return match[1], units[match[2].lower()]


def _ascii(text: str) -> str:
    """Replace the wide digits, special spaces and typographic signs of spreadsheets."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_SIGNS)
