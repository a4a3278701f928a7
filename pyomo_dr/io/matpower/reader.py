"""Reading MATPOWER case files."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.files import PathLike, read_bytes
from pyomo_dr.io.matpower.evaluation import Workspace
from pyomo_dr.io.matpower.syntax import parse
from pyomo_dr.io.text import decode
from pyomo_dr.opf.network import Network

_TABLES = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
# Extensions that would change a dispatch: user constraints and costs, reserves, interface and soft
# limits, and meshed DC grids.
_UNMODELLED = {"A", "N", "H", "reserves", "if", "softlims", "dcbus", "busdc"}


def read_matpower(path: PathLike) -> Network:
    """Read a `.m` case file, applying any statements in it, such as unit conversions.

    A statement that is not understood is an error that names its line.
    """
    data = read_bytes(path)
    try:
        text, guessed = decode(data)
        workspace = Workspace()
        workspace.run(parse(text))
        fields = _fields(workspace)
        grid = _network(fields, guessed)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if unused := sorted(_UNMODELLED & {name.split(".")[0] for name in fields}):
        message = f"{path}: the DC-OPF does not model the case's extension {listing(unused)}"
        warnings.warn(message, PyomoDRWarning, stacklevel=2)
    return grid


def _fields(workspace: Workspace) -> dict[str, Any]:
    if len(workspace.outputs) > 1:  # format 1 returns its tables one by one
        return workspace.values
    prefix = (*workspace.outputs, "mpc")[0] + "."
    return {k.removeprefix(prefix): v for k, v in workspace.values.items() if k.startswith(prefix)}


def _network(fields: dict[str, Any], guessed: bool) -> Network:
    case = {name: fields[name] for name in _TABLES if name in fields}
    for name, value in case.items():
        if not isinstance(value, np.ndarray):
            raise InputError(f"{name} must be numbers; got {value!r:.40}")
    if "baseMVA" in case and case["baseMVA"].size == 1:
        case["baseMVA"] = case["baseMVA"].item()
    rows = fields.get("gen_name")
    if isinstance(rows, list) and len(rows) == len(case.get("gen", ())):
        names = tuple(str(row[0]) for row in rows)
        if guessed and not "".join(names).isascii():
            raise InputError("gen_name has letters in an unknown code page; save the file as UTF-8")
        case["gen_names"] = names
    return Network.from_case(case)
