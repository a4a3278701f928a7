"""Recognising columns by their headers, and the units that the headers state."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo_dr.errors import InputError, listing

# For each dimension, the factor from each unit to the package's own
ENERGY = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3}
POWER = {"kw": 1.0, "w": 1e-3, "mw": 1e3}
RAMP = {
    f"{unit}/{time}": f * per for unit, f in POWER.items() for time, per in (("h", 1), ("min", 60))
}
SHARE = {"%": 0.01, "pct": 0.01, "percent": 0.01}
HOURS = {"h": 1.0, "hours": 1.0, "hr": 1.0, "min": 1 / 60, "minutes": 1 / 60}
DURATION = HOURS | {
    "s": 1 / 3600,
    "sec": 1 / 3600,
    "seconds": 1 / 3600,
    "mn": 1 / 60,
    "heures": 1.0,
}
DURATION |= dict.fromkeys(("hhmmss", "hhmm"), 1.0)
PRICE = {f"{money}/{unit}": 1 / f for money in ("$", "usd") for unit, f in ENERGY.items()}
CELSIUS = {"c": 1.0, "degc": 1.0}
RESISTANCE = {f"{t}/{unit}": 1 / f for t in ("c", "k") for unit, f in POWER.items()}
CAPACITANCE = {f"{unit}/{t}": f for t in ("c", "k") for unit, f in ENERGY.items()}
_UNITS = {*ENERGY, *POWER, *RAMP, *SHARE, *HOURS, *CELSIUS, *RESISTANCE, *CAPACITANCE}
_UNITS |= {"f", "degf", "k", "j", "kj", "mj", "gwh", "gw", "kva", "ah"}  # known, to be refused
_UNITS |= {"utc", "gmt", "local"}  # of a time


@dataclass(frozen=True)
class Field:
    """A column to look for: its other `names`, best first, and the `units` that it may have.

    A field that `helps` another, as a date helps a time of day, is read only where it is needed.
    One that `stands_in` can take the other's place, as a duration can a departure's.
    """

    names: str = ""
    units: Mapping[str, float] | None = None
    required: bool = False
    helps: str = ""
    stands_in: bool = False


def split_header(header: Any) -> tuple[str, str]:
    """Return a header's name and its unit: "Max Power (W)" gives ("maxpower", "w")."""
    text = unicodedata.normalize("NFKC", str(header)).casefold().replace("°", "").strip()
    if bracketed := re.fullmatch(r"(.*?)[(\[]([^()\[\]]*)[)\]]", text, re.DOTALL):
        return _plain(bracketed[1]), bracketed[2].replace(" ", "")
    *name, last = re.split(r"[\s_,.-]+(?:[ie]n[\s_])?", text)
    return (_plain("".join(name)), last) if name and last in _UNITS else (_plain(text), "")


def _plain(text: str) -> str:
    """Drop accents, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", text))


def _spellings(field: Field, key: str) -> list[tuple[str, str]]:
    """Return (name, unit) for each way to write the field, such as "energyWh" or "kwhTotal"."""
    names = [_plain(key), *field.names.split()]
    joined = [(name + unit, unit) for name in names for unit in field.units or () if unit.isalpha()]
    zoned = [n + "utc" for n in names] + ["utc" + n for n in names] if field.units is HOURS else []
    return [(name, "") for name in names] + joined + [(name, "") for name in zoned]


def match_columns(
    header: Sequence[Any], fields: Mapping[str, Field], chosen: Mapping[str, Any]
) -> dict[str, tuple[tuple[int, ...], str]]:
    """Return the positions and the stated unit of each field that the header has.

    A field has several positions if `chosen` joins columns for it, such as a date and a time.
    """
    parts = [split_header(cell) for cell in header]
    found = {}
    for key, names in chosen.items():
        wanted = names if isinstance(names, tuple | list) else [names]
        places = [_chosen(header, parts, name) for name in wanted if name is not None]
        if places and None not in places:
            found[key] = tuple(p for p in places if p is not None), parts[places[-1] or 0][1]
    taken = {place for places, _ in found.values() for place in places}
    for key, field in fields.items():
        hits = (
            [] if key in chosen else [h for h in _hits(parts, key, field) if h.place not in taken]
        )
        if best := [hit for hit in hits if hit.rank == hits[0].rank]:
            found[key] = (best[0].place,), best[0].unit
            if len(best) > 1:
                found[key] = (), listing(repr(header[hit.place]) for hit in best)
    return found


class Hit(NamedTuple):
    """A column whose header could be a field's. The lower the `rank`, the likelier the name."""

    rank: int
    place: int
    unit: str


def candidates(header: Sequence[Any], key: str, field: Field) -> list[Hit]:
    """Return all the columns that could be a field, the likeliest first."""
    return _hits([split_header(cell) for cell in header], key, field)


def _hits(parts: list[tuple[str, str]], key: str, field: Field) -> list[Hit]:
    spellings = dict(_spellings(field, key))
    order = [spelling.removesuffix(unit) for spelling, unit in spellings.items()]
    return sorted(
        Hit(order.index(name.removesuffix(spellings[name])), place, unit or spellings[name])
        for place, (name, unit) in enumerate(parts)
        if name in spellings
    )


def _chosen(header: Sequence[Any], parts: list[tuple[str, str]], name: Any) -> int | None:
    exact = [i for i, cell in enumerate(header) if cell == name]
    alike = [
        i
        for i, cell in enumerate(header)
        if _plain(str(cell).casefold()) == _plain(str(name).casefold())
    ]
    unitless = [i for i, part in enumerate(parts) if (part[0], "") == split_header(name)]
    places = exact or alike or unitless
    if len(places) > 1:
        raise InputError(f"{len(places)} columns are called {name!r}; rename all but one")
    return places[0] if places else None


def unit_factor(key: str, field: Field, unit: str, header: Any) -> float:
    """Return the factor for a stated unit; refuse one that the field cannot have."""
    if field.units is None or unit in ("", "-", "pu", "p.u."):
        return 1.0
    if unit in ("mw", "mwh") and re.search(r"\bmW", str(header)):
        raise InputError(f"the column {header!r} is in milliwatts, or a misspelt MW; correct it")
    if unit not in field.units:
        raise InputError(
            f"the column {header!r} is in {unit!r}, but {key} must be in one of "
            f"{listing(field.units, 8)}"
        )
    return field.units[unit]
