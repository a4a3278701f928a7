"""Cells as spreadsheets leave them: padded, quoted, or with a word for "nothing"."""

from __future__ import annotations

import re
from typing import Any

from pyomo_dr.labels import INVISIBLE

_MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-"}
_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # by Excel


class Percentage(float):
    """A share that a spreadsheet shows as a percentage: 0.95 for 95%."""


def is_blank(cell: Any) -> bool:
    """Whether a cell shows nothing."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def cleaned(cells: list[Any]) -> list[Any]:
    """Trim each text, and turn the ways to write "nothing" into None."""
    if set(map(type, cells)) == {str}:  # nearly always, and then much can be done at once
        texts = list(map(str.strip, cells))
        whole = "".join(texts)
        if _MISSING.isdisjoint(map(str.lower, texts)) and "=" not in whole and whole.isascii():
            return texts
    return [_cleaned_text(cell) if isinstance(cell, str) else cell for cell in cells]


def joined(*parts: Any) -> str | None:
    """Join the cells of several columns, unless one is empty."""
    return None if None in parts else " ".join(map(str, parts))


def _cleaned_text(text: str) -> str | None:
    text = (text if text.isascii() else text.translate(INVISIBLE)).strip()
    if quoted := _KEPT_AS_TEXT.fullmatch(text):
        text = quoted[1]
    return None if text.lower() in _MISSING else text
