"""Reading files within the size limit, and writing them safely."""

from __future__ import annotations

import gzip
import io
import os
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from pyomo_dr import limits
from pyomo_dr.errors import InputError

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    most = limits.MAX_FILE_BYTES
    try:
        with open(as_path(path), "rb") as file:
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


def as_path(path: PathLike) -> Path:
    """Return a user's path, with `~` expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"expected the path of a file or folder; got {type(path).__name__}")
    return Path(path).expanduser()


def write_atomically(path: PathLike, text: str) -> None:
    """Write `text` so that the path holds either its old content or all of the new."""
    with replacing() as draft_of, draft_of(as_path(path)) as file:
        file.write(text)


@contextmanager
def replacing() -> Iterator[Callable[[Path], AbstractContextManager[TextIO]]]:
    """Give a function that opens a draft of a file for writing.

    If the context ends without an error, the drafts replace their files. Otherwise no file is
    touched.
    """
    drafts: dict[Path, Path] = {}

    @contextmanager
    def draft_of(path: Path) -> Iterator[TextIO]:
        target = path.resolve()
        with _blaming(path):
            if target.is_dir():
                raise IsADirectoryError("it is a folder")
            draft = drafts[target] = target.with_name(f".{uuid.uuid4().hex}.tmp")
            with open(draft, "x", encoding="utf-8", newline="") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)

    try:
        yield draft_of
        for target, draft in drafts.items():
            with _blaming(target):
                os.replace(draft, target)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from error
