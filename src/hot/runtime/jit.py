"""The decorators that turn a function into a kernel, which numba compiles on its first call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from hot.runtime.cache import KernelCache
from hot.runtime.pipelines import CalleePipeline, Pipeline
from hot.runtime.precompile import compile_group_of

Function = TypeVar("Function", bound=Callable[..., Any])

# Widens any integer inside a kernel, where `int` would leave an unsigned one unsigned.
signed = cast(Callable[[Any], int], np.int64)
# An unsigned index spares a hot loop the test for a negative one.
unsigned = cast(Callable[[Any], int], np.uint64)

_COMMON: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _callable(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(pipeline_class=Pipeline, **_COMMON, **options)(function)
    dispatcher._cache = KernelCache(dispatcher, compile_group_of)
    return cast(Function, dispatcher)


def _callee(function: Function, **options: Any) -> Function:
    options |= _COMMON | {"no_cpython_wrapper": True}
    return cast(Function, numba.njit(pipeline_class=CalleePipeline, **options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The kernel releases the GIL and keeps IEEE arithmetic."""
    return _callable(function)


def vector_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, which lets its loops use vector instructions."""
    return _callable(function, fastmath={"reassoc", "contract", "nsz", "nnan", "arcp"})


def bare_kernel(function: Function) -> Function:
    """A `kernel` that makes no arrays, and so counts no references: threads would contend for the counts."""
    return _callable(function, _nrt=False)


def helper_kernel(function: Function) -> Function:
    """A `kernel` that only other kernels may call. It compiles sooner, and is cached as a part of them."""
    return _callee(function)


def inner_kernel(function: Function) -> Function:
    """A `helper_kernel` that makes no arrays, and is always inlined."""
    return _callee(function, _nrt=False, forceinline=True)
