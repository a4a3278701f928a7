"""Compiling kernels with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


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
    try:
        compiled = numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        compiled = numba.njit(error_model="numpy", **options)(function)
    return cast(Function, compiled)
