"""The columns that a reader did not use, although they could have changed its result.

No reader can know every header. So whatever it passes over is judged by what it holds.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

from pyomo_dr.io.tables.columns import ENERGY, POWER, candidates
from pyomo_dr.io.tables.contents import is_moments
from pyomo_dr.io.tables.fields import BY_ARGUMENT
from pyomo_dr.io.tables.numbers import is_numbers

Matters = Callable[[Any, Sequence[Any]], bool]  # of a header, and its first cells that are filled

_WORDS = re.compile(r"[kKmM]?Wh?(?![a-z])|[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])|/")
_OF_ENERGY = {*ENERGY, *POWER, "energy", "power"}


def in_a_log(header: Any, cells: Sequence[Any]) -> bool:
    """Tell whether a column holds moments, energies or powers. A price per kWh is none."""
    words = {word.lower() for word in _WORDS.findall(str(header))}
    known = any(candidates([header], key, BY_ARGUMENT[key]) for key in ("energy", "max_power"))
    if known or (words & _OF_ENERGY and not words & {"per", "/"}):
        return is_numbers(cells)
    return is_moments(cells, by_name=bool(re.search("time|date", str(header).lower())))


def in_a_load_table(arguments: Sequence[str]) -> Matters:
    """Return the test for a column of numbers, or one that is named like one of some arguments."""

    def matters(header: Any, cells: Sequence[Any]) -> bool:
        numbers_rows = [str(cell) for cell in cells] == list(map(str, range(len(cells))))
        if numbers_rows and re.fullmatch(r"|Unnamed: 0", str(header)):  # as pandas writes its index
            return False
        return is_numbers(cells) or "_".join(str(header).lower().split()) in arguments

    return matters
