"""Compiling kernels with Numba."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba renews a cached kernel if its own file changes, but not for a file whose code it calls. So
# the cache goes by a name that changes with every file in this folder.
SOURCES = sorted(Path(__file__).parent.glob("[a-z]*.py"))  # no editor's hidden lock files
EDITION = zlib.crc32(b"".join(source.read_bytes() for source in SOURCES))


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


def _compiled(function: Function, **options: bool) -> Function:
    function.__qualname__ += f"_{EDITION:08x}"
    try:
        compiled = numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        compiled = numba.njit(error_model="numpy", **options)(function)
    return cast(Function, compiled)
