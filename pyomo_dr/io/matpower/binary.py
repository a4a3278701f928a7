"""The fields of a case that MATLAB saved as a `.mat` file."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from pyomo_dr.errors import InputError, listing


def mat_fields(data: bytes) -> dict[str, Any]:
    """Return the fields of the file's one case, as the interpreter of `.m` files would."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("a .mat file of version 7.3, which is HDF5; save it with the option -v7")
    try:
        content = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy passes on whatever its unpacking raises
        raise InputError(f"not a readable .mat file ({error})") from None
    cases = {
        name: value
        for name, value in content.items()
        if isinstance(value, np.ndarray) and "bus" in (value.dtype.names or ()) and value.size == 1
    }
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"it holds several cases, {listing(cases)}; save one alone, or as mpc")
    if cases:  # otherwise it is of format 1, with a variable for each table
        case = cases.get("mpc", next(iter(cases.values())))
        content = {name: case[name].item() for name in case.dtype.names or ()}
    return {name: _converted(value) for name, value in content.items()}


def _converted(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":  # a cell array, as of names
        return [["".join(map(str, np.ravel(cell))) for cell in row] for row in value]
    return value
