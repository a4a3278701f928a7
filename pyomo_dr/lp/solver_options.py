"""Setting a user's solver for one call. Each of Pyomo's interfaces keeps options its own way."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.opt.solver import SystemCallSolver

from pyomo_dr.errors import InputError

GAP_NAMES = "rel_gap", "mip_gap"  # in the `config` of `pyomo.contrib.solver`, and of appsi
# Pyomo's oldest interfaces all take the keyword `timelimit`, but use it only to end a program that
# they start. These ones run their solver inside Python, and must be given the solver's own option.
TIME_OPTIONS = {
    "GurobiDirect": "TimeLimit",
    "GUROBISHELL": "TimeLimit",
    "CPLEXDirect": "timelimit",
    "XpressDirect": "timelimit",
    "MOSEKDirect": "dparam.optimizer_max_time",
}


def solver_name(solver: Any) -> str:
    """Name a solver for a message."""
    return repr(getattr(solver, "name", None) or type(solver).__name__)


def config_of(solver: Any) -> Any:
    """Return a solver's settings. Those of Pyomo's oldest interface have none."""
    config = getattr(solver, "config", None)
    return config if isinstance(config, ConfigDict) else {}


def unset_gap(solver: Any) -> str | None:
    """Return the name of a solver's setting for its MIP gap, unless it has none or has set it."""
    config = config_of(solver)
    return next((name for name in GAP_NAMES if name in config and config[name] is None), None)


def time_option(solver: Any) -> str | None:
    """Return the name of a solver's own option for a time limit, if its interface needs that."""
    names = (TIME_OPTIONS.get(kind.__name__) for kind in type(solver).__mro__)
    return next(filter(None, names), None)


def takes_time_limit(solver: Any) -> bool:
    """Tell whether there is a way to stop a solver after so many seconds."""
    has_setting = "time_limit" in config_of(solver) or time_option(solver) is not None
    return has_setting or isinstance(solver, SystemCallSolver)


def with_time_limit(solver: Any, seconds: float) -> AbstractContextManager[None]:
    """Return a context in which a solver's own time limit is at most so many seconds."""
    name = time_option(solver)
    if name is None or seconds == math.inf:
        return nullcontext()
    chosen = {key: value for key, value in solver.options.items() if key.lower() == name.lower()}
    limits = {key: min(float(value), seconds) for key, value in chosen.items()}
    return holding(solver.options, limits or {name: float(seconds)})


def own_options(solver: Any) -> Any:
    """Return the mapping whose entries a solver object passes on to the solver itself."""
    if "solver_options" in config_of(solver):
        return solver.config.solver_options
    for name in ("options", *(name for name in dir(solver) if name.endswith("_options"))):
        if isinstance(options := getattr(solver, name, None), Mapping):
            return options
    raise InputError(
        f"solver_options cannot be passed to the solver {solver_name(solver)}; set them on it"
    )


@contextmanager
def holding(mapping: Any, entries: Mapping[str, Any]) -> Iterator[None]:
    """Put some entries into a mapping for as long as the context lasts."""
    before = {name: mapping[name] for name in entries if name in mapping}
    try:
        for name, value in entries.items():
            mapping[name] = value
        yield
    finally:
        for name in entries:
            if name in before:
                mapping[name] = before[name]
            elif name in mapping:
                del mapping[name]
