"""Declaring a kind's arguments once, for its signature, checks, docstring and tables."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pyomo_dr.arrays import Bools, Floats, as_flag
from pyomo_dr.errors import check_choice
from pyomo_dr.limits import LARGE_NUMBER

REQUIRED: Any = inspect.Parameter.empty


@dataclass(frozen=True)
class Rule:
    """A condition on an argument's values: its `text` for errors, and a test that it `holds`."""

    text: str
    holds: Callable[[Floats], Bools]
    ends: tuple[float, float] = (-np.inf, np.inf)  # allowed values that rounding may overstep


FINITE = Rule("finite", lambda a: np.abs(a) < LARGE_NUMBER)
NONNEGATIVE = Rule("finite and not negative", lambda a: (a >= 0) & (a < LARGE_NUMBER), (0, np.inf))
POSITIVE = Rule("finite and positive", lambda a: (a > 0) & (a < LARGE_NUMBER))
SHARE = Rule("above 0 and at most 1", lambda a: (a > 0) & (a <= 1), (-np.inf, 1))
FRACTION = Rule("from 0 to 1", lambda a: (a >= 0) & (a <= 1), (0, 1))
NUMBER = Rule("a number", lambda a: ~np.isnan(a))
LIMIT = Rule("0 or more (inf for no limit)", lambda a: a >= 0, (0, np.inf))


@dataclass(frozen=True)
class Parameter:
    """The declaration of an argument that is a number, or one value a load.

    none: the value that a default of None stands for, or a function of the loads that returns it.
    timed: whether it may also vary in time, with the shape (loads or 1, periods).
    flat_is_time: whether a 1-D value has one entry a period, and not one a load.
    flat_if_steady: whether its attribute is 1-D where it does not vary in time.
    aliases: other headers that it may have in a table, each without spaces.
    shape: what its docstring says of its shape, if that is not the usual one.
    settable: if False, it is no argument but an attribute that clipping moves from its default.
    """

    name: str
    unit: str
    check: Rule
    meaning: str
    default: Any = REQUIRED
    none: Any = np.nan
    timed: bool = False
    flat_is_time: bool = False
    flat_if_steady: bool = False
    aliases: str = ""
    shape: str = ""
    settable: bool = True


@dataclass(frozen=True)
class Option:
    """The declaration of an argument that is the same for all the loads of an object.

    `read(name, value)` checks a value and returns it; `name` is for its errors. An option without
    `read` is left to the kind's constructor.
    """

    name: str
    type: str
    meaning: str
    default: Any = REQUIRED
    read: Callable[[str, Any], Any] | None = None
    settable = True


timed = partial(Parameter, timed=True)


def flag(name: str, meaning: str) -> Option:
    """Declare an option that is False unless it is given."""
    return Option(name, "bool", meaning, False, as_flag)


def choice(name: str, choices: Sequence[str], meaning: str) -> Option:
    """Declare an option that is one of some words, by default the first."""

    def read(full_name: str, value: Any) -> Any:
        check_choice(full_name, value, choices)
        return value

    return Option(name, f"{{{', '.join(map(repr, choices))}}}", meaning, choices[0], read)


STAY = (
    Parameter(
        "arrival", "h", FINITE, "When the load is plugged in, from the horizon's start.", None, 0.0
    ),
    Parameter(
        "departure",
        "h",
        FINITE,
        "When the load is unplugged; by default at the horizon's end.",
        None,
        lambda x: x.horizon.hours,
    ),
)
RAMP = Parameter(
    "ramp",
    "kW/h",
    LIMIT,
    "How fast the load's power may change; by default there is no limit.",
    None,
    np.inf,
    aliases="ramprate ramplimit",
)
COMMON = (
    Parameter("count", "", POSITIVE, "How many identical loads each one stands for.", 1.0),
    Option("ids", "sequence", "The loads' names in errors and tables; by default numbers.", None),
    Option(
        "on_infeasible",
        "{'raise', 'clip', 'drop'}",
        "Whether a load that cannot do what is asked is refused, eased or left out. The ids of "
        "those that were eased or left out are in the attributes `clipped` and `dropped`.",
        "raise",
    ),
)


def signature(parameters: Sequence[Parameter | Option]) -> inspect.Signature:
    """Return the signature of a kind's constructor."""
    kinds, horizon = (
        inspect.Parameter,
        inspect.Parameter("horizon", inspect.Parameter.POSITIONAL_OR_KEYWORD),
    )
    keywords = (
        kinds(p.name, kinds.KEYWORD_ONLY, default=p.default) for p in parameters if p.settable
    )
    return inspect.Signature([horizon, *keywords])


def with_parameters(docstring: str, parameters: Sequence[Parameter | Option]) -> str:
    """Return a kind's docstring with the sections Parameters and Raises before its examples."""
    lines = ["Parameters", "-" * 10, "horizon : Horizon", "    The periods that the loads share."]
    for p in (p for p in parameters if p.settable):
        default = "" if p.default is REQUIRED else f", default {p.default!r}"
        if isinstance(p, Option):
            lines += [f"{p.name} : {p.type}{default}", _paragraph(p.meaning)]
            continue
        shape = p.shape or (
            f"({'periods' if p.flat_is_time else 'loads'},){' or (loads or 1, periods)' * p.timed}"
        )
        unit = {"": "", "share": " A share, from 0 to 1."}.get(p.unit, f" In {p.unit}.")
        lines += [
            f"{p.name} : float or array of shape {shape}{default}",
            _paragraph(p.meaning + unit),
        ]
    lines += ["", "Raises", "-" * 6, "InputError"]
    lines += ["    If an argument is unusable, or a load cannot do what is asked.", "", ""]
    head, mark, examples = inspect.cleandoc(docstring).partition("Examples\n---")
    return head.rstrip() + "\n\n" + "\n".join(lines) + mark + examples


def _paragraph(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 92), "    ")
