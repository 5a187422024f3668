"""The compiled kernels on disk: quick to load, and never stale or made for another machine.

numba's own cache lists its files in an index and numbers them, so after one failed write or one race the
index can name another kernel's code. Here there is no index. A file is named by all that its code depends on,
appears in one step, and begins with a checksum of its name and its contents.
"""

from __future__ import annotations

import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from hot.runtime.atomic import atomic_path
from hot.runtime.fingerprints import build_digest, code_digest
from hot.runtime.interrupts import raise_if_interrupted
from hot.runtime.notices import warn
from hot.runtime.pipelines import CHECKED_NUMBA
from hot.runtime.processors import Processor, runs_on

# `make wheel` puts the kernels here. A checkout has no such folder.
SHIPPED = Path(__file__).parents[1] / "compiled" / sys.implementation.cache_tag
CHECKSUM_BYTES = 32
NOWHERE = "neither the package's folder nor the user's cache folder is writable"

_warned = False


class KernelCache(NullCache):
    """The builds of one kernel: one for each list of argument types, and for each processor.

    Args:
        kernel: numba's dispatcher.
        on_miss: is given the kernel and the argument types of a build that is missing. It returns whether it
            has had other processes compile anything.
    """

    # A process that compiles ahead of time must not settle for the build of another processor.
    accepts_portable = True

    def __init__(self, kernel: Any, on_miss: Callable[[Any, Any], bool]) -> None:
        self._kernel, self._on_miss = kernel, on_miss
        self._stem = f"{kernel.__module__}.{kernel.__name__}.{sys.implementation.cache_tag}."

    @cached_property
    def _code(self) -> str:
        # This waits for the first use, when all that the kernel calls has been defined.
        return code_digest(self._kernel)

    @cached_property
    def folder(self) -> Path | None:
        """Where builds are saved. numba picks the folder, and makes it."""
        try:
            return Path(CompileResultCacheImpl(self._kernel.py_func).locator.get_cache_path())
        except RuntimeError:
            return None

    def _folders(self) -> Iterator[Path]:
        """Where builds are looked for. numba's first choice may have been filled and then made read-only."""
        function = self._kernel.py_func
        locator: Any = CompileResultCacheImpl._locator_classes[0 if chosen_folder() else 1]
        yield Path(locator(function, inspect.getfile(function)).get_cache_path())
        if self.folder is not None:
            yield self.folder
        yield SHIPPED

    def _name(self, arguments: Any, processor: Processor) -> str:
        return f"{self._stem}{self._code}.{build_digest(arguments, processor)}.kernel"

    def stored(self, arguments: Any, processors: list[Processor]) -> Iterator[tuple[Path, memoryview]]:
        """The path and the contents of each undamaged build for one of these processors, in their order."""
        for processor in processors:
            name = self._name(arguments, processor)
            for folder in self._folders():
                try:
                    stored = memoryview((folder / name).read_bytes())
                except OSError:
                    continue
                if stored[:CHECKSUM_BYTES] == _checksum(name, stored[CHECKSUM_BYTES:]):
                    yield folder / name, stored[CHECKSUM_BYTES:]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Before it loads a kernel, numba fills the tables that only its compiler reads, and imports
        # scipy.linalg for them. That takes longer than all the loading.
        if numba.version_info.short > CHECKED_NUMBA:
            target_context.refresh()
        rtsys.initialize(target_context)
        arguments = getattr(sig, "args", sig)
        loaded = self._load(arguments, target_context)
        if loaded is None and self.folder is not None and self._on_miss(self._kernel, tuple(arguments)):
            loaded = self._load(arguments, target_context)
        if loaded is None:
            raise_if_interrupted()
        return loaded

    def _load(self, arguments: Any, target_context: Any) -> Any:
        processors = runs_on(Processor.current())
        for _, contents in self.stored(arguments, processors if self.accepts_portable else processors[:1]):
            # The file may name a type that has moved since it was saved.
            with suppress(ImportError, AttributeError):
                return CompileResult._rebuild(target_context, *pickle.loads(contents))
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        """Builds of the same code for other processors and types stay. Those of earlier code are removed."""
        if self.folder is None:
            return _warn_once(NOWHERE)
        if compiled.library.has_dynamic_globals:  # Its code holds addresses in this process.
            return None
        name, contents = self._name(getattr(sig, "args", sig), Processor.current()), dumps(_reduced(compiled))
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            for other in os.listdir(self.folder):
                if other.startswith(self._stem) and not other.startswith(f"{self._stem}{self._code}."):
                    with suppress(OSError):
                        (self.folder / other).unlink()
            with atomic_path(self.folder / name) as partial:
                partial.write_bytes(_checksum(name, contents) + contents)
        except OSError as error:
            _warn_once(str(error))


def chosen_folder() -> str:
    """The value of NUMBA_CACHE_DIR as numba has it, or ""."""
    return str(vars(numba.config)["CACHE_DIR"])


def _reduced(compiled: Any) -> tuple[Any, ...]:
    """What numba needs to restore a build, less its annotated source and its empty environments.

    Restoring the environment of one of numba's own functions imports all the code of that function's module.
    """
    if numba.version_info.short > CHECKED_NUMBA:
        return tuple(compiled._reduce())
    *saved, environments = compiled._replace(type_annotation="")._reduce()
    needed = (one for one in environments if one.consts or one.globals["__name__"] != "numba.np.arrayobj")
    return *saved, tuple(needed)


def _checksum(name: str, contents: bytes | memoryview) -> bytes:
    checksum = hashlib.sha256(name.encode())
    checksum.update(contents)
    return checksum.digest()


def _warn_once(cause: str) -> None:
    global _warned
    if not _warned:
        _warned = True
        warn(
            f"hot cannot cache its compiled kernels ({cause}), so every process compiles them again; "
            "set NUMBA_CACHE_DIR to a writable folder",
            RuntimeWarning,
        )
