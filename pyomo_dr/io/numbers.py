"""Numbers as people write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

_SPACING = str.maketrans({"\u2212": "-", "\u2019": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def read_number(cell: Any, mark: str) -> float | None:
    """Return a cell's finite value under a decimal mark, or None if it has none."""
    if isinstance(cell, str):
        text = cell if cell.isascii() else cell.translate(_SPACING)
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


def evident_marks(cells: Iterable[Any]) -> dict[str, int]:
    """Count, for each decimal mark, the cells that are a number under it alone."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            text = cell if cell.isascii() else cell.translate(_SPACING)
            fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(fits) == 1:
                votes[fits[0]] += 1
    return votes
