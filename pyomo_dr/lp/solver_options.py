"""Setting a user's solver for one call. Each of Pyomo's interfaces keeps options its own way."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.common.config import ConfigDict

from pyomo_dr.errors import InputError

GAP_NAMES = "rel_gap", "mip_gap"  # in the `config` of `pyomo.contrib.solver`, and of appsi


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
    """Put some entries into a mapping, and afterwards leave it as it was."""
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
