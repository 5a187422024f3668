"""How kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from hot.runtime.cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])

# Widens any integer inside a kernel, where `int` would leave an unsigned one unsigned.
signed = cast(Callable[[Any], int], np.int64)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    dispatcher._cache = cache_for(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The kernel releases the GIL and keeps IEEE arithmetic.

    The cache is renewed when the kernel's file changes, or a file from which it imports kernels. A constant
    from a file with no kernels is not followed.
    """
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, which lets its loops use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "nnan", "arcp"})


def inline_kernel(function: Function) -> Function:
    """A small `kernel` that is always compiled into its callers."""
    return _compile(function, forceinline=True)
