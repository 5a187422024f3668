"""numba's compiler, without the work whose result hot never uses.

numba optimises every function and makes machine code of it, and then does both again inside each caller. For
a function that only other kernels call, the first time is wasted.
"""

from __future__ import annotations

import gc
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from hot.runtime.progress import compiling

# The classes here and the quick load in `cache.py` override private methods of this release of numba. With
# any other release, hot leaves compiling to numba.
CHECKED_NUMBA = (0, 68)


class _Library(JITCodeLibrary):
    """The LLVM module of a kernel that Python can call."""

    def _optimize_functions(self, module: Any) -> None:
        """Skip declarations, and the wrapper that converts Python's arguments."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and not function.name.startswith("_ZN7cpython"):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _CalleeLibrary(_Library):
    """A module that is only ever linked into others, so it never becomes machine code by itself."""

    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Pipeline(Compiler):
    """Compiles a kernel, and tells the user that it does."""

    library: type[_Library] = _Library

    def compile_extra(self, function: Any) -> Any:
        if numba.version_info.short == CHECKED_NUMBA:
            self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        # The compiler makes millions of objects that stay alive, and the collector would search them in vain.
        collecting = gc.isenabled()
        gc.disable()
        try:
            with compiling():
                return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class CalleePipeline(Pipeline):
    """Compiles a kernel that only other kernels call."""

    library = _CalleeLibrary
