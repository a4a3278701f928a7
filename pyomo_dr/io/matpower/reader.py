"""Reading MATPOWER case files."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_dr.errors import InputError
from pyomo_dr.files import PathLike, read_bytes
from pyomo_dr.io.matpower.binary import mat_fields
from pyomo_dr.io.matpower.evaluation import Workspace
from pyomo_dr.io.matpower.syntax import parse
from pyomo_dr.io.text import decode
from pyomo_dr.opf.network import Network

_TABLES = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")


def read_matpower(path: PathLike) -> Network:
    """Read a grid from a MATPOWER case file.

    A `.m` case may have statements in it, such as unit conversions. They are interpreted, and never
    run as code.

    Parameters
    ----------
    path : str or Path
        A `.m` or a `.mat` file, which may be gzipped.

    Returns
    -------
    Network
        The grid.

    Raises
    ------
    InputError
        If the file cannot be read, or has a statement that is not understood. The message names the
        line. A statement that only sets a table which nothing uses is passed over.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("one_bus.m").write_text('''
    ... mpc.baseMVA = 100;
    ... mpc.bus = [1 3 50 0 0 0 1 1 0 230 1 1.1 0.9];
    ... mpc.gen = [1 0 0 0 0 1 100 1 80 0];
    ... mpc.branch = [];
    ... ''')
    >>> dr.read_matpower("one_bus.m")
    <Network: 1 buses, 1 generators, 0 branches, 50 MW of load>
    """
    data = read_bytes(path)
    try:
        if data.startswith(b"MATLAB "):
            return _network(mat_fields(data))
        workspace = Workspace(needed=_TABLES)
        workspace.run(parse(decode(data, remedy="save it as UTF-8")))
        return _network(_fields(workspace))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _fields(workspace: Workspace) -> dict[str, Any]:
    if len(workspace.outputs) > 1:  # format 1 returns its tables one by one
        return workspace.values
    prefix = (*workspace.outputs, "mpc")[0] + "."
    return {k.removeprefix(prefix): v for k, v in workspace.values.items() if k.startswith(prefix)}


def _network(fields: dict[str, Any]) -> Network:
    case = {name: value for name, value in fields.items() if name != "gen_names"}
    for name in _TABLES:
        if name in case and not isinstance(case[name], np.ndarray):
            raise InputError(f"{name} must be numbers; got {case[name]!r:.40}")
    if "baseMVA" in case and case["baseMVA"].size == 1:
        case["baseMVA"] = case["baseMVA"].item()
    rows = fields.get("gen_name")
    if isinstance(rows, list) and len(rows) == len(case.get("gen", ())):
        case["gen_names"] = tuple(str(row[0]) for row in rows)
    return Network.from_case(case)
