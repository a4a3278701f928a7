"""Compiling kernels with Numba, keeping them on disk, and telling the user when it happens."""

import logging
import re
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from pyomo_dr import clock

Function = TypeVar("Function", bound=Callable[..., Any])

CACHE_FILE = re.compile(r"\w+\.[\w<>.]+_(?P<edition>[0-9a-f]{8})-\d+\.py\w+(\.\d+)?\.nb[ic]")
NOTICE = "pyomo_dr: compiling its kernels, which takes up to a minute. Later runs reuse them."
ZERO: Any = np.int64(0)  # for a literal 0, Numba would compile each routine a second time

_editions: dict[Path, str] = {}  # by the folder in which their kernels are cached
_MARK = re.compile(r"_[0-9a-f]{8}$")


@cache
def edition(folder: Path) -> str:
    """Return a checksum of a folder's sources, by which its kernels are named in the cache.

    Numba renews a cached kernel if its own file changes, but not for a file whose code it calls.
    """
    sources = sorted(folder.glob("[a-z]*.py"))  # no editor's hidden lock files
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"


def kernel(function: Function) -> Function:
    """Compile on first call, free of the GIL, and cache on disk wherever that is allowed."""
    return _compiled(function, nogil=True)


def routine(function: Function) -> Function:
    """Compile a function that kernels call in their inner loops, and that allocates nothing.

    Counting references to its arrays would take longer than a short sweep, so that is turned off.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """Compile into each kernel that calls the function."""
    return cast(Function, numba.njit(inline="always")(function))


def _compiled(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:  # as debuggers and coverage runs ask: the plain Python runs
        return function
    checksum = edition(Path(function.__code__.co_filename).parent)
    function.__qualname__ += f"_{checksum}"
    compile_with = {"error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        compiled = numba.njit(cache=True, **compile_with)(function)
        _editions[Path(compiled.stats.cache_path)] = checksum
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        compiled = numba.njit(**compile_with)(function)
    return cast(Function, compiled)


class _Compiling(event.Listener):
    """Hears when a kernel is not in the cache. Numba compiles on one thread at a time."""

    def __init__(self) -> None:
        self._starts: list[float] = []  # a kernel's routines are compiled inside it

    def on_start(self, happening: Any) -> None:
        if _is_ours(happening):
            _give_notice()
            _delete_other_editions(*_editions.items())
            self._starts.append(time.monotonic())

    def on_end(self, happening: Any) -> None:
        if _is_ours(happening):
            start = self._starts.pop()
            if not self._starts:
                clock.leave_out(time.monotonic() - start)


def _is_ours(happening: Any) -> bool:
    return bool(_MARK.search(happening.data["dispatcher"].py_func.__qualname__))


@cache
def _give_notice() -> None:
    logging.getLogger("pyomo_dr").info(NOTICE)
    if sys.stderr is not None:
        print(NOTICE, file=sys.stderr, flush=True)


@cache
def _delete_other_editions(*folders: tuple[Path, str]) -> None:
    for folder, checksum in folders:
        for path in folder.glob("*.nb[ic]"):
            if (found := CACHE_FILE.fullmatch(path.name)) and found["edition"] != checksum:
                with suppress(OSError):  # another process may be doing the same
                    path.unlink()


event.register("numba:compile", _Compiling())
