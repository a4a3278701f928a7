"""Writing a set of tables as CSV files in a folder, in place of an earlier set.

A hidden file there records the checksum of each file that was written. So a table that the new set
lacks can be removed, without ever removing a file that someone else wrote or changed.
"""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import numpy as np

from pyomo_dr.errors import InputError, PyomoDRWarning, listing
from pyomo_dr.files import PathLike, as_path, replacing

if TYPE_CHECKING:
    import pandas as pd

RECORD = ".pyomo_dr_export.json"


def export(folder: PathLike, tables: Mapping[str, pd.DataFrame]) -> None:
    """Write each table as `<name>.csv`. For an empty one, remove what an earlier export wrote."""
    place = _made(as_path(folder))
    files = {f"{name}.csv": table for name, table in tables.items()}
    earlier = _recorded(place)
    record = {name: checksum for name, checksum in earlier.items() if name not in files}
    with replacing() as draft_of:
        for name, table in files.items():
            if not table.empty:
                with draft_of(place / name) as file:
                    _write_csv(table, file)
                record[name] = _checksum(Path(file.name))
        with draft_of(place / RECORD) as file:
            json.dump(record, file, indent=1)
    stale = [place / name for name in files if name not in record and (place / name).is_file()]
    if others := [path.name for path in stale if not _removed(path, earlier.get(path.name))]:
        warnings.warn(
            f"{folder} also holds {listing(others)}, which is no part of this export; it stays, "
            "since it is not known to be from an earlier one",
            PyomoDRWarning,
            stacklevel=3,
        )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write one table by itself."""
    with replacing() as draft_of, draft_of(_made(path.expanduser().parent) / path.name) as file:
        _write_csv(table, file)


def _made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror or error})") from error
    return folder


def _recorded(place: Path) -> dict[str, str]:
    """Return the checksums of earlier exports, by file name; none if the record is damaged."""
    try:
        record = json.loads((place / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _removed(path: Path, checksum: str | None) -> bool:
    """Remove a file if it has this checksum, and tell whether it is gone."""
    try:
        if _checksum(path) != checksum:
            return False
        path.unlink()
    except OSError:
        return False
    return True


def _checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_csv(table: pd.DataFrame, file: TextIO) -> None:
    """Write a table in which no text can be taken for a spreadsheet formula."""
    safe = table.rename(index=_as_text, columns=_as_text)
    for column in safe.select_dtypes(exclude="number"):
        safe[column] = safe[column].map(_as_text)
    if (safe.dtypes == np.float64).all():
        safe = _spelt_out(safe)
    safe.to_csv(file, lineterminator="\r\n")  # so that a lone CR in a cell is quoted too


def _spelt_out(numbers: pd.DataFrame) -> pd.DataFrame:
    """Return a table of numbers as the text that pandas would write for it.

    Each distinct number is formatted only once, which is quicker.
    """
    import pandas as pd

    codes, distinct = pd.factorize(numbers.to_numpy().ravel() + 0.0)  # which makes -0 into 0
    texts = np.array([*map(repr, distinct.tolist()), ""], dtype=object)  # the code of NaN is -1
    cells = texts[codes].reshape(numbers.shape)
    return pd.DataFrame(cells, numbers.index, numbers.columns, dtype=object)


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and (
        cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    ):
        return f"'{cell}"
    return cell
