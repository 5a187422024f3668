"""numba's cache on disk, made quick to load, safe across files, and open about compiling."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.runtime import rtsys

from hot.runtime.interrupts import raise_if_interrupted
from hot.runtime.notices import warn
from hot.runtime.progress import say_compiling

# Before it loads a kernel, numba fills the tables that only its compiler reads, and imports scipy.linalg for
# them. That takes longer than all the loading. Releases after this one load in their own way.
LAST_CHECKED_NUMBA = (0, 68)

_warned = False


def cache_for(function: Callable[..., Any]) -> Any:
    """Where the compiled forms of `function` are kept."""
    try:
        return _OnDisk(function)
    except RuntimeError:  # No folder is writable.
        return _Nowhere()


class _Lean(CompileResultCacheImpl):
    """Saves no empty environment of numba's own array functions: restoring one imports all their code."""

    def reduce(self, compiled: Any) -> Any:
        saved = super().reduce(compiled)
        if numba.version_info.short > LAST_CHECKED_NUMBA:
            return saved
        needed = (one for one in saved[-1] if one.consts or one.globals["__name__"] != "numba.np.arrayobj")
        return (*saved[:-1], tuple(needed))


class _OnDisk(FunctionCache):
    """numba renews a kernel when its own file changes. This adds the files of the kernels that it calls."""

    _impl_class = _Lean

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._callees = _callee_digests(function.__module__)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(sig, codegen), *self._callees)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if numba.version_info.short > LAST_CHECKED_NUMBA:
            target_context.refresh()
        rtsys.initialize(target_context)
        try:
            loaded = self._load_overload(sig, target_context)
        except OSError:
            loaded = None
        if loaded is None:
            _before_compiling(target_context)
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _warn_once(str(error))


class _Nowhere(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _warn_once("neither the package's folder nor the user's cache folder is writable")
        _before_compiling(target_context)


def _before_compiling(target_context: Any) -> None:
    raise_if_interrupted()
    say_compiling()
    target_context.refresh()


def _warn_once(cause: str) -> None:
    global _warned
    if not _warned:
        _warned = True
        warn(
            f"hot cannot cache its compiled kernels ({cause}), so every process compiles them again; "
            "set NUMBA_CACHE_DIR to a writable folder",
            RuntimeWarning,
        )


@cache
def _callee_digests(name: str) -> tuple[str, ...]:
    """A digest of each module of the same package whose kernels the module `name` can reach."""
    package, digests = name.partition(".")[0] + ".", set()
    for value in list(vars(sys.modules[name]).values()):
        reachable = list(vars(value).values()) if _is_module_of(package, value) else [value]
        for origin in {one.__module__ for one in reachable if type(one).__module__.startswith("numba.")}:
            if origin != name and origin.startswith(package):
                digests |= {_digest(origin), *_callee_digests(origin)}
    return tuple(sorted(digests))


def _is_module_of(package: str, value: Any) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith(package)


@cache
def _digest(name: str) -> str:
    module: Any = sys.modules[name]
    return hashlib.sha256(module.__loader__.get_data(module.__file__)).hexdigest()[:16]
