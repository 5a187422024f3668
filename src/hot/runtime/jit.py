"""How kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Widens any integer inside a kernel, where `int` would leave an unsigned one unsigned.
signed = cast(Callable[[Any], int], np.int64)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the package nor the home folder is writable, so each process compiles for itself.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The kernel releases the GIL and keeps IEEE arithmetic.

    numba renews a cached kernel only when its own file changes. After editing a kernel that another file's
    kernels call, delete that package's `__pycache__`.
    """
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, which lets its loops use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "nnan", "arcp"})


def inline_kernel(function: Function) -> Function:
    """A small `kernel` that is always compiled into its callers."""
    return _compile(function, forceinline=True)
