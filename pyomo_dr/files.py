"""Reading files within the size limit, and writing them safely."""

from __future__ import annotations

import gzip
import io
import os
import uuid
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

from pyomo_dr import limits
from pyomo_dr.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file; got {type(path).__name__}")
    most = limits.MAX_FILE_BYTES
    try:
        with open(os.path.expanduser(path), "rb") as file:
            check_size(path, os.fstat(file.fileno()).st_size)
            data = file.read(most + 1)
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    check_size(path, len(data))
    return data


def check_size(path: PathLike, size: int) -> None:
    """Refuse content over the size limit."""
    if size > limits.MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.MAX_FILE_BYTES / 2**20:g} MiB")


def write_atomically(path: PathLike, text: str) -> None:
    """Write `text` so that the path holds either its old content or all of the new."""
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from error
    finally:
        draft.unlink(missing_ok=True)


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table in which no text can be taken for a spreadsheet formula."""
    safe = table.rename(index=_as_text, columns=_as_text)
    for column in safe.select_dtypes(exclude="number"):
        safe[column] = safe[column].map(_as_text)
    target = Path(path).expanduser()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        safe.to_csv(target, lineterminator="\r\n")  # so that a lone CR in a cell is quoted too
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from error


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and (
        cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    ):
        return f"'{cell}"
    return cell
